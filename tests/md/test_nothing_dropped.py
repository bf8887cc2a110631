"""Charges, masses, extra sections and k-space solvers are either used or reported.

These tests also check the limits that the manual states.
"""

import warnings
from pathlib import Path

import ase.build
import ase.io
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CUZR, GLASS, ROOT, plain_lammps

import lmpvisco
from lmpvisco.potentials.potential import find_potential

RECENT = pytest.mark.needs("recent")
CHARGED = (
    f"pair_style hybrid/overlay eam/fs coul/dsf 0.25 6.0\npair_coeff * * eam/fs {CUZR} Cu Zr\n"
)
CHARGED += "pair_coeff * * coul/dsf\n"
SMOOTH = "units metal\npair_style lj/smooth/linear 6.0\npair_coeff * * 0.2 2.55\n"
QUICK = {"relax": False, "method": "lanczos", "max_steps": 2}


@pytest.fixture(autouse=True)
def _a_rough_density_of_states(monkeypatch):
    """No test here reads the VDOS, which would take most of the time."""
    monkeypatch.setattr("lmpvisco.solvers.lanczos.PROBE_STEPS", 4)


def quiet_spectrum(*arguments, **keywords):
    with warnings.catch_warnings(action="ignore"):
        return lmpvisco.spectrum(*arguments, **QUICK | keywords)


def force_field(text):
    Path("forces.lmp").write_text(text)
    return {"force_field": "forces.lmp"}


def warning_text(spectrum):
    return " ".join(spectrum.warnings)


@pytest.fixture
def charged():
    with plain_lammps("atom_style charge\nunits metal\n") as lmp:
        atoms = ase.io.read(GLASS, format="lammps-data", atom_style="atomic", parallel=False)
        atoms.set_initial_charges(np.where(atoms.numbers == 29, 0.5, -0.5))
        atoms.write(
            "q.data", format="lammps-data", atom_style="charge", masses=True, parallel=False
        )
        atoms.write("q.xyz", parallel=False)
        dump = "write_dump all custom {} id type mass {} x y z modify format float %.17g\n"
        lmp.commands_string(
            "read_data q.data\n" + dump.format("q.dump", "q") + dump.format("bare.dump", "")
        )


@pytest.mark.stack
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.usefixtures("quick_potential")
def test_charges_come_from_any_file_that_has_them(charged, cli):
    options = force_field("units metal\n" + CHARGED) | {"elements": ["Cu", "Zr"]}
    expected = quiet_spectrum("q.data", **options)
    for name in ("q.dump", "q.xyz"):
        assert_allclose(quiet_spectrum(name, **options).affine, expected.affine, atol=1e-3)
        assert (
            "does not use the charges" in cli("hessian", name, "--potential", CUZR, "-o", "h.h5")[2]
        )
    bare = quiet_spectrum("bare.dump", **force_field("units metal\natom_style charge\n" + CHARGED))
    assert abs(bare.affine - expected.affine).max() > 1
    assert "every charge in bare.dump is zero" in warning_text(bare)
    assert "charge" not in warning_text(expected)
    assert "charges in q.dump are ignored" in warning_text(
        quiet_spectrum("q.dump", **force_field("atom_style atomic\n" + SMOOTH))
    )


def test_a_mass_that_contradicts_its_element_is_reported():
    atoms = ase.build.bulk("Si", cubic=True)
    options = force_field("units metal\npair_style sw\npair_coeff * * Si.sw Si\n")
    assert lmpvisco.spectrum(atoms, **options).warnings == ()
    atoms.set_masses([1.008] * 8)
    with pytest.warns(
        lmpvisco.AccuracyWarning, match=r"labelled Si .* mass 1\.008, not 28\.085.* by 5\.28"
    ):
        lmpvisco.spectrum(atoms, **options)
    atoms.set_masses([30] + [28] * 7)
    with pytest.raises(lmpvisco.InputError, match="different masses"):
        lmpvisco.spectrum(atoms, **options)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "name", ["cu.cfg", "cu.cif", "cu.traj", "cu.xsf", "cu.pdb", "cu.gen", "cu@1.xsf"]
)
def test_the_periodic_formats_of_ase(name):
    atoms = ase.build.bulk("Cu", a=3.6, cubic=True)
    atoms.write(plain := name.replace("@", ""), parallel=False)
    Path(plain).rename(name)
    expected = lmpvisco.spectrum(atoms, "Cu_u3.eam")
    assert_allclose(lmpvisco.spectrum(name, "Cu_u3.eam").relaxed, expected.relaxed, atol=1e-6)


