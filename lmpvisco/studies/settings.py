"""The settings of a quench or a study, and the stages that follow from them.

A preset overrides the defaults, a TOML file overrides the preset, and keywords override the file.
"""

import inspect
import math
import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from lmpvisco.arrays import nonnegative_seed
from lmpvisco.disk.files import PathLike, existing_file, open_text
from lmpvisco.errors import (
    InputError,
    argument,
    require_choice,
    require_md_forces,
    require_positive,
)
from lmpvisco.studies.composition import atomic_shares

PRESETS: dict[str, dict[str, Any]] = {
    "cui2017": {
        "composition": "Cu50Zr50",
        "atoms": 8192,
        "samples": 7,
        "melt_temperature": 2000,
        "rate": 1e10,
        "temperatures": [670, 603, 536],
        # The paper gives no times for these.
        "melt_time": 200,
        "hold_time": 200,
        "duration": 1000,
    }
}


@dataclass(frozen=True)
class Stage:
    """One part of a quench: a constant temperature or a linear ramp, over a range of steps."""

    name: str  # "melt", "cool" or "hold"
    first: int  # the step at which it starts
    last: int  # the step at which it ends
    t_start: float  # K
    t_stop: float  # K

    def temperature(self, step: float) -> float:
        """Return the target temperature of the thermostat at this step, in K."""
        share = (step - self.first) / (self.last - self.first)
        return self.t_start + (self.t_stop - self.t_start) * share

    def is_averaging(self, step: int) -> bool:
        """Return whether a step is in the second half of a hold, where averages are taken."""
        return self.name == "hold" and 2 * step > self.first + self.last

    def run_command(self, steps: int, set_up: bool = True) -> str:
        """Return the LAMMPS command that runs `steps` steps of this stage.

        Without `set_up`, LAMMPS skips the set-up that precedes a run.
        """
        span = f"start {self.first} stop {self.last}"
        return f"run {steps} {span} pre {'yes' if set_up else 'no'} post no"


