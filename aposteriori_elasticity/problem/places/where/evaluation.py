"""Evaluate a `where` at points, and cut entities into subcells along its borders."""

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.formulas import condition_holds
from aposteriori_elasticity.formulas.borders import Condition
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.splitting import LevelSet
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.conditions import Where
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.places.entities import EntityList, length_tolerance


def evaluate(where: Where, points: Floats) -> Bools:
    """The truth values at points (..., d) of a `where` that is a Python function."""
    if not callable(where):
        raise InputError(f'`where` is {where!r}. Give a condition such as "x = 0".')
    flat = points.reshape(-1, points.shape[-1])
    with np.errstate(all="ignore"):
        flags = np.asarray(where(np.pad(flat, ((0, 0), (0, 3 - flat.shape[1]))).T))
    if flags.dtype != bool or flags.shape not in ((), (len(flat),)):
        raise InputError("`where` must give one truth value for each of the points x[:, i].")
    return np.broadcast_to(flags, len(flat)).reshape(points.shape[:-1])


def level_of(where: Where) -> LevelSet:
    """A level set function that is −1 where a Python function holds, and 1 elsewhere."""
    return lambda points: np.where(evaluate(where, points), -1.0, 1.0)


def plane_distances(plane: Floats, tolerance: float, points: Floats) -> Floats:
    """The signed distances of points (..., d) from a plane. Those within the tolerance are zero."""
    distances = sum(points[..., i] * plane[i] for i in range(len(plane) - 1)) + plane[-1]
    return np.where(np.abs(distances) <= tolerance, 0.0, distances)


def cut_by_planes(entities: EntityList, condition: Condition, subcells: Subcells) -> Subcells:
    """Divide subcells of the entities so that no plane of the condition crosses one."""
    for plane in condition.planes:
        corners = subcells.corners @ entities.domain.corners[subcells.rows]
        subcells = subcells.cut(plane_distances(plane, condition.tolerance, corners))
    return subcells


def cut_by_curve(entities: EntityList, gap: str, subcells: Subcells) -> tuple[Subcells, Subcells]:
    """Divide subcells along the surface on which the formula `gap` is zero. Collective.

    The result is as for `Coefficient.subcells`.
    """
    return Coefficient(f"1 if {gap} < 0 else 0", 1, "`where`").subcells(entities, subcells)


def holds(body: Body, where: Where, points: Floats) -> Bools:
    """Whether `where` holds at each of the `points` (n, d). Collective."""
    tolerance = length_tolerance(body)
    with parallel.errors_shared(body.comm):
        if isinstance(where, str):
            return condition_holds(where, points, tolerance)
        return evaluate(where, points)
