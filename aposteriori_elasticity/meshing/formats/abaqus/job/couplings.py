"""Rigid bodies and couplings, which pass a reference node's load or support on to a face."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.meshing.formats.abaqus.cards import Card
from aposteriori_elasticity.meshing.formats.abaqus.job.job import Job


class Coupling(NamedTuple):
    """A group whose motion is tied to a reference node.

    Attributes:
        title: Its card, for messages.
        on: The name of the group.
        at: The position of the reference node.
        unknowns: The node and the direction (from 0) of its three translations and three rotations.
        is_rigid: Whether the group moves as a rigid body. If not, it only distributes the load.
    """

    title: str
    on: str
    at: Floats
    unknowns: list[tuple[int, int]]
    is_rigid: bool


def couplings_of(job: Job) -> list[Coupling]:
    """Return the *RIGID BODY and *COUPLING cards that a case can state."""
    found = [_rigid_body(job, card) for card in job.cards("rigidbody")] + [
        _coupling(job, card, kind)
        for card, kind in pairwise(job.deck.cards)
        if card.keyword == "coupling"
    ]
    couplings = [coupling for coupling in found if coupling is not None]
    nodes = [coupling.unknowns[0][0] for coupling in couplings if coupling.unknowns[0][0] >= 0]
    if len(set(nodes)) < len(nodes):
        job.leave_out("*COUPLING and *RIGID BODY", "several of them share a reference node.")
        return []
    return couplings


def _rigid_body(job: Job, card: Card) -> Coupling | None:
    if not (word := card.options.get("nset") or card.options.get("tienset")):
        job.leave_out(card.title, "only one on a node set is read.")
        return None
    on = job.node_group(card.title, job.nodes(word), word)
    node, turning = (_node(job, card, option) for option in ("refnode", "rotnode"))
    at = job.deck.points[[node] if node >= 0 else job.nodes(word)].mean(axis=0)
    # CalculiX keeps the rotations in a second node, and Abaqus in the reference node itself.
    rotations = [(turning, k) if turning >= 0 else (node, 3 + k) for k in range(3)]
    return Coupling(card.title, on, at, [(node, k) for k in range(3)] + rotations, True)


def _coupling(job: Job, card: Card, kind: Card) -> Coupling | None:
    is_rigid, node = kind.keyword == "kinematic", _node(job, card, "refnode")
    ranges = [(int(words[0]), int(words[-1])) for words in kind.lines()] or [(1, 6)]
    directions = {k for first, last in ranges for k in range(first, min(last, 6) + 1)}
    is_whole = directions >= set(range(1, job.dim + 1))
    if node < 0 or not is_whole or kind.keyword not in ("kinematic", "distributing"):
        job.leave_out(card.title, "only one that couples all directions is read.")
        return None
    model, word = job.deck.model, card.options.get("surface", "")
    if key := model.key(model.sets["nodesurface"], word):
        on = job.node_group(card.title, job.deck.nodes(model.sets["nodesurface"][key]))
    else:
        on = job.surface(word)[0]
    return Coupling(card.title, on, job.deck.points[node], [(node, k) for k in range(6)], is_rigid)


def _node(job: Job, card: Card, option: str) -> int:
    """Return the row of the node that an option names, or -1."""
    rows = job.nodes(card.options[option]) if option in card.options else np.empty(0)
    return int(rows[0]) if len(rows) else -1