@dataclass(frozen=True)
class Settings:
    """Everything that determines the results of a study.

    `_SETTING_PARAMETERS` gives the meaning and the unit of each field. `study.json` and
    `summary.json` store the fields by name.
    """

    composition: str = "Cu50Zr50"
    atoms: int = 1024
    samples: int = 1
    seed: int = 1
    potential: tuple[str, ...] = ("CuZr_mm.eam.fs",)
    melt_temperature: float = 2000.0
    melt_time: float = 10.0
    rate: float = 5e13
    temperatures: tuple[float, ...] = (300.0,)  # in descending order
    hold_time: float = 4.0
    duration: float = 100.0
    timestep: float | None = None  # None until it is chosen from the fastest vibration
    checkpoint_steps: int = 5000
    method: str = "auto"
    low: int = 0
    kernel: str | None = None
    anneal: bool = False
    md_forces: str = "auto"
    solver: str = "auto"  # this changes no result, so a study may resume with another

    def __post_init__(self) -> None:
        numbers = {
            name: value for name, value in vars(self).items() if isinstance(value, int | float)
        }
        may_be_zero = ("low", "seed", "duration", "anneal")
        require_positive(**{name: numbers[name] for name in numbers if name not in may_be_zero})
        require_md_forces(self.md_forces)
        if self.duration < 0:
            raise InputError(f"{argument('duration')} must be 0 or more, not {self.duration}")
        if not self.temperatures or not all(
            0 < t < self.melt_temperature for t in self.temperatures
        ):
            raise InputError(
                f"{argument('temperatures')} must lie between 0 and the melt temperature, "
                f"{self.melt_temperature:g} K"
            )
        if len({f"{t:g}" for t in self.temperatures}) < len(self.temperatures):
            raise InputError(f"{argument('temperatures')} must differ from each other")
        if not 16 <= self.atoms <= 10**8:
            raise InputError(
                f"{argument('atoms')} must be between 16 and 100,000,000, not {self.atoms}"
            )
        if self.timestep and self.stages()[-1][2] >= 2**31:
            raise InputError(
                f"at a cooling rate of {self.rate:g} K/s, the quench needs more than 2 billion "
                f"steps. Check that {argument('rate')} is in K/s"
            )
        elements = list(self.counts())
        if self.anneal and len(elements) == 1:
            raise InputError(
                f"{argument('anneal')} changes the elements of atoms, so it needs at least two "
                f"elements, but {self.composition} has only {elements[0]}. Cool it more slowly "
                "instead"
            )

    @property
    def kelvin_per_step(self) -> float:
        """The cooling rate in K per step."""
        assert self.timestep is not None
        return self.rate * 1e-12 * self.timestep

    def counts(self) -> dict[str, int]:
        """Return the number of atoms of each element, rounded so that they add up to `atoms`."""
        parts = atomic_shares(self.composition)
        shares = np.array(list(parts.values()))
        whole = np.diff(np.round(np.cumsum([0, *shares]) / shares.sum() * self.atoms)).astype(int)
        if not whole.all():
            raise InputError(
                f"with {self.atoms} atoms of {self.composition}, one element gets no atom. "
                f"Increase {argument('atoms')}, or change {argument('composition')}"
            )
        return dict(zip(parts, whole.tolist(), strict=True))

    def stages(self) -> list[tuple[str, int, int, float, float]]:
        """Return the fields of each `Stage`: name, first and last step, and both temperatures."""
        assert self.timestep is not None
        hot = self.melt_temperature
        schedule = [("melt", self.melt_time, hot, hot)]
        for cold in self.temperatures:
            schedule += [
                ("cool", (hot - cold) / self.rate * 1e12, hot, cold),
                ("hold", self.hold_time, cold, cold),
            ]
            hot = cold
        stages, step = [], 0
        for name, time, start, stop in schedule:
            steps = max(round(min(time / self.timestep, 2**31)), 1)
            stages.append((name, step, step + steps, start, stop))
            step += steps
        return stages

    def sample_seed(self, sample: int) -> int:
        """Return the LAMMPS seed of a sample.

        It is a hash of `seed` and `sample`. With their sum, studies with neighbouring seeds would
        have samples in common.
        """
        state = np.random.SeedSequence([nonnegative_seed(self.seed), sample]).generate_state(1)
        return int(state[0]) % (2**31 - 2) + 1


Function = TypeVar("Function", bound=Callable[..., Any])

_SETTING_PARAMETERS = """\
composition : str, default "Cu50Zr50"
    The elements and their atomic proportions, such as ``"Cu64.5Zr35.5"`` or ``"(Cu50Zr50)95Al5"``.
atoms : int, default 1024
    The number of atoms per sample, from 16 to 100,000,000.
samples : int, default 1
    The number of independent melts. The results are averaged over them.
seed : int, default 1
    The random seed, from which the seed of each sample is derived.
potential : path or list of paths, default "CuZr_mm.eam.fs"
    An EAM file, or several funcfl files. A bare name is also looked up in the folder
    ``LAMMPS_POTENTIALS`` and in LAMMPS's own.
melt_temperature : float, default 2000.0
    The temperature of the melt, in K.
melt_time : float, default 10.0
    The time for which the melt is equilibrated before the cooling, in ps.
rate : float, default 5e13
    The cooling rate, in K/s.
anneal : bool, default False
    If True, Monte Carlo moves change the elements of atoms while the melt cools. This gives a much
    more stable glass. It needs at least two elements.
temperatures : float or list of float, default (300.0,)
    The temperatures, in K, at which the cooling pauses and a glass is taken. They must be below
    `melt_temperature`.
hold_time : float, default 4.0
    The length of the pause at each of the `temperatures`, in ps.
timestep : float, default None
    The timestep in ps. By default it is chosen from the fastest vibration of a small random alloy.
md_forces : {"auto", "lammps"}, default "auto"
    Which code computes the forces of an EAM potential during MD. ``"auto"`` takes lmpvisco's
    vectorised forces, unless LAMMPS's own pair style is faster or they are not accurate enough.
checkpoint_steps : int, default 5000
    The number of MD steps between two checkpoints.
duration : float, default 100.0
    The length of the thermal run that `study` makes at each of the `temperatures`, in ps. With 0,
    it makes no thermal runs and computes no memory kernels.
method : {"auto", "full", "lanczos"}, default "auto"
    How `study` computes the spectra. See `spectrum`.
solver : {"auto", "lapack", "krylov", "scalapack"}, default "auto"
    The eigensolver for a full spectrum. See `spectrum`.
low : int, default 0
    For the Lanczos method: the number of lowest modes to compute exactly. See `spectrum`.
kernel : str, default None
    An assumed memory kernel, such as ``"markov:nu=5"``. If it is given, `study` also computes the
    moduli of the spectra under this kernel. By default no kernel is assumed."""


