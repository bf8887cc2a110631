"""The finite-difference model, against the analytic one and against LAMMPS's minimised finite strains."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CUZR, GLASS, ROOT, plain_lammps, strained_stiffness

import lmpvisco
from lmpvisco.potentials.potential import find_potential

EAM = ROOT / "examples" / "force_field.lmp"
TO_MODULUS = {"metal": 1e-4, "real": 1.01325e-4, "lj": 1}
MIXTURE = "pair_coeff 1 1 1.0 1.0 2.5\npair_coeff 1 2 1.5 0.8 2.0\npair_coeff 2 2 0.5 0.88 2.2"


def crystal(lattice, cells, types, *masses):
    return f"""
        lattice {lattice}
        region box prism 0 {cells} 0 {cells} 0 {cells} 0 0 0
        create_box {types} box
        create_atoms 1 box
        {"set group all type/subset 2 20 1" * (types == 2)}
    """ + "".join(f"mass {number} {mass}\n" for number, mass in enumerate(masses, 1))


def polymer():
    """Four chains of sixteen beads, each folded through one layer of a cubic lattice."""
    path = [(x, y if x % 2 == 0 else 3 - y, z) for z in range(4) for x in range(4) for y in range(4)]
    atoms = [f"{i + 1} {i // 16 + 1} 1 {0.925 * x} {0.925 * y} {0.925 * z}" for i, (x, y, z) in enumerate(path)]
    bonds = [f"{n} 1 {i + 1} {i + 2}" for n, i in enumerate((i for i in range(64) if i % 16 < 15), 1)]
    angles = [f"{n} 1 {i + 1} {i + 2} {i + 3}" for n, i in enumerate((i for i in range(64) if i % 16 < 14), 1)]
    header = "chains\n\n64 atoms\n60 bonds\n56 angles\n1 atom types\n1 bond types\n1 angle types\n\n"
    box = "".join(f"0 3.7 {axis}lo {axis}hi\n" for axis in "xyz") + "0 0 0 xy xz yz\n\nMasses\n\n1 1\n"
    sections = {"Atoms": atoms, "Bonds": bonds, "Angles": angles}
    Path("chains.data").write_text(
        header + box + "".join(f"\n{k}\n\n" + "\n".join(v) + "\n" for k, v in sections.items())
    )
    return "read_data chains.data\n"


def silica():
    """β-cristobalite, which a minimisation from shaken positions distorts."""
    fcc = np.array([[0, 0, 0], [0, 2, 2], [2, 0, 2], [2, 2, 0]]) / 4
    oxygen = [
        (site + arm / 8) % 1 for site in fcc for arm in np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    ]
    basis = " ".join("basis {} {} {}".format(*site) for site in [*fcc, *(fcc + 0.25), *oxygen])
    kinds = " ".join(f"basis {n} 2" for n in range(9, 25))
    return f"""
        lattice custom 7.0 {basis}
        region box prism 0 1 0 1 0 2 0 0 0
        create_box 2 box
        create_atoms 1 box {kinds}
        mass 1 28.0855
        mass 2 15.999
        set type 1 charge 2.4
        set type 2 charge -1.2
    """


def material(name):
    """The units and atom style, the commands that make the atoms, and the force field."""
    if name == "meam":
        files = [find_potential(file) for file in ("library.meam", "SiC.meam")]
        forces = f'pair_style meam\npair_coeff * * "{files[0]}" Si C "{files[1]}" Si C'
        return "metal", "atomic", crystal("diamond 5.15", 2, 2, 28.0855, 12.011).replace("2 20", "2 8"), forces
    if name == "silicon":
        forces = f'pair_style sw\npair_coeff * * "{find_potential("Si.sw")}" Si'
        return "metal", "atomic", crystal("bcc 3.3", 3, 1, 28.0855), forces
    if name == "silica":  # van Beest, Kramer and van Santen (1990)
        forces = """pair_style buck/coul/long 8.0
            pair_coeff 1 1 0 1 0
            pair_coeff 1 2 18003.7572 0.205205 133.5381
            pair_coeff 2 2 1388.7730 0.362319 175.0
            pair_modify table 0
            kspace_style ewald 1e-7"""
        return "metal", "charge", silica(), forces
    if name == "polymer":
        forces = """pair_style lj/smooth/linear 2.0
            pair_coeff * * 1 1
            bond_style fene
            bond_coeff 1 30 1.5 1 1
            special_bonds fene
            angle_style harmonic
            angle_coeff 1 5 110"""
        return "lj", "angle", polymer(), forces
    if name == "argon":
        forces = "pair_style lj/smooth/linear 8\npair_coeff 1 1 0.238 3.4\npair_coeff 2 2 0.2 3.0"
        return "real", "atomic", crystal("fcc 4.9", 3, 2, 39.95, 20.18), forces
    style = {"mixture": "lj/smooth/linear", "truncated": "lj/cut"}[name]
    return "lj", "atomic", crystal("fcc 1.2", 3, 2, 1, 1), f"pair_style {style} 2.5\n{MIXTURE}"


def prepare(name):
    """Write a disordered minimum and its force field; return the commands that load both, and the units."""
    units, style, atoms, forces = material(name)
    head = f"units {units}\natom_style {style}\n"
    shake = 0.15 if units == "lj" else 0.25
    hot = {"silicon": 12000, "polymer": 3}.get(name)
    melt = f"velocity all create {hot} 1\nfix nve all nve\nrun 1000\nunfix nve" if hot else ""
    with plain_lammps(f"{head}{atoms}\n{forces}\n") as lmp:
        lmp.commands_string(f"""
            displace_atoms all random {shake / 2} {shake / 2} {shake / 2} 5 units box
            {melt}
            min_modify norm inf
            minimize 0 1e-3 2000 9000
            min_style fire
            minimize 0 1e-10 5000 9000
            write_data glass.data nocoeff
        """)
    Path("forces.lmp").write_text(head + forces + "\n")
    return f"{head}read_data glass.data\n{forces}\n", units


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("meam", marks=pytest.mark.needs("recent")),
        pytest.param("silicon", marks=pytest.mark.stack),
        "silica",
        "mixture",
        "truncated",
        pytest.param("polymer", marks=pytest.mark.stack),
        "argon",
    ],
)
def test_static_moduli_match_minimised_finite_strains(name):
    commands, units = prepare(name)
    with warnings.catch_warnings(action="ignore"):
        spectrum = lmpvisco.spectrum("glass.data", force_field="forces.lmp")
        ours = lmpvisco.moduli(spectrum, "markov:nu=1", [0], prestress=True).tensor[0].real
    theirs = strained_stiffness(commands, TO_MODULUS[units])
    assert_allclose(ours, theirs, rtol=0, atol=0.005 * abs(np.diag(theirs)).min())
    assert abs(spectrum.affine - spectrum.relaxed).max() > 0.02 * abs(np.diag(theirs)).min()
    assert spectrum.units.modulus == ("ε/σ³" if units == "lj" else "GPa")
    assert any("a force jumps" in message for message in spectrum.warnings) == (name in ("truncated", "silica"))


@pytest.mark.stack
@pytest.mark.parametrize("method", ["full", "lanczos"])
def test_differences_match_the_analytic_model(method, full):
    if method == "full":
        spectrum = lmpvisco.spectrum(GLASS, force_field=EAM)
        assert_allclose(spectrum.omega, full("cuzr_128").omega, rtol=1e-4)
    else:
        spectrum = lmpvisco.spectrum(GLASS, force_field=EAM, method="lanczos", friction=5)
    ours, exact = (lmpvisco.moduli(s, "markov:nu=5", [0, 5, 20, 100]) for s in (spectrum, full("cuzr_128")))
    for name in ("shear", "bulk"):
        assert_allclose(getattr(ours, name), getattr(exact, name), rtol=1e-4)
    assert_allclose(ours.tensor, exact.tensor, rtol=0, atol=1e-4 * abs(exact.tensor).max())


def test_units_real_gives_what_units_metal_does(full):
    Path("real.lmp").write_text(EAM.read_text().replace("metal", "real"))  # LAMMPS converts the file
    Path("real.data").write_text(GLASS.read_text().replace("units metal", "units real"))
    modes = lmpvisco.modes("real.data", force_field="real.lmp", count=3)
    assert_allclose(modes.omega, full("cuzr_128").omega[:3], rtol=1e-4)


@pytest.mark.parametrize(("name", "omega"), [("mixture", 10), ("argon", 5)])
@pytest.mark.parametrize(
    "kernel", ["markov:nu=8", pytest.param("exponential:nu0=80,tau=0.1", marks=pytest.mark.needs("recent"))]
)
@pytest.mark.filterwarnings("ignore:the relaxed tensor is not positive")
def test_dma_in_other_units_matches_the_mode_sum(name, omega, kernel):
    prepare(name)
    result = lmpvisco.dma("glass.data", force_field="forces.lmp", omega=[omega], kernel=kernel)
    assert_allclose([result.md.real, result.md.imag], [result.theory.real, result.theory.imag], rtol=0.01)


def test_reduced_units_are_never_labelled_gpa(cli):
    prepare("mixture")
    outputs = [
        cli("spectrum", "glass.data", "--force-field", "forces.lmp", "-o", "lj.h5", "--json"),
        cli("moduli", "lj.h5", "--kernel", "markov:nu=1", "-o", "lj.csv", "--json"),
        cli("moduli", "lj.h5", "--kernel", "markov:nu=1"),
        cli("report", "lj.h5"),
    ]
    assert [status for status, _, _ in outputs] == [0] * 4
    assert "relaxed_reduced" in outputs[0][1]
    for text in [out for _, out, _ in outputs] + [Path("lj.csv").read_text(), Path("report.html").read_text()]:
        assert "GPa)" not in text
        assert "_GPa" not in text
        assert "rad_ps" not in text


def test_a_pair_that_sits_at_a_jump_is_refused():
    Path("jump.lmp").write_text("units lj\npair_style lj/cut 2.2\npair_coeff * * 1 1\n")
    with plain_lammps(
        "units lj\nlattice none 1\nregion box block 0 3.3 0 3.3 0 3.3\ncreate_box 1 box\nmass 1 1"
    ) as lmp:
        lmp.create_atoms(27, None, [1] * 27, (1.1 * np.indices((3, 3, 3)).reshape(3, -1).T).ravel().tolist())
        lmp.command("write_data cubic.data nocoeff")
    with warnings.catch_warnings(action="ignore"), pytest.raises(lmpvisco.InputError, match="forces jump"):
        lmpvisco.spectrum("cubic.data", force_field="jump.lmp", relax=False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fix 1 all shake 1e-4 20 0 b 1", "fix shake is a constraint"),
        ("fix 1 all rigid/small molecule", "fix rigid/small is a constraint"),
        ("run 100", "`run` is no part of a force field"),
        ("boundary p p f", "non-periodic"),
        ("pair_style nonsense", "line 6.*nonsense"),
        ("units si", "units"),
    ],
)
def test_what_is_not_a_force_field_is_refused_by_name(line, message):
    Path("forces.lmp").write_text(EAM.read_text() + line + "\n")
    with pytest.raises(lmpvisco.InputError, match=message):
        lmpvisco.spectrum(GLASS, force_field="forces.lmp")


def test_one_of_potential_and_force_field():
    for keywords in ({}, {"potential": CUZR, "force_field": EAM}):
        with pytest.raises(lmpvisco.InputError, match="either"):
            lmpvisco.spectrum(GLASS, **keywords)
