"""The stopping criterion of Newton's method, which compares the components of the error.

    raise the quadrature degree while   quad > γ_quad (disc + lin + osc)
    stop when                           lin ≤ γ_lin (disc + osc)

The components are the errors of discretisation, linearisation and quadrature, and the data
oscillation. The inequalities apply to their global norms or, for "local", in every cell. The two
stress reconstructions behind disc and lin cost about as much as a linear solve, so they are made
only when a cheap prediction says that the iterate may pass.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.estimators.dirichlet.term import DirichletTerm, dirichlet_term
from aposteriori_elasticity.estimators.nonlinear.components import ErrorComponents
from aposteriori_elasticity.estimators.nonlinear.estimate import bound_at
from aposteriori_elasticity.estimators.oscillation import oscillation
from aposteriori_elasticity.estimators.reconstruction import StressReconstruction, Sweeps
from aposteriori_elasticity.estimators.residual import eta_sharp
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.newton.iterate import Iterate, StopDecision
from aposteriori_elasticity.solver.newton.newton import Newton, residual_rule
from aposteriori_elasticity.solver.newton.options import NewtonOptions, Weight
from aposteriori_elasticity.solver.solution import Solution

_DEGREE_STEP, _MAX_EXTRA_DEGREES = 2, 8

# Before the first estimate on a mesh, disc is predicted as this multiple of η♯ / p, and lin as this
# multiple of the linearisation defect. A wrong prediction costs an estimate or a solve, and never
# affects the bound.
_DISC_RATIO, _LIN_RATIO = 0.25, 0.6


class StoppingCriterion:
    """Decides when Newton's method stops on one mesh. Every method is collective.

    It implements all three choices of `NewtonOptions.stop`.
    """

    _last: ErrorComponents

    def __init__(self, problem: Problem, options: NewtonOptions, reconstruction: str) -> None:
        self._problem, self._options, self._comm = problem, options, problem.body.comm
        self._equilibration = StressReconstruction(problem, reconstruction)
        self._gamma_lin = _weights(problem, "gamma_lin", options.gamma_lin)
        self._gamma_quad = _weights(problem, "gamma_quad", options.gamma_quad)
        least = np.array([np.linalg.eigvalsh(law.stiffness)[0] for law in problem.laws])
        self._sqrt_modulus = np.sqrt(least)[problem.cell_laws]
        # This converts ‖·‖_A to the norm of the error components, so that the criterion does not
        # depend on the units of stress.
        self._scale = (
            self._sqrt_modulus if reconstruction == "afw" else np.ones_like(self._sqrt_modulus)
        )
        self._disc_ratio, self._lin_ratio = _DISC_RATIO / problem.degree, _LIN_RATIO
        self._dirichlet_term: DirichletTerm | None = None
        self._estimate: Estimate | None = None

    def __call__(self, iterate: Iterate, residual: float) -> StopDecision:
        options = self._options
        components = ErrorComponents(self._equilibration, iterate)
        if options.stop == "residual":
            stop = residual_rule(options.residual_tolerance)(iterate, residual).stop
            if not (stop or options.estimate_every_iterate):
                return StopDecision(False, iterate)
        else:
            components, passes = self._evaluate(components)
            if passes is None:
                return StopDecision(False, components.iterate)
            stop = passes
        self._last, self._estimate = components, None
        return StopDecision(stop, components.iterate, self._figures())

    def estimate(self, sweeps: Sweeps = 0) -> Estimate:
        """Return the estimate of the last iterate that has figures, after these sweeps."""
        if self._estimate is not None:
            return self._estimate.sharpened(sweeps)
        term = self._dirichlet()
        return bound_at(self._last, self._oscillation, term.norms, term.violations, sweeps)

    def _evaluate(self, components: ErrorComponents) -> tuple[ErrorComponents, bool | None]:
        """Return the components under an accurate enough quadrature, and whether they pass.

        The second value is None if the prediction showed that an estimate is not worth making.
        """
        osc = self._scale * self._oscillation
        indicator = self._scale / self._sqrt_modulus * eta_sharp(components.iterate)
        disc = self._disc_ratio * indicator
        components = self._with_enough_quadrature(
            components, disc, self._predicted_lin(components), osc
        )
        is_due = self._options.estimate_every_iterate or components.iterate.is_converged
        if not (
            is_due
            or self._passes_globally(self._predicted_lin(components), self._gamma_lin, disc, osc)
        ):
            return components, None
        while (
            finer := self._with_enough_quadrature(components, components.disc, components.lin, osc)
        ) is not components:
            components = finer
        if components.iterate.is_converged:
            return components, True
        self._disc_ratio = self._norm_ratio(components.disc, indicator)
        self._lin_ratio = self._norm_ratio(components.lin, self._scale * components.iterate.defect)
        return components, self._passes(
            components, components.lin, self._gamma_lin, components.disc, osc
        )

    def _with_enough_quadrature(
        self, components: ErrorComponents, *others: Floats
    ) -> ErrorComponents:
        """Raise the quadrature degree, up to a cap, until quad is small beside the `others`."""
        cap = 2 * self._problem.degree + _MAX_EXTRA_DEGREES
        while components.iterate.quadrature < cap:
            if self._passes(components, components.quad, self._gamma_quad, *others):
                break
            components = ErrorComponents(
                self._equilibration,
                components.iterate.with_quadrature(components.iterate.quadrature + _DEGREE_STEP),
            )
        return components

    def _passes(
        self, components: ErrorComponents, error: Floats, gamma: Floats, *others: Floats
    ) -> bool:
        """Return whether error ≤ γ Σ others, up to round-off, since a cell may have no error."""
        floor = self._scale * components.iterate.noise
        if self._options.stop == "local":
            return not parallel.global_any(self._comm, error > gamma * sum(others) + floor)
        return self._passes_globally(error, gamma, *others, floor / gamma)

    def _passes_globally(self, error: Floats, gamma: Floats, *others: Floats) -> bool:
        allowed = sum(parallel.global_norm(self._comm, gamma * other) for other in others)
        return parallel.global_norm(self._comm, error) <= allowed

    def _predicted_lin(self, components: ErrorComponents) -> Floats:
        return self._lin_ratio * self._scale * components.iterate.defect

    def _norm_ratio(self, error: Floats, whole: Floats) -> float:
        return parallel.global_norm(self._comm, error) / (
            parallel.global_norm(self._comm, whole) or 1.0
        )

    def _figures(self) -> dict[str, float]:
        """Return the norms of the components. The bound is computed only if it is needed."""
        options, components = self._options, self._last
        if options.estimate_every_iterate or options.on_estimate:
            estimate = self._estimate = self.estimate()
            if options.on_estimate:
                scaled = estimate.for_thickness(self._problem.thickness)
                options.on_estimate(components.iterate.u, scaled)
            return {**estimate.eta, "bound": estimate.bound}
        errors = {name: getattr(components, name) for name in ("disc", "lin", "projection", "quad")}
        errors |= {"osc": self._oscillation, "dirichlet": self._dirichlet().norms}
        return {name: parallel.global_norm(self._comm, error) for name, error in errors.items()}

    def _dirichlet(self) -> DirichletTerm:
        # All iterates have the same Dirichlet values, so this term is computed once.
        if self._dirichlet_term is None:
            self._dirichlet_term = dirichlet_term(self._problem, self._last.iterate.u)
        return self._dirichlet_term

    @cached_property
    def _oscillation(self) -> Floats:
        return oscillation(self._problem)


def _weights(problem: Problem, name: str, weight: Weight) -> Floats:
    """Return the weight γ on each owned cell."""
    corners = problem.body.cells.corners
    if not callable(weight):
        return np.full(len(corners), weight)
    midpoints = np.pad(corners.mean(axis=1).T, ((0, 3 - problem.dim), (0, 0)))
    with parallel.errors_shared(problem.body.comm):
        values = np.asarray(weight(midpoints), dtype=float)
        if values.shape != (len(corners),) or not (np.isfinite(values) & (values > 0)).all():
            raise InputError(
                f"{name} does not give one positive number for each cell. Return n finite "
                "values above 0 for midpoints of shape (3, n)."
            )
    return values


def adaptive_newton(
    problem: Problem,
    guess: dolfinx.fem.Function | None = None,
    solver: SolverOptions | None = None,
    newton: NewtonOptions | None = None,
    reconstruction: str = "symmetric",
    sweep_below: Callable[[Solution], float] = lambda _: 0.0,
) -> tuple[Solution, Estimate, tuple[dict[str, Any], ...]]:
    """Solve a nonlinear problem by Newton's method with this stopping criterion. Collective.

    Returns the last iterate, its estimate, and a record of each linear solve. The estimate has the
    sweeps "auto" if η_disc is less than `sweep_below` of that iterate, and otherwise none. Sweeps
    that came later would need the gap to be enclosed again.

    Raises:
        ComputationError: If Newton's method fails, even with the load in steps.
    """
    newton = newton or NewtonOptions()
    method = Newton(problem, solver, newton)
    criterion = StoppingCriterion(problem, newton, reconstruction)
    solution = method.solution(method.run(guess, criterion))
    last = method.history[-1]
    estimate = criterion.estimate("auto" if last["disc"] < sweep_below(solution) else 0)
    if "bound" not in last:
        scaled = estimate.for_thickness(problem.thickness)
        last |= {**scaled.eta, "bound": scaled.bound}
    return solution, estimate, tuple(method.history)
