"""The sub-entities of a simplex, and the geometry of many simplices at once.

A sub-entity, or `part` in the code, is a vertex, an edge, a face or the cell itself. It is written
as the bit mask of its local vertices: 0b0110 is the edge from vertex 1 to vertex 2. Facet f lies
opposite vertex f.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial

import basix
import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints

CELL_TYPES = {
    1: basix.CellType.interval,
    2: basix.CellType.triangle,
    3: basix.CellType.tetrahedron,
}


def barycentric(points: Floats) -> Floats:
    """The barycentric coordinates of points (n, d) of Basix's reference simplex."""
    return np.column_stack([1 - points.sum(axis=1), points])


@cache
def parts(cell_dim: int, part_dim: int) -> Ints:
    """The masks of a cell's sub-entities of one dimension, in DOLFINx's local order."""
    entities = basix.topology(CELL_TYPES[cell_dim])[part_dim]
    return np.array([sum(1 << vertex for vertex in entity) for entity in entities])


def vertices_of(part: int) -> list[int]:
    """The local vertices of a sub-entity, in increasing order."""
    return [vertex for vertex in range(4) if part >> vertex & 1]


@cache
def part_vertices(cell_dim: int, part_dim: int) -> Ints:
    """The local vertices of each sub-entity of one dimension: (sub-entities, part_dim + 1)."""
    return np.array([vertices_of(part) for part in parts(cell_dim, part_dim)])


def facets_contain(cell_dim: int, part_dim: int) -> Bools:
    """Whether each facet contains each sub-entity of one dimension: (facets, sub-entities)."""
    return (parts(cell_dim, part_dim) & ~parts(cell_dim, cell_dim - 1)[:, None]) == 0


@dataclass(frozen=True, eq=False)
class Simplices:
    """Straight cells, given by `corners` of shape (cells, d + 1, d)."""

    corners: Floats

    def __len__(self) -> int:
        return len(self.corners)

    @property
    def dim(self) -> int:
        return self.corners.shape[2]

    @cached_property
    def jacobians(self) -> Floats:
        """J, which maps the reference cell's edges at vertex 0 to the cell's."""
        return np.ascontiguousarray((self.corners[:, 1:] - self.corners[:, :1]).swapaxes(1, 2))

    @cached_property
    def _adjugates(self) -> Floats:
        J = self.jacobians
        if self.dim == 2:
            entries = [J[:, 1, 1], -J[:, 0, 1], -J[:, 1, 0], J[:, 0, 0]]
            return np.stack(entries, axis=1).reshape(-1, 2, 2)
        return np.stack([np.cross(J[:, :, i - 2], J[:, :, i - 1]) for i in range(3)], axis=1)

    @cached_property
    def determinants(self) -> Floats:
        """det J, with its sign."""
        return np.einsum("ci,ci->c", self._adjugates[:, 0], self.jacobians[:, :, 0])

    @cached_property
    def inverse_jacobians(self) -> Floats:
        return self._adjugates / self.determinants[:, None, None]

    @cached_property
    def volumes(self) -> Floats:
        return np.abs(self.determinants) / factorial(self.dim)

    @cached_property
    def hat_gradients(self) -> Floats:
        """∇ψ_a for each local vertex a: (cells, d + 1, d)."""
        inverse = self.inverse_jacobians
        return np.concatenate([-np.einsum("cij->cj", inverse)[:, None], inverse], axis=1)

    @cached_property
    def diameters(self) -> Floats:
        first, second = part_vertices(self.dim, 1).T
        edges = self.corners[:, first] - self.corners[:, second]
        return np.sqrt(np.einsum("cei,cei->ce", edges, edges).max(axis=1))

    def facets(self, cells: Ints, local: Ints) -> tuple[Floats, Floats]:
        """The areas and the outward unit normals of facet `local[i]` of cell `cells[i]`."""
        gradients = self.hat_gradients[cells, local]
        lengths = np.linalg.norm(gradients, axis=1)
        return self.dim * self.volumes[cells] * lengths, -gradients / lengths[:, None]
