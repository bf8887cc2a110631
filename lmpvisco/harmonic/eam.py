"""The analytic harmonic model of an EAM potential.

The Hessian H = K + Bᵀ diag(F'') B is kept in this factored form, as a few numbers per bond.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.compiled import bonds as bond_kernels
from lmpvisco.compiled import product
from lmpvisco.compiled.bonds import REACH
from lmpvisco.compiled.lanes import WIDTH, aligned_zeros
from lmpvisco.compiled.layout import Bonds, BondSums, Embedding, Grid, Scene, Surroundings, Tables
from lmpvisco.errors import InputError, warn
from lmpvisco.harmonic.halo import Halo, find_ghosts
from lmpvisco.harmonic.model import HarmonicModel
from lmpvisco.md.configuration import Configuration
from lmpvisco.potentials.potential import Potential
from lmpvisco.potentials.splines import Splines, build_splines
from lmpvisco.runtime.parallel import largest, total
from lmpvisco.runtime.threads import in_threads


@dataclass(frozen=True, eq=False, kw_only=True)
class EamModel(HarmonicModel):
    """The harmonic model of an EAM potential. It keeps the bonds, so H can also be assembled."""

    bonds: Bonds
    positions: Array  # (n + ghosts, 3)
    halo: Halo


def eam_model(
    configuration: Configuration, potential: Potential, forest: Any = None, compare: bool = True
) -> EamModel:
    """Build the model from each rank's atoms, and check it against LAMMPS's results.

    `forest` is an optional PETSc star forest for the exchange of ghost values. With one, the model
    is valid only until the caller destroys the forest. Pass `compare=False` to skip the check if
    LAMMPS used the vectorised forces, which differ slightly. All ranks must call it.
    """
    splines = build_splines(potential)
    configuration = configuration.reordered(
        cache_order(configuration.positions, _cutoff(splines) / 4)
    )
    comm, n = configuration.comm, len(configuration.ids)
    scene, halo = _scene(configuration, splines, forest)
    around = _surroundings(configuration, scene)
    _warn_if_density_beyond_table(configuration, splines, around.density)

    embedding_energy, slope, curvature = splines.embed(scene.species[:n], around.density)
    _warn_if_discontinuous_at_cutoff(splines, largest(comm, slope))
    embedding = Embedding(
        slope=_with_ghosts(slope, scene.positions, halo),
        slope_strain=_with_ghosts(
            curvature[:, None] * around.density_strain, scene.positions, halo
        ),
    )
    bonds = _empty_bonds(around, curvature)
    forces = np.zeros((n, 3))
    affine_force = np.zeros((n, 3, 6))
    slices = in_threads(bond_kernels.springs, n, scene, embedding, bonds, forces, affine_force)
    sums = BondSums(*(total(comm, sum(parts)) / 2 for parts in zip(*slices, strict=True)))
    if sums.beyond_table:
        warn(
            "distance-beyond-table",
            f"{sums.beyond_table:.0f} bonds lie between the end of the potential's distance tables "
            "and its cutoff. There, LAMMPS's forces are not the gradient of its energy, so the "
            "Hessian is only approximate for these bonds",
        )
    if compare:
        energy = sums.pair_energy + total(comm, embedding_energy.sum())
        _check_against_lammps(configuration, energy, forces, sums.virial / configuration.volume)
    embedding_affine = total(comm, around.density_strain.T @ embedding.slope_strain[:n])
    return EamModel(
        configuration=configuration,
        affine=(sums.affine + embedding_affine) / configuration.volume,
        affine_force=affine_force.reshape(-1, 6),
        multiply=_product(configuration, bonds, scene.positions, halo),
        costly=False,
        provenance={"hessian": "analytic"},
        bonds=bonds,
        positions=scene.positions,
        halo=halo,
    )


def _cutoff(splines: Splines) -> float:
    return max(float(splines.reach.max()), 1.0)


def _with_ghosts(own: Array, positions: Array, halo: Halo) -> Array:
    rows = np.zeros((len(positions), *own.shape[1:]))
    rows[: len(own)] = own
    halo(rows)
    return rows


def _scene(configuration: Configuration, splines: Splines, forest: Any) -> tuple[Scene, Halo]:
    positions, halo = find_ghosts(configuration, _cutoff(splines), forest)
    own_species = splines.species[configuration.types - 1]
    species = _with_ghosts(own_species, positions, halo).astype(np.uint16)
    tables = Tables(
        step=splines.distance_step,
        density=splines.density,
        pair=splines.pair,
        reach=splines.reach,
        density_reach=splines.density_reach,
    )
    return Scene(positions, species, neighbour_grid(positions, _cutoff(splines)), tables), halo


def _surroundings(configuration: Configuration, scene: Scene) -> Surroundings:
    n = len(configuration.ids)
    around = Surroundings(
        bonds=np.zeros(n, np.int64),
        near_bonds=np.zeros(n, np.int64),
        density=np.zeros(n),
        density_strain=np.zeros((n, 6)),
    )
    in_threads(bond_kernels.densities, n, scene, around)
    if total(configuration.comm, (around.bonds < 0).sum()):
        raise InputError(
            f"an atom has more than {bond_kernels.MAX_BONDS:,} neighbours: check that the lengths "
            "are in Å"
        )
    return around


def _empty_bonds(around: Surroundings, curvature: Array) -> Bonds:
    first, first_near = (
        np.concatenate([[0], np.cumsum(counts)]) for counts in (around.bonds, around.near_bonds)
    )
    return Bonds(
        first=first,
        first_near=first_near,
        neighbour=np.empty(first[-1], np.uint32),
        springs=np.empty((first[-1], 2)),
        inward=np.empty(first_near[-1]),
        outward=np.empty(first_near[-1]),
        own_stiffness=np.zeros((len(curvature), 6)),
        own_gradient=np.zeros((len(curvature), 3)),
        curvature=curvature,
    )


def _product(configuration: Configuration, bonds: Bonds, positions: Array, halo: Halo) -> Any:
    """Return a function that computes D v = M^(−1/2) (K + Bᵀ diag(F'') B) M^(−1/2) v.

    Each product exchanges ghost values twice.
    """
    n, atoms_and_ghosts = len(configuration.ids), len(positions)
    weight = configuration.weights
    x = aligned_zeros(atoms_and_ghosts, 4)
    x[:, :3] = positions

    @cache
    def kernels_and_buffers(is_block: bool) -> tuple:
        if is_block:
            work = aligned_zeros(atoms_and_ghosts, 3, WIDTH), aligned_zeros(atoms_and_ghosts, WIDTH)
            return product.weigh_block, product.density_block, product.force_block, *work
        work = aligned_zeros(atoms_and_ghosts, 4), np.zeros(atoms_and_ghosts)
        return product.weigh_vector, product.density_vector, product.force_vector, *work

    def multiply(v: Array, out: Array) -> None:
        weigh, density, force, u, w = kernels_and_buffers(v.ndim == 2)
        in_threads(weigh, n, weight, v, u, grain=20_000)
        halo(u)
        in_threads(density, n, x, bonds, u, w)
        halo(w)
        in_threads(force, n, x, bonds, weight, u, w, out)

    return multiply


def _warn_if_density_beyond_table(
    configuration: Configuration, splines: Splines, density: Array
) -> None:
    comm, highest = configuration.comm, splines.highest_density
    if off := total(comm, ((density > highest) | (density < -splines.density_step)).sum()):
        warn(
            "density-beyond-table",
            f"{off:.0f} atoms have a density beyond the potential's embedding table, so their "
            f"embedding energy is extrapolated. The densities reach {largest(comm, density):.4g}, "
            f"and the table runs from 0 to {highest:.4g}",
        )


def _warn_if_discontinuous_at_cutoff(splines: Splines, slope: float) -> None:
    """Warn if the energy or the force jumps at the cutoff.

    Many published tables end at small nonzero values. The limits are set above those values.
    """
    energy, force = splines.jumps_at_cutoff(slope)
    if energy > 2e-3 or force > 5e-3:
        warn(
            "cutoff-discontinuity",
            f"the potential's tables do not end at zero: a force jumps by up to {force:.1g} eV/Å, "
            f"and the energy by {energy:.1g} eV, when a pair crosses the cutoff. The moduli hold "
            "only for strains so small that no pair crosses it. At a finite strain or "
            "temperature, the moduli will differ",
        )


def _check_against_lammps(
    configuration: Configuration, energy: float, forces: Array, stress: Array
) -> None:
    """Raise an error unless the model has the same energy, stress and forces as LAMMPS.

    A running LAMMPS does not report which potential file it read. This comparison is the only way
    to know that the model uses the same potential.
    """
    reference = configuration
    scale = 1 + abs(reference.energy) / reference.atoms
    differences = {
        "energy": (abs(energy - reference.energy) / reference.atoms, 1e-9 * scale, "eV per atom"),
        "stress": (
            abs(stress - reference.stress).max(),
            1e-8 * (scale + abs(reference.stress).max()),
            "eV/Å³",
        ),
    }
    if reference.forces is not None:
        differences["forces"] = (
            largest(reference.comm, forces - reference.forces),
            1e-7 * (scale + largest(reference.comm, reference.forces)),
            "eV/Å",
        )
    for name, (gap, allowed, unit) in differences.items():
        if not gap <= allowed:
            raise InputError(
                f"the EAM model and LAMMPS disagree on the {name} by {gap:.2g} {unit}: "
                "LAMMPS is using another potential, another order of elements, "
                "further interactions or single precision"
            )


def cache_order(positions: Array, size: float) -> Array:
    """Return the order of the atoms along a Z-order curve through cubes with the edge `size`.

    Atoms that are close in this order share most of their neighbours, which makes good use of the
    processor's cache.
    """
    cubes = ((positions - positions.min(axis=0, initial=np.inf)) / size).astype(np.int64)
    key = np.zeros(len(positions), np.int64)
    for bit in range(min(int(cubes.max(initial=0)).bit_length(), 20)):
        key |= (((cubes >> bit) & 1) << (3 * bit + np.arange(3))).sum(axis=1)
    return np.argsort(key, kind="stable")


def neighbour_grid(positions: Array, cutoff: float) -> Grid:
    """Sort the atoms into bins that are so large that the cutoff spans at most `REACH` of them.

    The grid is padded with empty bins, so the neighbour search never has to test for its edge.
    """
    shifted = positions - positions.min(axis=0, initial=np.inf)
    extent = shifted.max(axis=0, initial=0)
    size = cutoff / REACH * (1 + 1e-8)
    while np.prod(extent / size + 1) > 4 * len(positions) + 1000:  # most bins would be empty
        size *= 1.5
    shape = (extent / size).astype(np.int64) + 1 + 2 * REACH
    bin_of = np.ravel_multi_index(tuple((shifted / size).astype(np.int64).T + REACH), tuple(shape))
    members = np.argsort(bin_of, kind="stable").astype(np.int32)
    bin_start = np.concatenate([[0], np.cumsum(np.bincount(bin_of, minlength=shape.prod()))])
    return Grid(
        bin_of=np.asarray(bin_of),
        shape=shape,
        bin_start=bin_start,
        members=members,
        positions=positions[members],
    )
