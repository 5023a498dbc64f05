"""The start of a run: check the arguments, and prepare the first mesh or read a checkpoint."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import dolfinx

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.checkpoint.checkpoint import Checkpoint
from aposteriori_elasticity.adaptivity.history import History
from aposteriori_elasticity.adaptivity.memory import Memory
from aposteriori_elasticity.adaptivity.refinement.repartition import rebalance
from aposteriori_elasticity.adaptivity.refinement.rounds import Refinement
from aposteriori_elasticity.adaptivity.strategy import Strategy
from aposteriori_elasticity.errors import InputError, check_choice
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.checks import labelled
from aposteriori_elasticity.quantities.kinds import Probe, Quantity
from aposteriori_elasticity.quantities.regions import fix_regions, unresolved_cells

_MAX_ROUNDS = 30
_NOTHING_SAVED = "There was no saved level to resume from, so the run began at the first mesh."


def prepare_run(
    problem: Problem, strategy: Strategy, folder: str | os.PathLike[str] | None, resume: bool
) -> tuple[Problem, dolfinx.fem.Function | None, Strategy, History]:
    """Return the arguments of `adaptive_loop`, for a new run or a resumed one. Collective.

    In the returned strategy, the regions of the quantities are groups of the mesh. If there is a
    checkpoint `folder`, the returned history saves each level in it.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"The problem is a {type(problem).__name__}. Give a Problem.")
    if resume and folder is None:
        raise InputError("There is nothing to resume from. Give the `checkpoint` folder.")
    tolerance, quantities = strategy.tolerance, strategy.quantities
    _check_quantities(problem, quantities, tolerance.goal)

    checkpoint = None if folder is None else Checkpoint(folder, problem, quantities)
    saved = checkpoint.read(tolerance) if checkpoint and resume else None
    if saved:
        history, problem, guess = saved
    else:
        problem, notes = first_problem(problem, quantities, strategy.max_dofs)
        history = History(tolerance, notes=[_NOTHING_SAVED, *notes] if resume else notes)
        guess = None
    if checkpoint:
        history.observers.append(partial(checkpoint.save, history))
    problem, quantities = fix_regions(problem, quantities, resumed=bool(saved))
    strategy = replace(strategy, quantities=quantities, memory=Memory.of(problem.body.comm))
    return problem, guess, strategy, history


def _check_quantities(problem: Problem, quantities: Sequence[Quantity], goal: str | None) -> None:
    """Refuse an invalid quantity, or a goal that names no quantity, before any work is done."""
    by_name = {quantity.name: quantity for _, quantity in labelled(quantities, problem.dim)}
    if goal is None:
        return
    if not by_name:
        raise InputError(f'The goal "{goal}" is not a quantity. Add one of that name.')
    check_choice("goal", goal, by_name)
    if isinstance(by_name[goal], Probe):
        raise InputError(
            f'The goal "{goal}" is a value at a point, which has no bound. Take the mean over a '
            "small ball instead."
        )


def first_problem(
    problem: Problem, quantities: Sequence[Quantity], max_dofs: int
) -> tuple[Problem, list[str]]:
    """Return the problem on a mesh that resolves the regions of the quantities. Collective.

    The mesh is split along the borders of the regions where that is possible, and is refined around
    them otherwise. The second value holds a note if it was refined.
    """
    problem, quantities = fix_regions(problem, quantities, early=True)
    first = problem.body
    for _ in range(_MAX_ROUNDS):
        marked = unresolved_cells(problem, quantities)
        if not parallel.global_any(first.comm, marked):
            break
        mesh = Refinement(problem.body, problem.body.cell_count * max_dofs / problem.dofs)
        if not mesh.halve(marked):
            break
        problem = problem.on(rebalance(mesh.body, mesh.parent_map)[0])
    if problem.body is first:
        return problem, []
    note = (
        f"The first mesh was refined from {first.cell_count:,} to {problem.body.cell_count:,} "
        "cells, so that they show the regions of the quantities."
    )
    return problem, [note]
