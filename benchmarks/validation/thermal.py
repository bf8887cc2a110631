"""The moduli at a temperature, from thermal runs and from the theory, against strained cells."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ase.build
import numpy as np
from matplotlib.figure import Figure

import lmpvisco
from benchmarks.common import ANNEALED_GLASS, CUZR, EXAMPLES, FIGURES, TEST_DATA, plain_lammps
from benchmarks.parts import Rows, part
from lmpvisco.arrays import mean_and_error
from lmpvisco.display.charts import temperature_colours
from lmpvisco.measured_tables.table import read_table
from lmpvisco.potentials.potential import find_potential
from lmpvisco.response.isotropic import prestress_term
from lmpvisco.response.moduli import moduli_of
from lmpvisco.studies.folder import StudyFolder
from lmpvisco.studies.summary import theory, thermal_runs
from lmpvisco.thermal_run.result import estimate

# ω (rad/ps): cycles, amplitude. The noise falls as the run time grows; the heating grows with ω.
DMA = {
    0.3: (10, 0.01),
    1: (16, 0.01),
    3: (40, 0.007),
    10: (100, 0.004),
    20: (200, 0.003),
    30: (300, 0.003),
}
COMPONENTS = {"xx": 0, "xy": 5}


def kept(name: str, make: Callable[..., Any], *arguments: Any, **keywords: Any) -> Path:
    """The file of a run, which is made if it is not there."""
    if not Path(name).exists():
        make(*arguments, output=name, **keywords)
    return Path(name)


def warm(name: str, *arguments: Any, **keywords: Any) -> lmpvisco.Thermal:
    """A thermal run, which goes on if it was stopped."""
    return lmpvisco.thermal(*arguments, output=name, **keywords)


def columns(path: Path) -> np.ndarray:
    table = read_table(path, "table")
    return np.array([table.column(index) for index in range(len(table.names))])


def pair(value: float, error: float, digits: int = 1) -> str:
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def cubic(tensor: np.ndarray) -> np.ndarray:
    """C11, C12 and C44."""
    return np.array(
        [
            np.diag(tensor)[:3].mean(),
            tensor[[0, 0, 1], [1, 2, 2]].mean(),
            np.diag(tensor)[3:].mean(),
        ]
    )


@part("kernel | component | MD | theory")
def imposed() -> Rows:
    """Cold oscillatory MD under an imposed kernel against the theory, and one kernel recovered."""
    glass, exponential = EXAMPLES / "glass.data", "exponential:nu0=50,tau=1"
    cases = {"markov:nu=5": "xy", exponential: "xx", "stretched:nu0=50,tau=1,b=0.58": "yz"}
    for kernel, component in cases.items():
        run = lmpvisco.dma(glass, CUZR, omega=5, kernel=kernel, component=component)
        yield kernel, component, f"{run.md[0]:.5g}", f"{run.theory[0]:.5g}"
    how = {"temperature": 5, "memory": 4, "duration": 128, "impose": exponential}
    fits = [lmpvisco.kernel(glass, CUZR, **how, seed=seed).stretched for seed in range(1, 7)]
    for name in ("nu0", "tau", "b"):
        values = np.array([getattr(fitted, name) for fitted in fits])
        scatter = f"single seeds scatter by {values.std(ddof=1):.2g}"
        yield exponential, f"{name} recovered", pair(*mean_and_error(values), 2), scatter


@part("crystal | C11 | C12 | C44")
def crystals() -> Rows:
    """The static moduli of hot crystals, with those from finite strains in brackets."""
    expected = json.loads((TEST_DATA / "al_500K.json").read_text())
    aluminium = warm("al.h5", TEST_DATA / "al_500K.data", expected["potential"], temperature=500)
    Path("sw.lmp").write_text("units metal\npair_style sw\npair_coeff * * Si.sw Si\n")
    lattice = ase.build.bulk("Si", "diamond", a=5.457, cubic=True).repeat(3)
    silicon = warm("si.h5", lattice, force_field=Path("sw.lmp"), temperature=1477, duration=1000)
    cases = {
        "Al": (aluminium, [expected[f"{name}_GPa"][0] for name in ("C11", "C12", "C44")]),
        "Si": (silicon, [133.2, 73.8, 45.2]),  # from the ELASTIC_T example of LAMMPS
    }
    for name, (run, strained) in cases.items():
        values, errors = estimate(run, lambda r: cubic(r.static + prestress_term(r.stress)))
        yield (
            [
                name,
                *(
                    f"{pair(v, e, 2)} ({s}; {v / s - 1:+.1%})"
                    for v, e, s in zip(values, errors, strained, strict=True)
                ),
            ]
        )


@part("K | | ω | storage: `dma` | `thermal` | theory | loss: `dma` | `thermal` | theory")
def strained() -> Rows:
    """Compare a thermal run, and the theory with a measured kernel, with oscillatory MD."""
    spectrum = lmpvisco.spectrum(ANNEALED_GLASS, CUZR, method="full")
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    panels, fine = figure.subplots(2, 2, sharex=True), np.geomspace(0.25, 45, 150)
    for colour, kelvin in zip(temperature_colours(2), (300, 600), strict=True):
        run = warm(f"thermal_{kelvin}K.h5", ANNEALED_GLASS, CUZR, temperature=kelvin, duration=800)
        kernel = kept(
            f"kernel_{kelvin}K.csv",
            lmpvisco.kernel,
            ANNEALED_GLASS,
            CUZR,
            temperature=kelvin,
            duration=64,
        )
        exact, curve = (
            lmpvisco.moduli(run, omega=omega, prestress=True) for omega in (list(DMA), fine)
        )
        predicted, predicted_curve = (
            lmpvisco.moduli(spectrum, f"table:{kernel}", omega, prestress=True, affine=run)
            for omega in (list(DMA), fine)
        )
        for axes, (component, i) in zip(panels, COMPONENTS.items(), strict=True):
            md, md_error = _dma(kelvin, component)
            for n, omega in enumerate(DMA):
                ours, error, harmonic = (
                    exact.tensor[n, i, i],
                    exact.standard_error["tensor"][n, i, i],
                    predicted.tensor[n, i, i],
                )
                cells = [
                    _beside(*map(side, (md[n], md_error[n], ours, error, harmonic)))
                    for side in (np.real, np.imag)
                ]
                yield ([kelvin, f"C{i + 1}{i + 1}", omega, *cells[0], *cells[1]])
            for ax, side, name in zip(axes, (np.real, np.imag), ("storage", "loss"), strict=True):
                y, error = (
                    side(curve.tensor[:, i, i]),
                    side(curve.standard_error["tensor"][:, i, i]),
                )
                ax.semilogx(fine, y, color=colour, lw=1.2, label=f"{kelvin} K")
                ax.fill_between(fine, y - error, y + error, color=colour, alpha=0.2, lw=0)
                ax.plot(fine, side(predicted_curve.tensor[:, i, i]), "--", color=colour, lw=1)
                ax.errorbar(list(DMA), side(md), side(md_error), fmt="o", ms=4, color=colour)
                ax.set_ylabel(f"C{i + 1}{i + 1} {name} (GPa)")
    panels[0, 0].legend(
        frameon=False, title="points: dma\nsolid: thermal\ndashed: theory", alignment="left"
    )
    for ax in panels[1]:
        ax.set_xlabel("ω (rad/ps)")
    figure.savefig(FIGURES / "against-dma.png", dpi=120)


def _dma(kelvin: int, component: str) -> tuple[np.ndarray, np.ndarray]:
    tables = []
    for omega, (cycles, amplitude) in DMA.items():
        drive = {
            "omega": omega,
            "temperature": kelvin,
            "component": component,
            "cycles": cycles,
            "amplitude": amplitude,
        }
        tables.append(
            columns(
                kept(
                    f"dma_{kelvin}K_{component}_{omega:g}.csv",
                    lmpvisco.dma,
                    ANNEALED_GLASS,
                    CUZR,
                    **drive,
                )
            )
        )
    _, storage, loss, storage_error, loss_error = np.hstack(tables)[:5]
    return storage + 1j * loss, storage_error + 1j * loss_error


def _beside(md: float, md_error: float, ours: float, error: float, harmonic: float) -> list[str]:
    gap = f"{abs(ours - md) / np.hypot(error, md_error):.1f}σ"
    if abs(md) < 3 * md_error:  # a percentage of such a value would mean nothing
        return [pair(md, md_error), f"{pair(ours, error)} ({gap})", f"{harmonic:.1f}"]
    gap = f"{ours / md - 1:+.0%}, {gap}"
    return [
        pair(md, md_error),
        f"{pair(ours, error)} ({gap})",
        f"{harmonic:.1f} ({harmonic / md - 1:+.0%})",
    ]


@part("case | ps | friction | mean G | finite strains | error / scatter | warned of")
def sampling() -> Rows:
    """The static shear modulus from ten seeds, beside finite strains computed by LAMMPS alone."""
    silicon = ase.build.bulk("Si", "diamond", a=5.431, cubic=True).repeat(2)
    copper = ase.build.bulk("Cu", "fcc", a=3.615, cubic=True).repeat(3)
    for name, atoms in (("si", silicon), ("cu", copper)):
        atoms.write(Path(f"{name}.data"), format="lammps-data", masses=True)
    Path("sw.lmp").write_text("units metal\npair_style sw\npair_coeff * * Si.sw Si\n")
    # The structure, its forces, the temperature and the duration; then, for LAMMPS, the pair
    # style, its file and its elements, and the strain, the timestep and the number of steps.
    cases = {
        "Si, 64 atoms, 300 K": (
            (Path("si.data"), {"force_field": Path("sw.lmp")}, 300, 100),
            ("sw", "Si.sw", "Si", 1e-3, 0.001, 20_000),
        ),
        "Cu, 108 atoms, 5 K": (
            (Path("cu.data"), {"potential": "Cu_u3.eam"}, 5, 200),
            ("eam", "Cu_u3.eam", "", 1e-4, 0.005, 40_000),
        ),
        "annealed Cu50Zr50, 432 atoms, 300 K": (
            (ANNEALED_GLASS, {"potential": CUZR}, 300, 100),
            ("eam/fs", CUZR, "Cu Zr", 4e-3, 0.005, 8_000),
        ),
    }
    for name, ((structure, forces, kelvin, duration), how) in cases.items():
        settings = {**forces, "temperature": kelvin, "duration": duration}
        runs = [warm(f"{structure.stem}_{n}.h5", structure, seed=n, **settings) for n in range(10)]
        static = [lmpvisco.moduli(run, omega=[0], prestress=True) for run in runs]
        values = np.array([result.shear[0].real for result in static])
        errors = np.array([result.standard_error["shear"][0].real for result in static])
        mean, error = mean_and_error(values)
        expected, uncertainty = _strained_shear(structure, kelvin, *how)
        digits = 4 if kelvin < 10 else 2
        yield (
            [
                name,
                duration,
                runs[0].provenance["protocol"]["friction"],
                pair(mean, error, digits),
                pair(expected, uncertainty, digits),
                f"{np.sqrt(np.mean(errors**2)) / values.std(ddof=1):.2f}",
                sum(bool(run.warnings) for run in runs),
            ]
        )


def _strained_shear(
    structure: Path,
    kelvin: float,
    style: str,
    file: str,
    elements: str,
    strain: float,
    timestep: float,
    steps: int,
) -> tuple[float, float]:
    """The isotropic shear modulus and its error, from the mean stress under five pure shears.

    Both signs of a strain get the same Langevin noise, so most of the noise cancels.
    """

    def stresses(change: str, seed: int) -> np.ndarray:
        with plain_lammps() as lmp:
            lmp.commands_string(f"""
                units metal
                atom_modify sort 0 0
                read_data "{structure}"
                change_box all triclinic
                change_box all {change} remap units box
                pair_style {style}
                pair_coeff * * "{find_potential(file)}" {elements}
                neigh_modify every 1 delay 0 check yes
                timestep {timestep}
                fix nve all nve
                fix bath all langevin {kelvin} {kelvin} {50 * timestep} {seed} zero yes
                run 1000
                reset_timestep 0
                fix mean all ave/time 2 {steps // 20} {steps // 10} c_thermo_press[*]
            """)
            blocks = []
            for _ in range(10):
                lmp.command(f"run {steps // 10} post no")
                blocks.append([-1e-4 * lmp.extract_fix("mean", 0, 1, k) for k in range(6)])
        return np.array(blocks)

    if not (path := Path(f"{structure.stem}_strained.json")).exists():
        moduli = []
        for seed, shape in enumerate(([1, -1, 0], [1, 1, -2], "xy", "xz", "yz"), 1):
            if isinstance(shape, str):
                changes = [f"{shape} delta $(l{shape[1]}*{e})" for e in (2 * strain, -2 * strain)]
                weights = np.eye(6)[3 + ["xy", "xz", "yz"].index(shape)] / (4 * strain)
            else:
                direction = np.array(shape) * np.sqrt(2 / np.dot(shape, shape))
                changes = [
                    " ".join(
                        f"{axis} scale {1 + e * d}"
                        for axis, d in zip("xyz", direction, strict=True)
                    )
                    for e in (strain, -strain)
                ]
                weights = np.r_[direction, 0, 0, 0] / (8 * strain)
            moduli.append((stresses(changes[0], seed) - stresses(changes[1], seed)) @ weights)
        path.write_text(json.dumps(np.mean(moduli, axis=0).tolist()))
    mean, error = mean_and_error(np.array(json.loads(path.read_text())))
    return float(mean), float(error)


@part("case | runs | static | storage | loss | E(t)")
def seeds() -> Rows:
    """The root mean square of the stated errors, over the scatter of ten runs."""
    cases = {
        "Cu crystal, 600 K": (
            ase.build.bulk("Cu", "fcc", a=3.65, cubic=True).repeat(3),
            "Cu_u3.eam",
            600,
        ),
        "Cu50Zr50 glass, 100 K": (TEST_DATA / "cuzr_128.data", CUZR, 100),
        "Cu50Zr50 liquid, 1,200 K": (TEST_DATA / "cuzr_128.data", CUZR, 1200),
    }
    for name, (structure, potential, kelvin) in cases.items():
        runs = [
            warm(
                f"seed{n}_{kelvin}K.h5",
                structure,
                potential,
                temperature=kelvin,
                duration=60,
                seed=n,
            )
            for n in range(10)
        ]
        yield ([name, len(runs), *_error_over_scatter(runs)])
        if len(quiet := [run for run in runs if not run.warnings]) < len(runs):
            yield (["those without a warning", len(quiet), *_error_over_scatter(quiet)])


def _error_over_scatter(runs: list[lmpvisco.Thermal]) -> list[str]:
    responses = [lmpvisco.moduli(run, omega=[0, 1, 3, 10, 30]) for run in runs]
    values = np.einsum("snii->sni", np.array([m.tensor for m in responses]))
    errors = np.einsum("snii->sni", np.array([m.standard_error["tensor"] for m in responses]))
    curves = [lmpvisco.relaxation(run, time=[0.1, 0.5, 2, 5]) for run in runs]
    sets = [
        (values[:, 0].real, errors[:, 0].real),
        (values[:, 1:].real, errors[:, 1:].real),
        (values[:, 1:].imag, errors[:, 1:].imag),
        (np.array([r.values for r in curves]), np.array([r.standard_error for r in curves])),
    ]
    return [f"{np.mean(v.var(axis=0, ddof=1) / (e**2).mean(axis=0)) ** -0.5:.2f}" for v, e in sets]


@part("K | E at 1 ps | at 150 ps | β | τ (ps) | warned of")
def near_tg() -> Rows:
    """Stress relaxation around Tg with its Kohlrausch fits, and the kernel of Eq. A1 above it."""
    quench = {
        "atoms": 256,
        "rate": 5e12,
        "hold_time": 20,
        "temperatures": [1000, 950, 900, 850, 800, 750],
    }
    lmpvisco.quench(Path("liquid"), **quench)
    figure = Figure(figsize=(8, 3), layout="constrained")
    (relaxation, memory), kernel_rows = figure.subplots(1, 2), []
    for colour, kelvin in zip(temperature_colours(4), (800, 900, 1000, 1100), strict=True):
        start = Path("liquid") / "sample1" / f"glass_{min(kelvin, 1000)}K.restart"
        run = warm(
            f"liquid_{kelvin}K.h5",
            start,
            CUZR,
            temperature=kelvin,
            pressure=0,
            settle=50,
            duration=1500,
            relax=False,
        )
        curve, fitted = (
            lmpvisco.relaxation(run, inertia=False),
            lmpvisco.fit(run, zero_baseline=True).kohlrausch,
        )
        relaxation.errorbar(
            curve.time, curve.values, curve.standard_error, fmt="o", ms=3, lw=0.7, color=colour
        )
        relaxation.semilogx(
            curve.time,
            fitted.relaxation(1e-12 * curve.time),
            color=colour,
            lw=1,
            label=f"{kelvin} K",
        )
        tau = (
            "undetermined"
            if "tau_s" in fitted.undetermined
            else pair(1e12 * fitted.tau_s, 1e12 * fitted.errors["tau_s"])
        )
        ends = f"{curve.values[0]:.1f}", f"{curve.values[-1]:.1f}"
        yield (
            [
                kelvin,
                *ends,
                pair(fitted.beta, fitted.errors["beta"], 2),
                tau,
                "; ".join(run.warnings)[:30],
            ]
        )
        if kelvin >= 1000:
            (state,) = Path(f"liquid_{kelvin}K.h5.restarts").glob("*.restart")
            how = {
                "temperature": kelvin,
                "method": "sjogren",
                "memory": 20,
                "duration": 240,
                "relax": False,
            }
            time, nu, error = columns(
                kept(f"sjogren_{kelvin}K.csv", lmpvisco.kernel, state, CUZR, **how)
            )[:3]
            memory.semilogx(time[1:], nu[1:], color=colour, lw=1)
            memory.fill_between(
                time[1:], (nu - error)[1:], (nu + error)[1:], color=colour, alpha=0.2, lw=0
            )
            slow = np.searchsorted(time, np.geomspace(1, time[-1], 25))
            k = lmpvisco.fit(
                lmpvisco.Measurement(time=time[slow], relaxation=nu[slow]), zero_baseline=True
            ).kohlrausch
            kernel_rows.append(
                [
                    kelvin,
                    f"{nu[0]:.0f}",
                    f"{nu[slow[0]]:.0f}",
                    f"{nu[-1]:.0f}",
                    f"{k.beta:.2f}",
                    f"{k.tau_s:.1f}",
                    f"{k.rms:.1%}",
                ]
            )
    relaxation.set(xlabel="t (ps)", ylabel="E(t) (GPa)", title="lines: Kohlrausch fits")
    memory.legend(*relaxation.get_legend_handles_labels(), frameon=False)
    memory.set(xlabel="t (ps)", ylabel="ν(t) (ps⁻²)", title="the kernel of Eq. A1")
    figure.savefig(FIGURES / "relaxation-near-tg.png", dpi=120)
    yield "K", "ν(0)", "at 1 ps", "at 20 ps", "b", "τ (ps)", "rms"
    yield from kernel_rows


@part("glass | storage: longitudinal | shear | loss: longitudinal | shear")
def theory_in_study(folder: Path) -> Rows:
    """The theory against the exact moduli, over the samples of a study."""
    root = StudyFolder(folder)
    settings = root.stored_settings()
    for kelvin in settings["temperatures"]:
        runs = thermal_runs(root, settings["samples"], kelvin)
        spectra = [lmpvisco.Spectrum.load(root.spectrum(n + 1, kelvin)) for n in range(len(runs))]
        if (source := theory(root, kelvin, spectra, runs)) is None:
            continue
        predicted = moduli_of(source)
        within = predicted.omega <= 30
        exact, cells = lmpvisco.moduli(runs, omega=predicted.omega[within]), []
        for side in (np.real, np.imag):
            for name in ("longitudinal", "shear"):
                off = side(getattr(predicted, name)[within]) / side(getattr(exact, name)) - 1
                cells.append(f"{off.min():+.0%} to {off.max():+.0%}")
        yield ([f"{settings['composition']}, {kelvin:g} K", *cells])
