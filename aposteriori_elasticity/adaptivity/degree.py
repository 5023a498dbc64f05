"""Choose the degree, and whether to remesh, so as to meet the tolerance soonest.

For each degree, a model of the error gives the cells that the tolerance needs, and a model of the
cost gives their time. No clock is read, so the choice does not depend on the speed of the
machine. A poor choice costs time, and never affects the bound.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, comb, inf, log

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement.prediction import EXPONENT, ErrorPrediction
from aposteriori_elasticity.adaptivity.solved_level import SolvedLevel
from aposteriori_elasticity.adaptivity.tolerance import ReductionTarget
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import is_curved
from aposteriori_elasticity.meshing.fine_ball import FineBall
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.problem.problem import DEGREES, Problem
from aposteriori_elasticity.problem.singularities import on_singular_edges, singular_ridges
from aposteriori_elasticity.solver.stresses import (
    elastic_strains,
    law_at,
    strains_at,
    weights_at,
)

# The costs are rough seconds on one core, and only their ratios matter. This is the cost to make,
# solve and estimate one cell, by dimension and degree.
_CELL_COST = {2: {2: 6e-5, 3: 1e-4, 4: 2e-4}, 3: {2: 3e-4, 3: 1.2e-3, 4: 4.5e-3}}
# The cost of a level, however small it is.
_LEVEL_COST = 0.03
# The kernels of each degree are compiled once on a machine. A run that changes its degree is
# charged this small part of that, so that a tiny run keeps the kernels it has. Degree 4 in 3D also
# makes large tables in every run.
_CHANGE_COST = {2: {3: 0.15, 4: 0.15}, 3: {3: 1.0, 4: 1.5}}
# Newton's method multiplies the cost of a cell by this factor, and each quantity adds this part.
_NEWTON_FACTOR, _QUANTITY_COST = 3.0, 0.25
# The number of cells typically grows by this factor from one level to the next.
_GROWTH = 5.0
# Conformity and grading make more cells than an ideal mesh would have. This is the factor where u
# is smooth, and the factor for each unit of the degree at a singularity, in 2D and 3D.
_SMOOTH_EXCESS, _SINGULAR_EXCESS = 2.0, {2: 1.0, 3: 5.5}
# A new mesh grades towards a singular edge more steeply than bisection, and its cells there are
# thinner. From degree 3 on, that leaves this share of the cells.
_REMESHED_SHARE = 0.18
# The degree of such a mesh. Along singular edges, degree 4 needs as many unknowns and costs more.
_REMESHED_DEGREE = 3
# The cells next to the thin ones gain less than the size field expects. So it aims at this power of
# the reduction that is needed.
_REMESHED_AIM = 1.2
# Only a mesh with this share of its squared error at singular edges is remeshed.
_SINGULAR_SHARE = 0.5
# The cost of gmsh and of curving for each level, and for each cell.
_GMSH_COST, _GMSH_CELL_COST = 0.7, 3e-4
# The solution is not smooth where a law has a kink, so that degree 4 converges no faster than 3.
_HIGHEST_NONLINEAR = 3
# The factorials of a Taylor series multiply the gain of a degree by (p!)^(1/p) / (p + 1), or about
# a half. In 2D this is not counted on, because a level costs more there than spare cells do.
_TAYLOR_FACTOR = {2: 1.0, 3: 0.5}
# The errors of a higher degree lie elsewhere than predicted, so the mesh that is made for them
# leaves this multiple of their square.
_RAISED_MARGIN = {2: 1.0, 3: 1.35}
# One more degree in the shape of curved cells multiplies the geometry error by about this factor.
_GEOMETRY_FACTOR = 0.15
# Two degrees at once multiply the unknowns of tetrahedra by 6. From this many on, a wrong guess
# would cost minutes, so the degree rises by one at a time.
_ONE_STEP_FROM = 30_000
# A higher degree pays only on a graded mesh. So it needs room within max_dofs to meet the
# tolerance, or else to multiply the cells by this factor.
_ROOM = 10.0
_CELLS_AT_ONCE = 8192


@dataclass(frozen=True, eq=False)
class Plan:
    """The degree of the next level, and how far the errors must fall at that degree.

    Attributes:
        error: The target for the discretisation error.
        geometry: The target for the geometry error, if there is one.
        adjoint: The target for the error of the goal's adjoint. `error` is then the primal one.
        is_remeshed: Whether gmsh is to make the mesh, in a run that would otherwise bisect.
        balls: The balls that are to get cells of a given size.
    """

    degree: int
    error: ReductionTarget
    geometry: ReductionTarget | None
    adjoint: ReductionTarget | None = None
    balls: tuple[FineBall, ...] = ()
    is_remeshed: bool = False


def fastest_plan(
    level: SolvedLevel, plan: Plan, most_dofs: Callable[[int], float], may_remesh: bool
) -> Plan:
    """Return `plan`, or another one that should meet the tolerance sooner. Collective.

    `most_dofs` gives the limit on the unknowns at each degree. If no degree can meet the tolerance
    within it, the one that comes nearest is chosen.
    """
    problem, body = level.problem, level.problem.body
    highest = DEGREES[-1] if problem.is_linear else _HIGHEST_NONLINEAR
    if problem.dim == 3 and problem.dofs > _ONE_STEP_FROM:
        highest = min(highest, plan.degree + 1)
    if plan.degree >= highest and not may_remesh:
        return plan
    if body.dim == 3:
        # A cell that only touches a singular edge gains much from a degree, but not from bisection.
        singular = singular_ridges(problem).any(axis=(0, 2))
        near = on_singular_edges(problem).any(axis=1)
    else:
        peaks = ErrorPrediction.of(problem, plan.error.indicators, plan.degree).singular
        singular = near = peaks.any(axis=1)
    factors = _gain_of_a_degree(level)

    def rank(candidate: Plan) -> tuple[float, float]:
        """Return the factor by which the limit makes it miss the tolerance, and its time."""
        growth = _cells_needed(body, candidate, near) / body.cell_count
        room = most_dofs(candidate.degree) / dofs_at(problem, candidate.degree)
        if candidate is not plan and room < min(growth, _ROOM):
            return inf, inf
        miss = max(growth / room, 1.0) ** (candidate.degree / body.dim)
        return miss, _cost(level, candidate, growth)

    higher = range(plan.degree + 1, highest + 1)
    plans = [plan, *(_raised(body, plan, p, factors, singular) for p in higher)]
    best = min(plans, key=rank)
    errors = plan.error.indicators
    at_edges, total = (parallel.global_sum(body.comm, x) for x in (errors[near], errors))
    if not (may_remesh and at_edges > _SINGULAR_SHARE * total):
        return best
    degree = max(plan.degree, _REMESHED_DEGREE)
    remeshed = [replace(each, is_remeshed=True) for each in plans if each.degree == degree]
    # Bisection and a higher degree both gain less than predicted in the thin cells of a new mesh.
    other = min(remeshed if plan.degree == degree else [best, *remeshed], key=rank)
    if not (other.is_remeshed and _can_remesh(body)):
        return best
    excess = max(other.error.excess, other.error.excess**_REMESHED_AIM)
    return replace(other, error=replace(other.error, excess=excess))


def _can_remesh(body: Body) -> bool:
    """Return whether gmsh can mesh the CAD anew, and the cells will follow it. Collective."""
    from aposteriori_elasticity.adaptivity.remeshing.geometry import has_usable_cad

    return (body.follows_cad or not is_curved(body)) and has_usable_cad(body)


def dofs_at(problem: Problem, degree: int) -> int:
    """Return the number of unknowns that the problem's mesh has at a degree. Collective."""
    topology, nodes = problem.body.mesh.topology, 0
    for dim in range(min(degree - 1, problem.dim) + 1):
        topology.create_entities(dim)
        nodes += comb(degree - 1, dim) * topology.index_map(dim).size_global
    return nodes * problem.dim


