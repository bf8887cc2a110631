"""The rules of the reader: each file gives the right curve or a refusal, never another number."""

import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measured_tables.exports import LOSS, STORAGE, TRUE, E, F, T, W, csv, read, rows
from numpy.testing import assert_allclose

import lmpvisco
from lmpvisco.measured_tables.temperatures import temperature_in

BOLTZMANN = 8.617333e-5  # eV/K
MAGNITUDE, PHASE = np.hypot(STORAGE, LOSS), np.arctan2(LOSS, STORAGE)
FLOW = "Time (s),Shear Rate (1/s),Shear Stress (Pa),Viscosity (Pa·s),Torque (mN·m)"
RATE = np.geomspace(100, 0.01, 30)
FLOW_COLUMNS = 10 * np.arange(1, 31), RATE, 20 * RATE**0.5, 20 * RATE**-0.5, RATE**0.5


def shift(celsius, energy=1.5, reference=20):
    return np.exp(energy / BOLTZMANN * (1 / (celsius + 273.15) - 1 / (reference + 273.15)))


def fit_text(content, name="table.csv", **options):
    Path(name).write_text(content, encoding="utf-8")
    return lmpvisco.fit(name, **options)


def assert_true_fit(fitted):
    assert (fitted.beta, fitted.tau_s) == pytest.approx((0.6, 100), rel=1e-3)


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        *(("strain_pct", 0.2), ("Strain (percent)", 0.2), ("Strain (‰)", 2), ("Strain", 0.002)),
        *(("Strain (μm/m)", 2000), ("microstrain", 2000), ("Strain (mm/mm)", 0.002)),
    ],
)
def test_the_unit_of_a_strain_is_understood_and_printed(heading, value):
    (curve,) = read(csv(f"time_s,{heading},stress_MPa", T, value, 0.002 * E))
    assert curve.strain == pytest.approx(0.002)
    assert any(note.startswith(f"strain: 0.002, from “{heading}”") for note in curve.notes)


@pytest.mark.parametrize("between", [",", "\t", " "])
def test_a_per_cent_sign_that_begins_the_row_of_units_is_no_comment(between):
    heading = "Strain,Time,Stress\n%,s,MPa\n".replace(",", between)
    (curve,) = read(heading + rows(0.2, T, 0.002 * E, between=between))
    assert curve.strain == pytest.approx(0.002)


def test_a_strain_in_an_unknown_unit_is_named_and_not_used():
    with pytest.warns(lmpvisco.AccuracyWarning, match=r"unit of 'Strain \(counts\)'"):
        (curve,) = read(csv("t (s),Strain (counts),Stress (MPa)", T, 2000, 0.002 * E))
    assert curve.strain is None


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("E (10^3 kPa)", E),
        ("E (1e6 Pa)", E),
        ("log E (MPa)", np.log10(E)),
        ("ln(E/MPa)", np.log(E)),
    ],
)
def test_a_scale_or_a_logarithm_is_understood(heading, values):
    (curve,) = read(csv(f"t (s),{heading}", T, values))
    assert_allclose(curve.relaxation, E / 1e3, rtol=1e-5)


@pytest.mark.parametrize("heading", ["E x 10^-3 (MPa)", "E (% of MPa)", "E (tsi)", "E log (MPa)"])
def test_a_heading_that_is_not_wholly_understood_is_refused_by_name(heading):
    with pytest.raises(lmpvisco.InputError) as refusal:
        read(csv(f"t (s),{heading}", T, E))
    assert heading in str(refusal.value)


def test_a_label_before_the_headings_does_not_move_them():
    heading = "Interval data:\tAngular Frequency\tG'\tG''\t|G*|\n\t[rad/s]\t[MPa]\t[MPa]\t[MPa]\n"
    assert_true_fit(fit_text(heading + rows(W, STORAGE, LOSS, MAGNITUDE)).kohlrausch)


def test_headings_that_do_not_line_up_are_refused():
    with pytest.raises(lmpvisco.InputError, match="5 headings above 4 columns"):
        read(csv("No,w (rad/s),G' (Pa),G'' (Pa),|G*| (Pa)", W, STORAGE, LOSS, MAGNITUDE))


