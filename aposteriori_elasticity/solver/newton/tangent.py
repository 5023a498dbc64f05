"""The linearised form ∫ ε(v) : σ′ ε(u), compiled once for all laws and all quadrature rules.

The product of two strains has degree 2p − 2, so it is determined by its values at the Lagrange
nodes x_i of that degree. With any quadrature rule, the integral over a cell T is therefore

    |T| Σ_i ε(v)(x_i) : W_i ε(u)(x_i).

Here W_i is the mean of σ′ times the basis function of node i, computed with that quadrature rule.
Curved cells keep σ′ at each quadrature point instead.
"""

from functools import cache
from math import factorial
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from aposteriori_elasticity.numerics.polynomials import (
    lagrange,
    node_points,
    orthonormal,
    scalar_element,
)
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import COMPONENTS, upper_places
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.linear.cell_matrices import CurvedModuli
from aposteriori_elasticity.solver.linear.forms import compile_elasticity, on_twins, reference_mesh
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.linear.system import LinearSystem
from aposteriori_elasticity.solver.projection import batches


class Tangent:
    """The symmetric part of a problem's tangent, at the strains last given to `linearise`.

    Attributes:
        system: The linear system with this tangent. Its methods are collective, as is construction.
    """

    def __init__(self, problem: Problem, solver: SolverOptions | None = None) -> None:
        self._problem = problem
        mesh, space = problem.body.straight_mesh, on_twins(problem.body, problem.space)
        coordinates = mesh.ufl_domain().ufl_coordinate_element()
        compiled, symbol = _compiled(coordinates, space.ufl_element())
        moments = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, symbol.ufl_element()))
        self._moments = moments.x.array.reshape(-1, *symbol.ufl_shape)
        self._rows = moments.function_space.dofmap.list
        form = dolfinx.fem.create_form(compiled, [space, space], mesh, {}, {symbol: moments}, {})
        self._curved = CurvedModuli.stiffness(problem)
        self.system = LinearSystem(problem, solver, form)

    def linearise(self, strains: CellTensors, quadrature: int) -> None:
        """Evaluate σ′ at these strains, with quadrature of degree `quadrature`. Collective."""
        dim, degree = self._problem.dim, self._problem.degree
        points, weights = rule(dim, quadrature)
        nodal = lagrange(scalar_element(dim, 2 * degree - 2), points)[0]
        basis = orthonormal(degree - 1, points)
        for law, cells in batches(self._problem, len(weights)):
            tangents = law.tangent(basis @ strains.straight[cells])
            self._moments[self._rows[cells]] = (weights * nodal.T) @ tangents
        self._moments[self._rows[strains.curved_cells.cells]] = 0
        self._curved = CurvedModuli.tangent(self._problem, strains, quadrature)
        self.system.reset(self._curved)

    def stress(self, strains: CellTensors) -> CellTensors:
        """The projection of σ′ε on degree p − 1. Its nodal forces are the matrix times u."""
        dim, degree = self._problem.dim, self._problem.degree
        points = node_points(dim, 2 * degree - 2)
        basis = orthonormal(degree - 1, points)
        stress = np.empty_like(strains.straight)
        for _, cells in batches(self._problem, len(basis)):
            moments = self._moments[self._rows[cells]][..., upper_places(stress.shape[-1])]
            values = basis @ strains.straight[cells]
            stress[cells] = basis.T @ np.einsum("cqij,cqj->cqi", moments, values)
        return CellTensors(stress, self._curved.stress(strains), strains.curved_cells)


@cache
def _compiled(coordinates: Any, element: Any) -> tuple[Any, ufl.Coefficient]:
    """The compiled form, which serves any mesh, and its coefficient W."""
    (dim,) = element.reference_value_shape
    mesh = reference_mesh(coordinates)
    places = upper_places(len(COMPONENTS[dim]))
    points = np.ascontiguousarray(node_points(dim, 2 * element.degree - 2)[:, 1:])
    at_nodes = basix.ufl.quadrature_element(
        mesh.basix_cell(),
        (int(places.max()) + 1,),
        points=points,
        weights=np.full(len(points), 1 / factorial(dim)),
    )
    W = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, at_nodes))
    matrix = ufl.as_matrix([[W[k] for k in row] for row in places.tolist()])
    return compile_elasticity(mesh, element, matrix, ufl.dx), W
