"""The duality gap in closed form, and the kinks, of a law with a piecewise linear curve."""

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints

_ROUND_OFF = 1e-12
_CONVERGED, _MOST_STEPS = 1e-9, 100


class Branches:
    """The law σ = C₀ε + f C₁ε, where f = y(x) / x and x² = ε:C₁ε, for a polyline y.

    The computation uses axes in which C = C₀ + C₁ is the identity and C₁ is a diagonal matrix λ. In
    those axes the stress is (1 − λ + f λ) ε. So the strains below a kink fill an ellipsoid, and so
    do their stresses.

    Args:
        fixed: The part C₀ of the stiffness that stays constant.
        scaled: The part C₁ of the stiffness that f scales.
        kinks: The value of x at each kink, in rising order.
        slopes: The slope of each branch of the polyline. There is one more than there are kinks.
    """

    def __init__(self, fixed: Floats, scaled: Floats, kinks: Floats, slopes: Floats) -> None:
        root = np.linalg.inv(np.linalg.cholesky(fixed + scaled))
        fractions, axes = np.linalg.eigh(root @ scaled @ root.T)
        fractions = np.where(
            np.abs(fractions - fractions.round()) < _ROUND_OFF, fractions.round(), fractions
        )
        self._fractions, self._stress_axes = fractions, root.T @ axes
        self._strain_axes = (fixed + scaled) @ self._stress_axes
        # x, y and the area under the polyline, at the start of each branch.
        x = np.concatenate([[0], kinks])
        y = np.cumsum([0, *slopes[:-1] * np.diff(x)])
        self._starts = np.array([x, y, np.cumsum([0, *np.diff(x) * (y[1:] + y[:-1]) / 2])])
        self._slopes = slopes
        self._variation = np.cumsum(np.abs(np.diff(np.log(slopes), prepend=0)))
        # A row of weights gives the quadratic form that is 1 on a kink's ellipsoid.
        self._strain_weights = fractions / kinks[:, None] ** 2
        secants = np.outer(y[1:] / kinks, fractions)
        self._stress_weights = self._strain_weights / (1 - fractions + secants) ** 2

    def gap(self, strains: Floats, stresses: Floats) -> tuple[Floats, Floats]:
        """Return the gap 2 [Ψ(ε) + Ψ*(σ) − σ:ε], and the strain ε* whose stress is σ.

        The arguments have the shape (points, n). The gap is computed without cancellation.
        """
        fractions, (X, Y, areas), b = self._fractions, self._starts, self._slopes
        strains, stresses = self._strain_axes.T @ strains.T, self._stress_axes.T @ stresses.T
        j, dual, f = self._inverse(stresses**2)
        trials = stresses / (1 - fractions[:, None] + fractions[:, None] * f)
        x, apart = np.sqrt(fractions @ strains**2), (strains - trials) ** 2
        i = np.searchsorted(X[1:], x)
        # Twice the area between the polyline and its level at x*, from there to x.
        radial, rows = b[j] * (x - dual) ** 2, np.flatnonzero(i != j)
        i, j, end = i[rows], j[rows], x[rows]
        first, last = j + (i > j), i + (i < j)
        lead, tail = X[first] - dual[rows], end - X[last]
        middle = areas[last] - areas[first] - Y[first] * (X[last] - X[first])
        middle += (Y[last] - Y[first]) * tail + b[j] * lead * (end - X[first])
        radial[rows] = b[j] * lead**2 + 2 * middle + b[i] * tail**2
        across = np.maximum(fractions @ apart - (x - dual) ** 2, 0)
        return (1 - fractions) @ apart + f * across + radial, trials.T @ self._stress_axes.T

    def _inverse(self, squares: Floats) -> tuple[Ints, Floats, Floats]:
        """Return the branch, x and f of stresses, from their squared components (n, points)."""
        (X, Y, _), weights = self._starts, self._stress_weights
        branch = np.zeros(squares.shape[1], dtype=int)
        for step in 2 ** np.arange(len(weights).bit_length())[::-1]:
            kink = np.minimum(branch + step, len(weights))
            beyond = np.einsum("pn,np->p", weights.take(kink - 1, axis=0), squares) > 1
            branch = np.where(beyond, kink, branch)
        x = np.sqrt(self._fractions @ squares)
        f = np.ones(len(branch))
        rows = np.flatnonzero(branch)
        # Solve (Σ λ σ² / ((1 − λ) x + λ y)²)^(−1/2) = 1. The left side is concave and rises, so
        # Newton's method climbs to the root from the branch's start.
        fractions = np.unique(self._fractions[self._fractions > 0])[:, None]
        sums = (fractions * (fractions == self._fractions)) @ squares.take(rows, axis=1)
        at, y, b = (values[branch[rows]] for values in (X, Y, self._slopes))
        for _ in range(_MOST_STEPS):
            sizes = (1 - fractions) * at + fractions * y
            terms = sums / sizes**2
            total = terms.sum(axis=0)
            slope = (terms / sizes * (1 - fractions + fractions * b)).sum(axis=0)
            change = total * (np.sqrt(total) - 1) / slope
            at, y = at + change, y + b * change
            if len(fractions) == 1 or not (total > 1 + _CONVERGED).any():
                break
        x[rows], f[rows] = at, y / at
        return branch, x, f

    def kinks_within(self, strains: Floats, stresses: Floats) -> tuple[Floats, Bools]:
        """Find the kinks within convex hulls of strains and of stresses, each (hulls, points, n).

        Returns:
            For each hull, a bound on the variation of log(slope) over its strains or its stresses,
                and whether all of them lie below the first kink.
        """
        primal = _kinks_passed(strains @ self._strain_axes, self._strain_weights)
        dual = _kinks_passed(stresses @ self._stress_axes, self._stress_weights)
        first, last = np.stack([primal, dual], axis=1)
        return (self._variation[last] - self._variation[first]).max(axis=0), ~last.any(axis=0)


def _kinks_passed(points: Floats, weights: Floats) -> Ints:
    """Count by bisection the kinks that each convex hull has surely passed, and may have passed.

    A hull is inside an ellipsoid if all its points are, and outside if a plane separates the two.
    """
    counts, means = np.zeros((2, len(points)), dtype=int), np.einsum("hpn->hn", points)
    for step in 2 ** np.arange(len(weights).bit_length())[::-1]:
        kinks = np.minimum(counts + step, len(weights))
        normals = means * weights[kinks[0] - 1]
        length = np.sqrt(np.einsum("hn,hn->h", normals, means))
        nearest = np.einsum("hpn,hn->ph", points, normals).min(axis=0)
        farthest = np.einsum("hpn,hn->ph", points**2, weights[kinks[1] - 1]).max(axis=0)
        passed = [nearest > (1 - _ROUND_OFF) * length, farthest > 1 + _ROUND_OFF]
        counts = np.where(passed, kinks, counts)
    return np.sort(counts, axis=0)
