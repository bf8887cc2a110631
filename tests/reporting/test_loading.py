"""`load` restores every kind of stored result, and says what any other file seems to be."""

import json
import pickle
import shutil
import sys
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from fitting.ramps import ramp_file, stacked
from numpy.testing import assert_allclose, assert_array_equal
from support import CUZR, DATA, GLASS, ROOT, spawn

import lmpvisco
from lmpvisco.potentials.potential import find_potential
from lmpvisco.units import METAL, REDUCED

V1, V2 = DATA / "stored/v1", DATA / "stored/v2"
STORED = {
    V1 / "full.h5": "Spectrum",
    V1 / "lanczos.h5": "Spectrum",
    V1 / "thermal.h5": "Thermal",
    V1 / "map.dump": "AtomMap",
    V1 / "sound.h5": "Sound",
    V1 / "kernel.csv": "MeasuredKernel",
    V1 / "fit.json": "Fit",
    V1 / "study": "Study",
    V2 / "study": "Study",
    V2 / "annealing": "Study",
}


def test_every_stored_result_opens_without_mpi_or_lammps():
    code = """
import sys, lmpvisco
print(*(type(lmpvisco.load(path)).__name__ for path in sys.argv[1:]))
assert not {"mpi4py", "lammps", "numba", "matplotlib"} & set(sys.modules)
"""
    assert spawn(sys.executable, "-c", code, *STORED).stdout.split() == list(STORED.values())


def test_the_name_of_a_file_does_not_matter():
    shutil.copy(V1 / "thermal.h5", "spectrum.json")
    assert (
        lmpvisco.load("spectrum.json").duration == lmpvisco.Thermal.load(V1 / "thermal.h5").duration
    )


def assert_same_fields(loaded, made, where="result"):
    """Compare all the public fields, at any depth."""
    if is_dataclass(made):
        names = [own.name for own in fields(made) if not own.name.startswith("_")]
        for name in set(names) - {"inputs"}:  # its arguments are stored as plain JSON
            assert_same_fields(getattr(loaded, name), getattr(made, name), f"{where}.{name}")
    elif isinstance(made, dict | list | tuple):
        assert len(loaded) == len(made), where
        for key in made if isinstance(made, dict) else range(len(made)):
            assert_same_fields(loaded[key], made[key], f"{where}[{key}]")
    elif isinstance(made, np.ndarray | float):
        assert isinstance(loaded, np.ndarray | float), where
        assert_allclose(loaded, made, rtol=1e-12, atol=1e-12, err_msg=where)
    else:
        assert loaded == made, where


def fit_of_isotherms(spectrum):
    return lmpvisco.fit(ROOT / "examples/relaxation.csv", master="360C", prony=True)


def fit_of_a_simulated_stress(spectrum):
    curve = lmpvisco.read_measurement(ROOT / "examples/relaxation.csv", curve=1)
    extra = {"unit": "GPa of stress", "strain": 0.01, "origin_fitted": True}
    return lmpvisco.fit(replace(curve, standard_error=0.01 * curve.relaxation, **extra))


def fit_of_kernels_to_a_long_loss(spectrum):
    omega = np.geomspace(1e-2, 1e2, 2100)
    loss = lmpvisco.Kohlrausch(1, 0.6).modulus(omega).imag
    return lmpvisco.fit(lmpvisco.Measurement(omega=omega, loss=loss), spectrum, hold={"b": 0.6})


def fit_of_a_temperature_sweep(spectrum):
    return lmpvisco.fit(ramp_file(*stacked(np.linspace(-20, 70, 40))), master="20C")


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
@pytest.mark.parametrize(
    "make",
    [
        fit_of_isotherms,
        fit_of_a_simulated_stress,
        fit_of_kernels_to_a_long_loss,
        fit_of_a_temperature_sweep,
    ],
)
def test_a_fit_comes_back_as_it_was_saved(make, full):
    made = make(full("cuzr_128"))
    made.save("fit.json")
    loaded = lmpvisco.load("fit.json")
    assert_same_fields(loaded, made)
    assert repr(loaded) == repr(made)
    loaded.save("again.json")
    assert Path("again.json").read_text() == Path("fit.json").read_text()


def test_an_older_fit_keeps_its_degrees_celsius():
    made = lmpvisco.fit(ROOT / "examples/relaxation.csv")
    made.save("fit.json")
    record = json.loads(Path("fit.json").read_text())
    assert record.pop("scale") == "C"
    Path("fit.json").write_text(json.dumps(record))
    assert repr(lmpvisco.load("fit.json")) == repr(made)


