"""The adaptive loop: solve, estimate, mark and refine until the error meets the tolerance."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dolfinx

from aposteriori_elasticity.adaptivity.given_displacement import GIVEN, given_level
from aposteriori_elasticity.adaptivity.history import History
from aposteriori_elasticity.adaptivity.hot_spots import usual_method, with_hot_spots_placed
from aposteriori_elasticity.adaptivity.preparation import prepare_run
from aposteriori_elasticity.adaptivity.result import Level, Result
from aposteriori_elasticity.adaptivity.solved_level import SolvedLevel
from aposteriori_elasticity.adaptivity.strategy import Strategy
from aposteriori_elasticity.adaptivity.tolerance import Tolerance
from aposteriori_elasticity.errors import InputError, checked_options
from aposteriori_elasticity.estimators.geometry.shape_derivative import geometry_shift
from aposteriori_elasticity.estimators.linear import estimate_solution
from aposteriori_elasticity.estimators.reconstruction import StressReconstruction, Sweeps
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.adjoint.solve import solver_for
from aposteriori_elasticity.quantities.checks import as_tuple
from aposteriori_elasticity.quantities.kinds import Quantity
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.newton.options import NewtonOptions
from aposteriori_elasticity.solver.solve import solve


def adaptive_loop(
    problem: Problem, guess: dolfinx.fem.Function | None, strategy: Strategy, history: History
) -> Result:
    """Botti and Riedlbeck's adaptive algorithm: solve, equilibrate, estimate, mark, refine."""
    while True:
        level = solve_and_estimate(problem, guess, strategy, history.levels)

        limit = strategy.limit(level, history)
        if limit or strategy.is_worth_sharpening(level, history):
            level = level.sharpened()
        if limit or strategy.is_worth_completing(level):
            level = level.completed()
        result = history.add(level, limit)
        if result.converged or limit:
            return result

        plan = strategy.mark(level, history)
        refined = strategy.refine(level, plan, history)
        if refined is None:
            return history.end_with(level.sharpened().completed(), strategy.no_room(problem))
        problem, guess = refined
        del level, result
        history.free_earlier_levels()


def solve_and_estimate(
    problem: Problem,
    guess: dolfinx.fem.Function | None,
    strategy: Strategy,
    earlier: Sequence[Level] = (),
) -> SolvedLevel:
    """Solve on one mesh, equilibrate the stress on its vertex patches, and bound the error."""
    progress.announce(f"solving for {problem.dofs:,} unknowns")
    iterations: tuple[dict[str, Any], ...] = ()
    below = partial(strategy.sweep_below, earlier)
    if problem.is_linear:
        solver = solver_for(problem, strategy.solver, strategy.quantities)
        solution = solve(problem, solver=solver, guess=guess)
        progress.announce("bounding the error")
        once = strategy.needs_factors_once(earlier)
        equilibration = StressReconstruction(problem, strategy.reconstruction, once=once)
        estimate = estimate_solution(solution, equilibration, sweep_below=below(solution))
    else:
        from aposteriori_elasticity.adaptivity.stopping_criterion import adaptive_newton

        # The error estimate is the stopping criterion of Newton's method, so solving, equilibrating
        # and estimating alternate inside it.
        solution, estimate, iterations = adaptive_newton(
            problem, guess, strategy.solver, strategy.newton, strategy.reconstruction, below
        )
    geometry, goal = geometry_shift(problem, solution.u), strategy.tolerance.goal
    wanted = with_hot_spots_placed(
        solution, estimate, strategy.quantities, strategy.tolerance, earlier
    )
    level = SolvedLevel(solution, estimate, wanted, goal, geometry, iterations)
    if strategy.sweeps != "auto":
        return level.after_sweeps(strategy.sweeps)
    return level.sharpened() if estimate.sweeps else level


