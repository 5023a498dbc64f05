"""The name and the symbol of each load and support, and their positions in a picture."""

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.output.pictures.render.scene import Mark
from aposteriori_elasticity.output.text.balance import on_place
from aposteriori_elasticity.problem.conditions import Spring, Support
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.problem import Problem

# A mark chooses among at most this many places from each rank.
_PLACES = 200
# A resultant below this fraction of the sum of all nodal forces is round-off.
_NO_FORCE = 1e-7


def marks_of(problem: Problem) -> tuple[Mark, ...]:
    """Return a mark for each support and each load. Collective."""
    body, marks = problem.body, []
    for number, support in enumerate(problem.supports, start=1):
        label, restraint = f"support {number}", _restraint(support, body.dim)
        name = _named(label if restraint == "held" else f"{label}, {restraint}", support.place_name)
        marks.append(Mark(name, *_places(body, problem.places[label]), restraint=restraint))
    least = _NO_FORCE * body.comm.allreduce(np.abs(problem.forces.array).sum()) * problem.thickness
    resultants = zip(problem.loads, problem.resultants, strict=True)
    for number, (load, (force, moment)) in enumerate(resultants, start=1):
        points, normals = _places(body, problem.places[f"load {number}"])
        force = np.pad(force, (0, 3 - body.dim))
        moment = np.pad(np.atleast_1d(moment), (6 - 2 * body.dim, 0)) / body.diameter
        is_couple = bool(np.linalg.norm(force) <= least < np.linalg.norm(moment))
        size = np.linalg.norm(vector := moment if is_couple else force)
        direction = vector / size if size > least else np.zeros(3)
        kind = f"rigid {load.kind}" if getattr(load, "rigid", False) else load.kind
        name = _named(f"load {number}, {kind}", load.place_name)
        marks.append(Mark(name, points, normals, direction, is_couple))
    return tuple(marks)


def _restraint(support: Support | Spring, dim: int) -> str:
    if isinstance(support, Spring):
        return "springs"
    count = len(support.dirichlet_values(dim)) + len(support.directed_values)
    return "held" if count >= dim else "sliding"


def _named(label: str, place: str | None) -> str:
    return label + on_place(place and place[:40])


def _places(body: Body, groups: list[Group | None]) -> tuple[Floats, Floats]:
    """The middles of some entities of the groups, and their outward normals if they are facets."""
    rows = []
    for group in groups:
        entities = EntityList.of_group(body, group)
        rows_kept = np.arange(0, len(entities), 1 + len(entities) // _PLACES)
        if entities.dim and len(entities) > _PLACES:
            # Sample evenly by measure. Otherwise the mark would move to where the cells are small.
            ends = np.cumsum(entities.domain.measures)
            rows_kept = np.searchsorted(ends, ends[-1] * (np.arange(_PLACES) + 0.5) / _PLACES)
        entities = entities[rows_kept]
        middle = np.full((1, 1, entities.dim + 1), 1 / (entities.dim + 1))
        at = entities.in_cells(np.arange(len(entities)), middle)
        points = body.maps.points(entities.cells, at)[:, 0]
        normals = np.zeros_like(points)
        if entities.dim == body.dim - 1:
            normals = body.maps.normals(entities.cells, entities.local, at)[:, 0]
        rows += body.comm.allgather(np.stack([points, normals], axis=1))
    both = np.pad(np.concatenate(rows), [(0, 0), (0, 0), (0, 3 - body.dim)])
    return both[:, 0], both[:, 1]
