"""Whole exports give the right rows in the right units, or a message that says why not."""

import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from measured_tables.exports import EXPORTS, LOSS, STORAGE, TRIOS, TRUE, E, F, T, W, csv, read, rows
from numpy.testing import assert_allclose

import lmpvisco
from lmpvisco.kernels.models import as_kernel
from lmpvisco.measured_tables.reading import read_curves
from lmpvisco.measured_tables.trace import ReadOptions


def assert_true_curve(measurement, scale=1.0):
    """Assert that a measurement is the whole true curve, multiplied by `scale`."""
    if measurement.time is not None:
        assert_allclose([measurement.time, measurement.relaxation], [T, scale * E / 1e3], rtol=1e-5)
    else:
        assert_allclose(
            [measurement.omega, measurement.storage, measurement.loss],
            [W, scale * STORAGE / 1e3, scale * LOSS / 1e3],
            rtol=1e-5,
        )


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_the_true_curve(name):
    content, modulus, celsius = EXPORTS[name]
    (measurement,) = read(content, name)
    assert_true_curve(measurement)
    assert (measurement.unit, measurement.modulus) == ("GPa", modulus)
    assert measurement.temperature == (celsius and pytest.approx(273.15 + celsius))


def test_the_notes_say_what_was_taken_and_what_was_not():
    for options in ({}, {"columns": "frequency _ _ _ loss storage"}):
        (measurement,) = read(TRIOS, **options)
        assert_true_curve(measurement)
        notes = "\n".join(measurement.notes)
        assert "“Angular frequency rad/s” as frequency in rad/s" in notes
        assert "young is assumed" in notes
        assert re.search(r"lines 408 to 416 \(“Amplitude sweep - 1”\): an amplitude", notes)
        assert "Flow ramp - 3" in notes


def test_advice_is_given_in_an_error_but_not_in_a_note():
    unknown = csv("No. Name,Width", np.arange(6), np.arange(6))
    cause = "cannot tell what the columns are (headings: No. Name | Width)"
    with pytest.raises(lmpvisco.InputError, match=re.escape(f"{cause}. Name them in order")):
        read(unknown)
    (measurement,) = read(csv("t (s),E (MPa)", T, E) + unknown)
    assert measurement.notes[-1] == f"left out lines 33 to 38: {cause}"


def test_an_xls_workbook_is_read_without_its_sheet_of_settings():
    book = xlwt.Workbook()
    sheets = {
        "Exported Data": [
            ["Nr", "F dyn.", "Stress dyn", "Time", "f", "T", "E'", "E''", "|E*|", "T2", "|J*|"],
            ["", "N", "MPa", "s", "Hz", "°C", "MPa", "MPa", "MPa", "°C", "1/MPa"],
            *(
                [n, 1, 0.1, n, F[n], t + n % 2 / 3, STORAGE[n], LOSS[n], 9, 0, 0.1]
                for t in (-50, -42)
                for n in range(13)
            ),
        ],
        "Data header": [
            ["", "Static load", "Dynamic load"],
            ["Values:", 0.1, 0.05],
            ["Limits:", 100, 50],
        ],
    }
    for title, table in sheets.items():
        sheet = book.add_sheet(title)
        for (row, column), value in np.ndenumerate(np.array(table, object)):
            sheet.write(row, column, value)
    book.save("run.xls")
    cold, warm = read_curves("run.xls", ReadOptions())
    assert_true_curve(warm)
    assert (cold.name, cold.temperature) == ("run.xls, -50 °C", pytest.approx(223.15))
    with pytest.raises(lmpvisco.InputError, match="not a readable xls"):
        read(Path("run.xls").read_bytes()[:700])


def three_isotherms(order=slice(None), scatter=0.3, spacing=5, backwards=False):
    """Return a CSV table of three isotherms, whose moduli are 1, 2 and 3 times the true ones."""
    n = np.repeat(np.arange(3), 13)
    index = np.r_[:13, 12:-1:-1, :13] if backwards else np.tile(np.arange(13), 3)
    celsius = 380 + spacing * n + np.random.default_rng(0).uniform(-scatter, scatter, 39)
    columns = F[index], STORAGE[index] * (n + 1), LOSS[index] * (n + 1), celsius
    return csv("f (Hz),E' (MPa),E'' (MPa),T (°C)", *(column[order] for column in columns))


