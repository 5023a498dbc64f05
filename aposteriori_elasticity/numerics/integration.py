"""Integrals over many simplices at once. They are exact for polynomials, and otherwise adaptive."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.subcells import Subcells

type Means = Callable[[Ints, Floats, int], Floats]
"""The means (n, ...) of an integrand over subcells, from their rows, corners and a degree."""

_HIGH_DEGREE = {1: 21, 2: 19, 3: 15}
_HIGHEST_EXACT = 30
_MOST_POINTS, _MOST_POINTS_EACH = 4_000_000, 200
_SMALLEST_SUBCELL, _MOST_HALVINGS = 2.0**-36, 64
_LONGEST_TAIL = 100.0
_ROUND_OFF = 1e-14


@dataclass(frozen=True, eq=False)
class Integral:
    """Integrals over each simplex.

    Attributes:
        values: (simplices, ...).
        errors: An estimate of each one's error, summed over its entries.
        size: The sum of the absolute values, over all subcells on all ranks.
        error: The sum of the errors on all ranks, minus the round-off of the integrand.
    """

    values: Floats
    errors: Floats
    size: float
    error: float

    @property
    def margins(self) -> Floats:
        """The safety margins to add to integrals that must be upper bounds."""
        return 2 * self.errors

    def is_resolved(self, tolerance: float) -> bool:
        return self.error <= tolerance * self.size


def _sizes(values: Floats) -> Floats:
    return np.abs(values).sum(axis=tuple(range(1, values.ndim)))


@dataclass(frozen=True, eq=False)
class Domain:
    """Simplices to integrate over.

    Attributes:
        comm: The ranks share one tolerance and one limit on the work, so that the result does not
            depend on the partition.
        corners: The coordinates, (simplices, k + 1, d). They limit how small a subcell can be.
        measures: The lengths, areas or volumes.
    """

    comm: parallel.Comm
    corners: Floats
    measures: Floats

    def fraction_of(self, pieces: Subcells) -> float:
        """The measure of some subcells as a fraction of the whole domain. Collective."""
        local = np.array([self.measures[pieces.rows] @ pieces.shares, self.measures.sum()])
        part, whole = parallel.allreduce_sum(self.comm, local)
        return float(part / whole) if part else 0.0

    def lies_in(self, others: Floats) -> bool:
        """Whether each of this rank's simplices lies in one of those with the corners `others`."""
        count, size, dim = self.corners.shape
        edges = others[:, 1:] - others[:, :1]
        offsets = self.corners.reshape(1, -1, dim) - others[:, :1]
        coordinates = offsets @ np.linalg.pinv(edges)
        away = np.abs(coordinates @ edges - offsets) / np.abs(edges).max(axis=(1, 2), keepdims=True)
        beyond = np.concatenate([away, -coordinates, coordinates.sum(axis=2, keepdims=True) - 1], 2)
        is_inside = (beyond < _ROUND_OFF).all(axis=2).reshape(len(others), count, size)
        return bool(is_inside.all(axis=2).any(axis=0).all())

    def can_halve(self, pieces: Subcells) -> Bools:
        """Whether each subcell is large enough, compared with round-off, to be halved."""
        return self._relative_sizes(pieces) > _SMALLEST_SUBCELL

    def apply(self, means: Means, pieces: Subcells, degree: int) -> Floats:
        """The integrals over subcells with one quadrature rule. Collective."""
        with parallel.errors_shared(self.comm):
            chunks = pieces.chunks(len(rule(pieces.dim, degree).weights))
            values = np.concatenate([means(part.rows, part.corners, degree) for part in chunks])
        scales = self.measures[pieces.rows] * pieces.shares
        return values * scales.reshape(-1, *[1] * (values.ndim - 1))

    def integrate(
        self,
        means: Means,
        degree: int,
        *,
        exact: bool = False,
        tolerance: float = 1e-9,
        floor: float | None = None,
        least_floor: float = 0.0,
        pieces: Subcells | None = None,
    ) -> Integral:
        """Integrate over each simplex, first with higher degrees and then by halving. Collective.

        Args:
            means: The integrand.
            degree: The degree of the integrand if `exact`, and otherwise of its polynomial factor.
            exact: Whether the integrand is a polynomial.
            tolerance: The error to aim for, relative to `Integral.size`.
            floor: The total error that is due to round-off. By default it is measured.
            least_floor: An addition to a measured floor, for round-off that is the same at nearby
                points and so escapes the measurement.
            pieces: A subdivision of the simplices to start from.
        """
        count, dim = len(self.measures), self.corners.shape[1] - 1
        if exact and degree <= _HIGHEST_EXACT:
            values = self.apply(means, Subcells.whole(count, dim), degree)
            return Integral(
                values, np.zeros(count), parallel.global_sum(self.comm, np.abs(values)), 0.0
            )
        pieces = Subcells.whole(count, dim) if pieces is None else pieces
        degree = min(degree, _HIGHEST_EXACT // 2)
        coarse, values = (self.apply(means, pieces, degree + extra) for extra in (3, 6))
        errors = _sizes(values - coarse)
        floor, is_given = floor or least_floor, floor is not None
        is_rough = parallel.global_any(self.comm, errors > self._allowed(values, tolerance, floor))
        if is_rough and not is_given:
            perturbed = self.apply(means, self._perturbed(pieces), degree + 3)
            floor += 8 * parallel.global_sum(self.comm, _sizes(perturbed - coarse))
        if is_rough and parallel.global_sum(self.comm, errors) > floor:
            degree = max(degree + 9, _HIGH_DEGREE[dim])
            rough = errors > self._allowed(values, tolerance, floor)
            finer = self.apply(means, pieces[rough], degree)
            errors[rough], values[rough] = _sizes(finer - values[rough]), finer
            pieces, values, errors = self._halve(
                means, degree, pieces, values, errors, tolerance, floor
            )
        sums = np.zeros((count, *values.shape[1:]))
        np.add.at(sums, pieces.rows, values)
        size, error = parallel.allreduce_sum(self.comm, [np.abs(values).sum(), errors.sum()])
        return Integral(sums, np.bincount(pieces.rows, errors, count), size, max(error - floor, 0))

    def _allowed(self, values: Floats, tolerance: float, floor: float) -> float:
        """The error that is allowed in one subcell. Collective."""
        size, count = parallel.allreduce_sum(self.comm, [np.abs(values).sum(), len(values)])
        return float((tolerance * size + floor) / max(count, 1))

    def _relative_sizes(self, pieces: Subcells) -> Floats:
        """The extent of each subcell, relative to the magnitude of its coordinates."""
        corners = self.corners[pieces.rows]
        extents = np.ptp(pieces.corners @ corners, axis=1).max(axis=1)
        return extents / (pieces.corners @ np.abs(corners)).max(axis=(1, 2))

    def _perturbed(self, pieces: Subcells) -> Subcells:
        """The subcells shrunk by a few units in the last place, to measure round-off."""
        amounts = 16 * np.finfo(float).eps / np.maximum(self._relative_sizes(pieces), 1e-12)
        inwards = pieces.corners.mean(axis=1, keepdims=True) - pieces.corners
        return Subcells(
            pieces.rows, pieces.corners + amounts[:, None, None] * inwards, pieces.shares
        )

    def _halve(
        self, means: Means, degree: int, pieces: Subcells, values: Floats, errors: Floats,
        tolerance: float, floor: float,
    ) -> tuple[Subcells, Floats, Floats]:  # fmt: skip
        """Halve the worst subcells until all are accurate or too small, or the budget is spent.

        At a singularity, each halving changes the integral by q times the previous change.
        So q / (1 − q) times the latest change is still missing, and this is taken as the error.
        """
        comm, children_each = self.comm, 2**pieces.dim
        work = _MOST_POINTS + _MOST_POINTS_EACH * parallel.global_sum(comm, len(pieces))
        changes = np.full(len(pieces), np.inf)
        while True:
            chosen = errors > self._allowed(values, tolerance, floor)
            chosen &= pieces.shares > 0.5 ** (_MOST_HALVINGS * pieces.dim)
            chosen[chosen] = self.can_halve(pieces[chosen])
            chosen &= errors > parallel.global_max(comm, errors[chosen]) / 1000
            cost = children_each * len(rule(pieces.dim, degree).weights)
            while parallel.global_sum(comm, chosen) * cost > work:
                chosen &= errors > parallel.global_max(comm, errors[chosen]) / 3 * (work > 0)
                if parallel.global_sum(comm, chosen) * cost > work:
                    chosen[:] = False
            if (count := parallel.global_sum(comm, chosen)) == 0:
                return pieces, values, errors
            work -= count * cost
            children = pieces[chosen].halved()
            parts = self.apply(means, children, degree)
            sums = parts.reshape(-1, children_each, *parts.shape[1:]).sum(axis=1)
            change = _sizes(sums - values[chosen])
            ratio = change / np.maximum(changes[chosen], np.finfo(float).tiny ** 0.5)
            tail = np.clip(ratio / np.maximum(1 - ratio, 1 / _LONGEST_TAIL), 1, _LONGEST_TAIL)
            pieces = pieces[~chosen] + children
            values = np.concatenate([values[~chosen], parts])
            errors = np.concatenate(
                [errors[~chosen], (change * tail / children_each).repeat(children_each)]
            )
            changes = np.concatenate([changes[~chosen], change.repeat(children_each)])
