"""The factored product H u = K u + Bᵀ diag(F'') B u, bond by bond.

Vectors have three rows an atom, and are 1-D or have eight columns. The bonds of atom i are
`first[i]:first[i + 1]`. Those near enough to carry density come first, and have their own numbering
`first_near[i]:first_near[i + 1]`. The bond vector d is taken from the positions, which are in cache, and not
stored: the product is bound by memory traffic.
"""

from lmpvisco.arrays import Array
from lmpvisco.compiled.cache import kernel
from lmpvisco.compiled.lanes import load, store


def _scale(start: int, stop: int, weight: Array, v: Array, u: Array) -> None:
    """uᵢ = weightᵢ vᵢ."""
    for i in range(start, stop):
        for row in range(3 * i, 3 * i + 3):
            store(u, row, weight[i] * load(v, row))


def _embedding_change(
    start: int,
    stop: int,
    x: Array,
    first: Array,
    first_near: Array,
    neighbour: Array,
    inward: Array,
    own_gradient: Array,
    curvature: Array,
    u: Array,
    w: Array,
) -> None:
    """wᵢ = F''ᵢ (B u)ᵢ = F''ᵢ (Bᵢᵢ·uᵢ + Σ g_in d·uⱼ), with g_in = ρ'_{j→i}/r."""
    for i in range(start, stop):
        xi, yi, zi = load(x, 3 * i), load(x, 3 * i + 1), load(x, 3 * i + 2)
        sum_x = own_gradient[i, 0] * load(u, 3 * i)
        sum_y = own_gradient[i, 1] * load(u, 3 * i + 1)
        sum_z = own_gradient[i, 2] * load(u, 3 * i + 2)
        row = neighbour[first[i] :]
        slope = inward[first_near[i] : first_near[i + 1]]
        for bond in range(len(slope)):
            j = 3 * row[bond]
            g = slope[bond]
            sum_x += (g * (load(x, j) - xi)) * load(u, j)
            sum_y += (g * (load(x, j + 1) - yi)) * load(u, j + 1)
            sum_z += (g * (load(x, j + 2) - zi)) * load(u, j + 2)
        store(w, i, curvature[i] * (sum_x + sum_y + sum_z))


def _restoring_force(
    start: int,
    stop: int,
    x: Array,
    first: Array,
    first_near: Array,
    neighbour: Array,
    springs: Array,
    outward: Array,
    own_stiffness: Array,
    own_gradient: Array,
    weight: Array,
    u: Array,
    w: Array,
    out: Array,
) -> None:
    """outᵢ = weightᵢ (Kᵢᵢ uᵢ + Bᵢᵢ wᵢ − Σ [d (a d·uⱼ + g_out wⱼ) + b uⱼ]).

    `springs` holds a = (c − t/r)/r² and b = t/r of each bond in turn, and g_out = ρ'_{i→j}/r.
    """
    for i in range(start, stop):
        xi, yi, zi = load(x, 3 * i), load(x, 3 * i + 1), load(x, 3 * i + 2)
        ux, uy, uz, wi = load(u, 3 * i), load(u, 3 * i + 1), load(u, 3 * i + 2), load(w, i)
        k = own_stiffness[i]
        fx = k[0] * ux + k[5] * uy + k[4] * uz + own_gradient[i, 0] * wi
        fy = k[5] * ux + k[1] * uy + k[3] * uz + own_gradient[i, 1] * wi
        fz = k[4] * ux + k[3] * uy + k[2] * uz + own_gradient[i, 2] * wi
        row = neighbour[first[i] : first[i + 1]]
        near = first_near[i + 1] - first_near[i]
        base, base_near = 2 * first[i], first_near[i]
        for bond in range(len(row)):
            j = 3 * row[bond]
            dx, dy, dz = load(x, j) - xi, load(x, j + 1) - yi, load(x, j + 2) - zi
            ux, uy, uz = load(u, j), load(u, j + 1), load(u, j + 2)
            along = load(springs, base + 2 * bond) * (dx * ux + dy * uy + dz * uz)
            if bond < near:
                along += load(outward, base_near + bond) * load(w, row[bond])
            b = load(springs, base + 2 * bond + 1)
            fx = fx - b * ux - dx * along
            fy = fy - b * uy - dy * along
            fz = fz - b * uz - dz * along
        store(out, 3 * i, weight[i] * fx)
        store(out, 3 * i + 1, weight[i] * fy)
        store(out, 3 * i + 2, weight[i] * fz)


# By the number of dimensions of the vector.
scale, embedding_change, restoring_force = (
    {ndim: kernel(function, f"_{ndim}d") for ndim in (1, 2)}
    for function in (_scale, _embedding_change, _restoring_force)
)
