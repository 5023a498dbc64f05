"""What a quantity of interest costs, and what adapting to it saves, on Cook's membrane."""

import gc
from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import process_time
from timeit import repeat

import numpy as np

import aposteriori_elasticity as ae
from aposteriori_elasticity.quantities.kinds import Quantity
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
    """The time that each kind adds to a run with one quantity, over that of a run with none.

    The runs take no sweeps, which would only lengthen the one with no quantity.
    """
    problem, (first, *further) = fix_regions(
        membrane(mesh_size=mesh_size), [TIP[0], *KINDS.values()]
    )
    base, alone = _seconds(problem, []), _seconds(problem, [first])
    found = []
    for kind, quantity in zip(KINDS, further, strict=True):
        # Several copies, so that the difference stands clear of the noise in either time.
        copies = [replace(quantity, name=f"copy {k}") for k in range(_COPIES)]
        added = (_seconds(problem, [first, *copies]) - alone) / _COPIES
        detail = (
            f"{added:.2f} s against {base:.2f} s, {problem.dofs:,} unknowns; "
            f"the first quantity adds {alone - base:.2f} s"
        )
        found.append(Row(f"A further {kind} ÷ solve and estimate", added / base, detail))
    return found


def _seconds(problem: ae.Problem, quantities: list[Quantity]) -> float:
    """The lesser CPU time of two runs on one mesh."""
    run = partial(ae.adapt, problem, quantities=quantities, sweeps=0)
    return min(repeat(run, setup=gc.collect, timer=process_time, repeat=2, number=1))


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
