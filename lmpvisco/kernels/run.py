"""The function `kernel`, which computes the memory kernel from an equilibrium MD run."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from lmpvisco.arrays import Array, significant
from lmpvisco.disk.files import PathLike
from lmpvisco.errors import (
    InputError,
    argument,
    require_choice,
    require_md_forces,
    require_positive,
    withhold_warnings,
)
from lmpvisco.jobs.setup import (
    Elements,
    Job,
    Options,
    PotentialFiles,
    describes_structure,
    open_structure,
)
from lmpvisco.kernels.correlations import (
    frames,
    projected_history,
    scattering_functions,
    species_members,
    wave_vectors,
)
from lmpvisco.kernels.imposing import as_imposable, integrate_with_friction, stable_timestep
from lmpvisco.kernels.memory_function import projected_kernel, shell_correlations, sjogren_kernel
from lmpvisco.kernels.models import Kernel, Markovian, as_kernel
from lmpvisco.kernels.result import MeasuredKernel, kernel_result
from lmpvisco.kernels.wave_packets import PACKETS, wave_packets
from lmpvisco.md.configuration import Configuration
from lmpvisco.md.copy import copy_of
from lmpvisco.md.dynamics import (
    choose_dynamics,
    dynamics_record,
    equilibrate_nvt,
    pre_minimise,
    set_timestep,
)
from lmpvisco.md.minimise import minimise
from lmpvisco.md.session import Lammps, execute
from lmpvisco.md.system import System
from lmpvisco.md.trial import trial_run
from lmpvisco.runtime.memory import memory_shortage
from lmpvisco.runtime.parallel import on_root, total
from lmpvisco.runtime.progress import with_progress
from lmpvisco.solvers.lanczos import soft_frequency

METHODS = ("projection", "sjogren")
BLOCK = 4  # the length of a block of time, in multiples of `memory`
USUAL_MEMORY, USUAL_DURATION = 2.0, 80.0  # ps


@dataclass(frozen=True)
class Estimator:
    """The two steps of a method that computes the kernel."""

    # Runs MD for one block of time, and returns its two correlation functions.
    measure: Callable[[], tuple[Array, Array]]
    invert: Callable[[Array, Array], Array]  # returns ν(t) from their means over the blocks


@describes_structure
def kernel(
    structure: Any,
    potential: PotentialFiles = None,
    elements: Elements = None,
    *,
    temperature: float,
    method: str = "projection",
    memory: float | None = None,
    duration: float | None = None,
    impose: Kernel | str | None = None,
    k_max: float | None = None,
    seed: int = 1,
    output: PathLike | None = None,
    md_forces: str = "auto",
    **options: Unpack[Options],
) -> MeasuredKernel:
    """Compute the memory kernel ν(t) from equilibrium molecular dynamics at fixed cell.

    The kernel is "measured" in a simulation, and no laboratory data are involved. After the
    equilibration the run has no thermostat (NVE), unless `impose` is given. Under MPI, call it on
    every rank.

    Here the option `relax` means only a brief minimisation, which removes large forces before MD.

    Parameters
    ----------
    {structure}
    temperature : float
        The temperature in K.
    method : {"projection", "sjogren"}, default "projection"
        ``"projection"`` is for a glass. It inverts the velocity correlations of the normal modes.
        ``"sjogren"`` is for a supercooled liquid. It evaluates Eq. A1 of Cui et al., which is due
        to Sjögren and Sjölander.
    memory : float, default None
        The last time at which ν(t) is computed, in ps. By default it is 2 ps. For a glass with
        bonds, it is one period of the vibration below which a quarter of the modes lie.
    duration : float, default None
        The simulated time in ps, which must be at least 12 times `memory`. It is rounded down to
        whole blocks of 4 times `memory`. The equilibration adds one eighth of `duration`. By
        default it is 80 ps, or 40 times a `memory` that was chosen from the vibrations.
    impose : str or callable, default None
        A kernel to impose as a thermostat, to check that the method recovers it. It is given as
        for `moduli`. By default no kernel is imposed.
    k_max : float, default None
        For ``"sjogren"``, the upper limit of the integral over wave numbers, in 1/Å. By default it
        is 28 (N/V)^⅓.
    seed : int, default 1
        The seed of the random numbers.
    output : path, default None
        A CSV file to write, which the kernel text ``"table:FILE"`` reads. By default nothing is
        stored.
    md_forces : {"auto", "lammps"}, default "auto"
        Which code computes the forces of an EAM potential during MD. ``"auto"`` takes lmpvisco's
        vectorised forces, unless LAMMPS's own pair style is faster or they are not accurate enough.
    {options}

    Returns
    -------
    MeasuredKernel
        ν(t) in 1/ps², with its standard error. It can be passed to `moduli` as the kernel.

    Examples
    --------
    This run is far too short for an accurate kernel.

    >>> import lmpvisco
    >>> result = lmpvisco.kernel(
    ...     "glass.data", "CuZr_mm.eam.fs", temperature=300, memory=0.1, duration=1.2
    ... )
    >>> print(result)
    simulated, by projection
    >>> lmpvisco.moduli("glass.h5", result, omega=[70]).assumed
    False
    """
    require_choice("method", method, METHODS)
    require_md_forces(md_forces)
    optional = {"memory": memory, "duration": duration, "k_max": k_max}
    require_positive(temperature=temperature)
    require_positive(**{name: value for name, value in optional.items() if value is not None})

    def check_size(job: Job, atoms: int) -> None:
        if method == "projection" and (
            shortage := memory_shortage(job.comm, 3 * 8.0 * 3 * atoms * PACKETS / job.comm.size)
        ):
            raise InputError(
                f"the projection method needs {shortage[0] / 1e9:,.0f} GB on one node for "
                f"{atoms:,} atoms. The kernel is a local property, so compute it in a cell of a "
                "few thousand atoms"
            )

    opened = open_structure(structure, potential, elements, options, output, check_size)
    with opened as (job, system):
        if options.get("relax", True):
            pre_minimise(system)
        if memory is None and method == "projection" and impose is None:
            memory = suitable_memory(job, system)
            duration = duration or USUAL_DURATION / USUAL_MEMORY * memory
        memory, duration = memory or USUAL_MEMORY, duration or USUAL_DURATION
        if count_blocks(duration, memory) < 3:
            raise InputError(
                f"{argument('duration')} must be at least {3 * BLOCK} times {argument('memory')}, "
                f"which is {memory:g}, because the error estimate needs three blocks of time"
            )
        result = measure_kernel(
            job, system, temperature, memory, duration, seed, md_forces, method, impose, k_max
        )
        if output is not None:
            on_root(job.comm, lambda: result.save(output))
    return result


def suitable_memory(job: Job, system: System) -> float:
    """Return the default length of the kernel of a glass. All ranks must call it.

    The kernel is measured along the modes of one minimum. Stiff bonds turn as the glass moves
    among its minima, so in a longer block of time they leak into the soft modes as noise.
    """
    if not system.lmp.extract_global("nbonds"):
        return USUAL_MEMORY
    with withhold_warnings(), copy_of(system) as copy:
        minimise(copy, warn_if_far=False)
        return significant(2 * math.pi / soft_frequency(job.model(copy)), 2)


def count_blocks(duration: float, memory: float) -> int:
    """Return the number of whole blocks of time in a run."""
    return int(duration / (BLOCK * memory) + 1e-9)


def measure_kernel(
    job: Job,
    system: System,
    temperature: float,
    memory: float,
    duration: float,
    seed: int,
    md_forces: str,
    method: str = "projection",
    impose: Kernel | str | None = None,
    k_max: float | None = None,
) -> MeasuredKernel:
    """Compute the kernel as `kernel` does, by running MD on a system that is already loaded.

    This moves the atoms of `system`. All ranks must call it.
    """
    lmp = system.lmp
    reference = system.configuration()
    blocks = count_blocks(duration, memory)
    cold_band = job.cold_band(system)
    dynamics = choose_dynamics(system, temperature, md_forces)
    with trial_run(system, temperature, cold_band, dynamics) as trial:
        band = trial.band
    bath = (
        Markovian(0)
        if impose is None
        else as_imposable(as_kernel(impose), np.geomspace(1 / memory, band, 12))
    )
    timestep = stable_timestep(bath, band, 0.15)
    stride = 1 if method == "projection" else 4
    if not 10 <= (lags := math.ceil(memory / timestep / stride) + 1) <= 20_000:
        raise InputError(
            f"{argument('memory')} must be between {9 * timestep * stride:.2g} and "
            f"{2e4 * timestep * stride:.3g}"
        )

    system.forces.start_dynamics(lmp, system.comm, dynamics, temperature)
    set_timestep(lmp, timestep)
    equilibrate_nvt(
        system, temperature, math.ceil(duration / 8 / timestep), seed, at_mean_energy=True
    )
    integrate_with_friction(lmp, bath, temperature, seed + 1)
    settling = 0 if impose is None else BLOCK * lags * stride
    system.forces.skip_tallies(lmp)
    execute(lmp, f"run {settling} post no")
    if method == "projection":
        estimator = _projection_estimator(job, system, timestep, lags)
    else:
        estimator = _sjogren_estimator(lmp, reference, temperature, k_max, stride, lags)
    nu, left_out = _jackknife(estimator, blocks)
    time = timestep * stride * np.arange(lags)
    measured = kernel_result(time, nu, left_out, method, reference.units, job.warnings)
    return replace(measured, provenance={**dynamics_record(dynamics), "inputs": system.inputs})


def _jackknife(estimator: Estimator, blocks: int) -> tuple[Array, Array]:
    """Run the blocks, and return the kernel from all of them and with each one left out.

    The shapes are (lags,) and (blocks, lags).
    """
    # The progress is counted in blocks, because a minimisation can take longer than the steps.
    correlations = [estimator.measure() for _ in with_progress(range(blocks), "kernel", "block")]

    def invert(chosen: list[tuple[Array, Array]]) -> Array:
        return estimator.invert(
            *(np.mean(function, axis=0) for function in zip(*chosen, strict=True))
        )

    nu = invert(correlations)
    left_out = np.array([invert(correlations[:n] + correlations[n + 1 :]) for n in range(blocks)])
    return nu, left_out


def _projection_estimator(job: Job, running: System, timestep: float, lags: int) -> Estimator:
    seeds = itertools.count()

    def measure() -> tuple[Array, Array]:
        # A warm glass moves between energy minima, so each block uses the modes of the minimum in
        # which it starts.
        with withhold_warnings(), copy_of(running) as copy:
            minimise(copy, warn_if_far=False)
            model = job.model(copy, lambda _: 2 * PACKETS)
            packets = wave_packets(model, next(seeds))
        velocities = frames(running.lmp, model.configuration, "v", 1)
        length = BLOCK * lags + 2
        on_packets, stiffened = projected_history(
            velocities, model.configuration, length, packets.vectors, packets.products
        )
        return on_root(
            job.comm,
            lambda: shell_correlations(on_packets, stiffened, packets.weights, timestep, lags),
        )

    return Estimator(
        measure, lambda velocity, residual: projected_kernel(velocity, residual, timestep)
    )


def _sjogren_estimator(
    lmp: Lammps,
    reference: Configuration,
    temperature: float,
    k_max: float | None,
    stride: int,
    lags: int,
) -> Estimator:
    waves = wave_vectors(reference.cell, k_max or 28 / reference.spacing)
    members = species_members(reference)
    positions = frames(lmp, reference, "x", stride)
    counts = total(reference.comm, members.sum(axis=0))
    speeds = (
        reference.units.boltzmann
        * temperature
        * reference.units.to_eigenvalue
        * counts
        / total(reference.comm, reference.masses @ members)
    )
    return Estimator(
        lambda: scattering_functions(positions, reference, waves, BLOCK * lags, lags),
        lambda collective, self_part: sjogren_kernel(
            waves[2], collective, self_part, counts / reference.volume, speeds
        ),
    )
