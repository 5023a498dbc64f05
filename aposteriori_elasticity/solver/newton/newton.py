"""Newton's method with a line search, and load stepping where that fails."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.errors import ComputationError
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.linear.iterative_refinement import LinearSolution, refined_solve
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.newton.iterate import Iterate, StopDecision, StoppingRule
from aposteriori_elasticity.solver.newton.line_search import step_length
from aposteriori_elasticity.solver.newton.options import NewtonOptions
from aposteriori_elasticity.solver.newton.tangent import Tangent
from aposteriori_elasticity.solver.projection import products, projected_stress, stored_energy
from aposteriori_elasticity.solver.reactions import reactions
from aposteriori_elasticity.solver.solution import Solution, potential_energy
from aposteriori_elasticity.solver.stresses import shifted
from aposteriori_elasticity.solver.weak_supports import SupportTractions, tractions_under

_FIRST_INCREMENT, _LEAST_INCREMENT = 1 / 4, 1 / 256
_PART_LOAD_TOLERANCE = 1e-3
_ENERGY_DEGREES = 4  # The reported energy uses a quadrature degree this much higher.


def solve_nonlinear(
    problem: Problem,
    guess: dolfinx.fem.Function | None = None,
    *,
    solver: SolverOptions | None = None,
    newton: NewtonOptions | None = None,
) -> Solution:
    """Solve with the residual stopping criterion, which needs no error estimate. Collective."""
    newton = newton or NewtonOptions()
    method = Newton(problem, solver, newton)
    return method.solution(method.run(guess, residual_rule(newton.residual_tolerance)))


def residual_rule(tolerance: float) -> StoppingRule:
    """Stop once the residual has fallen by this factor, or to round-off."""
    return lambda iterate, residual: StopDecision(
        residual <= tolerance or iterate.is_converged, iterate
    )


class _Stalled(Exception):
    """Newton's method does not converge at this load. The message gives the symptom."""


