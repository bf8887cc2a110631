"""The analytic EAM model: H = K + Bᵀ diag(F'') B, kept factored as numbers on the bonds."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.compiled import bonds as bond_kernels
from lmpvisco.compiled import product
from lmpvisco.compiled.lanes import WIDTH, aligned_zeros
from lmpvisco.errors import InputError, warn
from lmpvisco.harmonic.binning import cache_order, neighbour_grid
from lmpvisco.harmonic.halo import Halo, find_ghosts
from lmpvisco.harmonic.model import HarmonicModel
from lmpvisco.md.configuration import Configuration
from lmpvisco.potentials.potential import Potential
from lmpvisco.potentials.splines import Splines, build_splines
from lmpvisco.runtime.parallel import largest, total
from lmpvisco.runtime.threads import in_threads


@dataclass(frozen=True, eq=False, kw_only=True)
class Bonds:
    """The rows of K and B for this rank's n atoms; `compiled/product.py` describes the layout."""

    positions: Array  # (n + ghosts, 3)
    halo: Halo
    first: Array  # (n + 1,)
    first_near: Array  # (n + 1,)
    neighbour: Array  # (bonds,)
    springs: Array  # (bonds, 2) a and b, of k = a d dᵀ + b I
    inward: Array  # (near bonds,) ρ'_{j→i}/r
    outward: Array  # (near bonds,) ρ'_{i→j}/r
    own_stiffness: Array  # (n, 6) K_ii = Σ k, in Voigt order
    own_gradient: Array  # (n, 3) B_ii
    curvature: Array  # (n,) F''


@dataclass(frozen=True, eq=False, kw_only=True)
class EamModel(HarmonicModel):
    """A harmonic model whose matrices can also be assembled."""

    bonds: Bonds


def eam_model(configuration: Configuration, potential: Potential, forest: Any = None) -> EamModel:
    """Build the model from each rank's own atoms, and check it against what LAMMPS computed. Collective.

    With a PETSc star `forest` for the halo, the model is valid until the caller destroys that.
    """
    splines = build_splines(potential)
    cutoff = max(float(splines.reach.max()), 1.0)
    configuration = configuration.reordered(cache_order(configuration.positions, cutoff / 4))
    comm, n = configuration.comm, len(configuration.ids)
    positions, halo = find_ghosts(configuration, cutoff, forest)
    species = np.zeros(len(positions))
    species[:n] = splines.species[configuration.types - 1]
    halo(species)
    tables = splines.distance_step, splines.density, splines.pair, splines.reach, splines.density_reach
    scene = positions, species.astype(np.uint16), neighbour_grid(positions, cutoff), tables

    counts, density, density_strain = np.zeros((n, 2), np.int64), np.zeros(n), np.zeros((n, 6))
    in_threads(bond_kernels.densities, n, *scene, counts, density, density_strain)
    if total(comm, (counts < 0).sum()):
        raise InputError(f"an atom has over {bond_kernels.MOST_BONDS:,} neighbours: are the lengths in Å?")
    embedding_energy, slope, curvature = splines.embed(scene[1][:n], density)
    _warn_if_off_the_table(configuration, splines, density)
    embedding = np.zeros((len(positions), 7))
    embedding[:n, :6], embedding[:n, 6] = curvature[:, None] * density_strain, slope
    halo(embedding)

    first, first_near = (np.concatenate([[0], np.cumsum(column)]) for column in counts.T)
    bonds = Bonds(
        positions=positions,
        halo=halo,
        first=first,
        first_near=first_near,
        neighbour=np.empty(first[-1], np.uint32),
        springs=np.empty((first[-1], 2)),
        inward=np.empty(first_near[-1]),
        outward=np.empty(first_near[-1]),
        own_stiffness=np.zeros((n, 6)),
        own_gradient=np.zeros((n, 3)),
        curvature=curvature,
    )
    forces, affine_force = np.zeros((n, 3)), np.zeros((n, 3, 6))
    rows = first, first_near, bonds.neighbour, bonds.springs, bonds.inward, bonds.outward
    atoms = bonds.own_stiffness, bonds.own_gradient, forces, affine_force
    sums = total(comm, sum(in_threads(bond_kernels.springs, n, *scene, embedding, rows, atoms))) / 2
    if sums[7, 1]:
        warn(
            f"{sums[7, 1]:.0f} bonds lie between the end of the potential's distance tables and its cutoff, where "
            "LAMMPS's forces are not the gradient of its energy: the Hessian is only approximate for them"
        )
    energy = sums[7, 0] + total(comm, embedding_energy.sum())
    _check_against_lammps(configuration, energy, forces, sums[6] / configuration.volume)
    return EamModel(
        configuration=configuration,
        affine=(sums[:6] + total(comm, density_strain.T @ embedding[:n, :6])) / configuration.volume,
        affine_force=affine_force.reshape(-1, 6),
        multiply=_product(configuration, bonds),
        product_cost="low",
        bonds=bonds,
    )


