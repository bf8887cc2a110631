"""Sound and the boson peak: their speed, and their values against dynasor and in large glasses.

    python benchmarks/sound.py [dynasor] [speed] [cuzr] [silica]

The parts `dynasor` and `speed` need `pip install dynasor`. The last two quench their glasses, which
takes a quarter of an hour each, and resume them from work/. `cuzr` redraws its figure.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from measuring import GLASS, HERE, WORK

import lmpvisco
from lmpvisco.display.text import with_error
from lmpvisco.potentials.potential import find_potential
from lmpvisco.spectra.boson_peak import lowest_phonon

ROOT, POTENTIAL = HERE.parent.resolve(), "CuZr_mm.eam.fs"
TIMESTEP, STRIDE, WINDOW = 0.005, 10, 500  # ps, steps between frames, and frames of correlation
Rows = Iterator[list[str]]


def _seconds(*command: object) -> float:
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start


def _cold_trajectory(structure: Path, friction: float, duration: float) -> float:
    """Write cold.dump at 5 K on two ranks, and return the time that its steps took.

    The Langevin friction broadens the lines exactly as `sound` does.
    """
    Path("in.cold").write_text(f"""units metal
        read_data "{structure}"
        pair_style eam/fs/opt
        pair_coeff * * "{find_potential(POTENTIAL)}" Cu Zr
        neighbor 0.3 bin
        timestep {TIMESTEP}
        velocity all create 10 1
        fix move all nve
        fix bath all langevin 5 5 {1 / friction} 1 zero yes
        run 200
        dump frames all custom {STRIDE} cold.dump id type x y z vx vy vz
        dump_modify frames sort id
        run {round(duration / TIMESTEP)}""")
    _seconds("mpirun", "-n", 2, "lmp", "-in", "in.cold", "-log", "cold.log")
    return float(Path("cold.log").read_text().split("Loop time of")[-1].split()[0])


def _dynasor_currents(vectors: np.ndarray, window: int, atoms: int) -> tuple[Any, float]:
    """Return dynasor's result for cold.dump, and the time that it took."""
    from dynasor import Trajectory, compute_dynamic_structure_factors
    from dynasor.logging_tools import set_logging_level

    set_logging_level("ERROR")
    types = np.loadtxt("cold.dump", skiprows=9, max_rows=atoms, usecols=1)
    groups = {f"{kind}": np.flatnonzero(types == kind).tolist() for kind in (1, 2)}
    start = time.perf_counter()
    trajectory = Trajectory("cold.dump", "lammps_internal", groups, "Angstrom", "ps")
    sample = compute_dynamic_structure_factors(
        trajectory, vectors, 1e3 * TIMESTEP * STRIDE, window, window // 20, calculate_currents=True
    )
    return sample, time.perf_counter() - start


def dynasor() -> Rows:
    """The mass-weighted current spectra of 1,024 atoms, from 200 ps of cold MD."""
    structure = ROOT / "tests/data/cuzr_1024.data"
    result = lmpvisco.sound(structure, POTENTIAL, shells=3, steps=300)
    (waves,) = result._samples
    _cold_trajectory(structure, waves.broadening.max(), 200)
    sample, _ = _dynasor_currents(waves.vectors, WINDOW, waves.atoms)
    masses, omega = (
        dict(zip("12", result.provenance["inputs"]["masses"], strict=True)),
        1e3 * sample.omega,
    )
    for name, key in (("longitudinal", "Clqw"), ("transverse", "Ctqw")):
        total = sum(masses[a] * masses[b] * sample[f"{key}_{a}_{b}"] for a, b in ("11", "12", "22"))
        for shell, q in enumerate(result.q):
            ours = np.interp(omega, result.omega, getattr(result, name).current[shell], right=0)
            theirs = total[waves.shell == shell].mean(axis=0)
            theirs /= theirs.sum() * omega[1]
            is_line = ours > ours.max() / 4
            means = [(omega * own)[is_line].sum() / own[is_line].sum() for own in (ours, theirs)]
            noise = np.sqrt(np.mean((theirs[is_line] / ours[is_line] - 1) ** 2))
            area = theirs[is_line].sum() / ours[is_line].sum()
            yield [name, f"{q:.3f}", *(f"{v:.2f}" for v in means), f"{area:.2f}", f"{noise:.0%}"]