def isotherm_tables():
    """Return three layouts of the isotherms at 10, 20 and 30 °C."""
    degrees = 10, 20, 30
    decays = [TRUE.relaxation(T / shift(c)) for c in degrees]
    sweeps = [TRUE.modulus(W * shift(c)) for c in degrees]
    own = ",".join(f"Temp_{c}C (°C),Time_{c}C (s),Modulus_{c}C (MPa)" for c in degrees)
    pairs = ",10 °C,,20 °C,,30 °C,\nw (rad/s)" + ",G' (Pa),G'' (Pa)" * 3
    return {
        "own columns": csv(
            own, *(x for c, e in zip(degrees, decays, strict=True) for x in (c, T, e))
        ),
        "merged cells": csv(pairs, W, *(part for s in sweeps for part in (s.real, s.imag))),
        "bare": csv("Time (s),10 °C,20 °C,30 °C", T, *decays),
    }


@pytest.mark.parametrize("layout", isotherm_tables())
def test_each_curve_has_the_temperature_that_it_stands_with(layout):
    fit = fit_text(isotherm_tables()[layout], master="20C")
    kelvins = [curve.measurement.temperature for curve in fit.curves]
    assert kelvins == pytest.approx([283.15, 293.15, 303.15])
    assert fit.master.arrhenius.energy == pytest.approx(1.5, rel=2e-3)
    assert_true_fit(fit.master.kohlrausch)


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [("Temperature 1 (°C),Temperature 2 (°C)", 20, 45), ("Strain A (%),Strain B (%)", 0.2, 0.5)],
)
def test_the_first_of_two_conditions_is_not_taken(heading, first, second):
    with pytest.raises(lmpvisco.InputError, match=r"several columns .* and .*columns"):
        read(csv(f"t (s),Stress (MPa),{heading}", T, E, first, second))


@pytest.mark.parametrize(
    ("text", "celsius"),
    [
        *(("T0C", 0), ("run_-20C", -20), ("T=-20 °C", -20), ("minus20C", -20), ("run_20C", 20)),
        *(("T-20C", None), ("run-20C", None), ("m20C", None), ("PS100K", None)),
        *(("annealed 300C", None), ("5C_per_min", None), ("20C to 80C", None), ("sample2C", None)),
    ],
)
def test_text_gives_a_temperature_only_beyond_doubt(text, celsius):
    found = temperature_in(text)
    assert (found and found[0] - 273.15) == (None if celsius is None else pytest.approx(celsius))


def test_a_doubtful_minus_sign_is_named_and_the_option_settles_it():
    names = {"T-20C.csv": -20, "T-10C.csv": -10, "T0C.csv": 0}
    for name, celsius in names.items():
        moduli = TRUE.modulus(W * shift(celsius, 0.8, 0))
        Path(name).write_text(csv("w (rad/s),E' (MPa),E'' (MPa)", W, moduli.real, moduli.imag))
    with pytest.raises(lmpvisco.InputError, match=r"T-20C\.csv.*minus sign.*temperature"):
        lmpvisco.fit(list(names), master="0C")
    fit = lmpvisco.fit(list(names), master="0C", temperature=["-20C", "-10C", "0C"])
    assert fit.master.arrhenius.energy == pytest.approx(0.8, rel=2e-3)


def test_a_flow_curve_is_not_a_relaxation():
    with pytest.raises(lmpvisco.InputError, match="flow test"):
        read(csv(FLOW, *FLOW_COLUMNS))


def test_a_sheet_that_cannot_be_used_is_named_and_left_out():
    book = openpyxl.Workbook()
    flow, sweep = book.active, book.create_sheet("Frequency sweep")
    flow.title = "Flow sweep"
    flow.append([*FLOW.split(","), "Normal stress (Pa)"])
    sweep.append(["w (rad/s)", "G' (Pa)", "G'' (Pa)"])
    for sheet, columns in ((flow, (*FLOW_COLUMNS, RATE)), (sweep, (W, STORAGE, LOSS))):
        for row in np.transpose(columns).tolist():
            sheet.append(row)
    book.save("run.xlsx")
    fit = lmpvisco.fit("run.xlsx")
    assert_true_fit(fit.kohlrausch)
    assert "(“Flow sweep”): this is a flow test" in fit.curves[0].measurement.notes[-1]


