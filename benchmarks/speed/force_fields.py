"""The spectra of glasses under force fields other than EAM."""

import json

import numpy as np

import lmpvisco
from benchmarks.common import DATA, RANKS, force_field_commands, plain_lammps
from benchmarks.parts import Rows, part
from benchmarks.speed.timing import LAUNCHES, Figures, beside, measure, peak_bytes, seconds


def _commands(name: str) -> str:
    return force_field_commands(DATA / f"{name}.data", DATA / f"{name}.ff")


def _evaluation(name: str) -> Figures:
    """Time LAMMPS's forces, with no energy and no new neighbour list."""
    lmp = plain_lammps(_commands(name) + "thermo_style custom step\nrun 0 post no")
    times = [seconds(lambda: lmp.command("run 50 pre no post no")) for _ in range(5)]
    return {"seconds": float(np.median(times)) / 50}


def _to_moduli(name: str, structure: str) -> Figures:
    """Go from the data file to C*(ω), D(ω) and Γ(ω). The caller times the whole process."""
    spectrum = lmpvisco.spectrum(structure, force_field=DATA / f"{name}.ff")
    lmpvisco.moduli(spectrum, "markov:nu=1")
    lmpvisco.density_of_states(spectrum)
    expected = json.loads((DATA / f"{name}.json").read_text())
    error = max(abs(getattr(spectrum, key) - expected[key]).max() for key in ("affine", "relaxed"))
    return {"bytes": peak_bytes(), "error": error, "hessian": spectrum.provenance["hessian"]}


@part()
def force_fields() -> Rows:
    """Tersoff silicon and a Kob-Andersen glass, against 3 s plus 1,500 force evaluations."""
    for name in ("si_4096", "ka_8788"):
        glass = DATA / f"{name}.data"
        first = measure(_to_moduli, name, glass)  # fills the cache of compiled functions
        yield f"{name}, {first['hessian']}", "largest error of a modulus", f"{first['error']:.1e}"
        rounds = [
            (
                *(
                    measure(_to_moduli, name, glass, ranks=n)["process_seconds"]
                    for n, _ in LAUNCHES
                ),
                3 + 1500 * measure(_evaluation, name, ranks=RANKS)["seconds"],
            )
            for _ in range(3)
        ]
        for index, (_, label) in enumerate(LAUNCHES):
            yield label, *beside([(times[index], times[-1]) for times in rounds], "the yardstick")
        plain_lammps(_commands(name) + "replicate 5 2 1\nwrite_data tenfold.data nocoeff").close()
        large = measure(_to_moduli, name, "tenfold.data", ranks=RANKS)
        figures = f"{large['process_seconds']:.0f} s, {large['bytes'] / 1e9:.2f} GB per rank, "
        figures += f"error {large['error']:.1e}"
        ratio = large["process_seconds"] / np.median(rounds, axis=0)[1]
        yield f"ten times the atoms, {RANKS} ranks", figures, f"{ratio:.1f} times as long"
