"""Find hinges, where cells meet only at a vertex or an edge."""

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.meshing.checks.components import lowest_connected
from aposteriori_elasticity.meshing.raw.mesh import row_numbers
from aposteriori_elasticity.numerics.simplex import part_vertices


def refuse_hinges(body: Body) -> None:
    """Refuse a vertex or edge whose cells are not all joined through facets at it. Collective.

    No stress of finite energy passes through such a joint, but finite elements carry load there.
    """
    dim, vertices = body.dim, body.global_vertices
    for joint_dim in reversed(range(dim - 1)):
        joints = part_vertices(dim, joint_dim)
        others = [[v for v in range(dim + 1) if v not in joint] for joint in joints]
        # Facet f holds the joint unless f is one of the joint's vertices.
        exposed = body.on_boundary[:, others].any(axis=2).astype(np.int8)
        cells, local = np.nonzero(body.entity_max(joint_dim, exposed))
        in_joint, rest = joints[local], np.array(others)[local]
        rows = np.hstack([np.sort(vertices[cells[:, None], v], axis=1) for v in (in_joint, rest)])
        # Send all cells at one joint to the same rank.
        route = parallel.Route(body.comm, rows[:, 0] % body.comm.size)
        hinged = np.flatnonzero(route.reply(_hinged(route.send(rows), joint_dim + 1)))
        points = body.cells.corners[cells[hinged, None], in_joint[hinged]].mean(axis=1)
        lowest = body.comm.allgather(min(points.tolist(), default=None))
        if found := [point for point in lowest if point is not None]:
            kind = ("vertex", "edge")[joint_dim]
            raise InputError(
                f"The mesh has a hinge: cells meet only at the {kind} at "
                f"{format_point(min(found))}, which can carry no load. Give the joint a width, or "
                "separate the parts."
            )


def _hinged(rows: Ints, size: int) -> Ints:
    """Flag one cell in each facet-connected cluster at a joint, except in the first cluster.

    A row holds the `size` vertices of a joint, then the cell's other vertices, both sorted.
    """
    count = len(rows)
    facets = np.concatenate([np.delete(rows, k, axis=1) for k in range(size, rows.shape[1])])
    _, first, which = np.unique(row_numbers(facets), return_index=True, return_inverse=True)
    cells = np.tile(np.arange(count), rows.shape[1] - size)
    clusters = np.unique(lowest_connected(count, cells, cells[first][which]))
    flags = np.zeros(count, dtype=np.int8)
    flags[clusters] = 1
    flags[clusters[np.unique(row_numbers(rows[clusters, :size]), return_index=True)[1]]] = 0
    return flags
