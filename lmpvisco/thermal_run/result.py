"""The result `Thermal`, its HDF5 file, and estimates from it with their jackknife errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lmpvisco.arrays import VOIGT_NAMES, Array, add_in_quadrature, mean_and_error
from lmpvisco.disk import hdf5
from lmpvisco.disk.files import PathLike, to_json
from lmpvisco.display.result import PlottableResult, WithWarnings
from lmpvisco.display.text import aligned
from lmpvisco.errors import notices_of, warning_fields
from lmpvisco.response.headline import (
    LOWER_BOUND_NOTE,
    Estimates,
    moduli_cells,
    moduli_headings,
    tensor_cells,
)
from lmpvisco.response.isotropic import MODULUS_NAMES, is_determined, isotropic_moduli
from lmpvisco.response.sound_speeds import as_estimates, sound_lines, sound_numbers, sound_record
from lmpvisco.thermal_run.correlator import FIRST_BLOCK, LAGS, MAX_BLOCKS, SUMS, BlockSums
from lmpvisco.thermal_run.fluctuations import (
    HIGHEST_OMEGA,
    LONGEST_TIME,
    LOWEST_OMEGA,
    Conditions,
    Response,
    response,
)
from lmpvisco.thermal_run.mixing import MIXING_RATE
from lmpvisco.thermal_run.viscosity import (
    Replica,
    Viscosity,
    viscosity_lines,
    viscosity_of,
    viscosity_record,
)
from lmpvisco.units import METAL, RESULT_UNITS, Units, temperature_label

FORMAT_VERSION = 2  # only a run with constraints needs it; any other is written as version 1
MIN_STRESS_SAMPLES = FIRST_BLOCK * MAX_BLOCKS // 2
ENOUGH_TRAJECTORIES = 4  # with fewer, their scatter is too uncertain to serve as an error

ResponseQuantity: TypeAlias = Callable[[Response], Any]  # gives a number or an array


class OwnDynamics(NamedTuple):
    """What the analysis needs to know of dynamics that lmpvisco ran itself."""

    timestep: float
    band: float  # the angular frequency of the fastest vibration
    friction: float  # see `mixing.py`


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Thermal(WithWarnings, PlottableResult):
    """The Born term and the stress correlations of one structure at a temperature.

    `thermal` returns it, and a hook can record one. Pass it to `moduli`, `relaxation`, `report` or
    `plot`, without a kernel. The tensors are in the Voigt order xx, yy, zz, yz, xz, xy. The units
    below do not apply to a run in reduced units.

    A run with SHAKE or rigid molecules has no Born term. Its `affine` is NaN, and so is `static`,
    except for the shear components of a liquid.

    Attributes
    ----------
    temperature : float
        The temperature in K. It is that of the thermostat or, for a run that a hook recorded, the
        mean over the run.
    interval : float
        The time between two readings of the stress, in ps.
    isothermal : bool
        False if the run had no thermostat. The moduli are then adiabatic.
    prestress : bool
        True if `affine` and `static` are what a stress-strain test measures. Otherwise, and in a
        stored run, they are derivatives with respect to Green-Lagrange strain.
    atoms : int
        The number of atoms.
    mass : float
        The total mass of the atoms, in amu.
    replicas : int
        The number of independent trajectories that are averaged.
    duration : float
        The simulated time per replica, in ps. This is the observation time of `static`.
    volume : float
        The volume of the cell in Å³, averaged over the replicas.
    stress : ndarray, shape (6,)
        The mean stress in GPa, virial plus kinetic. It is positive in tension.
    affine : ndarray, shape (6, 6)
        The Born term in GPa, which is the mean of the affine tensor over the run.
    static : ndarray, shape (6, 6)
        The static elastic tensor in GPa, from the variance of the stress over the whole run. In a
        glass it decreases as the run gets longer. A liquid has only a bulk modulus.
    static_error : ndarray, shape (6, 6)
        The standard error of `static`, in GPa. It is never less than the scatter of the replicas
        implies. For a glass with fewer than four replicas, it is only a lower bound.
    density : float
        The mass density, in g/cm³.
    longitudinal_speed, transverse_speed : float
        The speeds of sound in m/s, from `static`. With a thermostat they are isothermal, and a
        measured speed is higher, most of all in a liquid. They are NaN where the modulus is zero or
        undetermined. `as_dict` has their errors.
    debye_temperature : float
        The Debye temperature in K, from those speeds. It is NaN in reduced units.
    viscosity : Viscosity
        Whether the run is of a liquid and, if so, its viscosity in mPa s and its Maxwell time. All
        the moduli of a liquid except `affine` are those that a test measures, as with `prestress`.
    omega_range : tuple of float
        The lowest and the highest angular frequency that the run resolves, in rad/ps.
    longest_time : float
        The longest time after a step of strain that the run resolves, in ps.
    units : Units
        The system of units, which is physical or reduced (Lennard-Jones).
    provenance : dict
        How the run was made, including its inputs and the versions of the programs. Unless a hook
        recorded the run, ``"md_forces"`` says which forces ran: ``"vectorised"`` or ``"lammps"``.
    warnings : tuple of str
        The text of each warning about the run.
    warning_codes : tuple of str
        The code of each warning, in the same order.
    """

    _records: tuple[BlockSums, ...]  # the block sums of each replica
    temperature: float
    interval: float
    isothermal: bool
    atoms: int
    mass: float
    prestress: bool = False
    units: Units = METAL
    provenance: dict[str, Any] = field(default_factory=dict)
    _dynamics: OwnDynamics | None = None  # None for a run that a hook recorded
    _is_constrained: bool = False  # the block sums then have no affine tensor

    @property
    def replicas(self) -> int:
        """The number of independent trajectories."""
        return len(self._records)

    @property
    def duration(self) -> float:
        """The simulated time per replica, in ps."""
        return min(sums.samples for sums in self._records) * self.interval

    @property
    def volume(self) -> float:
        """The volume of the cell, in Å³."""
        return float(np.mean([sums.volume for sums in self._records]))

    @property
    def stress(self) -> Array:
        """The mean stress in GPa, shape (6,)."""
        return estimate(self, lambda r: r.stress)[0]

    @property
    def affine(self) -> Array:
        """The Born term in GPa, shape (6, 6)."""
        return estimate(self, lambda r: r.affine)[0]

    @property
    def static(self) -> Array:
        """The static elastic tensor in GPa, shape (6, 6)."""
        return estimate(self, lambda r: r.static)[0]

    @property
    def static_error(self) -> Array:
        """The standard error of `static` in GPa, shape (6, 6)."""
        return estimate(self, lambda r: r.static)[1]

    @property
    def density(self) -> float:
        """The mass density, in g/cm³."""
        return self.mass / self.volume * self.units.to_density

    @property
    def longitudinal_speed(self) -> float:
        """The speed of long longitudinal waves, in m/s."""
        return sound_estimates([self])["longitudinal_speed"][0]

    @property
    def transverse_speed(self) -> float:
        """The speed of long transverse waves, in m/s."""
        return sound_estimates([self])["transverse_speed"][0]

    @property
    def debye_temperature(self) -> float:
        """The Debye temperature, in K."""
        return sound_estimates([self])["debye_temperature"][0]

    @property
    def omega_range(self) -> tuple[float, float]:
        """The range of angular frequencies that the run resolves, in rad/ps."""
        return LOWEST_OMEGA / self.duration, HIGHEST_OMEGA / self.interval

    @property
    def longest_time(self) -> float:
        """The longest time after a step of strain that the run resolves, in ps."""
        return LONGEST_TIME * self.duration

    @cached_property
    def viscosity(self) -> Viscosity:
        """Whether this is a liquid and, if so, its viscosity."""
        return viscosity_of(self._replicas(), self.units)

    def _replicas(self) -> list[Replica]:
        """Return the block sums of each replica, with its responses."""
        return list(zip(self._records, self._born_responses, strict=True))

    @cached_property
    def _responses(self) -> list[list[Response]]:
        """For each replica, the response from all its blocks and then with each block left out."""
        if self.viscosity.state != "liquid":
            return self._born_responses
        return [[own.as_liquid() for own in responses] for responses in self._born_responses]

    @cached_property
    def _born_responses(self) -> list[list[Response]]:
        """The responses that the formulas with the Born term give."""
        thermal_energy = self.units.boltzmann * self.temperature * self.units.to_modulus
        conditions = Conditions(
            self.interval,
            self.atoms,
            thermal_energy,
            self.isothermal,
            self.prestress,
            self._is_constrained,
        )
        return [
            [response(sums, conditions, block) for block in (None, *range(len(sums.pairs)))]
            for sums in self._records
        ]

    def save(self, path: PathLike) -> None:
        """Write the run to an HDF5 file, atomically. Under MPI, call it on one rank only.

        Parameters
        ----------
        path : path
            The file to write.
        """
        if self.prestress:
            replace(self, prestress=False).save(path)
            return
        units, squared = self.units, f"({self.units.modulus})^2"
        kelvin = "K" if units is METAL else units.energy
        labels = {
            "samples": "1",
            "pairs": "1",
            "crystalline": "1",
            "mobile_samples": "1",
            "temperature": kelvin,
            "energy": units.energy,
        }
        labels |= {
            "volume": f"{units.length}^3",
            **dict.fromkeys(("stress_squared", "virial_squared", "spreads", "products"), squared),
        }
        with hdf5.writing(path, "thermal", FORMAT_VERSION if self._is_constrained else 1) as file:
            if self._is_constrained:
                file.attrs["constrained"] = True
            file.attrs.update(
                units=units.name,
                atoms=self.atoms,
                replicas=self.replicas,
                isothermal=self.isothermal,
            )
            file["provenance"] = to_json(self.provenance)
            hdf5.write_warnings(file, notices_of(self))
            scalars = {"temperature": kelvin, "interval": units.time, "mass": units.mass}
            for name, unit in scalars.items():
                hdf5.write_numbers(file, name, getattr(self, name), unit)
            # These follow from the block sums. They are stored only for other programs to read.
            for name in ("affine", "static", "static_error"):
                hdf5.write_numbers(file, name, getattr(self, name), units.modulus)
            for number, block_sums in enumerate(self._records, 1):
                arrays = {
                    name: values
                    for name, values in vars(block_sums).items()
                    if name != "sums" and values is not None
                }
                arrays |= block_sums.sums
                for name, values in arrays.items():
                    hdf5.write_numbers(
                        file, f"replica{number}/{name}", values, labels.get(name, units.modulus)
                    )

    @classmethod
    def load(cls, path: PathLike) -> "Thermal":
        """Read a thermal run from a file that this or an earlier release wrote.

        Parameters
        ----------
        path : path
            The HDF5 file.

        Returns
        -------
        Thermal
            The stored run.
        """
        with hdf5.reading(path, "thermal", FORMAT_VERSION) as file:
            replicas = tuple(
                _read_block_sums(file, f"replica{n + 1}") for n in range(file.attrs["replicas"])
            )
            numbers = {
                name: hdf5.read_numbers(file, name, ())
                for name in ("temperature", "interval", "mass")
            }
            if min(*numbers.values(), file.attrs["atoms"], len(replicas)) <= 0:
                raise ValueError("it has no temperature, interval, mass, atoms or replicas")
            provenance, dynamics = dict(hdf5.read_json(file, "provenance")), None
            if "protocol" in provenance:
                protocol = {"friction": 0.0, **provenance["protocol"]}  # older runs had none
                dynamics = OwnDynamics(*(float(protocol[name]) for name in OwnDynamics._fields))
            return cls(
                _dynamics=dynamics,
                _records=replicas,
                _is_constrained=bool(file.attrs.get("constrained", False)),
                **numbers,
                isothermal=bool(file.attrs["isothermal"]),
                atoms=int(file.attrs["atoms"]),
                units=RESULT_UNITS[file.attrs["units"]],
                provenance=provenance,
                **warning_fields(hdf5.read_warnings(file)),
            )

    def as_dict(self) -> dict[str, Any]:
        """Return the result as a dictionary.

        Returns
        -------
        dict
            The same keys and values that ``lmpvisco thermal --json`` prints.
        """
        key, tensors = self.units.key, ("stress", "affine", "static", "static_error")
        return {
            "atoms": self.atoms,
            key("temperature", "temperature"): self.temperature,
            key("volume", "volume"): self.volume,
            key("observation_time", "time"): self.duration,
            key("longest_time", "time"): self.longest_time,
            key("omega_range", "frequency"): self.omega_range,
            **{key(name, "modulus"): getattr(self, name) for name in tensors},
            "static_error_is_lower_bound": static_error_is_lower_bound([self]),
            **sound_record(sound_estimates([self]), self.units, with_errors=True),
            **viscosity_record(self.viscosity),
            "prestress": self.prestress,
            "replicas": self.replicas,
            "md_forces": self.provenance.get("md_forces", "lammps"),
            **{n: self.provenance.get(n) for n in ("protocol", "inputs", "ranks", "versions")},
            **warning_fields(notices_of(self)),
        }

    def _besides(self, others: Sequence["Thermal"]) -> "Thermal | None":
        """Return this run without the replicas that the others have, or None if none is left."""
        known = [sums for other in others for sums in other._records]
        new = tuple(own for own in self._records if not any(map(own.has_trajectory_of, known)))
        if len(new) == self.replicas:
            return self
        return replace(self, _records=new) if new else None

    def _text(self) -> str:
        return thermal_text(self)

    def _summary(self) -> list[str]:
        return [self._text()]


def load_replica(path: PathLike, replica: int) -> BlockSums:
    """Read the block sums of one replica, counted from 0, from the file of a thermal run."""
    with hdf5.reading(path, "thermal", FORMAT_VERSION) as file:
        return _read_block_sums(file, f"replica{replica + 1}")


def _read_block_sums(file: Any, group: str) -> BlockSums:
    blocks, levels, _ = hdf5.dataset(file, f"{group}/pairs").shape

    def read(name: str, *shape: int) -> Any:
        return hdf5.read_numbers(file, f"{group}/{name}", shape)

    block_sums = BlockSums(
        volume=read("volume"),
        origin=read("origin", 6),
        sums={name: read(name, blocks, *shape) for name, shape in SUMS.items()},
        pairs=read("pairs", blocks, levels, LAGS),
        spreads=read("spreads", blocks, levels, LAGS, 21),
        products=read("products", blocks, levels, LAGS) if "products" in file[group] else None,
        tails=read("tails", levels, LAGS, 6),
        crystalline=read("crystalline", 2),
        mobile_samples=read("mobile_samples") if "mobile_samples" in file[group] else 0,
    )
    consistent = (
        block_sums.samples >= MIN_STRESS_SAMPLES
        and levels == block_sums.samples.bit_length()
        and 2 <= blocks < MAX_BLOCKS + 1
    )
    if not consistent or min(block_sums.volume, block_sums.sums["samples"].min()) <= 0:
        raise ValueError(f"the blocks of {group} do not add up")
    return block_sums


def deviations(run: Thermal, quantity: ResponseQuantity) -> tuple[Array, Array]:
    """Return the mean of a quantity over the replicas, and its jackknife deviations.

    There is one row of deviations for each block, and the squares of the rows add up to the
    variance of the mean. The rows are weighted, because the last block may be shorter. They
    are also enlarged where the replicas scatter by more than their blocks imply.
    """
    values, rows = [], []
    for block_sums, (whole, *left_out) in zip(run._records, run._responses, strict=True):
        values.append(quantity(whole))
        shares = block_sums.sums["samples"] / block_sums.samples
        rows += [
            np.sqrt(1 - share) * (quantity(part) - values[-1])
            for share, part in zip(shares, left_out, strict=True)
        ]
    mean, scatter = mean_and_error(np.array(values))
    return mean, _enlarged(np.array(rows) / run.replicas, scatter)


def _enlarged(rows: Array, least_error: Array) -> Array:
    """Scale up the rows where, added in quadrature, they give less than `least_error`."""
    if np.iscomplexobj(rows):
        return _enlarged(rows.real, least_error.real) + 1j * _enlarged(rows.imag, least_error.imag)
    error = add_in_quadrature(rows)
    return rows * np.fmax(least_error / np.where(error > 0, error, np.inf), 1)


def estimate(run: Thermal, quantity: ResponseQuantity) -> tuple[Array, Array]:
    """Return a quantity and its standard error.

    For a complex quantity, the real and imaginary parts of the error are those of each part.
    """
    value, rows = deviations(run, quantity)
    return value, add_in_quadrature(rows)


def estimate_over_samples(runs: list[Thermal], quantity: ResponseQuantity) -> tuple[Array, Array]:
    """Return the mean of a quantity over several glasses, and its standard error.

    The error comes from the scatter between the runs, but is at least that from their own noise.
    """
    values, errors = zip(*(estimate(run, quantity) for run in runs), strict=True)
    mean, scatter = mean_and_error(np.array(values))
    noise = add_in_quadrature(np.array(errors)) / len(runs)
    if np.iscomplexobj(mean):
        return mean, np.fmax(scatter.real, noise.real) + 1j * np.fmax(scatter.imag, noise.imag)
    return mean, np.fmax(scatter, noise)


def imposed_friction(run: Thermal) -> float:
    """Return the friction that lmpvisco added to the run. A hook adds none."""
    return run._dynamics.friction if run._dynamics else 0.0


def static_error_is_lower_bound(runs: list[Thermal]) -> bool:
    """Return whether the error of the static moduli may miss changes that are slower than the runs.

    The scatter of several trajectories includes such changes. The blocks of a single trajectory
    suffice only for a liquid, or for a crystal if each block is long enough to sample its modes.
    """

    def is_sampled(run: Thermal) -> bool:
        if run.viscosity.state == "liquid":
            return True
        rate = MIXING_RATE * run._dynamics.band if run._dynamics and run._dynamics.friction else 0
        return run._records[0].crystalline.min() > 0.5 and rate * run.duration > 2 * MAX_BLOCKS

    trajectories = sum(run.replicas for run in runs)
    return trajectories < ENOUGH_TRAJECTORIES and not all(map(is_sampled, runs))


def resolves_vibrations(run: Thermal) -> bool:
    """Return whether the stress was sampled often enough to resolve the vibrations.

    For stress samples Δ apart and a vibration of frequency ω, F(2Δ)/F(Δ) is 4 cos²(ωΔ/2). The ratio
    is 1 if they are so far apart that they are uncorrelated.
    """
    first, second = estimate(
        run, lambda r: np.trace(r.relaxation[0] - r.relaxation[1:3], axis1=1, axis2=2)
    )[0]
    return bool(second > 1.3 * first)


def common_frequencies(runs: list[Thermal]) -> tuple[float, float]:
    """Return the range of frequencies that all the runs resolve."""
    return max(run.omega_range[0] for run in runs), min(run.omega_range[1] for run in runs)


def headline_frequency(runs: list[Thermal]) -> float:
    """Return the round frequency nearest to 1 rad/ps that all the runs resolve.

    1 rad/ps is far enough below the vibrations of a glass for its storage moduli to level off.
    """
    low, high = common_frequencies(runs)
    round_values = np.outer(10.0 ** np.arange(-6, 7), [1, 2, 5]).ravel()
    resolved = round_values[(round_values >= low * (1 - 1e-9)) & (round_values <= high)]
    return float(min(resolved, key=lambda omega: abs(np.log(omega)), default=low))


def isotropic_estimates(runs: list[Thermal], omega: float = 0.0) -> Estimates:
    """Return the storage moduli and Poisson's ratio at `omega`; at zero, the static ones."""

    def values(response: Response) -> np.ndarray:
        tensor = response.dynamic(np.array([omega]))[0] if omega else response.static
        return np.real([*isotropic_moduli(tensor).values()])

    means, errors = estimate_over_samples(runs, values)
    pairs = zip(means.tolist(), errors.tolist(), strict=True)
    return dict(zip((*MODULUS_NAMES, "poisson"), pairs, strict=True))


