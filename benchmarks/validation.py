"""Moduli from a measured kernel and no free parameter, beside direct oscillatory deformation.

    python kernel_against_dma.py GLASS.data TEMPERATURE...

The runs of each temperature are kept in work/, so they can be made side by side and drawn together later.
It prints a Markdown table and draws docs/kernel-against-dma.png.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lmpvisco
from lmpvisco.disk.tables import read_table
from lmpvisco.response.kernels import as_kernel

WORK, POTENTIAL = Path(__file__).parent / "work", "CuZr_mm.eam.fs"
# ω (rad/ps): cycles, amplitude. The noise falls as the run time grows; the heating grows with ω.
RUNS = {0.3: (8, 0.01), 1: (6, 0.01), 3: (12, 0.007), 10: (20, 0.004), 20: (40, 0.003), 30: (50, 0.003)}


def columns(path: Path) -> np.ndarray:
    table = read_table(path, "table")
    return np.array([table.column(index) for index in range(len(table.names))])


def main(glass: str, temperatures: list[float]) -> None:
    spectrum, omega = lmpvisco.spectrum(glass, POTENTIAL, method="full"), np.array(list(RUNS))
    figure = Figure(figsize=(10, 3), layout="constrained")
    memory, storage, loss = figure.subplots(1, 3)
    print(
        "| T (K) | ω (rad/ps) | MD storage | predicted | off by | MD loss | predicted | off by |\n" + "|---" * 8 + "|"
    )
    for index, temperature in enumerate(temperatures):
        table, look = WORK / f"kernel_{temperature:g}K.csv", {"color": f"C{index}"}
        if not table.exists():
            lmpvisco.kernel(glass, POTENTIAL, temperature=temperature, memory=2, duration=64, output=table)
        paths = [WORK / f"dma_{temperature:g}K_{frequency:g}.csv" for frequency in RUNS]
        for path, (frequency, (cycles, amplitude)) in zip(paths, RUNS.items(), strict=True):
            if not path.exists():
                lmpvisco.dma(
                    glass,
                    POTENTIAL,
                    omega=frequency,
                    temperature=temperature,
                    cycles=cycles,
                    amplitude=amplitude,
                    output=path,
                )
        md = np.hstack([columns(path) for path in paths])
        fine, kernel = np.geomspace(0.2, 45, 300), as_kernel(f"table:{table}")
        predicted, curve = (lmpvisco.moduli(spectrum, kernel, w, prestress=True).tensor[:, 0, 0] for w in (omega, fine))
        for (w, real, imaginary, real_error, imaginary_error), value in zip(md[:5].T, predicted, strict=True):
            print(
                f"| {temperature:g} | {w:g} | {real:.1f} ± {real_error:.1f} | {value.real:.1f} "
                f"| {value.real / real - 1:+.0%} "
                f"| {imaginary:.1f} ± {imaginary_error:.1f} | {value.imag:.1f} | {value.imag / imaginary - 1:+.0%} |"
            )
        time, nu, error = columns(table)[:3]
        memory.plot(time, nu, label=f"{temperature:g} K", **look)
        memory.fill_between(time, nu - error, nu + error, alpha=0.25, lw=0, **look)
        for axes, part, row in ((storage, np.real, 1), (loss, np.imag, 2)):
            axes.semilogx(fine, part(curve), lw=1, **look)
            axes.errorbar(omega, md[row], md[row + 2], fmt="o", ms=4, **look)
    memory.set(xlabel="t (ps)", ylabel="ν(t) (ps⁻²)", title="measured kernel")
    memory.legend(frameon=False)
    storage.set(xlabel="ω (rad/ps)", ylabel="C11 storage (GPa)", title="lines: predicted; points: MD")
    loss.set(xlabel="ω (rad/ps)", ylabel="C11 loss (GPa)")
    figure.savefig(WORK.parents[1] / "docs" / "kernel-against-dma.png", dpi=130)


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    main(sys.argv[1], [float(word) for word in sys.argv[2:]])
