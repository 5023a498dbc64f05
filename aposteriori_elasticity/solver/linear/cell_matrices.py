"""Assemble the stiffness and tangent matrices of curved cells, which the UFL forms leave out."""

from dataclasses import dataclass
from typing import Self

import dolfinx
import numpy as np
from petsc4py import PETSc

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.numerics.tensors import upper_places
from aposteriori_elasticity.problem.nodes import node_count
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.stresses import (
    curved_batches,
    curved_stress,
    law_of,
    strain_coefficients,
    stress_forces,
)


@dataclass(frozen=True, eq=False)
class CurvedModuli:
    """The stiffness C, or a tangent σ′, at the quadrature points of the curved cells.

    Attributes:
        problem: The problem.
        quadrature: The degree of the rule in straight cells. See `CurvedElements.rule`.
        triangles: The upper triangle of each matrix: (curved cells, points or 1, entries).
    """

    problem: Problem
    quadrature: int
    triangles: Floats

    @classmethod
    def stiffness(cls, problem: Problem) -> Self:
        """C at zero strain."""
        table = np.array([law.stiffness for law in problem.laws])
        rows, columns = np.triu_indices(table.shape[1])
        materials = problem.cell_laws[problem.body.curved.cells]
        return cls(problem, 0, table[:, rows, columns][materials, None])

    @classmethod
    def tangent(cls, problem: Problem, strains: CellTensors, quadrature: int) -> Self:
        """σ′ at these strains."""

        def at_points(rows: slice, elements: CurvedElements) -> Floats:
            values = elements.strains_at(strains.curved[rows], elements.rule(quadrature).points)
            return law_of(problem, "tangent", values, elements.curved.cells)

        parts = [at_points(*batch) for batch in curved_batches(problem, quadrature)]
        return cls(problem, quadrature, np.concatenate(parts or [np.empty((0, 0, 0))]))

    def stress(self, strains: CellTensors) -> Floats:
        """S̄ of these moduli times a strain. Its nodal forces are the matrix times u."""

        def response(rows: slice, values: Floats) -> Floats:
            return (self._matrices(rows) @ values[..., None])[..., 0]

        return curved_stress(self.problem, response, strains, self.quadrature)

    def forces(self, u: dolfinx.fem.Function) -> Floats:
        """The curved cells' matrices times u, summed over the ranks. Collective."""
        strains = strain_coefficients(self.problem, u)
        stress = strains.zeros_like()
        stress.curved[:] = self.stress(strains)
        return stress_forces(self.problem, stress).array.copy()

    def add_to(
        self, matrix: PETSc.Mat, space: dolfinx.fem.FunctionSpace, constrained: Ints
    ) -> None:
        """Add the cells' matrices, except in the `constrained` rows and columns. Collective.

        `space` is the problem's. If the moduli are those of `stiffness`, it may have any degree.
        """
        nodes, is_free = space.dofmap.list, free_unknowns(space, constrained)
        for rows, batch in curved_batches(self.problem, self.quadrature):
            elements = CurvedElements(batch.curved, space.ufl_element().degree)
            values = elements.matrices(self._matrices(rows), self.quadrature)
            add_cell_matrices(matrix, nodes[elements.curved.cells], values, is_free)
        matrix.assemble()

    def _matrices(self, rows: slice) -> Floats:
        dim = self.problem.dim
        return self.triangles[rows][..., upper_places(dim * (dim + 1) // 2)]


def free_unknowns(space: dolfinx.fem.FunctionSpace, constrained: Ints) -> Bools:
    """Mark the unknowns that are not `constrained`, with ghosts: (nodes, d)."""
    is_free = np.ones((node_count(space), space.mesh.topology.dim), dtype=bool)
    is_free.flat[constrained] = False
    return is_free


def add_cell_matrices(matrix: PETSc.Mat, nodes: Ints, values: Floats, is_free: Bools) -> None:
    """Add the free rows and columns of `values` (cells, unknowns, unknowns). The rest become 0."""
    free = is_free[nodes].reshape(len(nodes), -1)
    held = ~free.all(axis=1)
    values[held] *= free[held, :, None] & free[held, None, :]
    nodes, values = nodes.astype(PETSc.IntType), values.reshape(len(nodes), -1)
    matrix.setValuesBlockedLocalRCV(nodes, nodes, values, PETSc.InsertMode.ADD_VALUES)
