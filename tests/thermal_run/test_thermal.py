"""Moduli from equilibrium runs, compared with strained cells and with the harmonic limit."""

import json
import shutil
from pathlib import Path

import ase.build
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import CUZR, GLASS, one_message, plain_lammps

import lmpvisco
from lmpvisco.potentials.potential import find_potential

# The force jumps at the cutoff, which lies at the end of the second shell of neighbours.
ARGON = "pair_style lj/cut 6.2\npair_coeff * * 0.238 3.4\n"
SHORT = {"temperature": 10, "settle": 1, "checkpoint_steps": 400}


def cubic(tensor):
    return np.array(
        [
            np.diag(tensor)[:3].mean(),
            tensor[:3, :3][np.triu_indices(3, 1)].mean(),
            np.diag(tensor)[3:].mean(),
        ]
    )


def mean_stress(commands, strain, temperature, steps):
    """Return the mean stress of a cell that is stretched along x and sheared in yz.

    It is computed by LAMMPS alone, and is in LAMMPS's unit of pressure.
    """
    with plain_lammps(commands) as lmp:
        lmp.commands_string(f"""
            change_box all x scale {1 + strain} yz delta $(lz*{strain}) remap units box
            velocity all create {2 * temperature} 1
            fix nve all nve
            fix bath all langevin {temperature} {temperature} $(100*dt) 1 zero yes
            run 1000
            fix mean all ave/time 5 {steps // 5} {steps + 1000} c_thermo_press[*]
            run {steps}
        """)
        return -np.array([lmp.extract_fix("mean", 0, 1, k) for k in range(6)])


def test_a_hot_crystal_under_a_force_field_matches_finite_strains():
    """The crystal is in `units real`, anharmonic and under pressure, and its force has a jump."""
    setup = (
        "units real\nlattice fcc 5.35\nregion box prism 0 3 0 3 0 3 0 0 0\n"
        "create_box 1 box\ncreate_atoms 1 box\n"
    )
    setup += f"mass 1 39.95\n{ARGON}timestep 20\n"
    with plain_lammps(setup + "write_data argon.data nocoeff"):
        Path("forces.lmp").write_text("units real\n" + ARGON)
    run = lmpvisco.thermal("argon.data", force_field="forces.lmp", temperature=60, duration=1500)
    ahead, behind = (
        1.01325e-4 * mean_stress(setup, strain, 60, 20_000) for strain in (0.01, -0.01)
    )
    slope = (ahead - behind) / 0.02
    measured = cubic(lmpvisco.moduli(run, omega=[0], prestress=True).tensor[0].real)
    assert_allclose(measured, [slope[0], slope[1:3].mean(), slope[5]], rtol=0.03)
    assert (cubic(run.affine) > 1.15 * cubic(run.static)).all(), (
        "the fluctuation term is too small for this test to check it"
    )


def test_warm_copper_at_zero_pressure_has_the_cell_and_the_bulk_modulus_of_lammps(cli):
    ase.build.bulk("Cu", "fcc", a=3.6, cubic=True).repeat(3).write("cu.xyz")
    words = (
        "--potential",
        "Cu_u3.eam",
        "--temperature",
        600,
        "--pressure",
        0,
        "--duration",
        80,
        "--json",
    )
    result = json.loads(cli("thermal", "cu.xyz", *words)[1])
    assert (result["temperature_K"], result["observation_time_ps"], result["warnings"]) == (
        600,
        pytest.approx(80, abs=2),
        [],
    )
    setup = (
        f"units metal\nlattice fcc {np.cbrt(result['volume_A3']) / 3}\n"
        "region box prism 0 3 0 3 0 3 0 0 0\n"
    )
    setup += (
        "create_box 1 box\ncreate_atoms 1 box\npair_style eam/opt\n"
        f'pair_coeff 1 1 "{find_potential("Cu_u3.eam")}"\n'
    )
    ahead, behind = (
        1e-4 * mean_stress(setup + "timestep 0.004\n", strain, 600, 24_000)
        for strain in (0.01, -0.01)
    )
    slope = (ahead - behind) / 0.02
    assert abs((ahead + behind)[:3].mean() / 2) < 0.15  # the initial cell is at 4 GPa
    assert_allclose(
        cubic(np.array(result["static_GPa"])), [slope[0], slope[1:3].mean(), slope[5]], rtol=0.02
    )


@pytest.mark.stack
@pytest.mark.usefixtures("quick_potential")
def test_a_cold_glass_has_the_harmonic_response():
    """The modes of a cold glass hardly exchange energy, so each keeps its random initial energy.

    Only an average over replicas removes that noise, which is 5 GPa in the static G of one.
    """
    run = lmpvisco.thermal(GLASS, CUZR, temperature=2, duration=3, settle=2, replicas=28)
    spectrum = lmpvisco.spectrum(GLASS, CUZR)
    assert_allclose(run.affine, spectrum.affine, atol=0.5)
    measured = lmpvisco.moduli(run, omega=[0, 70])
    harmonic = lmpvisco.moduli(spectrum, "markov:nu=0", [0, 70])
    for name in ("shear", "bulk"):
        gap = abs(getattr(measured, name).real - getattr(harmonic, name).real)
        # In GPa. For comparison, the static nonaffine parts are more than 20 GPa.
        assert (gap < [3, 1]).all()


@pytest.mark.stack
@pytest.mark.filterwarnings("ignore:the static shear modulus is uncertain")
@pytest.mark.usefixtures("quick_potential")
def test_a_run_is_extended_as_if_it_had_never_stopped(cli):
    whole = lmpvisco.thermal(GLASS, CUZR, duration=4, **SHORT)
    lmpvisco.thermal(GLASS, CUZR, duration=2, output="a $b.h5", **SHORT)
    extended = lmpvisco.thermal(GLASS, CUZR, duration=4, output="a $b.h5", **SHORT)
    assert_array_equal(extended.static, whole.static)
    assert_array_equal(lmpvisco.moduli("a $b.h5").tensor, lmpvisco.moduli(whole).tensor)
    assert [path.name for path in Path("a $b.h5.restarts").glob("*.restart")] == [
        "replica1.sample160.restart"
    ]

    stored = Path("a $b.h5").read_bytes()
    words = ("thermal", GLASS, "--potential", CUZR, "--settle", 1, "-o", "a $b.h5")
    shutil.rmtree("a $b.h5.restarts")
    assert cli(*words, "--temperature", 10, "--duration", 3)[0] == 0
    for more, phrase in (
        (["--temperature", 20], "temperature is 10 there and 20.0 here"),
        (["--temperature", 10, "--mass", 60, 90], "other forces or masses"),
        (["--temperature", 10], "cannot be resumed without"),
    ):
        one_message(cli(*words, *more)[2], phrase)
    assert Path("a $b.h5").read_bytes() == stored


@pytest.mark.usefixtures("quick_potential")
def test_melting_during_the_run_and_a_long_timestep_give_warnings():
    crystal = ase.build.bulk("Cu", "fcc", a=3.85, cubic=True).repeat(3)
    with pytest.warns(lmpvisco.AccuracyWarning) as caught:
        lmpvisco.thermal(
            crystal, "Cu_u3.eam", temperature=2200, settle=0.03, duration=8, timestep=0.004
        )
    assert "lost its order" in " ".join(str(warning.message) for warning in caught)
    with pytest.warns(lmpvisco.AccuracyWarning) as caught:
        lmpvisco.thermal(GLASS, CUZR, duration=2, timestep=0.015, **SHORT)
    assert "set `timestep` to 0.005" in " ".join(str(warning.message) for warning in caught)
