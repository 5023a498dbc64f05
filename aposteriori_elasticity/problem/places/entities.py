"""A list of cells, facets, edges or vertices of a body, to select from or to integrate over."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.numerics.curved.deformation import Deformation
from aposteriori_elasticity.numerics.integration import Domain
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import part_vertices

# The length tolerance, as fractions of the body's diameter and of the least height of a cell.
_OF_BODY, _OF_CELL = 1e-5, 1e-3
MEASURES = ("a size", "a length", "an area", "a volume")

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class EntityList:
    """A list of mesh entities of dimension `dim`.

    Row i is the sub-entity `local[i]` of the owned cell `cells[i]`. An entity that several cells
    share may have a row for each of them.
    """

    body: Body
    dim: int
    cells: Ints
    local: Ints

    @classmethod
    def where(cls, body: Body, dim: int, chosen: Bools) -> Self:
        """The entities that are true in `chosen`, which has the shape (cells, sub-entities)."""
        return cls(body, dim, *np.nonzero(chosen))

    @classmethod
    def all_cells(cls, body: Body) -> Self:
        return cls.where(body, body.dim, np.ones((len(body.labels), 1), dtype=bool))

    @classmethod
    def of_group(cls, body: Body, group: Group | None) -> Self:
        """The entities of a group. None stands for all cells."""
        if group is None:
            return cls.all_cells(body)
        return cls.where(body, group.dim, body.members(group))

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def vertices(self) -> Ints:
        """The local vertices of each entity in its cell, in rising order: (rows, dim + 1)."""
        return part_vertices(self.body.dim, self.dim)[self.local]

    def __getitem__(self, rows: Bools | Ints) -> "EntityList":
        return EntityList(self.body, self.dim, self.cells[rows], self.local[rows])

    @cached_property
    def in_curved_cells(self) -> Bools:
        """Whether the cell of each row is curved."""
        return np.isin(self.cells, self.body.curved.cells)

    @cached_property
    def are_straight(self) -> bool:
        """Whether no rank has a row in a curved cell. The first use is collective."""
        body = self.body
        return not (body.is_curved and parallel.global_any(body.comm, self.in_curved_cells))

    @cached_property
    def domain(self) -> Domain:
        """The straight twins of the entities, as a domain of integration. See `stretches`."""
        geometry = self.body.cells
        if self.dim == self.body.dim:
            chosen = slice(None) if len(self) == len(geometry) else self.cells
            return Domain(self.body.comm, geometry.corners[chosen], geometry.volumes[chosen])
        corners = geometry.corners[self.cells[:, None], self.vertices]
        edges = corners[:, 1:] - corners[:, :1]
        span = edges[:, 0] if self.dim == 1 else np.cross(edges[:, 0], edges[:, 1]) / 2
        return Domain(self.body.comm, corners, np.linalg.norm(span, axis=1))

    def stretches(self, rows: Ints, points: Floats) -> Floats:
        """The true measure over that of `domain`, at points as for `in_cells`: (n, q or 1)."""
        maps, cells, in_cells = self.body.maps, self.cells[rows], self.in_cells(rows, points)
        if self.dim == self.body.dim:
            return maps.stretches(cells, in_cells)
        if self.dim == self.body.dim - 1:
            return maps.facets(cells, self.local[rows], in_cells)[0]
        stretches = np.ones((len(cells), points.shape[-2]))
        places, curved_rows = self.body.curved.find(cells)
        if self.dim == 1 and len(places):
            F = Deformation.at(self.body.curved[curved_rows], in_cells[places]).gradients
            chords = np.diff(self.domain.corners[rows[places]], axis=1)[:, 0]
            chords /= np.linalg.norm(chords, axis=1)[:, None]
            tangents = np.einsum("cijq,cj->cqi", F, chords)
            stretches[places] = np.linalg.norm(tangents, axis=2)
        return stretches

    @cached_property
    def measures(self) -> Floats:
        """The true length, area or volume of each row."""
        measures, rows = self.domain.measures.copy(), np.flatnonzero(self.in_curved_cells)
        if len(rows):
            # The rule is exact for cells. The stretch of a facet or an edge is a square root.
            degree = self.dim * (self.body.curved.degree - 1)
            points, weights = rule(self.dim, degree + (0 if self.dim == self.body.dim else 12))
            measures[rows] *= self.stretches(rows, points[None]) @ weights
        return measures

    def measure(self, rows: Bools | slice = _ALL) -> float:
        """The total length, area or volume of these rows, with each entity once. Collective."""
        body = self.body
        if self.dim == 0:
            return 0.0
        if self.dim == body.dim:
            return parallel.global_sum(body.comm, self.measures[rows])
        numbers = body.entities(self.dim)[self.cells[rows], self.local[rows]]
        index_map = body.mesh.topology.index_map(self.dim)
        measures = np.zeros(index_map.size_local + index_map.num_ghosts)
        measures[numbers] = self.measures[rows]
        measures = parallel.shared_maximum(body.comm, index_map, measures)
        return parallel.global_sum(body.comm, measures[: index_map.size_local])

    def in_cells(self, rows: Ints, points: Floats) -> Floats:
        """Convert barycentric points (n or 1, q, dim + 1) of these rows to those of their cells."""
        if self.dim == self.body.dim:
            return points
        return points @ np.eye(self.body.dim + 1)[self.vertices[rows]]

    def facets(self, rows: Ints) -> Ints | None:
        """The local facet number of each row, or None if the entities are not facets."""
        return self.local[rows] if self.dim == self.body.dim - 1 else None


def length_tolerance(body: Body) -> float:
    """The distance within which two places on the body count as one. Collective.

    It allows for coordinates written with six digits, unless some cell is so thin that it matters.
    """
    least_height = 1 / parallel.global_max(body.comm, np.abs(body.cells.hat_gradients))
    round_off = 64 * float(np.spacing(np.abs(body.bounding_box).max()))
    return max(min(_OF_BODY * body.diameter, _OF_CELL * least_height), round_off)
