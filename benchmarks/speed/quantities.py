"""What a quantity of interest costs, and what adapting to it saves, on Cook's membrane."""

import gc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import process_time
from timeit import repeat
from typing import Any

import numpy as np

import aposteriori_elasticity as ae
from aposteriori_elasticity.quantities.evaluation import evaluate
from aposteriori_elasticity.quantities.regions import fix_regions
from benchmarks.harness.table import Row
from benchmarks.problems.cook import LOCAL_STRESS, TIP, membrane

KINDS = {
    "mean displacement": TIP[1],
    "mean stress": LOCAL_STRESS,
    "reaction": ae.Reaction("reaction", "wall", "y"),
}
_COPIES = 3


def rows(mesh_size: float = 0.4, width: float = 1e-3) -> list[Row]:
    _costs(3.0)  # Compiles and loads all that is timed below.
    return [*_costs(mesh_size), _saving(width)]


def _costs(mesh_size: float) -> list[Row]:
    """The time that each kind adds to a first quantity, over that of a run with none.

    Only the intervals are timed, because the noise in a whole run can exceed what one of them
    costs. There are no sweeps, which would only lengthen the run with no quantity.
    """
    problem, (first, *further) = fix_regions(
        membrane(mesh_size=mesh_size), [TIP[0], *KINDS.values()]
    )
    base = _seconds(ae.adapt, problem, sweeps=0)
    result = ae.adapt(problem, quantities=[first], sweeps=0)
    intervals = partial(evaluate, result.solution, result.estimate)
    alone, found = _seconds(intervals, [first]), []
    for kind, quantity in zip(KINDS, further, strict=True):
        copies = [replace(quantity, name=f"copy {k}") for k in range(_COPIES)]
        added = (_seconds(intervals, [first, *copies]) - alone) / _COPIES
        detail = (
            f"{added:.2f} s against {base:.2f} s, {problem.dofs:,} unknowns; "
            f"the first quantity takes {alone:.2f} s"
        )
        found.append(Row(f"A further {kind} ÷ solve and estimate", added / base, detail))
    return found


def _seconds(work: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    """The least CPU time of three calls."""
    call = partial(work, *arguments, **options)
    return min(repeat(call, setup=gc.collect, timer=process_time, repeat=3, number=1))


def _saving(width: float) -> Row:
    to_goal, to_energy = (unknowns_for(width, goal) for goal in (True, False))
    detail = f"{to_goal:,.0f} against {to_energy:,.0f}, for a relative half-width of {width:g}"
    measure = "Unknowns for a local stress, adapting to it ÷ to the energy"
    return Row(measure, to_goal / to_energy, detail)


def unknowns_for(width: float, to_goal: bool) -> float:
    """Interpolate the unknowns at which the local stress has the relative half-width `width`."""
    name, points = LOCAL_STRESS.name, []

    def record(result: ae.Result) -> None:
        interval = result.quantities[name]
        points.append((interval.half_width / abs(interval.value), result.problem.dofs))
        if points[-1][0] <= width:
            raise _Reached

    options = {"fraction": 0.5, "sweeps": 0, "goal": name if to_goal else None}
    with suppress(_Reached):
        ae.adapt(membrane(), width / 100, quantities=[LOCAL_STRESS], on_level=record, **options)
    if points[-1][0] > width:
        return np.inf
    widths, unknowns = np.log(points[:-3:-1]).T
    return float(np.exp(np.interp(np.log(width), widths, unknowns)))


class _Reached(Exception):
    """Ends a run whose own tolerance is on something else."""
