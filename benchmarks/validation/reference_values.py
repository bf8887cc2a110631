"""Compute the reference values of the tests again, with LAMMPS, NumPy and SciPy alone.

Each part writes its JSON files into its folder in work/, and compares them with the stored ones.
"""

import json
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from scipy import constants
from scipy.integrate import quad

from benchmarks.common import DATA, TEST_DATA, force_field_commands, plain_lammps
from benchmarks.parts import Rows, part
from lmpvisco.arrays import Array, mean_and_error
from lmpvisco.potentials.potential import find_potential

Record = dict[str, Any]

SMALL = "cu_fcc_4", "au_vacancies_139", "nialh_172", "cuzr_128", "cuzr_triclinic_128", "cuzr_1024"
VOIGT = (0, 1, 2, 1, 0, 0), (0, 1, 2, 2, 2, 1)  # the rows and columns of xx, yy, zz, yz, xz and xy
GPA = 1e21 * constants.eV  # per eV/Å³
PER_PS2 = 1e-4 * constants.eV / constants.atomic_mass  # per eV/(Å² amu)
BAR = 1e-4  # GPa
OMEGA = np.array([0.01, 0.1, 1, 5, 10, 20, 40, 100])  # rad/ps


def _transform(memory: Callable[[float], float]) -> Callable[[float], complex]:
    """Return the one-sided Fourier transform of ν(t), by quadrature."""

    def at(omega: float) -> complex:
        edges = np.append(0, np.geomspace(1e-6, 1e3, 19))
        cosine, sine = (
            sum(
                quad(memory, low, high, weight=weight, wvar=omega)[0]
                for low, high in pairwise(edges)
            )
            for weight in ("cos", "sin")
        )
        return cosine - 1j * sine

    return at


KERNELS: dict[str, Callable[[float], complex]] = {
    "markov:nu=5": lambda omega: 5,
    "exponential:nu0=50,tau=1": _transform(lambda t: 50 * np.exp(-t)),
    "stretched:nu0=50,tau=1,b=0.58": _transform(lambda t: 50 * np.exp(-(t**0.58))),
}


class _Cell:
    """A structure in LAMMPS, whose forces and stress can be found at any strain."""

    def __init__(self, commands: str, to_modulus: float = BAR) -> None:
        self.lmp = plain_lammps(f"""{commands}
            change_box all triclinic
            compute virial all pressure NULL virial
            thermo_style custom pe c_virial[1]
            min_modify norm inf
            run 0 post no""")
        self.to_modulus = to_modulus
        self.low, high, xy, yz, xz, *_ = self.lmp.extract_box()
        x, y, z = np.subtract(high, self.low)
        self.edges = np.array([[x, xy, xz], [0, y, yz], [0, 0, z]])

    def at(self, gradient: Array, minimise: bool = False) -> tuple[Array, Array]:
        """Return the forces and the second Piola-Kirchhoff stress, under a deformation gradient.

        Both refer to the unstrained cell, so their derivatives have no prestress terms.
        """
        h = gradient @ self.edges
        ends = (
            f"{a} final {self.low[k]!r} {self.low[k] + h[k, k]:.17g}" for k, a in enumerate("xyz")
        )
        tilts = f"xy final {h[0, 1]:.17g} xz final {h[0, 2]:.17g} yz final {h[1, 2]:.17g}"
        self.lmp.command(f"change_box all {' '.join(ends)} {tilts} remap units box")
        self.lmp.command("minimize 0 1e-10 20000 60000" if minimise else "run 0 post no")
        p = self.lmp.extract_compute("virial", 0, 1)
        cauchy = -self.to_modulus * np.array([p[k] for k in (0, 3, 4, 3, 1, 5, 4, 5, 2)])
        inverse = np.linalg.inv(gradient)
        stress = np.linalg.det(gradient) * inverse @ cauchy.reshape(3, 3) @ inverse.T
        forces = np.reshape(self.lmp.gather_atoms("f", 1, 3), (-1, 3)) @ gradient
        return forces.ravel(), stress[VOIGT]

    def derivatives(self, strain: float, minimise: bool = False) -> tuple[Array, Array]:
        """Return the derivatives of the forces and of the stress, with a column for each strain."""
        columns = []
        for axes in zip(*VOIGT, strict=True):
            shape = np.zeros((3, 3))
            shape[axes] = strain
            ahead, behind = (self.at(np.eye(3) + sign * shape, minimise) for sign in (1, -1))
            columns.append([(a - b) / (2 * strain) for a, b in zip(ahead, behind, strict=True)])
        self.at(np.eye(3))
        forces, stresses = zip(*columns, strict=True)
        return np.transpose(forces), np.transpose(stresses)


