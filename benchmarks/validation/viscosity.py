"""Viscosities against stacie, against runs without a thermostat, and against steady shear."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import trapezoid
from scipy.signal import correlate

import lmpvisco
from benchmarks.common import CUZR, EXAMPLES, FIGURES, ROOT, plain_lammps
from benchmarks.parts import Rows, part
from lmpvisco.arrays import mean_and_error
from lmpvisco.display.text import with_error
from lmpvisco.sweeps.text import sweep_text
from lmpvisco.thermal_run.correlator import BlockSums, Chunk
from lmpvisco.thermal_run.groups import mean_viscosity

SCATTER = "program | values | mean | stated error | scatter | ratio"
SEEDS = range(1, 11)
TRIPLE_POINT = 0.722
LENNARD_JONES = "pair_style lj/cut 2.5\npair_coeff 1 1 1 1\n"
CHAINS = """special_bonds fene
bond_style fene
bond_coeff 1 30 1.5 1 1
pair_style lj/cut 1.122462
pair_modify shift yes
pair_coeff 1 1 1 1
"""


def melted(name: str, header: str, atoms: str, forces: str, commands: str) -> dict[str, Any]:
    """Prepare a liquid by `commands`, and return the arguments of `thermal` for it."""
    data, force_field = Path(f"{name}.data"), Path(f"{name}.lmp")
    if not data.exists():
        force_field.write_text(header + forces)
        with plain_lammps() as lmp:
            lmp.commands_string(f'{header}{atoms}\n{forces}{commands}\nwrite_data "{data}" nocoeff')
    return {"structure": data, "force_field": force_field, "relax": False}


def lennard_jones(cells: int = 5) -> dict[str, Any]:
    """Return 4 cells³ Lennard-Jones atoms near the triple point."""
    atoms = f"lattice fcc 0.8442\nregion cell block 0 {cells} 0 {cells} 0 {cells}\n"
    atoms += "create_box 1 cell\ncreate_atoms 1 box\nmass 1 1"
    melt = f"velocity all create 3 1\nfix 1 all nvt temp 3 {TRIPLE_POINT} 0.5\nrun 10000"
    return melted(f"triple{4 * cells**3}", "units lj\n", atoms, LENNARD_JONES, melt)


def recorded(name: str, **settings: Any) -> tuple[lmpvisco.Thermal, np.ndarray]:
    """Return a thermal run, and every stress sample that went into it."""
    output, series = Path(f"{name}.h5"), Path(f"{name}.npy")
    if not series.exists():
        stresses, add = [], BlockSums.add

        def add_and_keep(sums: BlockSums, chunk: Chunk) -> None:
            stresses.append(chunk.virial + chunk.kinetic)
            add(sums, chunk)

        with mock.patch.object(BlockSums, "add", add_and_keep):
            lmpvisco.thermal(**settings).save(output)
        np.save(series, np.concatenate(stresses))
    return lmpvisco.load(output), np.load(series)


def _shear_components(run: lmpvisco.Thermal, stress: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the five independent shear stresses, and the factor of the Green-Kubo integral."""
    xx, yy, zz, *sheared = stress.T
    components = np.array([(xx - (yy + zz) / 2) / np.sqrt(3), (yy - zz) / 2, *sheared])
    return components, run.volume / (run.units.boltzmann * run.temperature * run.units.to_modulus)


def plain_integral(run: lmpvisco.Thermal, stress: np.ndarray, until: float) -> float:
    """Integrate the correlation of the stress up to a fixed time, without any fit."""
    components, factor = _shear_components(run, stress)
    lags = np.arange(round(until / run.interval) + 1)
    sums = np.mean([correlate(own, own)[len(stress) - 1 + lags] for own in components], axis=0)
    return factor * trapezoid(sums / (len(stress) - lags), dx=run.interval)


def by_stacie(run: lmpvisco.Thermal, stress: np.ndarray) -> tuple[float, float]:
    """Return stacie's viscosity and error, with the model that its manual uses for viscosities."""
    import stacie

    components, factor = _shear_components(run, stress)
    spectrum = stacie.compute_spectrum(components, prefactors=factor, timestep=run.interval)
    result = stacie.estimate_acint(spectrum, stacie.LorentzModel())
    return result.acint, result.acint_std


