"""The `Spectrum` of a structure, its HDF5 file and its printed summary."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk import hdf5
from lmpvisco.disk.files import PathLike, to_json
from lmpvisco.display.result import PlottableResult, WithWarnings
from lmpvisco.display.text import aligned
from lmpvisco.errors import InputError, Notice, notice, notices_of, warning_fields, with_new_kinds
from lmpvisco.response.checks import pressure_in_shear
from lmpvisco.response.headline import Estimates, moduli_headings, tensor_cells
from lmpvisco.response.isotropic import isotropic_moduli
from lmpvisco.response.material import Material, as_one_material, origin_of
from lmpvisco.response.sound_speeds import (
    debye_frequency_of,
    mean_over_samples,
    sound_lines,
    sound_numbers,
    sound_record,
)
from lmpvisco.units import METAL, RESULT_UNITS, Units, exact_temperature_label

FORMAT_VERSION = 1

# An eigenvalue below this fraction of the largest counts as zero. Such a mode belongs to a free
# atom or to a detached cluster.
ZERO_MODE_THRESHOLD = 1e-8


def _shapes(nodes: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each numerical dataset in the file of a spectrum."""
    per_node = {
        "eigenvalues": (nodes,),
        "weights": (nodes,),
        "couplings": (nodes, 6),
        "residuals": (nodes, 6),
    }
    return {**per_node, "affine": (6, 6), "stress": (6,), "volume": (), "mass": (), "energy": ()}