def _eam_commands(structure: Path, style: str, potential: str, elements: list[str]) -> str:
    names = "" if style == "eam" else " ".join(elements)
    return f"""units metal
        atom_modify map array
        read_data "{structure}"
        pair_style {style}
        pair_coeff * * "{find_potential(potential)}" {names}
        """


def _at_minimum(file: Path, with_modes: bool) -> Record:
    """Return the values for the structure and the potential that a stored JSON file names."""
    stored = json.loads(file.read_text())
    inputs = [stored[key] for key in ("pair_style", "potential", "elements")]
    cell = _Cell(_eam_commands(file.with_suffix(".data"), *inputs))
    forces, stress = cell.at(np.eye(3))
    record = {
        "energy_eV": cell.lmp.get_thermo("pe"),
        "volume_A3": cell.lmp.get_thermo("vol"),
        "force_norm_eV_A": np.linalg.norm(forces),
        "stress_GPa": stress,
    }
    affine_force, affine = cell.derivatives(1e-7)
    record |= {"affine_GPa": affine, "xi_norm_eV_A": np.linalg.norm(affine_force, axis=0)}
    if with_modes:
        record |= _from_modes(cell.lmp, affine_force, affine)
    return record | {"relaxed_GPa": cell.derivatives(1e-6, minimise=True)[1]}


def _from_modes(lmp: Any, affine_force: Array, affine: Array) -> Record:
    """Return the frequencies from `dynamical_matrix`, and the sum over them for each kernel."""
    lmp.command("dynamical_matrix all eskm 1e-6 file matrix.bin binary yes")
    matrix = np.fromfile("matrix.bin").reshape(len(affine_force), -1)
    eigenvalues, modes = np.linalg.eigh((matrix + matrix.T) / 2)
    eigenvalues, modes = eigenvalues[3:], modes[:, 3:]  # the first three are the translations
    masses = np.repeat(
        [lmp.extract_atom("mass")[kind] for kind in lmp.gather_atoms("type", 0, 1)], 3
    )
    couplings = modes.T @ (affine_force / np.sqrt(masses)[:, None])
    strengths = GPA * PER_PS2 / lmp.get_thermo("vol") * couplings**2
    dynamic: Record = {}
    for name, kernel in KERNELS.items():
        gaps = np.array([eigenvalues - omega**2 + 1j * omega * kernel(omega) for omega in OMEGA])
        moduli = np.diag(affine) - (1 / gaps) @ strengths
        dynamic[name] = {"omega_rad_ps": OMEGA}
        for label, values in {"C11": moduli[:, 0], "C66": moduli[:, 5]}.items():
            dynamic[name] |= {f"{label}_storage_GPa": values.real, f"{label}_loss_GPa": values.imag}
    return {"omega_rad_ps": np.sqrt(eigenvalues), "dynamic": dynamic}


def _largest_difference(new: Any, stored: Any) -> float:
    if isinstance(new, dict):
        return max(_largest_difference(new[key], stored[key]) for key in new)
    return float(abs(np.subtract(new, stored)).max())


def _compared(file: Path, record: Record) -> Rows:
    """Write the stored file again with the new values, and yield how far each has moved."""
    stored = json.loads(file.read_text())
    Path(file.name).write_text(json.dumps(stored | record, default=lambda array: array.tolist()))
    for key, new in record.items():
        shown = np.round(new, 5) if not isinstance(new, dict) and np.size(new) <= 2 else ""
        yield file.stem, key, shown, f"{_largest_difference(new, stored[key]):.1e}"


HEADING = "file | key | new value | largest difference"


@part(HEADING)
def cold_references(file: Path | None = None) -> Rows:
    """The values of the minimised structures of tests/data, or those of one JSON file."""
    for own in [file] if file else [TEST_DATA / f"{name}.json" for name in SMALL]:
        yield from _compared(own, _at_minimum(own, with_modes=True))


