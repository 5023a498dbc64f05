"""The whole mesh of a body, gathered on rank 0, where gmsh runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement.repartition import mesh_arrays
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.raw.mesh import row_numbers
from aposteriori_elasticity.numerics.simplex import Simplices, part_vertices, parts


@dataclass(frozen=True, eq=False)
class GatheredMesh:
    """A serial mesh: `points`, `cells` that index them, and `labels` as in a `Body`."""

    points: Floats
    cells: Ints
    labels: Ints

    @classmethod
    def gathered(cls, body: Body, *arrays: NDArray[Any]) -> tuple[Self, list[NDArray[Any]]]:
        """Gather the mesh, and arrays with a row for each owned cell, on rank 0. Collective.

        The other ranks receive empty arrays. Points and cells are sorted by position, so that their
        order does not depend on the number of ranks.
        """
        points, cells, *rows = (
            parallel.Route(body.comm, np.zeros(len(array), dtype=np.int64)).send(array)
            for array in (*mesh_arrays(body), body.labels, *arrays)
        )
        by_position = np.lexsort(points.T)
        cells = np.argsort(by_position)[cells]
        order = np.lexsort(np.sort(cells, axis=1).T)
        labels, *others = (array[order] for array in rows)
        return cls(points[by_position], cells[order], labels), others

    @property
    def dim(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def shapes(self) -> Simplices:
        return Simplices(self.points[self.cells])

    @cached_property
    def diameter(self) -> float:
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    def parts(self, dim: int) -> Ints:
        """Return the sorted vertices of each cell's sub-entities: (cells, entities, dim + 1)."""
        return np.sort(self.cells[:, part_vertices(self.dim, dim)], axis=2)

    @cached_property
    def edges(self) -> Ints:
        """The vertices of every edge, listed once: (edges, 2)."""
        rows = self.parts(1).reshape(-1, 2)
        return rows[np.unique(row_numbers(rows), return_index=True)[1]]

    @cached_property
    def boundary(self) -> Ints:
        """The vertices of every boundary facet: (facets, d)."""
        facets = self.parts(self.dim - 1).reshape(-1, self.dim)
        _, first, counts = np.unique(row_numbers(facets), return_index=True, return_counts=True)
        return facets[first[counts == 1]]

    def labelled(self, dim: int) -> tuple[Ints, Ints]:
        """Return the vertices and the label of every labelled entity of this dimension, once."""
        labels = self.labels[:, parts(self.dim, dim)]
        rows, labels = self.parts(dim)[labels > 0], labels[labels > 0]
        first = np.unique(row_numbers(rows), return_index=True)[1]
        return rows[first], labels[first]

    def measures(self, rows: Ints) -> Floats:
        """Return k! times the measures of simplices of dimension k, and 1 for points."""
        if rows.shape[1] == 1:
            return np.ones(len(rows))
        sides = self.points[rows[:, 1:]] - self.points[rows[:, :1]]
        return np.abs(np.linalg.qr(sides.swapaxes(1, 2), mode="r").diagonal(0, 1, 2).prod(axis=1))

    def at_vertices(self, values: Floats) -> Floats:
        """Sum `values`, of shape (cells, d + 1), over the cells at each vertex."""
        return np.bincount(self.cells.ravel(), values.ravel(), len(self.points))
