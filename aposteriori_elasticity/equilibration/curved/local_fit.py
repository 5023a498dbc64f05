"""Fit a symmetric stress to balanced loads on a curved cell, and bound the residual of the fit.

In the coordinates of `regular_map`, the stress S must meet

    −div S = B⁻¹(f + H:S)  in the cell,      S n = B⁻¹t  on its facets.

The right sides are projected on the loads of the symmetric element, and the first is met by a
fixed-point iteration. Any S gives a valid bound, because the remainder ρ is added like oscillation:

    η_rem = |T|^(1/2) c^(−1/2) c_Korn max(‖JB‖₂² / √det F)
            × (K_T ‖Πρ‖ + K_T,n ‖ρ − Πρ‖ + K_B ‖Πρ_F‖ + K_B,n ‖ρ_F − Πρ_F‖).

To prove this, note that a displacement's covariant components v̂ have ε(v̂) = (JB)ᵀ ε(v) JB +
(B⁻¹H)·v̂. The remainder does no work on a rigid motion, and one can be added to v that makes v̂
orthogonal to those of the regular simplex. Korn's inequality there bounds v̂ by ε(v̂), and the
module `korn` bounds ε(v̂) by ε(v).
"""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.equilibration.curved.regular_element import regular_element
from aposteriori_elasticity.equilibration.elements import on_facet
from aposteriori_elasticity.numerics.curved.cells import CurvedCells, evaluated
from aposteriori_elasticity.numerics.curved.constants import remainder_constants
from aposteriori_elasticity.numerics.curved.deformation import Deformation
from aposteriori_elasticity.numerics.curved.matrix_fields import congruence, times_table
from aposteriori_elasticity.numerics.curved.regular_map import RegularMap
from aposteriori_elasticity.numerics.polynomials import hat_products, hats_and_bubbles, orthonormal
from aposteriori_elasticity.numerics.quadrature import Rule, barycentric_split, rule

# More steps or rounds gain under 1% at degree p + 1. A higher degree is for strongly curved cells.
_BUBBLE_STEPS, _ROUNDS, _ROUNDS_IF_HIGHER = 2, 2, 8


class Fit(NamedTuple):
    """A fitted stress.

    Attributes:
        stress: S on `orthonormal(n)` of each piece: (rows, components, pieces, polynomials).
        remainders: |T|^(1/2) times the bracket of η_rem.
    """

    stress: Floats
    remainders: Floats


def fit_stress(
    curved: CurvedCells, tractions: Floats, body_forces: Floats, target: Floats, start: Floats,
    compliances: Floats, degree: int,
) -> Fit:  # fmt: skip
    """Return a stress near `target` that equilibrates the given loads, up to a small remainder.

    Args:
        curved: A batch of cells.
        tractions: The moments of the tractions against `hats_and_bubbles(p)`: (rows, facet, k, d).
        body_forces: The moments of the body force against each hat function times
            `hats_and_bubbles(p − 1)`: (rows, a, k, d).
        target: The stress to come near to, laid out like `Fit.stress`.
        start: The first iterate. It is a stress of the symmetric element, in the same layout.
        compliances: Each cell's C⁻¹, in whose norm the distance from `target` is measured.
        degree: The degree n of `target`, `start` and the result.
    """
    dim, q, count = curved.dim, curved.degree, len(curved)
    regular, element = RegularMap.of(curved), regular_element(dim, degree)
    load_degree = _degree_of(tractions)
    tables = _tables(dim, load_degree, degree)
    rounds = _ROUNDS if degree <= load_degree + 1 else _ROUNDS_IF_HIGHER
    scale = regular.inverse_jacobians / curved.twins.volumes[:, None, None]

    def pulled_back(moments: Floats, table: Floats, inverses: Floats) -> Floats:
        values = times_table(scale @ moments.reshape(count, -1, dim).swapaxes(1, 2), table)
        return np.einsum("cijq,cjq->ciq", inverses, values)

    inverses = Deformation(evaluated(regular.slopes, q - 1, tables.facet_points)).inverses
    on_facets = pulled_back(tractions, tables.to_tractions, inverses)
    facet_loads, facet_rest = tables.on_facets.split(on_facets.reshape(count, dim * (dim + 1), -1))
    inverses = Deformation(evaluated(regular.slopes, q - 1, tables.cell_points)).inverses
    bends = evaluated(regular.bends, q - 2, tables.cell_points)
    forces = pulled_back(body_forces, tables.to_body_forces, inverses)

    inwards, outwards = congruence(regular.inverse_jacobians), congruence(regular.jacobians)
    S, target = (_mapped(inwards, stress.reshape(count, -1)) for stress in (start, target))
    metrics = outwards.swapaxes(1, 2) @ compliances @ outwards

    def in_cell(S: Floats) -> Floats:
        """B⁻¹(f + H:S) at the points."""
        values = times_table(S.reshape(start.shape), tables.basis).reshape(*start.shape[:2], -1)
        bending = np.einsum("cisq,csq->ciq", bends, values)
        return forces + np.einsum("cijq,cjq->ciq", inverses, bending)

    cell_loads = tables.in_cell.of(in_cell(S))
    S += (np.hstack([cell_loads, facet_loads]) - S @ element.loads) @ element.lift
    S += _best_bubbles(element.bubbles, metrics, target - S)
    for _ in range(rounds - 1):  # Only the body force changes from one round to the next.
        before, cell_loads = cell_loads, tables.in_cell.of(in_cell(S))
        S += (cell_loads - before) @ element.lift[: before.shape[1]]

    cell_loads, cell_rest = tables.in_cell.split(in_cell(S))
    missing = np.hstack([cell_loads, facet_loads]) - S @ element.loads
    cell_missing, facet_missing = np.split(missing, [cell_loads.shape[1]], axis=1)
    norms = np.linalg.norm(cell_missing, axis=1), np.linalg.norm(facet_missing, axis=1)
    remainders = remainder_constants(dim, degree) @ [norms[0], cell_rest, norms[1], facet_rest]
    return Fit(_mapped(outwards, S).reshape(start.shape), remainders * curved.twins.volumes**0.5)


