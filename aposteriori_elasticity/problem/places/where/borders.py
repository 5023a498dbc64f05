"""Split the mesh along the border of a `where`, and detect borders that it does not follow."""

from functools import partial

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.formulas.borders import Condition
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import on_curved
from aposteriori_elasticity.meshing.splitting import LevelSet, split
from aposteriori_elasticity.numerics.simplex import parts
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.conditions import Where
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.where.coverage import Coverage
from aposteriori_elasticity.problem.places.where.evaluation import level_of, plane_distances


def split_along_border(
    entities: EntityList,
    cover: Coverage,
    where: Where,
    tolerance: float,
    *,
    is_load: bool,
    may_move: bool,
) -> Body:
    """The body split along the first border that crosses entities. Collective.

    The same body is returned if there is nothing to split. The flags are those of `SplitOptions`.
    """
    body = entities.body
    if not parallel.global_any(body.comm, cover.crossed):
        return body
    rows, masks = np.flatnonzero(cover.crossed | cover.banded), parts(body.dim, 1)
    edges = np.zeros((len(body.labels), len(masks)), dtype=bool)
    within = parts(body.dim, entities.dim)[entities.local[rows], None] & masks == masks
    np.logical_or.at(edges, entities.cells[rows], within)
    # Refinement would move new vertices onto curved CAD and off the border. A load needs no split.
    if is_load and parallel.global_any(body.comm, edges & on_curved(body, 1)):
        return body
    levels: list[LevelSet] = [partial(plane_distances, plane, tolerance) for plane in cover.planes]
    planes = np.empty((0, body.dim + 1))
    if isinstance(where, str):
        condition = Condition(where, body.dim, tolerance)
        planes = condition.planes
        for gap, is_equation in condition.curves.items():
            if not (is_equation or is_load):
                levels.append(partial(_curve_distances, condition, gap))
    else:
        levels.append(level_of(where))
    attempts = (split(body, level, edges, tolerance, planes, may_move) for level in levels)
    return next((finer for finer in attempts if finer is not body), body)


def _curve_distances(condition: Condition, gap: str, points: Floats) -> Floats:
    return condition.distances(gap, points)[0]


def lacks_inner_facets(entities: EntityList, where: Where, tolerance: float) -> bool:
    """Whether `where` names an inner plane that cuts through some cells. Collective."""
    body = entities.body
    if not isinstance(where, str) or entities.dim != body.dim - 1:
        return False
    if not parallel.global_any(body.comm, ~body.on_boundary[entities.cells, entities.local]):
        return False
    condition, corners, lacks = Condition(where, body.dim, tolerance), body.cells.corners, False
    for plane in condition.planes:
        levels = plane_distances(plane, tolerance, corners)
        subcells = Subcells.whole(len(corners), body.dim).cut(levels)
        subcells = subcells[subcells.shares < 1]
        points = subcells.corners @ corners[subcells.rows]
        on_plane = plane_distances(plane, tolerance, points) == 0
        is_section = on_plane.sum(axis=1) == body.dim
        sections = points[on_plane & is_section[:, None]].reshape(-1, body.dim, body.dim)
        # A section through a cell is named if the condition holds on it, but on neither side.
        sections = np.stack([sections + shift * tolerance * plane[:-1] for shift in (0, 3, -3)])
        on, *beside = (condition.holds(s, s.mean(axis=1, keepdims=True), {}) for s in sections)
        lacks |= bool((on & ~beside[0] & ~beside[1]).any())
    return parallel.global_any(body.comm, lacks)
