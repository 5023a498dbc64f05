"""Cholesky factorisations of small dense and block-sparse matrices, for use in kernels.

An unknown whose pivot is lost to round-off is set to zero. That cannot break equilibrium, because
the unknowns are the coefficients of self-equilibrated stresses.
"""

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.equilibration.layout import Plan, Work
from aposteriori_elasticity.kernels.jit import inlined
from aposteriori_elasticity.kernels.products import (
    add_dots,
    add_product,
    add_transposed_product,
    set_lower_product,
    set_product,
)
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import clear, copy, onward, width, zeros_like

LOST_PIVOT = 1e-14  # In double precision, a pivot below this fraction of the diagonal is lost.
_PANEL = 6  # This many rows are eliminated in one pass over the rows below them.


@inlined
def invert_root(square: Floats, floors: Floats) -> None:
    """Overwrite A, read from its upper triangle, with the lower triangular W with WᵀW = A⁻¹.

    This is Gaussian elimination on (A, 1), where each column of 1 takes the place of the column of
    A that has just been eliminated. A pivot is lost unless it exceeds its entry in `floors`.
    """
    n, weights = width(square), zeros_like(square, _PANEL, 1)
    for top in range(0, n, _PANEL):
        end = min(top + _PANEL, n)
        for k in range(top, end):
            pivot = square[k, k]
            scale = 1 / np.sqrt(pivot) if pivot > floors[k] else 0.0
            for i in range(k, n):
                square[i, k] = i == k
            weights[0, 0] = scale
            set_product(square[k], weights, square[k], 1.0, 1, 1, n)
            for i in range(k + 1, end):
                add_product(square[i], onward(square[k], i), square[k], -1.0, 1, 1, n)
            for j in range(k + 1, end):
                square[k, j] = 0.0
        for i in range(end, n):
            for k in range(_PANEL):
                weights[k, 0] = square[top + k, i]
            add_product(square[i], weights, square[top], -1.0, 1, _PANEL, n)
        for k in range(top, end):
            for j in range(end, n):
                square[k, j] = 0.0


@inlined
def order_by_degree(adjacent: Bools, degrees: Ints, position: Ints, order: Ints, n: int) -> None:
    """Choose an elimination order by minimum degree, and add its fill to the graph `linked`."""
    for i in range(n):
        adjacent[i * n + i], position[i], degrees[i] = True, -1, 0
        for j in range(n):
            degrees[i] += adjacent[i * n + j]
    for step in range(n):
        best = -1
        for i in range(n):
            if position[i] < 0 and (best < 0 or degrees[i] < degrees[best]):
                best = i
        position[best], order[step] = step, best
        end = step + 1
        for i in range(n):
            if adjacent[best * n + i] and position[i] < 0:
                order[end] = i
                end += 1
        for s in range(step + 1, end):
            i = order[s]
            degrees[i] -= 1
            for t in range(step + 1, end):
                degrees[i] += not adjacent[i * n + order[t]]
                adjacent[i * n + order[t]] = True


@inlined
def factorise(
    sizes: Sizes, plan: Plan, patch: int, blocks: Floats, lost: float, floors: Floats, work: Work
) -> None:
    """Factorise a patch's matrix in place as A = UᵀU. Diagonal blocks are stored as U⁻ᵀ.

    `lost` is `LOST_PIVOT` for the precision of the blocks, and `floors` is scratch space.
    """
    size, starts, columns = sizes.block, plan.block_starts, plan.block_columns
    first, n = plan.row_starts[patch], plan.row_starts[patch + 1] - plan.row_starts[patch]
    before = zeros_like(blocks, size, size)
    for k in range(n):
        for i in range(size):
            floors[k, i] = lost * blocks[starts[first + k], i, i]
    for k in range(n):
        start, end = starts[first + k], starts[first + k + 1]
        invert_root(blocks[start], floors[k])
        for s in range(start + 1, end):
            copy(before, blocks[s])
            set_lower_product(blocks[s], blocks[start], before, 1.0, size, size, size)
        for s in range(start + 1, end):
            for t in range(s, end):
                target = blocks[work.block_at[columns[s] * n + columns[t]]]
                add_transposed_product(target, blocks[s], blocks[t], -1.0, size, size, size)


@inlined
def substitute(sizes: Sizes, plan: Plan, patch: int, blocks: Floats, x: Floats, y: Floats) -> None:
    """Overwrite x, of shape (n, block), with A⁻¹x. The array y is scratch space."""
    size, starts, columns = sizes.block, plan.block_starts, plan.block_columns
    first, n = plan.row_starts[patch], plan.row_starts[patch + 1] - plan.row_starts[patch]
    for k in range(n):
        start = starts[first + k]
        clear(y[k])
        add_dots(y[k], blocks[start], x[k], 1.0)
        for s in range(start + 1, starts[first + k + 1]):
            add_transposed_product(x[columns[s]], y[k], blocks[s], -1.0, 1, size, size)
    for k in range(n - 1, -1, -1):
        start = starts[first + k]
        for s in range(start + 1, starts[first + k + 1]):
            add_dots(y[k], blocks[s], x[columns[s]], -1.0)
        set_product(x[k], y[k], blocks[start], 1.0, 1, size, size)
