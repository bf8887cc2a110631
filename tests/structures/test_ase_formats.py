"""Files that are written here by hand, to the specification of each format, with its own units."""

from pathlib import Path

import ase
import ase.build
import ase.io
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lmpvisco
from lmpvisco.structures.formats import read_structure
from lmpvisco.structures.through_ase import CHECKED_FORMATS

CELL = np.diag([4.0, 5.0, 6.0])
FRACTIONS = np.array([[0.1, 0.2, 0.3], [0.5, 0.6, 0.8]])
POSITIONS, NAMES, BOHR = FRACTIONS @ CELL, ["Cu", "Zr"], 0.52917721


def rows(values, layout="{1} {2} {3}"):
    return "".join(f"{layout.format(NAMES[n % 2], *row, n + 1)}\n" for n, row in enumerate(values))


def cfg(scale, cell, fractions=FRACTIONS, extra=""):
    head = "".join(f"H0({i + 1},{j + 1}) = {cell[i, j]} A\n" for i, j in np.ndindex(3, 3))
    atoms = f"63.546\nCu\n{rows(fractions[:1])}91.224\nZr\n{rows(fractions[1:])}"
    start = f"Number of particles = 2\nA = {scale} Angstrom (basic length-scale)\n"
    return f"{start}{head}{extra}.NO_VELOCITY.\nentry_count = 3\n{atoms}"


def poscar(scale, cell, kind, coordinates):
    return f"title\n{scale}\n{rows(cell)}Cu Zr\n1 1\n{kind}\n{rows(coordinates)}"


NAMED, FIRST = "{0} {1} {2} {3}", "{1} {2} {3} {0}"
CIF = (
    "_cell_length_a 4\n_cell_length_b 5.0(2)\n_cell_length_c 6\n_cell_angle_alpha 90\n"
    "_cell_angle_beta 90\n_cell_angle_gamma 90\n_symmetry_space_group_name_H-M 'P 1'\nloop_\n"
    "_atom_site_type_symbol\n_atom_site_{0}_x\n_atom_site_{0}_y\n_atom_site_{0}_z\n"
    "_atom_site_label\n"
)
ESPRESSO = "&system\nibrav=0, nat=2, ntyp=2{}\n/\nATOMIC_SPECIES\nCu 63.546 a\nZr 91.224 b\n"
TWICE = "".join(f"Transform({i},{i}) = 2\n" for i in (1, 2, 3))
FILES = {
    "cfg scaled.cfg": cfg(1.25, CELL / 1.25),
    "cfg ten.cfg": cfg(10, CELL / 10),
    "cfg unwrapped.cfg": cfg(10, CELL, (FRACTIONS + np.array([1, 0, -2]) - 0.5) / 10 + 0.5),
    "cfg transformed.cfg": cfg(1, CELL / 2, extra=TWICE),
    "vasp scaled": poscar(2, CELL / 2, "Cartesian", POSITIONS / 2),
    "vasp volume": poscar(-120, CELL / 2, "Direct", FRACTIONS),
    "vasp volume-cartesian": poscar(-120, CELL / 2, "Cartesian", POSITIONS / 2),
    "vasp three": poscar("4 5 6", np.eye(3), "Cartesian", FRACTIONS),
    "vasp-xdatcar XDATCAR": poscar(2, CELL / 2, "Direct configuration=     1", FRACTIONS),
    "cif fractional.cif": "data_a\n" + CIF.format("fract") + rows(FRACTIONS, NAMED + " {0}{4}"),
    "cif cartesian.cif": "data_a\n" + CIF.format("Cartn") + rows(POSITIONS, NAMED + " {0}{4}"),
    "cif atomsk.cif": CIF.format("fract") + rows(FRACTIONS, NAMED + " {0}{4}"),
    "extxyz a.xyz": '2\nLattice="4 0 0 0 5 0 0 0 6"\n' + rows(POSITIONS, NAMED),
    "xsf a.xsf": f"CRYSTAL\nPRIMVEC\n{rows(CELL)}PRIMCOORD\n2 1\n{rows(POSITIONS, NAMED)}",
    "gen a.gen": f"2 F\nCu Zr\n{rows(FRACTIONS, '{4} {4} {1} {2} {3}')}0 0 0\n{rows(CELL)}",
    "aims geometry.in": rows(CELL, "lattice_vector {1} {2} {3}")
    + rows(FRACTIONS, f"atom_frac {FIRST}"),
    "castep-cell a.cell": f"%BLOCK LATTICE_CART\nbohr\n{rows(CELL / BOHR)}%ENDBLOCK LATTICE_CART\n"
    f"%BLOCK POSITIONS_ABS\nnm\n{rows(POSITIONS / 10, NAMED)}%ENDBLOCK POSITIONS_ABS\n",
    "espresso-in bohr.pwi": ESPRESSO.format("") + f"CELL_PARAMETERS bohr\n{rows(CELL / BOHR)}"
    f"ATOMIC_POSITIONS bohr\n{rows(POSITIONS / BOHR, NAMED)}",
    "espresso-in alat.pwi": ESPRESSO.format(f", celldm(1)={2 / BOHR}")
    + f"CELL_PARAMETERS alat\n{rows(CELL / 2)}ATOMIC_POSITIONS alat\n{rows(POSITIONS / 2, NAMED)}",
    "gromacs a.gro": "title\n2\n"
    + rows(POSITIONS / 10, "{4:5d}ALL  {0:>5s}{4:5d}{1:8.3f}{2:8.3f}{3:8.3f}")
    + "0.4 0.5 0.6\n",
    "proteindatabank a.pdb": f"CRYST1{4:9.3f}{5:9.3f}{6:9.3f}  90.00  90.00  90.00 P 1\n"
    + rows(
        POSITIONS,
        "ATOM  {4:5d} {0:<4s} MOL     1    {1:8.3f}{2:8.3f}{3:8.3f}  1.00  0.00          {0:>2s}",
    ),
}


