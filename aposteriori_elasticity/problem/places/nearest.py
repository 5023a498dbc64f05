"""The faces or solids that `near` selects: those nearest to given points.

With CAD they are its own entities. A mesh without CAD is divided at its sharp edges and at the
borders of its groups.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.body import KINDS, Body
from aposteriori_elasticity.meshing.cad.curved import curved_in
from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.meshing.checks.components import lowest_connected
from aposteriori_elasticity.meshing.raw.mesh import row_numbers
from aposteriori_elasticity.numerics.simplex import parts
from aposteriori_elasticity.problem.conditions import Near
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.where.coverage import SELECTED
from aposteriori_elasticity.runtime.worker import JobError, isolated

SHARP_ANGLE = 40
"""Without CAD, facets whose normals differ by more degrees than this are on different faces."""


def nearest_entities(body: Body, near: Near, dim: int, tolerance: float) -> EntityList:
    """The facets or cells of the face or solid that is nearest to each point. Collective.

    Raises:
        InputError: If the distances from a point to two of them differ by less than `tolerance`.
    """
    points = _checked_points(near, body.dim)
    entities, numbers = numbered_entities(body, dim)
    shares = body.comm.gather(
        (body.cells.corners[entities.cells[:, None], entities.vertices], numbers)
    )

    def choose() -> list[int]:
        assert shares is not None
        corners, numbers = map(np.concatenate, zip(*shares, strict=True))
        return [_Pieces(corners, numbers, body.cad).nearest(point, tolerance) for point in points]

    chosen = np.isin(numbers, body.comm.bcast(parallel.on_root(body.comm, choose)))
    return EntityList(body, dim, entities.cells[chosen], entities.local[chosen])


def numbered_entities(body: Body, dim: int) -> tuple[EntityList, Ints]:
    """The facets or cells that `near` chooses from, and the face or solid of each. Collective."""
    entities, keys = _candidates(body, dim)
    if body.cad is not None:
        return entities, keys
    normals: Floats = np.ones((len(entities), dim + 1, 1))
    if dim < body.dim:
        # Curved facets are compared where they meet, which is at the middle of each side.
        middles = np.eye(dim + 1)[_sides(dim + 1)].mean(axis=1)
        at = entities.in_cells(np.arange(len(entities)), middles[None])
        normals = normals * body.maps.normals(entities.cells, entities.local, at)
    vertices = body.global_vertices[entities.cells[:, None], entities.vertices]
    route = parallel.Route(body.comm, np.zeros(len(entities), dtype=np.int64))
    vertices, normals, keys = map(route.send, (vertices, normals, keys))
    return entities, route.reply(_smooth_pieces(vertices, normals, keys))


def _checked_points(near: Near, dim: int) -> Floats:
    try:
        points = np.atleast_2d(np.array(near, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (dim,) or not points.size or not np.isfinite(points).all():
        point = f"[{', '.join('xyz'[:dim])}]"
        raise InputError(
            f"`near` is {near!r}, and the body is {dim}D. Give a point {point}, or a list of them."
        )
    return points


def _candidates(body: Body, dim: int) -> tuple[EntityList, Ints]:
    """The entities to choose from, each with its CAD tag, or else a number for its groups."""
    labels = body.labels[:, parts(body.dim, dim)]
    keys = np.zeros(int(parallel.global_max(body.comm, labels)) + 1, dtype=np.int64)
    if body.cad is not None:
        keys[:] = [body.cad_entities.get(label, (dim, 0))[1] for label in range(len(keys))]
        allowed = keys[labels] > 0
    else:
        for group in body.groups:
            if group.dim == dim and not str(group).startswith(SELECTED):
                is_member = np.isin(np.arange(len(keys)), list(group.labels))
                keys = np.unique(2 * keys + is_member, return_inverse=True)[1]
        allowed = body.on_boundary if dim < body.dim else np.ones(labels.shape, dtype=bool)
    return EntityList.where(body, dim, allowed), keys[labels[allowed]]


def _sides(corners: int) -> Ints:
    """The corners of each side of a simplex."""
    return np.array(list(combinations(range(corners), corners - 1)))


def _smooth_pieces(vertices: Ints, normals: Floats, keys: Ints) -> Ints:
    """Number the connected sets of simplices that have one key and no sharp edge.

    `normals` has one for each side of each simplex.
    """
    count, corners = vertices.shape
    sides = np.sort(vertices[:, _sides(corners)], axis=2)
    numbers = row_numbers(sides.reshape(-1, corners - 1))
    order = np.argsort(numbers)
    is_shared = np.diff(numbers[order]) == 0
    first, second = order[:-1][is_shared], order[1:][is_shared]
    normals = normals.reshape(-1, normals.shape[2])
    is_smooth = (normals[first] * normals[second]).sum(axis=1) > np.cos(np.radians(SHARP_ANGLE))
    first, second = first // corners, second // corners
    is_joined = is_smooth & (keys[first] == keys[second])
    return lowest_connected(count, first[is_joined], second[is_joined])


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Simplices, each with the number of its face or solid. With a `cad` that is its tag."""

    corners: Floats
    numbers: Ints
    cad: Any

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1

    def nearest(self, point: Floats, tolerance: float) -> int:
        """The number of the piece that is nearest to the point."""
        offsets = _offsets(self.corners - point)
        distances = np.linalg.norm(offsets, axis=1)
        order = np.argsort(distances)
        rows = order[np.unique(self.numbers[order], return_index=True)[1]]
        distances = distances[rows]
        if self.cad is not None and curved_in(self.cad):
            # A straight facet misses its curved face by less than half of its size.
            reach = np.linalg.norm(np.ptp(self.corners, axis=1), axis=1).max()
            is_rival = distances <= distances.min() + reach
            rows, distances = rows[is_rival], distances[is_rival]
            if len(rows) > 1:
                distances = self._distances_to_cad(point, rows, point + offsets[rows])
        tied = self.numbers[rows[distances <= distances.min() + tolerance]].tolist()
        if len(tied) > 1:
            raise InputError(self._tie(point, tied))
        return int(tied[0])

    def _distances_to_cad(self, point: Floats, rows: Ints, on_mesh: Floats) -> Floats:
        from aposteriori_elasticity.meshing.cad.distances import distances_from

        try:
            return isolated(distances_from, self.cad, point, self.dim, self.numbers[rows], on_mesh)
        except JobError as error:
            raise InputError(f"gmsh could not measure distances: {error}. Use `on`.") from None

    def _tie(self, point: Floats, tied: list[int]) -> str:
        kind = KINDS[len(point)][self.dim]
        which = f"{len(tied)} {kind}"
        if self.cad is not None:
            which = f"the {kind} {', '.join(map(str, tied[:-1]))} and {tied[-1]}"
        examples = []
        for number in tied[:4]:
            centroids = self.corners[self.numbers == number].mean(axis=1)
            middle = centroids[np.linalg.norm(centroids - centroids.mean(axis=0), axis=1).argmin()]
            examples.append(f"[{', '.join(f'{x:.7g}' for x in middle)}]")
        return (
            f"The point {format_point(point)} of `near` is equally near to {which}. Move it well "
            f"inside the one that you mean, such as to {' or '.join(examples)}. To take several, "
            "list a point for each."
        )


def _offsets(corners: Floats) -> Floats:
    """The point of each simplex that is nearest to the origin: (simplices, d).

    It is the projection on the span of some subset of the corners, so all subsets are tried.
    """
    best = corners[:, 0].copy()
    for size in range(1, corners.shape[1] + 1):
        for subset in combinations(range(corners.shape[1]), size):
            start = corners[:, subset[0], :, None]
            edges = corners[:, list(subset[1:])] - start.mT
            weights = np.linalg.solve(edges @ edges.mT, -edges @ start)
            foot = (start + edges.mT @ weights)[..., 0]
            is_inside = (weights >= 0).all(axis=(1, 2)) & (weights.sum(axis=(1, 2)) <= 1)
            is_better = is_inside & (np.square(foot).sum(axis=1) < np.square(best).sum(axis=1))
            best[is_better] = foot[is_better]
    return best
