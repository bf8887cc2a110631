"""The spectrum of a warm snapshot with PPPM."""

from pathlib import Path

from mpi4py import MPI

import lmpvisco
from benchmarks.common import NALD_CUTOFF, NALD_FRICTION, RANKS, force_field_commands, plain_lammps
from benchmarks.parts import Rows, part
from benchmarks.speed.peers import dynamical_matrix_seconds, eigh_seconds
from benchmarks.speed.timing import Figures, measure, peak_bytes

# The potential of van Beest, Kramer and van Santen (1990).
SILICA = """units metal
atom_style charge
pair_style buck/coul/long 8.0
pair_coeff 1 1 0 1 0
pair_coeff 1 2 18003.7572 0.205205 133.5381
pair_coeff 2 2 1388.7730 0.362319 175.0
kspace_style pppm 1e-4
"""


def _silica(*copies: int) -> tuple[Path, Path]:
    """Return a glass of 648 atoms at 300 K, repeated along each axis, and its force field."""
    structure, forces = Path(f"silica_{'x'.join(map(str, copies))}.data"), Path("silica.ff")
    if not structure.exists():
        forces.write_text(SILICA + "set type 1 charge 2.4\nset type 2 charge -1.2\n")
        cooling = {"melt_temperature": 6000, "melt_time": 1, "rate": 2e15, "hold_time": 0.2}
        lmpvisco.quench(
            "silica", force_field=forces, composition="SiO2", atoms=648, density=2.2, **cooling
        )
        plain_lammps(f"""{force_field_commands("silica/sample1/glass_300K.data", forces)}
            velocity all create 600 1
            fix move all nve
            run 200
            replicate {" ".join(map(str, copies))}
            write_data {structure} nocoeff""").close()
    return structure, forces


def _high_frequency(structure: str, forces: str) -> Figures:
    spectrum = lmpvisco.spectrum(
        structure, force_field=forces, relax=False, method="lanczos", friction=NALD_FRICTION
    )
    return {"bytes": peak_bytes(MPI.SUM), "atoms": spectrum.atoms}


def _down_to_the_plateau(structure: str, forces: str) -> Figures:
    output = Path(structure).with_suffix(".h5").name
    spectrum = lmpvisco.spectrum(
        structure, force_field=forces, relax=False, method="full", output=output
    )
    moduli = lmpvisco.moduli(spectrum, f"markov:nu={NALD_FRICTION}", mode_cutoff=NALD_CUTOFF)
    return {"bytes": peak_bytes(MPI.SUM), "plateau": moduli.shear[0].real}


@part()
def charged(structure: Path | None = None) -> Rows:
    """A data file with its .ff beside it, or else silica, against the dense route."""
    files = (structure, structure.with_suffix(".ff")) if structure else _silica(4, 2, 2)
    measure(_high_frequency, *_silica(1, 1, 1))  # fills the cache of compiled functions
    runs = {
        "at high frequency": measure(_high_frequency, *files, ranks=RANKS),
        "down to the plateau": measure(_down_to_the_plateau, *files, ranks=RANKS),
    }
    atoms = runs["at high frequency"]["atoms"]
    matrix, eigh = dynamical_matrix_seconds(force_field_commands(*files), 100), eigh_seconds(atoms)
    yield f"dynamical_matrix + eigh, {atoms:,} atoms", f"{matrix:.0f} s + {eigh:.0f} s, scaled", ""
    for label, run in runs.items():
        figures = f"{run['process_seconds']:.0f} s and {run['bytes'] / 1e9:.1f} GB on all ranks"
        yield label, figures, f"{(matrix + eigh) / run['process_seconds']:.1f} times faster"


@part()
def charged_scaling() -> Rows:
    """Silica at high frequency, and the same with eight times the atoms."""
    measure(_high_frequency, *_silica(1, 1, 1))  # fills the cache of compiled functions
    small, large = (measure(_high_frequency, *_silica(n, n, n), ranks=RANKS) for n in (2, 4))
    figures = " and ".join(
        f"{run['process_seconds']:.0f} s for {run['atoms']:,} atoms" for run in (small, large)
    )
    ratio = large["process_seconds"] / small["process_seconds"]
    yield "silica", figures, f"{ratio:.1f} times as long"
