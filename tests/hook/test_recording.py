"""Tests of `measure thermal`, which records the stress fluctuations of a user's own run."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import CUZR, GLASS, ROOT, case_commands, plain_lammps

import lmpvisco
from lmpvisco.potentials.potential import find_potential
from lmpvisco.units import BOLTZMANN, EV_PER_A3

pytestmark = [
    pytest.mark.stack,
    pytest.mark.usefixtures("quick_potential"),
    pytest.mark.filterwarnings("ignore:the static shear modulus is uncertain"),
]
WARM = f"""
    units metal
    atom_modify map array
    read_data "{GLASS}"
    pair_style eam/fs
    pair_coeff * * {CUZR} Cu Zr
    minimize 0 1e-3 500 1000
    reset_timestep 0
    timestep 0.004
    velocity all create 40 1 mom yes
    fix 1 all nvt temp 20 20 0.1
    run 500
"""


def record(script, every=5):
    """Run a script with a hook attached. Return the text of all warnings, and the result."""
    with plain_lammps(WARM) as lmp, warnings.catch_warnings(record=True, action="always") as caught:
        hook = lmpvisco.attach(lmp, CUZR, every=every, measure="thermal")
        lmp.commands_string(script)
    return " ".join(str(warning.message) for warning in caught), hook.latest


@pytest.mark.parametrize(
    "forces", [{"potential": CUZR}, {"force_field": ROOT / "examples/force_field.lmp"}]
)
def test_the_trajectory_is_unchanged_and_the_recorded_stress_is_that_of_lammps(forces):
    final_states = []
    log = (
        'fix log all print 5 "$(pxx) $(pyy) $(pzz) $(pyz) $(pxz) $(pxy) $(temp)" '
        "file log screen no\n"
    )
    for hooked in (False, True):
        with plain_lammps(WARM + log) as lmp:
            if hooked:
                hook = lmpvisco.attach(lmp, every=5, measure="thermal", file="warm.*.h5", **forces)
            lmp.commands_list(["run 300", "run 203", "run 297"])
            final_states.append([*lmp.gather_atoms("x", 1, 3), *lmp.gather_atoms("v", 1, 3)])
    assert_array_equal(*final_states)

    run, rows = lmpvisco.Thermal.load("warm.500.h5"), np.loadtxt("log")
    # Each run prints its first step too.
    rows = rows[np.r_[True, abs(np.diff(rows[:, 6])) > 1e-12]][1:]
    stress, temperature = -1e-4 * rows[:, :6], rows[:, 6].mean()
    assert (len(rows), run.duration, run.isothermal) == (160, pytest.approx(3.2), True)
    assert run.temperature == pytest.approx(temperature, rel=1e-3)
    assert_allclose(run.stress, stress.mean(axis=0), atol=1e-5)
    per_variance = run.volume / (BOLTZMANN * temperature * EV_PER_A3)
    steps = stress[3:] - stress[:-3]
    spread = per_variance * np.mean(steps[:, :3].mean(axis=1) ** 2) / 2
    assert -np.diff(
        lmpvisco.relaxation(hook.latest, time=[1e-9, 0.06], modulus="bulk").values
    ) == pytest.approx(spread, rel=2e-3)


@pytest.mark.parametrize(
    ("fixes", "phrase"),
    [
        (
            "fix 1 all nve\nfix bath all langevin 20 20 0.1 1",
            "fix bath (langevin): it adds friction",
        ),
        ("fix 1 all nve\nfix 2 all temp/berendsen 20 20 0.1", "canonical"),
        ("fix 1 all npt temp 20 20 0.1 iso 0 0 1", "the cell changed"),
        ("fix 1 all nvt temp 20 60 0.1", "temperature drifted"),
    ],
)
def test_an_unsuitable_thermostat_or_barostat_gives_a_warning(fixes, phrase):
    warning_text, run = record(f"unfix 1\n{fixes}\nrun 600")
    assert phrase in warning_text
    assert phrase in " ".join(run.warnings)


def test_monte_carlo_moves_are_refused():
    with pytest.raises(lmpvisco.InputError, match="Monte Carlo"):
        record("fix swap all atom/swap 5 1 7 300 types 1 2\nrun 100")


def test_without_a_thermostat_the_moduli_are_adiabatic():
    assert not record("unfix 1\nfix 1 all nve\nrun 400")[1].isothermal


def test_moving_the_atoms_restarts_the_recording_but_reset_timestep_does_not():
    warning_text, run = record("run 400\nreset_timestep 0\nrun 400")
    assert ("starts a new recording" in warning_text, run.duration) == (False, pytest.approx(3.2))
    warning_text, run = record("run 800\ndisplace_atoms all random 0.01 0.01 0.01 1\nrun 400")
    assert ("starts a new recording" in warning_text, run.duration) == (True, pytest.approx(1.6))
    assert record("run 100") == ("", None)


def test_samples_too_far_apart_give_a_warning():
    assert "do not follow" not in record("run 400")[0]
    assert "do not follow the vibrations" in record("run 4000", every=50)[0]


def test_finite_differences_give_the_analytic_affine_term():
    """Use a smooth potential: finite differences average over the joints of a piecewise one."""
    potential = find_potential("Cu_mishin1.eam.alloy")
    forces = f'pair_style eam/alloy\npair_coeff * * "{potential}" Cu\n'
    Path("forces.lmp").write_text(forces)
    setup = (
        "units metal\nlattice fcc 3.65\nregion box block 0 3 0 3 0 3\ncreate_box 1 box\n"
        "create_atoms 1 box\n"
    )
    with plain_lammps(
        setup + forces + "timestep 0.004\nvelocity all create 1200 1\nfix 1 all nve\nrun 300"
    ) as lmp:
        analytic = lmpvisco.attach(lmp, potential, every=5, measure="thermal")
        differences = lmpvisco.attach(
            lmp, force_field="forces.lmp", every=5, measure="thermal", fix_id="other"
        )
        lmp.command("run 400")
    assert_allclose(differences.latest.affine, analytic.latest.affine, atol=0.002)


def test_a_hook_line_in_a_script_records_a_thermal_run():
    Path("in.test").write_text(f"""{WARM}
        fix warm all visco 5 file warm.h5 measure thermal
        fix bath all langevin 20 20 $(25*dt) 1
        run 400
        print $(v_warm_bulk) file bulk
    """)
    with pytest.warns(lmpvisco.AccuracyWarning, match="fix bath|uncertain"):
        lmpvisco.run("in.test", ["-screen", "none", "-log", "none"])
    run = lmpvisco.Thermal.load("warm.h5")
    assert "fix bath (langevin)" in run.warnings[0]
    assert np.loadtxt("bulk") == pytest.approx(run.static[:3, :3].mean())
    for line, phrase in (
        ("visco file a.h5", "records the stress during a run"),
        ("fix a all visco 5 file a.h5 low 3", "no use"),
    ):
        Path("in.test").write_text(f"{case_commands('cuzr_128')}\n{line} measure thermal\n")
        with pytest.raises(lmpvisco.InputError, match=phrase):
            lmpvisco.run("in.test", ["-screen", "none", "-log", "none"])


@pytest.mark.needs("recent")
def test_a_threaded_lammps_keeps_its_threads():
    """The hook's own LAMMPS instances set the number of OpenMP threads for the whole process."""
    final_states = []
    for hooked in (False, True):
        with plain_lammps("package omp 2\nsuffix omp\n" + WARM) as lmp:
            if hooked:
                lmpvisco.attach(lmp, CUZR, every=5, measure="thermal")
            lmp.command("run 400")
            final_states.append(list(lmp.gather_atoms("x", 1, 3)))
    assert_array_equal(*final_states)
