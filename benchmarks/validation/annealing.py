"""What annealing gains, and how its glasses compare with a laboratory's.

    python benchmarks/annealing.py [monte_carlo] [gain] [study] [paper]

Each part prints a Markdown table for docs/validation.md or docs/paper.md. The studies are kept in
work/annealing, and resume if they are stopped. `study` redraws docs/figures/annealed.png. `paper`
takes about 40 minutes, nearly all of it for one plain quench.
"""

import json
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from measuring import HERE, RANKS, WORK, measure

import lmpvisco
from lmpvisco.display.text import with_error

FOLDER = WORK / "annealing"
ALLOYS = ("Cu50Zr50", "Cu64Zr36")
COOLINGS = {"plain": [], "annealed": ["--anneal"]}


def run(command: str, name: str, options: str, *more: str) -> dict[str, Any]:
    """Run a quench or a study, and return its summary."""
    launcher = ["mpirun", "-n", str(RANKS)]
    words = [*launcher, "lmpvisco", command, *options.split(), *more, "-o", str(FOLDER / name)]
    subprocess.run(words, stdout=subprocess.DEVNULL, check=True)
    return json.loads((FOLDER / name / "summary.json").read_text())


def cell(entry: dict[str, float]) -> str:
    return with_error(entry["mean"], entry["sem"])


def show(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def monte_carlo() -> None:
    """The mean energy of a liquid at 1,500 K under dynamics with each kind of move."""
    for kind, ranks in (("atom/swap", 1), ("transmutation", 1), ("transmutation", RANKS)):
        energy = measure("hot_liquid", kind, ranks=ranks, threads=1, script="dynamics.py")
        show(kind, str(ranks), cell(energy))


def gain() -> None:
    """The minimised energy of samples that are cooled at 1e13 K/s."""
    for alloy, potential, samples in (
        ("Cu50Zr50", "CuZr_mm.eam.fs", 8),
        ("Cu64Zr36", "CuZr_mm.eam.fs", 4),
        ("Ni50Al50", "NiAlH_jea.eam.fs", 4),
    ):
        options = f"--composition {alloy} --potential {potential} --atoms 432 --samples {samples}"
        summaries = [
            run("quench", f"gain_{alloy}_{name}", f"{options} --rate 1e13", *flags)
            for name, flags in COOLINGS.items()
        ]
        plain, annealed = (summary["states"][0]["inherent_energy_eV"] for summary in summaries)
        gained = 1e3 * (plain["mean"] - annealed["mean"])
        error = 1e3 * np.hypot(plain["sem"], annealed["sem"])
        hot, cold = np.mean([(s["from_K"], s["to_K"]) for s in summaries[1]["annealing"]], axis=0)
        cells = cell(plain), cell(annealed), with_error(gained, error), f"{hot:.0f} to {cold:.0f}"
        show(alloy, f"`{potential}`", str(samples), *cells)


def study() -> None:
    """Density and static moduli at 300 K, of four samples that are cooled at 1e12 K/s."""
    laboratory = tomllib.loads((HERE.parent / "examples/laboratory.toml").read_text())
    options = "--atoms 432 --samples 4 --rate 1e12 --melt-temperature 1500 --melt-time 50"
    options += " --hold-time 20 --duration 100"
    for alloy in ALLOYS:
        for name, flags in COOLINGS.items():
            summary = run("study", f"{alloy}_{name}", f"--composition {alloy} {options}", *flags)
            (state,) = summary["states"]
            keys = ("young_GPa", "shear_GPa", "bulk_GPa", "poisson")
            moduli = [cell(state["thermal"][key]) for key in keys]
            show(
                alloy,
                name,
                cell(state["density_g_cm3"]),
                *moduli,
                cell(state["inherent_energy_eV"]),
            )
        names = ("density", "young", "shear", "bulk", "poisson")
        show(alloy, "measured", *(laboratory[alloy].get(name, "") for name in names), "")
    draw(laboratory, HERE.parent / "docs/figures/annealed.png")


def paper() -> None:
    """The minimised energy after the paper's plain cooling, and after the example's annealing."""
    example = f"--config {HERE.parent / 'examples/cui2017_annealed.toml'} --samples 8"
    plain = "--melt-temperature 1000 --melt-time 200 --rate 1e10 --hold-time 20"
    for name, options in {
        "annealed": example,
        "plain": f"{plain} --checkpoint-steps 100000",
    }.items():
        summary = run("quench", f"paper_{name}", f"{options} --atoms 250 --temperatures 670 603")
        keys = ("inherent_energy_eV", "density_g_cm3")
        show(name, *(cell(state[key]) for key in keys for state in summary["states"]))


def draw(laboratory: dict[str, Any], path: Path) -> None:
    """E′ and E″ of each alloy, plain and annealed, with the laboratory's static modulus."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for alloy, axes in zip(ALLOYS, figure.subplots(1, 2, sharey=True), strict=True):
        for name, colour in (("annealed", "#009E73"), ("plain", "0.45")):
            m = lmpvisco.moduli(sorted(FOLDER.glob(f"{alloy}_{name}/sample*/thermal_300K.h5")))
            for part, symbol, style in ((np.real, "storage E′", "-"), (np.imag, "loss E″", "--")):
                y, error = part(m.young), part(m.standard_error["young"])
                axes.semilogx(m.omega, y, style, color=colour, label=f"{symbol}, {name}")
                axes.fill_between(m.omega, y - error, y + error, color=colour, alpha=0.25, lw=0)
        measured = float(laboratory[alloy]["young"])
        axes.plot([0.4, 2], [measured] * 2, "k:", lw=2, label="E measured in a laboratory")
        axes.set(title=f"{alloy} at 300 K", xlabel="ω (rad/ps)")
    figure.axes[0].set_ylabel("simulated Young's modulus (GPa)")
    figure.axes[0].legend(frameon=False, loc="upper left", fontsize=8.5)
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    parts = {part.__name__: part for part in (monte_carlo, gain, study, paper)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