def signed_root(eigenvalues: Array) -> Array:
    """Return ω = √λ, or −√|λ| for an unstable mode."""
    return np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Spectrum(WithWarnings, PlottableResult):
    """The vibrational spectrum of one structure, with the coupling of its modes to strain.

    It holds all that the harmonic response of the structure depends on, as a list of n nodes. Each
    node has an eigenvalue λ, a weight and a coupling ξ. With the full method, a node is a normal
    mode. With the Lanczos method, it is a point of a Gauss quadrature over the modes. The three
    translations are left out. Tensors are in the Voigt order xx, yy, zz, yz, xz, xy.

    Attributes
    ----------
    eigenvalues : ndarray, shape (n,)
        The eigenvalues λ = ω² of the dynamical matrix D, in 1/ps², in ascending order.
    omega : ndarray, shape (n,)
        The angular frequencies, in rad/ps. An unstable mode has ω = −√|λ|.
    weights : ndarray, shape (n,)
        The number of modes that each node represents.
    couplings : ndarray, shape (n, 6)
        The coupling ξ = φᵀ M^(−1/2) Ξ of each node to the six strains, in eV/(Å √amu). Here φ is
        the eigenvector, M is the mass matrix, and Ξ is the affine force.
    residuals : ndarray, shape (n, 6)
        The residual D φ − λ φ in the basis of the last Lanczos block, in 1/ps². It is zero for an
        exact mode.
    floppy : ndarray, shape (n,)
        True for the zero modes, which carry no stress and are left out of the moduli.
    unstable_modes : int
        The number of modes with λ < 0. With the Lanczos method it is an estimate.
    affine : ndarray, shape (6, 6)
        The affine (Born) stiffness tensor, in GPa.
    relaxed : ndarray, shape (6, 6)
        The static stiffness tensor C*(0), which includes the nonaffine relaxation, in GPa.
    density : float
        The mass density, in g/cm³.
    longitudinal_speed, transverse_speed : float
        The speeds of long sound waves in m/s, from the isotropic average of `relaxed`. Like that,
        they leave out the prestress term. They are NaN if the structure is unstable.
    debye_temperature : float
        The Debye temperature in K, from those speeds. It is NaN in reduced units.
    stress : ndarray, shape (6,)
        The stress in GPa, positive in tension.
    atoms : int
        The number of atoms.
    volume : float
        The volume of the cell, in Å³.
    mass : float
        The total mass of the atoms, in amu.
    energy : float
        The total potential energy, in eV.
    species : dict of float
        The atomic mass of each element, in amu. It is empty if `shares` is None.
    shares : ndarray, shape (n, len(species)), or None
        The fraction of the weight of each node that belongs to each element: Σ φᵢ·φᵢ over the atoms
        of that element. It is None for files from earlier releases, and for more than 16 elements.
    method : {"full", "lanczos"}
        The method by which the spectrum was computed.
    units : Units
        The names of the units. For an input in LAMMPS's ``units lj``, all values are in reduced
        units, and not in the units given here.
    provenance : dict
        How the spectrum was computed: the inputs and their checksums, the solver, and the versions
        of the programs.
    warnings : tuple of str
        The text of each warning that applies to this result.
    warning_codes : tuple of str
        The code of each warning, in the same order. See `AccuracyWarning`.
    """

    eigenvalues: Array
    weights: Array
    couplings: Array
    residuals: Array
    affine: Array
    stress: Array
    atoms: int
    volume: float
    mass: float
    energy: float
    method: str
    units: Units = METAL
    provenance: dict[str, Any] = field(default_factory=dict)
    species: dict[str, float] = field(default_factory=dict)
    shares: Array | None = None

    @property
    def omega(self) -> Array:
        """The angular frequency of each node in rad/ps, negative for an unstable mode."""
        return signed_root(self.eigenvalues)

    @property
    def floppy(self) -> Array:
        """True for the zero modes, which carry no stress and are left out of the moduli."""
        return np.abs(self.eigenvalues) <= ZERO_MODE_THRESHOLD * np.abs(self.eigenvalues).max(
            initial=0
        )

    @property
    def unstable_modes(self) -> int:
        """The number of modes with λ < 0. With the Lanczos method it is an estimate."""
        unstable = (self.eigenvalues < 0) & ~self.floppy
        return max(round(self.weights[unstable].sum()), int(unstable.any()))

    @property
    def relaxed(self) -> Array:
        """The static 6×6 stiffness tensor C*(0), in GPa."""
        eigenvalues, strengths = mode_strengths(self)
        return self.affine - np.tensordot(1 / eigenvalues, strengths, 1)

    @property
    def density(self) -> float:
        """The mass density, in g/cm³."""
        return float(self.mass / self.volume * self.units.to_density)

    @property
    def longitudinal_speed(self) -> float:
        """The speed of long longitudinal waves, in m/s."""
        return float(self._sound_numbers[1])

    @property
    def transverse_speed(self) -> float:
        """The speed of long transverse waves, in m/s."""
        return float(self._sound_numbers[2])

    @property
    def debye_temperature(self) -> float:
        """The Debye temperature, in K."""
        return float(self._sound_numbers[3])

    @property
    def _sound_numbers(self) -> Array:
        return sound_numbers(self.relaxed * (np.nan if self.unstable_modes else 1), self)

    def save(self, path: PathLike) -> None:
        """Write the spectrum to an HDF5 file. Under MPI, call it on one rank only.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced atomically.
        """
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
        with hdf5.writing(path, "spectrum", FORMAT_VERSION) as file:
            file.attrs.update(units=units.name, method=self.method, atoms=self.atoms)
            file["provenance"] = to_json(self.provenance)
            hdf5.write_warnings(file, notices_of(self))
            for name, label in labels.items():
                hdf5.write_numbers(file, name, getattr(self, name), label)
            if self.shares is not None:
                file["species"] = to_json(self.species)
                hdf5.write_numbers(file, "shares", self.shares, "1")

    @classmethod
    def load(cls, path: PathLike) -> "Spectrum":
        """Read a spectrum that this or an earlier release wrote.

        Parameters
        ----------
        path : str or path
            The HDF5 file.

        Returns
        -------
        Spectrum
            The stored spectrum, with its warnings.
        """
        with hdf5.reading(path, "spectrum", FORMAT_VERSION) as file:
            nodes = len(hdf5.dataset(file, "eigenvalues"))
            numbers = {
                name: hdf5.read_numbers(file, name, shape) for name, shape in _shapes(nodes).items()
            }
            if min(numbers["volume"], numbers["mass"], file.attrs["atoms"], nodes) <= 0:
                raise ValueError("it has no volume, mass, atoms or modes")
            if "shares" in file:
                numbers["species"] = {
                    name: float(mass)
                    for name, mass in dict(hdf5.read_json(file, "species")).items()
                }
                numbers["shares"] = hdf5.read_numbers(
                    file, "shares", (nodes, len(numbers["species"]))
                )
            return cls(
                **numbers,
                atoms=int(file.attrs["atoms"]),
                method=str(file.attrs["method"]),
                units=RESULT_UNITS[file.attrs["units"]],
                provenance=dict(hdf5.read_json(file, "provenance")),
                **warning_fields(hdf5.read_warnings(file)),
            )

    def as_dict(self) -> dict[str, Any]:
        """Return the result as a dictionary.

        Returns
        -------
        dict
            The same keys and values that ``lmpvisco spectrum --json`` prints.
        """
        key = self.units.key
        record = {
            "atoms": self.atoms,
            key("volume", "volume"): self.volume,
            key("energy", "energy"): self.energy,
            **{
                key(name, "modulus"): getattr(self, name)
                for name in ("stress", "affine", "relaxed")
            },
            **sound_record(sound_estimates([self]), self.units, with_errors=False),
            "method": self.method,
            **self.provenance,
            "unstable_modes": self.unstable_modes,
            **warning_fields(notices_of(self)),
        }
        if self.method == "full":
            record[key("omega", "frequency")] = self.omega
        return record

    _main_figure = "density"

    def _besides(self, others: Sequence["Spectrum"]) -> "Spectrum | None":
        """Return this spectrum, or None if one of the others is of the same structure."""

        def is_same(other: Spectrum) -> bool:
            scale = abs(self.affine).max()
            return (
                self.atoms == other.atoms
                and np.allclose(
                    [self.energy, self.volume, self.mass],
                    [other.energy, other.volume, other.mass],
                    rtol=1e-8,
                    atol=0,
                )
                and abs(self.affine - other.affine).max() <= 1e-4 * scale
                and (
                    self.unstable_modes > 0
                    or abs(self.relaxed - other.relaxed).max() < 1e-3 * scale
                )
            )

        return None if any(map(is_same, others)) else self

    def _text(self) -> str:
        return _spectrum_text(self)

    def _summary(self) -> list[str]:
        return [self._text()]


