"""A mesh as a file gives it: on one rank, unchecked, and with cells of any shape."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.raw.shapes import SHAPES, corner_lists


class Block(NamedTuple):
    """Elements of one shape, named as in meshio.

    Each row of `nodes` starts with the corners. Mid-side nodes follow in VTK's order.
    """

    shape: str
    nodes: Ints

    @property
    def dim(self) -> int:
        return SHAPES[self.shape].dim if self.shape in SHAPES else 2 + (self.shape != "polygon")

    @property
    def is_quadratic(self) -> bool:
        return self.shape in SHAPES and SHAPES[self.shape].is_quadratic(self.nodes.shape[1])

    def reordered(self, edges: dict[str, str]) -> "Block":
        """Put the mid-side nodes in VTK's order, given the order of a format's edges by shape."""
        if self.shape not in edges or not self.is_quadratic:
            return self
        shape, theirs = SHAPES[self.shape], [set(e) for e in corner_lists(edges[self.shape])]
        order = np.arange(self.nodes.shape[1])
        places = [shape.corners + theirs.index(set(edge)) for edge in corner_lists(shape.edges)]
        order[shape.corners : shape.corners + len(places)] = places
        return Block(self.shape, self.nodes[:, order])

    def without_blanks(self) -> "Block":
        """Replace each node number 0 by the first corner of its edge, to mark a straight edge.

        Abaqus and Nastran let a quadratic element leave out mid-side nodes in that way.
        """
        if not self.is_quadratic or self.nodes.all():
            return self
        shape, nodes = SHAPES[self.shape], self.nodes.copy()
        for column, (start, _) in enumerate(corner_lists(shape.edges), shape.corners):
            nodes[:, column] = np.where(nodes[:, column] == 0, nodes[:, start], nodes[:, column])
        return Block(self.shape, nodes)


class GroupKey(NamedTuple):
    """The dimension, name and number that identify a group in a file."""

    dim: int
    name: str | None = None
    number: int | None = None


@dataclass(frozen=True)
class Piece:
    """Elements of one dimension that are in the same groups and, in gmsh, the same entity.

    Pieces may overlap.
    """

    dim: int
    blocks: list[Block]
    groups: tuple[GroupKey, ...] = ()
    entity: int | None = None


@dataclass(frozen=True)
class RawMesh:
    """The content of a mesh file.

    Attributes:
        points: Two or three coordinates for each node.
        elements: All elements. Those of the highest dimension are the cells.
        pieces: The elements in groups. Those that are in piece i alone get the label i + 1.
        node_sets: Named sets of rows of `points`.
        notes: Notes on what the reader changed or found suspicious.
        fields: Values at the nodes, by name, if they were asked for.
    """

    points: Floats
    elements: list[Block]
    pieces: list[Piece] = field(default_factory=list)
    node_sets: dict[str, Ints] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    fields: dict[str, Floats] = field(default_factory=dict)

    def merged(self) -> "RawMesh":
        """Merge the nodes that coincide, to join a mesh that was written in pieces."""
        points, new = np.unique(self.points, axis=0, return_inverse=True)

        def renumbered(blocks: list[Block]) -> list[Block]:
            return [Block(shape, new[nodes]) for shape, nodes in blocks]

        note = "Nodes at one place were merged, to join the pieces. That closes a crack."
        return RawMesh(
            points,
            renumbered(self.elements),
            [replace(piece, blocks=renumbered(piece.blocks)) for piece in self.pieces],
            {name: new[rows] for name, rows in self.node_sets.items()},
            (*self.notes, note) if len(points) < len(self.points) else self.notes,
        )


class Numbering:
    """Maps a file's node or element numbers, which may have gaps and any order, to rows."""

    def __init__(self, numbers: Ints, what: str = "node") -> None:
        self._what = what
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]
        steps = np.diff(self._sorted)
        if len(twice := self._sorted[1:][steps == 0]):
            raise InputError(f"Two {what}s have the number {twice[0]}. Renumber the mesh.")
        self._gapless = len(numbers) > 0 and bool((steps == 1).all())

    def rows(self, numbers: Ints) -> Ints:
        if self._gapless:
            places = numbers - self._sorted[0]
            known = (places >= 0) & (places < len(self._sorted))
        else:
            places = np.searchsorted(self._sorted, numbers)
            known = places < len(self._sorted)
            known[known] = self._sorted[places[known]] == numbers[known]
        if not known.all():
            raise InputError(
                f"The file uses {self._what} {numbers[~known][0]}, but does not define it. "
                "It may be cut short: export it again."
            )
        return self._order[places]


def rows_by_tag(tags: Ints) -> dict[int, Ints]:
    """Return the indices at which each tag occurs."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(map(int, values), np.split(order, starts)[1:], strict=True))


def tagged_pieces(block: Block, tags: Ints, groups: dict[int, list[GroupKey]]) -> list[Piece]:
    """Split the block into one piece for each tag that stands for any groups."""
    return [
        Piece(block.dim, [Block(block.shape, block.nodes[rows])], tuple(keys))
        for tag, rows in rows_by_tag(tags).items()
        if (keys := groups.get(tag))
    ]


def numbered_pieces(block: Block, tags: Ints) -> list[Piece]:
    """Split the block into one piece for each tag, in the group with the tag's number."""
    groups = {int(tag): [GroupKey(block.dim, None, int(tag))] for tag in np.unique(tags)}
    return tagged_pieces(block, tags, groups)


def row_numbers(rows: Ints) -> Ints:
    """Encode each row of non-negative integers as one number. Only equal rows share a number."""
    base = int(rows.max(initial=0)) + 1
    numbers = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        if (int(numbers.max(initial=0)) + 1) * base >= 2**63:
            numbers = np.unique(numbers, return_inverse=True)[1]
        numbers = numbers * base + column
    return numbers
