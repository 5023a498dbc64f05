"""The normals of the CAD geometry at points of a body's facets."""

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import ComputationError, InputError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import curved_hosts
from aposteriori_elasticity.runtime.worker import JobError, isolated

# The CAD has no normal at the tip of a cone. A facet keeps its own where the two differ this much.
_LEAST_COSINE = 0.3


def outward_normals(body: Body, cells: Ints, facets: Ints, points: Floats) -> tuple[Floats, Floats]:
    """Return the nearest points of the CAD, and their unit normals: (n, q, d) each. Collective.

    `points` (n, q, d + 1) are barycentric, and lie on the facets. Without CAD, the result is their
    own coordinates and the facets' normals.

    Raises:
        ComputationError: If gmsh fails.
    """
    x = body.maps.points(cells, points)
    own = np.stack(np.broadcast_arrays(x, body.maps.normals(cells, facets, points)), axis=2)
    if body.cad is not None:
        hosts = curved_hosts(body, body.dim - 1)[cells, facets]
        rows = np.flatnonzero(hosts[:, 0])
        true = _from_cad(body, hosts[rows, 1].repeat(x.shape[1]), x[rows].reshape(-1, body.dim))
        true = true.reshape(own[rows].shape)
        cosines = np.vecdot(true[:, :, 1], own[rows, :, 1])[..., None]
        true[:, :, 1] *= np.sign(cosines)
        own[rows] = np.where(np.abs(cosines[..., None]) > _LEAST_COSINE, true, own[rows])
    return own[:, :, 0], own[:, :, 1]


def _from_cad(body: Body, tags: Ints, points: Floats) -> Floats:
    """Return `normals_near` for the points of all ranks. Rank 0 does the work."""
    route = parallel.Route(body.comm, np.zeros(len(points), dtype=np.int64))
    tags, points = route.send(tags), route.send(points)
    nothing = np.empty((0, 2, body.dim))

    def ask() -> Floats:
        from aposteriori_elasticity.meshing.cad.surface_normals import normals_near

        assert body.cad is not None
        try:
            seconds = 60 + len(points) // 10
            return isolated(normals_near, tags, points, seconds=seconds, within=body.cad.opened)
        except (JobError, InputError) as error:
            raise ComputationError(f"gmsh could not find the geometry's normals: {error}") from None

    found = parallel.on_root(body.comm, lambda: ask() if len(points) else nothing)
    return route.reply(nothing if found is None else found)