def speed() -> Rows:
    """Whole commands on two ranks. The peer is timed on 10 ps, and scaled to 1 ns."""
    command = "mpirun", "-n", 2, sys.executable, "-m", "lmpvisco"
    forces = "--potential", POTENTIAL
    _seconds(*command, "sound", ROOT / "examples/glass.data", *forces)  # compiles the kernels
    spectrum = _seconds(*command, "spectrum", GLASS, *forces)
    ours = _seconds(*command, "sound", GLASS, *forces, "-o", "speed.h5")
    yield ["sound and spectrum", f"{ours:.1f} s and {spectrum:.1f} s", f"{ours / spectrum:.1f}"]
    (waves,) = lmpvisco.load("speed.h5")._samples
    md = _cold_trajectory(GLASS, waves.broadening.min(), 10)
    _dynasor_currents(waves.vectors[:1], 20, waves.atoms)  # compiles its kernels
    analysis = _dynasor_currents(waves.vectors, 100, waves.atoms)[1]
    peer = 100 * (md + analysis)
    yield ["MD and dynasor", f"{100 * md:.0f} s + {100 * analysis:.0f} s", f"{peer / ours:.0f}"]
    Path("in.copies").write_text(
        f'units metal\nread_data "{GLASS}"\nreplicate 2 2 2\nwrite_data copies.data'
    )
    _seconds("lmp", "-in", "in.copies", "-log", "none")
    for structure in (GLASS, "copies.data"):  # one process, whose peak memory `wait4` reports
        job = [
            *map(str, command[3:]),
            "sound",
            str(structure),
            *forces,
            "--shells",
            "1",
            "--steps",
            "300",
        ]
        start, child = time.perf_counter(), subprocess.Popen(job, stdout=subprocess.DEVNULL)
        memory = os.wait4(child.pid, 0)[2].ru_maxrss / 1e6
        yield [Path(structure).name, f"{time.perf_counter() - start:.1f} s", f"{memory:.2f} GB"]


def _lines(result: lmpvisco.Sound, name: str, shell: int) -> list[str]:
    branch = getattr(result, name)
    return [
        with_error(getattr(branch, stem)[shell], getattr(branch, f"{stem}_error")[shell])
        for stem in ("speed", "omega", "width")
    ]


def _stored(name: str, function: Any, *arguments: Any, **options: Any) -> Any:
    return (
        lmpvisco.load(name) if Path(name).exists() else function(*arguments, output=name, **options)
    )


def _peak_rows(spectra: list[lmpvisco.Spectrum], result: lmpvisco.Sound) -> Rows:
    vdos = lmpvisco.density_of_states(spectra)
    yield [
        "boson peak",
        with_error(vdos.boson_peak, vdos.boson_peak_error),
        f"{vdos.boson_peak_reason}",
    ]
    yield ["lowest phonon", f"{lowest_phonon(spectra[0]):.2f}"]
    for name in ("longitudinal", "transverse"):
        branch, speeds = getattr(result, name), [getattr(own, f"{name}_speed") for own in spectra]
        crossover = with_error(branch.ioffe_regel, branch.ioffe_regel_error)
        yield [name, f"elastic {np.mean(speeds):.0f} m/s", f"Ioffe-Regel {crossover}"]