def sound_estimates(spectra: list[Spectrum]) -> Estimates:
    """Return the mean density, speeds of sound and Debye temperature, with their errors."""
    return mean_over_samples([spectrum._sound_numbers for spectrum in spectra])


def debye_frequency(spectrum: Spectrum) -> float:
    """Return the Debye frequency ω_D, or NaN if the structure is unstable."""
    return debye_frequency_of(spectrum._sound_numbers[1:3] / spectrum.units.to_speed, spectrum)


def probe_resolution(spectrum: Spectrum, omega: float = np.inf) -> float:
    """Return the narrowest Gaussian that makes the VDOS smooth up to a frequency.

    Exact modes need none. Quadrature nodes are about π ω_max/(2 steps) apart.
    """
    is_estimated = (spectrum.weights > 0) & (spectrum.weights != 1) & (spectrum.omega < omega)
    if spectrum.method != "lanczos" or not is_estimated.any():
        return 0.0
    steps = spectrum.provenance.get("probe_steps", 120)  # older files do not record it
    return 1.2 * float(abs(spectrum.omega).max()) / steps


def coupled(spectrum: Spectrum) -> Array:
    """Return a mask, of shape (n,), that is True for the nodes that enter the mode sum."""
    return spectrum.couplings.any(axis=1) & ~spectrum.floppy


def strength_factor(spectrum: Spectrum) -> float:
    """Return the factor that turns ξ ξᵀ/λ into a modulus: 1/V times the conversion of units."""
    return spectrum.units.to_eigenvalue * spectrum.units.to_modulus / spectrum.volume


def mode_strengths(spectrum: Spectrum) -> tuple[Array, Array]:
    """Return λ_p and ξ_p ξ_pᵀ/V, in the unit of modulus × λ, for the nodes in the mode sum."""
    chosen = coupled(spectrum)
    xi = spectrum.couplings[chosen]
    return spectrum.eigenvalues[chosen], strength_factor(spectrum) * xi[:, :, None] * xi[:, None, :]


Samples: TypeAlias = Spectrum | PathLike | Iterable[Spectrum | PathLike]


def as_samples(spectra: Samples) -> list[Spectrum]:
    """Return one or several spectra or their files as a list of spectra with the same units."""
    given = spectra if isinstance(spectra, Iterable) and not isinstance(spectra, str) else [spectra]
    samples = [item if isinstance(item, Spectrum) else Spectrum.load(item) for item in given]
    if not samples:
        raise InputError("no spectrum was given")
    if len({sample.units for sample in samples}) > 1:
        raise InputError("spectra in reduced units and in physical units cannot be combined")
    return samples


