"""The tolerance of a run: whether it is met, and by how much the error must still fall."""

from dataclasses import dataclass, replace
from math import inf, isfinite
from numbers import Real

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.solved_level import SolvedLevel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.problem.singularities import CAUSES, on_singular_edges, singular_ridges
from aposteriori_elasticity.quantities.interval import Interval

# A value near its limit may move away on the next mesh. So a level aims to shrink the interval by
# at most this factor for the sake of a verdict.
_STEP_TO_VERDICT = 30.0
# A coarse mesh may hide a hot spot beside a singular place. So one that is not found is looked for
# again, until the relative bound is this small.
_SEARCHED = 0.03


@dataclass(frozen=True, eq=False)
class ReductionTarget:
    """The error indicators of a mesh, and the factor by which their sum must fall.

    Attributes:
        indicators: The contribution of each owned cell to the error, on the scale of η_T².
        excess: The factor by which their sum must fall. It is at most 1 if the sum is small enough.
        factors: If that sum is a product of two errors, their squares in each owned cell.
    """

    indicators: Floats
    excess: float
    factors: tuple[Floats, Floats] | None = None


@dataclass(frozen=True)
class Tolerance:
    """The tolerances of `adapt`. The error must meet either the relative or the absolute one.

    The error is (bound² + geometry error²)^(1/2). With a goal, it is the half-width of the goal's
    interval plus its geometry error. If the goal has a limit, its verdict is enough too.
    """

    relative: float | None
    absolute: float | None
    goal: str | None
    goal_has_limit: bool = False

    def __post_init__(self) -> None:
        for key, value in (("tolerance", self.relative), ("absolute_tolerance", self.absolute)):
            if value is not None and not (isinstance(value, Real) and 0 < value < inf):
                raise InputError(f"{key} = {value!r} cannot be met. Give a positive number.")
        if self.relative is not None and self.relative > 1:
            raise InputError(
                f"tolerance = {self.relative:g} is a fraction, so it allows {self.relative:.0%}. "
                f"For {self.relative:g}%, give {self.relative / 100:g}."
            )
        if self.goal is not None and not self.is_given:
            raise InputError(
                f'The goal "{self.goal}" has no tolerance. Give one, such as 0.001, or give the '
                "quantity a limit."
            )

    @property
    def is_given(self) -> bool:
        return self.relative is not None or self.absolute is not None or self.goal_has_limit

    def is_met(self, level: SolvedLevel, gain: float = 1.0) -> bool:
        """Return whether the level meets it, once its bound is divided by `gain`. Collective."""
        if not self.is_given:
            return True
        if self.goal is None:
            return all(target.excess <= 1 for target in self.targets(level, gain) if target)
        if self._goal_obstacle(level):
            return False
        interval = self._interval(level, is_expected=gain > 1)
        size = abs(interval.geometry or 0.0)
        error = ((interval.uncertainty or 0.0) - size) / gain**2 + size
        may_be_decided = gain > 1 and interval.guaranteed and error <= _clearance(interval)
        return interval.is_decided or may_be_decided or error <= self.allowed(interval.value)

    def obstacle(self, level: SolvedLevel) -> str | None:
        """Return the reason why no mesh can meet the tolerance, or None."""
        if not isfinite(level.estimate.bound):
            return "the bound is not finite"
        if reason := self._goal_obstacle(level):
            return reason if self._while_searching().is_met(level) else None
        is_round_off = level.estimate.bound <= level.estimate.terms.noise
        if is_round_off and self.targets(level)[0].excess > 1:
            return "the bound is down to round-off"
        if self.goal is not None:
            interval = self._interval(level)
            if (interval.uncertainty or 0.0) <= 2 * interval.round_off:
                return "the goal's interval is down to round-off"
            is_clear = (interval.uncertainty or 0.0) <= _clearance(interval)
            if is_clear and not interval.guaranteed and not self.allowed(1.0):
                return "a verdict needs a guaranteed interval, and the goal has only an estimate"
        return None

    def advice(self, level: SolvedLevel) -> str:
        """Return advice for a level that misses the tolerance for a reason that is not obvious."""
        if self._goal_obstacle(level):
            return ""
        if self.goal is not None and self.absolute is None and not self.goal_has_limit:
            interval = self._interval(level)
            if abs(interval.value) <= (interval.uncertainty or 0.0):
                return " The goal may be zero, and then needs an absolute_tolerance."
        if self.goal is None and level.problem.dim == 3 and (edges := _singular_edges(level)):
            return edges
        if self.targets(level)[1] is not None:
            return " The estimated effect of the gap to the CAD counts towards it."
        return ""

    def targets(
        self, level: SolvedLevel, gain: float = 1.0
    ) -> tuple[ReductionTarget, ReductionTarget | None]:
        """Return the targets for the discretisation error and, if any, the geometry error."""
        if self._goal_obstacle(level):
            return self._while_searching().targets(level, gain)
        if self.goal is None:
            estimate, shift = level.estimate, level.geometry
            allowed = self.allowed(estimate.reference_norm)
            error = _ratio(estimate.bound, allowed) ** 2
            geometry_error = _ratio(shift.norm, allowed) ** 2 if shift else 0.0
            indicators, factors = estimate.cell_bounds**2, None
            geometry_indicators = shift.cell_errors**2 if shift else None
        else:
            interval = self._interval(level)
            assert interval.uncertainty is not None and interval.cell_widths is not None
            allowed, size = self.allowed(interval.value), abs(interval.geometry or 0.0)
            if self.goal_has_limit and (interval.guaranteed or not allowed):
                step = interval.uncertainty / _STEP_TO_VERDICT
                allowed = max(allowed, _clearance(interval), step)
            error = _ratio(interval.uncertainty - size, allowed)
            geometry_error = _ratio(size, allowed)
            indicators, geometry_indicators = interval.cell_widths, interval.cell_geometry
            factors = interval.cell_factors
        error /= gain**2
        # The two errors must add up to at most 1. Each is allowed what the other leaves, and at
        # least one half.
        geometry = (
            None
            if geometry_indicators is None
            else ReductionTarget(np.abs(geometry_indicators), geometry_error / max(1 - error, 0.5))
        )
        return ReductionTarget(indicators, error / max(1 - geometry_error, 0.5), factors), geometry

    def allowed(self, size: float) -> float:
        """Return the error that the tolerances allow a figure of this size."""
        return max((self.relative or 0.0) * abs(size), self.absolute or 0.0)

    def _goal_obstacle(self, level: SolvedLevel) -> str | None:
        return None if self.goal is None else level.quantities[self.goal].obstacle

    @staticmethod
    def _while_searching() -> "Tolerance":
        return Tolerance(_SEARCHED, None, None)

    def _interval(self, level: SolvedLevel, is_expected: bool = True) -> Interval:
        """Return the goal's interval, or the one that `is_expected` once no work is saved."""
        interval = level.quantities[str(self.goal)]
        if is_expected and interval.forecast is not None:
            interval = replace(interval.forecast, limit=interval.limit)
        if interval.uncertainty is None:
            raise InputError(
                f'The goal "{self.goal}" has no error bound to adapt to. '
                f"{' '.join(interval.notes)} Choose a mean over a region, or a reaction."
            )
        return interval


