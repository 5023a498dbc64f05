"""Apply each operation of a formula to enclosures, and record where the formula switches."""

from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.formulas.enclosures.enclosure import (
    Enclosure,
    add,
    bound_product,
    conditional,
    from_range,
    mark_if_steep,
    middle_of,
    multiply,
    of_condition,
    select,
    width_of,
)
from aposteriori_elasticity.formulas.enclosures.intervals import Interval, enclose
from aposteriori_elasticity.formulas.tape import erf

_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_LOGIC = (np.logical_and, np.logical_or, np.logical_not)
_product, _power = partial(enclose, np.multiply), partial(enclose, np.power)


def _derivatives(operation: Any, u: Interval, g: Interval, *n: float) -> tuple[Interval, Interval]:
    """The ranges of g′(u) and g″(u) for g = `operation`, from the ranges of u and g(u).

    For a power, n is the exponent.
    """
    if operation in (np.power, np.log):
        m, factor = (n[0] - 1, n[0]) if n else (-1, 1)
        return _product(factor, _power(u, m)), _product(factor * m, _power(u, m - 1))
    if operation is np.exp:
        return g, g
    if operation in (np.sinh, np.cosh):
        return enclose(np.cosh if operation is np.sinh else np.sinh, u), g
    if operation in (np.sin, np.cos):
        slope = enclose(np.cos, u) if operation is np.sin else _product(-1, enclose(np.sin, u))
        return slope, _product(-1, g)
    if operation in (np.tan, np.tanh):
        base, factor = (np.cos, 2) if operation is np.tan else (np.cosh, -2)
        slope = _power(enclose(base, u), -2)
        return slope, _product(factor, _product(g, slope))
    square = _power(u, 2)
    if operation is erf:
        slope = _product(2 / np.sqrt(np.pi), enclose(np.exp, _product(-1, square)))
        return slope, _product(-2, _product(u, slope))
    if operation is np.arctan:
        slope = _power(enclose(np.add, 1, square), -1)
        return slope, _product(-2, _product(u, _power(slope, 2)))
    slope = _power(enclose(np.subtract, 1, square), -0.5)
    slope = _product(1 if operation is np.arcsin else -1, slope)
    return slope, _product(u, _power(slope, 3))


class Discontinuity(NamedTuple):
    """The place where a formula jumps or has a kink, approximated by a plane in each simplex.

    Attributes:
        levels: The values at the corners of a linear function that is zero on the plane.
        uncertain: The fraction of each simplex that may lie on the wrong side of the plane. It is 0
            if the discontinuity is flat.
    """

    levels: Floats
    uncertain: Floats