def assert_is_the_structure(path):
    structure = read_structure(path, None, NAMES)
    ((_, types, positions),) = structure.batches()
    assert types.tolist() == [1, 2]
    assert_allclose(structure.header.cell, CELL, atol=1e-5)
    assert_allclose(positions / np.diag(CELL) % 1, FRACTIONS, atol=1e-5)
    assert_allclose([structure.header.masses[n] for n in (1, 2)], [63.546, 91.224], rtol=1e-4)


@pytest.mark.parametrize("name", FILES)
def test_scales_and_units_are_those_of_the_specification(name):
    (path := Path(name.split()[1])).write_text(FILES[name])
    assert_is_the_structure(path)


def test_every_format_without_a_warning_is_checked():
    own = {"json": "a.json", "traj": "a.traj"}  # ASE's own formats hold its objects as they are
    assert {name.split()[0] for name in FILES} | set(own) == set(CHECKED_FORMATS)
    atoms = ase.Atoms(NAMES, POSITIONS, cell=CELL, pbc=True)
    for path in (*own.values(), "a.res"):
        ase.io.write(path, atoms, parallel=False)
    for path in own.values():
        assert_is_the_structure(path)
    with pytest.warns(lmpvisco.AccuracyWarning, match="make sure that the volume is 120 Å³"):
        read_structure("a.res", None, NAMES)


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("a.cfg", cfg(0, CELL), "length scale A"),
        ("a.cfg", cfg(1, CELL, extra="eta(1,1) = 0.1\n"), "eta"),
        ("a.cif", "data_a\n_cell_length_a 4\n", "no complete structure"),
        ("a.xsf", "CRYSTAL\nPRIMVEC\n", "no complete structure"),
    ],
)
def test_a_refusal_has_a_reason(name, text, reason):
    Path(name).write_text(text)
    with pytest.raises(lmpvisco.InputError, match=reason):
        read_structure(name, None, NAMES)


@pytest.mark.stack
@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
@pytest.mark.parametrize("name", ["cu.xyz", "types.dump", "massless.data"])
def test_the_elements_give_the_types_and_the_masses_of_a_thermal_run(name):
    atoms = ase.build.bulk("Cu", cubic=True).repeat(2)
    atoms.symbols[:8] = "Au"
    ase.io.write("cu.xyz", atoms, parallel=False)
    side, lines = atoms.cell[0, 0], ""
    for number, atom in enumerate(atoms, 1):
        lines += f"{number} {1 + (atom.symbol == 'Au')} {atom.x} {atom.y} {atom.z}\n"
    Path("types.dump").write_text(
        "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n32\nITEM: BOX BOUNDS pp pp pp\n"
        + f"0 {side}\n" * 3
        + f"ITEM: ATOMS id type x y z\n{lines}"
    )
    box = "".join(f"0 {side} {axis}lo {axis}hi\n" for axis in "xyz")
    Path("massless.data").write_text(f"\n32 atoms\n2 atom types\n{box}\nAtoms # atomic\n\n{lines}")
    Path("forces").write_text("units metal\npair_style morse 4\npair_coeff * * 0.34 1.36 2.6\n")
    short = {"temperature": 10, "duration": 0.1, "settle": 0.05}
    run = lmpvisco.thermal(name, None, ["Cu", "Au"], force_field="forces", **short)
    assert run.provenance["inputs"]["counts"] == {"Cu": 24, "Au": 8}
    assert run.mass == pytest.approx(atoms.get_masses().sum())
