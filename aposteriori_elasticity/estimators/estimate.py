"""The entry point that bounds the error of any displacement."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import comb

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.equilibration.elements import RECONSTRUCTIONS
from aposteriori_elasticity.errors import ComputationError, InputError, check_choice
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.estimators.dirichlet.term import dirichlet_term
from aposteriori_elasticity.estimators.linear import estimate_other, estimate_solution
from aposteriori_elasticity.estimators.oscillation import oscillation
from aposteriori_elasticity.estimators.reconstruction import (
    StressReconstruction,
    Sweeps,
    check_sweeps,
)
from aposteriori_elasticity.estimators.user_solution import (
    in_degree,
    shape_violations,
    to_problem_space,
)
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.solution import Solution
from aposteriori_elasticity.solver.solve import solve

_DATA_DOMINATE = 3  # A higher degree is tried if the bound exceeds this multiple of the gap.
# It is also tried if the thermal strain's remainder exceeds this fraction of the gap. That
# remainder falls no faster than the error, so it would widen the bound on every mesh.
_THERMAL_SHARE = 0.1
_ROUND_OFF = 1e-8
# Limits on the cost of the higher degree: the degree in each dimension, and the entries of all cell
# matrices.
_HIGHEST_DEGREE, _MOST_ENTRIES = {2: 6, 3: 4}, 5e7


def estimate(
    problem: Problem,
    u: dolfinx.fem.Function | Solution,
    *,
    reconstruction: str = "symmetric",
    sweeps: Sweeps = "auto",
) -> Estimate:
    """Compute a guaranteed bound on the energy norm of a displacement's error. Collective.

    Args:
        problem: The problem whose exact solution the error is measured from.
        u: A `Solution`, or any continuous Lagrange displacement on the problem's mesh. It need not
            be converged, nor satisfy the Dirichlet conditions.
        reconstruction: "symmetric", or the paper's "afw".
        sweeps: The number of global conjugate gradient iterations that sharpen the bound. "auto"
            continues while they lower it noticeably. It also tries a higher degree if the mesh
            resolves the loads or the Dirichlet data poorly.

    Note:
        For a plain function the problem is solved once more, because the function may not be in
        discrete equilibrium. Pass the `Solution` itself to save that solve.
    """
    check_choice("reconstruction", reconstruction, RECONSTRUCTIONS)
    check_sweeps(sweeps)
    result = _estimate(problem, u, reconstruction, sweeps)
    if sweeps == "auto":
        result = enriched(result, u.u if isinstance(u, Solution) else u)
    if not isinstance(u, Solution) and (violations := shape_violations(result.problem)):
        terms = replace(result.terms, violations=violations + result.terms.violations)
        result = replace(result, guaranteed=False, notes=violations + result.notes, terms=terms)
    return result.for_thickness(problem.thickness)


def enriched(plain: Estimate, u: dolfinx.fem.Function) -> Estimate:
    """Recompute the bound in a higher degree if the data terms dominate it. Collective.

    The data terms are the oscillation and the Dirichlet term. Patch problems of a higher degree
    equilibrate more of the loads, and the solution in that degree lifts the Dirichlet error of u
    with minimum energy.

    Only the bound and the cell contributions change. The equilibrated stress and the components
    keep the problem's degree, because the intervals of quantities are computed from them.
    """
    terms = plain.terms
    gap = parallel.global_norm(plain.problem.body.comm, plain.gaps)
    floor = _ROUND_OFF * plain.energy_norm + terms.noise
    thermal = plain.problem.thermal
    remainder = parallel.global_norm(plain.problem.body.comm, thermal.remainders) if thermal else 0
    is_thermal = remainder > _THERMAL_SHARE * gap + floor
    if not plain.guaranteed or not (is_thermal or plain.bound > _DATA_DOMINATE * gap + floor):
        return plain
    # The data may fail at the new nodes, or the solver in that degree. The plain bound still holds.
    with suppress(ComputationError, InputError):
        aim = _THERMAL_SHARE * gap if is_thermal else gap
        if (problem := _in_higher_degree(plain, aim)) is not None:
            higher = _estimate(problem, u, "symmetric", "auto")
            if higher.guaranteed and higher.bound < plain.bound:
                relative = plain.relative_bound * higher.bound / plain.bound
                return replace(
                    plain,
                    bound=higher.bound,
                    relative_bound=relative,
                    cell_bounds=higher.cell_bounds,
                )
    return plain


def _in_higher_degree(plain: Estimate, aim: float) -> Problem | None:
    """Return the problem in degree p + 1, or in p + 2 if the data terms still exceed `aim`.

    The result is None if the higher degree costs too much, or if it does not halve the data terms,
    as happens with singular data.
    """
    problem = higher = plain.problem
    # The remainder of curved cells falls with the degree too, so it counts like a data term.
    remainder = parallel.global_norm(problem.body.comm, plain.oscillation - plain.terms.oscillation)
    dim = problem.dim
    after = before = _data_terms(problem) + remainder
    for degree in range(problem.degree + 1, min(problem.degree + 2, _HIGHEST_DEGREE[dim]) + 1):
        entries = problem.body.cell_count * (dim * comb(degree + dim, dim)) ** 2
        if after > aim and entries <= _MOST_ENTRIES:
            higher = in_degree(problem, degree)
            after = _data_terms(higher)
    return higher if after < before / 2 else None


def _data_terms(problem: Problem) -> float:
    """Return the part of the bound that no displacement of the problem's degree removes."""
    constrained = dolfinx.fem.Function(problem.space)
    problem.constraints.impose(constrained)
    m, L = np.array([(law.m, law.L) for law in problem.laws])[problem.cell_laws].T
    terms = (
        oscillation(problem) / np.sqrt(m),
        np.sqrt(L) * dirichlet_term(problem, constrained).norms,
    )
    return parallel.global_norm(problem.body.comm, np.hypot(*terms))


def _estimate(
    problem: Problem, u: dolfinx.fem.Function | Solution, reconstruction: str, sweeps: Sweeps
) -> Estimate:
    equilibration = partial(StressReconstruction, reconstruction=reconstruction, once=sweeps == 0)
    if isinstance(u, Solution):
        if u.problem is problem and u.is_untouched():
            return estimate_solution(u, equilibration(problem), sweeps)
        u = u.u
    problem, u = to_problem_space(problem, u)
    if problem.is_linear:
        return estimate_other(solve(problem, guess=u), u, equilibration(problem), sweeps)

    from aposteriori_elasticity.estimators.nonlinear.estimate import estimate_nonlinear

    return estimate_nonlinear(problem, u, reconstruction=reconstruction, sweeps=sweeps)
