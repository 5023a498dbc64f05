"""The stiffness matrix of the straight cells, from one table on the reference cell.

In a straight cell of one material, the matrix is a sum of d² fixed matrices for each pair of
components. At a high degree that is several times cheaper than the quadrature of a compiled form.
"""

from functools import cache

import numpy as np
from petsc4py import PETSc

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.numerics.curved.matrix_fields import times_table
from aposteriori_elasticity.numerics.polynomials import lagrange, scalar_element
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import mandel_basis
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.linear.cell_matrices import add_cell_matrices, free_unknowns

_ENTRIES_AT_ONCE = 2**17  # They fit the processor's cache.


def add_stiffness(problem: Problem, matrix: PETSc.Mat, constrained: Ints, diagonal: float) -> None:
    """Fill an empty matrix as DOLFINx would from `stiffness_form`. Collective."""
    dim, cells, table = problem.dim, problem.body.cells, _table(problem.dim, problem.degree)
    stiffnesses = np.array([law.stiffness for law in problem.laws])
    is_free = free_unknowns(problem.space, constrained)
    nodes = problem.space.dofmap.list[: len(cells)]
    # Curved cells add zeros, which keep the places of their entries.
    volumes, size = cells.volumes.copy(), nodes.shape[1]
    volumes[problem.body.curved.cells] = 0
    step = max(1, _ENTRIES_AT_ONCE // (dim * size) ** 2)
    for start in range(0, len(cells), step):
        run = slice(start, start + step)
        # B takes the derivative of component i along the reference axis r to the strain.
        B = mandel_basis(dim) @ cells.inverse_jacobians[run, None].swapaxes(2, 3)
        B = B.reshape(len(B), -1, dim * dim)
        moduli = B.swapaxes(1, 2) @ stiffnesses[problem.cell_laws[run]] @ B
        moduli *= volumes[run, None, None]
        by_components = moduli.reshape(-1, dim, dim, dim, dim).swapaxes(2, 3)
        values = times_table(by_components.reshape(-1, dim, dim, dim * dim), table)
        values = values.reshape(-1, dim, dim, size, size).transpose(0, 3, 1, 4, 2)
        add_cell_matrices(matrix, nodes[run], values.reshape(len(B), dim * size, -1), is_free)
    matrix.assemble()
    entries = matrix.createVecLeft()
    entries.array[:] = diagonal * ~is_free.ravel()[: entries.local_size]
    matrix.setDiagonal(entries, PETSc.InsertMode.ADD_VALUES)
    entries.destroy()


@cache
def _table(dim: int, degree: int) -> Floats:
    """The means of ∂_r φ_a ∂_s φ_b on the reference cell, as (r × s, a × b)."""
    points, weights = rule(dim, 2 * degree - 2)
    slopes = lagrange(scalar_element(dim, degree), points, 1)[1:]
    return np.einsum("q,rqa,sqb->rsab", weights, slopes, slopes).reshape(dim * dim, -1)
