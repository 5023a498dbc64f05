"""The curved edges of the simplices that second-order elements are cut into."""

from collections.abc import Iterator

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.raw.mesh import Block, row_numbers
from aposteriori_elasticity.meshing.raw.shapes import SHAPES, corner_lists
from aposteriori_elasticity.numerics.simplex import part_vertices

# Many files keep only six digits. A shift is taken for round-off if it is below both the first
# fraction of the coordinates and the second of the edge's length.
_DIGITS, _OF_LENGTH = 1e-5, 1e-3


def edge_shifts(blocks: list[Block], points: Floats, cells: Ints) -> Floats | None:
    """Return the vector from the midpoint of each cell's edges to their mid-side nodes.

    Args:
        blocks: The elements that the cells were cut from.
        points: The coordinates of all nodes.
        cells: The sorted nodes of each simplex.

    Returns:
        An array (cells, edges, coordinates) with the edges in DOLFINx's order, or None if all
        edges are straight.
    """
    quadratic = [block for block in blocks if block.is_quadratic]
    sides = [_side_shifts(block, points) for block in quadratic]
    if not any(shifts.any() for shifts in sides):
        return None
    # Sides come first, because a collapsed element lists some of its sides as diagonals too.
    listed = [
        (block.nodes[:, edge], shifts[:, i])
        for block, shifts in zip(quadratic, sides, strict=True)
        for i, edge in enumerate(corner_lists(SHAPES[block.shape].edges))
    ]
    for block, shifts in zip(quadratic, sides, strict=True):
        listed += _diagonal_shifts(block, shifts, points)
    known = np.sort(np.concatenate([ends for ends, _ in listed]), axis=1)
    wanted = cells[:, part_vertices(cells.shape[1] - 1, 1)]
    numbers = row_numbers(np.concatenate([known, wanted.reshape(-1, 2)]))
    _, first, which = np.unique(numbers, return_index=True, return_inverse=True)
    values = np.concatenate([*(shifts for _, shifts in listed), np.zeros((1, points.shape[1]))])
    rows = np.minimum(first[which[len(known) :]], len(known))
    return np.asarray(values[rows.reshape(wanted.shape[:2])])


def _side_shifts(block: Block, points: Floats) -> Floats:
    """Return the shifts of the elements' own edges: (elements, edges, coordinates)."""
    shape = SHAPES[block.shape]
    edges = corner_lists(shape.edges)
    if not 0 <= block.nodes.min() <= block.nodes.max() < len(points):
        raise InputError("An element uses a node that is not there. Export the mesh again.")
    ends = points[block.nodes[:, edges]]
    middles = block.nodes[:, shape.corners : shape.corners + len(edges)]
    shifts = points[middles] - ends.mean(axis=2)
    if not np.isfinite(shifts).all():
        raise InputError("A node has a coordinate that is not finite. Export the mesh again.")
    lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    noise = np.minimum(_DIGITS * np.abs(ends).max(axis=(2, 3)), _OF_LENGTH * lengths)
    shifts[np.abs(shifts).max(axis=2) <= noise] = 0
    shifts[middles == block.nodes[:, edges][:, :, 0]] = 0  # See `Block.without_blanks`.
    return np.asarray(shifts)


def _diagonal_shifts(block: Block, sides: Floats, points: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Bend each diagonal through the centre of its face or brick, if that has a curved edge."""
    shape = SHAPES[block.shape]
    edges = corner_lists(shape.edges)
    inner = points[block.nodes[:, shape.corners + len(edges) :]]
    for ends, crossed in shape.diagonals():
        around = sides[:, [i for i, edge in enumerate(edges) if set(edge) <= set(crossed)]]
        # At the centre, a mid-side node's shape function is 1/2 on a face and 1/4 in a brick.
        centre: Floats = points[block.nodes[:, crossed]].mean(axis=1)
        centre += around.sum(axis=1) * 2 / len(crossed)
        if inner.size:  # The formats order these nodes in different ways.
            nearest = np.square(inner - centre[:, None]).sum(axis=2).argmin(axis=1)
            centre = inner[np.arange(len(inner)), nearest]
        curved = around.any(axis=(1, 2))
        pairs = block.nodes[curved][:, ends]
        yield pairs, centre[curved] - points[pairs].mean(axis=1)
