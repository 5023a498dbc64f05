"""The smoother of p-multigrid: symmetric Gauss–Seidel on the nodes that each rank owns.

A sweep is as slow as reading the matrix from memory. PETSc's own sweep reads both triangles in
double precision, and takes over three times as long as this one, which reads one in single
precision. That round-off changes only the preconditioner, and not the solution.

Editing this file recompiles its kernels.
"""

import numpy as np
from petsc4py import PETSc

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.kernels.jit import kernel
from aposteriori_elasticity.kernels.products import add_product, set_product
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import copy, matrix
from aposteriori_elasticity.numerics.curved.matrix_fields import adjugates, determinants


class GaussSeidel:
    """A preconditioner of PETSc's type "python", for a matrix of its type "sbaij".

    With D the diagonal blocks and U those above them, it applies (D + U)⁻¹ D (D + Uᵀ)⁻¹.
    """

    def setUp(self, pc: PETSc.PC) -> None:
        starts, columns, blocks, self._scale = _upper_blocks(pc.getOperators()[1])
        diagonal = blocks[starts[:-1], ..., None].astype(float)
        adjugate = adjugates(diagonal)
        # A singular block must not raise on one rank alone. The solver fails on all ranks instead.
        with np.errstate(all="ignore"):
            inverses = adjugate[..., 0] / determinants(diagonal, adjugate)[..., None]
        self._sizes, self._matrix = Sizes(dim=blocks.shape[1]), (starts, columns, blocks, inverses)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, change: PETSc.Vec) -> None:
        change.array[:] = residual.array_r / self._scale
        _sweep(self._sizes, *self._matrix, change.array.reshape(-1, self._sizes.dim))


def _upper_blocks(whole: PETSc.Mat) -> tuple[Ints, Ints, Floats, float]:
    """Return the first block of each node, the blocks' columns, the blocks, and their scale.

    A node's first block is the diagonal one. Dividing by the scale keeps the blocks within the
    range of single precision, whatever the units.
    """
    own, dim = whole.getDiagonalBlock(), whole.getBlockSize()
    own.setOption(PETSc.Mat.Option.GETROW_UPPERTRIANGULAR, True)
    row_starts, entry_columns, values = own.getValuesCSR()
    starts, scale = row_starts[::dim] // dim**2, float(values.max(initial=np.finfo(float).tiny))
    columns, blocks = np.empty(starts[-1], starts.dtype), np.empty((starts[-1], dim, dim), "f4")
    _set_blocks(Sizes(dim=dim), row_starts, entry_columns, values, scale, starts, columns, blocks)
    return starts, columns, blocks, scale


@kernel
def _set_blocks(
    sizes: Sizes, row_starts: Ints, entry_columns: Ints, values: Floats, scale: float,
    starts: Ints, columns: Ints, blocks: Floats,
) -> None:  # fmt: skip
    """Sort the entries of a matrix in compressed rows into its blocks."""
    dim = sizes.dim
    for i in range(len(starts) - 1):
        for k in range(starts[i], starts[i + 1]):
            for a in range(dim):
                first = row_starts[dim * i + a] + dim * (k - starts[i])
                columns[k] = entry_columns[first] // dim
                for b in range(dim):
                    blocks[k, a, b] = values[first + b] / scale


@kernel
def _sweep(
    sizes: Sizes, starts: Ints, columns: Ints, blocks: Floats, inverses: Floats, x: Floats
) -> None:
    """Overwrite the residual x with the result of a forward and a backward sweep from zero."""
    dim = sizes.dim
    own = matrix(1, dim)
    for i in range(len(x)):
        set_product(own, x[i], inverses[i], 1.0, 1, dim, dim)
        for k in range(starts[i] + 1, starts[i + 1]):
            add_product(x[columns[k]], own, blocks[k], -1.0, 1, dim, dim)
    for i in range(len(x) - 1, -1, -1):
        copy(own[0], x[i])
        for k in range(starts[i + 1] - 1, starts[i], -1):
            add_product(own, blocks[k], x[columns[k]], -1.0, dim, dim, 1)
        set_product(x[i], own, inverses[i], 1.0, 1, dim, dim)