def _product(configuration: Configuration, b: Bonds) -> Any:
    """D v = M^(−1/2) (K + Bᵀ diag(F'') B) M^(−1/2) v, with two exchanges of ghost rows."""
    n, everyone = len(configuration.ids), len(b.positions)
    weight = np.sqrt(configuration.units.to_eigenvalue / configuration.masses)
    x = aligned_zeros(everyone, 4)
    x[:, :3] = b.positions
    per_bond = b.first, b.first_near, b.neighbour, b.springs, b.inward, b.outward
    rows = x, *per_bond, b.own_stiffness, b.own_gradient, b.curvature, weight

    @cache
    def route(is_block: bool) -> tuple:
        if is_block:
            work = aligned_zeros(everyone, 3, WIDTH), aligned_zeros(everyone, WIDTH)
            return product.weigh_block, product.density_block, product.force_block, *work
        return (
            product.weigh_vector,
            product.density_vector,
            product.force_vector,
            aligned_zeros(everyone, 4),
            np.zeros(everyone),
        )

    def multiply(v: Array, out: Array) -> None:
        weigh, density, force, u, w = route(v.ndim == 2)
        in_threads(weigh, n, weight, v, u, grain=20_000)
        b.halo(u)
        in_threads(density, n, rows, u, w)
        b.halo(w)
        in_threads(force, n, rows, u, w, out)

    return multiply


def _warn_if_off_the_table(configuration: Configuration, splines: Splines, density: Array) -> None:
    comm, highest = configuration.comm, splines.highest_density
    if off := total(comm, ((density > highest) | (density < -splines.density_step)).sum()):
        warn(
            f"{off:.0f} atoms have a density beyond the potential's embedding table (up to "
            f"{largest(comm, density):.4g}; the table runs from 0 to {highest:.4g}), where it is only extrapolated"
        )


def _check_against_lammps(configuration: Configuration, energy: float, forces: Array, stress: Array) -> None:
    """A running LAMMPS does not tell which file it read, so agreement is the only proof."""
    c = configuration
    scale = 1 + abs(c.energy) / c.atoms
    gaps = {
        "energy": (abs(energy - c.energy) / c.atoms, 1e-9 * scale, "eV an atom"),
        "stress": (abs(stress - c.stress).max(), 1e-8 * (scale + abs(c.stress).max()), "eV/Å³"),
    }
    if c.forces is not None:
        gaps["forces"] = (largest(c.comm, forces - c.forces), 1e-7 * (scale + largest(c.comm, c.forces)), "eV/Å")
    for name, (gap, allowed, unit) in gaps.items():
        if not gap <= allowed:
            raise InputError(
                f"the EAM model and LAMMPS disagree on the {name} by {gap:.2g} {unit}: LAMMPS is using another "
                "potential, another order of elements, further interactions or single precision"
            )