def _mapped(matrices: Floats, stresses: Floats) -> Floats:
    """Each cell's matrix times the components of its stress, which is given as one row."""
    return (matrices @ stresses.reshape(*matrices.shape[:2], -1)).reshape(stresses.shape)


def _best_bubbles(bubbles: Floats, metrics: Floats, wanted: Floats) -> Floats:
    """Approximate `wanted` by bubbles in each cell's metric, with a few conjugate gradients."""
    result, direction = np.zeros((2, *wanted.shape))
    last, tiny = np.ones(len(wanted)), np.finfo(float).tiny
    for _ in range(_BUBBLE_STEPS):
        residual = _mapped(metrics, wanted - result) @ bubbles.T
        square = np.vecdot(residual, residual)
        direction = residual @ bubbles + (square / np.maximum(last, tiny))[:, None] * direction
        step = square / np.maximum(np.vecdot(direction, _mapped(metrics, direction)), tiny)
        result, last = result + step[:, None] * direction, square
    return result


def split_rule(dim: int, degree: int) -> Rule:
    """`rule(dim, degree)` on each piece of the barycentric split, one piece after another."""
    points, weights = rule(dim, degree)
    pieces = barycentric_split(dim)
    return Rule(np.concatenate(points @ pieces), np.tile(weights, dim + 1) / (dim + 1))


class _Projection(NamedTuple):
    """The L² projection on some orthonormal polynomials, which are tabulated at a rule."""

    basis: Floats
    weights: Floats

    def of(self, values: Floats) -> Floats:
        """Project values (rows, fields, points), and return each row's coefficients."""
        return times_table(values, self.basis * self.weights[:, None]).reshape(len(values), -1)

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients of the projection, and the norm of what it leaves."""
        coefficients = self.of(values)
        rest = values - times_table(coefficients.reshape(*values.shape[:2], -1), self.basis.T)
        return coefficients, np.sqrt(np.einsum("ciq,ciq->cq", rest, rest) @ self.weights)


class _Tables(NamedTuple):
    """The quadrature rules of the fit. The two `to_` tables map moments to values at the points."""

    cell_points: Floats
    facet_points: Floats
    basis: Floats
    in_cell: _Projection
    on_facets: _Projection
    to_body_forces: Floats
    to_tractions: Floats


@cache
def _tables(dim: int, load_degree: int, degree: int) -> _Tables:
    volume, surface = split_rule(dim, 2 * degree + 2), rule(dim - 1, 2 * degree + 4)

    def from_moments(tests: Floats, weights: Floats) -> Floats:
        return np.linalg.pinv(tests * np.sqrt(weights)[:, None], 1e-10) / np.sqrt(weights)

    to_tractions = from_moments(hats_and_bubbles(load_degree, surface.points), surface.weights)
    return _Tables(
        volume.points,
        np.concatenate([on_facet(surface.points, facet) for facet in range(dim + 1)]),
        orthonormal(degree, rule(dim, 2 * degree + 2).points).T,
        _Projection(orthonormal(degree - 1, volume.points), volume.weights),
        _Projection(orthonormal(degree, surface.points), surface.weights),
        from_moments(hat_products(load_degree - 1, volume.points), volume.weights),
        np.kron(np.eye(dim + 1), to_tractions),
    )


def _degree_of(tractions: Floats) -> int:
    *_, size, dim = tractions.shape
    return next(p for p in range(size) if comb(p + dim - 1, p) == size)