def over_seeds(name: str, levelled_off: float, **settings: Any) -> Rows:
    """Compare the stated errors with the scatter of ten seeds, for lmpvisco and for stacie.

    `levelled_off` is a time after which the integral of the correlation no longer rises.
    """
    runs = [recorded(f"{name}_{seed}", **settings, seed=seed) for seed in SEEDS]
    methods = {
        "lmpvisco": [(run.viscosity.value, run.viscosity.error) for run, _ in runs],
        "stacie": [by_stacie(*pair) for pair in runs],
    }
    for method, results in methods.items():
        values, errors = np.array([pair for pair in results if pair[0] is not None]).T
        stated, scatter = np.sqrt(np.mean(errors**2)), values.std(ddof=1)
        mean = with_error(*mean_and_error(values))
        ratio = f"{stated / scatter:.2f}"
        yield method, len(values), mean, f"{stated:.3g}", f"{scatter:.3g}", ratio
    pooled = mean_viscosity([run for run, _ in runs])
    yield "all runs together", len(runs), with_error(pooled.value, pooled.error)
    integrals = np.array([plain_integral(*pair, levelled_off) for pair in runs])
    yield "plain integral", len(runs), with_error(*mean_and_error(integrals))


@part(SCATTER, only_if_named=True)
def triple_point() -> Rows:
    """Ten seeds of the Lennard-Jones liquid. It needs `stacie`."""
    settings = {"temperature": TRIPLE_POINT, "timestep": 0.004, "settle": 20, "duration": 1000}
    yield from over_seeds("triple", 4, **lennard_jones(), **settings)


@part(SCATTER, only_if_named=True)
def supercooled() -> Rows:
    """Ten seeds of Cu50Zr50 at 1,200 K. It needs `stacie`."""
    data = Path("supercooled") / "sample1" / "glass_1200K.restart"
    lmpvisco.quench(data.parents[1], atoms=250, rate=1e13, temperatures=[1200], hold_time=20)
    settings = {"structure": data, "potential": CUZR, "elements": ["Cu", "Zr"], "relax": False}
    settings |= {"temperature": 1200, "settle": 20, "duration": 1000}
    yield from over_seeds("supercooled", 24, **settings)


@part("state | series | mean value, divided by the exact one")
def slow_tail() -> Rows:
    """The viscosity from 200 synthetic stress series of a melt, each 11 Rouse times long."""
    sys.path.append(str(ROOT / "tests"))
    from thermal_run.liquids import ROUSE_TIME, ROUSE_VISCOSITY, rouse, synthetic_run

    found = [synthetic_run(rouse, 11 * ROUSE_TIME, seed).viscosity for seed in range(200)]
    for state in sorted({own.state for own in found}):
        values = [own.value for own in found if own.state == state]
        yield (
            state,
            len(values),
            "" if None in values else f"{np.mean(values) / ROUSE_VISCOSITY:.2f}",
        )


def _triple_point_commands(seed: int) -> str:
    return f"""units lj
        read_data "{lennard_jones()["structure"]}"
        {LENNARD_JONES}
        velocity all create {TRIPLE_POINT} {seed} mom yes
        """


def _without_thermostat(seed: int) -> Path:
    """Record an NVE run with the hook. Its energy is the mean energy at the temperature."""
    if not (output := Path(f"triple_nve_{seed}.h5")).exists():
        with plain_lammps() as lmp:
            lmp.commands_string(f"""{_triple_point_commands(seed)}
                variable energy equal pe
                fix 1 all nvt temp {TRIPLE_POINT} {TRIPLE_POINT} 0.5
                run 4000
                fix 2 all ave/time 10 1000 10000 v_energy
                run 16000
                variable kinetic equal $(f_2+1.5*{TRIPLE_POINT}*(1-1/atoms)-pe)
                unfix 1
                unfix 2
                velocity all scale $(v_kinetic/1.5/(1-1/atoms))
                fix 1 all nve""")
            forces = lennard_jones()["force_field"]
            lmpvisco.attach(lmp, force_field=forces, every=10, measure="thermal", file=output)
            lmp.command("run 300000")
    return output


def _sheared(
    name: str, commands: str, temperature: float, rate: float, steps: int
) -> tuple[float, float]:
    """Return the viscosity in steady shear by LAMMPS's SLLOD equations, from 20 blocks."""
    if not (output := Path(f"{name}_sllod_{rate}.txt")).exists():
        partial = output.with_suffix(".partial")
        with plain_lammps() as lmp:
            lmp.commands_string(f"""{commands}
                change_box all triclinic
                fix 1 all nvt/sllod temp {temperature} {temperature} 0.5
                fix 2 all deform 1 xy erate {rate} remap v
                compute shear all pressure 1_temp
                run 10000
                reset_timestep 0
                fix 3 all ave/time 5 {steps // 100} {steps // 20} c_shear[4] file "{partial}"
                run {steps}""")
        partial.rename(output)
    return mean_and_error(-np.loadtxt(output)[:, 1] / rate)