def cuzr() -> Rows:
    """Two glasses of 32,768 atoms. The loss modulus predicts the width Ω tan δ."""
    cooling = {"rate": 1e13, "melt_temperature": 1300, "melt_time": 5, "hold_time": 2}
    files = sorted(Path("cuzr").glob("sample*/glass_300K.data"))
    if len(files) < 2:
        files = lmpvisco.quench("cuzr", atoms=32_768, samples=2, **cooling).glasses[300]
    spectra = [
        _stored(f"cuzr{n}.h5", lmpvisco.spectrum, file, POTENTIAL, friction=0.4, tolerance=1e-3)
        for n, file in enumerate(files)
    ]
    result = _stored("cuzr_sound.h5", lmpvisco.sound, files, POTENTIAL)
    yield from _peak_rows(spectra, result)
    for label, samples in {
        "first": spectra[:1],
        "second": spectra[1:],
        "8,192": [lmpvisco.spectrum(GLASS, POTENTIAL)],
    }.items():
        vdos = lmpvisco.density_of_states(samples)
        yield [
            label,
            with_error(vdos.boson_peak, vdos.boson_peak_error),
            f"{vdos.boson_peak_reason}",
        ]
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    vdos = lmpvisco.density_of_states(spectra, np.linspace(0.5, 20, 200))
    ratio, error = (v / vdos.debye_level for v in (vdos.reduced, vdos.standard_error["reduced"]))
    left.plot(vdos.omega, ratio, color="k")
    left.fill_between(vdos.omega, ratio - error, ratio + error, color="k", alpha=0.2, lw=0)
    left.axvline(lowest_phonon(spectra[0]), color="k", ls=":", label="lowest phonon")
    left.set(xlabel="ω (rad/ps)", ylabel="D/ω², divided by the Debye level", xlim=(0, 20))
    left.legend(frameon=False)
    for name, modulus, colour in (
        ("longitudinal", "longitudinal", "#0072B2"),
        ("transverse", "shear", "#D55E00"),
    ):
        branch = getattr(result, name)
        predicted = (
            branch.omega
            * lmpvisco.moduli(spectra, "markov:nu=0.4", branch.omega).tan_delta[modulus]
        )
        right.errorbar(
            branch.omega, branch.width, branch.width_error, fmt="o", color=colour, label=name
        )
        right.plot(branch.omega, predicted, color=colour, label=f"Ω tan δ, {modulus}")
        for shell, q in enumerate(result.q):
            yield [name, f"{q:.3f}", *_lines(result, name, shell), f"{predicted[shell]:.2f}"]
    right.plot([1.5, 30], np.divide([1.5, 30], np.pi), "k--", label="Ioffe-Regel limit")
    right.set(xscale="log", yscale="log", xlabel="Ω (rad/ps)", ylabel="full width (rad/ps)")
    right.set_xticks([2, 5, 10, 20], [2, 5, 10, 20])
    right.tick_params(which="minor", labelbottom=False)
    right.legend(frameon=False, fontsize=8)
    figure.savefig(ROOT / "docs/figures/sound.png", dpi=110)


def silica() -> Rows:
    """One glass of 5,184 atoms under the SHIK potential, at the measured density."""
    forces, file = (
        {"force_field": ROOT / "examples/silica.lmp"},
        Path("silica/sample1/glass_300K.data"),
    )
    cooling = {"rate": 2e14, "melt_temperature": 4000, "melt_time": 3, "hold_time": 0.5}
    if not file.exists():
        lmpvisco.quench("silica", composition="SiO2", atoms=5184, density=2.2, **cooling, **forces)
    spectrum = _stored("silica.h5", lmpvisco.spectrum, file, friction=5, **forces)
    result = _stored(
        "silica_sound.h5", lmpvisco.sound, file, weights="xray", q_max=0.55, shells=6, **forces
    )
    yield from _peak_rows([spectrum], result)
    for shell, q in enumerate(result.q):
        yield [f"{q:.3f}", *_lines(result, "longitudinal", shell)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", lmpvisco.AccuracyWarning)
    (WORK / "sound").mkdir(parents=True, exist_ok=True)
    os.chdir(WORK / "sound")
    parts = {part.__name__: part for part in (dynasor, speed, cuzr, silica)}
    for name in sys.argv[1:] or parts:
        for row in parts[name]():
            print(f"| {' | '.join(row)} |", flush=True)
