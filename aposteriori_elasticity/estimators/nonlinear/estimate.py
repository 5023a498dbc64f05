"""The error bound for nonlinear laws. It uses the duality gap, and holds at any iterate."""

from dataclasses import replace
from functools import partial

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.estimators.dirichlet.term import dirichlet_term
from aposteriori_elasticity.estimators.nonlinear.components import ErrorComponents
from aposteriori_elasticity.estimators.nonlinear.gap import DualityGap, is_convex, is_monotone
from aposteriori_elasticity.estimators.nonlinear.gap_sweeps import lower_gap
from aposteriori_elasticity.estimators.oscillation import oscillation, thermal_oscillation
from aposteriori_elasticity.estimators.paper.bound import paper_bound
from aposteriori_elasticity.estimators.reconstruction import StressReconstruction, Sweeps
from aposteriori_elasticity.estimators.terms import BoundTerms, CurvedTerms
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.linear.iterative_refinement import refined_solve
from aposteriori_elasticity.solver.linear.system import LinearSystem
from aposteriori_elasticity.solver.newton.iterate import Iterate
from aposteriori_elasticity.solver.projection import stress_norms
from aposteriori_elasticity.solver.round_off import round_off
from aposteriori_elasticity.solver.stresses import (
    strain_coefficients,
    stress_coefficients,
    stress_forces,
)

_NOT_MONOTONE = (
    "A law is not monotone, so this is no bound on the error. It bounds the residual, in the norm "
    "dual to the energy norm at zero strain."
)
_NO_ENERGY = (
    "A law has no energy. In its cells the error that is bounded is √m times the energy norm at "
    "zero strain."
)


def estimate_nonlinear(
    problem: Problem,
    u: dolfinx.fem.Function,
    *,
    reconstruction: str = "symmetric",
    sweeps: Sweeps = "auto",
) -> Estimate:
    """Bound the error of any u in `problem.space`. Collective.

    One solve with C gives the displacement δ for which σ̄ + Cε(δ) is in discrete equilibrium. If u
    violates the Dirichlet conditions, a second solve with the same matrix lifts that error with
    minimum energy.
    """
    system, state = LinearSystem(problem), Iterate.at(problem, u, 2 * problem.degree)

    def stress_of(v: dolfinx.fem.Function) -> CellTensors:
        return stress_coefficients(problem, strain_coefficients(problem, v))

    change = refined_solve(system, state.unbalanced)
    state = replace(
        state,
        linearised_stress=state.stress + change.stress,
        solver_violations=change.violations,
        step=change.u.x.array,
    )
    constrained, lift = u.copy(), state.stress.zeros_like()
    problem.constraints.impose(constrained)
    misses = parallel.global_any(problem.body.comm, constrained.x.array != u.x.array)
    if misses and problem.weak is None:
        lift = stress_of(constrained) - stress_of(u)
        lift -= refined_solve(system, stress_forces(problem, lift)).stress
    system.reset()
    components = ErrorComponents(StressReconstruction(problem, reconstruction), state)
    term = dirichlet_term(problem, constrained)
    dirichlet = term.norms + stress_norms(problem, lift)
    return bound_at(components, oscillation(problem), dirichlet, term.violations, sweeps)


def bound_at(
    components: ErrorComponents,
    osc: Floats,
    dirichlet: Floats,
    violations: tuple[str, ...],
    sweeps: Sweeps = 0,
) -> Estimate:
    """Bound the error of an iterate, given η_osc and ‖ε(z)‖_C. Collective."""
    iterate, problem = components.iterate, components.iterate.problem
    if (balanced := iterate.linearised_tractions) is not None:
        # With weak supports, both terms depend on the iterate.
        term = dirichlet_term(problem, iterate.u)
        osc = oscillation(problem, iterate.loading) + thermal_oscillation(problem)
        dirichlet = np.hypot(term.norms, balanced.spring_gaps(iterate.u))
        violations = term.violations
    eta = {name: getattr(components, name) for name in ("disc", "lin", "projection", "quad")}
    eta |= {"osc": osc, "dirichlet": dirichlet}
    violations += iterate.violations
    papers_bound: float | None = None
    notes: tuple[str, ...] = ()
    if is_monotone(problem):
        m, L = np.array([(law.m, law.L) for law in problem.laws])[problem.cell_laws].T
        if components.equilibration.reconstruction == "afw":
            papers_bound, notes = paper_bound(problem, eta)
        if not all(law.has_energy for law in problem.laws):
            notes = (*notes, _NO_ENERGY)
    else:
        m, L, violations = 1.0, 0.0, (_NOT_MONOTONE, *violations)
    gap = DualityGap(
        components.equilibration, iterate.strains, iterate.linearised_stress, dirichlet
    )
    curved = components.correction.curved
    terms = BoundTerms(
        components.equilibration,
        iterate.linearised_stress,
        gap=gap,
        oscillation=osc / np.sqrt(m),
        dirichlet=np.sqrt(L) * dirichlet,
        cell_eta=eta,
        energy_norm=iterate.energy_norm,
        imbalance=components.correction.imbalance,
        violations=violations,
        notes=notes,
        paper_bound=papers_bound,
        noise=round_off(problem, iterate.u, problem.forces.array),
        sharpen=partial(lower_gap, gap) if is_convex(problem) else None,
        curved=None if curved is None else CurvedTerms(curved, gap.in_curved_cells),
    )
    return Estimate.after_sweeps(terms, components.correction.moments, sweeps)
