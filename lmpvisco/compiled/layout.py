"""The named arrays that the EAM kernels work on. A rank has n atoms of its own, and ghosts after them.

A bond runs from an own atom i to an own atom or a ghost image j, with d = xⱼ − xᵢ and r = |d|.
"""

from typing import NamedTuple

from lmpvisco.arrays import Array


class Grid(NamedTuple):
    """Atoms sorted into bins, for the search for neighbours."""

    bin_of: Array  # (n + ghosts,)
    shape: Array  # (3,)
    bin_start: Array  # (bins + 1,) where each bin starts in the two below
    members: Array  # (n + ghosts,) the atoms, bin by bin
    positions: Array  # (n + ghosts, 3) in that order


class Tables(NamedTuple):
    """The functions of distance, as (..., pieces, 4) cubics in the fraction of a step, constant term first."""

    step: float
    density: Array  # [giver, receiver] ρ(r)
    pair: Array  # [species, species] r φ(r)
    reach: Array  # [species, species] the distance from which every table of the pair is zero
    density_reach: Array  # the same for the two densities


class Scene(NamedTuple):
    """All that it takes to find the bonds and evaluate the potential along them."""

    positions: Array  # (n + ghosts, 3)
    species: Array  # (n + ghosts,)
    grid: Grid
    tables: Tables


class Surroundings(NamedTuple):
    """What the first pass over the bonds finds of each own atom."""

    bonds: Array  # (n,) how many it has; −1 for too many
    near_bonds: Array  # (n,) how many of those carry density
    density: Array  # (n,) ρᵢ = Σ ρ_{j→i}
    density_strain: Array  # (n, 6) Pᵢ = Σ ρ'_{j→i} r e


class Embedding(NamedTuple):
    """The embedding function at each atom, ghosts too."""

    slope: Array  # (n + ghosts,) F'
    slope_strain: Array  # (n + ghosts, 6) F'' P, its change with strain


class Bonds(NamedTuple):
    """This rank's rows of K and B.

    The bonds of atom i are `first[i]:first[i + 1]`. Those near enough to carry density come first, and have their
    own numbering, `first_near[i]:first_near[i + 1]`.
    """

    first: Array  # (n + 1,)
    first_near: Array  # (n + 1,)
    neighbour: Array  # (bonds,)
    springs: Array  # (bonds, 2) a and b, of k = a d dᵀ + b I
    inward: Array  # (near bonds,) ρ'_{j→i}/r
    outward: Array  # (near bonds,) ρ'_{i→j}/r
    own_stiffness: Array  # (n, 6) K_ii = Σ k, in Voigt order
    own_gradient: Array  # (n, 3) B_ii
    curvature: Array  # (n,) F''


class BondSums(NamedTuple):
    """Sums over bonds, each of which is met from both of its ends."""

    affine: Array  # (6, 6) Σ a (d⊗d)(d⊗d)ᵀ
    virial: Array  # (6,) Σ b d⊗d
    pair_energy: float  # Σ φ
    beyond_table: int  # the bonds that pull from beyond the end of the tables


class BlockRows(NamedTuple):
    """This rank's rows of a sparse Hessian. The entries of atom i are `first[i]:first[i + 1]`."""

    first: Array  # (n + 1,)
    column: Array  # (entries,) an own atom or a ghost
    blocks: Array  # (entries, 3, 3)
