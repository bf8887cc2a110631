"""All ways to write a structure give the same result, and invalid files give a clear error."""

import gzip
from contextlib import suppress
from pathlib import Path

import ase.io
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import CUZR, DATA, GLASS, case_commands, plain_lammps, reference

import lmpvisco
from lmpvisco.potentials.potential import find_potential
from lmpvisco.structures.formats import read_structure

NAME = "cuzr_triclinic_128"
TEXT = (DATA / f"{NAME}.data").read_text()
HEAD, BODY = TEXT.split("Atoms # atomic\n\n")
ROWS = [line.split() for line in BODY.splitlines() if line]
MASSES = "Masses\n\n1 63.546\n2 91.224\n\n"
LOW, HIGH = map(float, HEAD.splitlines()[5].split()[:2])
CELL = (HIGH - LOW) * np.eye(3) + [[0, 0, 0], [2.5, 0, 0], [-1.5, 1, 0]]


def data(row=lambda r: r, head=HEAD, hint="", tail=""):
    return (
        f"{head}Atoms{hint}\n\n" + "".join(" ".join(map(str, row(r))) + "\n" for r in ROWS) + tail
    )


def moved(shift):
    return lambda r: [*r[:2], *(np.array(r[2:5], float) + shift(int(r[0])))]


def head_with_box(replacement):
    return "\n".join(HEAD.splitlines()[:5]) + f"\n{replacement}\n\n{MASSES}"


VARIANTS = {
    "no masses": data(head=HEAD.replace(MASSES, "")),
    "masses last": data(head=HEAD.replace(MASSES, ""), tail="\n" + MASSES),
    "no image flags": data(lambda r: r[:5]),
    "velocities": data(tail="\nVelocities\n\n" + "".join(f"{r[0]} 1 2 3\n" for r in ROWS)),
    "pair coeffs": data(head=HEAD + "Pair Coeffs # lj/cut\n\n1 1 1\n2 1 1\n\n"),
    "type labels": data(
        lambda r: [r[0], ["Cu", "Zr"][int(r[1]) - 1], *r[2:]],
        HEAD.replace(
            MASSES, "Atom Type Labels\n\n1 Cu\n2 Zr\n\nMasses\n\nCu 63.546\nZr 91.224\n\n"
        ),
    ),
    "charge": data(lambda r: [*r[:2], "0.0", *r[2:]]),
    "charge, named": data(lambda r: [*r[:2], 1, *r[2:]], hint=" # charge"),
    "full": data(lambda r: [r[0], 7, r[1], -0.1, *r[2:5]]),
    "molecular": data(lambda r: [r[0], 7, *r[1:]]),
    "gaps in the IDs": data(lambda r: [1000 * int(r[0]) + 7, *r[1:]]),
    "comments": data(lambda r: [*r, "# an atom"], HEAD.replace("atom types", "atom types # two")),
    "outside the box": data(moved(lambda i: np.array([i % 5 - 2, i % 3 - 1, i % 2]) @ CELL)),
    "another origin": data(
        moved(lambda i: -500),
        HEAD.replace(repr(LOW), repr(LOW - 500)).replace(repr(HIGH), repr(HIGH - 500)),
    ),
    "tilt beyond half": data(head=HEAD.replace("2.5 -1.5", f"{2.5 + HIGH - LOW} -1.5")),
    "general triclinic": data(
        head=head_with_box(
            "\n".join(
                "{} {} {} ".format(*v) + n
                for v, n in zip(CELL, ("avec", "bvec", "cvec"), strict=True)
            )
        )
    ),
    "crlf and tabs": TEXT.replace(" ", "\t").replace("\n", "\r\n"),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "gzip": gzip.compress(TEXT.encode()),
}


