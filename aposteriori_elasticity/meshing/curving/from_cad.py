"""Fit the edges and faces of a body's cells to its CAD."""

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import border_distances, curved_hosts, projected
from aposteriori_elasticity.meshing.curving.blending import blended_shifts
from aposteriori_elasticity.numerics.curved.cells import CurvedCells
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.numerics.simplex import Simplices, parts, vertices_of

_NEAR_BORDER = 0.15  # An edge or a face can bulge by about this fraction of its size.


def near_borders(body: Body, corners: Floats) -> Bools:
    """Whether simplices (..., corners, d) could bulge through each of the body's `borders`."""
    sizes = np.linalg.norm(np.ptp(corners, axis=-2), axis=-1, keepdims=True)
    return border_distances(body, corners).min(axis=-2) <= _NEAR_BORDER * sizes


def curved_to_cad(body: Body, degree: int, vertex_gaps: Floats | None = None) -> CurvedCells:
    """Return the cells of this degree that follow the CAD. They may be invalid. Collective.

    The inner edges and faces keep the shape that they have in the body. `vertex_gaps`, of shape
    (cells, d + 1, d), moves the vertices too.
    """
    hosts = {dim: curved_hosts(body, dim) for dim in range(1, body.dim)}
    entities = {dim: body.entities(dim) for dim in hosts}
    # Only the few cells along the CAD get nodes, because a high degree has many of them.
    cells = np.union1d(np.flatnonzero(hosts[1][..., 0].any(axis=1)), body.curved.cells)
    twins = Simplices(body.cells.corners[cells])
    start = body.curved.shifts_of(cells, degree)
    if vertex_gaps is not None:
        start += node_points(body.dim, degree) @ vertex_gaps[cells]

    def nearest(dim: int, rows: Ints, local: Ints, _: Floats, points: Floats) -> Floats:
        """Projections are costly, so each entity is projected once."""
        places = cells[rows], local
        _, first, copies = np.unique(entities[dim][places], return_index=True, return_inverse=True)
        on, ends = hosts[dim][places][first], np.array([*map(vertices_of, parts(body.dim, dim))])
        corners = twins.corners[rows[first, None], ends[local[first]]]
        held = near_borders(body, corners) & (on[:, :1] == 2)  # Only a face leaves room to slide.
        on, held = (array.repeat(points.shape[1], axis=0) for array in (on, held))
        found = projected(body, on, points[first].reshape(-1, body.dim), held)
        return found.reshape(len(first), *points.shape[1:])[copies]

    chosen = {dim: on[cells, :, 0] > 0 for dim, on in hosts.items()}
    shifts = blended_shifts(twins, body.global_vertices[cells], degree, chosen, nearest, start)
    kept = shifts.any(axis=(1, 2))
    return CurvedCells(cells[kept], Simplices(twins.corners[kept]), degree, shifts[kept])