class Newton:
    """One nonlinear solve. Every method is collective.

    Attributes:
        history: One record for each linear solve.
    """

    def __init__(
        self, problem: Problem, solver: SolverOptions | None, options: NewtonOptions
    ) -> None:
        self._problem, self._options, self._comm = problem, options, problem.body.comm
        self._started, self._tangent = perf_counter(), Tangent(problem, solver)
        self._notes: tuple[str, ...] = ()
        self.history: list[dict[str, Any]] = []

    def run(self, guess: dolfinx.fem.Function | None, rule: StoppingRule) -> Iterate:
        """Iterate until the stopping criterion `rule` is met, and return the last iterate.

        Raises:
            ComputationError: If even small steps of the load do not converge.
        """
        try:
            return self._converge(self._start(guess), 1.0, rule)
        except _Stalled:
            self._notes = ("Newton's method failed at the full load, so it was applied in steps.",)
        state, increment = self._start(None), _FIRST_INCREMENT
        part_load_rule = residual_rule(_PART_LOAD_TOLERANCE)
        while state.load < 1:
            load = min(state.load + increment, 1.0)
            increment = load - state.load
            try:
                state = self._converge(state, load, rule if load == 1 else part_load_rule)
                increment *= 2
            except _Stalled as stalled:
                if (increment := increment / 2) < _LEAST_INCREMENT:
                    raise ComputationError(
                        f"Newton's method failed beyond {state.load:.1%} of the load, even in "
                        f"small steps: {stalled}. Check that the material can carry the load, "
                        "steepen its curve, or raise max_iterations."
                    ) from None
        return state

    def solution(self, last: Iterate) -> Solution:
        """The solution at an iterate. Its reactions balance the loads.

        They do so at any iterate, since the linearised stress is in discrete equilibrium.
        """
        problem = self._problem
        stored = stored_energy(problem, last.strains, last.quadrature + _ENERGY_DEGREES)
        tractions = tractions_under(problem, last.u)
        return Solution(
            problem,
            last.u,
            reactions(problem, last.support_forces, last.linearised_tractions),
            potential_energy=potential_energy(problem, last.u, stored, tractions),
            energy_norm=problem.thickness**0.5 * last.energy_norm,
            system=self._tangent.system,
            violations=last.violations,
            notes=self._tangent.system.notes + self._notes,
            linear_solves=len(self.history),
            started=self._started,
        )

    def _start(self, guess: dolfinx.fem.Function | None) -> Iterate:
        """The guess with the Dirichlet values imposed, or zero at load 0 without a guess."""
        problem = self._problem
        u = dolfinx.fem.Function(problem.space, name="displacement")
        if guess is not None:
            u.x.array[:] = guess.x.array
            u.x.scatter_forward()
            if problem.rigid_modes is not None:
                problem.rigid_modes.remove_from(u.x.array)
            problem.constraints.impose(u)
        return Iterate.at(problem, u, 2 * problem.degree, float(guess is not None))

    def _converge(self, state: Iterate, load: float, rule: StoppingRule) -> Iterate:
        """Iterate at one load factor until `rule` stops, or raise `_Stalled`."""
        moved = parallel.global_any(
            self._comm, (load - state.load) * self._problem.constraints.values
        )
        supports, state = (load - state.load) * moved, state.with_load(load)
        first = state.residual
        for _ in range(self._options.max_iterations):
            progress.announce(f"Newton iteration {len(self.history) + 1}")
            if not np.isfinite(state.residual):
                raise _Stalled("the stress is not finite")
            state, length = self._step(state, supports)
            # The residual sees the prescribed displacements only after the first step applies them.
            first, supports = max(first, state.residual) if supports else first, 0.0
            residual = state.residual / first if first else 0.0
            decision = (
                rule(state, residual) if np.isfinite(residual) else StopDecision(False, state)
            )
            state = decision.iterate
            root = state.problem.thickness**0.5
            self.history.append(
                {
                    "iteration": len(self.history) + 1,
                    "load": load,
                    "step": length,
                    "residual": residual if np.isfinite(residual) else None,
                    "quadrature_degree": state.quadrature,
                    "estimated": bool(decision.figures),
                    **{name: root * norm for name, norm in decision.figures.items()},
                }
            )
            if decision.stop:
                return state
        raise _Stalled(
            f"after {self._options.max_iterations} iterations the residual was {residual:.2g} "
            "times the first"
        )

    def _step(self, state: Iterate, supports: float) -> tuple[Iterate, float]:
        """The next iterate and the step length. A step that moves the supports has length 1."""
        problem = self._problem
        direction = self._direction(state, supports)
        step, strains, change = direction.u, direction.strains, direction.stress
        linearised_stress, whole = state.stress + change, state.u.x.array + step.x.array
        on_supports = 0.0
        if problem.weak is not None:
            tractions = SupportTractions.of(problem, step.x.array, strains)
            works = problem.weak.weights * tractions.values * tractions.mismatch
            on_supports = -parallel.global_sum(self._comm, works)

        def slope(length: float) -> float:
            # The linearised stress does the same work along the step as the loads.
            stress = projected_stress(
                problem, state.strains + length * strains, state.quadrature, state.load
            )
            works = products(problem, stress - linearised_stress, strains)
            return parallel.global_sum(self._comm, works) + (length - 1) * on_supports

        start = -parallel.global_sum(self._comm, products(problem, change, strains)) - on_supports
        is_round_off = -start <= parallel.global_sum(self._comm, state.noise**2)
        length = 1.0 if supports or is_round_off else step_length(slope, start)
        if length == 0:
            raise _Stalled("no step along Newton's direction lowered the energy")
        step.x.array[:] = state.u.x.array + length * step.x.array
        step.x.array[problem.constraints.unknowns] = state.load * problem.constraints.values
        reached = Iterate.at(problem, step, state.quadrature, state.load)
        return replace(
            reached,
            linearised_stress=linearised_stress,
            solver_violations=direction.violations,
            step=whole - step.x.array,
        ), length

    def _direction(self, state: Iterate, supports: float) -> LinearSolution:
        """The Newton direction δ, with ε(δ) and σ′ε(δ).

        If the law is not monotone and δ is not a descent direction, C replaces σ′.
        """

        def solve_at(at: CellTensors) -> LinearSolution:
            tangent, forces = self._tangent, state.unbalanced
            tangent.linearise(at, state.quadrature)
            return refined_solve(tangent.system, forces, supports=supports, response=tangent.stress)

        strains = shifted(self._problem, state.strains, state.load)
        if all(law.m > 0 for law in self._problem.laws):
            return solve_at(strains)
        try:
            step = solve_at(strains)
            work = products(self._problem, step.stress, step.strains)
            if parallel.global_sum(self._comm, work) > 0:
                return step
        except ComputationError:
            pass
        return solve_at(state.strains.zeros_like())
