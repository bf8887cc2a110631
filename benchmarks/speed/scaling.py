"""Time and memory against the number of atoms and of ranks, for copies of one glass."""

import json
import time

import numpy as np

import lmpvisco
from benchmarks.common import FIGURES, LARGE_GLASS, RANKS, TEST_DATA, plain_lammps
from benchmarks.parts import Rows, part
from benchmarks.speed.spectra import FORCES, to_map
from benchmarks.speed.timing import Figures, measure, peak_bytes, seconds
from lmpvisco.jobs.setup import open_system
from lmpvisco.jobs.spectrum import Method
from lmpvisco.solvers.block_lanczos import BlockLanczos


def replicate(copies: int) -> str:
    """Write the glass, repeated along each axis, as a restart file. Return its name."""
    name = f"replicated{copies}.restart"
    commands = f'units metal\nread_data "{LARGE_GLASS}"\nreplicate {copies} {copies} {copies}'
    plain_lammps(f"{commands}\nwrite_restart {name}").close()
    return name


def lanczos_step(structure: str, with_spectrum: bool) -> Figures:
    """Time one step, and perhaps a spectrum. Give the memory after starting up, and at the end."""
    lmpvisco.spectrum(TEST_DATA / "cu_fcc_4.data", "Cu_mishin1.eam.alloy", method="lanczos")
    result: Figures = {"start_up_bytes": peak_bytes()}
    start = time.perf_counter()
    with open_system(structure, *FORCES, {}) as (job, system):
        model = job.model(system)
        if with_spectrum:
            spectrum = Method("lanczos").solve(job, model, {})
            result["seconds"] = time.perf_counter() - start
            result |= {"steps": spectrum.provenance["steps"], "relaxed": spectrum.relaxed.tolist()}
        recurrence = BlockLanczos(model, model.weighted_affine_force(), model.translations())
        result["step"] = float(np.median([seconds(recurrence.step) for _ in range(15)]))
    return {**result, "bytes": peak_bytes()}


@part()
def two_ranks() -> Rows:
    """A spectrum of 65,536 atoms on two ranks, against one."""
    glass = replicate(2)
    one, two = (measure(lanczos_step, glass, True, ranks=n, threads=1) for n in (1, RANKS))
    figures = f"{two['seconds']:.1f} s against {one['seconds']:.1f} s"
    yield "time", figures, f"{one['seconds'] / two['seconds']:.2f} times faster"
    figures = f"{two['bytes'] / 1e6:.0f} MB against {one['bytes'] / 1e6:.0f} MB, "
    figures += f"of which starting up takes {one['start_up_bytes'] / 1e6:.0f} MB"
    own = (two["bytes"] - two["start_up_bytes"]) / (one["bytes"] - one["start_up_bytes"])
    yield "memory of a rank", figures, f"{two['bytes'] / one['bytes']:.0%}; {own:.0%} without it"


@part()
def scaling() -> Rows:
    """A map of up to 524,288 atoms, and a spectrum of up to 1,024,000. It redraws its figure."""
    small, large = (measure(to_map, replicate(copies), {}) for copies in (2, 4))
    figures = "; ".join(
        f"{run['process_seconds']:.0f} s, {run['bytes'] / 1e9:.2f} GB" for run in (large, small)
    )
    ratio = large["process_seconds"] / small["process_seconds"]
    yield "a static map, 524,288 atoms against 65,536", figures, f"{ratio:.1f} times as long"

    runs = {8192 * n**3: measure(lanczos_step, replicate(n), n == 5) for n in (1, 2, 3, 5)}
    large = runs[1_024_000]
    exact = json.loads(LARGE_GLASS.with_suffix(".json").read_text())["relaxed_GPa"]
    np.testing.assert_allclose(large["relaxed"], exact, rtol=0, atol=0.02)
    figures = f"{large['seconds']:.0f} s, {large['steps']} steps, {large['bytes'] / 1e9:.2f} GB"
    yield "a spectrum of 1,024,000 atoms", figures, f"{large['bytes'] / 1.024e9:.2f} kB per atom"
    for atoms, run in runs.items():
        yield f"a Lanczos step, {atoms:,} atoms", f"{1e6 * run['step'] / atoms:.2f} µs per atom", ""
    _draw(runs)


def _draw(runs: dict[int, Figures]) -> None:
    from matplotlib.figure import Figure  # at the top, it would add to the measured memory

    atoms = np.array(list(runs))
    steps, memory = (np.array([run[key] for run in runs.values()]) for key in ("step", "bytes"))
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.loglog(atoms, 1e3 * steps, "o-", label="measured")
    left.loglog(atoms, 1e3 * steps[1] * atoms / atoms[1], "k:", label="linear, through 65,536")
    left.set(xlabel="atoms (the 8,192-atom glass, replicated)", ylabel="Lanczos step (ms)")
    left.legend(frameon=False)
    right.loglog(atoms, memory / 1e9, "o-", label="measured, whole process")
    right.loglog(atoms, 6e-6 * atoms, "k:", label="6 kB per atom")
    right.set(xlabel="atoms", ylabel="peak memory (GB)")
    right.legend(frameon=False, loc="upper left")
    figure.savefig(FIGURES / "scaling.png", dpi=130)
