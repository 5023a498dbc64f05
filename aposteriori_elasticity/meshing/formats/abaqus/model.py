"""The nodes, elements, sets and surfaces that Abaqus cards define, by the file's own numbers."""

import re
from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.formats.abaqus.cards import Card, fields
from aposteriori_elasticity.meshing.formats.abaqus.elements import Elements, elements_of
from aposteriori_elasticity.meshing.formats.abaqus.keywords import refuse_unknown
from aposteriori_elasticity.meshing.formats.numbers import damaged, fortran_real

# The cards that make the mesh are read in this order, wherever they stand. CalculiX does the same.
_STAGES = ("node", "element", "elset", "nset", "surface")


@dataclass
class Scope:
    """The nodes and elements of an instance, or those outside any."""

    node_numbers: list[Ints] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)


# The members of a set, in each scope that it reaches into.
type Members = list[tuple[str, Ints]]


class Model:
    """Collects the content of cards by scope. A scope is an instance, or "" outside of any.

    Attributes:
        scoped: Each card with its scope, those of a part once for each of its instances.
        scopes: The nodes and elements of each scope.
        sets: The members of each "nset", "elset" and "nodesurface", by its scope and name.
        surfaces: The elements of each surface, with the label of their face.
        spelling: The deck's own spelling of each name, since the names here are in lower case.
        hidden: The element sets that Abaqus made for its own use.
        skipped: The element types and the surfaces that were not read.
    """

    def __init__(self, cards: list[Card]) -> None:
        self.scopes = {"": Scope()}
        self.sets: dict[str, dict[tuple[str, str], Members]] = {
            kind: {} for kind in ("nset", "elset", "nodesurface")
        }
        self.surfaces: dict[tuple[str, str], list[tuple[Members, str]]] = {}
        self.spelling: dict[str, str] = {}
        self.hidden: set[str] = set()
        self.skipped: set[str] = set()
        self.scoped, instances = self._scoped(cards)
        for stage in _STAGES:
            for card, scope in self.scoped:
                if card.keyword == stage:
                    self._take(card, scope)
        for scope, instance in instances.items():
            points = self.scopes[scope].points
            points[:] = [_placed(rows, instance) for rows in points]

    def named(self, kind: str, word: str, scope: str = "") -> Members:
        """Return the members for a number or a set's name, which may be prefixed by "instance."."""
        if (scope, word.lower()) in self.sets[kind]:
            return list(self.sets[kind][scope, word.lower()])
        if word.isdigit():
            return [(scope, np.array([int(word)]))]
        for instance in filter(None, self.scopes):
            if word.lower().startswith(f"{instance}."):
                return self.named(kind, word[len(instance) + 1 :], instance)
        raise InputError(f'The set "{word}" is used, but not defined before. Define it.')

    def key(
        self, known: Container[tuple[str, str]], word: str, scope: str = ""
    ) -> tuple[str, str] | None:
        """Return the scope and the name that a word stands for among sets or surfaces, or None."""
        instance, _, rest = word.lower().partition(".")
        return next(
            (key for key in ((scope, word.lower()), (instance, rest)) if key in known), None
        )

    def elements(self, members: Members) -> list[tuple[str, Elements]]:
        """Return the elements among the members, with their scopes."""
        chosen: dict[str, list[Ints]] = {}
        for scope, numbers in members:
            chosen.setdefault(scope, []).append(numbers)
        found = [
            (scope, elements.among(np.concatenate(lists)))
            for scope, lists in chosen.items()
            for elements in self.scopes[scope].elements
        ]
        return [(scope, elements) for scope, elements in found if len(elements.numbers)]

    def _scoped(self, cards: list[Card]) -> tuple[list[tuple[Card, str]], dict[str, Card]]:
        """Return each card with its scope, those of a part once for each of its instances."""
        scoped: list[tuple[Card, str]] = []
        parts: dict[str, list[Card]] = {}
        instances: dict[str, Card] = {}
        part: list[Card] | None = None
        scope = ""
        for card in cards:
            refuse_unknown(card)
            name = card.options.get("name", "")
            if card.keyword == "part":
                part = parts[name.lower()] = []
            elif card.keyword == "endpart":
                part = None
            elif part is not None:
                part.append(card)
            elif card.keyword == "instance":
                scope = name.lower()
                instances[scope], self.spelling[scope] = card, name
                if (source := card.options.get("part", "").lower()) not in parts:
                    raise damaged(f'the part of the instance "{name}" is not defined')
                scoped += [(own, scope) for own in parts[source]]
            elif card.keyword == "endinstance":
                scope = ""
            else:
                scoped.append((card, scope))
        if part is not None or scope:
            raise damaged("a part or an instance has no end")
        if not instances:  # Without an assembly, each part is used as it is.
            scoped = [(card, name) for name, own in parts.items() for card in own] + scoped
        self.scopes |= {name: Scope() for name in instances or parts}
        return scoped, instances

    def _take(self, card: Card, scope: str) -> None:
        if card.keyword == "surface":
            self._surface(card, scope)
        elif card.keyword in self.sets:
            self._add(card.keyword, card, scope, self._listed(card, scope))
        elif card.keyword == "node":
            numbers, points = _nodes(card)
            self.scopes[scope].node_numbers.append(numbers)
            self.scopes[scope].points.append(points)
            self._add("nset", card, scope, [(scope, numbers)])
        elif card.data.strip() and (elements := elements_of(card)):
            self.scopes[scope].elements.append(elements)
            self._add("elset", card, scope, [(scope, elements.numbers)])
        else:
            if card.data.strip():
                self.skipped.add(f"{card.options.get('type', '').upper()} elements")
            self._add("elset", card, scope, [])

    def _add(self, kind: str, card: Card, scope: str, members: Members) -> None:
        if name := card.options.get("name" if kind == "nodesurface" else kind):
            self.spelling.setdefault(name.lower(), name)
            self.sets[kind].setdefault((scope, name.lower()), []).extend(members)
            if "internal" in card.options and kind == "elset":
                self.hidden.add(name.lower())

    def _listed(self, card: Card, scope: str) -> Members:
        scope = card.options.get("instance", scope).lower()
        if scope not in self.scopes:
            raise InputError(f'A set is in the instance "{scope}", which the file does not define.')
        if card.keyword == "nset" and "elset" in card.options:
            found = self.elements(self.named("elset", card.options["elset"], scope))
            return [(at, elements.block.nodes.ravel()) for at, elements in found]
        if "generate" in card.options:
            own = self.scopes[scope]
            known = (
                own.node_numbers if card.keyword == "nset" else [e.numbers for e in own.elements]
            )
            ranges = [[int(word) for word in (*words, "1")[:3]] for words in card.lines()]
            # A range may be huge, so it is used to filter the existing numbers.
            return [
                (scope, n[(n >= first) & (n <= last) & ((n - first) % max(step, 1) == 0)])
                for first, last, step in ranges
                for n in known
            ]
        if not re.search(r"[^\d\s,]", card.data):
            return [(scope, card.numbers(np.int64))]
        return [m for word in fields(card.data) for m in self.named(card.keyword, word, scope)]

    def _surface(self, card: Card, scope: str) -> None:
        kind, name = card.options.get("type", "element").lower(), card.options.get("name", "")
        self.spelling.setdefault(name.lower(), name)
        if "combine" in card.options:
            self._union(card, scope, name)
        elif kind == "node":
            listed = [m for word, *_ in card.lines() for m in self.named("nset", word, scope)]
            self._add("nodesurface", card, scope, listed)
        elif kind == "element" and all(len(words) > 1 for words in card.lines()):
            sides: dict[str, Members] = {}
            for word, side, *_ in card.lines():
                sides.setdefault(side, []).extend(self.named("elset", word, scope))
            faces = self.surfaces.setdefault((scope, name.lower()), [])
            faces += [(members, side) for side, members in sides.items()]
        else:
            self.skipped.add(f'the surface "{name}"')

    def _union(self, card: Card, scope: str, name: str) -> None:
        known = {
            f"{at}.{own}".removeprefix(f"{scope}."): f for (at, own), f in self.surfaces.items()
        }
        words = fields(card.data.lower())
        if card.options["combine"].lower() == "union" and known.keys() >= set(words):
            self.surfaces[scope, name.lower()] = [faces for word in words for faces in known[word]]
        else:
            self.skipped.add(f'the surface "{name}"')


