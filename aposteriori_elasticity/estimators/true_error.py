"""The true error of a displacement, for problems whose exact solution is known."""

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import ComputationError, InputError
from aposteriori_elasticity.estimators.user_solution import on_cells_of
from aposteriori_elasticity.numerics.fields import transferred_field
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import to_mandel
from aposteriori_elasticity.problem.conditions import Value
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.solution import Solution

# The tolerance is looser for a nonlinear law, whose integrand is costly and has kinks inside cells.
_AIM_IF_LINEAR, _AIM_IF_NONLINEAR, _RESOLVED = 1e-6, 1e-3, 0.05


def true_error(problem: Problem, u: dolfinx.fem.Function | Solution, exact: Value) -> float:
    """Return the error e of a displacement. Collective.

    e² = 2∫[Ψ(ε_h) − Ψ(ε) − σ(ε):(ε_h − ε)], which for a linear law is ‖ε − ε_h‖²_C.

    The integral is adaptive, so it resolves singular corners.

    Args:
        problem: The problem, which supplies the mesh and the laws.
        u: The displacement.
        exact: The exact displacement, in any form that a `Support` accepts.

    Raises:
        ComputationError: If the integral does not converge, as when the energy is infinite.
    """
    return parallel.global_norm(problem.body.comm, cell_errors(problem, u, exact))


def cell_errors(problem: Problem, u: dolfinx.fem.Function | Solution, exact: Value) -> Floats:
    """Return the error e on each owned cell. Collective."""
    u = u.u if isinstance(u, Solution) else u
    problem = on_cells_of(problem, u)
    body, dim = problem.body, problem.dim
    field, is_exact = transferred_field(u, body.mesh)
    if not is_exact or field.coefficients.shape[2:] != (dim,):
        raise InputError(
            "The displacement is not a vector on the problem's mesh. Give one that is."
        )
    slopes = field.gradient(body.cells)
    wanted = Coefficient(exact, dim, "the exact solution").gradient(body)

    def means(cells: Ints, corners: Floats, degree: int) -> Floats:
        points, weights = rule(dim, degree)
        points = points @ corners
        found = to_mandel(body.maps.gradients(cells, points, slopes.values(cells, points)))
        true = to_mandel(wanted.values(body, cells, points).reshape(*found.shape[:2], dim, dim))
        if problem.thermal is not None and not (
            problem.is_linear or problem.model == "plane strain"
        ):
            thermal = problem.thermal.exact_at(cells, points)
            found, true = found - thermal, true - thermal
        result, stretches = np.zeros(len(cells)), body.maps.stretches(cells, points)
        for number, law in enumerate(problem.laws):
            if (rows := problem.cell_laws[cells] == number).any():
                densities = law.error_density(found[rows], true[rows])
                result[rows] = (densities * stretches[rows]) @ weights
        return result

    entities, degree = EntityList.all_cells(body), wanted.polynomial_degree(body)
    integral = entities.domain.integrate(
        means,
        2 * max(slopes.degree, degree or 0),
        exact=degree is not None and problem.is_linear and not body.is_curved,
        tolerance=_AIM_IF_LINEAR if problem.is_linear else _AIM_IF_NONLINEAR,
    )
    if not integral.is_resolved(_RESOLVED):
        raise ComputationError(
            "The error could not be integrated. Check that the exact solution has finite energy, "
            "or use a finer mesh."
        )
    return np.sqrt(problem.thickness * np.maximum(integral.values, 0.0))