def _gain_of_a_degree(level: SolvedLevel) -> Floats:
    """Return the factor by which one more degree lowers each cell's error, where u is smooth.

    If u varies over a length ℓ, a cell's error relative to its own energy norm is about (h/ℓ)^p.
    So the p-th root of that ratio is the factor, but for the factorials of a Taylor series.
    """
    problem, errors = level.problem, level.estimate.cell_bounds
    strains = elastic_strains(problem, level.solution.u)
    quadrature, energies = rule(problem.dim, 2), np.empty(len(errors))
    for start in range(0, len(errors), _CELLS_AT_ONCE):
        cells = np.arange(start, min(start + _CELLS_AT_ONCE, len(errors)))
        stress = law_at(problem, "stress", strains, cells, quadrature.points)
        densities = (stress * strains_at(problem, strains, cells, quadrature.points)).sum(axis=2)
        energies[cells] = (densities * weights_at(problem, cells, quadrature)).sum(axis=1)
    squares = np.divide(errors**2, energies, np.ones(len(errors)), where=energies > errors**2)
    return _TAYLOR_FACTOR[problem.dim] * squares ** (0.5 / problem.degree)


def _raised(body: Body, plan: Plan, degree: int, factors: Floats, singular: Bools) -> Plan:
    """Predict the errors of the same mesh at a higher degree.

    Where u behaves like r^λ, the error falls only as p^(−2λ). No cell gains less than that.
    """
    steps, slowest = degree - plan.degree, (plan.degree / degree) ** (2 * EXPONENT)
    factors = np.where(singular, slowest, np.minimum(factors**steps, slowest))
    error, geometry = _scaled(body, plan.error, factors**2), plan.geometry
    excess = error.excess * _RAISED_MARGIN[body.dim]
    if geometry is not None and body.follows_cad:
        # The geometry error had up to half of the tolerance, and gives most of that back.
        before, geometry = geometry, _scaled(body, geometry, _GEOMETRY_FACTOR ** (2 * steps))
        excess *= (2 - min(before.excess, 1)) / (2 - min(geometry.excess, 1))
    return Plan(degree, replace(error, excess=excess), geometry)