def test_the_error_for_an_unknown_file_lists_the_supported_formats():
    Path("notes").write_text("some\nwords\n")
    with pytest.raises(lmpvisco.InputError, match="CFG, CIF"):
        lmpvisco.spectrum("notes", CUZR)


@pytest.mark.stack
def test_an_extra_section_of_a_data_file_is_read_by_its_fix(cli):
    Path("p.data").write_text(
        GLASS.read_text() + "\nMolecules\n\n" + "".join(f"{n + 1} 1\n" for n in range(128))
    )
    plain = quiet_spectrum(GLASS, **force_field(SMOOTH))
    with pytest.raises(lmpvisco.InputError, match=r"section Molecules.*no fix property/atom"):
        quiet_spectrum("p.data", **force_field(SMOOTH))
    assert_allclose(
        quiet_spectrum("p.data", **force_field("fix p all property/atom mol\n" + SMOOTH)).affine,
        plain.affine,
    )
    assert (
        "does not use the section Molecules"
        in cli("hessian", "p.data", "--potential", CUZR, "-o", "h.h5")[2]
    )


@RECENT
def test_crossterms_are_in_the_forces_and_in_the_stress():
    """The structure is a periodic chain with one CMAP crossterm."""
    sites = [
        (0.1, 1, 1),
        (1.3, 1.8, 1.2),
        (2.5, 1.1, 1.7),
        (3.6, 1.9, 1.3),
        (4.7, 1, 1.1),
        (5.95, 1.7, 1.6),
    ]
    head = "chain\n\n6 atoms\n6 bonds\n1 crossterms\n1 atom types\n1 bond types\n\n"
    box = "0 7.2 xlo xhi\n0 4 ylo yhi\n0 4 zlo zhi\n\nMasses\n\n1 12\n\nAtoms # full\n\n"
    atoms = "".join(f"{n} 1 1 0 {x} {y} {z}\n" for n, (x, y, z) in enumerate(sites, 1))
    bonds = "".join(f"{n} 1 {n} {n % 6 + 1}\n" for n in range(1, 7))
    Path("ring.data").write_text(f"{head}{box}{atoms}\nBonds\n\n{bonds}\nCMAP\n\n1 1 1 2 3 4 5\n")
    styles = "units real\natom_style full\npair_style lj/smooth/linear 8\nbond_style harmonic\n"
    styles += f'fix cm all cmap "{find_potential("charmm22.cmap")}"\n'
    coefficients = "pair_coeff 1 1 0.1 3.4\nbond_coeff 1 300 1.4\n"
    script = f"{styles}read_data ring.data fix cm crossterm CMAP\n{coefficients}"
    with plain_lammps(
        script + "fix_modify cm energy yes virial yes\nthermo_style custom pe pxx pyy f_cm\nrun 0"
    ) as lmp:
        stress = [-1.01325e-4 * lmp.get_thermo(name) for name in ("pxx", "pyy")]
        assert abs(lmp.extract_fix("cm", 0, 0)) > 0.1
    spectrum = quiet_spectrum("ring.data", **force_field(styles + coefficients))
    assert_allclose(spectrum.stress[:2], stress, rtol=1e-6)
    Path("in.test").write_text(
        script + "fix v all visco 1 file s.h5 structure instantaneous\nrun 0"
    )
    with warnings.catch_warnings(action="ignore"):
        lmpvisco.run("in.test", ["-screen", "none", "-log", "none"])
    assert_allclose(lmpvisco.Spectrum.load("s.h5").affine, spectrum.affine, atol=1e-4)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pppm_keeps_its_grid_under_strain():
    """At this size, rounding switches the PPPM grid between 15 and 16 points.

    The Ewald sum is the reference.
    """
    salt = ase.build.bulk("NaCl", "rocksalt", a=5.64, cubic=True).repeat(2)
    salt.set_initial_charges(np.where(salt.numbers == 11, 1, -1))
    pairs = (
        "units metal\npair_style born/coul/long 8.0\n"
        "pair_coeff * * 0.21 0.317 2.755 0 0\nkspace_style "
    )
    mesh, ewald = (
        quiet_spectrum(salt, None, ["Na", "Cl"], **force_field(pairs + s))
        for s in ("pppm 1e-5", "ewald 1e-8")
    )
    assert_allclose(mesh.affine, ewald.affine, atol=0.1)


