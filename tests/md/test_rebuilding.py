"""Every command takes the force fields that `spectrum` takes, and has the same forces."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import DATA, plain_lammps

import lmpvisco
from lmpvisco.forces.force_field import ForceField
from lmpvisco.jobs.setup import open_structure
from lmpvisco.md.copy import copy_of
from lmpvisco.md.minimise import minimise
from lmpvisco.potentials.potential import find_potential
from lmpvisco.response.isotropic import isotropic_moduli

pytestmark = [pytest.mark.stack, pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")]
FILES = DATA / "force_fields"
QUIET = ["-screen", "none", "-log", "none"]
RECENT = pytest.mark.needs("recent")
# Each case: its name, a temperature at which it is nearly harmonic, and a time of about 20 steps.
CASES = [
    ("cutoffs", 1e-4, 0.2),
    ("default_style", 1e-4, 0.1),
    ("hybrid", 1e-4, 0.1),
    ("id_gaps", 1, 0.1),
    ("kspace", 1, 0.1),
    ("cmap", 0.1, 0.02),
]


def case(name):
    return {"structure": FILES / f"{name}.data", "force_field": FILES / f"{name}.lmp"}


def script_of(name, atom_style):
    """Return the commands with which plain LAMMPS loads a case."""
    lines = (FILES / f"{name}.lmp").read_text().splitlines()
    before = [line for line in lines if "_coeff" not in line]
    after = [line for line in lines if "_coeff" in line]
    cmap = " fix cm crossterm CMAP" if name == "cmap" else ""
    commands = [before[0], f"atom_style {atom_style}", *before[1:]]
    commands += [f'read_data "{FILES / name}.data"{cmap}', *after, ""]
    return "\n".join(commands).replace("charmm22.cmap", f'"{find_potential("charmm22.cmap")}"')


@pytest.mark.parametrize(("name", "temperature", "time"), CASES)
def test_all_commands_agree_on_the_forces(name, temperature, time, monkeypatch):
    monkeypatch.setattr("lmpvisco.md.trial.DIVERGENCE_STEPS", 50)  # a cold solid has no chaos
    with open_structure(
        case(name)["structure"], None, None, {"force_field": case(name)["force_field"]}
    ) as (_, system):
        minimise(system)
        positions = system.configuration()
    # A data file of the minimum, which keeps the original's coefficients, bonds and IDs.
    rows = dict(zip(positions.ids.tolist(), positions.positions.tolist(), strict=True))
    head, _, rest = case(name)["structure"].read_text().partition("\nAtoms")
    title, _, *lines = rest.split("\n")
    first = {"atomic": 2, "full": 4}.get(title.split()[-1], 3)
    for index, words in enumerate(line.split() for line in lines[: len(rows)]):
        lines[index] = " ".join([*words[:first], *map(str, rows[int(words[0])])])
    Path("minimum.data").write_text("\n".join([f"{head}\nAtoms{title}", "", *lines]))
    given = case(name) | {"structure": "minimum.data"}

    spectrum = lmpvisco.spectrum(**given)
    scale = abs(spectrum.affine).max()
    assert lmpvisco.map(**given).affine == pytest.approx(spectrum.affine[5, 5], abs=1e-4 * scale)
    warm = given | {"temperature": temperature}
    run = lmpvisco.thermal(**warm, duration=time, settle=time)
    assert_allclose(run.stress, spectrum.stress, atol=1e-3 * scale)
    assert_allclose(run.affine, spectrum.affine, atol=0.02 * scale)
    kernel = lmpvisco.kernel(**warm, memory=time / 2, duration=6.1 * time)
    assert np.isfinite(kernel.nu).all()
    fast = 10 * spectrum.omega.max()
    expected = lmpvisco.moduli(spectrum, "markov:nu=0", [fast], prestress=True).tensor[0, 0, 0]
    strained = lmpvisco.dma(**given, omega=fast, kernel=f"markov:nu={fast / 100}", cycles=4)
    assert strained.md.real == pytest.approx(expected.real, rel=0.02)


@pytest.mark.parametrize(
    ("name", "modulus", "expected"),
    [
        ("default_style", ("affine", "shear"), 58.07),  # as with `atom_style bond` in the file
        ("kspace", ("relaxed", "shear"), 19.009),  # as with `suffix off`
        pytest.param("qeq", ("relaxed", "bulk"), 162.84, marks=RECENT),  # as with Nevery 1
    ],
)
def test_our_own_choices_do_not_change_an_input(name, modulus, expected):
    tensor = getattr(lmpvisco.spectrum(**case(name), relax=False), modulus[0])
    assert isotropic_moduli(tensor)[modulus[1]] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("name", "atom_style", "temperature", "timestep"),
    [("hybrid", "bond", 0.3, 0.004), ("cutoffs", "atomic", 0.1, 0.004), ("cmap", "full", 50, 0.5)],
)
def test_the_hook_records_the_stress_of_the_whole_force_field(
    name, atom_style, temperature, timestep
):
    Path("in.test").write_text(f"""{script_of(name, atom_style)}
        velocity all create {temperature} 1
        timestep {timestep}
        fix 1 all nve
        fix warm all visco 2 measure thermal file warm.h5
        fix log all print 2 "$(pxx) $(pyy) $(pzz) $(pyz) $(pxz) $(pxy)" file log screen no
        run 160
    """)
    lmpvisco.run("in.test", QUIET)
    expected = -np.loadtxt("log")[-80:].mean(axis=0) * (1.01325e-4 if name == "cmap" else 1)
    assert_allclose(lmpvisco.load("warm.h5").stress, expected, atol=1e-4 * abs(expected).max())


@RECENT
def test_the_cross_terms_of_a_hybrid_class2_style_survive_a_restart_file():
    text = (FILES / "cmap.data").read_text().partition("CMAP\n\n1")[0].replace("1 crossterms", "")
    sections = {
        "Pair": "0.1 3.4",
        "Bond": "300 1.5",
        "Angle": "class2 110 60 -5 2",
        "BondBond": "class2 20 1.4 1.4",
        "BondAngle": "class2 30 40 1.4 1.4",
    }
    text += "".join(f"\n{name} Coeffs\n\n1 {values}\n" for name, values in sections.items())
    Path("ring.data").write_text(text)
    styles = "units real\natom_style full\npair_style lj/cut 6\n"
    styles += "bond_style harmonic\nangle_style hybrid class2\n"
    Path("ring.lmp").write_text(styles)
    with plain_lammps(f"{styles}read_data ring.data\nrun 0") as lmp:
        expected = lmp.get_thermo("pe") * 0.04336410424
    with (
        open_structure("ring.data", None, None, {"force_field": "ring.lmp"}) as (_, system),
        copy_of(system) as copy,
    ):
        assert copy.configuration().energy == pytest.approx(expected)


def test_a_rebuild_with_other_forces_is_caught(monkeypatch):
    monkeypatch.setattr(ForceField, "with_coefficients", lambda self, header: self)
    with pytest.raises(lmpvisco.InputError, match="its copy has"):
        lmpvisco.thermal(**case("cutoffs"), temperature=0.01, duration=1, settle=1)


@pytest.mark.needs("recent", "dpd")
def test_dissipative_forces_are_refused_by_name():
    Path("dpd.lmp").write_text(
        "units lj\ncomm_modify vel yes\npair_style dpd 1.0 1.2 4711\npair_coeff * * 25 4.5\n"
    )
    head, _, rest = (FILES / "cutoffs.data").read_text().partition("PairIJ")
    Path("fluid.data").write_text(head + rest[rest.index("Atoms") :])
    with pytest.raises(lmpvisco.InputError, match="pair_style dpd has random or friction forces"):
        lmpvisco.thermal("fluid.data", force_field="dpd.lmp", temperature=1, relax=False)
