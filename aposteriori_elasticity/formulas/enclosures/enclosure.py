"""Bounds on a formula over small simplices, by interval arithmetic on each of its operations.

They find the features of a load or a prescribed displacement that quadrature points could miss. A
*switch* is a comparison, abs, min or max, at which the formula may jump or have a kink. An
operation is *resolved* on a simplex if it does not switch there and is not too steep: see
`STEEPEST`. The largest possible contribution of the unresolved operations is propagated to the
result of the formula. See docs/theory/data-terms.md.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.formulas.enclosures.intervals import Interval, enclose
from aposteriori_elasticity.numerics.polynomials import multi_indices

STEEPEST = 30
"""The limit on slope × simplex size ÷ width of the range, for an operation to be resolved."""

_ROUND_OFF = 4 * np.finfo(float).eps


def bound_product(a: Any, b: Any) -> Any:
    """The product of two non-negative bounds, with 0 · ∞ = 0."""
    return np.fmax(a * b, 0.0)


def width_of(interval: Interval) -> Any:
    return np.fmin(interval.high - interval.low, np.inf)


def middle_of(interval: Interval) -> Any:
    middle = interval.low / 2 + interval.high / 2
    return np.where(np.isfinite(middle), middle, 0.0)


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Bounds on a function over n simplices: a linear function plus a bounded remainder.

    The last axis of each array runs over the simplices, and may be broadcast.

    Attributes:
        range: An interval that contains all values of the function.
        corners: The values of the function at the corners: (k + 1, n).
        linear: The values of its linear approximation at the corners.
        radius: A bound on the remainder, which is the function minus its linear approximation.
        remainder_slope: A bound on the slope of the remainder, times the size of the simplex.
        round_off: A bound on the round-off in `linear`.
        unresolved: The largest contribution of unresolved operations: (2, n). The first row
            includes the switches, and the second does not.
    """

    range: Interval
    corners: Floats
    linear: Floats
    radius: Any = 0.0
    remainder_slope: Any = 0.0
    round_off: Any = 0.0
    unresolved: Floats = field(default_factory=lambda: np.zeros((2, 1)))

    @classmethod
    def of_number(cls, value: float) -> "Enclosure":
        return cls(Interval(*np.full(2, value)), *np.full((2, 1, 1), value))

    @classmethod
    def of_polynomial(cls, dim: int, degree: int, values: Floats, size: Floats) -> "Enclosure":
        """The enclosure of a polynomial, from its values (points, n) at `multi_indices` / degree.

        `size` is the magnitude of its terms, which determines the round-off.
        """
        indices = multi_indices(dim, degree)
        points, corners = indices / degree, values[: dim + 1]
        counts = factorial(degree) / np.vectorize(factorial)(indices).prod(axis=1)
        # A polynomial lies between its Bernstein coefficients.
        hull = np.linalg.inv(counts * np.prod(points[:, None] ** indices, axis=2)) @ values
        radius = np.abs(hull - points @ corners).max(axis=0)
        span = Interval(hull.min(axis=0), hull.max(axis=0))
        round_off = _ROUND_OFF * degree**3 * size
        return cls(span, corners, corners, radius, 2 * degree * radius, round_off)

    @cached_property
    def linear_range(self) -> Interval:
        """The range of the linear approximation."""
        return Interval(self.linear.min(axis=0), self.linear.max(axis=0))

    @property
    def slope(self) -> Any:
        """A bound on the slope of the resolved operations, times the size of the simplex."""
        return width_of(self.linear_range) + self.remainder_slope

    def scaled(self, factor: float) -> "Enclosure":
        sizes = (
            abs(factor) * s
            for s in (self.radius, self.remainder_slope, self.round_off, self.unresolved)
        )
        ends = [factor * end for end in self.range][:: 1 if factor > 0 else -1]
        return Enclosure(Interval(*ends), factor * self.corners, factor * self.linear, *sizes)

    def tightened(self) -> "Enclosure":
        """Add the round-off of one operation, and narrow the range to `linear` ± `radius`."""
        round_off = self.round_off + _ROUND_OFF * self.linear_range.largest
        low = np.fmax(self.range.low, self.linear_range.low - self.radius - round_off)
        high = np.fmin(self.range.high, self.linear_range.high + self.radius + round_off)
        return replace(self, range=Interval(low, high), round_off=round_off)


