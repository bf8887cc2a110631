"""The result `Thermal` and its HDF5 file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lmpvisco.arrays import Array, as_list
from lmpvisco.disk import hdf5
from lmpvisco.disk.files import PathLike, to_json
from lmpvisco.display.result import PlottableResult, WithWarnings
from lmpvisco.errors import InputError, notices_of, warning_fields
from lmpvisco.response.sound_speeds import sound_record
from lmpvisco.thermal_run.correlator import FIRST_BLOCK, LAGS, MAX_BLOCKS, SUMS, BlockSums
from lmpvisco.thermal_run.estimates import estimate, sound_estimates, static_error_is_lower_bound
from lmpvisco.thermal_run.fluctuations import (
    HIGHEST_OMEGA,
    LONGEST_TIME,
    LOWEST_OMEGA,
    Conditions,
    Response,
    response,
)
from lmpvisco.thermal_run.text import thermal_text
from lmpvisco.thermal_run.viscosity import (
    Replica,
    Viscosity,
    viscosity_of,
    viscosity_record,
)
from lmpvisco.units import METAL, RESULT_UNITS, Units

FORMAT_VERSION = 2  # only a run with constraints needs it; any other is written as version 1
MIN_STRESS_SAMPLES = FIRST_BLOCK * MAX_BLOCKS // 2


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


Runs: TypeAlias = Thermal | PathLike | Iterable[Thermal | PathLike]


def as_runs(runs: Runs) -> list[Thermal]:
    """Return one or more thermal runs or files as a list of runs, all in the same units."""
    loaded = [item if isinstance(item, Thermal) else Thermal.load(item) for item in as_list(runs)]
    if len({run.units for run in loaded}) != 1:
        raise InputError(
            "give one or more thermal runs, all in reduced units or all in physical units"
        )
    return loaded