def test_a_file_that_cannot_be_used_does_not_stop_the_others():
    Path("flow.csv").write_text(csv(FLOW, *FLOW_COLUMNS), encoding="utf-8")
    Path("good.csv").write_text(csv("t (s),E (MPa)", T, E))
    with pytest.warns(lmpvisco.AccuracyWarning, match=r"left out, because flow\.csv"):
        assert_true_fit(lmpvisco.fit(["flow.csv", "good.csv"]).kohlrausch)


@pytest.mark.parametrize(
    ("name", "heading"),
    [("master.tts", "Source=own test;Mw=0;T=25;"), ("master.txt", "w(rad/s) G'(Pa) G''(Pa)")],
)
def test_a_master_curve_is_one_curve(name, heading):
    omega = np.concatenate([np.geomspace(10, 0.01, 13) / 20**piece for piece in range(4)])
    moduli = TRUE.modulus(omega)
    text = f"{heading}\n{rows(omega, moduli.real, moduli.imag, between=' ')}"
    fit = fit_text(text, name, prony=True)
    assert len(fit.curves) == 1
    assert_true_fit(fit.kohlrausch)


def test_a_space_in_a_value_of_reptate_does_not_make_headings():
    (curve,) = read(f"Source=own test;Mw=0;gamma=2;\n{rows(T, 2e6 * E, between=' ')}", "a.gt")
    assert_allclose(curve.relaxation / curve.strain, E / 1e3, rtol=1e-5)


@pytest.mark.parametrize(
    ("line", "modulus"),
    [("Geometry name,25 mm parallel plate", "shear"), ("Clamp,Dual cantilever", "young")],
)
def test_the_geometry_tells_shear_from_tension(line, modulus):
    heading = f"{line}\n\nw (rad/s),Storage modulus (Pa),Loss modulus (Pa)"
    (curve,) = read(csv(heading, W, STORAGE, LOSS))
    assert f"modulus: {modulus}, according to the geometry" in curve.notes


def test_the_zero_of_time_is_not_fitted_to_a_curve_of_another_shape():
    time = np.arange(2, 600) / 10
    for celsius in (130, 145, 160):
        reduced = time / shift(celsius, 2.0, 145)
        modulus = 100 * np.exp(-np.sqrt(reduced / 0.3)) + 100 * np.exp(-reduced / 30)
        Path(f"{celsius}C.csv").write_text(csv("Time (s),E (kPa)", time, modulus))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lmpvisco.AccuracyWarning)  # KWW has another shape
        fit = lmpvisco.fit(["130C.csv", "145C.csv", "160C.csv"], master="145C")
    assert "time-origin-fitted" not in fit.warning_codes
    assert fit.master.superposes
    assert fit.master.arrhenius.energy == pytest.approx(2.0, rel=2e-3)


@pytest.mark.parametrize(
    ("heading", "angle", "options"),
    [
        ("Complex Shear Modulus [MPa],Phase Shift Angle [°]", np.degrees(PHASE), {}),
        ("|G*| (MPa),delta (rad)", PHASE, {}),
        ("G* (MPa),tan(delta)", np.tan(PHASE), {}),
        ("a (MPa),b (deg)", np.degrees(PHASE), {"columns": "frequency magnitude phase"}),
    ],
)
def test_magnitude_and_phase_give_storage_and_loss(heading, angle, options):
    (curve,) = read(csv(f"w (rad/s),{heading}", W, MAGNITUDE, angle), **options)
    assert_allclose([curve.storage, curve.loss], [STORAGE / 1e3, LOSS / 1e3], rtol=1e-5)


def test_a_small_phase_without_a_unit_is_refused():
    with pytest.raises(lmpvisco.InputError, match="degrees or in radians"):
        read(csv("w (rad/s),|G*| (MPa),Phase", W, MAGNITUDE, PHASE))


def column(names, units):
    """Return a strategy for a name, a unit and the values in that unit."""
    pairs = st.tuples(st.sampled_from(names), st.sampled_from(list(units.items())))
    return pairs.map(lambda pair: (pair[0], *pair[1]))


def in_units_of_stress(megapascals):
    sizes = {"Pa": 1e6, "kPa": 1e3, "MPa": 1, "GPa": 1e-3, "N/mm²": 1, "10^3 Pa": 1e3}
    sizes |= {"psi": 145.03774, "dyn/cm²": 1e7, "kgf/mm2": 0.10197, "MN/m2": 1}
    return {unit: size * megapascals for unit, size in sizes.items()}


