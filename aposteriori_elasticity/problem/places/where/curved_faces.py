"""Recognise the straight facets that approximate a curved face named by a `where`."""

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.formulas.borders import Condition
from aposteriori_elasticity.meshing.cad.curved import on_curved
from aposteriori_elasticity.meshing.splitting import origins
from aposteriori_elasticity.numerics.simplex import part_vertices, parts
from aposteriori_elasticity.problem.conditions import Where
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.where.evaluation import evaluate
from aposteriori_elasticity.problem.places.where.sampling import THIN

# The least cosine between the normals of a facet and of the curved face that it approximates.
_TANGENT = 0.45


def faceted_gap(entities: EntityList, condition: Condition, gap: str, faces: Bools) -> Floats:
    """The values of a curved gap at the corners of each entity, as the mesh sees it. Collective.

    A gap is the difference of the two sides of a comparison, such as x² + y² − 1. Next to facets
    that approximate its zero surface, it is taken to be linear, so that the facets of a bore lie on
    the bore. The rows of all other entities are NaN. For an equation, a row is 0 if the entity lies
    on the surface and 1 if not. `faces` marks the facets of each cell that may approximate it.
    """
    body, (parents, parent_masks) = entities.body, origins(entities.body)
    distances, normals = condition.distances(gap, body.cells.corners)
    if parents is not body.cells.corners:
        # A vertex from a split lies on the surface if the vertices that it came from do.
        off_surface = (condition.distances(gap, parents)[0] != 0) @ parts(body.dim, 0)
        distances[parent_masks & off_surface[:, None] == 0] = 0
    facets = part_vertices(body.dim, body.dim - 1)
    across = body.cells.hat_gradients / np.linalg.norm(body.cells.hat_gradients, axis=2)[..., None]
    cosines = abs(np.einsum("cfi,cfvi->cfv", across, normals[:, facets])).sum(axis=2)
    is_tangent = cosines >= _TANGENT * normals.any(axis=2)[:, facets].sum(axis=2)

    corners = entities.cells[:, None], entities.vertices
    at_corners = distances[corners]
    lies_on = (at_corners == 0).all(axis=1) & (entities.dim < body.dim)
    if entities.dim == body.dim - 1:
        lies_on &= is_tangent[entities.cells, entities.local]
    if condition.curves[gap]:  # The gap belongs to an equation.
        return np.ones_like(at_corners) * ~lies_on[:, None]

    is_near = abs(distances[:, facets]).max(axis=2) <= THIN * body.cells.diameters[:, None]
    on_face = (faces & is_tangent & is_near) @ ~np.eye(body.dim + 1, dtype=bool)
    on_face |= on_curved(body, 0) & (distances == 0)
    touches_face = (body.entity_max(0, on_face.astype(np.int8))[corners] > 0).any(axis=1)
    # A facet on the end of a cylinder may have all its corners on the surface, yet lie beside it.
    is_linear = lies_on | (touches_face & at_corners.any(axis=1))
    return np.where(is_linear[:, None], at_corners, np.nan)


def runs_along_face(entities: EntityList, where: Where, rows: Ints, shares: Floats) -> Bools:
    """Whether these facets approximate a curved face on which a Python function holds.

    The function holds at their vertices. Starting from a vertex, it then holds further along the
    facet than across it. The opposite is true of a facet that bridges two faces. `shares` has the
    fraction of each entity in which the function holds.
    """
    corners = entities.domain.corners[rows]
    centroids = corners.mean(axis=1, keepdims=True)
    normals = entities.body.cells.facets(entities.cells[rows], entities.local[rows])[1][:, None]
    along = centroids - corners
    across = normals * np.linalg.norm(along, axis=2, keepdims=True)
    bridges, is_beside = np.zeros(len(rows), dtype=bool), shares[rows] == 0
    at_corners = evaluate(where, corners)
    for step in 0.5 ** np.arange(1, 40):
        both = evaluate(where, corners + step * across) & evaluate(where, corners - step * across)
        bridges |= (at_corners & both & ~evaluate(where, corners + step / 2 * along)).any(axis=1)
        is_beside |= evaluate(where, centroids + step * np.hstack([across, -across])).any(axis=1)
    return is_beside & ~bridges
