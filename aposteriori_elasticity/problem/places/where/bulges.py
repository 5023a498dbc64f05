"""Find the curved entities that reach through a plane border where their straight twins do not.

The distance from a plane is a polynomial in a curved entity, and lies between its Bernstein
coefficients. The entity is halved until those show on which sides it has points.
"""

from collections.abc import Mapping

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.formulas.borders import Condition
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.curving.from_cad import curved_to_cad
from aposteriori_elasticity.numerics.curved.distortion import bernstein_table
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.places.entities import EntityList

# An entity that is still undecided when it has this many pieces, or halvings, counts as crossed.
_MOST_PIECES, _MOST_HALVINGS = 2000, 12
# A plane that cuts less than this fraction off a twin may have been read as an allowance.
_BAND = 0.1


def bulging(
    entities: EntityList, condition: Condition, inside: Bools, gaps: Mapping[str, Floats]
) -> Bools:
    """Whether each entity reaches where the condition differs from `inside`. Collective.

    Only planes are looked at. `gaps` is as in `Coverage`. A sliver is ignored if it is thinner than
    the tolerance, or than the error of the cell's shape: a fillet's cells miss the CAD on either
    side, and so they poke through the plane of the face that it joins.
    """
    body, found = entities.body, np.zeros(len(entities), dtype=bool)
    if not len(condition.planes) or entities.are_straight:
        return found
    rows = np.flatnonzero(entities.in_curved_cells)
    signs, points = _regions(condition.planes, body.bounding_box)
    nodes = _placed(entities, rows, node_points(entities.dim, body.curved.degree)[None])
    fixed = {}
    for gap, values in gaps.items():
        faceted = values[rows].mean(axis=1, keepdims=True)
        own = condition.distances(gap, nodes.mean(axis=1, keepdims=True))[0]
        fixed[gap] = np.where(np.isnan(faceted), own, faceted)
    everywhere = np.broadcast_to(points, (len(rows), *points.shape))
    differs = np.zeros((len(entities), len(points)), dtype=bool)
    differs[rows] = condition.holds(nodes, everywhere, fixed) != inside[rows, None]

    depths = np.full((len(entities), 2, len(condition.planes)), np.inf)
    depths[rows] = _harmless_depths(_distances(condition, nodes), entities.dim, condition.tolerance)
    found = _reaches(entities, condition, signs, differs, depths)
    if body.follows_cad and parallel.global_any(body.comm, found):
        depths += 2 * _shape_errors(body)[entities.cells, None, None]
        found = _reaches(entities, condition, signs, differs & found[:, None], depths)
    return found


def _regions(planes: Floats, box: Floats) -> tuple[Floats, Floats]:
    """The regions between the planes near the body: their side of each plane, and a point."""
    dim, size = box.shape[1], np.ptp(box, axis=0).max()
    corners = box[0] - size + 4 * dim * size * np.eye(dim + 1, dim)
    pieces = Subcells.whole(1, dim)
    for plane in planes:
        pieces = pieces.cut(pieces.corners @ (corners @ plane[:-1] + plane[-1]))
    points = pieces.each_corners.mean(axis=1) @ corners
    distances = points @ planes[:, :-1].T + planes[:, -1]
    clearance = np.abs(distances).min(axis=1)
    order = np.argsort(-clearance)[: (clearance > 1e-12 * size).sum()]
    signs, first = np.unique(np.sign(distances[order]), axis=0, return_index=True)
    return signs, points[order[first]]


def _harmless_depths(at_nodes: Floats, dim: int, tolerance: float) -> Floats:
    """How far each entity may reach below and above each plane: (entities, 2, planes)."""
    at_corners = at_nodes[:, : dim + 1]
    reach = np.stack([-at_corners.min(axis=1), at_corners.max(axis=1)], axis=1).clip(0)
    depths = tolerance + reach * (reach < _BAND * reach.sum(axis=1, keepdims=True))
    # An entity that lies in a plane belongs to the regions on both sides.
    return np.where(np.abs(at_nodes).max(axis=1, keepdims=True) <= tolerance, -np.inf, depths)


def _reaches(
    entities: EntityList, condition: Condition, signs: Floats, wanted: Bools, depths: Floats
) -> Bools:
    """Whether each entity reaches deeper than `depths` into one of its `wanted` regions."""
    nodes, to_bernstein = bernstein_table(entities.dim, entities.body.curved.degree)
    found = np.zeros(len(entities), dtype=bool)
    pieces = Subcells.whole(len(entities), entities.dim)[wanted.any(axis=1)]
    for _ in range(_MOST_HALVINGS):
        if not len(rows := pieces.rows):
            break
        at_nodes = _distances(condition, _placed(entities, rows, nodes @ pieces.each_corners))
        controls, is_open = to_bernstein.T @ at_nodes, np.zeros(len(rows), dtype=bool)
        for region, sides in enumerate(signs):
            least = np.where(sides > 0, depths[rows, 1], depths[rows, 0])[:, None]
            has_point = (sides * at_nodes > least).all(axis=2).any(axis=1)
            found[rows[has_point & wanted[rows, region]]] = True
            is_open |= (sides * controls > least).any(axis=1).all(axis=1) & wanted[rows, region]
        found |= np.bincount(rows[is_open], minlength=len(found)) > _MOST_PIECES
        pieces = pieces[is_open & ~found[rows]].halved()
    found[pieces.rows] = True
    return found


def _shape_errors(body: Body) -> Floats:
    """About how far each owned cell is from the CAD. Collective."""
    degree, count = body.curved.degree + 2, len(body.labels)
    gaps = curved_to_cad(body, degree).all_shifts(count, degree)
    return np.linalg.norm(gaps - body.curved.all_shifts(count, degree), axis=2).max(axis=1)


def _placed(entities: EntityList, rows: Ints, points: Floats) -> Floats:
    return entities.body.maps.points(entities.cells[rows], entities.in_cells(rows, points))


def _distances(condition: Condition, points: Floats) -> Floats:
    return points @ condition.planes[:, :-1].T + condition.planes[:, -1]