def describes_settings(function: Function) -> Function:
    """Replace the line `{settings}` of a docstring by an entry for each of the `Settings`."""
    if function.__doc__:  # `python -OO` removes docstrings
        text = inspect.cleandoc(function.__doc__)
        function.__doc__ = text.replace("{settings}", _SETTING_PARAMETERS)
    return function


def resolve_settings(
    preset: str | None, config: PathLike | None, options: dict[str, Any], stored: dict[str, Any]
) -> Settings:
    """Merge the preset, the TOML file and the options. An option that is None is ignored.

    `stored` holds the settings of the study that is already in the folder. Its timestep, duration
    and kernel override the defaults and the preset, because their defaults are computed or differ
    between releases.
    """
    from_file: dict[str, Any] = {}
    if config is not None:
        with open_text(existing_file(config, "settings file")) as stream:
            try:
                from_file = {
                    key.replace("-", "_"): value
                    for key, value in tomllib.loads(stream.read()).items()
                }
            except tomllib.TOMLDecodeError as error:
                raise InputError(f"{config} is not valid TOML: {error}") from None
    preset_in_file = from_file.pop("preset", None)
    if (preset := preset or preset_in_file) is not None:
        require_choice("preset", preset, tuple(PRESETS))
    kept = {name: stored.get(name) for name in ("timestep", "duration", "kernel")}
    sources = PRESETS.get(preset or "", {}), kept, from_file, options
    merged = {
        name: value for source in sources for name, value in source.items() if value is not None
    }
    defaults = {field.name: field.default for field in fields(Settings)}
    defaults |= {"timestep": 0.0, "kernel": ""}  # `_convert` needs their types, not None
    if unknown := sorted(set(merged) - set(defaults)):
        raise InputError(f"unknown setting {unknown[0]!r}; the settings are {', '.join(defaults)}")
    values = {name: _convert(name, value, defaults[name]) for name, value in merged.items()}
    if "temperatures" in values:
        values["temperatures"] = tuple(sorted(values["temperatures"], reverse=True))
    return Settings(**values)


def _convert(name: str, value: Any, default: Any) -> Any:
    """Convert the value of a setting to the type of its default, or refuse it."""
    if isinstance(default, tuple):
        items = value if isinstance(value, list | tuple | np.ndarray) else [value]
        return tuple(_convert(name, item, default[0]) for item in items)
    is_number = (
        isinstance(value, int | float | np.number)
        and not isinstance(value, bool)
        and math.isfinite(value)
    )
    if isinstance(default, bool):
        if isinstance(value, bool | np.bool_):
            return bool(value)
    elif isinstance(default, str):
        if isinstance(value, str | os.PathLike):
            return os.fspath(value)
    elif is_number and (isinstance(default, float) or value == int(value)):
        return type(default)(value)
    kinds = {str: "text", int: "a whole number", float: "a number", bool: "true or false"}
    raise InputError(f"the setting {argument(name)} must be {kinds[type(default)]}, not {value!r}")
