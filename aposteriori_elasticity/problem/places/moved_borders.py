"""Detect a border that curved cells, or new vertices on curved CAD faces, have moved."""

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools
from aposteriori_elasticity.formulas.borders import Condition
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import is_curved
from aposteriori_elasticity.numerics.polynomials import multi_indices
from aposteriori_elasticity.problem.places.entities import MEASURES, EntityList, length_tolerance
from aposteriori_elasticity.problem.places.selection import Selection
from aposteriori_elasticity.problem.places.where.bulges import bulging
from aposteriori_elasticity.problem.places.where.choice import HARMLESS_BAND
from aposteriori_elasticity.problem.places.where.coverage import coverage, faceted_gaps
from aposteriori_elasticity.problem.places.where.evaluation import holds

# Points keep this share of their entity's size from its sides. Where the mesh was not split, the
# margin is wide, because a fillet comes very near to the plane of the face that it joins.
_MARGIN_AT_A_SPLIT, _MARGIN = 3e-3, 0.2
# Points take only this share of their shifts, so that a curved face which a `where` names is never
# reached. The cells miss it by much less than the rest.
_SHIFT = 0.9


def border_violations(body: Body, selection: Selection, name: str) -> tuple[str, ...]:
    """A violation if the group's border is no longer where `where` puts it. Collective."""
    if selection.violations or selection.dim == 0:
        return ()
    selection = selection.on(body) or selection
    if not (_has_moved(body, selection) or _is_bent(body, selection) or _bulges(body, selection)):
        return ()
    entities = EntityList.where(body, selection.dim, body.members(selection))
    measure = entities.measure()
    return (
        f"The border of {name} has moved with the curved faces that it crosses, and now encloses "
        f"{MEASURES[entities.dim]} of {measure:.6g}. Draw the border in the geometry, and name the "
        "group with `on`.",
    )


def _has_moved(body: Body, selection: Selection) -> bool:
    """Whether vertices have left a border that the mesh was split along."""
    if not selection.is_split or not is_curved(body):
        return False
    near = EntityList.where(
        body, selection.dim, _whole(body, selection, _in_or_beside(body, selection))
    )
    cover = coverage(near, selection.where, length_tolerance(body))
    measure = EntityList.of_group(body, selection).measure()
    return cover.bands > HARMLESS_BAND * measure or parallel.global_any(body.comm, cover.crossed)


def _is_bent(body: Body, selection: Selection) -> bool:
    """Whether a curved entity crosses a Python function's border, although its twin does not.

    A load on a subregion has a test of its own.
    """
    if (
        not body.is_curved
        or selection.subregion is not None
        or not callable(where := selection.where)
    ):
        return False
    entities = EntityList.where(body, selection.dim, _in_or_beside(body, selection))
    entities = entities[entities.in_curved_cells]
    margin = _MARGIN_AT_A_SPLIT if selection.is_split else _MARGIN
    lattice = (1 - margin) * multi_indices(entities.dim, 4) / 4 + margin / (entities.dim + 1)
    points = lattice @ np.eye(body.dim + 1)[entities.vertices]
    on_twins = points @ body.cells.corners[entities.cells]
    shifted = on_twins + _SHIFT * (body.maps.points(entities.cells, points) - on_twins)
    before, after = (
        holds(body, where, x.reshape(-1, body.dim)).reshape(x.shape[:2])
        for x in (on_twins, shifted)
    )
    chosen = body.members(selection)[entities.cells, entities.local, None]
    return parallel.global_any(body.comm, (before == chosen) & (after != chosen))


def _bulges(body: Body, selection: Selection) -> bool:
    """Whether a curved entity reaches through a plane of the border."""
    if not body.is_curved or not isinstance(where := selection.where, str):
        return False
    chosen, condition = body.members(selection), Condition(where, body.dim, length_tolerance(body))
    candidates = np.ones_like(chosen)
    if selection.dim == body.dim - 1:
        candidates = body.on_boundary | chosen
    entities = EntityList.where(body, selection.dim, _whole(body, selection, candidates))
    entities = entities[entities.in_curved_cells]
    inside, gaps = chosen[entities.cells, entities.local], faceted_gaps(entities, condition)
    return parallel.global_any(body.comm, bulging(entities, condition, inside, gaps))


def _whole(body: Body, selection: Selection, marked: Bools) -> Bools:
    """Those of the marked entities that are taken or left whole. A subregion cuts its own."""
    return marked if selection.subregion is None else marked & ~body.members(selection)


def _in_or_beside(body: Body, selection: Selection) -> Bools:
    """Mark the selected entities and their neighbours, as a border may move either way."""
    chosen = body.members(selection)
    entities = EntityList.where(body, selection.dim, chosen)
    corners = np.zeros((len(body.labels), body.dim + 1), dtype=np.int8)
    corners[entities.cells[:, None], entities.vertices] = 1
    near = body.entity_max(0, corners).any(axis=1, keepdims=True) & np.ones_like(chosen)
    if selection.dim == body.dim - 1:
        near &= body.on_boundary | chosen
    return near
