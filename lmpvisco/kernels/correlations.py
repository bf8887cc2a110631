"""Velocities and scattering functions from a running LAMMPS, one block of time per call."""

import itertools
from collections.abc import Iterator

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.kernels.memory_function import correlate
from lmpvisco.md.configuration import Configuration, own_atoms
from lmpvisco.md.session import Lammps, execute
from lmpvisco.runtime.parallel import follow_atoms, total, union
from lmpvisco.units import lammps_units

# The largest number of atoms per rank whose paths are kept. More would cost memory and add little.
TRACKED_ATOMS = 1024
VECTORS_PER_SHELL = 24


def frames(lmp: Lammps, reference: Configuration, name: str, stride: int) -> Iterator[Array]:
    """Run LAMMPS, and yield the positions ("x") or velocities ("v") every `stride` steps.

    The atoms are in the order of `reference`. All ranks must call it.
    """
    per_time = 1 / lammps_units(lmp.extract_global("units")).time if name == "v" else 1
    order = np.argsort(np.argsort(reference.ids))
    while True:
        execute(lmp, f"run {stride} pre no post no")
        ids, values = own_atoms(lmp, "id").astype(np.int64), own_atoms(lmp, name) * per_time
        yield (
            values[np.argsort(ids)[order]]
            if reference.comm.size == 1
            else follow_atoms(reference.comm, ids, values, reference.ids)
        )


def projected_history(
    velocities: Iterator[Array], reference: Configuration, length: int, *bases: Array
) -> list[Array]:
    """Project the mass-weighted velocities of `length` consecutive frames on each of the `bases`.

    A basis has one vector per column, and its result has the shape (length, columns). All ranks
    must call it.
    """
    root_mass, batch = np.sqrt(reference.masses)[:, None], 64
    histories = [np.empty((length, basis.shape[1])) for basis in bases]
    for start in range(0, length, batch):
        weighted = np.array(
            [(root_mass * next(velocities)).ravel() for _ in range(min(batch, length - start))]
        )
        for history, basis in zip(histories, bases, strict=True):
            history[start : start + batch] = total(reference.comm, weighted @ basis)
    return histories


def wave_vectors(cell: Array, highest: float) -> tuple[Array, Array, Array]:
    """Choose a few vectors of the reciprocal lattice in each thin shell of |k|, up to `highest`.

    Return their integer indices, the shell of each vector, and the mean |k| of each shell.
    """
    random = np.random.default_rng(0)
    reciprocal = 2 * np.pi * np.linalg.inv(cell).T
    edges = np.linspace(0, highest, 81)
    directions = random.normal(size=(80, 20 * VECTORS_PER_SHELL, 3))
    radii = edges[1:] - edges[1] / 2
    targets = directions / np.linalg.norm(directions, axis=2, keepdims=True) * radii[:, None, None]
    indices = np.round(targets.reshape(-1, 3) @ np.linalg.inv(reciprocal)).astype(int)
    # −k gives the same information as k, so only one half-space is used.
    indices = random.permutation(np.unique(indices[indices[:, 0] > 0], axis=0))
    size = np.linalg.norm(indices @ reciprocal, axis=1)
    chosen = [
        np.flatnonzero((size > low) & (size <= high))[:VECTORS_PER_SHELL]
        for low, high in itertools.pairwise(edges)
    ]
    chosen = [members for members in chosen if len(members)]
    shells = np.repeat(np.arange(len(chosen)), [len(members) for members in chosen])
    return (
        indices[np.concatenate(chosen)],
        shells,
        np.array([size[members].mean() for members in chosen]),
    )


def scattering_functions(
    positions: Iterator[Array],
    reference: Configuration,
    waves: tuple[Array, Array, Array],
    length: int,
    lags: int,
) -> tuple[Array, Array]:
    """Return the intermediate scattering functions over the next `length` frames.

    These are the collective F_ab(k, t) and the self part F_s^a(k, t), for the atom types that are
    present, as `sjogren_kernel` takes them. All ranks must call it.
    """
    comm, inverse = reference.comm, np.linalg.inv(reference.cell)
    indices, shells, k = waves
    members = species_members(reference)
    counts, max_index = total(comm, members.sum(axis=0)), int(abs(indices).max())
    tracked = slice(None, None, len(members) // TRACKED_ATOMS + 1)
    density = np.zeros((length, len(indices), len(counts)), complex)
    paths = np.empty((length, *members[tracked].shape[:1], 3))
    for frame in range(length):
        fractions = next(positions) @ inverse
        paths[frame] = fractions[tracked]
        for start in range(0, len(fractions), 256):
            part = slice(start, start + 256)
            phases = np.exp(
                2j
                * np.pi
                * np.arange(-max_index, max_index + 1)[:, None]
                * fractions[part].T[:, None, :]
            )
            x, y, z = (
                phases[axis].astype(np.complex64)[indices[:, axis] + max_index] for axis in range(3)
            )
            density[frame] += (x * y * z) @ members[part].astype(np.complex64)
    density = total(comm, density.view(float)).view(complex) / np.sqrt(counts)
    collective = np.stack(
        [
            correlate(
                density[:, shells == n, :, None], density[:, shells == n, None, :], lags
            ).mean(axis=1)
            for n in range(len(k))
        ],
        axis=1,
    )

    # In an isotropic liquid F_s = ⟨sin(k Δr)/(k Δr)⟩, so one fine histogram of the displacements Δr
    # gives it for all k.
    paths = np.unwrap(paths, axis=0, period=1) @ reference.cell
    origins = np.arange(0, length - lags + 1, max(lags // 8, 1))
    width, bins = 0.02 / k[-1], 4000
    histograms = np.zeros((lags, len(counts), bins))
    for lag in range(lags):
        distance = np.linalg.norm(paths[origins + lag] - paths[origins], axis=2)
        bin_index = np.minimum(np.round(distance / width), bins - 1).astype(int)
        index = members[tracked].argmax(axis=1) * bins + bin_index
        histograms[lag] = np.bincount(index.ravel(), minlength=len(counts) * bins).reshape(-1, bins)
    histograms = total(comm, histograms)
    self_part = (
        histograms
        @ np.sinc(np.outer(width * np.arange(bins), k) / np.pi)
        / np.maximum(histograms.sum(2)[..., None], 1)
    )
    return collective, self_part.swapaxes(1, 2)


def species_members(reference: Configuration) -> Array:
    """Return a boolean array, shape (n, species), that marks the type of each atom on this rank.

    It has a column only for the types that are present in the cell. All ranks must call it.
    """
    present = sorted(union(reference.comm, np.unique(reference.types).tolist()))
    return reference.types[:, None] == np.array(present)
