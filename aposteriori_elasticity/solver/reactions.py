"""The reactions, which are the forces of the supports on the body.

The functions take the *residual*: the internal minus the external nodal forces, summed over the
ranks.
"""

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.meshing.body import KINDS
from aposteriori_elasticity.numerics.fields import owned_dofs
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.problem.nodes import node_count
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.problem.resultants import Resultant, rigid_works
from aposteriori_elasticity.solver.weak_supports import SupportTractions

_NO_LOAD = 1e-7


def reactions(
    problem: Problem, residual: Floats, tractions: SupportTractions | None = None
) -> dict[str, Resultant]:
    """The force and moment of each support, by name, for the problem's thickness. Collective.

    Supports of one name count as one. A dof that two supports constrain counts for the first.
    `tractions` are those of the weak supports, if there are any.
    """
    dim, constraints = problem.dim, problem.constraints
    owned = constraints.unknowns < owned_dofs(problem.space)
    nodes, axes = np.divmod(constraints.unknowns[owned], dim)
    points = _constrained_points(problem)[nodes]
    forces = problem.thickness * residual[constraints.unknowns[owned], None] * np.eye(dim)[axes]
    names = list(dict.fromkeys(prescribed.name for prescribed in problem.prescribed))
    if tractions is not None:
        weak = [entry.name for entry in tractions.weak.conditions if not entry.is_rigid]
        names = list(dict.fromkeys(names + weak))
    numbers = np.array([names.index(prescribed.name) for prescribed in problem.prescribed], int)
    chosen = [numbers[constraints.owner_bc[owned]] == k for k in range(len(names))]
    works = [rigid_works(points[rows], forces[rows]) for rows in chosen]
    if tractions is not None:
        added = [problem.thickness * tractions.rigid_works(name) for name in names]
        works = list(map(np.add, works, added))
    totals = map(Resultant.of, parallel.allreduce_sum(problem.body.comm, works))
    return dict(zip(names, totals, strict=True))


def _constrained_points(problem: Problem) -> Floats:
    """The coordinates of the nodes, of which only the constrained ones are filled. Collective."""
    body, dofmap = problem.body, problem.space.dofmap
    is_constrained = np.zeros(node_count(problem.space), dtype=bool)
    is_constrained[problem.constraints.unknowns // body.dim] = True
    cells = np.flatnonzero(is_constrained[dofmap.list[: len(body.cells)]].any(axis=1))
    points = np.full((len(is_constrained), body.dim), -np.inf)
    points[dofmap.list[cells]] = body.maps.points(cells, node_points(body.dim, problem.degree))
    return parallel.shared_maximum(body.comm, dofmap.index_map, points)


def support_violations(problem: Problem, residual: Floats) -> tuple[str, ...]:
    """A message for each support on points, or on curves in 3D, that carries load. Collective.

    If none carries load, the discrete solution also solves the problem without these supports,
    whose exact solution has finite energy.
    """
    dim = problem.dim
    if not problem.has_concentrated_supports:
        return ()
    carried = _sums_by_support(problem, np.abs(residual))
    least = _NO_LOAD * _all_forces(problem, residual) + _round_off(problem)
    loaded = {
        (prescribed.label, prescribed.group.dim): None
        for prescribed, load in zip(problem.prescribed, carried, strict=True)
        if prescribed.group.dim < dim - 1 and load > least
    }
    return tuple(
        f"{label.capitalize()} holds {KINDS[dim][kind]} and carries load there, so the exact "
        "solution has no finite energy. Spread it over a part of the boundary."
        for label, kind in loaded
    )


def _all_forces(problem: Problem, residual: Floats) -> float:
    """The sum of the absolute values of all nodal loads and reactions. Collective."""
    owned = owned_dofs(problem.space)
    loads = parallel.global_sum(problem.body.comm, np.abs(problem.forces.array[:owned]))
    return loads + float(_sums_by_support(problem, np.abs(residual)).sum())


def _round_off(problem: Problem) -> float:
    """The force that round-off causes when the body moves rigidly, or expands freely."""
    moved = parallel.global_max(problem.body.comm, np.abs(problem.constraints.values))
    if problem.thermal is not None:
        thermal = problem.thermal.temperatures[:, :1] * problem.thermal.expansions.strains
        moved += problem.body.diameter * parallel.global_max(problem.body.comm, np.abs(thermal))
    softest = min(float(law.stiffness.max()) for law in problem.laws)
    return 1e-11 * softest * moved * problem.body.diameter ** (problem.dim - 2)


def _sums_by_support(problem: Problem, residual: Floats) -> Floats:
    """The sum of `residual` over the dofs of each entry of `problem.prescribed`. Collective."""
    constraints = problem.constraints
    owned = constraints.unknowns < owned_dofs(problem.space)
    forces = residual[constraints.unknowns[owned]]
    sums = np.bincount(constraints.owner_bc[owned], forces, len(problem.prescribed))
    return parallel.allreduce_sum(problem.body.comm, sums)
