"""A cheaper version of the usual Cu-Zr potential, for tests that need no reference value.

It has a tenth of the points, and ends at 6 Å instead of 7.6 Å. LAMMPS therefore has less to read,
and about half as many pairs to compute.
"""

import functools
from itertools import islice
from pathlib import Path

import numpy as np
from support import CUZR

from lmpvisco.potentials.potential import find_potential

USUAL_POTENTIAL = find_potential(CUZR)
CUTOFF, TAPER = 6.0, 0.8  # in Å; the tables fall smoothly to zero over the length `TAPER`
POINTS = 1000


def write_quick_potential():
    """Write the potential to the current folder under the usual name, where it is found first."""
    Path(CUZR).write_text(_text())


@functools.cache
def _text():
    lines = USUAL_POTENTIAL.read_text().splitlines()
    count, density_step, _, distance_step, _ = map(float, lines[4].split())
    words = iter(" ".join(lines[5:]).split())
    inside = np.clip((CUTOFF - 8 * distance_step * np.arange(POINTS)) / TAPER, 0, 1)
    taper = inside**3 * (10 - 15 * inside + 6 * inside**2)

    def table(stride, factor=1):
        values = np.array(list(islice(words, int(count))), float)[::stride][:POINTS]
        return "\n".join(map(repr, (factor * values).tolist()))

    text = [*lines[:4], f"{POINTS} {4 * density_step} {POINTS} {8 * distance_step} {CUTOFF}"]
    for _ in range(2):  # each element has a heading, an embedding table and two density tables
        text += [" ".join(islice(words, 4)), table(4), table(8, taper), table(8, taper)]
    text += [table(8, taper) for _ in range(3)]  # the pair tables
    return "\n".join([*text, ""])
