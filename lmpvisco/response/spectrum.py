"""The `Spectrum`, and its HDF5 file."""

import io
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import h5py
import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike, atomic_output, check_format, existing_file, to_json
from lmpvisco.errors import InputError
from lmpvisco.units import METAL, RESULT_UNITS, Units

FORMAT_VERSION = 1
MOST_NODES = 10_000_000

# An eigenvalue below this fraction of the largest is zero: a free atom, or a piece that has come loose.
FLOPPY = 1e-8

_SHAPES = {
    "eigenvalues": (-1,),
    "weights": (-1,),
    "couplings": (-1, 6),
    "residuals": (-1, 6),
    "affine": (6, 6),
    "stress": (6,),
    "volume": (),
    "mass": (),
    "energy": (),
}


def signed_root(eigenvalues: Array) -> Array:
    """ω = √λ, drawn at −√|λ| for an unstable mode."""
    return np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues))


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum:
    """All that the harmonic response of one structure depends on: a list of nodes (λ, weight, ξ).

    A node is a normal mode (`method == "full"`) or a node of a Gauss quadrature over the modes
    (`"lanczos"`). The three translations are left out. Units are those below, or reduced ones (`units`).
    """

    eigenvalues: Array  # (n,) λ = ω² in ps⁻², ascending
    weights: Array  # (n,) the number of modes that each node stands for
    couplings: Array  # (n, 6) ξ = φᵀ M^(−1/2) Ξ, in eV/(Å √amu)
    residuals: Array  # (n, 6) D φ − λ φ in the last Lanczos block, in ps⁻²; zero for a mode
    affine: Array  # (6, 6) GPa
    stress: Array  # (6,) GPa, positive in tension
    atoms: int
    volume: float  # Å³
    mass: float  # amu, of all atoms
    energy: float  # eV
    method: str
    units: Units = METAL
    provenance: dict[str, Any] = field(default_factory=dict)  # inputs, checksums, solver, versions
    warnings: tuple[str, ...] = ()

    @property
    def omega(self) -> Array:
        """(n,) rad/ps, negative where unstable."""
        return signed_root(self.eigenvalues)

    @property
    def floppy(self) -> Array:
        """(n,) True for the zero modes, which carry no stress and are left out of the mode sum."""
        return np.abs(self.eigenvalues) <= FLOPPY * np.abs(self.eigenvalues).max(initial=0)

    @property
    def unstable_modes(self) -> int:
        """The number of modes with λ < 0; an estimate after Lanczos."""
        unstable = (self.eigenvalues < 0) & ~self.floppy
        return max(round(self.weights[unstable].sum()), int(unstable.any()))

    @property
    def relaxed(self) -> Array:
        """(6, 6) the static tensor C*(0), in GPa."""
        eigenvalues, strengths = mode_strengths(self)
        return self.affine - np.tensordot(1 / eigenvalues, strengths, 1)

    def save(self, path: PathLike) -> None:
        """Write the HDF5 file, atomically. Under MPI, call it on one rank."""
        units = self.units
        labels = {
            "eigenvalues": f"{units.time}^-2",
            "weights": "modes",
            "couplings": f"{units.energy}/({units.length} {units.mass}^0.5)",
            "residuals": f"{units.time}^-2",
            "affine": units.modulus,
            "stress": units.modulus,
            "volume": f"{units.length}^3",
            "mass": units.mass,
            "energy": units.energy,
        }
        image = io.BytesIO()
        with h5py.File(image, "w", libver="v108") as file:  # this layout has checksums on its headers
            file.attrs.update(format="lmpvisco.spectrum", format_version=FORMAT_VERSION)
            file.attrs.update(units=units.name, method=self.method, atoms=self.atoms)
            file["provenance"] = to_json(self.provenance)
            file["warnings"] = to_json(self.warnings)
            for name, label in labels.items():
                values = np.asarray(getattr(self, name), dtype=float)
                options = {"fletcher32": True, "compression": "gzip"} if values.ndim and values.size else {}
                file.create_dataset(name, data=values, **options).attrs["unit"] = label
        with atomic_output(path) as stream:
            stream.write(image.getbuffer())

    @classmethod
    def load(cls, path: PathLike) -> "Spectrum":
        """Read a file that this or an earlier release wrote."""
        path = existing_file(path, "spectrum file")
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an lmpvisco spectrum file: it is not HDF5")
        try:
            with open(path, "rb") as stream, h5py.File(stream, "r") as file:
                check_format(path, file.attrs, "spectrum", FORMAT_VERSION)
                nodes = len(_dataset(file, "eigenvalues"))
                numbers = {name: _numbers(file, name, shape, nodes) for name, shape in _SHAPES.items()}
                if min(numbers["volume"], numbers["mass"], file.attrs["atoms"], nodes) <= 0:
                    raise ValueError("it has no volume, mass, atoms or modes")
                return cls(
                    **numbers,
                    atoms=int(file.attrs["atoms"]),
                    method=str(file.attrs["method"]),
                    units=RESULT_UNITS[file.attrs["units"]],
                    provenance=dict(json.loads(_dataset(file, "provenance")[()])),
                    warnings=tuple(map(str, json.loads(_dataset(file, "warnings")[()]))),
                )
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise InputError(f"the spectrum file {path} is truncated or damaged: {error}") from None


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    if not isinstance(file.get(name, getlink=True), h5py.HardLink) or not isinstance(file[name], h5py.Dataset):
        raise ValueError(f"it has no dataset {name!r}")
    dataset = file[name]
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{name!r} points into another file")
    if dataset.nbytes > 48 * MOST_NODES or dataset.shape[:1] > (MOST_NODES,):
        raise ValueError(f"{name!r} claims the shape {dataset.shape}, and the limit is {MOST_NODES:,} nodes")
    return dataset


def _numbers(file: h5py.File, name: str, shape: tuple[int, ...], nodes: int) -> Any:
    dataset = _dataset(file, name)
    if dataset.shape != tuple(nodes if size < 0 else size for size in shape):
        raise ValueError(f"{name!r} has the shape {dataset.shape}")
    values = np.asarray(dataset[()], dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"{name!r} is not finite")
    return values if shape else float(values)


def coupled(spectrum: Spectrum) -> Array:
    """(n,) True for the nodes that enter the mode sum."""
    return spectrum.couplings.any(axis=1) & ~spectrum.floppy


def strength_factor(spectrum: Spectrum) -> float:
    """What turns ξ ξᵀ/λ into a modulus: 1/V, and the units."""
    return spectrum.units.to_eigenvalue * spectrum.units.to_modulus / spectrum.volume


def mode_strengths(spectrum: Spectrum) -> tuple[Array, Array]:
    """λ_p and ξ_p ξ_pᵀ/V (in modulus × λ) of the nodes that enter the mode sum."""
    chosen = coupled(spectrum)
    xi = spectrum.couplings[chosen]
    return spectrum.eigenvalues[chosen], strength_factor(spectrum) * xi[:, :, None] * xi[:, None, :]


Samples: TypeAlias = Spectrum | PathLike | Iterable[Spectrum | PathLike]


def as_samples(spectra: Samples) -> list[Spectrum]:
    """One or several spectra or files, as a list in one system of units."""
    given = spectra if isinstance(spectra, Iterable) and not isinstance(spectra, str) else [spectra]
    samples = [item if isinstance(item, Spectrum) else Spectrum.load(item) for item in given]
    if not samples:
        raise InputError("no spectrum was given")
    if len({sample.units for sample in samples}) > 1:
        raise InputError("spectra in reduced units and in physical units cannot be combined")
    return samples
