"""The gaps between a mesh and the curved CAD geometry that it approximates."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.errors import ComputationError, InputError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.simplex import parts
from aposteriori_elasticity.runtime.worker import JobError, isolated

if TYPE_CHECKING:
    from aposteriori_elasticity.meshing.cad.geometry import Cad

_ON_BORDER = 1e-5  # A vertex lies on a border if it is within this fraction of the body's diameter.


def is_curved(body: Body) -> bool:
    """Return whether the body's CAD has a curved boundary or interface. Collective."""
    return not _curved_entities(body).isdisjoint(body.cad_entities.values())


def on_curved(body: Body, dim: int) -> Bools:
    """Mark the owned cells' vertices (`dim` 0) or edges (1) on curved CAD. Collective."""
    return curved_hosts(body, dim)[..., 0] > 0


def vertex_gaps(body: Body) -> Floats:
    """Return the vectors from the vertices to the curved CAD that they belong on. Collective.

    Returns:
        An array of shape (owned cells, d + 1, d). It is zero where nothing is curved, and all cells
        that share a vertex have the same vector for it.

    Raises:
        ComputationError: If gmsh fails.
    """
    hosts = curved_hosts(body, 0)
    places = np.nonzero(hosts[..., 0])
    _, first, copies = np.unique(body.entities(0)[places], return_index=True, return_inverse=True)
    points = body.cells.corners[places][first]
    result = np.zeros_like(body.cells.corners)
    held = border_distances(body, points) <= _ON_BORDER * body.diameter
    result[places] = (projected(body, hosts[places][first], points, held) - points)[copies]
    return result


def border_distances(body: Body, points: Floats) -> Floats:
    """Return the distances from points (..., d) to each of the body's `borders`."""
    planes = np.reshape(body.borders, (-1, body.dim + 1))
    return np.abs(points @ planes[:, :-1].T + planes[:, -1])


def curved_hosts(body: Body, dim: int) -> Ints:
    """Return the (dimension, tag) of the curved CAD entity under each sub-entity, or (0, 0)."""
    # A sub-entity on several CAD entities belongs to the one of lowest dimension, which has the
    # highest code.
    entities = sorted({e for e in body.cad_entities.values() if e[0] < body.dim}, reverse=True)
    code_of = {entity: code for code, entity in enumerate(entities, start=1)}
    last_label = max([int(body.labels.max(initial=0)), *body.cad_entities])
    codes = np.zeros(last_label + 1, dtype=np.int32)
    codes[list(body.cad_entities)] = [code_of.get(e, 0) for e in body.cad_entities.values()]
    masks = np.arange(body.labels.shape[1] - 1)
    highest = [
        codes[body.labels[:, masks[masks & mask == mask]]].max(axis=1)
        for mask in parts(body.dim, dim)
    ]
    curved = _curved_entities(body)
    table = np.array([(0, 0), *(entity if entity in curved else (0, 0) for entity in entities)])
    return table[body.entity_max(dim, np.stack(highest, axis=1))]


def _curved_entities(body: Body) -> frozenset[tuple[int, int]]:
    if body.cad is None:
        return frozenset()
    found = parallel.on_root(body.comm, lambda: curved_in(body.cad))
    return frozenset(body.comm.bcast(found))


@lru_cache(maxsize=16)
def curved_in(cad: "Cad") -> frozenset[tuple[int, int]]:
    """Return the (dimension, tag) of each curved CAD entity. This is not collective."""
    from aposteriori_elasticity.meshing.cad.projection import curved_in_model

    try:
        return isolated(curved_in_model, within=cad.opened)
    except (JobError, InputError) as error:
        raise ComputationError(f"gmsh could not open the geometry again: {error}") from None


def projected(body: Body, entities: Ints, points: Floats, held: Bools) -> Floats:
    """Project the points of all ranks onto their CAD entities. Rank 0 does the work.

    A point keeps its distance from those of the body's `borders` that `held` marks for it.
    """
    route = parallel.Route(body.comm, np.zeros(len(points), dtype=np.int64))
    entities, points = route.send(entities), route.send(points)
    across = None
    if body.borders:
        across = route.send(np.array(body.borders)[:, :-1] * held[..., None])

    def project() -> Floats:
        from aposteriori_elasticity.meshing.cad.projection import nearest_points

        try:
            seconds = 60 + len(points) // 10
            assert body.cad is not None
            nearest = isolated(
                nearest_points, entities, points, across, seconds=seconds, within=body.cad.opened
            )
        except (JobError, InputError) as error:
            raise ComputationError(f"gmsh could not project on the geometry: {error}") from None
        return np.where(np.isfinite(nearest).all(axis=1, keepdims=True), nearest, points)

    nearest = parallel.on_root(body.comm, lambda: project() if len(points) else points)
    return route.reply(points if nearest is None else nearest)
