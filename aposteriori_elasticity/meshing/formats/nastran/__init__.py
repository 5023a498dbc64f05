"""Nastran bulk data: grid points and elements, with a group for each property number.

meshio ignores coordinate systems and INCLUDE, and skips the cards that it does not know.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aposteriori_elasticity.arrays import Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.formats.nastran.cards import Cards, bulk_data
from aposteriori_elasticity.meshing.formats.nastran.grids import SYSTEMS, Grids
from aposteriori_elasticity.meshing.formats.numbers import damaged, fortran_real
from aposteriori_elasticity.meshing.raw.mesh import Block, RawMesh, numbered_pieces
from aposteriori_elasticity.meshing.raw.shapes import SHAPES

# The shape of each element card, and the most grid points that it lists.
_ELEMENTS = {
    name: (shape, width)
    for (shape, width), names in {
        ("line", 2): "CBAR CBEAM CROD CTUBE",
        ("triangle", 3): "CTRIA3 CTRIAR CPLSTN3 CPLSTS3",
        ("triangle", 6): "CTRIA6 CPLSTN6 CPLSTS6",
        ("quad", 4): "CQUAD4 CQUADR CPLSTN4 CPLSTS4",
        ("quad", 8): "CQUAD8 CPLSTN8 CPLSTS8 CQUAD",
        ("tetra", 10): "CTETRA",
        ("pyramid", 13): "CPYRAM CPYRA",
        ("wedge", 15): "CPENTA",
        ("hexahedron", 20): "CHEXA",
    }.items()
    for name in names.split()
}
_EDGES = {
    "wedge": "01 12 20 03 14 25 34 45 53",
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74",
}
_AXISYMMETRIC = re.compile(r"CTRAX\d|CTRIAX6?|CQUADX\d?|CTAXI|CQAXI|CCONEAX|RINGAX")
# Materials, supports, loads and options, which a case states by itself.
_HARMLESS = re.compile(
    r"PARAM|MAT[1289]|MAT[ST]1|PSOLID|PLSOLID|PSHELL|PPLANE|SPC(1|D|ADD)?|(FORCE|MOMENT)[12]?"
    r"|PLOAD\w*|LOAD|GRAV|RFORCE|TEMPD?|EIGRL?|NLPARM|TABLE\w+|PLOTEL|GRID|GRDSET"
)


def read(path: Path, with_fields: bool = False) -> RawMesh:
    """Read the mesh, and name the cards that are left out of it. The file holds no results."""
    cards, has_end = bulk_data(path)
    if name := next(filter(_AXISYMMETRIC.fullmatch, cards), None):
        raise InputError(f"{name} elements are axisymmetric. Mesh the body in 3D instead.")
    if "GRID" not in cards:
        raise InputError("The file has no GRID, so it is not a Nastran mesh. Export it again.")
    grids, blocks, pieces = Grids(cards), [], []
    for name in filter(_ELEMENTS.__contains__, cards):
        for (shape, numbers), properties in _blocks(name, cards[name]):
            blocks.append(block := Block(shape, grids.numbering.rows(numbers)))
            pieces += numbered_pieces(block, properties) if properties.any() else []
    if (dim := max((block.dim for block in blocks), default=0)) < 2:
        raise InputError(
            f"These cards make no body: {', '.join(cards)}. Mesh the body with solid elements, "
            "such as CTETRA, or plane ones, such as CTRIA6."
        )
    notes = _notes(cards, dim)
    if not has_end:
        notes.append("The file has no ENDDATA. Check that it is not cut short.")
    return RawMesh(grids.points, blocks, pieces, notes=tuple(notes))


def _blocks(name: str, listed: list[list[str]]) -> Iterator[tuple[Block, Ints]]:
    """Yield the linear and the quadratic elements of one name, with their property numbers."""
    shape, width = _ELEMENTS[name]
    corners, blanks = SHAPES[shape].corners, [""] * width
    rows = np.array([[int(w or 0) for w in (card + blanks)[1 : 2 + width]] for card in listed])
    properties, nodes = rows[:, 0], rows[:, 1:]
    if not nodes[:, :corners].all():
        raise damaged(f"a {name} lacks grid points")
    quadratic = nodes[:, corners:].any(axis=1)
    for chosen, used in ((~quadratic, corners), (quadratic, width)):
        if chosen.any():
            block = Block(shape, nodes[chosen, :used]).reordered(_EDGES).without_blanks()
            yield block, properties[chosen]


def _notes(cards: Cards, dim: int) -> list[str]:
    read = {name for name, (shape, _) in _ELEMENTS.items() if SHAPES[shape].dim == dim}
    # A file with no property cards comes from a mesher. Its elements of lower dimension only mark
    # groups.
    if not any(name.startswith(("PSOLID", "PSHELL", "PPLANE", "PBAR", "PROD")) for name in cards):
        read |= _ELEMENTS.keys()
    notes = []
    if unread := [n for n in cards if n not in (*read, *SYSTEMS) and not _HARMLESS.fullmatch(n)]:
        notes.append(
            "These cards may join parts or change the body, and are not part of the mesh: "
            f"{', '.join(unread)}."
        )
    sections = [*cards.get("PSHELL", ()), *cards.get("PPLANE", ())]
    if dim == 2 and "PSHELL" in cards:
        notes.append("The shell elements are read as one plane body, with no bending or offset.")
    if dim == 2 and len({fortran_real(card[2]) for card in sections}) > 1:
        notes.append("The sections differ in thickness, but the body has only one.")
    return notes
