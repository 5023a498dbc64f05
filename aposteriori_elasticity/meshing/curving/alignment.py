"""Shape curved cells so that they do not bulge through the planes that a mesh is split along.

Near such a plane, the component of the shifts normal to it is removed. An edge on the boundary
slides along the boundary for that. Each cell is then on the same side as its straight twin.
"""

from dataclasses import replace

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.curving.blending import blended_shifts
from aposteriori_elasticity.meshing.curving.curve import curve
from aposteriori_elasticity.meshing.curving.from_cad import near_borders
from aposteriori_elasticity.numerics.simplex import facets_contain, part_vertices, parts

_SLID = (
    "Edges on a curved face were slid along it into the plane of a `where`. That changes the shape "
    "of the facets between them very slightly, and the result is for the body with those facets."
)
# Normals that differ by more than this meet at a sharp edge, which cannot slide.
_SHARP = 0.2
# An edge does not slide if the sine of the angle between its face and the plane is below this.
_LEAST_SINE = 0.2


def aligned(body: Body, planes: Floats, tolerance: float) -> Body:
    """Return the body with cells that keep to these planes, also when it is refined. Collective."""
    body = replace(body, borders=tuple(dict.fromkeys((*body.borders, *map(tuple, planes)))))
    if body.follows_cad:
        return curve(body.straightened(), body.curved.degree)
    dim, degree, borders = body.dim, body.curved.degree, np.array(body.borders)
    holds = facets_contain(dim, 1)
    is_tagged = body.on_boundary | (body.labels[:, parts(dim, dim - 1)] > 0)
    on_interface = body.entity_max(1, ((is_tagged & ~body.on_boundary) @ holds).astype(np.int8)) > 0
    chosen = {1: ~on_interface & (body.labels[:, parts(dim, 1)] == 0), dim - 1: ~is_tagged}
    has_slid = False

    def target(part_dim: int, cells: Ints, local: Ints, points: Floats, now: Floats) -> Floats:
        nonlocal has_slid
        corners = body.cells.corners[cells]
        ends = part_vertices(dim, part_dim)[local]
        is_near = near_borders(body, np.take_along_axis(corners, ends[..., None], axis=1))
        across = borders[:, :-1] * is_near[..., None]
        misses = (points @ corners - now) @ across.mT
        # The move undoes each miss, and has no part along the normal of the boundary.
        normals, is_smooth = np.zeros_like(now), np.ones(len(cells), dtype=bool)
        if part_dim < dim - 1:
            normals, is_smooth = _boundary_normals(body, cells, local, points, holds)
        cosines = np.abs(normals @ across.mT).max(axis=(1, 2), initial=0)
        moves = (np.abs(misses).max(axis=(1, 2)) > tolerance / 8) & is_smooth
        moves &= cosines**2 < 1 - _LEAST_SINE**2
        rows = np.broadcast_to(across[:, None], (*now.shape[:2], *across.shape[1:]))
        inverses = np.linalg.pinv(np.concatenate([rows, normals[:, :, None]], axis=2)[moves], 1e-6)
        has_slid |= bool(normals[moves].any())
        moved = now.copy()
        moved[moves] += (inverses[..., :-1] @ misses[moves][..., None])[..., 0]
        return moved

    for part_dim in chosen:
        ends = part_vertices(dim, part_dim)
        chosen[part_dim] &= near_borders(body, body.cells.corners[:, ends]).any(axis=2)
    start = body.curved.all_shifts(len(body.labels), degree)
    shifts = blended_shifts(body.cells, body.global_vertices, degree, chosen, target, start)
    if parallel.global_any(body.comm, has_slid):
        body = replace(body, notes=tuple(dict.fromkeys((*body.notes, _SLID))))
    return body.with_shifts(degree, shifts)


def _boundary_normals(
    body: Body, cells: Ints, edges: Ints, points: Floats, holds: Bools
) -> tuple[Floats, Bools]:
    """The boundary's normal at points of edges, or zero, and whether it is smooth. Collective.

    `holds` says which edges each facet of a cell has.
    """
    rows, facets = np.nonzero(body.on_boundary[cells] & holds.T[edges])
    normals = body.maps.normals(cells[rows], facets, points[rows])
    normals = np.broadcast_to(normals, (len(rows), points.shape[1], body.dim))
    # The offset makes the values positive, which `entity_max` needs.
    extremes = np.zeros((len(body.labels), holds.shape[1], *normals.shape[1:], 2))
    np.maximum.at(extremes, (cells[rows], edges[rows]), 2 + normals[..., None] * [1, -1])
    high, low = np.moveaxis(body.entity_max(1, extremes)[cells, edges], 3, 0)  # type: ignore[arg-type]
    return (high - low) / 2, (high + low - 4 < _SHARP).all(axis=(1, 2))