def as_averaged(spectra: Samples) -> tuple[list[Spectrum], list[Notice]]:
    """Return the spectra to average, and all the warnings that pass on to their average."""
    kept, notices = as_one_material(as_samples(spectra))
    samples = list(kept.values())
    return samples, warnings_of(samples) + notices + mixed_origins(samples)


def warnings_of(spectra: Iterable[Spectrum]) -> list[Notice]:
    """Return the warnings of spectra. Those that every warm snapshot has are given only once."""
    found: list[Notice] = []
    for item in (item for spectrum in spectra for item in notices_of(spectrum)):
        is_usual = item.code in ("not-minimised", "unstable-modes", "cutoff-discontinuity")
        found = with_new_kinds(found, [item]) if is_usual else [*found, item]
    return found


def by_origin(spectra: list[Spectrum]) -> dict[float | None, list[Spectrum]]:
    """Group spectra by the temperature at which `quench` took their glass, from the hottest.

    Those for which it is not known come first, under the key None.
    """
    groups: dict[float | None, list[Spectrum]] = {}
    for spectrum in spectra:
        temperature, _ = origin_of(Material.of(spectrum).preparation)
        groups.setdefault(temperature, []).append(spectrum)
    return dict(sorted(groups.items(), key=lambda item: -(item[0] or np.inf)))


def origin_label(temperature: float, units: Units) -> str:
    """Return the label of the spectra of glasses that were taken at this temperature."""
    return f"minimised from {exact_temperature_label(temperature, units)}"


def mixed_origins(spectra: list[Spectrum]) -> list[Notice]:
    """Return a warning if spectra that are averaged are of glasses from different temperatures."""
    if len({"not-minimised" in spectrum.warning_codes for spectrum in spectra}) > 1:
        text = "warm snapshots and minimised structures are averaged as samples of one state"
        return [notice("temperatures-mixed", text)]
    temperatures = [temperature for temperature in by_origin(spectra) if temperature]
    if len(temperatures) < 2:
        return []
    coldest, hottest = (exact_temperature_label(temperatures[n], spectra[0].units) for n in (-1, 0))
    text = (
        f"glasses that were minimised from {coldest.removesuffix(' K')} to {hottest} are "
        "averaged as samples of one state. Those of one quench are not independent either"
    )
    return [notice("temperatures-mixed", text)]


def _spectrum_text(spectrum: Spectrum) -> str:
    """Describe how a spectrum was computed, and tabulate its affine and relaxed moduli."""
    provenance, unit = spectrum.provenance, spectrum.units.modulus
    rows = [["", *moduli_headings(spectrum.units)]]
    for name, tensor in (("affine", spectrum.affine), ("relaxed", spectrum.relaxed)):
        label = (
            f"{name} (meaningless: unstable)"
            if name == "relaxed" and spectrum.unstable_modes
            else name
        )
        rows.append([label, *tensor_cells(tensor)])
    lines = [f"{spectrum.atoms:,} atoms, pressure {-spectrum.stress[:3].mean():.3g} {unit}"]
    if {"hessian", "solver", "engine", "ranks"} <= set(provenance):
        detail = (
            f"{provenance['steps']} steps" if spectrum.method == "lanczos" else provenance["solver"]
        )
        lines.append(hessian_text(provenance, spectrum.units))
        lines.append(
            f"method {spectrum.method} ({detail}), engine {provenance['engine']}, "
            f"ranks {provenance['ranks']}"
        )
    lines += sound_lines(sound_estimates([spectrum]), spectrum.units)
    return "\n".join([*lines, "", aligned(rows)])


def hessian_text(provenance: dict[str, Any], units: Units) -> str:
    """Say which kind of Hessian was used, and how much noise in the forces affects the moduli."""
    text = f"Hessian {provenance['hessian']}"
    if error := provenance.get(units.key("step_error", "modulus")):
        text += (
            "; noise in the forces makes the static moduli uncertain by "
            f"{error:.2g} {units.modulus}"
        )
    return text


def pressure_warning(spectrum: Spectrum) -> list[Notice]:
    """Return a warning if the pressure is a large part of the shear modulus of a stable solid."""
    if spectrum.unstable_modes:
        return []
    shear = float(isotropic_moduli(spectrum.relaxed)["shear"])
    return pressure_in_shear(
        spectrum.stress, shear, 1e-6 * abs(spectrum.affine).max(), spectrum.units
    )
