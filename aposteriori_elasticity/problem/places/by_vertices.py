"""Read a `where` as version 0.1 did, so that its checkpoints can be resumed."""

from collections.abc import Sequence
from typing import Any

from aposteriori_elasticity import parallel
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.problem.conditions import Where
from aposteriori_elasticity.problem.places.entities import MEASURES
from aposteriori_elasticity.problem.places.selection import select, with_selection
from aposteriori_elasticity.problem.places.where.choice import SplitOptions, candidates
from aposteriori_elasticity.problem.places.where.evaluation import holds


def select_by_vertices(
    body: Body, where: Where, dims: Sequence[int], name: str, use: SplitOptions
) -> Body:
    """The body with a last group of cells by their centroids, or of others by their vertices."""
    exact, _ = select(body, None, where, dims, name, use)
    for entities in candidates(body, dims):
        points = body.cells.corners[entities.cells[:, None], entities.vertices]
        points = points.mean(axis=1, keepdims=True) if entities.dim == body.dim else points
        chosen = holds(body, where, points.reshape(-1, body.dim)).reshape(points.shape[:2]).all(1)
        if parallel.global_any(body.comm, chosen):
            break
    else:
        return exact
    violation = (
        f"The run was stored by version 0.1, which took {MEASURES[entities.dim]} of "
        f"{entities.measure(chosen):.6g} for {name}. Start without resuming, to follow its `where`."
    )
    taken = with_selection(entities, chosen, name, where=where, violations=(violation,))
    group: Any = exact.groups[-1]
    if group.dim != entities.dim or group.subregion:
        return taken
    differs = exact.members(group) != taken.members(taken.groups[-1])
    return taken if parallel.global_any(body.comm, differs) else exact