def _scaled(body: Body, target: ReductionTarget, factors: Floats | float) -> ReductionTarget:
    indicators = target.indicators * factors
    before, after = (parallel.global_sum(body.comm, x) for x in (target.indicators, indicators))
    both = target.factors and (target.factors[0] * factors, target.factors[1] * factors)
    return ReductionTarget(indicators, target.excess * after / (before or 1.0), both)


def _cells_needed(body: Body, plan: Plan, singular: Bools) -> float:
    """Predict the number of cells of a mesh that meets the plan's targets.

    The cells at a singular vertex can be graded so that the full rate returns. Along a singular
    edge in 3D, they must be small along the edge too, and no degree raises their rate.
    """
    dim = body.dim
    rates = np.where(singular & (dim == 3), 2 * EXPONENT, 2 * plan.degree / dim)
    share = _REMESHED_SHARE if plan.is_remeshed else 1.0
    excess = np.where(singular, share * _SINGULAR_EXCESS[dim] * plan.degree, _SMOOTH_EXCESS)
    added = excess * _added_cells(body, plan.error, rates)
    if plan.geometry is not None:
        geometry_degree = plan.degree if body.follows_cad else 1
        at_facets = _added_cells(body, plan.geometry, 2 * geometry_degree / (dim - 1))
        added = np.maximum(added, _SMOOTH_EXCESS * at_facets)
    return body.cell_count + parallel.global_sum(body.comm, added)


def _added_cells(body: Body, target: ReductionTarget, rates: Floats | float) -> Floats:
    """Return how many cells a target adds in each cell, if n pieces reduce η² by n^rate.

    The cells are fewest when all pieces have the same indicator, which is found by bisection.
    """
    total = parallel.global_sum(body.comm, target.indicators)
    if not (target.excess > 1 and total > 0):
        return np.zeros(len(target.indicators))
    shares, low, high = target.indicators / total, -300.0, 0.0
    for _ in range(20):
        middle = (low + high) / 2
        pieces = np.maximum(shares / np.exp(middle), 1) ** (1 / (1 + rates))
        is_met = parallel.global_sum(body.comm, shares / pieces**rates) * target.excess <= 1
        low, high = (middle, high) if is_met else (low, middle)
    return np.asarray(pieces - 1)


def _cost(level: SolvedLevel, plan: Plan, growth: float) -> float:
    """Predict the time of the levels that multiply the cells by `growth`, under this plan."""
    problem, degree = level.problem, plan.degree
    count = max(ceil(log(growth) / log(_GROWTH)), 1)
    meshes: float = sum(growth ** ((k + 1) / count) for k in range(count))
    # The more cells are new, the likelier the last level is to miss the tolerance and be repeated.
    cells = problem.body.cell_count * (meshes + growth - 1)
    work = (1 if problem.is_linear else _NEWTON_FACTOR) + _QUANTITY_COST * len(level.wanted)
    change = 0.0 if degree == problem.degree else _CHANGE_COST[problem.dim][degree]
    if plan.is_remeshed:
        change += count * _GMSH_COST + cells * _GMSH_CELL_COST
        # A level that raises the degree keeps its mesh.
        cells += (degree > problem.degree) * problem.body.cell_count
    return change + work * (count * _LEVEL_COST + cells * _CELL_COST[problem.dim][degree])
