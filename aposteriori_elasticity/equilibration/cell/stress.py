"""From a cell's moments x, compute the stress of least energy, that energy, and the product Fx."""

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.cell.metrics import (
    ElementTables,
    GroupWork,
    Metrics,
    bubble_row,
)
from aposteriori_elasticity.kernels.jit import inlined, kernel
from aposteriori_elasticity.kernels.products import (
    add_product,
    add_transposed_product,
    set_product,
    set_transposed_product,
)
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import copy, matrix, vector


@inlined
def _weigh(
    sizes: Sizes, metrics: Metrics, cells: Ints, first: int, count: int, work: GroupWork
) -> None:
    """Set `work.rooted` to R σ̂ and `work.pulled` to RᵀR σ̂, where σ̂ is `work.stress`."""
    n, points = sizes.components, sizes.points
    for g in range(count):
        root = metrics.roots[cells[first + g]]
        set_product(work.rooted[g], root, work.stress[g], 1.0, n, n, points)
        set_transposed_product(work.pulled[g], root, work.rooted[g], 1.0, n, n, points)


@inlined
def _add_best_bubbles(
    sizes: Sizes, tables: ElementTables, metrics: Metrics, cells: Ints, first: int, count: int,
    work: GroupWork,
) -> None:  # fmt: skip
    """Add to `work.stress` the bubbles that minimise its energy."""
    group, n, bubbles = sizes.group, sizes.coefficients, sizes.bubbles
    _weigh(sizes, metrics, cells, first, count, work)
    set_product(work.bubble, work.pulled, tables.bubbles_transposed, 1.0, group, n, bubbles)
    for g in range(count):
        weights = vector(bubbles)
        for i in range(bubbles):  # Multiply by WᵀW, in one pass over W.
            row, along = bubble_row(metrics, cells[first + g], i), 0.0
            for j in range(i + 1):
                along += row[j] * work.bubble[g, j]
            for j in range(i + 1):
                weights[j] += along * row[j]
        copy(work.bubble[g], weights)
    add_product(work.stress, work.bubble, tables.bubbles, -1.0, group, bubbles, n)


@kernel
def apply_flexibility(
    sizes: Sizes, tables: ElementTables, metrics: Metrics, cells: Ints, moments: Floats,
    added: Floats, gradients: Floats, energies: Floats, stresses: Floats, work: GroupWork,
) -> None:  # fmt: skip
    """Fill those of `gradients`, `energies` and `stresses` that are not empty.

    If `added` is not empty, it is a polynomial that is added to Rσ̂ in the energies and stresses.
    """
    dim, group, n = sizes.dim, sizes.group, sizes.coefficients
    for first in range(0, len(cells), group):
        count = min(group, len(cells) - first)
        for g in range(count):
            inverse, turned = metrics.inverse_jacobians[cells[first + g]], matrix(dim, dim)
            for i in range(dim):
                for j in range(dim):
                    turned[i, j] = inverse[j, i]
            set_product(work.moments[g], moments[first + g], turned, 1.0, sizes.dofs, dim, dim)
        set_product(work.stress, work.moments, tables.lift, 1.0, group, sizes.moments, n)
        _add_best_bubbles(sizes, tables, metrics, cells, first, count, work)
        _weigh(sizes, metrics, cells, first, count, work)
        for g in range(count if len(added) else 0):
            rooted, polynomial, table = work.rooted[g], added[first + g], tables.restriction
            add_transposed_product(
                rooted, polynomial, table, 1.0, sizes.components, sizes.in_cell, sizes.points
            )
        for g in range(count if len(energies) else 0):
            total = 0.0
            for a in range(sizes.components):
                for m in range(sizes.points):
                    total += work.rooted[g, a, m] * work.rooted[g, a, m]
            energies[first + g] = total
        for g in range(count if len(stresses) else 0):
            for a in range(sizes.components):
                for m in range(sizes.points):
                    stresses[first + g, m, a] = work.rooted[g, a, m]
        if len(gradients):
            set_product(
                work.moments, work.pulled, tables.lift_transposed, 1.0, group, n, sizes.moments
            )
            for g in range(count):
                inverse = metrics.inverse_jacobians[cells[first + g]]
                set_product(
                    gradients[first + g], work.moments[g], inverse, 1.0, sizes.dofs, dim, dim
                )
