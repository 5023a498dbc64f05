"""The duality gap in closed form, and the kinks, of a law with a piecewise linear curve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.kernels.arguments import Bundle
from aposteriori_elasticity.kernels.jit import inlined, kernel
from aposteriori_elasticity.kernels.products import add_dots, set_product
from aposteriori_elasticity.kernels.views import vector, width

_ROUND_OFF = 1e-12
_CONVERGED, _MOST_STEPS = 1e-9, 100


@dataclass(frozen=True, eq=False)
class Branches(Bundle):
    """The law σ = C₀ε + f C₁ε, where f = y(x) / x and x² = ε:C₁ε, for a polyline y.

    The computation uses axes in which C = C₀ + C₁ is the identity and C₁ is a diagonal matrix λ. In
    those axes the stress is (1 − λ + f λ) ε. So the strains below a kink fill an ellipsoid, and so
    do their stresses.

    Attributes:
        fractions: The diagonal of λ.
        strain_axes: The matrix that turns a strain, as a row, into those axes.
        stress_axes: The same for a stress.
        x: The value of x at the start of each branch.
        y: The polyline's value there.
        areas: The area under the polyline up to there.
        slopes: The slope of each branch.
        strain_weights: For each kink, the diagonal of the quadratic form that is 1 on its
            ellipsoid of strains.
        stress_weights: The same for the stresses.
    """

    fractions: Floats
    strain_axes: Floats
    stress_axes: Floats
    x: Floats
    y: Floats
    areas: Floats
    slopes: Floats
    strain_weights: Floats
    stress_weights: Floats

    @classmethod
    def of(cls, fixed: Floats, scaled: Floats, kinks: Floats, slopes: Floats) -> Self:
        """Build the law from C₀, C₁, the rising values of x at the kinks, and the slopes."""
        root = np.linalg.inv(np.linalg.cholesky(fixed + scaled))
        fractions, axes = np.linalg.eigh(root @ scaled @ root.T)
        fractions = np.where(
            np.abs(fractions - fractions.round()) < _ROUND_OFF, fractions.round(), fractions
        )
        stress_axes, x = root.T @ axes, np.concatenate([[0.0], kinks])
        y = np.cumsum([0.0, *slopes[:-1] * np.diff(x)])
        areas = np.cumsum([0.0, *np.diff(x) * (y[1:] + y[:-1]) / 2])
        weights, secants = fractions / kinks[:, None] ** 2, np.outer(y[1:] / kinks, fractions)
        return cls(
            fractions, (fixed + scaled) @ stress_axes, stress_axes, x, y, areas, slopes.copy(),
            weights, weights / (1 - fractions + secants) ** 2,
        )  # fmt: skip

    def __getstate__(self) -> dict[str, Floats]:
        return self.arrays  # A copy must not inherit the addresses that kernels were given.

    def gap(self, strains: Floats, stresses: Floats) -> tuple[Floats, Floats]:
        """Return the gap 2 [Ψ(ε) + Ψ*(σ) − σ:ε], and the strain ε* whose stress is σ.

        The arguments have the shape (points, n). The gap is computed without cancellation.
        """
        strains, stresses = np.ascontiguousarray(strains), np.ascontiguousarray(stresses)
        gaps, trials = np.empty(len(strains)), np.zeros(strains.shape)
        _set_gaps(self, strains, stresses, gaps, trials)
        return gaps, trials

    def kinks_within(self, strains: Floats, stresses: Floats) -> tuple[Floats, Bools]:
        """Find the kinks within convex hulls of strains and of stresses, each (hulls, points, n).

        Returns:
            For each hull, a bound on the variation of log(slope) over its strains or its stresses,
                and whether all of them lie below the first kink.
        """
        counts = np.empty((2, len(strains), 2), dtype=np.int64)
        for values, axes, weights, own in (
            (strains, self.strain_axes, self.strain_weights, counts[0]),
            (stresses, self.stress_axes, self.stress_weights, counts[1]),
        ):
            _count_kinks(values.reshape(-1, len(axes)) @ axes, values.shape[1], weights, own)
        variation = np.cumsum(np.abs(np.diff(np.log(self.slopes), prepend=0)))
        first, last = counts[..., 0], counts[..., 1]
        return (variation[last] - variation[first]).max(axis=0), ~last.any(axis=0)


@inlined
def _form(weights: Floats, a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * a[k] * b[k]
    return total


@inlined
def _ellipsoids_left(weights: Floats, point: Floats, limit: float) -> int:
    """Count by bisection the nested ellipsoids whose form exceeds `limit` at a point."""
    low, high = 0, len(weights)
    while low < high:
        middle = (low + high) >> 1
        if _form(weights[middle], point, point) > limit:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _inverse(law: Branches, stress: Floats, branch: int) -> tuple[float, float]:
    """Return x and f of a stress on a given branch."""
    if branch == 0:
        return np.sqrt(_form(law.fractions, stress, stress)), 1.0
    # Solve (Σ λ σ² / ((1 − λ) x + λ y)²)^(−1/2) = 1. The left side is concave and rises, so
    # Newton's method climbs to the root from the branch's start.
    x, y, b = law.x[branch], law.y[branch], law.slopes[branch]
    for _ in range(_MOST_STEPS):
        total = slope = 0.0
        for k in range(len(stress)):
            fraction = law.fractions[k]
            inverse = 1 / ((1 - fraction) * x + fraction * y)
            term = fraction * (stress[k] * inverse) * (stress[k] * inverse)
            total, slope = total + term, slope + term * inverse * (1 - fraction + fraction * b)
        change = total * (np.sqrt(total) - 1) / slope
        x, y = x + change, y + b * change
        if not total > 1 + _CONVERGED:
            break
    return x, y / x


@inlined
def _radial_gap(law: Branches, x: float, i: int, dual: float, j: int) -> float:
    """Twice the area between the polyline and its level at x*, from there to x.

    x lies on branch i, and x* = `dual` on branch j.
    """
    X, Y, b = law.x, law.y, law.slopes
    if i == j:
        return b[j] * (x - dual) * (x - dual)
    first, last = j + (i > j), i + (i < j)
    lead, tail = X[first] - dual, x - X[last]
    middle = law.areas[last] - law.areas[first] - Y[first] * (X[last] - X[first])
    middle += (Y[last] - Y[first]) * tail + b[j] * lead * (x - X[first])
    return b[j] * lead * lead + 2 * middle + b[i] * tail * tail


@kernel
def _set_gaps(
    law: Branches, strains: Floats, stresses: Floats, gaps: Floats, trials: Floats
) -> None:
    """Fill `gaps`, and add ε* to `trials`."""
    n = width(strains)
    strain, stress, trial = vector(n), vector(n), vector(n)
    for point in range(len(gaps)):
        set_product(strain, strains[point], law.strain_axes, 1.0, 1, n, n)
        set_product(stress, stresses[point], law.stress_axes, 1.0, 1, n, n)
        j = _ellipsoids_left(law.stress_weights, stress, 1.0)
        dual, f = _inverse(law, stress, j)
        fixed = scaled = 0.0
        for k in range(n):
            fraction = law.fractions[k]
            trial[k] = stress[k] / (1 - fraction + fraction * f)
            apart = (strain[k] - trial[k]) * (strain[k] - trial[k])
            fixed, scaled = fixed + (1 - fraction) * apart, scaled + fraction * apart
        x = np.sqrt(_form(law.fractions, strain, strain))
        radial = _radial_gap(law, x, _ellipsoids_left(law.strain_weights, strain, 1.0), dual, j)
        gaps[point] = fixed + f * max(scaled - (x - dual) * (x - dual), 0.0) + radial
        add_dots(trials[point], law.stress_axes, trial, 1.0)


@kernel
def _count_kinks(points: Floats, each: int, weights: Floats, counts: Ints) -> None:
    """Count the kinks that each hull of `each` points has surely passed, and may have passed.

    A hull is inside an ellipsoid if all its points are, and outside if a plane separates the two.
    """
    for hull in range(len(counts)):
        centre, most = vector(width(points)), 0
        for point in range(hull * each, (hull + 1) * each):
            most = max(most, _ellipsoids_left(weights, points[point], 1 + _ROUND_OFF))
            for k in range(len(centre)):
                centre[k] += points[point, k]
        low, high = 0, len(weights)
        while low < high:
            middle = (low + high) >> 1
            length, is_outside = np.sqrt(_form(weights[middle], centre, centre)), True
            for point in range(hull * each, (hull + 1) * each):
                along = _form(weights[middle], centre, points[point])
                is_outside &= along > (1 - _ROUND_OFF) * length
            if is_outside:
                low = middle + 1
            else:
                high = middle
        counts[hull, 0], counts[hull, 1] = min(low, most), max(low, most)