ISOTHERMS = {
    "one after another": three_isotherms(),
    "a degree apart": three_isotherms(spacing=1),
    "up and down": three_isotherms(backwards=True),
    "by frequency": three_isotherms(np.arange(39).reshape(3, 13).T.ravel()),
    "shuffled": three_isotherms(np.random.default_rng(1).permutation(39)),
    "under titles": "".join(
        f"T = {380 + 5 * n} °C\n" + csv("t (s),E (MPa)", T, (n + 1) * E) for n in range(3)
    ),
    "under comments": "# t (s) E (MPa)\n"
    + "".join(f"# T = {380 + 5 * n} C\n{rows(T, (n + 1) * E, between=' ')}" for n in range(3)),
    "side by side": csv("t (s),E 380C (MPa),E 385C (MPa),E 390C (MPa)", T, E, 2 * E, 3 * E),
}


@pytest.mark.parametrize("layout", ISOTHERMS)
def test_isotherms_are_split(layout):
    curves = read(ISOTHERMS[layout])
    spacing = 1 if "apart" in layout else 5
    assert_allclose(
        [measurement.temperature for measurement in curves],
        653.15 + spacing * np.arange(3),
        atol=0.2,
    )
    for scale, measurement in enumerate(curves, 1):
        assert_true_curve(measurement, scale)


def test_a_title_with_settings_is_not_taken_for_a_reptate_header():
    """In a RepTate file, a column T without a unit would be in °C."""
    for title in ("run=2", " ".join(f"p{n}=1" for n in range(60)) + "; remark"):
        assert read(f"{title}\n" + csv("t (s),E (MPa),T", T, E, 600))[0].temperature is None


def test_one_curve_of_several_can_be_chosen():
    assert_true_curve(read(three_isotherms(), curve=2)[0], 2)
    with pytest.warns(lmpvisco.AccuracyWarning, match="holds 3 curves"):
        assert_true_curve(lmpvisco.read_measurement("table"))
    with pytest.raises(lmpvisco.InputError, match="from 1 to 3"):
        lmpvisco.read_measurement("table", curve=4)


