"""What annealing gains, and how its glasses compare with a laboratory's."""

import json
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import lmpvisco
from benchmarks.common import ANNEALED_GLASS, CUZR, EXAMPLES, FIGURES, LMPVISCO, RANKS, cell, launch
from benchmarks.parts import Rows, part
from benchmarks.speed.timing import measure
from lmpvisco.display.text import with_error
from lmpvisco.jobs.setup import open_structure
from lmpvisco.md.moves import Swaps

ALLOYS = ("Cu50Zr50", "Cu64Zr36")
COOLINGS = {"plain": [], "annealed": ["--anneal"]}


def run(command: str, name: str, options: str, *more: object) -> dict[str, Any]:
    """Run a quench or a study, and return its summary."""
    launch(*LMPVISCO, command, *options.split(), *more, "-o", name, ranks=RANKS)
    return json.loads(Path(name, "summary.json").read_text())


def _run_command(steps: int, set_up: bool) -> str:
    return f"run {steps} pre {'yes' if set_up else 'no'} post no"


def _hot_liquid(kind: str) -> dict[str, float]:
    """The mean energy per atom over 100 ps at 1,500 K, of configurations with the exact counts."""
    kelvin, energies, has_swaps = 1500, [], kind == "atom/swap"
    with open_structure(ANNEALED_GLASS, CUZR, None, {}) as (job, system):
        lmp, forces = system.lmp, system.forces
        choice = None if has_swaps else forces.choose_dynamics(system, kelvin)
        forces.start_dynamics(lmp, job.comm, choice, kelvin)
        lmp.commands_string(f"""change_box all x scale 1.02 y scale 1.02 z scale 1.02 remap
            timestep 0.005
            velocity all create {2 * kelvin} 1
            fix bath all nvt temp {kelvin} {kelvin} 0.25
            thermo_style custom pe
            run 2000""")
        moves: Any = Swaps(lmp, 2) if has_swaps else forces.moves(lmp, job.comm, [216, 216], [])
        for seed in np.random.default_rng(0).integers(1, 8e8, 880):
            moves.run(25, kelvin, seed, _run_command)
            lmp.command("velocity all zero linear")
            if has_swaps or not moves.excess().any():
                energies.append(lmp.get_thermo("pe") / 432)
    blocks = [block.mean() for block in np.array_split(energies, 11)][1:]
    return {"mean": np.mean(blocks), "sem": np.std(blocks, ddof=1) / np.sqrt(len(blocks))}


@part("moves | ranks | energy (eV per atom)")
def monte_carlo() -> Rows:
    """The mean energy of a liquid at 1,500 K under dynamics with each kind of move."""
    for kind, ranks in (("atom/swap", 1), ("transmutation", 1), ("transmutation", RANKS)):
        energy = measure(_hot_liquid, kind, ranks=ranks, threads=1)
        yield (kind, str(ranks), cell(energy))


@part("alloy | potential | samples | plain (eV) | annealed (eV) | gain (meV) | range (K)")
def gain() -> Rows:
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
        yield (alloy, f"`{potential}`", str(samples), *cells)


@part("alloy | glass | density | E | G | K | Poisson's ratio | minimised energy")
def laboratory() -> Rows:
    """The density and the moduli of four samples, cooled at 1e12 K/s. It redraws its figure."""
    measured = tomllib.loads((EXAMPLES / "laboratory.toml").read_text())
    options = "--atoms 432 --samples 4 --rate 1e12 --melt-temperature 1500 --melt-time 50"
    options += " --hold-time 20 --duration 100"
    for alloy in ALLOYS:
        for name, flags in COOLINGS.items():
            summary = run("study", f"{alloy}_{name}", f"--composition {alloy} {options}", *flags)
            (state,) = summary["states"]
            keys = ("young_GPa", "shear_GPa", "bulk_GPa", "poisson")
            moduli = [cell(state["thermal"][key]) for key in keys]
            yield (
                alloy,
                name,
                cell(state["density_g_cm3"]),
                *moduli,
                cell(state["inherent_energy_eV"]),
            )
        names = ("density", "young", "shear", "bulk", "poisson")
        yield (alloy, "measured", *(measured[alloy].get(name, "") for name in names), "")
    draw(measured, FIGURES / "annealed.png")


@part("potential | G | K")
def other_potential(file: Path) -> Rows:
    """The static moduli of three annealed samples of Cu50Zr50 at 300 K, under an EAM file."""
    options = "--atoms 432 --samples 3 --rate 1e13 --anneal"
    (state,) = run("study", file.name, options, "--potential", file)["states"]
    yield file.name, cell(state["thermal"]["shear_GPa"]), cell(state["thermal"]["bulk_GPa"])


@part("cooling | energy from 670 K | from 603 K | density at 670 K | at 603 K")
def slow_cooling() -> Rows:
    """The minimised energy after the paper's plain cooling, and after the example's annealing."""
    example = f"--config {EXAMPLES / 'cui2017_annealed.toml'} --samples 8"
    plain = "--melt-temperature 1000 --melt-time 200 --rate 1e10 --hold-time 20"
    for name, options in {
        "annealed": example,
        "plain": f"{plain} --checkpoint-steps 100000",
    }.items():
        summary = run("quench", f"paper_{name}", f"{options} --atoms 250 --temperatures 670 603")
        keys = ("inherent_energy_eV", "density_g_cm3")
        yield (name, *(cell(state[key]) for key in keys for state in summary["states"]))


def draw(laboratory: dict[str, Any], path: Path) -> None:
    """E′ and E″ of each alloy, plain and annealed, with the laboratory's static modulus."""
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for alloy, axes in zip(ALLOYS, figure.subplots(1, 2, sharey=True), strict=True):
        for name, colour in (("annealed", "#009E73"), ("plain", "0.45")):
            m = lmpvisco.moduli(sorted(Path().glob(f"{alloy}_{name}/sample*/thermal_300K.h5")))
            for component, symbol, style in (
                (np.real, "storage E′", "-"),
                (np.imag, "loss E″", "--"),
            ):
                y, error = component(m.young), component(m.standard_error["young"])
                axes.semilogx(m.omega, y, style, color=colour, label=f"{symbol}, {name}")
                axes.fill_between(m.omega, y - error, y + error, color=colour, alpha=0.25, lw=0)
        measured = float(laboratory[alloy]["young"])
        axes.plot([0.4, 2], [measured] * 2, "k:", lw=2, label="E measured in a laboratory")
        axes.set(title=f"{alloy} at 300 K", xlabel="ω (rad/ps)")
    figure.axes[0].set_ylabel("simulated Young's modulus (GPa)")
    figure.axes[0].legend(frameon=False, loc="upper left", fontsize=8.5)
    figure.savefig(path, dpi=130)
