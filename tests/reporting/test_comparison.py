"""Several materials are compared, further samples are averaged, and a repeat counts once."""

import csv
import json
import re
import shutil
import warnings
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from quick_potential import write_quick_potential
from support import CUZR, DATA, GLASS, one_message

import lmpvisco
from lmpvisco.reporting.report import _gather, _Theory
from lmpvisco.response.labels import labels_of, parameter_of
from lmpvisco.response.material import Material

pytestmark = pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
KERNEL = "markov:nu=5"
SMALL = {"atoms": 54, "rate": 1e15, "melt_time": 0.3, "hold_time": 0.2, "timestep": 0.005}
STUDIES = {
    "lean": {"composition": "Cu1Zr2", "temperatures": [200, 50], "duration": 3},
    "rich": {"composition": "Cu2Zr1", "temperatures": [50], "duration": 3},
    "reseeded": {"composition": "Cu2Zr1", "temperatures": [50], "duration": 0, "seed": 2},
}


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr("lmpvisco.studies.run.write_report", lambda *_: None)
        write_quick_potential()
        with warnings.catch_warnings(action="ignore"):
            return {
                name: lmpvisco.study(folder / name, **SMALL, **own) for name, own in STUDIES.items()
            }


def content_of(*sources, kernel=None):
    return _gather(list(sources), _Theory(kernel, None, None), "rad/ps")[0]


def material(counts, **preparation):
    masses = {"Zr": 91.224, "Cu": 63.546, "Al": 26.982}
    atoms = sum(counts.values())
    mass = sum(masses[name] * count for name, count in counts.items()) / atoms
    inputs = {"counts": counts, "preparation": preparation, "masses": list(masses.values())}
    return Material.from_inputs(inputs, atoms, mass=mass)


def test_two_alloys_of_nearly_the_same_mass_differ_even_in_older_files():
    one, other = (
        material({"Zr": 470, "Cu": 460, "Al": 70}),
        material({"Zr": 550, "Cu": 330, "Al": 120}),
    )
    assert abs(one.mass / other.mass - 1) < 0.01
    assert "composition" in one.differences(other)
    assert replace(one, counts={}).differences(other) == {"mass"}
    assert labels_of([one, other]) == ["Zr47Cu46Al7", "Zr55Cu33Al12"]
    rounded = material({"Zr": 60, "Cu": 59, "Al": 9})  # the first alloy in a small cell
    assert not one.differences(rounded)
    assert not replace(one, counts={}).differences(rounded)


def test_labels_and_the_axis_follow_what_differs():
    half = {"Cu": 50, "Zr": 50}
    slow, fast = material(half, rate=1e12, anneal=False), material(half, rate=1e13, anneal=False)
    assert labels_of([slow, fast]) == ["1e12 K/s", "1e13 K/s"]
    assert parameter_of([slow, fast]).values.tolist() == [1e12, 1e13]
    assert not slow.differences(material(half))  # its preparation is not known
    annealed = material(half, rate=1e13, anneal=True)
    assert labels_of([slow, annealed]) == ["1e12 K/s, not annealed", "1e13 K/s, annealed"]
    assert parameter_of([slow, annealed]) is None
    series = [material({"Cu": 500 - n, "Zr": 500 - n, "Al": 2 * n}) for n in (10, 25, 50)]
    assert parameter_of(series).label == "Al (at.%)"
    assert_allclose(parameter_of(series).values, [2, 5, 10])
    assert parameter_of([*series, material({"Cu": 650, "Zr": 300, "Al": 50})]) is None


@pytest.mark.parametrize(
    ("composition", "counts"),
    [
        ("(Cu50Zr50)95Al5", {"Cu": 475, "Zr": 475, "Al": 50}),
        ("(Cu0.5Zr0.5)90Al10", {"Cu": 450, "Zr": 450, "Al": 100}),
        ("[(CuZr)80Al20]50Cu50", {"Cu": 700, "Zr": 200, "Al": 100}),
        *((wrong, None) for wrong in ("(CuZr", "CuZr)5", "()5Al", "Cu50Cu50", "(Cu0)5Al5")),
    ],
)
def test_a_composition_with_brackets(composition, counts):
    from lmpvisco.studies.settings import Settings

    if counts:
        assert Settings(composition=composition, atoms=1000).counts() == counts
    else:
        with pytest.raises(lmpvisco.InputError, match="cannot read the composition"):
            Settings(composition=composition)


