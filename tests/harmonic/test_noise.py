"""With noisy forces, the moduli must be within their stated error of those without noise."""

import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from materials import crystal, minimised
from support import plain_lammps

import lmpvisco
from lmpvisco.potentials.potential import find_potential

pytestmark = pytest.mark.needs("recent")


def write_rounded_adp(digits):
    """Write the Al-Cu potential with rounded tables, and a force field that uses it.

    Many published tables are rounded in this way.
    """
    lines = find_potential("AlCu.adp").read_text().splitlines()
    rounded = (
        line
        if "fcc" in line
        else " ".join(f"{float(word):.{digits - 1}e}" for word in line.split())
        for line in lines[5:]
    )
    Path("AlCu.adp").write_text("\n".join([*lines[:5], *rounded, ""]))
    Path("forces.lmp").write_text("units metal\npair_style adp\npair_coeff * * AlCu.adp Al Cu\n")


def alloy_spectrum(digits):
    write_alloy()
    write_rounded_adp(digits)
    return lmpvisco.spectrum("glass.data", force_field="forces.lmp")


def write_alloy():
    forces = f'pair_style adp\npair_coeff * * "{find_potential("AlCu.adp")}" Al Cu'
    minimised("metal", "atomic", crystal("fcc 3.98", 3, 2, 26.98, 63.55), forces)


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("exact")):
        write_alloy()
        return lmpvisco.spectrum("glass.data", force_field="forces.lmp")


@pytest.mark.parametrize("digits", [6, 7])
def test_a_table_with_few_digits_gives_the_smooth_moduli(digits, exact):
    """The exact derivative of the table with six digits is wrong by about 25%."""
    with pytest.warns(lmpvisco.AccuracyWarning, match="static moduli are uncertain by"):
        rough = alloy_spectrum(digits)
    assert (
        abs(rough.relaxed - exact.relaxed).max()
        < rough.provenance["step_error_GPa"]
        < 0.05 * exact.relaxed[5, 5]
    )
    assert "step_error_GPa" not in exact.provenance


@pytest.mark.filterwarnings("ignore:the forces are noisy")
def test_lanczos_finds_no_false_modes_in_a_rough_table(exact):
    write_alloy()
    with plain_lammps("units metal\nread_data glass.data\nreplicate 2 1 1") as lmp:
        lmp.command("write_data double.data")
    write_rounded_adp(6)
    rough = lmpvisco.spectrum(
        "double.data", force_field="forces.lmp", method="lanczos", friction=20
    )
    assert (rough.provenance["hessian"], rough.unstable_modes) == ("sparse", 0)
    assert abs(rough.relaxed - exact.relaxed).max() < rough.provenance["step_error_GPa"]


def test_a_table_with_too_few_digits_gives_a_warning():
    with warnings.catch_warnings(action="ignore"):
        assert any("too few digits" in message for message in alloy_spectrum(4).warnings)


def test_reaxff_at_its_usual_tolerance(cli):
    sites = np.array([[0, 0, 0], [0, 2, 2], [2, 0, 2], [2, 2, 0]]) / 4
    basis = " ".join("basis {} {} {}".format(*site) for site in [*sites, *(sites + 0.25)])
    with plain_lammps(f"""
        units real
        atom_style charge
        lattice custom 4.4 {basis}
        region box block 0 1 0 1 0 1
        create_box 2 box
        create_atoms 1 box basis 5 2 basis 6 2 basis 7 2 basis 8 2
        mass 1 65.38
        mass 2 15.999
    """) as lmp:
        lmp.command("write_data ZnO.data")

    def relaxed(tolerance):
        equilibration = f"fix charges all qeq/reaxff 1 0 10 {tolerance} reaxff"
        Path("reax.lmp").write_text(
            f"pair_style reaxff NULL\npair_coeff * * ffield.reax.ZnOH Zn O\n{equilibration}\n"
        )
        status, text, _ = cli(
            "spectrum", "ZnO.data", "--force-field", "reax.lmp", "--no-relax", "-o", "ZnO.h5"
        )
        assert status == 0
        assert ("uncertain by" in text) == (tolerance == 1e-6)
        return lmpvisco.Spectrum.load("ZnO.h5")

    usual, tight = relaxed(1e-6), relaxed(1e-14)
    assert usual.provenance["step"] > 100 * tight.provenance["step"]
    assert abs(usual.relaxed - tight.relaxed).max() < 2 * usual.provenance["step_error_GPa"] < 1


def test_contacts_about_to_break_are_not_treated_as_noise():
    """A longer step also changes the stiffness of spheres that barely touch, without any noise."""
    forces = "pair_style harmonic/cut\npair_coeff * * 1 1.0003"
    Path("spheres.lmp").write_text(f"units lj\n{forces}\n")
    with plain_lammps("units lj\n" + crystal(f"fcc {2**0.5}", 3, 1, 1)) as lmp:
        lmp.command("write_data spheres.data")
    with pytest.warns(lmpvisco.AccuracyWarning, match="about to break"):
        spectrum = lmpvisco.spectrum("spheres.data", force_field="spheres.lmp")
    assert spectrum.relaxed[0, 0] == pytest.approx(2 * 2**0.5, rel=1e-3)  # √2 k/d, with k = 2
