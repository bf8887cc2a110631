"""The choice between the vectorised forces and LAMMPS's own, and what results say of it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CUZR, DATA, GLASS, LMPVISCO, case, case_commands, plain_lammps, spawn

import lmpvisco
from lmpvisco.forces import eam
from lmpvisco.jobs.setup import open_structure
from lmpvisco.md.configuration import own_atoms, type_masses
from lmpvisco.potentials.potential import find_potential
from lmpvisco.vectorised import choice

pytestmark = pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
SHORT = {"temperature": 300, "duration": 0.4, "settle": 0.1, "timestep": 0.001, "relax": False}
TINY_QUENCH = {"atoms": 54, "rate": 4e15, "melt_time": 0.2, "hold_time": 0.2, "timestep": 0.005}


def forces(lmp):
    lmp.command("run 0 post no")
    return own_atoms(lmp, "f")[np.argsort(own_atoms(lmp, "id"))]


@pytest.mark.stack
@pytest.mark.parametrize("name", ["cuzr_triclinic_128", "nialh_172"])
def test_the_stated_error_is_that_of_a_real_warm_configuration(name):
    heat = "velocity all create 1200 1\nfix 1 all nvt temp 600 600 0.1\nrun 500\nwrite_data warm"
    with plain_lammps(case_commands(name) + heat) as lmp:
        exact = forces(lmp)
    with open_structure(*case(name), {}) as (_, system):
        chosen = system.forces.choose_dynamics(system, 600)
    masses = [100] * len(case(name)[2])
    with open_structure("warm", *case(name)[1:], {"mass": masses}) as (job, system):
        system.forces.start_dynamics(system.lmp, job.comm, chosen, 600)
        error = (forces(system.lmp) - exact).std()
        assert type_masses(system.lmp) == masses
    assert chosen["intervals"] == 512
    assert 0 < error < choice.TOLERANCE * exact.std()
    assert 1 / 3 < chosen["force_error_eV_A"] / error < 3
    assert chosen["thermal_force_eV_A"] == pytest.approx(exact.std(), rel=0.25)


@pytest.mark.parametrize(("wavelength", "intervals"), [(0.1, 1024), (0.004, None)])
def test_fine_detail_in_a_table_needs_more_intervals_or_lammps(wavelength, intervals):
    """A ripple is added to the last table of the file, which is r φ(r) of Zr-Zr."""
    lines = find_potential(CUZR).read_text().rstrip().split("\n")
    table = np.array(" ".join(lines[-2000:]).split(), float)
    r = 0.00076 * np.arange(10_000)
    table += 0.01 * wavelength * np.sin(2 * np.pi * r / wavelength) * np.exp(-((r - 3) ** 2))
    Path("rippled.eam.fs").write_text("\n".join([*lines[:-2000], *map(str, table)]) + "\n")
    with open_structure(GLASS, "rippled.eam.fs", None, {}) as (_, system):
        assert (system.forces.choose_dynamics(system, 300) or {}).get("intervals") == intervals


def test_lammps_is_chosen_if_it_is_faster(monkeypatch):
    times = iter([1.0, 2.5])
    monkeypatch.setattr(choice, "_seconds_per_step", lambda _: next(times))
    with open_structure(GLASS, CUZR, None, {}) as (_, system):
        assert system.forces.choose_dynamics(system, 300) is None


def test_a_few_atoms_get_lammps_whatever_a_timing_says(monkeypatch):
    monkeypatch.setattr(choice, "CLEAR_LEAD", np.inf)
    with open_structure(*case("cu_fcc_4"), {}) as (_, system):
        assert system.forces.choose_dynamics(system, 300) is None


@pytest.mark.stack
def test_the_thinner_skin_of_a_cold_run_drops_no_neighbour():
    dynamics = "velocity all create 600 1\nfix 1 all nve\ntimestep 0.005\nrun 100"
    ends, ghosts = [], []
    for kelvin in (300, 3000):
        with open_structure(GLASS, CUZR, None, {}) as (job, system):
            system.forces.start_dynamics(system.lmp, job.comm, None, kelvin)
            system.lmp.commands_string(dynamics)
            ends.append(forces(system.lmp))
            ghosts.append(system.lmp.extract_global("nghost"))
    assert ghosts[0] < ghosts[1]
    assert_allclose(*ends, atol=1e-8)


@pytest.mark.stack
def test_a_short_thermal_run_follows_the_trajectory_of_lammps(monkeypatch):
    monkeypatch.setattr("lmpvisco.thermal_run.run.SAMPLING_PHASE", 0.2)
    ours = lmpvisco.thermal(GLASS, CUZR, **SHORT, output="ours.h5")
    theirs = lmpvisco.thermal(GLASS, CUZR, **SHORT, md_forces="lammps")
    recorded = lmpvisco.Thermal.load("ours.h5").provenance
    assert (recorded["md_forces"], theirs.provenance["md_forces"]) == ("vectorised", "lammps")
    assert recorded["protocol"]["vectorised_forces"]["intervals"] == 512
    assert recorded["protocol"]["thinned_tables"] is None
    assert 0 < abs(ours.static - theirs.static).max() < 0.05
    assert_allclose(ours.affine, theirs.affine, atol=0.01)
    with pytest.raises(lmpvisco.InputError, match="`md_forces` is auto there and lammps here"):
        lmpvisco.thermal(GLASS, CUZR, **SHORT, md_forces="lammps", output="ours.h5")


@pytest.mark.parametrize(("given", "ran"), [("auto", "vectorised"), ("lammps", "lammps")])
@pytest.mark.usefixtures("quick_potential")
def test_each_command_records_its_forces(given, ran, cli):
    warm = [GLASS, "--potential", CUZR, "--temperature", 300]
    tiny = [word for key, value in TINY_QUENCH.items() for word in (f"--{key}", value)]
    for words in (
        ["kernel", *warm, "--memory", 0.05, "--duration", 0.6],
        ["dma", *warm, "--omega", 40, "--cycles", 4],
        ["quench", *(str(word).replace("_", "-") for word in tiny), "--anneal", "-o", "s"],
    ):
        status, out, _ = cli(*words, "--md-forces", given, "--json")
        assert (status, json.loads(out)["provenance"]["md_forces"]) == (0, ran)
    assert lmpvisco.load("s").provenance["md_forces"] == ran


@pytest.mark.ranks
def test_a_warm_oscillation_runs_on_two_ranks():
    glass = [DATA / "cuzr_annealed_432.data", "--potential", CUZR, "--temperature", 300]
    child = spawn(*LMPVISCO, "dma", *glass, "--omega", 20, "--json", ranks=2)
    record = json.loads(child.stdout)
    assert record["provenance"]["md_forces"] == "vectorised"
    # GPa. Long runs on LAMMPS's forces give 193 ± 3, and this run has an error of about 5.
    assert record["md"]["storage_GPa"] == pytest.approx([193], abs=25)


def test_an_unknown_choice_is_refused():
    with pytest.raises(lmpvisco.InputError, match="md_forces must be one of auto, lammps"):
        lmpvisco.thermal(GLASS, CUZR, temperature=300, md_forces="fast")
    with pytest.raises(lmpvisco.InputError, match="md_forces must be one of auto, lammps"):
        lmpvisco.study("s", md_forces="fast")


@pytest.mark.needs("recent")
def test_a_thermal_run_that_an_earlier_release_began_is_extended():
    shutil.copytree(DATA / "stored/v1/thinned", "old")
    before = lmpvisco.load("old/warm.h5")
    run = lmpvisco.thermal(GLASS, CUZR, **SHORT | {"duration": 4}, output="old/warm.h5")
    assert run.duration > before.duration
    assert run.provenance["md_forces"] == "vectorised"
    assert run.provenance["protocol"]["thinned_tables"]["points"] == 500
    assert np.trace(run.affine) == pytest.approx(np.trace(before.affine), rel=0.01)


@pytest.mark.parametrize("command", ["thermal", "dma", "quench"])
def test_a_density_beyond_the_table_during_the_dynamics_reaches_the_result(command, monkeypatch):
    """Only the vectorised forces are told that the table ends below the densities of the glass."""

    def short_table(*arguments, tables_of=eam.vector_tables):
        tables = tables_of(*arguments)
        return replace(tables, functions=tables.functions._replace(highest_density=20.0))

    monkeypatch.setattr(eam, "vector_tables", short_table)
    if command == "thermal":
        result = lmpvisco.thermal(GLASS, CUZR, **SHORT)
    elif command == "dma":
        result = lmpvisco.dma(GLASS, CUZR, temperature=300, omega=[40], cycles=4)
    else:
        result = lmpvisco.quench("s", **TINY_QUENCH)
    assert "density-beyond-table" in result.warning_codes
