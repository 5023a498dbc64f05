"""Solve a problem on its mesh."""

from dataclasses import replace
from time import perf_counter

import dolfinx

from aposteriori_elasticity import parallel
from aposteriori_elasticity.errors import InputError, checked_options
from aposteriori_elasticity.problem.nodes import new_vector
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.linear.iterative_refinement import LinearSolution, refined_solve
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.linear.system import LinearSystem
from aposteriori_elasticity.solver.newton.options import NewtonOptions
from aposteriori_elasticity.solver.projection import products, stored_energy
from aposteriori_elasticity.solver.reactions import reactions, support_violations
from aposteriori_elasticity.solver.solution import Solution, checksum_of, potential_energy
from aposteriori_elasticity.solver.stresses import (
    elastic_strains,
    stress_coefficients,
    stress_forces,
    thermal_forces,
)
from aposteriori_elasticity.solver.weak_supports import tractions_under, weak_forces

# A body expands nearly freely if its stress is below this fraction of that of the held body.
_NEARLY_FREE = 0.01


def solve(
    problem: Problem,
    *,
    solver: SolverOptions | None = None,
    newton: NewtonOptions | None = None,
    guess: dolfinx.fem.Function | None = None,
) -> Solution:
    """The finite element solution. Collective.

    Args:
        problem: The problem to solve.
        solver: The linear solver. By default it is chosen by the size of the problem.
        newton: The options of Newton's method, for a nonlinear problem.
        guess: A displacement in `problem.space` for the iterations to start from.

    Raises:
        ComputationError: If a solver does not converge.
    """
    solver, comm = checked_options("solver", solver, SolverOptions), problem.body.comm
    if guess is not None and guess.function_space != problem.space:
        raise InputError("The guess is not in problem.space. Interpolate it into that space.")
    if not problem.is_linear:
        from aposteriori_elasticity.solver.newton.newton import solve_nonlinear

        newton = checked_options("newton", newton, NewtonOptions)
        return solve_nonlinear(problem, guess, solver=solver, newton=newton)

    started, system = perf_counter(), LinearSystem(problem, solver)
    if problem.thermal is None:
        solved = refined_solve(system, _right_hand_side(problem), supports=True, guess=guess)
    else:
        solved = _solve_heated(system, guess, _NEARLY_FREE * problem.thermal.norm)
    u = solved.u
    works = products(problem, solved.stress, solved.strains)
    stored = works / 2 if problem.thermal is None else stored_energy(problem, solved.strains)
    energy = parallel.global_sum(comm, works)
    if (tractions := tractions_under(problem, u)) is not None:
        energy += tractions.spring_energy
    violations = (
        problem.violations + support_violations(problem, solved.residual) + solved.violations
    )
    return Solution(
        problem,
        u,
        reactions(problem, solved.residual, tractions),
        potential_energy=potential_energy(problem, u, stored, tractions),
        energy_norm=(problem.thickness * max(energy, 0.0)) ** 0.5,
        system=system,
        violations=violations,
        notes=system.notes,
        checksum=checksum_of(u),
        started=started,
    )


def _right_hand_side(problem: Problem) -> dolfinx.la.Vector:
    """The nodal forces of the loads, the thermal strain and the values of weak supports."""
    forces = new_vector(problem.space)
    forces.array[:] = problem.forces.array + thermal_forces(problem)
    forces.array[:] -= weak_forces(problem, dolfinx.fem.Function(problem.space))
    return forces


def _solve_heated(
    system: LinearSystem, guess: dolfinx.fem.Function | None, small: float
) -> LinearSolution:
    """Solve with the forces of the thermal strain. The result has the elastic strain.

    The solver's error scales with those forces. If the energy norm is `small`, a second solve
    makes the error scale with the stress instead.
    """
    problem, forces = system.problem, _right_hand_side(system.problem)
    first = refined_solve(system, forces, supports=True, guess=guess)

    def elastic() -> LinearSolution:
        strains = elastic_strains(problem, first.u)
        stress = stress_coefficients(problem, strains)
        residual = stress_forces(problem, stress).array - problem.forces.array
        residual += weak_forces(problem, first.u)
        return replace(first, strains=strains, stress=stress, residual=residual)

    solved = elastic()
    energies = products(problem, solved.stress, solved.strains)
    if parallel.global_sum(problem.body.comm, energies) >= small**2:
        return solved
    forces.array[:] = -solved.residual
    first.u.x.array[:] += system.solve(forces, supports=False).x.array
    return elastic()