def write(content, name="glass"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def check_spectrum(source, name=NAME, elements=("Cu", "Zr"), potential=CUZR, **options):
    spectrum = lmpvisco.spectrum(source, potential, elements, **options)
    assert spectrum.energy == pytest.approx(reference(name)["energy_eV"], abs=1e-7)
    assert_allclose(spectrum.relaxed, reference(name)["relaxed_GPa"], rtol=0, atol=0.02)
    assert_allclose(spectrum.omega, reference(name)["omega_rad_ps"], rtol=0, atol=1e-3)


@pytest.mark.parametrize("variant", VARIANTS)
def test_data_files(variant):
    check_spectrum(write(VARIANTS[variant]))


@pytest.mark.stack
def test_tilt_of_exactly_half_the_box():
    """A cell of two fcc atoms, tilted by half its length, has the moduli of the cubic cell."""
    a = 3.615
    box = f"0 {a} xlo xhi\n0 {a} ylo yhi\n0 {a / 2} zlo zhi\n0 {a / 2} 0 xy xz yz"
    write(f"half\n\n2 atoms\n1 atom types\n{box}\n\nAtoms\n\n1 1 0 0 0\n2 1 {a / 2} {a / 2} 0\n")
    spectrum = lmpvisco.spectrum("glass", "Cu_mishin1.eam.alloy")
    assert_allclose(spectrum.relaxed, reference("cu_fcc_4")["relaxed_GPa"], atol=0.02)


@pytest.mark.parametrize(
    "columns", ["id type x y z", "zs type ys xs id", "type xu yu zu mass", "xsu ysu zsu element id"]
)
def test_dump_files_and_their_frames(columns):
    dump = (
        f"write_dump all custom glass.dump {columns} "
        "modify format float %.17g element Cu Zr append yes"
    )
    with plain_lammps(case_commands(NAME)) as lmp:
        lmp.commands_list([dump, "set atom 5 x 1 y 1 z 1", dump])
    check_spectrum("glass.dump", frame=0)
    check_spectrum("glass.dump", frame=-2)
    with pytest.raises(lmpvisco.InputError, match="2 frames"):
        check_spectrum("glass.dump", frame=2)


@pytest.mark.needs("recent")
def test_a_dump_with_a_general_triclinic_box():
    commands = case_commands(NAME).replace(
        str(DATA / f"{NAME}.data"), write(VARIANTS["general triclinic"])
    )
    with plain_lammps(commands) as lmp:
        lmp.command(
            "write_dump all custom glass.dump id type x y z "
            "modify format float %.17g triclinic/general yes"
        )
    assert "abc origin" in Path("glass.dump").read_text()
    check_spectrum("glass.dump")


@pytest.mark.stack
def test_restart_files():
    with plain_lammps(case_commands(NAME)) as lmp:
        lmp.command("write_restart glass.restart")
    check_spectrum("glass.restart", elements=None)
    with pytest.raises(lmpvisco.InputError, match="truncated"):
        check_spectrum(write(Path("glass.restart").read_bytes()[:3000]))


@pytest.mark.parametrize("kind", ["extxyz", "vasp", None])
def test_structures_read_through_ase(kind):
    atoms = ase.io.read(DATA / f"{NAME}.data", format="lammps-data", atom_style="atomic")
    if kind:
        ase.io.write("structure", atoms[np.argsort(-atoms.numbers, kind="stable")], format=kind)
    check_spectrum("structure" if kind else atoms, elements=None)


@pytest.mark.stack
def test_special_characters_in_paths_are_taken_literally():
    folder = Path("a $b ${c} #d \"e\" 'f' *%; touch owned")
    folder.mkdir()
    potential = write(
        gzip.compress(find_potential(CUZR).read_bytes()), str(folder / "p $(1).eam.fs.gz")
    )
    check_spectrum(
        write(VARIANTS["gzip"], str(folder / "g`x`.data.gz")),
        potential=potential,
        output=folder / "#$x.h5",
    )
    assert [path.name for path in Path().iterdir()] == [folder.name]
    assert (folder / "#$x.h5").exists()


def test_elements_come_from_masses_or_labels():
    swapped = data(
        lambda r: [r[0], 3 - int(r[1]), *r[2:]],
        HEAD.replace(MASSES, "Masses\n\n1 91.22\n2 63.55\n\n"),
    )
    check_spectrum(write(swapped), elements=None)
    with pytest.raises(lmpvisco.InputError, match="likely want `elements='Zr Cu'`"):
        check_spectrum("glass")
    check_spectrum(write(VARIANTS["type labels"]), elements=None)
    with pytest.raises(lmpvisco.InputError, match=r"labels .* `elements='Cu Zr'`"):
        check_spectrum("glass", elements=["Zr", "Cu"])
    with pytest.raises(lmpvisco.InputError, match="give `elements`"):
        check_spectrum(write(VARIANTS["no masses"]), elements=None)


def test_one_element_for_two_types():
    head = HEAD.replace("2 atom types", "3 atom types").replace("2 91.224", "2 91.224\n3 63.546")
    check_spectrum(
        write(data(lambda r: [r[0], 3 if r[1] == "1" and int(r[0]) % 2 else r[1], *r[2:]], head)),
        elements=None,
    )


def test_the_masses_of_the_potential_take_precedence_as_in_lammps():
    with pytest.warns(lmpvisco.AccuracyWarning, match="type 1 has mass 65 "):
        check_spectrum(write(TEXT.replace("63.546", "65")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"\x89PNG\0\0\1\2" * 9, "not a text file"),
        ("a letter\nDear reader,\n", "not a structure file"),
        (TEXT[:4000], "line 7[0-9]"),
        (VARIANTS["gzip"][:900], "truncated gzip"),
        (TEXT.replace(ROWS[3][2], "nan"), "line 21: a coordinate is NaN"),
        (TEXT.replace(ROWS[3][2], "1,5"), "line 21: the coordinate '1,5'"),
        (data(lambda r: [r[0], 3 if r is ROWS[0] else r[1], *r[2:]]), "line 18: the atom's type"),
        (data(lambda r: [min(int(r[0]), 127), *r[1:]]), "ID 127 more than once"),
        (TEXT.replace("128 atoms", "127 atoms"), "after the 127 atoms"),
        (TEXT.replace("128 atoms", "1000000000000 atoms"), "limit"),
        (TEXT.replace("128 atoms", "2000000000 atoms"), "ends after 128"),
        (TEXT.replace("units metal", "units = real"), "units real"),
        (TEXT.replace("128 atoms", "128 atoms\n3 bonds"), "has bonds"),
        (TEXT.replace(f"{LOW} {HIGH} zlo zhi", ""), "no `zlo zhi`"),
        (data(lambda r: [*r[:2], 1, *r[2:]]), "ambiguous"),
        (
            "ITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS pp pp ff\n0 9\n0 9\n0 9\n"
            "ITEM: ATOMS type x y z\n1 0 0 0\n2 3 0 0\n",
            "periodic",
        ),
        ("2\nno cell\nCu 0 0 0\nZr 3 0 0\n", "not periodic"),
        ("1000000000000\nxyz\nCu 0 0 0\n", "truncated"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_an_invalid_file_gives_an_error_that_names_the_cause(content, message):
    with pytest.raises(lmpvisco.InputError, match=message):
        check_spectrum(write(content))


DUMP = (
    "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n2\n"
    "ITEM: BOX BOUNDS xy xz yz pp pp pp\n0 9 1\n0 9 0\n0 9 0\n"
    "ITEM: ATOMS id type mass xs ys zs\n1 1 63.5 0 0 0\n2 2 91.2 0.3 0 0\n"
)
JUNK = st.sampled_from(
    ["", "\n", "-1", "0", "1e999", "nan", "#", "Atoms", "9" * 30, "²", "x y", "1.5", "ITEM: ATOMS"]
)


@settings(max_examples=400)
@given(
    st.sampled_from([(DATA / "cu_fcc_4.data").read_text(), DUMP]),
    st.lists(st.tuples(st.integers(0, 99), JUNK), max_size=3),
)
def test_fuzzed_files_are_read_or_refused(tmp_path_factory, text, edits):
    words = text.replace("\n", " \n ").split(" ")
    for place, junk in edits:
        words[place % len(words)] = junk
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    path.write_text(" ".join(words))
    with suppress(lmpvisco.InputError):
        structure = read_structure(path, None, ["Cu", "Zr"])
        batches = list(structure.batches())
        assert sum(len(ids) for ids, _, _ in batches) == structure.header.atoms
        assert all(
            np.isfinite(x).all() and 1 <= t.min() <= t.max() <= structure.header.types
            for _, t, x in batches
        )


def test_a_full_spectrum_too_large_for_memory_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("lmpvisco.runtime.memory.free_memory", lambda: {"node": 1e6})
    monkeypatch.setattr("lmpvisco.md.atoms.create_atoms", None)
    with pytest.raises(lmpvisco.InputError, match=r"GB of memory.*`method='lanczos'`"):
        lmpvisco.spectrum(GLASS, CUZR, method="full")
