"""A view of a part in which a click on a face, or on a curve in 2D, tells how to name it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.facts import Facts
from aposteriori_elasticity.meshing.cad.projection import nearest_points
from aposteriori_elasticity.output.pictures.faces import Faces, visible_faces
from aposteriori_elasticity.output.pictures.render.scene import Scale, Scene
from aposteriori_elasticity.output.pictures.surface import Sampler, gathered_surface
from aposteriori_elasticity.output.viewer.page import Card, View
from aposteriori_elasticity.problem.places.nearest import numbered_entities
from aposteriori_elasticity.runtime.worker import isolated

_COLOURS = Scale(0, 1, ("#c9d6e6", "#7f9cc4"))
_EYE = (1.0, -1.5, 1.0)
# In 2D a curve is drawn as a band, whose half-width is this fraction of the body's size.
_BAND = 0.005
_STEPS = np.linspace(0, 1, 9)


class _Facets(NamedTuple):
    """The facets of all ranks, each with the number of its face and its label."""

    numbers: Ints
    labels: Ints
    corners: Floats
    measures: Floats


def faces_view(body: Body, facts: Mapping[tuple[int, int], Facts]) -> View | None:
    """Return the view on rank 0. `facts` are those of the body's CAD, if it has one. Collective."""
    comm, dim, diameter = body.comm, body.dim, body.diameter
    entities, numbers = numbered_entities(body, dim - 1)
    at = entities.cells, entities.local
    # The last column is for triangles inside a cell, which is what a 2D body is drawn with.
    table = np.full((len(body.labels), dim + 2), -1)
    table[at] = numbers

    def sampler(cells: Ints) -> Sampler:
        def sample(some: Faces, points: Floats) -> dict[str, Ints]:
            return {"face": np.repeat(table[some.cells, some.facets, None], points.shape[1], 1)}

        return sample

    visible = visible_faces(body.cells.corners, body.on_boundary)
    surface = gathered_surface(body, visible, sampler, body.cells.volumes)
    along = entities.in_cells(np.arange(len(entities)), np.eye(dim)[None])
    share = _Facets(
        numbers,
        body.labels[entities.cells, (1 << entities.vertices).sum(axis=1)],
        body.maps.points(entities.cells, along),
        entities.domain.measures * np.where(body.on_boundary[at], 1, 0.5),
    )
    shares, paths = comm.gather(share), None
    if dim == 2:
        steps = np.column_stack([1 - _STEPS, _STEPS])
        paths = comm.gather(body.maps.points(entities.cells, steps @ along))

    def build() -> View:
        assert surface is not None and shares is not None
        facets = _Facets(*map(np.concatenate, zip(*shares, strict=True)))
        points, triangles, faces = surface.data["position"], surface.triangles, surface.data["face"]
        values: Floats = np.zeros(len(points))
        if paths is not None:
            corners = _bands(np.concatenate(paths), _BAND * diameter)
            added = len(points) + np.arange(corners.size // 3)
            points = np.concatenate([points, corners.reshape(-1, 3)])
            triangles = np.concatenate([triangles, added.reshape(-1, 3)])
            faces = np.concatenate([faces, np.repeat(facets.numbers, corners[0].size // 3)])
            values = 1.0 * (faces >= 0)
        scene = Scene(
            "Faces", "", points, triangles, values, _COLOURS, _EYE if dim == 3 else None,
            dots=surface.dots, dot_size=surface.dot_size,
            caption=f"Click on a {_word(dim).lower()} to see how a case file can name it.",
        )  # fmt: skip
        listed, shown = np.unique(facets.numbers), faces[triangles[:, 0]]
        card_of = np.where(shown < 0, -1, np.searchsorted(listed, shown))
        return View(scene, _cards(body, facets, facts, diameter), card_of)

    return parallel.on_root(comm, build)


def _word(dim: int) -> str:
    return "Face" if dim == 3 else "Curve"


def _bands(paths: Floats, half_width: float) -> Floats:
    """Widen plane paths (n, q, 2) into triangles just above the plane: (n, q - 1, 6, 3)."""
    start, end = paths[:, :-1], paths[:, 1:]
    ahead = half_width * (end - start) / np.linalg.norm(end - start, axis=2, keepdims=True)
    # The segments overlap a little, which closes the wedges at the kinks of a path.
    start, end, side = start - ahead / 2, end + ahead / 2, ahead @ [[0, 1], [-1, 0]]
    corners = [start - side, end - side, end + side, start - side, end + side, start + side]
    padding = [(0, 0), (0, 0), (0, 0), (0, 1)]
    return np.pad(np.stack(corners, axis=2), padding, constant_values=half_width)


def _cards(
    body: Body, facets: _Facets, facts: Mapping[tuple[int, int], Facts], diameter: float
) -> list[Card]:
    """Describe each face, in the order of their numbers."""
    dim = body.dim - 1
    # The centroid of a face's widest facet is well away from every other face.
    longest = np.linalg.norm(facets.corners - np.roll(facets.corners, 1, axis=1), axis=2).max(1)
    widths = facets.measures / longest ** (dim - 1)
    order = np.argsort(-widths, kind="stable")
    numbers, first = np.unique(facets.numbers[order], return_index=True)
    widest = order[first]
    points = facets.corners[widest].mean(axis=1)
    if body.cad is not None:
        hosts = np.column_stack([np.full(len(numbers), dim), numbers])
        points = isolated(nearest_points, hosts, points, within=body.cad.opened)
    measures, size = np.bincount(facets.numbers, facets.measures), ("Length", "Area")[dim - 1]
    cards = []
    for k, (number, row, point) in enumerate(zip(numbers.tolist(), widest, points, strict=True)):
        kind, radius, measure = facts.get((dim, number), Facts("", None, None))
        groups = [str(group) for group in body.groups if facets.labels[row] in group.labels]
        rows = {
            "Kind": kind,
            "Radius": radius and f"{radius:.6g}",
            size if measure else f"{size} of the mesh": f"{measure or measures[number]:.6g}",
            "Groups": ", ".join(groups),
        }
        decimals = math.ceil(-math.log10(min(1e-3 * diameter, widths[row] / 50)))
        near = ", ".join(f"{round(x, decimals) + 0.0:.15g}" for x in point.tolist())
        title = f"{_word(body.dim)} {number}" if body.cad else f"Smooth piece {k + 1}"
        cards.append(Card(title, [(key, v) for key, v in rows.items() if v], f"near = [{near}]"))
    return cards