@part(HEADING)
def large_references() -> Rows:
    """The static values of the glasses in benchmarks/data. `lowest` checks the frequencies."""
    yield from _compared(DATA / "cuzr_8192.json", _at_minimum(DATA / "cuzr_8192.json", False))
    for name, to_modulus in {"si_4096": BAR, "ka_8788": 1}.items():
        cell = _Cell(force_field_commands(DATA / f"{name}.data", DATA / f"{name}.ff"), to_modulus)
        record = {"affine": cell.derivatives(1e-7)[1], "relaxed": cell.derivatives(1e-6, True)[1]}
        yield from _compared(DATA / f"{name}.json", record)


@part(HEADING)
def hot_aluminium() -> Rows:
    """The isothermal moduli of a crystal at 500 K, from its mean stress under strains of ±1%."""

    def stresses(change: str) -> Array:
        """Return the stress of each of 20 blocks of 5 ps, in the order xx, yy, zz, xy, xz, yz."""
        commands = _eam_commands(
            TEST_DATA / "al_500K.data", "eam/alloy", "Al_zhou.eam.alloy", ["Al"]
        )
        plain_lammps(f"""{commands}
            change_box all triclinic
            change_box all {change} remap units box
            neigh_modify delay 0
            timestep 0.005
            fix move all nve
            fix bath all langevin 500 500 0.5 1 zero yes
            run 2000
            reset_timestep 0
            fix mean all ave/time 2 500 1000 c_thermo_press[*] file stress.txt
            run 20000""").close()
        return -BAR * np.loadtxt("stress.txt")[:, 1:]

    stretched = [stresses(f"x scale {1 + strain}") for strain in (0.01, -0.01)]
    sheared = [stresses(f"xy delta $(ly*{strain})") for strain in (0.01, -0.01)]
    normal, shear = (np.subtract(*pair) / 0.02 for pair in (stretched, sheared))
    blocks = {"C11": normal[:, 0], "C12": normal[:, 1:3].mean(axis=1), "C44": shear[:, 3]}
    record: Record = {f"{name}_GPa": np.array(mean_and_error(own)) for name, own in blocks.items()}
    record["tension_GPa"] = np.mean(sheared, axis=(0, 1))[:3].mean()
    yield from _compared(TEST_DATA / "al_500K.json", record)


def _noble_alloy_commands() -> str:
    """Cu, Ag and Au take turns on the sites of a glass, as in tests/against_lammps.py."""
    atoms = ase.io.read(TEST_DATA / "cuzr_128.data", format="lammps-data", atom_style="atomic")
    elements = ["Cu", "Ag", "Au"]
    alloy = ase.Atoms(np.resize(elements, len(atoms)), atoms.positions, cell=atoms.cell, pbc=True)
    alloy.write("noble.data", format="lammps-data", specorder=elements)
    return "units metal\nread_data noble.data\npair_style eam\n" + "".join(
        f'pair_coeff {k} {k} "{find_potential(f"{element}_u3.eam")}"\n'
        for k, element in enumerate(elements, 1)
    )


@part(HEADING)
def swap_energies() -> Rows:
    """The mean energy per atom under `fix atom/swap`, with the atoms held in place."""
    liquid = TEST_DATA / "cuzr_liquid_256.data"
    cases = {
        "cuagau_128": (_noble_alloy_commands(), ["1 2", "1 3", "2 3"]),
        "cuzr_liquid_256": (
            _eam_commands(liquid, "eam/fs/opt", "CuZr_mm.eam.fs", ["Cu", "Zr"]),
            ["1 2"],
        ),
    }
    for name, (commands, pairs) in cases.items():
        file = TEST_DATA / f"{name}.json"
        kelvin = json.loads(file.read_text())["temperature_K"]
        swaps = "\n".join(
            f"fix swap{seed} all atom/swap 1 {30 // len(pairs)} {seed} {kelvin} ke no types {pair}"
            for seed, pair in enumerate(pairs, 1)
        )
        plain_lammps(f"""{commands}
            neighbor 0 bin
            {swaps}
            run 200
            variable energy equal pe/atoms
            fix mean all ave/time 1 100 100 v_energy file energy.txt format " %.10g"
            run 2000""").close()
        mean, error = mean_and_error(np.loadtxt("energy.txt")[-20:, 1])
        yield from _compared(file, {"energy_eV": mean, "standard_error_eV": error})