class Encloser:
    """Applies the operations of a formula to enclosures, and records its `switches`.

    A singularity at a corner of a simplex is visible at every scale, so adaptive quadrature finds
    it without help. It counts as resolved if its argument is linear, or if `is_lenient` is set.
    """

    def __init__(self, is_lenient: bool) -> None:
        self.is_lenient = is_lenient
        self.switches: dict[tuple[Enclosure, Enclosure], Discontinuity] = {}

    def __call__(self, operation: Any, *arguments: Any) -> Enclosure:
        given = [a if isinstance(a, Enclosure) else Enclosure.of_number(a) for a in arguments]
        a, b = given[0], given[-1]
        if operation is np.add:
            return add(a, b)
        if operation is np.multiply:
            for factor, other in zip(arguments, given[::-1], strict=True):
                if isinstance(factor, float):
                    return other.scaled(factor)
            return self._smooth(np.power, a, 2.0) if a is b else multiply(a, b)
        if operation is np.divide:
            is_number = isinstance(divisor := arguments[1], float)
            inverse = np.divide(1, divisor) if is_number else self._smooth(np.power, b, -1.0)
            return self(np.multiply, arguments[0], inverse)
        if operation is np.sqrt:
            return self._smooth(np.power, a, 0.5)
        if operation is np.power:
            if isinstance(arguments[1], float):
                return self._smooth(np.power, a, arguments[1])
            return self(np.exp, self(np.multiply, b, self(np.log, a)))
        if operation is np.arctan2:
            return self._angle(a, b)
        if operation is np.where:
            return conditional(a, given[1], b)
        if operation in _COMPARISONS:
            return self._compare(operation, a, b)
        if operation in _LOGIC:
            condition = enclose(operation, *(each.range for each in given))
            corners = operation(*(each.corners for each in given))
            return of_condition(condition, corners, np.maximum(a.unresolved[0], b.unresolved[0]))
        if operation is np.abs:
            b = a.scaled(-1.0)
        elif operation not in (np.minimum, np.maximum):
            return self._smooth(operation, a)
        is_first = self._compare(np.less if operation is np.minimum else np.greater, a, b)
        return conditional(is_first, a, b, enclose(operation, *(each.range for each in given)))

    def _compare(self, operation: Any, a: Enclosure, b: Enclosure) -> Enclosure:
        """The enclosure of a comparison of a with b. It is also recorded as a switch."""
        gap = add(a, b.scaled(-1.0))
        (low, high), round_off = gap.range, 2 * gap.round_off
        # A resolved difference vanishes at most on a surface, so it may touch zero without a change
        # of sign. If it is monotone, it may also cross zero by its round-off. Near an extremum that
        # is not allowed, because it would hide a much wider strip.
        is_monotone = gap.remainder_slope <= 0.75 * width_of(gap.linear_range)
        slack = np.where(gap.unresolved[0] <= round_off, round_off * is_monotone, -round_off)
        is_positive = (low >= -slack) & (high > round_off)
        is_negative = (high <= slack) & (low < -round_off)
        sign = 1.0 * is_positive - is_negative
        is_undecided = (sign == 0) & (gap.range.largest > round_off)
        levels = gap.linear * (is_undecided & (np.abs(gap.linear) > gap.round_off))
        is_flat = (
            (gap.radius <= gap.round_off) & (levels.min(axis=0) < 0) & (levels.max(axis=0) > 0)
        )
        uncertain = np.fmin(2 * gap.radius / width_of(gap.linear_range), 1.0) * (
            is_undecided & ~is_flat
        )
        self.switches[a, b] = Discontinuity(levels, uncertain)
        signs = Interval(*(np.where(sign == 0, end, sign) for end in gap.range))
        return of_condition(enclose(operation, signs, 0), operation(gap.corners, 0), is_undecided)

    def _is_visible(self, *arguments: Enclosure) -> Bools:
        """Whether adaptive quadrature can be trusted with a singularity of these arguments."""
        return (
            reduce(np.logical_and, (a.radius <= a.round_off for a in arguments)) | self.is_lenient
        )

    def _smooth(self, operation: Any, u: Enclosure, *n: float) -> Enclosure:
        """The enclosure of g(u) for a smooth g, linearised by its secant over the range of u."""
        span, width = enclose(operation, u.range, *n), width_of(u.range)
        first, second = _derivatives(operation, u.range, span, *n)
        start = operation(u.range.low, *n)
        secant = (operation(u.range.high, *n) - start) / width
        # g differs from its secant by between 0 and −g″ width² / 8.
        sag = _product(second, Interval(-(width**2) / 8, 0.0))
        radius = np.abs(secant) * u.radius + width_of(sag) / 2
        # Where the secant is no better than a constant, the middle of the range is used instead.
        is_near = radius < width_of(span) / 2
        secant = np.where(is_near, secant, 0.0)
        linear = start + middle_of(sag) + secant * (u.linear - u.range.low)
        remainder_slope = bound_product(np.abs(secant), u.remainder_slope)
        remainder_slope = remainder_slope + bound_product(
            enclose(np.subtract, first, secant).largest, u.slope
        )
        round_off = np.abs(secant) * u.round_off
        if (is_singular := np.isinf(first.largest)).any():
            corner_range = Interval(
                u.corners.min(axis=0) - u.round_off, u.corners.max(axis=0) + u.round_off
            )
            at_corners = _derivatives(
                operation, corner_range, enclose(operation, corner_range, *n), *n
            )[0]
            is_visible = is_singular & np.isinf(at_corners.largest) & self._is_visible(u)
            remainder_slope = np.where(is_visible, width_of(span), remainder_slope)
            is_singular = is_singular & ~is_visible
        result = Enclosure(
            span, operation(u.corners, *n), np.where(is_near, linear, middle_of(span)),
            np.where(is_near, radius, width_of(span) / 2), remainder_slope, round_off,
            bound_product(first.largest, u.unresolved),
        )  # fmt: skip
        return mark_if_steep(result, is_singular)

    def _angle(self, y: Enclosure, x: Enclosure) -> Enclosure:
        """The enclosure of atan2(y, x).

        The axes are rotated towards the middle of the ranges of x and y, where the angle is a
        smooth arctangent. That fails near the origin and across the branch cut, where only the
        range is used.
        """
        is_below = self._compare(np.less, y, Enclosure.of_number(0.0))
        middle = np.arctan2(middle_of(y.range), middle_of(x.range))[None]
        c, s, start = (
            Enclosure(Interval(v[0], v[0]), v, v) for v in (np.cos(middle), np.sin(middle), middle)
        )
        along = add(multiply(c, x), multiply(s, y))
        across = add(multiply(c, y), multiply(s, x).scaled(-1.0))
        angle = add(start, self(np.arctan, self(np.divide, across, along)))
        at_corner = ((np.abs(x.corners) <= x.round_off) & (np.abs(y.corners) <= y.round_off)).any(
            axis=0
        )
        is_close = along.range.low <= along.round_off
        is_cut = (is_below.unresolved[0] > 0) & (x.range.low < -x.round_off)
        is_hidden = is_close & ~(at_corner & self._is_visible(x, y))
        # A simplex that only touches y = 0 takes the angles of the side that it lies on.
        low = np.where(is_below.range.high, y.range.low, np.maximum(y.range.low, 0.0))
        high = np.where(is_below.range.low, np.minimum(y.range.high, -1e-300), y.range.high)
        span = enclose(np.arctan2, Interval(low, high), x.range)
        corners = np.arctan2(y.corners, x.corners)
        unresolved = np.where(is_close, is_hidden * width_of(span), angle.unresolved)
        unresolved = unresolved + np.array([[2 * np.pi], [0.0]]) * is_cut
        rough = from_range(
            span, corners, np.where(is_close, width_of(span), angle.slope), unresolved
        )
        return select(~is_close & ~is_cut, replace(angle, range=span, corners=corners), rough)
