"""Hot spots in an adaptive run: the choice of method, the search on each mesh, and cell sizes."""

from collections.abc import Sequence

import numpy as np

from aposteriori_elasticity.adaptivity.result import Level
from aposteriori_elasticity.adaptivity.solved_level import SolvedLevel
from aposteriori_elasticity.adaptivity.tolerance import Tolerance
from aposteriori_elasticity.errors import located
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.meshing.fine_ball import FineBall
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.kinds import HotSpot, Quantity
from aposteriori_elasticity.quantities.probes import locate
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.solver.solution import Solution

# Half a ball holds this many cells whose edges are as long as its radius, in 2D and 3D.
_CELLS_IN_HALF_BALL = {2: 3.6, 3: 10.5}
# A cell's diameter is about this multiple of its mean edge.
_DIAMETER = 1.4
_BETTER = 0.7


def goal_balls(level: SolvedLevel, cells: float) -> tuple[FineBall, ...]:
    """Return the balls of the goal, if it is a hot spot. Collective.

    If one has far fewer than these `cells`, all get the size for that many. Else they get no size.
    """
    body, region = level.problem.body, level.quantities[str(level.goal)].region or {}
    share = (_CELLS_IN_HALF_BALL[body.dim] / cells) ** (1 / body.dim)
    balls, is_coarse = [], False
    for spot in [region, *region.get("rivals", ())] if "radius" in region else []:
        size, wanted = locate(body, spot["point"]).size / _DIAMETER, share * spot["radius"]
        balls.append(FineBall(np.array(spot["point"]), spot["radius"], min(size, wanted)))
        is_coarse |= size > 2 * wanted
    return tuple(ball if is_coarse else ball._replace(size=np.inf) for ball in balls)


def usual_method(
    problem: Problem, quantities: Sequence[Quantity], goal: str | None, fraction: float | None
) -> str:
    """Return the method of a run that names none.

    A hot spot needs tiny cells in a small ball. Bisected tetrahedra grade towards it so slowly that
    they need about twice the unknowns of a new mesh.
    """
    is_hot_spot = any(isinstance(q, HotSpot) and q.name == goal for q in quantities)
    has_solid_cad = isinstance(problem, Problem) and problem.dim == 3 and problem.body.cad
    return "remesh" if is_hot_spot and has_solid_cad and fraction is None else "bisect"


def with_hot_spots_placed(
    solution: Solution,
    estimate: Estimate,
    wanted: Sequence[Quantity],
    tolerance: Tolerance,
    earlier: Sequence[Level],
) -> list[Quantity]:
    """Return the run's quantities, with a point and a radius for each hot spot. Collective."""
    quantities = list(wanted)
    for k, quantity in enumerate(quantities):
        if isinstance(quantity, HotSpot):
            # The search needs parts of SciPy that are slow to import.
            from aposteriori_elasticity.quantities.hot_spot.spots import find_spots

            progress.announce("looking for the hot spot")
            allowed = tolerance.allowed if quantity.name == tolerance.goal else None
            region = earlier[-1].quantities[quantity.name]["region"] if earlier else None
            # A spot may move freely if this solution is much better than the one that placed it.
            is_better = (
                bool(earlier) and estimate.relative_bound < _BETTER * earlier[-1].relative_bound
            )
            with located(f"quantity {k + 1}"):
                quantities[k] = find_spots(solution, estimate, quantity, allowed, region, is_better)
    return quantities
