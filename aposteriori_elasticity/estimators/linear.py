"""The error bound for linear laws, where η_gap = ‖σ_h − Cε(u_h)‖_A."""

from functools import partial

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.equilibration.curved.equilibrated import EquilibratedStress
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.estimators.dirichlet.term import DirichletTerm, dirichlet_term
from aposteriori_elasticity.estimators.oscillation import oscillation, thermal_oscillation
from aposteriori_elasticity.estimators.paper.bound import paper_bound
from aposteriori_elasticity.estimators.reconstruction import StressReconstruction, Sweeps
from aposteriori_elasticity.estimators.terms import BoundTerms, CurvedTerms
from aposteriori_elasticity.problem.nodes import new_vector
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.linear.iterative_refinement import refined_solve
from aposteriori_elasticity.solver.projection import products
from aposteriori_elasticity.solver.reactions import support_violations
from aposteriori_elasticity.solver.round_off import round_off
from aposteriori_elasticity.solver.solution import Solution
from aposteriori_elasticity.solver.stresses import (
    elastic_strains,
    stress_coefficients,
    stress_forces,
)
from aposteriori_elasticity.solver.weak_supports import tractions_under


def estimate_solution(
    solution: Solution,
    equilibration: StressReconstruction,
    sweeps: Sweeps = 0,
    sweep_below: float = 0.0,
) -> Estimate:
    """Bound the error of the finite element solution. Collective.

    A curved body gets the sweeps "auto" anyway if η_disc is below `sweep_below`, in the solution's
    thickness. Sweeps that came later would need the stress of its cells to be fitted again.
    """
    problem, u = solution.problem, solution.u
    strain, term = elastic_strains(problem, u), dirichlet_term(problem, u)
    stress = stress_coefficients(problem, strain)
    energy_norm, below = (x / problem.thickness**0.5 for x in (solution.energy_norm, sweep_below))
    return _bound(
        solution, equilibration, sweeps, strain, stress, term, energy_norm, {}, sweep_below=below
    )


def estimate_other(
    solution: Solution,
    u: dolfinx.fem.Function,
    equilibration: StressReconstruction,
    sweeps: Sweeps = 0,
) -> Estimate:
    """Bound the error of any u in the space of `solution`. Collective.

    Let u_h be the solution, and w the discrete solution that takes u's values on the Dirichlet
    boundary. The stress of w is the one that is equilibrated. u_h − w is the discrete
    minimum-energy lifting of u's Dirichlet error. The lifting z covers the remainder u_D − u_h.
    """
    problem = solution.problem
    strain = elastic_strains(problem, u)
    stress = stress_coefficients(problem, strain)
    solution_strain = elastic_strains(problem, solution.u)
    constrained = problem.constraints.unknowns
    misses = parallel.global_any(
        problem.body.comm, u.x.array[constrained] != solution.u.x.array[constrained]
    )
    change = _equilibrating_strain(solution, stress) if misses and problem.weak is None else None
    if change is not None:
        term = dirichlet_term(problem, solution.u)
        lift = _energy_norms(problem, solution_strain - strain - change)
    else:
        change = solution_strain - strain
        term = dirichlet_term(problem, u)
        lift = np.zeros(len(strain))
    eta = {"lin": _energy_norms(problem, change), "dirichlet": term.norms + lift}
    energy_norm = parallel.global_norm(problem.body.comm, _energy_norms(problem, strain))
    if (tractions := tractions_under(problem, solution.u)) is not None:
        # The springs are equilibrated with the solution's tractions, and u leaves a gap in them.
        eta["dirichlet"] = np.hypot(eta["dirichlet"], tractions.spring_gaps(u))
        of_u = tractions.of(problem, u.x.array, strain)
        energy_norm = (energy_norm**2 + of_u.spring_energy) ** 0.5
    offset = stress_coefficients(problem, change)
    return _bound(
        solution, equilibration, sweeps, strain, stress + offset, term, energy_norm, eta, offset
    )


def _equilibrating_strain(solution: Solution, stress: CellTensors) -> CellTensors | None:
    """Return ε(w − u), or None if the stress of w cannot be equilibrated.

    That happens, for example, when a support on a single point carries load.
    """
    problem, residual = solution.problem, new_vector(solution.problem.space)
    residual.array[:] = problem.forces.array - stress_forces(problem, stress).array
    change = refined_solve(solution.system, residual)
    return (
        None
        if change.violations or support_violations(problem, change.residual)
        else change.strains
    )


def _bound(
    solution: Solution, equilibration: StressReconstruction, sweeps: Sweeps, strain: CellTensors,
    stress: CellTensors, term: DirichletTerm, energy_norm: float, known: dict[str, Floats],
    offset: CellTensors | None = None, sweep_below: float = 0.0,
) -> Estimate:  # fmt: skip
    """Build the estimate from `stress` = σ(u) + `offset`, which is in discrete equilibrium.

    `strain` is that of u, and `known` holds the components that the caller has already computed.
    """
    problem, reconstruction = solution.problem, equilibration.reconstruction
    loading, osc = problem.loading, thermal_oscillation(problem)
    if (tractions := tractions_under(problem, solution.u)) is not None:
        loading, stress = tractions.added_to(loading), stress + tractions.stress
        osc = osc + tractions.stress_norms
    moments, imbalance, curved = equilibration.equilibrate(stress, loading)
    eta = {
        "disc": equilibration.distances(moments),
        "osc": oscillation(problem, loading) + osc,
        "dirichlet": term.norms,
    }
    eta |= known
    papers_bound = None
    notes: tuple[str, ...] = ()
    if reconstruction == "afw":
        if offset is not None:
            eta["lin"] = equilibration.distances(np.zeros_like(moments), offset)
        papers_bound, notes = paper_bound(problem, eta)
    terms = BoundTerms(
        equilibration,
        stress,
        gap=partial(equilibration.norms, offset=offset),
        oscillation=eta["osc"],
        dirichlet=eta["dirichlet"],
        cell_eta=eta,
        energy_norm=energy_norm,
        imbalance=imbalance,
        violations=(*solution.violations, *term.violations),
        notes=notes,
        paper_bound=papers_bound,
        noise=round_off(problem, solution.u, problem.forces.array),
        curved=None
        if curved is None
        else CurvedTerms(curved, partial(curved_gaps, problem, strain)),
    )
    if curved is not None and parallel.global_norm(problem.body.comm, eta["disc"]) < sweep_below:
        sweeps = "auto"
    # In this common case η_disc equals the gap, which then need not be computed again.
    is_gap = reconstruction == "symmetric" and offset is None
    return Estimate.after_sweeps(terms, moments, sweeps, eta["disc"] if is_gap else None)


def curved_gaps(
    problem: Problem,
    strain: CellTensors,
    stress: EquilibratedStress,
    plus: CellTensors | None = None,
) -> Floats:
    """Return ‖σ_h + `plus` − Cε‖_A in each curved cell."""
    materials = problem.cell_laws[problem.body.curved.cells]
    stiffnesses = np.array([law.stiffness for law in problem.laws])[materials]
    return stress.gaps(strain.curved, stiffnesses, None if plus is None else plus.curved)


def _energy_norms(problem: Problem, strains: CellTensors) -> Floats:
    return np.sqrt(np.abs(products(problem, stress_coefficients(problem, strains), strains)))