def test_a_single_curve_is_not_split():
    order = np.random.default_rng(2).permutation(30)
    assert_true_curve(*read(csv("t (s),E (MPa)", T[order], E[order])))
    assert_true_curve(*read(csv("t (s),E (MPa),T (°C)", T, E, 330 + np.arange(30) // 5 % 2)))
    assert_true_curve(
        *read(csv("t (s),E (MPa)", T[:12], E[:12]) + csv("t (s),E (MPa)", T[12:], E[12:]))
    )
    assert_true_curve(*read(csv("Step,t (s),E (MPa)", np.arange(30), T, E)))
    with pytest.warns(lmpvisco.AccuracyWarning, match="line 14: skipped a line"):
        assert_true_curve(
            *read(csv("t (s),E (MPa)", T[:12], E[:12]) + csv("paused", T[12:], E[12:]))
        )
    with pytest.warns(lmpvisco.AccuracyWarning, match="not an isotherm"):
        assert_true_curve(*read(csv("t (s),E (MPa),T (°C)", T, E, 330 + np.arange(30))))


@pytest.mark.parametrize("is_long", [True, False])
def test_the_last_complete_block_of_a_lammps_correlation_is_read(is_long):
    text = "# Time-correlated data for fix c\n"
    text += (
        "# Time v_p*v_p\n"
        if is_long
        else "# Timestep Number-of-time-windows\n# Index TimeDelta Ncount v_p*v_p\n"
    )
    for step, scale, count in ((0, 0, 1), (10, 2, 30), (20, 1, 30), (30, 3, 9)):
        text += f"# Timestep: {step}\n" if is_long else f"{step} 30\n"
        columns = (
            [T[:count], scale * E[:count]] if is_long else [1, T[:count], 7, scale * E[:count]]
        )
        text += rows(*columns, between=" ")
    columns = "time modulus" if is_long else "_ time _ modulus"
    (measurement,) = read(text, columns=columns, time_unit="s", modulus_unit="MPa")
    assert_true_curve(measurement)
    assert "step 20" in measurement.notes[0]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (csv("t (s),Stress (MPa),Strain (%),Modulus (MPa)", T, 1, 100 / E, E), "creep"),
        (csv("t (s),Creep compliance (1/MPa)", T, 1 / E), "creep"),
        (csv("t (s),J (1/MPa),Modulus (MPa)", T, 1 / E, E), "creep"),
        (csv("t (s),Strain (%),Stress (MPa)", T, T, 2 * T), "never held"),
        (csv("Strain (%),G' (MPa),G'' (MPa)", W, STORAGE, LOSS), "against strain"),
        (csv("F (N),E' (MPa),E'' (MPa)", W, STORAGE, LOSS), "cannot tell"),
        (csv("f (Hz),E' (MPa),E'' (MPa)", np.log10(F), STORAGE, LOSS), "logarithms"),
        (csv("t (s),E (MPa)", T, E).replace("\n0.5,", "\n#DIV/0!,"), "line 2: '#DIV/0!'"),
        (csv("t (s),E (MPa)", T, E).replace("\n3000,", "\n#VALUE!,"), "line 31: '#VALUE!'"),
    ],
)
def test_the_error_says_why_a_table_is_not_a_curve(content, named):
    with pytest.raises(lmpvisco.InputError, match=named):
        read(content)


def test_every_skipped_row_is_reported():
    plain = csv("t (s),E (MPa)", T, E)
    assert (
        "1 rows are commented out, from line 2" in read(plain.replace("\n0.5,", "\n#0.5,"))[0].notes
    )
    with pytest.warns(lmpvisco.AccuracyWarning, match="line 31: skipped"):
        read(plain.replace("\n3000,", "\n3ooo,"))
    with pytest.warns(lmpvisco.AccuracyWarning, match="lines 41 to 43: fewer than 5"):
        assert len(read(three_isotherms() + rows(F[:3], 3, F[:3], 400, between=","))) == 3


@pytest.mark.parametrize(("between", "mark"), [(",", "."), (";", ","), (" ", ",")])
def test_a_long_table_is_read_like_a_short_one(between, mark):
    time = np.arange(1, 7001) / 4
    lines = (
        f"t_s{between}note{between}E_MPa\n"
        + rows(time, "ok", TRUE.relaxation(time), between=between)
    ).split("\n")
    (measurement,) = read("\n".join(lines).replace(".", mark))
    assert_allclose(
        [measurement.time, measurement.relaxation], [time, TRUE.relaxation(time) / 1e3], rtol=1e-6
    )
    lines[5000] += "x"
    with pytest.raises(lmpvisco.InputError, match="line 5001"):
        read("\n".join(lines).replace(".", mark))


@settings(max_examples=80)
@given(
    st.sampled_from(
        [
            *(export[0] for export in EXPORTS.values()),
            *(text.encode() for text in ISOTHERMS.values()),
        ]
    ),
    st.lists(
        st.tuples(
            st.integers(0, 10**6), st.integers(0, 300), st.text('019.,;e-\t\n "#T=C', max_size=4)
        ),
        max_size=4,
    ),
)
def test_damaged_exports_are_read_or_refused(tmp_path_factory, content, edits):
    for place, length, junk in edits:
        place %= len(content)
        content = content[:place] + junk.encode() + content[place + length :] or b" "
    path = tmp_path_factory.getbasetemp() / "damaged"
    with (
        suppress(lmpvisco.InputError),
        warnings.catch_warnings(action="ignore", category=lmpvisco.AccuracyWarning),
    ):
        assert all(np.isfinite(measurement._x).all() for measurement in read(content, path))


def test_units_in_kernel_tables():
    time, omega = np.linspace(0, 9, 200), np.array([0.0, 2.0])
    nu = 50 * np.exp(-time)

    def kernel(kind, heading, *columns):
        Path("k.csv").write_text(csv(heading, *columns), "utf-8")
        return as_kernel(f"{kind}:k.csv")(omega)

    exact = 50 / (1 + 1j * omega)
    assert_allclose(kernel("table", "t (fs),nu (1/ps^2)", 1e3 * time, nu), exact, rtol=1e-3)
    assert_allclose(kernel("table", "nu [fs⁻²],t [ns]", 1e-6 * nu, 1e-3 * time), exact, rtol=1e-3)
    assert_allclose(kernel("prony", "nu0_per_fs2,tau_fs", [5e-5], [1e3]), exact)
    for heading in ("t (fs),nu", "t (steps),nu", "t (ps),nu (THz^2)"):
        with pytest.raises(lmpvisco.InputError, match="unit"):
            kernel("table", heading, time, nu)