def test_a_report_has_a_row_and_a_curve_for_each_material(studies):
    content = content_of(*(study.folder for study in studies.values()))
    ((title, (headings, *rows)),) = content.tables.items()
    assert (title, [row[:2] for row in rows]) == (
        "Materials",
        [["Cu1Zr2 *", "1"], ["Cu2Zr1 *", "2"]],
    )
    for name in ("storage", "density", "cooling", "pair_distribution"):
        labels = [series.label for series in content.charts[name].series if series.in_legend]
        assert labels[:2] == ["Cu1Zr2", "Cu2Zr1"]
    warm, cold = content.charts["compared_bulk"].series
    assert (warm.label, content.charts["compared_bulk"].xlabel) == ("50 K", "Cu (at.%)")
    assert_allclose(warm.x, [100 / 3, 200 / 3])
    runs = [studies[name].thermal[50] for name in ("lean", "rich")]
    assert_allclose(warm.y, [lmpvisco.moduli(own, omega=0).bulk[0].real for own in runs])
    both = [*studies["rich"].spectra[50], *studies["reseeded"].spectra[50]]
    assert cold.y[1] == pytest.approx(lmpvisco.moduli(both, KERNEL, 0).bulk[0].real)
    assert float(rows[1][headings.index("K (GPa)")].split()[0]) == pytest.approx(warm.y[1], rel=0.1)
    assert f"Common to all: {CUZR}, 1e15 K/s, not annealed." in content.answers[0]
    ax = lmpvisco.plot([studies["lean"], studies["rich"]], "compared_bulk", Figure().subplots())
    assert ax.get_ylabel() == "K (GPa)"


def test_glasses_without_spectra_and_their_own_files_are_compared_by_rate(quick_potential):
    quenches = [lmpvisco.quench(f"q{n}", **SMALL | {"rate": n * 1e15}) for n in (1, 2)]
    assert [row[0] for row in content_of(*quenches).tables["Materials"]][1:] == [
        "1e15 K/s",
        "2e15 K/s",
    ]
    spectra = []
    for quench in quenches:
        shutil.copy(quench.glasses[300][0], "copy.data")
        spectra.append(lmpvisco.spectrum("copy.data", CUZR))
    assert content_of(*spectra).charts["compared_bulk"].series[0].x.tolist() == [1e15, 2e15]
    assert "cooling rates" in lmpvisco.moduli(spectra, KERNEL, 1).warnings[-1]
    assert "materials-mixed" in lmpvisco.density_of_states(spectra).warning_codes


def test_a_sweep_of_two_materials(studies, cli):
    folders = studies["lean"].folder, studies["rich"].folder
    record = json.loads(cli("sweep", *folders, "-o", "s.csv", "--report", "s.html", "--json")[1])
    assert {label: own["temperature_K"] for label, own in record["materials"].items()} == {
        "Cu1Zr2": [50, 200],
        "Cu2Zr1": [50],
    }
    omega = record["materials"]["Cu2Zr1"]["omega_rad_ps"]
    alone = lmpvisco.sweep(folders[1], omega)
    assert_allclose(record["materials"]["Cu2Zr1"]["storage_GPa"], alone.storage)
    with open("s.csv") as table:
        assert {row["material"] for row in csv.DictReader(table)} == {"Cu1Zr2", "Cu2Zr1"}
    assert "Cu1Zr2, 200 K" in Path("s.html").read_text()
    charts = content_of(lmpvisco.sweep(folders)).charts
    assert charts["compared_storage"].series[0].y[1] == pytest.approx(alone.storage[0, -1])


