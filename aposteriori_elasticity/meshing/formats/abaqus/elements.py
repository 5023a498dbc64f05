"""The element types of Abaqus and CalculiX, their data lines, and the numbers of their faces."""

import re
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.formats.abaqus.cards import Card
from aposteriori_elasticity.meshing.formats.numbers import damaged
from aposteriori_elasticity.meshing.raw.mesh import Block
from aposteriori_elasticity.meshing.raw.shapes import SHAPES, corner_lists

_SOLID = re.compile(r"D?C3D(4|5|6|8|10|15|20|27)[EHIMPRST]*")
_PLANE = re.compile(r"(?:CP[ES]G?|DC2D|M3D|R3D|SFM3D|STRI|S)([34689])[5EHIMPRSTW]*")
_LINE = re.compile(r"(?:T[23]D([23])|B[23]([123])|R2D2)[A-Z]*")
_AXISYMMETRIC = re.compile(r"[A-Z]*AX")
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}


class Elements(NamedTuple):
    """Elements of one type, such as "C3D10", with their numbers in the deck."""

    kind: str
    numbers: Ints
    block: Block

    @property
    def is_shell(self) -> bool:
        return re.match(r"S(TRI)?\d", self.kind) is not None

    @property
    def corners(self) -> Ints:
        return self.block.nodes[:, : SHAPES[self.block.shape].corners]

    def among(self, numbers: Ints) -> "Elements":
        """Return those elements that have one of the numbers."""
        rows = np.isin(self.numbers, numbers)
        return Elements(
            self.kind, self.numbers[rows], Block(self.block.shape, self.block.nodes[rows])
        )

    def faces(self, label: str) -> Block:
        """Return the corners of the face "S1", "S2", ... of each element.

        The faces of a plane element are its edges. CalculiX gives the numbers 1 and 2 to the two
        sides of a shell, and goes on with its edges, which Abaqus calls "E1", "E2", ...
        """
        block, shape, label = self.block, SHAPES[self.block.shape], label.upper()
        if block.dim == 1 or (block.dim == 2 and label in ("SPOS", "SNEG", "SP", "SN")):
            return block
        faces = corner_lists(shape.faces if block.dim == 3 else shape.edges)
        if self.is_shell and label.startswith("S"):
            faces = [list(range(shape.corners))] * 2 + faces
        if not re.fullmatch(r"[SE][1-6]", label) or int(label[1]) > len(faces):
            raise InputError(f'The face "{label}" of {self.kind} elements is not known.')
        face = faces[int(label[1]) - 1]
        return Block(("line", "triangle", "quad")[len(face) - 2], block.nodes[:, face])


def elements_of(card: Card) -> Elements | None:
    """Read an *ELEMENT card, or return None unless it has solid, plane or line elements."""
    kind = card.options.get("type", "").upper().replace(" ", "")
    if match := _SOLID.fullmatch(kind):
        shape, width = _SOLIDS.get(int(match[1]), "hexahedron"), int(match[1])
    elif match := _PLANE.fullmatch(kind):
        shape, width = "triangle" if match[1] in "36" else "quad", int(match[1])
    elif (match := _LINE.fullmatch(kind)) and "." not in card.data:
        shape, width = "line", 3 if match[1] == "3" or match[2] == "2" else 2
    elif _AXISYMMETRIC.match(kind):
        raise InputError(f"{kind} elements are axisymmetric. Mesh the body in 3D instead.")
    else:
        return None
    rows = _rows(card, 1 + width, kind)
    # A line element of three nodes lists its mid-side node second, between its ends.
    block = Block(shape, rows[:, [1, -1]] if shape == "line" else rows[:, 1:])
    return Elements(kind, rows[:, 0], block.without_blanks())


def _rows(card: Card, width: int, kind: str) -> Ints:
    """Read one row for each element. A row may take several lines, and ignores surplus numbers."""
    values, ends = card.numbers(np.int64), np.cumsum(card.counts())
    if (ends % width == 0).sum() * width == len(values) and not re.search(r",[ \t]*,", card.data):
        return values.reshape(-1, width)
    rows: list[list[str]] = []
    for words in card.lines():
        if not rows or len(rows[-1]) >= width:
            rows.append([])
        rows[-1] += [word or "0" for word in words]
    if len(rows[-1]) < width:
        raise damaged(f"an element of type {kind} lacks nodes")
    return np.array([row[:width] for row in rows], dtype=np.int64)