def sound_estimates(runs: list[Thermal]) -> Estimates:
    """Return the mean density, speeds of sound and Debye temperature, with their errors.

    A speed is NaN if its static modulus is undetermined.
    """

    def of_run(run: Thermal) -> tuple[Array, Array]:
        return estimate(run, lambda response: sound_numbers(response.static, run))

    values, errors = np.transpose([of_run(run) for run in runs], (1, 0, 2))
    (mean, scatter), noise = mean_and_error(values), add_in_quadrature(errors) / len(runs)
    static = isotropic_estimates(runs)
    known = [is_determined(name, *static[name]) for name in ("longitudinal", "shear")]
    is_given = np.isfinite(noise) & np.array([True, *known, all(known)])
    return as_estimates(np.where(is_given, mean, np.nan), np.fmax(scatter, noise))


def thermal_text(run: Thermal) -> str:
    """Describe a thermal run: its settings, its moduli and the range that it resolves."""
    units, (low, high) = run.units, run.omega_range
    omega = headline_frequency([run])
    storage, static = isotropic_estimates([run], omega), isotropic_estimates([run])
    rows = [
        ["", *moduli_headings(units)],
        [f"storage, at ω = {omega:g} {units.frequency}", *moduli_cells(storage)],
        [f"static, over {run.duration:.4g} {units.time}", *moduli_cells(static)],
        ["affine", *tensor_cells(run.affine)],
    ]
    notes = ["these moduli include the prestress term"] if run.prestress else []
    if run._is_constrained:
        rows, notes = rows[:2], ["with constraints, only the shear modulus of a liquid is known"]
    elif static_error_is_lower_bound([run]):
        rows[2][0] += " *"
        notes.append(f"* {LOWER_BOUND_NOTE}\n  ({ENOUGH_TRAJECTORIES} or more replicas show them)")
    timestep = f", timestep {run._dynamics.timestep:g} {units.time}" if run._dynamics else ""
    friction = f", friction {imposed_friction(run):g}/{units.time}" if imposed_friction(run) else ""
    lines = [
        f"{run.atoms:,} atoms at {temperature_label(run.temperature, units)}, "
        f"pressure {-run.stress[:3].mean():.3g} {units.modulus}",
        f"mean stress ({', '.join(VOIGT_NAMES)}): {' '.join(f'{v:.3f}' for v in run.stress)}",
        f"replicas {run.replicas}{timestep}{friction}",
        f"\n{aligned(rows)}\n",
        *notes,
        *sound_lines(sound_estimates([run]), units),
        *viscosity_lines(run.viscosity),
        f"it resolves ω from {low:.3g} to {high:.3g} {units.frequency}, "
        f"and t to {run.longest_time:.3g} {units.time}",
    ]
    return "\n".join(lines)
