"""Conforming longest-edge bisection by DOLFINx. The new cells inherit every label."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import dolfinx
import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.curving.inheritance import inherited
from aposteriori_elasticity.numerics.simplex import Simplices, part_vertices

# DOLFINx breaks ties between longest edges by vertex numbers, which depend on the number of ranks.
# This slight, unsymmetric shear of the mesh removes all ties.
_SHEAR = np.eye(3) + 1e-4 * (np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]]) % 1)
# If a cell is this small relative to its coordinates, its vertices differ in only about three
# digits.
_SMALLEST_CELL = 2.0**-42


@dataclass(frozen=True, eq=False)
class ParentMap:
    """The position of each owned cell of a refined mesh in the coarse mesh.

    Attributes:
        parents: The global number of the coarse cell that contains the cell.
        corners: The barycentric coordinates of the cell's vertices in that coarse cell, with shape
            (cells, d + 1, d + 1).
    """

    parents: Ints
    corners: Floats

    @classmethod
    def of(cls, body: Body) -> Self:
        """Return the identity map, in which each cell is its own parent."""
        parents = np.arange(*body.mesh.topology.index_map(body.dim).local_range)
        size = body.dim + 1
        return cls(parents, np.broadcast_to(np.eye(size), (len(parents), size, size)))


def bisect(
    body: Body, marked: Bools, parent_map: ParentMap | None = None
) -> tuple[Body, ParentMap]:
    """Split the marked edges, and as many others as conformity needs. Collective.

    Cells stay on the rank of their parent. The new mesh does not depend on the number of ranks.
    The children of a curved cell fill it exactly.

    Args:
        body: A body in any ghost mode.
        marked: For each owned cell, whether to split its longest edge. With shape (cells, edges),
            it says which edges of each cell to split.
        parent_map: The map from `body` to an earlier mesh. The returned map then refers to that
            mesh.
    """
    if marked.ndim == 1:
        marked = marked[:, None] & longest_edges(body)
    edges = np.unique(body.entities(1)[marked]).astype(np.int32)
    with _sheared(body) as coarse:
        option = dolfinx.mesh.RefinementOption.parent_cell
        mesh, parents, _ = dolfinx.mesh.refine(
            body.straight_mesh, edges, partitioner=None, option=option
        )

    # The parents are listed in the order from before DOLFINx renumbered the new cells.
    first = mesh.topology.index_map(body.dim).local_range[0]
    parents = parents[mesh.topology.original_cell_index - first]
    nodes, points = mesh.geometry.dofmaps[0], mesh.geometry.x[:, : body.dim]
    corners = _barycentric_in_parent(coarse, parents, points[nodes])
    points[nodes] = corners @ body.cells.corners[parents]  # This undoes the shear exactly.

    refined = replace(body, mesh=mesh, labels=_inherited_labels(body.labels, parents, corners))
    if body.is_curved:
        cells, rows = body.curved.find(parents)
        shifts = body.curved.shifts[rows]
        refined = inherited(refined, body.curved.degree, cells, corners[cells], shifts)
    parent_map = parent_map or ParentMap.of(body)
    return refined, ParentMap(parent_map.parents[parents], corners @ parent_map.corners[parents])


def divisible(body: Body) -> Bools:
    """Return which cells are large enough to be split in floating point. Collective."""
    return body.cells.diameters > _SMALLEST_CELL * np.abs(body.bounding_box).max()


def edge_ends(dim: int) -> Ints:
    """Return the two local vertices of each edge of a cell, in DOLFINx's order."""
    return part_vertices(dim, 1)


def edge_vectors(body: Body) -> Floats:
    """Return the edges of each owned cell as vectors, with shape (cells, edges, d)."""
    start, end = edge_ends(body.dim).T
    return body.cells.corners[:, end] - body.cells.corners[:, start]


def longest_edges(body: Body) -> Bools:
    """Mark the edge of each owned cell that `bisect` takes as the longest: (cells, edges)."""
    vectors = edge_vectors(body) @ _SHEAR[: body.dim, : body.dim]
    squares = np.einsum("cei,cei->ce", vectors, vectors)
    return np.arange(squares.shape[1]) == squares.argmax(axis=1)[:, None]


@contextmanager
def _sheared(body: Body) -> Iterator[Simplices]:
    """Shear the mesh for the duration of the block, and yield its sheared cells."""
    dim, geometry = body.dim, body.straight_mesh.geometry
    points, nodes = geometry.x[:, :dim], geometry.dofmaps[0][: len(body.cells)]
    original = points.copy()
    try:
        # No matrix product is used, since BLAS may round a shared vertex differently on each rank.
        points[:] = sum(original[:, [axis]] * _SHEAR[axis, :dim] for axis in range(dim))
        yield Simplices(points[nodes])
    finally:
        points[:] = original


def _barycentric_in_parent(coarse: Simplices, parents: Ints, points: Floats) -> Floats:
    """Return the barycentric coordinates of vertices and edge midpoints, which are 0, 1/2 or 1."""
    offsets = points - coarse.corners[parents, :1]
    coordinates = offsets @ coarse.hat_gradients[parents].swapaxes(1, 2)
    coordinates[..., 0] += 1
    return np.abs(np.round(2 * coordinates)) / 2


def _inherited_labels(labels: Ints, parents: Ints, corners: Floats) -> Ints:
    """Return the labels of the sub-entities of the child cells.

    A sub-entity inherits the label of the parent's sub-entity that contains it, if both have the
    same dimension. The bit mask of the smallest containing sub-entity is the union of the masks of
    those that contain its vertices.
    """
    size = corners.shape[1]
    vertex_masks = ((corners > 0) @ (1 << np.arange(size))).astype(np.uint8)
    containing = np.zeros((len(parents), 2**size), dtype=np.uint8)
    for vertex in range(size):
        bit = 1 << vertex
        containing[:, bit : 2 * bit] = containing[:, :bit] | vertex_masks[:, [vertex]]
    same_dimension = np.bitwise_count(containing) == np.bitwise_count(np.arange(2**size))
    return labels[parents[:, None], containing] * same_dimension