def from_range(
    span: Interval, corners: Floats, remainder_slope: Any, unresolved: Floats
) -> Enclosure:
    """The enclosure of a function that has no useful linear approximation."""
    middle = np.reshape(middle_of(span), (1, -1))
    return Enclosure(span, corners, middle, width_of(span) / 2, remainder_slope, 0.0, unresolved)


def of_condition(span: Interval, corners: Floats, is_undecided: Any) -> Enclosure:
    """The enclosure of a condition, as 0 or 1. It is an unresolved switch where undecided."""
    return from_range(span, corners, 0.0, np.array([[1.0], [0.0]]) * is_undecided * width_of(span))


def select(is_first: Bools, a: Enclosure, b: Enclosure) -> Enclosure:
    """The enclosure a on the simplices where `is_first` is true, and b on the others."""
    names = "corners", "linear", "radius", "remainder_slope", "round_off", "unresolved"
    span = Interval(*(np.where(is_first, *ends) for ends in zip(a.range, b.range, strict=True)))
    return Enclosure(span, *(np.where(is_first, getattr(a, k), getattr(b, k)) for k in names))


def conditional(
    condition: Enclosure, a: Enclosure, b: Enclosure, span: Interval | None = None
) -> Enclosure:
    """The enclosure of "a if condition else b"."""
    span = span or enclose(np.where, condition.range, a.range, b.range)
    unresolved = np.maximum(a.unresolved, b.unresolved) + bound_product(
        condition.unresolved, width_of(span)
    )
    corners = np.where(condition.corners, a.corners, b.corners)
    either = from_range(span, corners, np.maximum(a.slope, b.slope), unresolved)
    either = replace(either, round_off=np.maximum(a.round_off, b.round_off))
    return select(condition.range.low > 0, a, select(condition.range.high > 0, either, b))


def add(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(
        enclose(np.add, a.range, b.range), a.corners + b.corners, a.linear + b.linear,
        a.radius + b.radius, a.remainder_slope + b.remainder_slope, a.round_off + b.round_off,
        a.unresolved + b.unresolved,
    ).tightened()  # fmt: skip


def multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    """The enclosure of a b, linearised at the middles (p, q) of the two linear ranges."""
    p, q = middle_of(a.linear_range), middle_of(b.linear_range)
    radius = width_of(a.linear_range) * width_of(b.linear_range) / 4
    radius = (
        radius
        + bound_product(a.radius, b.range.largest)
        + bound_product(a.linear_range.largest, b.radius)
    )
    remainder_slope, round_off, unresolved = 0.0, 0.0, np.zeros((2, 1))
    for one, middle, other in ((a, p, b), (b, q, a)):
        reach = width_of(one.linear_range) / 2 + one.radius
        remainder_slope = (
            remainder_slope
            + bound_product(reach, other.slope)
            + bound_product(np.abs(middle), other.remainder_slope)
        )
        round_off = round_off + one.linear_range.largest * other.round_off
        unresolved = unresolved + bound_product(one.range.largest, other.unresolved)
    span, linear = enclose(np.multiply, a.range, b.range), p * b.linear + q * a.linear - p * q
    return mark_if_steep(
        Enclosure(
            span, a.corners * b.corners, linear, radius, remainder_slope, round_off, unresolved
        )
    )


def mark_if_steep(step: Enclosure, is_singular: Any = False) -> Enclosure:
    """Count the whole range of an operation as unresolved where it is too steep or singular."""
    step = step.tightened()
    width = width_of(step.range)
    is_steep = is_singular | ~(step.slope <= STEEPEST * (width + step.round_off))
    unresolved = np.where(is_steep, width, np.minimum(step.unresolved, width))
    return replace(
        step, remainder_slope=np.where(is_steep, 0.0, step.remainder_slope), unresolved=unresolved
    )
