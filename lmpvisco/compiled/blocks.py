"""Tall blocks of eight columns times small matrices. BLAS is several times slower at this shape."""

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.compiled.cache import kernel
from lmpvisco.compiled.lanes import WIDTH, load, store


@kernel
def overlap(start: int, stop: int, left: Array, right: Array) -> Array:
    """leftᵀ right, over the rows `start:stop`."""
    result = np.zeros((WIDTH, WIDTH))
    entries = left.reshape(-1)
    for tile in range(start, stop, 256):
        for column in (0, 4):
            s0, s1 = load(result, column), load(result, column + 1)
            s2, s3 = load(result, column + 2), load(result, column + 3)
            for row in range(tile, min(tile + 256, stop)):
                values, at = load(right, row), WIDTH * row + column
                s0 += load(entries, at) * values
                s1 += load(entries, at + 1) * values
                s2 += load(entries, at + 2) * values
                s3 += load(entries, at + 3) * values
            store(result, column, s0)
            store(result, column + 1, s1)
            store(result, column + 2, s2)
            store(result, column + 3, s3)
    return result


@kernel
def accumulate(start: int, stop: int, target: Array, keep: float, block: Array, matrix: Array) -> None:
    """target = keep·target + block·matrix, over the rows `start:stop`. `block` may be `target`."""
    entries = block.reshape(-1)
    for row in range(start, stop):
        value = keep * load(target, row)
        for column in range(WIDTH):
            value += load(entries, WIDTH * row + column) * load(matrix, column)
        store(target, row, value)
