"""The energy of z_S = ρ^k m(λ_S / ρ), which extends a Dirichlet error m into a cell.

S is a facet or an edge of the cell. See `lifting` for the notation.

With μ = λ_S / ρ, its gradient is ρ^(k−1) [k m ⊗ ∇ρ + Σ_j ∂_j m ⊗ (∇λ_j − μ_j ∇ρ)]. The bracket
depends on μ alone, so the energy is an integral over S.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import basix
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.estimators.dirichlet.lifting import DirichletLifting
from aposteriori_elasticity.numerics.polynomials import orthonormal, orthonormal_gradients
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import CELL_TYPES, barycentric
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.places.entities import EntityList

POWERS = np.array([1, 2, 3, 4, 6, 8, 11, 16])
# The relative error that the quadrature of the energy aims at, and the largest that is accepted.
_AIM, _RESOLVED = 1e-3, 0.3
_GROWTH_OF_A_JUMP = 100.0
_MOST_HIDDEN = 1e-5  # The largest unresolved fraction of the data's integral that is accepted.


@cache
def _interpolation(dim: int, degree: int) -> tuple[Floats, Floats, Floats]:
    """Return interpolation nodes, which include the boundary of the simplex, and two tables.

    The tables map values at the nodes to values and to derivatives at the quadrature points.
    """
    lattice = basix.LatticeType.gll, True, basix.LatticeSimplexMethod.warp
    nodes = basix.create_lattice(CELL_TYPES[dim], degree, *lattice)
    nodes = barycentric(nodes)
    nodes[nodes < 1e-12] = 0.0
    to_modes, points = np.linalg.inv(orthonormal(degree, nodes)), rule(dim, 2 * degree).points
    values, slopes = orthonormal(degree, points), orthonormal_gradients(degree, points)
    return nodes, values @ to_modes, slopes @ to_modes


@dataclass(frozen=True, eq=False)
class FacetExtension:
    """The extensions z_S of a list of facets or edges S, each into one cell."""

    lifting: DirichletLifting
    entities: EntityList

    def choose_powers_and_measure(self) -> tuple[Floats, bool]:
        """Choose the powers k that give the least energy, and store them. Collective.

        Returns a bound on ‖ε(z_S)‖²_C for each S, and whether all of these energies are finite.
        """
        entities, lifting, domain = self.entities, self.lifting, self.entities.domain
        subcells, degree = Subcells.whole(len(entities), entities.dim), 2 * lifting.degree
        hidden = 0.0
        for entry in lifting.conditions:
            subcells, left = entry.coefficient.subcells(entities, subcells, is_pointwise=True)
            hidden = max(hidden, domain.fraction_of(left))
        rough = np.zeros((len(entities), 3))
        np.add.at(rough, subcells.rows, domain.apply(self._terms, subcells, degree + 6))
        choices = rough @ self._weights(POWERS).T
        if entities.dim < entities.body.dim - 1:
            best = np.full(
                len(entities), parallel.allreduce_sum(domain.comm, choices.sum(axis=0)).argmin()
            )
        else:
            best = choices.argmin(axis=1)
        lifting.powers[entities.dim][self._rows, entities.local] = POWERS[best]
        weights, first = self._weights(POWERS[best]), choices[np.arange(len(entities)), best]

        if hidden > _MOST_HIDDEN:
            return first, False

        def means(rows: Ints, corners: Floats, degree: int) -> Floats:
            return np.einsum("ct,ct->c", self._terms(rows, corners, degree), weights[rows])

        floor = self._round_off()
        integral = domain.integrate(means, degree, tolerance=_AIM, floor=floor, pieces=subcells)
        # At a jump the energy doubles with each bisection, but too unevenly for the quadrature's
        # error estimate to notice. So an energy that has grown must meet a stricter tolerance.
        has_grown = (
            integral.size > _GROWTH_OF_A_JUMP * parallel.global_sum(domain.comm, first) + floor
        )
        if not integral.is_resolved(3 * _AIM if has_grown else _RESOLVED):
            return first, False
        return integral.values + integral.margins, True

    @cached_property
    def _rows(self) -> Ints:
        return np.searchsorted(self.lifting.cells, self.entities.cells)

    @cached_property
    def _hat_gradients(self) -> Floats:
        return self.lifting.geometry.hat_gradients[self._rows[:, None], self.entities.vertices]

    @cached_property
    def _stiffness(self) -> Floats:
        """M |T| / |S|, which turns a squared gradient into an energy per unit measure of S."""
        ratios = self.lifting.geometry.volumes[self._rows] / self.entities.domain.measures
        return self.lifting.stiffnesses[self._rows] * ratios[:, None, None]

    def _weights(self, powers: Ints) -> Floats:
        """Return (k², 2k, 1) times the mean of ρ^(2k−2) over the cell."""
        dims = np.arange(self.entities.dim, self.entities.body.dim) + 1
        means = np.prod(dims / (dims + 2 * powers[:, None] - 2), axis=1)
        terms: Floats = np.column_stack([powers**2, 2 * powers, np.ones(len(powers))])
        return terms * means[:, None]

    def _terms(self, rows: Ints, corners: Floats, degree: int) -> Floats:
        """Return the means of a·Ma, a·Mb and b·Mb on subcells of S.

        The bracket in the module's formula is k a + b. M is `DirichletLifting.stiffnesses`.

        m is differentiated through its interpolant on each subcell, boundary nodes included. A jump
        then shows up as an energy that does not converge, and no derivative is evaluated at a point
        where it is infinite.
        """
        entities, order = self.entities, degree // 2 + 1
        nodes, to_values, to_slopes = _interpolation(entities.dim, order)
        points, weights = rule(entities.dim, 2 * order)
        at_nodes = entities.in_cells(rows, nodes @ corners)
        m = self.lifting.on_entities(entities.dim, self._rows[rows], entities.local[rows], at_nodes)
        slopes = np.einsum(
            "rcqi,cjr->cqij", to_slopes[:, None] @ m, _subcell_axes(corners, len(rows))
        )
        hats = self._hat_gradients[rows]
        rho = hats.sum(axis=1)[:, None, None]
        along = hats[:, None] - (points @ corners)[..., None] * rho
        shape = len(rows), len(weights), entities.body.dim**2
        a, b = ((to_values @ m)[..., None] * rho).reshape(shape), (slopes @ along).reshape(shape)
        Ma, Mb = a @ self._stiffness[rows], b @ self._stiffness[rows]
        return np.einsum("tcqn,tcqn,q->ct", np.array([a, a, b]), np.array([Ma, Mb, Mb]), weights)

    def _round_off(self) -> float:
        """Return the energy of the round-off in m, which grows far from the origin. Collective."""
        body = self.entities.body
        noise = 1e-12 * self.lifting.size * (1 + np.abs(body.bounding_box).max() / body.diameter)
        scales = np.einsum("cji,cji,cnn->c", *[self._hat_gradients] * 2, self._stiffness)
        return noise**2 * parallel.global_sum(body.comm, scales * self.entities.domain.measures)


def _subcell_axes(corners: Floats, count: int) -> Floats:
    """Differentiate a subcell's reference coordinates by the barycentric coordinates of S.

    The result has the shape (count, k + 1, k).
    """
    edges = corners[:, 1:] - corners[:, :1]
    # Eliminate the largest coordinate: its differences are the least accurate.
    largest = np.eye(corners.shape[1])[corners.sum(axis=1).argmax(axis=1)][:, None]
    axes = np.linalg.inv(np.concatenate([edges * (1 - largest), largest], axis=1))[..., :-1]
    return np.broadcast_to(axes, (count, *axes.shape[1:]))