def test_the_moduli_of_a_study_are_those_of_its_samples(studies, cli):
    study = studies["lean"]
    for temperature, chosen in ((None, 50), (200, 200)):
        found = lmpvisco.moduli(study.folder, omega=20, temperature=temperature)
        assert found.temperature == chosen
        assert_array_equal(found.tensor, lmpvisco.moduli(study.thermal[chosen], omega=20).tensor)
    expected = lmpvisco.moduli(study.spectra[50], KERNEL, 1)
    assert_array_equal(lmpvisco.moduli(study, KERNEL, 1).tensor, expected.tensor)
    assert "thermal runs at 50 K" in cli("relaxation", study.folder)[1]
    one_message(cli("moduli", study.folder, "--temperature", 70)[2], "only at 200, 50 K")
    one_message(cli("moduli", studies["reseeded"].folder)[2], "no thermal runs: give --kernel")


def test_minimised_glasses_are_not_labelled_as_warm_ones(studies):
    content = content_of(studies["lean"], kernel=KERNEL)
    minimised = ["minimised from 200 K", "minimised from 50 K"]
    assert [series.label for series in content.charts["density"].series] == minimised
    assert [s.label for s in content.charts["storage"].series if s.style == ":"] == minimised
    spectra = [own[0] for own in studies["lean"].spectra.values()]
    assert [series.label for series in content_of(*spectra).charts["density"].series] == minimised
    assert "temperatures-mixed" in lmpvisco.moduli(spectra, KERNEL, 1).warning_codes


def test_a_repeated_trajectory_counts_once(quick_potential, cli):
    def run(**options):
        settings = {"temperature": 50, "settle": 0.2, "duration": 2, "timestep": 0.005}
        return lmpvisco.thermal(GLASS, CUZR, **settings | options)

    first, longer, other = run(output="a.h5"), run(duration=4, replicas=2), run(seed=2)
    alone, twice = (lmpvisco.moduli(runs, omega=20) for runs in ("a.h5", ["a.h5", first]))
    assert (twice.samples, "runs-duplicated" in twice.warning_codes) == (1, True)
    assert_array_equal(twice.standard_error["young"], alone.standard_error["young"])
    assert lmpvisco.moduli([first, longer], omega=20).observation_time == longer.duration
    independent = lmpvisco.moduli([first, other], omega=20)
    assert (independent.samples, "runs-duplicated" in independent.warning_codes) == (2, False)
    for words in (["moduli"], ["relaxation"], ["sweep"], ["report", "-o", "r.html"]):
        error = cli(words[0], "a.h5", "a.h5", *words[1:])[2]
        assert len(re.findall(r"--seed \[runs-duplicated\]", error)) == 1, words


def test_a_repeated_structure_counts_once(full, studies):
    glass, stored = full("cuzr_128"), lmpvisco.load(DATA / "stored/v1/lanczos.h5")
    for function in (lmpvisco.density_of_states, lmpvisco.heat_capacity):
        assert "runs-duplicated" in function([glass, glass]).warning_codes
    assert lmpvisco.moduli([stored, stored], KERNEL, 1).samples == 1
    study = studies["rich"]
    for again in (study.folder, study.folder / "sample1/thermal_50K.h5"):
        content = content_of(study, again)
        assert content.tables == content_of(study).tables
        assert content.warnings[-1].code == "runs-duplicated"


def test_the_table_of_several_spectra_has_their_standard_error(full, cli):
    for name in ("cuzr_128", "cuzr_triclinic_128"):
        full(name).save(f"{name}.h5")
    files = sorted(Path().glob("*.h5"))
    headings, row = cli("moduli", *files, "--kernel", KERNEL, "--omega", 1)[1].splitlines()[:2]
    cells = dict(zip(headings.split(), map(float, row.split()), strict=True))
    first, second = (lmpvisco.moduli(file, KERNEL, 1).shear[0].real for file in files)
    assert cells["shear_storage_sem"] == pytest.approx(abs(first - second) / 2, rel=1e-5)
    assert np.all(list(cells.values()))


@pytest.mark.parametrize("ax", ["out.png", Figure(), Figure().subplots(2)])
def test_plot_refuses_anything_but_one_axes(ax, full):
    with pytest.raises(lmpvisco.InputError, match="`ax` must be one Matplotlib Axes"):
        full("cuzr_128").plot(ax)
