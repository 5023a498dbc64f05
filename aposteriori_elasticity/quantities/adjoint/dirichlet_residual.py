"""The work of an adjoint's reactions on the Dirichlet error u_D − u_h."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.estimators.dirichlet.lifting import facet_conditions
from aposteriori_elasticity.numerics.fields import cell_field
from aposteriori_elasticity.numerics.integration import Integral
from aposteriori_elasticity.numerics.polynomials import dual_of_hats_and_bubbles, orthonormal
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import from_mandel
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.supports.constraints import Prescribed
from aposteriori_elasticity.solver.solution import Solution

_ROUND_OFF = 1e-14


class DirichletResidual:
    """The error u_D − u_h on the Dirichlet facets, integrated once for all quantities.

    An adjoint's reaction is a polynomial of degree p on each facet, so only the projection of the
    error on that degree is needed. In a curved cell, forces are per unit of the twin's area. The
    constructor and the methods are collective.
    """

    def __init__(self, solution: Solution) -> None:
        self._problem = problem = solution.problem
        body, dim = problem.body, problem.dim
        self._u = cell_field(solution.u)
        self._entities = entities = EntityList.where(body, dim - 1, problem.constrained.any(axis=2))
        self._rows = np.full(problem.constrained.shape[:2], -1)
        self._rows[entities.cells, entities.local] = np.arange(len(entities))
        self._points, weights = rule(dim - 1, 2 * problem.degree)
        # This is the projected error at the quadrature points, times the weights and the area.
        self._weighted = np.zeros((len(entities), len(weights), dim))
        self._errors = np.zeros((len(entities), dim))
        basis = orthonormal(problem.degree, self._points).T * weights
        for entry, facets in self._conditions():
            integral = self._integral(self._means, entry, facets, 1)
            rows = self._rows[facets.cells, facets.local]
            self._weighted[rows, :, entry.component] = integral.values @ basis
            self._errors[rows, entry.component] = integral.errors

    def work(self, adjoint: Estimate, loading: Loading | None) -> tuple[float, float]:
        """Return ∫(g̃ − τ_h n)·(u_D − u_h) over constrained components, and a margin for it."""
        entities, body = self._entities, self._problem.body
        # Subcell f of a cell numbers the vertices of facet f as the cell does.
        points = entities.in_cells(np.arange(len(entities)), self._points[None])
        stresses = adjoint.stress_at(entities.cells, entities.local, points)
        normals = body.maps.normals(entities.cells, entities.local, points)
        forces = -(from_mandel(stresses) @ normals[..., None])[..., 0]
        if adjoint.curved_stress is not None:
            # In a curved cell, τ_h n only approximates the tractions that are in equilibrium.
            rows, curved_rows = body.curved.find(entities.cells)
            tractions = adjoint.curved_stress.tractions[curved_rows, entities.local[rows]]
            forces[rows] = -self._values(tractions, rows)
        margin = 0.0
        for load in loading.loads if loading else ():
            if load.entities.dim != entities.dim:
                continue
            rows = self._rows[load.entities.cells, load.entities.local]
            is_held = rows >= 0
            forces[rows[is_held]] += self._values(load.moments[is_held].sum(axis=1), rows[is_held])
            if load.remainder is not None and parallel.global_any(body.comm, is_held):
                # The work of g̃ − Πg̃ is at most the product of two norms.
                squares = (
                    np.einsum("cii->ci", load.remainder.values) + load.remainder.margins[:, None]
                )
                products = np.abs(squares[is_held] * self._squares[rows[is_held]])
                margin += parallel.global_sum(body.comm, np.sqrt(products))
        error = 2 * np.abs(forces).max(axis=1) * self._errors
        work = parallel.global_sum(body.comm, forces * self._weighted)
        return work, margin + parallel.global_sum(body.comm, error)

    def _values(self, moments: Floats, rows: Ints) -> Floats:
        """Return tractions at the quadrature points, from moments against `hats_and_bubbles`."""
        degree = self._problem.degree
        weights = rule(self._entities.dim, 2 * degree).weights
        table = dual_of_hats_and_bubbles(degree, self._points, weights)
        return table @ moments / self._entities.domain.measures[rows, None, None]

    @cached_property
    def _squares(self) -> Floats:
        """An upper estimate of ∫(u_D − u_h)², for each facet and component."""

        def means(
            entry: Prescribed, facets: EntityList, rows: Ints, corners: Floats, degree: int
        ) -> Floats:
            points, weights = rule(facets.dim, degree)
            return self._error_at(entry, facets, rows, points @ corners) ** 2 @ weights

        squares = np.zeros_like(self._errors)
        for entry, facets in self._conditions():
            integral = self._integral(means, entry, facets, 2)
            squares[self._rows[facets.cells, facets.local], entry.component] = (
                integral.values + integral.margins
            )
        return squares

    def _conditions(self) -> Iterator[tuple[Prescribed, EntityList]]:
        """Yield each condition with its facets. The first, which wins on a facet, comes last."""
        for entry in reversed(facet_conditions(self._problem)):
            yield entry, EntityList.of_group(self._problem.body, entry.group)

    def _integral(
        self, means: Callable[..., Floats], entry: Prescribed, facets: EntityList, power: int
    ) -> Integral:
        """Integrate the error times a polynomial of degree p (`power` 1), or its square (2)."""
        problem, comm = self._problem, self._problem.body.comm
        given = entry.coefficient.polynomial_degree(problem.body)
        degree = max(problem.degree, given or 0)
        noise = _ROUND_OFF * parallel.global_max(comm, np.abs(problem.constraints.values))
        return facets.domain.integrate(
            partial(means, entry, facets),
            degree + (problem.degree if power == 1 else degree),
            exact=given is not None,
            tolerance=1e-9 if power == 1 else 1e-2,
            floor=noise**power * parallel.global_sum(comm, facets.domain.measures),
            pieces=entry.coefficient.subcells(facets)[0],
        )

    def _error_at(
        self, entry: Prescribed, facets: EntityList, rows: Ints, points: Floats
    ) -> Floats:
        cells, inside = facets.cells[rows], facets.in_cells(rows, points)
        given = entry.coefficient.values(facets.body, cells, inside)[..., 0]
        return given - self._u.values(cells, inside)[..., entry.component]

    def _means(
        self, entry: Prescribed, entities: EntityList, rows: Ints, corners: Floats, degree: int
    ) -> Floats:
        points, weights = rule(entities.dim, degree)
        points = points @ corners
        error = self._error_at(entry, entities, rows, points)
        return ((error * weights)[:, None] @ orthonormal(self._problem.degree, points))[:, 0]