@pytest.mark.parametrize("solver", ["pppm/disp 1e-4", "pppm 1e-4\nkspace_modify diff ad"])
def test_a_kspace_solver_without_triclinic_support_is_refused(solver):
    with pytest.raises(lmpvisco.InputError, match="shear needs a triclinic cell"):
        lmpvisco.spectrum(GLASS, **force_field(f"{SMOOTH}kspace_style {solver}\n"))


def test_a_table_that_does_not_end_at_zero_gives_a_warning():
    lines = find_potential(CUZR).read_text().split("\n")
    lines[4] = " ".join([*lines[4].split()[:4], "4.5"])
    Path("short.eam.fs").write_text("\n".join(lines))
    assert "do not end at zero: a force jumps" in warning_text(
        quiet_spectrum(GLASS, "short.eam.fs")
    )


def test_as_many_neighbours_as_the_manual_allows():
    """Each atom has 18,900 neighbours."""
    distance = np.linspace(0, 21, 2000)
    tables = np.zeros(2000), np.zeros(2000), distance * 1e-3 * (1 - distance / 21) ** 4
    head = f"\n\n\n1 Cu\n2000 0.05 2000 {distance[1]} 21.0\n29 63.546 3.6 fcc\n"
    Path("long.eam.alloy").write_text(head + "\n".join(map(str, np.concatenate(tables))) + "\n")
    assert (
        quiet_spectrum(ase.build.bulk("Cu", a=2.017, cubic=True).repeat(2), "long.eam.alloy").energy
        > 0
    )


@RECENT
@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
@pytest.mark.usefixtures("quick_potential")
def test_more_types_than_lammps_has_groups():
    script = (
        "units metal\nlattice fcc 4\nregion box block 0 2 0 2 0 2\n"
        "create_box 32 box\ncreate_atoms 1 box\nmass * 1"
    )
    with plain_lammps(script) as lmp:
        lmp.commands_list(
            [f"set atom {n} type {n}" for n in range(1, 33)] + ["write_data many.data"]
        )
    drive = {
        "omega": 80,
        "kernel": "exponential:nu0=500,tau=0.02",
        "cycles": 12,
        "mass": [60, 90] * 16,
    }
    result = lmpvisco.dma("many.data", CUZR, ["Cu", "Zr"] * 16, **drive)
    assert_allclose(result.md, result.theory, rtol=0.01)


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
@pytest.mark.parametrize("seed", [0, -5, 2**70])
@pytest.mark.usefixtures("quick_potential")
def test_any_integer_is_a_valid_seed(seed):
    atoms = ase.build.bulk("Cu", a=3.6, cubic=True).repeat(2)
    short = {"temperature": 10, "seed": seed}
    assert np.isfinite(lmpvisco.dma(atoms, "Cu_u3.eam", omega=80, cycles=4, **short).md).all()
    assert lmpvisco.kernel(
        atoms, "Cu_u3.eam", memory=0.05, duration=0.6, impose="markov:nu=9", **short
    ).nu.any()
    assert lmpvisco.thermal(atoms, "Cu_u3.eam", duration=1, settle=0.1, **short).static.any()
    assert lmpvisco.quench(
        "q", atoms=16, rate=1e16, melt_time=0.1, hold_time=0.1, seed=seed
    ).glasses


@RECENT
def test_a_lammps_error_quotes_no_internal_command_or_file():
    Path("bad.data").write_text(GLASS.read_text() + "\nPair Coeffs\n\n1 x\n2 x\n")
    with pytest.raises(lmpvisco.InputError, match="LAMMPS") as caught:
        lmpvisco.spectrum("bad.data", force_field=ROOT / "examples/force_field.lmp")
    assert not any(word in str(caught.value) for word in ("lmpvisco-", "read_data", "Last"))