TIME = column(["Time", "t", "Step time"], {"s": T, "min": T / 60, "ms": 1e3 * T, "sec": T})
FREQUENCY = st.one_of(
    column(["Frequency", "f", "freq"], {"Hz": F, "mHz": 1e3 * F, "rpm": 60 * F, "cpm": 60 * F}),
    column(["Angular frequency", "ω", "omega"], {"rad/s": W, "1/s": W, "rad/min": 60 * W}),
)
STRAIN = column(["Strain", "Shear strain"], {"%": 0.2, "pct": 0.2, "µm/m": 2e3, "mm/mm": 2e-3})
STORED = column(["G'", "E′", "Storage modulus"], in_units_of_stress(STORAGE))
LOST = column(["G''", 'E"', "Loss modulus"], in_units_of_stress(LOSS))
ANGLE = st.one_of(
    column(["Phase angle", "δ"], {"°": np.degrees(PHASE), "rad": PHASE}),
    column(["tan δ", "Loss factor"], {"-": np.tan(PHASE), "%": 100 * np.tan(PHASE)}),
)
CURVES = st.one_of(
    st.tuples(TIME, column(["E(t)", "Relaxation modulus"], in_units_of_stress(E))),
    st.tuples(TIME, column(["Stress"], in_units_of_stress(0.002 * E)), STRAIN),
    st.tuples(FREQUENCY, STORED, LOST),
    st.tuples(FREQUENCY, STORED, ANGLE),
    st.tuples(FREQUENCY, column(["|G*|", "Complex modulus"], in_units_of_stress(MAGNITUDE)), ANGLE),
)
TEMPERATURE = column(
    ["Temperature", "Temp.", "Sample temperature"], {"°C": 25, "K": 298.15, "°F": 77}
)
DECOYS = [
    *(("Point No.", "#"), ("Torque", "mN·m"), ("Normal force", "N"), ("Gap", "mm"), ("F", "N")),
    *(("Complex viscosity", "Pa·s"), ("Furnace temperature", "°C"), ("Displacement", "µm")),
    *(("Heating rate", "K/min"), ("Normal stress", "Pa"), ("Std modulus", "MPa"), ("Drive", "V")),
]
UNUSUAL_UNITS = {"rpm", "cpm", "rad/min", "kgf/mm2", "1/s", "10^3 Pa"}
FORMS = ["{} ({})", "{} [{}]", "{} / {}", "{} in {}", "{}_{}", "two rows"]


@settings(max_examples=200)
@given(
    curve=CURVES,
    temperature=TEMPERATURE,
    decoys=st.lists(st.sampled_from(DECOYS), max_size=4, unique=True),
    form=st.sampled_from(FORMS),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Sample 7, annealed at 300 °C\n", "Operator: A\n\n"]),
    order=st.randoms(use_true_random=False),
)
def test_one_curve_in_many_layouts_is_read_rightly_or_refused(
    curve, temperature, decoys, form, marks, encoding, title, order
):
    count = len(curve[0][2])
    columns = [*curve, temperature, *((*d, 40 + 0.01 * np.arange(count)) for d in decoys)]
    order.shuffle(columns)
    names, units, values = zip(*columns, strict=True)
    between, decimal = marks
    lines = [names, units] if form == "two rows" else [map(form.format, names, units)]
    text = title + "".join(between.join(line) + "\n" for line in lines)
    text += rows(*values, between=between).replace(".", decimal)
    try:
        (found,) = read(text.encode(encoding))
    except lmpvisco.InputError as error:
        found = str(error)
    if isinstance(found, str):  # only an unusual unit may be refused, and it must be named
        assert any(unit in found for unit in UNUSUAL_UNITS & set(units)), found
        return
    assert found.temperature == pytest.approx(298.15)
    assert found.unit.startswith("GPa")
    if found.time is None:
        actual, expected = [found.omega, found.storage, found.loss], [W, STORAGE / 1e3, LOSS / 1e3]
    else:
        actual, expected = [found.time, found.relaxation / (found.strain or 1)], [T, E / 1e3]
    assert_allclose(actual, expected, rtol=1e-4)