def _singular_edges(level: SolvedLevel) -> str:
    """Name the singular edges, if they hold most of the error. Collective."""
    problem, comm = level.problem, level.problem.body.comm
    squares, shift = level.estimate.cell_bounds**2, level.geometry
    total = parallel.global_sum(comm, squares)
    at_edges = parallel.global_sum(comm, squares[on_singular_edges(problem).any(axis=1)])
    if not at_edges > total / 2 or (shift and shift.norm > level.estimate.bound):
        return ""
    ridges = singular_ridges(problem)
    ridges[2] &= ~ridges[1]  # A clamp is a support too, and is named only once.
    sums = parallel.allreduce_sum(comm, ridges.any(axis=2) @ squares)
    causes = [CAUSES[k].format("edge") for k in np.flatnonzero(sums > sums.max() / 2)]
    return (
        f" {at_edges / total:.0%} of the squared bound lies along edges of infinite stress, where "
        f"it falls only slowly: mostly at {' and '.join(causes)}. Round a re-entrant edge, "
        "replace a clamp by springs, or adapt for a `goal` away from it."
    )


def _clearance(interval: Interval) -> float:
    """Return the uncertainty at which this value would have a verdict. It is 0 without a limit."""
    if interval.limit is None:
        return 0.0
    clearance = abs(interval.limit - abs(interval.value))
    if interval.lower is None or interval.upper is None or interval.lower == interval.upper:
        return clearance
    reach = max(interval.upper - interval.value, interval.value - interval.lower)
    return clearance * (interval.upper - interval.lower) / (2 * reach)


def _ratio(error: float, allowed: float) -> float:
    return min(error / allowed, 1e100) if allowed else (1e100 if error else 0.0)
