"""Sound and the boson peak, against dynasor and in large glasses."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import lmpvisco
from benchmarks.common import CUZR, EXAMPLES, FIGURES, LARGE_GLASS, TEST_DATA
from benchmarks.dynasor_route import cold_trajectory, dynasor_currents
from benchmarks.parts import Rows, part
from lmpvisco.display.text import with_error
from lmpvisco.spectra.boson_peak import lowest_phonon

WINDOW = 500  # frames of correlation


@part("wave | q | centre by `sound` | by dynasor | ratio of areas | noise", only_if_named=True)
def dynasor() -> Rows:
    """The mass-weighted current spectra of 1,024 atoms, from 200 ps of MD. It needs `dynasor`."""
    structure = TEST_DATA / "cuzr_1024.data"
    result = lmpvisco.sound(structure, CUZR, shells=3, steps=300)
    (waves,) = result._samples
    cold_trajectory(structure, waves.broadening.max(), 200)
    sample, _ = dynasor_currents(waves.vectors, WINDOW, waves.atoms)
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


@part("wave | q | speed | Ω | width | Ω tan δ")
def boson_peak() -> Rows:
    """Two glasses of 32,768 atoms. The loss modulus predicts the widths. It redraws its figure."""
    cooling = {"rate": 1e13, "melt_temperature": 1300, "melt_time": 5, "hold_time": 2}
    files = sorted(Path("cuzr").glob("sample*/glass_300K.data"))
    if len(files) < 2:
        files = lmpvisco.quench("cuzr", atoms=32_768, samples=2, **cooling).glasses[300]
    spectra = [
        _stored(f"cuzr{n}.h5", lmpvisco.spectrum, file, CUZR, friction=0.4, tolerance=1e-3)
        for n, file in enumerate(files)
    ]
    result = _stored("cuzr_sound.h5", lmpvisco.sound, files, CUZR)
    yield from _peak_rows(spectra, result)
    for label, samples in {
        "first": spectra[:1],
        "second": spectra[1:],
        "8,192": [lmpvisco.spectrum(LARGE_GLASS, CUZR)],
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
    figure.savefig(FIGURES / "sound.png", dpi=110)


@part("q | speed | Ω | width")
def silica_sound() -> Rows:
    """One glass of 5,184 atoms under the SHIK potential, at the measured density."""
    forces, file = (
        {"force_field": EXAMPLES / "silica.lmp"},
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