def _long_runs() -> Iterator[tuple[str, lmpvisco.Thermal]]:
    """Yield long runs of `thermal`. One has a stronger friction, to magnify any effect of it."""
    common = {"temperature": TRIPLE_POINT, "timestep": 0.008, "settle": 20}
    small, large = lennard_jones() | {"duration": 4000}, lennard_jones(7) | {"duration": 2000}
    yield "500 atoms", lmpvisco.thermal(**small, **common, seed=11, output="triple_long.h5")
    yield "1,372 atoms", lmpvisco.thermal(**large, **common, output="triple1372.h5")
    with mock.patch("lmpvisco.thermal_run.run.mixing_friction", return_value=20 * 0.055):
        damped = lmpvisco.thermal(**small, **common, output="triple_damped.h5")
    yield "20 times the friction", damped


@part("method | viscosity")
def viscosity_references() -> Rows:
    """Give the viscosity at the triple point without a thermostat, and in steady shear."""
    runs = [lmpvisco.load(_without_thermostat(seed)) for seed in range(1, 9)]
    sheared = {
        rate: _sheared("triple", _triple_point_commands(1), TRIPLE_POINT, rate, steps)
        for rate, steps in ((0.02, 500000), (0.05, 150000))
    }
    temperature = np.mean([run.temperature for run in runs])
    pooled = mean_viscosity(runs)
    yield f"NVE at T = {temperature:.3f}", with_error(pooled.value, pooled.error)
    for rate, estimate in sheared.items():
        yield f"SLLOD at a shear rate of {rate}", with_error(*estimate)
    for label, run in _long_runs():
        yield ([f"`thermal`, {label}", with_error(run.viscosity.value, run.viscosity.error)])


@part("duration | result")
def chains() -> Rows:
    """Give the viscosity of a Kremer-Grest melt of 10-bead chains, from runs of several lengths."""
    # Each row of a square lattice is one chain. The ends of the rows are not bonded.
    spacing, length, rows = 0.97, 10, 6
    sites = [(x, y, z) for z in range(rows) for y in range(rows) for x in range(length)]
    atoms = f"region cell block 0 {length * spacing + 0.1} 0 {1.1 * rows} 0 {1.1 * rows}\n"
    atoms += "create_box 1 cell bond/types 1 extra/bond/per/atom 2 extra/special/per/atom 8\n"
    atoms += "".join(
        f"create_atoms 1 single {spacing * x} {1.1 * y} {1.1 * z}\n" for x, y, z in sites
    )
    bonds = (n for n in range(1, len(sites)) if n % length)
    side = (len(sites) / 0.85) ** (1 / 3)
    melt = "".join(f"create_bonds single/bond 1 {n} {n + 1}\n" for n in bonds)
    melt += f"""velocity all create 1 1 mom yes
        fix 1 all nvt temp 1 1 0.5
        fix 2 all deform 1 x final 0 {side} y final 0 {side} z final 0 {side}
        run 40000
        unfix 2
        run 100000"""
    settings = melted("chains", "units lj\natom_style bond\n", f"{atoms}mass 1 1", CHAINS, melt)
    for duration in (300, 1000, 3000, 10000):
        if not (copy := Path(f"chains_{duration}.h5")).exists():
            output = Path("chains.h5")
            lmpvisco.thermal(**settings, temperature=1, duration=duration, output=output).save(copy)
        yield duration, str(lmpvisco.load(copy).viscosity).splitlines()[0]
    commands = f'units lj\natom_style bond\nread_data "{settings["structure"]}"\n{CHAINS}'
    commands += "comm_modify cutoff 2\ntimestep 0.01"
    sheared = _sheared("chains", commands, temperature=1, rate=0.005, steps=600000)
    yield "SLLOD at a shear rate of 0.005", with_error(*sheared)


@part("the text of `lmpvisco sweep`")
def liquid_to_glass() -> Rows:
    """Follow Cu50Zr50 from the liquid into the glass, and draw its sweep."""
    folder = Path("liquid_to_glass")
    lmpvisco.study(folder, config=EXAMPLES / "liquid_to_glass.toml")
    sweep = lmpvisco.sweep(folder)
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    names = "sweep_storage", "sweep_loss", "viscosity", "angell"
    for name, axes in zip(names, figure.subplots(2, 2).flat, strict=True):
        sweep.plot(axes, figure=name)
    figure.savefig(FIGURES / "liquid-to-glass.png", dpi=120)
    yield from ([line] for line in sweep_text(sweep).splitlines())
