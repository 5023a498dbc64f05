"""The decisions of the adaptive loop: when to stop, where to refine, and by how much."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from numbers import Integral, Real

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.degree import Plan, dofs_at, fastest_plan
from aposteriori_elasticity.adaptivity.goal_targets import with_both_factors
from aposteriori_elasticity.adaptivity.history import History
from aposteriori_elasticity.adaptivity.memory import Memory
from aposteriori_elasticity.adaptivity.refinement.balls import resolve
from aposteriori_elasticity.adaptivity.refinement.bisection import ParentMap, divisible
from aposteriori_elasticity.adaptivity.refinement.marking import dorfler
from aposteriori_elasticity.adaptivity.refinement.prediction import ErrorPrediction
from aposteriori_elasticity.adaptivity.refinement.repartition import rebalance
from aposteriori_elasticity.adaptivity.refinement.rounds import Refinement
from aposteriori_elasticity.adaptivity.refinement.transfer import prolong
from aposteriori_elasticity.adaptivity.result import Level
from aposteriori_elasticity.adaptivity.solved_level import SolvedLevel
from aposteriori_elasticity.adaptivity.tolerance import ReductionTarget, Tolerance
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.equilibration.elements import RECONSTRUCTIONS
from aposteriori_elasticity.errors import ComputationError, InputError, check_choice
from aposteriori_elasticity.estimators.reconstruction import Sweeps, check_sweeps
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.kinds import Quantity
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.solver.linear.methods import Method, fallback_order
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.newton.options import NewtonOptions
from aposteriori_elasticity.solver.solution import Solution

METHODS = ("bisect", "remesh", "uniform")

# Sweeps are tried if this multiple of their last gain would meet the tolerance.
_GAIN_MARGIN = 1.05
# They gain more in the thin cells of a new mesh. So they are made one level before the last, which
# would otherwise be far too fine.
_REMESHING_MARGIN = 3.0
_FORECAST_MARGIN = 1.001
# Sweeps typically lower the bound by this factor. A larger gain is divided by it, down to this
# value, to predict the next level's.
_USUAL_GAIN = 1.1
_NONLINEAR_GAIN = 1.3  # They lower a nonlinear bound by a factor of 1.2 to 1.5.
# On a new mesh a product of two errors differs much by chance. So it counts on no gain from sweeps,
# and after a near miss it aims to fall by at least this factor.
_LEAST_REMESHED_EXCESS = 1.4
# If max_dofs allows less growth than this, the finer mesh is not worth a solve.
_MIN_GROWTH = 1.1
# A run has stalled if 4 times the unknowns leave more than 0.85 of the error. Even uniform
# refinement at a crack does better.
_STALLED_GROWTH, _STALLED_ERROR = 4, 0.85
# If a level with this many unknowns is factorised, the next one is expected to be so too.
_LARGE_FACTORISATION = 50_000


type NextProblem = tuple[Problem, dolfinx.fem.Function | None]
"""The problem on the next mesh, and the last solution on that mesh as an initial guess."""


@dataclass(frozen=True)
class Strategy:
    """The settings of a run, as given to `adapt`. Every method is collective.

    Attributes:
        may_remesh: Whether a level may be remeshed in place of bisected, if that is faster.
        memory: The memory at the start of the run.
    """

    tolerance: Tolerance
    method: str
    fraction: float | None
    max_levels: int
    max_dofs: int
    reconstruction: str
    sweeps: Sweeps
    solver: SolverOptions
    newton: NewtonOptions
    quantities: Sequence[Quantity]
    may_remesh: bool = False
    memory: Memory = field(default_factory=Memory)

    def __post_init__(self) -> None:
        check_choice("reconstruction", self.reconstruction, RECONSTRUCTIONS)
        check_sweeps(self.sweeps)
        check_choice("method", self.method, METHODS)
        fraction = self.fraction
        if fraction is not None and not (isinstance(fraction, Real) and 0 < fraction <= 1):
            raise InputError(f"fraction = {fraction!r} is out of range. Give one above 0, up to 1.")
        if fraction is not None and self.method != "bisect":
            raise InputError(f'The method "{self.method}" marks no cells. Leave out `fraction`.')
        for key, count in (("max_levels", self.max_levels), ("max_dofs", self.max_dofs)):
            if not (isinstance(count, Integral | float) and count >= 1):
                raise InputError(f"{key} = {count!r} is not a count. Give a number from 1 up.")

    def needs_factors_once(self, earlier: Sequence[Level]) -> bool:
        """Return whether most patches of a linear problem will be solved only once."""
        # On a mesh that is not yet adapted, the automatic sweeps seldom need many patches.
        few_sweeps = self.sweeps == 0 or (self.sweeps == "auto" and not earlier)
        return few_sweeps and not self.quantities

    def sweep_below(self, earlier: Sequence[Level], solution: Solution) -> float:
        """Return the η_disc below which a level is likely to be the last, and is swept at once."""
        if self.sweeps != "auto" or self.tolerance.goal is not None:
            return 0.0
        if not self.tolerance.is_given:
            return inf
        allowed = self.tolerance.allowed(solution.energy_norm)
        if solution.problem.is_linear:
            return allowed
        if not earlier:
            return 0.0
        # The softer the law, the more its bound exceeds η_disc. The level before shows by how much.
        return _NONLINEAR_GAIN * allowed * earlier[-1].eta["disc"] / (earlier[-1].bound or inf)

    def is_worth_sharpening(self, level: SolvedLevel, history: History) -> bool:
        """Return whether to make sweeps: on the first level, or if they may meet the tolerance."""
        problem = level.problem
        is_thin = self._chooses_method(problem) and problem.degree > 2
        margin = _REMESHING_MARGIN if is_thin else _GAIN_MARGIN
        return not history.levels or self.tolerance.is_met(level, margin * history.gain)

    def is_worth_completing(self, level: SolvedLevel) -> bool:
        """Return whether the forecast of the goal's interval meets the tolerance."""
        return self.tolerance.is_met(level, _FORECAST_MARGIN)

    def limit(self, level: SolvedLevel, history: History) -> str | None:
        """Return why the run must stop short of the tolerance, if that is known before refining."""
        if self.tolerance.is_met(level):
            return None
        problem, earlier = level.problem, history.levels
        growth = 2**problem.dim if self.method == "uniform" else _MIN_GROWTH
        most = self._most_dofs(problem, problem.degree)
        is_full = self.method != "remesh" and growth * problem.dofs > most
        if len(earlier) + 1 >= self.max_levels:
            return f"max_levels = {self.max_levels} is reached"
        if is_full or history.is_at_max_dofs:
            return self.no_room(problem)
        return (
            self.tolerance.obstacle(level)
            or self._indivisible(level)
            or self._stalled(level, earlier)
        )

    def no_room(self, problem: Problem) -> str:
        """Say which limit a finer mesh would pass."""
        if self._most_dofs(problem, problem.degree) < self.max_dofs:
            return (
                f"a finer mesh would not fit in the {self.memory.free / 1e9:.3g} GB of free memory"
            )
        return f"a finer mesh would have more than max_dofs = {self.max_dofs:,.0f} unknowns"

    def mark(self, level: SolvedLevel, history: History) -> Plan:
        """Return the next degree, the error indicators, and how far their sum must fall."""
        error, geometry = self.tolerance.targets(level)
        if error.excess > 1 and error.factors is not None and self.method == "remesh":
            error = replace(error, excess=max(error.excess, _LEAST_REMESHED_EXCESS))
        elif error.excess > 1:
            # A level that has had no sweeps overstates its error by about their last gain.
            gain = history.gain if level.gain is None else 1.0
            gain = min(gain, max(gain / _USUAL_GAIN, _USUAL_GAIN))
            error = replace(error, excess=max(error.excess / gain**2, 1.01))
        plan = Plan(level.problem.degree, error, geometry)
        if level.problem.has_auto_degree:
            most_dofs = partial(self._most_dofs, level.problem)
            plan = fastest_plan(level, plan, most_dofs, self._chooses_method(level.problem))
        return with_both_factors(level, plan) if self.fraction is None else plan

    def refine(self, level: SolvedLevel, plan: Plan, history: History) -> NextProblem | None:
        """Return the problem on a mesh that follows the plan, or None if it is too large."""
        level.solution.system.reset()
        cells, notes = level.problem.body.cell_count, []
        is_raised = plan.degree > level.problem.degree
        is_remeshed = plan.is_remeshed or self.method == "remesh"
        if is_raised and is_remeshed:
            # The errors at the new degree are only roughly known, so it could coarsen too much.
            body = level.problem.body
            return self._next_problem(level, plan, body, ParentMap.of(body))
        if is_remeshed:
            progress.announce("remeshing")
            try:
                return self._next_problem(level, plan, self._remeshed(level, plan), None)
            except ComputationError as failure:
                notes = [
                    f"Remeshing failed, so the mesh of {cells:,} cells was bisected: {failure}"
                ]
        progress.announce("refining the mesh")
        mesh = self._refined(level.problem, plan)
        if mesh.body.cell_count < _MIN_GROWTH * cells and mesh.is_cut_short and not is_raised:
            return None
        if next_problem := self._next_problem(level, plan, *rebalance(mesh.body, mesh.parent_map)):
            history.notes += notes
            history.is_at_max_dofs = mesh.is_cut_short
        return next_problem

    def _refined(self, problem: Problem, plan: Plan) -> Refinement:
        body, error, geometry = problem.body, plan.error, plan.geometry
        mesh = Refinement(body, self._max_cells(problem, plan.degree))
        if self.method == "uniform":
            mesh.halve(np.ones(len(body.labels), dtype=bool))
            return mesh
        if error.excess > 1 and self.fraction is not None:
            mesh.halve(dorfler(body.comm, error.indicators * divisible(body), self.fraction))
        if geometry is not None and geometry.excess > 1:
            mesh.reduce_geometry_error(geometry)
        resolve(mesh, plan.balls)
        for target in (plan.adjoint, error):
            if target and target.excess > 1 and self.fraction is None:
                prediction = ErrorPrediction.of(problem, target.indicators, plan.degree)
                mesh.reduce_error(target, prediction)
        return mesh

    def _remeshed(self, level: SolvedLevel, plan: Plan) -> Body:
        from aposteriori_elasticity.adaptivity.remeshing.remesh import remesh

        problem, error = level.problem, plan.error
        target = self._allowed(problem, error)

        def scaled(other: ReductionTarget | None) -> Floats | None:
            """Return the errors in the cells, on a scale that gives them the same target."""
            if other is None or not other.excess > 0:
                return None
            return np.sqrt(other.indicators * target / self._allowed(problem, other))

        return remesh(
            problem,
            np.sqrt(error.indicators),
            target**0.5,
            u=level.solution.u,
            geometry=scaled(plan.geometry),
            adjoint=scaled(plan.adjoint),
            balls=plan.balls,
            max_cells=int(self._max_cells(problem, plan.degree)),
        )

    def _next_problem(
        self, level: SolvedLevel, plan: Plan, body: Body, parent_map: ParentMap | None
    ) -> NextProblem | None:
        problem = level.problem.on(body, plan.degree)
        problem.has_auto_degree = level.problem.has_auto_degree
        if problem.dofs > self._most_dofs(level.problem, plan.degree):
            return None
        # A factorisation takes no guess. Without a parent map, a guess needs a point search, which
        # pays only for Newton's method.
        if problem.is_linear and (self._is_direct(problem) or parent_map is None):
            return problem, None
        return problem, prolong(level.solution.u, problem, parent_map)

    def _indivisible(self, level: SolvedLevel) -> str | None:
        """Return a reason to stop if too much of the error is in cells that cannot be split."""
        error, body = self.tolerance.targets(level)[0], level.problem.body
        irreducible = parallel.global_sum(body.comm, error.indicators[~divisible(body)])
        if irreducible <= self._allowed(level.problem, error):
            return None
        return "the error lies in cells too small to split, as at a force or support on a point"

    def _stalled(self, level: SolvedLevel, earlier: Sequence[Level]) -> str | None:
        """Return a reason to stop if the bound no longer falls.

        Otherwise a solution of infinite energy would be refined up to max_dofs.
        """
        coarser = [old for old in earlier if _STALLED_GROWTH * old.dofs <= level.problem.dofs]
        if level.estimate.guaranteed or self.tolerance.goal is not None or not coarser:
            return None
        if level.estimate.eta["disc"] <= _STALLED_ERROR * coarser[-1].eta["disc"]:
            return None
        return "finer meshes no longer lower the bound, and one of its assumptions fails"

    def _max_cells(self, problem: Problem, degree: int) -> float:
        """Return about how many cells of this degree the next level may have."""
        return self._most_dofs(problem, degree) / dofs_at(problem, degree) * problem.body.cell_count

    def _most_dofs(self, problem: Problem, degree: int) -> float:
        """Return max_dofs, or the unknowns of this degree that fit in the memory, if fewer."""
        is_direct = self.solver.method == "direct" or (
            problem.dofs > _LARGE_FACTORISATION and self._is_direct(problem)
        )
        held = self.memory.most_dofs(problem, degree, len(self.quantities), is_direct)
        return min(self.max_dofs, held)

    def _chooses_method(self, problem: Problem) -> bool:
        is_solid_cad = problem.dim == 3 and problem.body.cad is not None
        return self.may_remesh and problem.has_auto_degree and is_solid_cad

    def _is_direct(self, problem: Problem) -> bool:
        return fallback_order(problem, self.solver)[0] is Method.DIRECT

    @staticmethod
    def _allowed(problem: Problem, target: ReductionTarget) -> float:
        """Return the largest sum of the indicators that meets the target."""
        return parallel.global_sum(problem.body.comm, target.indicators) / max(
            target.excess, 1e-100
        )
