"""The time and the memory of `sound`."""

import lmpvisco
from benchmarks.common import CUZR, EXAMPLES, LARGE_GLASS, LMPVISCO, RANKS, launch
from benchmarks.dynasor_route import cold_trajectory, dynasor_currents
from benchmarks.parts import Rows, part
from benchmarks.speed.scaling import replicate
from benchmarks.speed.timing import Figures, measure, peak_bytes


def _one_shell(structure: str) -> Figures:
    lmpvisco.sound(structure, CUZR, shells=1, steps=300)
    return {"bytes": peak_bytes()}


@part(only_if_named=True)
def sound() -> Rows:
    """Ten shells against a spectrum, and against 1 ns of MD, scaled. It needs `dynasor`."""

    def command(*words: object) -> float:
        return launch(*LMPVISCO, *words, "--potential", CUZR, ranks=RANKS)[1]

    command("sound", EXAMPLES / "glass.data")  # fills the cache of compiled functions
    spectrum, ours = command("spectrum", LARGE_GLASS), command("sound", LARGE_GLASS, "-o", "ten.h5")
    yield "ten shells", f"{ours:.1f} s; a spectrum, {spectrum:.1f} s", f"{ours / spectrum:.1f}"
    (waves,) = lmpvisco.load("ten.h5")._samples
    md = 100 * cold_trajectory(LARGE_GLASS, waves.broadening.min(), 10)
    dynasor_currents(waves.vectors[:1], 20, waves.atoms)  # compiles its functions
    analysis = 100 * dynasor_currents(waves.vectors, 100, waves.atoms)[1]
    yield "MD + dynasor", f"{md:.0f} s + {analysis:.0f} s", f"{(md + analysis) / ours:.0f}"
    for atoms, structure in {8192: LARGE_GLASS, 65_536: replicate(2)}.items():
        run = measure(_one_shell, structure)
        figures = f"{run['process_seconds']:.1f} s, {run['bytes'] / 1e9:.2f} GB"
        yield f"one shell with 300 steps, {atoms:,} atoms, one process", figures, ""