def adapt(
    problem: Problem,
    tolerance: float | None = None,
    *,
    absolute_tolerance: float | None = None,
    method: str | None = None,
    fraction: float | None = None,
    max_levels: int = 40,
    max_dofs: int = 2_000_000,
    reconstruction: str = "symmetric",
    sweeps: Sweeps = "auto",
    solver: SolverOptions | None = None,
    newton: NewtonOptions | None = None,
    quantities: Sequence[Quantity] = (),
    goal: str | None = None,
    displacement: dolfinx.fem.Function | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    on_level: Callable[[Result], None] | None = None,
) -> Result:
    """Adapt the mesh until the bound on the error meets the tolerance. Collective.

    Args:
        problem: The problem on its first mesh. If its degree is "auto", later levels may have a
            higher one.
        tolerance: The largest allowed bound / energy_norm. Without any tolerance, the problem is
            solved on the first mesh only.
        absolute_tolerance: The largest allowed bound. If both are given, meeting either is enough.
        method: "bisect", "remesh" (by gmsh, which also coarsens) or "uniform". The default is
            "bisect", but a 3D geometry is remeshed for a hot spot, or if its singular edges need
            very many cells.
        fraction: Selects plain Dörfler marking: each level refines the fewest cells that hold this
            fraction of the squared bound. By default, each level aims at the tolerance instead,
            with as many rounds of bisection as the predicted errors call for.
        max_levels: The largest number of meshes to solve on, including those before a resume.
        max_dofs: The largest number of unknowns. The first mesh is exempt. A run also keeps to
            the memory that is free when it starts.
        reconstruction: The stress element: "symmetric", or the paper's "afw" (Arnold, Falk and
            Winther).
        sweeps: The number of global CG iterations on the stress, which sharpen each bound. "auto"
            uses them on the first and the last level, and wherever they may meet the tolerance.
        solver: The options of the linear solver.
        newton: The options of Newton's method, for a nonlinear problem.
        quantities: The quantities of interest to report on each level, with guaranteed intervals
            where possible.
        goal: The name of a quantity to adapt for. The tolerance then applies to its half-width /
            |value|, and the absolute tolerance to its half-width. If it has a `limit`, the run also
            ends as soon as the verdict is known, and needs no tolerance.
        displacement: Another code's result on the problem's mesh. The first level bounds its error.
            If that misses the tolerance, the run goes on with its own solutions.
        checkpoint: A folder in which each finished level is saved.
        resume: Whether to continue from the level saved in `checkpoint`, if there is one.
        on_level: A function that is called on all ranks after each level, with the current result.

    Returns:
        The result. If `max_levels`, `max_dofs` or the memory stopped the run, `converged` is false,
        but the bound still holds.

    Raises:
        InputError: For a bad argument, or the checkpoint of a different problem.
        ComputationError: If a solver fails, or a level cannot be saved.
    """
    quantities = as_tuple(quantities)
    limited = [q.name for q in quantities if getattr(q, "limit", None) is not None]
    strategy = Strategy(
        tolerance=Tolerance(tolerance, absolute_tolerance, goal, goal in limited),
        method=usual_method(problem, quantities, goal, fraction) if method is None else method,
        fraction=fraction,
        max_levels=max_levels,
        max_dofs=max_dofs,
        reconstruction=reconstruction,
        sweeps=sweeps,
        solver=checked_options("solver", solver, SolverOptions),
        newton=checked_options("newton", newton, NewtonOptions),
        quantities=quantities,
        may_remesh=method is None and fraction is None and goal is None,
    )
    if resume and displacement is not None:
        raise InputError("A resumed run goes on from its saved level. Leave out the displacement.")
    first, guess, strategy, history = prepare_run(problem, strategy, checkpoint, resume)
    observers = [on_level] if on_level else []
    if displacement is not None:
        own = partial(solve_and_estimate, first, None, strategy)
        level = given_level(problem, displacement, strategy, own)
        history.notes.append(GIVEN)
        # This level is not saved, since a resumed run solves its saved level again.
        unsaved = replace(history, observers=observers)
        result = unsaved.add(level, limit := strategy.limit(level, history))
        if result.converged or limit:
            return result
        del level, result
    history.observers += observers
    return adaptive_loop(first, guess, strategy, history)
