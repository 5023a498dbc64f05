"""Collect the tables of a case file from the cards of a deck."""

from collections import Counter
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.formats.abaqus.cards import Card
from aposteriori_elasticity.meshing.formats.abaqus.deck import Deck
from aposteriori_elasticity.meshing.formats.abaqus.elements import Elements
from aposteriori_elasticity.meshing.formats.abaqus.model import Members
from aposteriori_elasticity.meshing.formats.numbers import fortran_real
from aposteriori_elasticity.meshing.raw.mesh import Block, GroupKey, Piece


class Entry(NamedTuple):
    """One table of a case file: "material", "support" or "load", with a remark for its reader."""

    table: str
    keys: dict[str, Any]
    remark: str = ""


class Job:
    """The tables of a case, and a list of what could not be put into them.

    Attributes:
        deck: The deck.
        cells: The elements that make the body.
        dim: Their dimension.
        settings: The keys above the first table.
        entries: The tables.
        left_out: Each card that was not carried over, with the reason.
        remarks: What else the user should know.
        pieces: New groups of elements and faces, for places that have no name in the deck.
        node_sets: New groups of nodes.
    """

    def __init__(self, deck: Deck) -> None:
        self.deck = deck
        listed = deck.all_elements()
        self.dim = max((elements.block.dim for elements in listed), default=3)
        self.cells = [elements for elements in listed if elements.block.dim == self.dim]
        self.settings: dict[str, Any] = {}
        self.entries: list[Entry] = []
        self.left_out: list[str] = []
        self.remarks: list[str] = []
        self.pieces: list[Piece] = []
        self.node_sets: dict[str, Ints] = {}
        self._names: Counter[str] = Counter()
        self.nodes = cache(self._nodes)

    def add(self, table: str, remark: str = "", **keys: Any) -> None:
        given = {key: value for key, value in keys.items() if value is not None}
        self.entries.append(Entry(table, given, remark))

    def leave_out(self, what: str, why: str) -> None:
        """Record that a card is not carried over to the case, with the reason."""
        if (line := f"{what}: {why}") not in self.left_out:
            self.left_out.append(line)

    def cards(self, keyword: str) -> list[Card]:
        return [card for card in self.deck.cards if card.keyword == keyword]

    @cached_property
    def in_body(self) -> Bools:
        """Mark the nodes that belong to a cell."""
        marks = np.zeros(len(self.deck.points), dtype=bool)
        for elements in self.cells:
            marks[elements.block.nodes] = True
        return marks

    @cached_property
    def is_vertex(self) -> Bools:
        marks = np.zeros(len(self.deck.points), dtype=bool)
        for elements in self.cells:
            marks[elements.corners] = True
        return marks

    def _nodes(self, word: str) -> Ints:
        """Return the rows of the nodes that a number or a set's name stands for."""
        return self.deck.nodes(self.deck.model.named("nset", word))

    def cells_of(self, members: Members) -> list[Elements]:
        return [found for found in self.deck.elements(members) if found.block.dim == self.dim]

    def is_everything(self, cells: list[Elements]) -> bool:
        return sum(len(e.numbers) for e in cells) == sum(len(e.numbers) for e in self.cells)

    def surface(self, word: str) -> tuple[str, list[Block]]:
        """Return the group's name and the faces of a surface."""
        surfaces = self.deck.model.surfaces
        if (key := self.deck.model.key(surfaces, word)) is None:
            raise InputError(f'The surface "{word}" is used, but has no faces. Define it.')
        return self.deck.title(*key), [
            elements.faces(label)
            for members, label in surfaces[key]
            for elements in self.deck.elements(members)
        ]

    def group(self, title: str, blocks: list[Block]) -> str:
        """Make a group of elements or faces for a card, and return its name."""
        name, dim = self._new_name(title), blocks[0].dim
        self.pieces.append(Piece(dim, blocks, (GroupKey(dim, name),)))
        return name

    def node_group(self, title: str, nodes: Ints, word: str = "") -> str:
        """Return a group of the nodes. It is the set `word` if that holds just these nodes."""
        model = self.deck.model
        key = model.key(model.sets["nset"], word)
        is_ambiguous = key in model.surfaces or key in model.sets["elset"]
        if key is not None and not is_ambiguous and np.isin(self.nodes(word), nodes).all():
            return self.deck.title(*key)
        self.node_sets[name := self._new_name(title)] = nodes
        return name

    def _new_name(self, title: str) -> str:
        # No set of a deck can have such a name, as a line that starts with * is a keyword.
        self._names[title] += 1
        return f"{title} {self._names[title]}"


def reals(words: list[str], count: int) -> Floats:
    """Return the first `count` fields as numbers. Those that are blank or missing are zero."""
    return np.array([fortran_real(word) for word in [*words, *[""] * count][:count]])


def unit(vector: Floats) -> Floats:
    if not vector.any():
        raise InputError("A direction or an axis in the deck has the length zero. Correct it.")
    return np.asarray(vector / np.linalg.norm(vector))
