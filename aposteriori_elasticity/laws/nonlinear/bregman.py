"""The Bregman divergence of an energy: its height above a tangent plane.

It is integrated from stresses alone, which avoids cancellation.
"""

from typing import NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.laws.law import ModelLaw, squares

_DEEPEST = 14
_LONG_PATH = 0.3
_NOISE = 16 * np.finfo(float).eps


class Divergence(NamedTuple):
    """A computed divergence, and the margin by which the exact one may exceed it."""

    value: Floats
    margin: Floats


def bregman_divergence(law: ModelLaw, end: Floats, start: Floats, tolerance: float) -> Divergence:
    """Ψ(end) − Ψ(start) − σ(start):d = ∫₀¹ [σ(start + s d) − σ(start)]:d ds, d = end − start.

    This uses Simpson's rule, on panels that are halved until the trapezoid and midpoint rules agree
    to `tolerance`. Where the integrand is convex or concave on a panel, as it is across one kink,
    the larger of those two is an upper bound, by the Hermite–Hadamard inequality. The value plus
    the margin is that bound.
    """
    shape, size = end.shape[:-1], end.shape[-1]
    start = start.reshape(-1, size)
    step = end.reshape(-1, size) - start
    base = law.stress(start)
    count = len(start)

    def integrand(rows: Ints | slice, s: Floats | float) -> Floats:
        d = step[rows]
        stress = law.stress(start[rows] + np.reshape(s, (-1, 1)) * d)
        return np.einsum("pi,pi->p", stress - base[rows], d)

    rows, left, width = np.arange(count), np.zeros(count), 1.0
    low: Floats = np.zeros(count)
    high = integrand(slice(None), 1.0)
    length, reach = squares(step, law.stiffness), squares(start, law.stiffness)
    allowed = tolerance * np.abs(high) / 2 + _NOISE * np.sqrt(length * reach)
    # A long path may cross the elastic core, with two kinks that hide each other.
    long = length > _LONG_PATH**2 * reach
    value, margin = np.zeros(count), np.zeros(count)
    for depth in range(_DEEPEST + 1):
        middle = integrand(rows if depth else slice(None), left + width / 2)
        bend = (low + high) / 2 - middle
        split = np.abs(bend) > allowed[rows] if depth < _DEEPEST else np.zeros(len(rows), bool)
        if depth < 2:
            split |= long[rows]
        weights = np.where(split, 0, width)
        value += np.bincount(rows, weights * (middle + bend / 3), count)
        margin += np.bincount(rows, weights * np.maximum(2 * bend, -bend) / 3, count)
        if not split.any():
            break
        width /= 2
        rows, left = np.tile(rows[split], 2), np.concatenate([left[split], left[split] + width])
        low, high = (
            np.concatenate([a[split], b[split]]) for a, b in ((low, middle), (middle, high))
        )
    return Divergence(value.reshape(shape), margin.reshape(shape))
