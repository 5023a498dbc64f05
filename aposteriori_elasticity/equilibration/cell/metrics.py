"""The ingredients of a cell's energy: the element's reference tables and the cell's metric."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.cholesky import LOST_PIVOT, invert_root
from aposteriori_elasticity.equilibration.elements import StressElement, moment_sizes
from aposteriori_elasticity.kernels.arguments import Bundle
from aposteriori_elasticity.kernels.jit import inlined, kernel
from aposteriori_elasticity.kernels.products import set_product
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import onward

GROUP = 12  # This many cells share one pass over a reference table.


@dataclass(frozen=True, eq=False)
class ElementTables(Bundle):
    """An element's bases and their transposes, and the bubbles' mass for each component pair."""

    components: Floats
    lift: Floats
    lift_transposed: Floats
    bubbles: Floats
    bubbles_transposed: Floats
    restriction: Floats
    bubble_mass: Floats


@dataclass(frozen=True, eq=False)
class Metrics(Bundle):
    """The geometry and the material of each cell, as the energy needs them.

    Attributes:
        inverse_jacobians: The matrix J⁻¹.
        roots: The matrix R for which the energy is ∫|Rσ̂|² on the reference cell.
        bubble_roots: The lower triangular W for which WᵀW is the inverse of the bubbles' mass
            matrix. Only the triangle is stored, row after row: see `bubble_row`.
    """

    inverse_jacobians: Floats
    roots: Floats
    bubble_roots: Floats


@dataclass(frozen=True, eq=False)
class GroupWork(Bundle):
    """Scratch space for one group of cells."""

    weights: Floats
    moments: Floats
    stress: Floats
    rooted: Floats
    pulled: Floats
    bubble: Floats
    bubble_mass: Floats
    vector: Floats
    square: Floats


def pair_masses(element: StressElement, left: Floats, right: Floats) -> Floats:
    """Return the mass matrix between two sets of stresses, for each pair of components."""
    count = len(element.components)
    first, second = np.triu_indices(count)
    shape = -1, count, element.lift.shape[1] // count
    left, right = (rows.reshape(shape).swapaxes(0, 1) for rows in (left, right))
    products = left[:, None] @ right.swapaxes(1, 2)
    mirrored = (first != second)[:, None, None] * products[second, first]
    return np.ascontiguousarray(products[first, second] + mirrored)


@cache
def element_tables(element: StressElement) -> tuple[Sizes, ElementTables]:
    moments, count = moment_sizes(element.dim, element.degree), len(element.components)
    lift, bubbles = element.lift, element.bubbles
    points, tractions = lift.shape[1] // count, lift[: moments.tractions]
    sizes = Sizes(
        dim=element.dim,
        group=GROUP,
        components=count,
        pairs=count * (count + 1) // 2,
        points=points,
        coefficients=count * points,
        dofs=moments.dofs,
        in_cell=moments.in_cell,
        facet_entries=moments.facet_entries,
        on_facet=moments.on_facet,
        moments=len(lift),
        tractions=len(tractions),
        bubbles=len(bubbles),
        traction_mass=len(tractions) ** 2,
        mixed_mass=len(bubbles) * len(tractions),
        bubble_mass=len(bubbles) ** 2,
    )
    mass = pair_masses(element, bubbles, bubbles)
    rows = lift, lift.T.copy(), bubbles, bubbles.T.copy()
    return sizes, ElementTables(element.components, *rows, element.restriction, mass)


@inlined
def bubble_row(metrics: Metrics, cell: int, row: int) -> Floats:
    """Return a view that begins with a row of the cell's W, up to its diagonal."""
    return onward(metrics.bubble_roots[cell], row * (row + 1) // 2)


@inlined
def set_pair_weights(sizes: Sizes, root: Floats, weights: Floats) -> None:
    """Write the upper triangle of RᵀR, whose entries are the weights of the mass tables."""
    pair = 0
    for a in range(sizes.components):
        for b in range(a, sizes.components):
            total = 0.0
            for i in range(sizes.components):
                total += root[i, a] * root[i, b]
            weights[pair] = total
            pair += 1


@kernel
def set_metrics(
    sizes: Sizes, tables: ElementTables, jacobians: Floats, scales: Floats, norms: Floats,
    materials: Ints, metrics: Metrics, work: GroupWork,
) -> None:  # fmt: skip
    """Compute each cell's R = |det J|^(−1/2) N · (σ̂ ↦ J σ̂ Jᵀ), and its bubble factor W."""
    dim, count, basis = sizes.dim, sizes.components, tables.components
    for c in range(len(jacobians)):
        J, norm = jacobians[c], norms[materials[c]]
        for b in range(count):
            for i in range(dim):
                for j in range(dim):
                    total = 0.0
                    for k in range(dim):
                        for m in range(dim):
                            total += J[i, k] * basis[b, k, m] * J[j, m]
                    work.square[i, j] = total * scales[c]
            for a in range(count):
                total = 0.0
                for i in range(dim):
                    for j in range(dim):
                        total += basis[a, i, j] * work.square[i, j]
                work.vector[a] = total
            for a in range(count):
                total = 0.0
                for k in range(count):
                    total += norm[a, k] * work.vector[k]
                metrics.roots[c, a, b] = total
    group, pairs = sizes.group, sizes.pairs
    for first in range(0, len(jacobians), group):
        members, masses = min(group, len(jacobians) - first), work.bubble_mass
        for g in range(members):
            set_pair_weights(sizes, metrics.roots[first + g], work.weights[g])
        set_product(masses, work.weights, tables.bubble_mass, 1.0, group, pairs, sizes.bubble_mass)
        for g in range(members):
            for i in range(sizes.bubbles):
                work.vector[i] = LOST_PIVOT * masses[g, i, i]
            invert_root(masses[g], work.vector)
            for i in range(sizes.bubbles):
                row = bubble_row(metrics, first + g, i)
                for j in range(i + 1):
                    row[j] = masses[g, i, j]
