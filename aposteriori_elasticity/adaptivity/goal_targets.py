"""Share the work between the primal and the adjoint error, whose product is a goal's half-width.

An error that n cells share evenly falls as (n/N)^(p/d) if they become N cells. So the product falls
with the fewest cells if both errors get the same N. An error that lies in a few cells, like that of
a hot spot's adjoint, is cheap to lower, and most of the gain comes from it.
"""

from dataclasses import replace
from math import ceil, log

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.degree import Plan
from aposteriori_elasticity.adaptivity.hot_spots import goal_balls
from aposteriori_elasticity.adaptivity.solved_level import SolvedLevel
from aposteriori_elasticity.adaptivity.tolerance import ReductionTarget

# One level multiplies the cells of an error by at most this factor.
_GROWTH = 5.0
# A ball that lies in a few cells is first given up to this many, in 2D and 3D. They show the
# stress in it well enough to settle its point and its radius.
_FIRST_CELLS = {2: 30.0, 3: 150.0}


def with_both_factors(level: SolvedLevel, plan: Plan) -> Plan:
    """Replace a target for a product by the next level's target for each factor. Collective."""
    body, factors = level.problem.body, plan.error.factors
    comm, rate = body.comm, 2 * plan.degree / body.dim
    if factors is None or plan.error.excess <= 1:
        return plan
    totals = np.array([parallel.global_sum(comm, squares) for squares in factors])
    if not totals.min() > 0:
        return plan
    sums = [parallel.global_sum(comm, squares ** (1 / (1 + rate))) for squares in factors]
    counts = np.power(sums, 1 + 1 / rate) / totals ** (1 / rate)
    # The factors by which the two counts grow must have this product. Neither count may fall.
    both = plan.error.excess ** (2 / rate)
    last = min(both * counts.min(), (both * counts.prod()) ** 0.5)
    growths, first = np.maximum(last / counts, 1), min(last, _FIRST_CELLS[body.dim])
    balls = goal_balls(level, first)
    is_coarse = any(np.isfinite(ball.size) for ball in balls)
    steps = _steps(growths[0]), 1 + _steps(last / first) if is_coarse else _steps(growths[1])
    primal, adjoint = (
        ReductionTarget(squares, float(growth ** (rate / max(*steps, 1))))
        for squares, growth in zip(factors, growths, strict=True)
    )
    # The adjoint's indicators cannot tell where in a large cell the ball lies.
    return replace(plan, error=primal, adjoint=None if is_coarse else adjoint, balls=balls)


def _steps(growth: float) -> int:
    return ceil(log(growth) / log(_GROWTH))
