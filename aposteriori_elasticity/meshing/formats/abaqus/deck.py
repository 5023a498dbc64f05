"""A deck's instances joined into one mesh, with its sets and surfaces as groups."""

from collections import Counter
from pathlib import Path

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.formats.abaqus.cards import cards
from aposteriori_elasticity.meshing.formats.abaqus.elements import Elements
from aposteriori_elasticity.meshing.formats.abaqus.keywords import unread_notes
from aposteriori_elasticity.meshing.formats.abaqus.model import Members, Model
from aposteriori_elasticity.meshing.formats.numbers import fortran_real
from aposteriori_elasticity.meshing.raw.mesh import Block, GroupKey, Numbering, Piece, RawMesh

# gmsh writes the boundary's groups as elements of these types, which are not meant to carry load.
_MARKERS = ("CPS3", "CPS4", "CPS6", "CPS8", "M3D9", "T3D2", "T3D3")
SECTIONS = ("solidsection", "shellsection", "membranesection")
_NO_NUMBERS = np.empty(0, dtype=np.int64)


class Deck:
    """The content of an input file.

    Attributes:
        cards: All cards, in the order of the file.
        model: The nodes, elements, sets and surfaces, by the file's own numbers.
        points: The coordinates of the nodes of all instances. `nodes` and `elements` return rows
            of this array.
    """

    def __init__(self, path: Path) -> None:
        self.cards = list(cards(path))
        self.model = model = Model(self.cards)
        self._numbers, self._starts = {}, {}
        points: list[Floats] = [np.empty((0, 3))]
        for name, scope in model.scopes.items():
            # If a node is defined twice, its last definition counts.
            numbers = np.concatenate([_NO_NUMBERS, *scope.node_numbers])[::-1]
            self._numbers[name], last = np.unique(numbers, return_index=True)
            self._starts[name] = sum(map(len, points))
            points.append(np.concatenate([points[0], *scope.points])[::-1][last])
        self._numberings = {name: Numbering(numbers) for name, numbers in self._numbers.items()}
        self.points = np.concatenate(points)
        if not len(self.points):
            raise InputError("The file has no *NODE, so it is not an Abaqus mesh. Export it again.")
        keys = set(model.surfaces).union(*model.sets.values())
        self._uses = Counter(name for _, name in keys)

    def title(self, scope: str, name: str) -> str:
        """Return the name of a set's group, as "instance.name" if the name alone is ambiguous."""
        words = [scope, name] if scope and self._uses[name] > 1 else [name]
        return ".".join(self.model.spelling.get(word, word) for word in words)

    def nodes(self, members: Members) -> Ints:
        """Return the rows of a set's nodes. As in CalculiX, a number with no node is ignored."""
        listed: dict[str, list[Ints]] = {}
        for scope, numbers in members:
            listed.setdefault(scope, []).append(numbers)
        rows = [_NO_NUMBERS]
        for scope, own in listed.items():
            known, wanted = self._numbers[scope], np.unique(np.concatenate(own))
            places = np.searchsorted(known, wanted)
            is_known = places < np.searchsorted(known, wanted, side="right")
            rows.append(self._starts[scope] + places[is_known])
        return np.concatenate(rows)

    def elements(self, members: Members) -> list[Elements]:
        """Return a set's elements."""
        return [self._with_rows(*found) for found in self.model.elements(members)]

    def all_elements(self) -> list[Elements]:
        scopes = self.model.scopes
        return [self._with_rows(at, e) for at, own in scopes.items() for e in own.elements]

    def mesh(self) -> RawMesh:
        """Return the mesh, with notes on everything that is left out of it."""
        model, listed = self.model, self.all_elements()
        others = model.skipped | {f"{elements.kind} elements" for elements in listed}
        if others and not any(elements.block.dim > 1 for elements in listed):
            raise InputError(
                f"These make no body: {', '.join(sorted(others))}. Mesh the body with "
                "solid elements, such as C3D10, or plane ones, such as CPE6."
            )
        groups = [
            (key, elements.block)
            for key, members in model.sets["elset"].items()
            if key[1] not in model.hidden
            for elements in self.elements(members)
        ] + [
            (key, elements.faces(label))
            for key, faces in model.surfaces.items()
            for members, label in faces
            for elements in self.elements(members)
        ]
        pieces = [Piece(b.dim, [b], (GroupKey(b.dim, self.title(*key)),)) for key, b in groups]
        node_sets = {self.title(*key): self.nodes(own) for key, own in model.sets["nset"].items()}
        for key, members in model.sets["nodesurface"].items():
            title = self.title(*key)
            node_sets[f"{title} (surface)" if title in node_sets else title] = self.nodes(members)
        blocks = [elements.block for elements in listed]
        return RawMesh(self.points, blocks, pieces, node_sets, tuple(self._notes(listed)))

    def _with_rows(self, scope: str, elements: Elements) -> Elements:
        shape, numbers = elements.block
        rows = self._numberings[scope].rows(numbers) + self._starts[scope]
        return elements._replace(block=Block(shape, rows))

    def left_out(self, listed: list[Elements]) -> set[str]:
        """Name the surfaces that were not read, and the elements that are not in the body."""
        dim = max((elements.block.dim for elements in listed), default=0)
        in_cells = np.zeros(len(self.points), dtype=bool)
        for elements in listed:
            in_cells[elements.block.nodes] |= elements.block.dim == dim
        sections = any(card.keyword.endswith("section") for card in self.cards)
        return self.model.skipped | {
            f"{kind} elements"
            for kind, _, block in listed
            if block.dim < dim
            and (sections or kind not in _MARKERS or not in_cells[block.nodes].all())
        }

    def _notes(self, listed: list[Elements]) -> list[str]:
        dim = max((elements.block.dim for elements in listed), default=0)
        cells = [elements for elements in listed if elements.block.dim == dim]
        notes = unread_notes(self.cards)
        if left_out := self.left_out(listed):
            notes.append(f"These were left out of the body: {', '.join(sorted(left_out))}.")
        if dim == 2:
            families = {e.kind[:4] if e.kind.startswith("CPEG") else e.kind[:3] for e in cells}
            if families not in ({"CPS"}, {"CPE"}):
                kinds = ", ".join(sorted({elements.kind for elements in cells}))
                notes.append(f"The {kinds} elements are read as one plane body, with no bending.")
            first = [
                (card.lines() or [[""]])[0][0] for card in self.cards if card.keyword in SECTIONS
            ]
            if len({fortran_real(word) or 1.0 for word in first}) > 1:
                notes.append("The sections differ in thickness, but the body has only one.")
        return notes