def test_a_map_comes_back_as_it_was_saved():
    made = lmpvisco.map(GLASS, CUZR, kernel="markov:nu=5", omega=3, output="map.dump")
    loaded = lmpvisco.load("map.dump")
    assert json.dumps(loaded.as_dict(), sort_keys=True) == json.dumps(
        made.as_dict(), sort_keys=True
    )
    for name in ("ids", "positions", "displacement", "storage", "loss", "cell"):
        assert_allclose(getattr(loaded, name), getattr(made, name), rtol=1e-8, atol=1e-9)


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
@pytest.mark.usefixtures("quick_potential")
def test_a_kernel_comes_back_as_it_was_saved():
    made = lmpvisco.kernel(GLASS, CUZR, temperature=100, memory=0.2, duration=3.2, output="nu.csv")
    assert_same_fields(lmpvisco.load("nu.csv"), made)
    shutil.copy(V1 / "kernel.csv", "nu.csv")  # the JSON file is now that of another table
    assert np.isnan(lmpvisco.load("nu.csv").softening)


def test_the_stored_record_of_a_kernel_opens():
    kernel = lmpvisco.load(V1 / "recorded_kernel.csv")
    assert (kernel.method, kernel.provenance["inputs"]["elements"]) == ("projection", ["Cu", "Zr"])
    assert 0 < kernel.friction_error < kernel.friction


def test_a_loaded_kernel_gives_the_moduli_of_its_table():
    path = V2 / "study/sample1/kernel_300K.csv"
    by_object, by_table = (
        lmpvisco.moduli(V1 / "full.h5", kernel, [40])
        for kernel in (lmpvisco.load(path), f"table:{path}")
    )
    assert_array_equal(by_object.tensor, by_table.tensor)
    assert not by_object.assumed


def test_a_study_has_its_results_or_if_unfinished_only_its_plan():
    finished, unfinished = lmpvisco.load(V2 / "study"), lmpvisco.load(V2 / "annealing")
    assert finished.thermal[300][0].atoms == finished.spectra[300][0].atoms
    assert finished.glasses[300][0].exists()
    assert (unfinished.plan["steps_done"], unfinished.summary) == ([700], {})


@pytest.mark.parametrize(
    ("path", "phrase"),
    [
        (GLASS, "a LAMMPS data file"),
        (V1 / "hessian.h5", "a Hessian"),
        (V1 / "moduli.csv", "a CSV table of results"),
        (V1 / "map.dump.json", "give the dump beside it"),
        (V1 / "study/summary.json", "give the folder of the study"),
        (V1 / "study/sample1", "not that of a study"),
        (V1 / "study/sample1/step1175.restart", "a LAMMPS restart file"),
        (DATA / "cuzr_128.json", "a JSON file of another program"),
        (DATA / "lanczos_band.npy", "a binary file"),
        (ROOT / "examples/relaxation.csv", "a table of numbers"),
        (ROOT / "examples/in.hook", "a LAMMPS input script"),
        (ROOT / "docs/figures/scaling.png", "an image"),
        (ROOT / "LICENSE", "plain text"),
        (find_potential(CUZR), "an EAM potential"),
        (find_potential("Au_u3.eam"), "an EAM potential"),
        ("missing.h5", "does not exist"),
    ],
)
def test_the_error_for_any_other_file_says_what_the_file_is(path, phrase):
    with pytest.raises(lmpvisco.InputError, match=phrase):
        lmpvisco.load(path)


def test_the_error_for_a_damaged_file_gives_the_cause():
    shutil.copy(V1 / "map.dump", "alone.dump")
    Path("cut.h5").write_bytes((V1 / "full.h5").read_bytes()[:3000])
    Path("cut.json").write_bytes((V1 / "fit.json").read_bytes()[:3000])
    Path("hollow.json").write_text('{"format": "lmpvisco.fit", "format_version": 1}')
    Path("later.json").write_text('{"format": "lmpvisco.fit", "format_version": 99}')
    phrases = {"alone.dump": "no longer beside it", "later.json": "upgrade lmpvisco"}
    for name in ("cut.h5", "cut.json", "hollow.json", *phrases):
        with pytest.raises(lmpvisco.InputError, match=phrases.get(name, "damaged")):
            lmpvisco.load(name)


@pytest.mark.parametrize("name", ["full.h5", "thermal.h5"])
def test_a_result_keeps_its_units_when_it_is_sent_to_another_process(name):
    result = lmpvisco.load(V1 / name)
    for units in (METAL, REDUCED):
        sent = replace(result, units=units)
        received = pickle.loads(pickle.dumps(sent))  # noqa: S301
        assert received.units is units
        assert str(received) == str(sent)
