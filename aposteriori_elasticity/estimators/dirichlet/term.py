"""The Dirichlet term of the bound, ‖ε(z)‖_C. See docs/theory/data-terms.md."""

from dataclasses import dataclass, replace

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.estimators.dirichlet.directed import DirectedLifting
from aposteriori_elasticity.estimators.dirichlet.extension import FacetExtension
from aposteriori_elasticity.estimators.dirichlet.lifting import (
    DirichletLifting,
    facet_conditions,
    nodal_error,
    nodal_values,
)
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.problem.nodes import entity_nodes
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.problem.supports.constraints import Prescribed
from aposteriori_elasticity.problem.supports.directed import Directed
from aposteriori_elasticity.solver.weak_supports import SupportTractions, tractions_under

_JUMP = (
    "The prescribed displacement jumps, or is too rough to bound, within a support or where two "
    "meet. A jump leaves the exact solution no finite energy. Make the values continuous."
)


@dataclass(frozen=True, eq=False)
class DirichletTerm:
    """The energy of a continuous field z that equals u_D − u in every constrained component.

    Attributes:
        norms: An upper bound on ‖ε(z)‖_C in each owned cell. It includes the energy of z in any
            springs, and the part of their extension that their tractions leave out.
        violations: The reasons why no such field of finite energy may exist.
        field: The lifting z, or None on every rank if z = 0.
    """

    norms: Floats
    violations: tuple[str, ...] = ()
    field: DirichletLifting | None = None


def dirichlet_term(problem: Problem, u: dolfinx.fem.Function) -> DirichletTerm:
    """Compute the Dirichlet term of a continuous Lagrange displacement. Collective.

    The displacement may have any degree, unless the problem has weak supports.
    """
    body, conditions = problem.body, facet_conditions(problem)
    degree = max(problem.degree, u.ufl_element().embedded_superdegree)
    data_degrees = [entry.coefficient.polynomial_degree(body) for entry in conditions]
    is_rough = [given is None or given > degree for given in data_degrees]
    violations = tuple(
        violation for entry in conditions for violation in _violations(problem, entry)
    )
    norms: Floats = np.zeros(len(body.cells))
    tractions = tractions_under(problem, u)
    if tractions is not None:
        norms = tractions.spring_norms(tractions.rest)
        violations += tuple(v for c in tractions.weak.conditions for v in _violations(problem, c))
        if not all(entry.stiffness for entry in tractions.weak.conditions):
            return directed_term(DirectedLifting(problem, u, tractions), tractions, violations)
    if not any(is_rough) and all(_is_met(problem, entry, u, degree) for entry in conditions):
        return DirichletTerm(norms, violations)

    return _measured(DirichletLifting(problem, u, degree), tractions, violations)


def directed_term(
    lifting: DirectedLifting, tractions: SupportTractions, violations: tuple[str, ...] = ()
) -> DirichletTerm:
    """Compute the Dirichlet term of a lifting for sliding or rigid faces. Collective."""
    term = _measured(lifting, tractions, violations)
    if lifting.has_conflict() and _JUMP not in term.violations:
        return replace(term, violations=(*term.violations, _JUMP))
    return term


def _measured(
    lifting: DirichletLifting, tractions: SupportTractions | None, violations: tuple[str, ...]
) -> DirichletTerm:
    """Bound the energy of a lifting, in the body and in any springs that it stretches."""
    problem, body = lifting.problem, lifting.problem.body
    norms = np.zeros(len(body.cells))
    slopes = lifting.polynomial.gradient(lifting.geometry).coefficients
    slopes = slopes.reshape(*slopes.shape[:2], problem.dim**2)
    densities = np.einsum("cmn,cmn->c", slopes @ lifting.stiffnesses, slopes)
    norms[lifting.cells] = np.sqrt(np.abs(densities) * lifting.geometry.volumes)
    for dim in range(1, problem.dim):
        rows, local = np.nonzero((lifting.owner_bc[dim] >= 0).any(axis=2))
        entities = EntityList(body, dim, lifting.cells[rows], local)
        energies, is_finite = FacetExtension(lifting, entities).choose_powers_and_measure()
        norms += np.bincount(entities.cells, np.sqrt(np.abs(energies)), len(norms))
        violations += () if is_finite else (_JUMP,)
    if tractions is not None:
        weak = tractions.weak
        on = weak.is_spring & np.isin(weak.facets.cells, lifting.cells)
        z = np.zeros(weak.directions.shape)
        z[on] = lifting.values(
            np.searchsorted(lifting.cells, weak.facets.cells[on]), weak.points[on]
        )
        extensions = np.hypot(np.vecdot(z, weak.directions), tractions.rest)
        norms = np.hypot(norms, tractions.spring_norms(extensions))
    return DirichletTerm(norms, tuple(dict.fromkeys(violations)), lifting)


def _is_met(problem: Problem, entry: Prescribed, u: dolfinx.fem.Function, degree: int) -> bool:
    """Return whether u takes the prescribed value at all nodes of the facets. Collective."""
    body, dim = problem.body, problem.dim
    cells, facets = np.nonzero(body.members(entry.group))
    nodes, whole = entity_nodes(dim, degree, dim - 1)[facets], nodal_values(u, degree, cells)
    with parallel.errors_shared(body.comm):
        wanted = entry.coefficient.values(body, cells, node_points(dim, degree)[nodes])[..., 0]
    found = np.take_along_axis(whole[..., entry.component], nodes, axis=1)
    return not parallel.global_any(body.comm, nodal_error(wanted, found, whole))


def _violations(problem: Problem, entry: Prescribed | Directed) -> tuple[str, ...]:
    violations = entry.coefficient.violations(problem.body)
    if entry.coefficient.may_jump_between_cells(problem.body):
        violations += (
            f"{entry.label.capitalize()} uses a field that may jump between cells, and a jump "
            "leaves no finite energy. Interpolate it into a continuous Function.",
        )
    return violations
