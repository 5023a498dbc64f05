"""Laws in which one part of the stiffness is scaled: σ = C₀ε + f(t) C₁ε, with t = ε:C₁ε.

The tangent has the eigenvalues 1, f and f + 2t f′ relative to C = C₀ + C₁. The last is the slope
of x f(x²), and f is the mean of that slope, so the slope's range gives m and L.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.laws.law import Expr, model_rows
from aposteriori_elasticity.laws.nonlinear.branches import Branches
from aposteriori_elasticity.laws.nonlinear.law import NonlinearLaw, Relation
from aposteriori_elasticity.laws.nonlinear.pointwise import Pointwise, Table, symbols
from aposteriori_elasticity.laws.nonlinear.user_functions import find_jump

_LEAST_SLOPE = 1e-9
_SAMPLING_MARGIN = 1e-3


@dataclass(frozen=True, eq=False)
class Softening:
    """The secant factor f, with f(0) = 1. It is given directly, or by an energy W with f = 2W′.

    Either function takes t, followed by the entries of `table` at t (see `along_polyline`).
    """

    m: float
    L: float
    energy: Callable[..., Expr] | None = None
    secant: Callable[..., Expr] | None = None
    table: Table | None = None

    def law(self, fixed: Floats, scaled: Floats) -> NonlinearLaw:
        """Build the law from C₀ and C₁, each of shape (6, n) like `ModelLaw.full_stiffness`."""
        rows = model_rows(scaled.shape[1])

        def invariant(strain: Sequence[Expr]) -> Expr:
            return _dot(_times(scaled[rows], strain), strain)

        def respond(strain: Sequence[Expr], *entries: Expr) -> tuple[Expr | None, list[Expr]]:
            t, linear = ufl.variable(invariant(strain)), _times(fixed, strain)
            if self.energy is not None:
                stored = self.energy(t, *entries)
                f = 2 * ufl.diff(stored, t)
                energy = stored + _dot([linear[i] for i in rows], strain) / 2
            else:
                assert self.secant is not None
                f, energy = self.secant(t, *entries), None
            return energy, [a + f * b for a, b in zip(linear, _times(scaled, strain), strict=True)]

        branches = None
        if table := self.table:
            kinks, slopes = np.sqrt(table.breaks), table.entries[1]
            branches = Branches.of(fixed[rows], scaled[rows], kinks, slopes)
        relation = Relation(respond, self.table, invariant, branches)
        return NonlinearLaw(fixed + scaled, self.m, self.L, relation=relation)


def along_polyline(x: Floats, y: Floats) -> Softening:
    """f(x²) = y / x on a polyline from the origin with first slope 1, continued by its last slope.

    On the piece y = a + b x the energy is W = c + a √t + b t / 2.
    """
    b = np.diff(y) / np.diff(x)
    b[0] = 1
    x, y = x[:-1], y[:-1]
    a = y - b * x
    areas = np.concatenate([[0], np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)])
    # On the first piece a = 0, and a guard keeps the root's derivatives finite at t = 0.
    guard = (x == 0).astype(float)
    table = Table(x[1:] ** 2, np.array([a, b, areas - a * x - b * x**2 / 2, guard]))

    def energy(t: Expr, a: Expr, b: Expr, c: Expr, guard: Expr) -> Expr:
        return c + a * ufl.sqrt(t + guard) + b * t / 2

    return Softening(float(b.min()), float(b.max()), energy=energy, table=table)


def from_function(
    name: str, function: Callable[[Expr], Any], monotone: bool
) -> tuple[float, float, float]:
    """Return g(0), and the bounds m and L of (g + 2s g′) / g(0), for a UFL function g.

    The bounds come from samples of s over 60 decades.
    """
    (s,) = symbols(1)
    value = ufl.as_ufl(function(s))
    sampled = Pointwise([s], [value, value + 2 * s * ufl.diff(value, s)])
    points = np.concatenate([[0], np.logspace(-30, 30, 60_001)])
    values, slopes = sampled(points[None])
    if not (np.isfinite(slopes[0]) and values[0] > 0):
        raise InputError(
            f"{name} is not positive with a finite derivative at 0. Guard roots and quotients "
            "there, with ufl.conditional."
        )
    slopes = slopes / values[0]
    bad = ~(np.isfinite(slopes) & (slopes > _LEAST_SLOPE))

    def respond(x: Floats) -> tuple[Floats, Floats]:
        secants, tangents = sampled(x.T**2)
        return x * secants[:, None], tangents[:, None, None]

    jump = None if bad.any() else find_jump(respond, np.sqrt(points[1::10, None]))
    if not bad.any() and jump is None:
        m, L = slopes.min() * (1 - _SAMPLING_MARGIN), slopes.max() * (1 + _SAMPLING_MARGIN)
        return float(values[0]), float(m), float(L)
    if monotone and jump is not None:
        raise InputError(
            f"The stress jumps where the argument of {name} is {jump[0] ** 2:.4g}, so the error "
            f"has no bound. Give the secant, not the slope, and make it continuous."
        )
    if monotone:
        raise InputError(
            f"The stress falls, goes flat or is not finite where the argument of {name} is "
            f"{points[bad.argmax()]:.4g}, so the error has no bound. Let it rise, or pass "
            "monotone=False for a bound on the residual alone."
        )
    return float(values[0]), 0.0, 1.0


def _dot(first: Sequence[Any], second: Sequence[Expr]) -> Expr:
    return ufl.as_ufl(sum(a * b for a, b in zip(first, second, strict=True)))


def _times(matrix: Floats, vector: Sequence[Expr]) -> list[Expr]:
    return [_dot(row, vector) for row in matrix.tolist()]