def _nodes(card: Card) -> tuple[Ints, Floats]:
    """Read a *NODE card. A coordinate that is blank or left out is zero."""
    counts = card.counts()
    if len(set(counts)) == 1 and not re.search(r",[ \t]*,|[\d.][+-]", card.data):
        rows = card.numbers(float).reshape(len(counts), -1)[:, :4]
        rows = np.pad(rows, ((0, 0), (0, 4 - rows.shape[1])))
    else:
        listed = [fortran_real(word) for words in card.lines() for word in (*words, "", "", "")[:4]]
        rows = np.reshape(listed, (-1, 4))
    points, system = rows[:, 1:], card.options.get("system", "R").upper()
    if system == "C":
        radius, angle = points[:, 0], np.radians(points[:, 1])
        points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])
    elif system != "R":
        raise InputError(f"*NODE, SYSTEM={system} is not read. Export Cartesian coordinates.")
    return rows[:, 0].astype(np.int64), points


def _placed(points: Floats, instance: Card) -> Floats:
    """Translate by the instance's first data line, then rotate about the axis on its second."""
    lines = [np.array([fortran_real(word) for word in words]) for words in instance.lines()]
    if len(lines) == 1 and len(lines[0]) == 7:  # The translation's line is blank.
        lines.insert(0, np.zeros(3))
    if lines:
        points = points + np.pad(lines[0], (0, 3 - len(lines[0])))
    if len(lines) > 1:
        a, b, angle = lines[1][:3], lines[1][3:6], np.radians(lines[1][6])
        turn = np.cross(np.eye(3), (b - a) / np.linalg.norm(b - a))
        rotation = np.eye(3) + np.sin(angle) * turn + (1 - np.cos(angle)) * turn @ turn
        points = (points - a) @ rotation.T + a
    return points
