"""Interval arithmetic: the range of a NumPy operation, from the ranges of its arguments.

A condition has the value 0 or 1. So it is true everywhere if `low` is 1, and nowhere if `high` is
0. Arguments outside the domain of a function are ignored. The intervals are not rounded outwards.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from aposteriori_elasticity.formulas.tape import erf


class Interval(NamedTuple):
    """Arrays of lower and upper ends, which may be infinite."""

    low: Any
    high: Any

    @property
    def largest(self) -> Any:
        """The largest absolute value."""
        return np.maximum(-self.low, self.high)

    @property
    def least(self) -> Any:
        """The least absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)


def enclose(operation: Callable[..., Any], *arguments: Any) -> Interval:
    """An interval that contains every value of `operation` on the given intervals or numbers."""
    given = [a if isinstance(a, Interval) else Interval(*[np.float64(a)] * 2) for a in arguments]
    with np.errstate(all="ignore"):
        if operation in _INCREASING:
            low, high = (operation(*ends) for ends in zip(*given, strict=True))
        else:
            low, high = _RULES[operation](*given)
    # An end that is NaN, such as ∞ − ∞, is unknown, and becomes infinite.
    return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))


def _hull(*values: Any) -> Interval:
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _multiply(a: Interval, b: Interval) -> Interval:
    products = [x * y for x in a for y in b]
    return _hull(*(np.where(np.isnan(product), 0.0, product) for product in products))


def _reciprocal(a: Interval) -> Interval:
    has_pole = (a.low < 0) & (a.high > 0)
    low = np.where(has_pole | (a.high == 0), -np.inf, np.divide(1, a.high))
    return Interval(low, np.where(has_pole | (a.low == 0), np.inf, np.divide(1, a.low)))


def _power(a: Interval, n: Interval) -> Interval:
    if np.ndim(n.low) or n.low != n.high:
        general = enclose(np.exp, _multiply(n, enclose(np.log, a)))
        return Interval(*np.where(a.low < 0, np.nan, general))
    if n.low < 0:
        return _reciprocal(_power(a, _negative(n)))
    ends: Any = a  # An odd power is increasing.
    if n.low % 2 == 0:
        ends = a.least, a.largest
    elif n.low % 2 != 1:
        ends = np.maximum(a, 0.0)  # A fractional power is defined only for a ≥ 0.
    return Interval(*(np.asarray(end) ** n.low for end in ends))


def _contains_periodic(a: Interval, first: float, period: float) -> Any:
    """Whether the interval contains `first` plus some multiple of the period."""
    return np.ceil((a.low - first) / period) <= (a.high - first) / period


def _sinusoid(function: Any, crest: float, a: Interval) -> Interval:
    """The range of sin or cos, which has a maximum at `crest`."""
    low, high = _hull(function(a.low), function(a.high))
    has_crest, has_trough = (_contains_periodic(a, at, 2 * np.pi) for at in (crest, crest + np.pi))
    return Interval(np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high))


def _arctan2(y: Interval, x: Interval) -> Interval:
    low, high = _hull(*(np.arctan2(b + 0.0, a + 0.0) for b in y for a in x))
    meets_cut = (x.low < 0) & (y.low < 0) & (y.high >= 0)
    return Interval(np.where(meets_cut, -np.pi, low), np.where(meets_cut, np.pi, high))


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    ends = zip(a, b, (np.minimum(a.low, b.low), np.maximum(a.high, b.high)), strict=True)
    return Interval(
        *(np.where(condition.low, x, np.where(condition.high, both, y)) for x, y, both in ends)
    )


def _boolean(always: Any, ever: Any) -> Interval:
    """The range of a condition, from whether it is always true and whether it is ever true."""
    return Interval(1.0 * always, 1.0 * ever)


def _equal(a: Interval, b: Interval) -> Interval:
    return _boolean((a.low == b.high) & (a.high == b.low), (a.low <= b.high) & (b.low <= a.high))


# These increase with every argument, so they map lower ends to lower ends, and upper to upper.
_INCREASING = (np.add, np.minimum, np.maximum, np.exp, np.sinh, np.tanh, np.arctan, np.sign, erf)
_RULES: dict[Any, Callable[..., Any]] = {
    np.negative: _negative,
    np.subtract: lambda a, b: (a.low - b.high, a.high - b.low),
    np.multiply: _multiply,
    np.divide: lambda a, b: _multiply(a, _reciprocal(b)),
    np.power: _power,
    np.abs: lambda a: (a.least, a.largest),
    np.sqrt: lambda a: np.sqrt(np.maximum(a, 0.0)),
    np.log: lambda a: np.log(np.maximum(a, 0.0)),
    np.cosh: lambda a: (np.cosh(a.least), np.cosh(a.largest)),
    np.sin: lambda a: _sinusoid(np.sin, np.pi / 2, a),
    np.cos: lambda a: _sinusoid(np.cos, 0.0, a),
    np.tan: lambda a: np.where(_contains_periodic(a, np.pi / 2, np.pi), np.nan, np.tan(a)),
    np.arcsin: lambda a: np.arcsin(np.clip(a, -1, 1)),
    np.arccos: lambda a: np.arccos(np.clip(a, -1, 1))[::-1],
    np.arctan2: _arctan2,
    np.where: _where,
    np.less: lambda a, b: _boolean(a.high < b.low, a.low < b.high),
    np.less_equal: lambda a, b: _boolean(a.high <= b.low, a.low <= b.high),
    np.greater: lambda a, b: _boolean(a.low > b.high, a.high > b.low),
    np.greater_equal: lambda a, b: _boolean(a.low >= b.high, a.high >= b.low),
    np.equal: _equal,
    np.not_equal: lambda a, b: enclose(np.logical_not, _equal(a, b)),
    np.logical_and: lambda a, b: enclose(np.minimum, a, b),
    np.logical_or: lambda a, b: enclose(np.maximum, a, b),
    np.logical_not: lambda a: (1 - a.high, 1 - a.low),
}
