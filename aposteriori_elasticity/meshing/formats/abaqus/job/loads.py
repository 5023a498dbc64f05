"""The distributed loads and the temperature of a deck."""

import re
from typing import Any, NamedTuple

import numpy as np

from aposteriori_elasticity.meshing.formats.abaqus.cards import Card
from aposteriori_elasticity.meshing.formats.abaqus.job.job import Job, reals, unit
from aposteriori_elasticity.meshing.formats.abaqus.job.steps import Steps, in_force
from aposteriori_elasticity.meshing.raw.mesh import Block

_ON_CELLS = ("GRAV", "CENTRIF", "BX", "BY", "BZ")
# A card with more distinct values than this is taken for a sampled field, and is left out.
_MOST_VALUES = 100


class _Load(NamedTuple):
    """A load with the numbers of its data line. `name` is its group, if it has one yet."""

    title: str
    kind: str
    numbers: tuple[float, ...]
    name: str
    blocks: list[Block]

    def without(self, later: "_Load") -> "_Load":
        """Return the load on the faces or cells where `later` does not replace it."""
        if later.kind != self.kind:
            return self
        taken = {frozenset(row) for block in later.blocks for row in block.nodes.tolist()}
        blocks = [
            Block(shape, nodes[[frozenset(row) not in taken for row in nodes.tolist()]])
            for shape, nodes in self.blocks
        ]
        if all(len(a.nodes) == len(b.nodes) for a, b in zip(blocks, self.blocks, strict=True)):
            return self
        return self._replace(name="", blocks=[block for block in blocks if len(block.nodes)])


def add_distributed_loads(job: Job, steps: Steps) -> None:
    """Add the *DLOAD and *DSLOAD cards. Loads add up within a step, and replace earlier ones."""
    loads: list[_Load] = []
    for cards in in_force(steps, "dload", "dsload"):
        new = [load for card in cards for load in _loads(job, card)]
        for later in new:
            loads = [load.without(later) for load in loads]
        loads += new
    count = sum(len(elements.numbers) for elements in job.cells)
    for load in loads:
        if load.blocks and load.numbers[0] and (keys := _keys(job, load)):
            is_everywhere = load.kind in _ON_CELLS and sum(len(n) for _, n in load.blocks) == count
            on = None if is_everywhere else load.name or job.group(load.title, load.blocks)
            job.add("load", on=on, **keys)


def _loads(job: Job, card: Card) -> list[_Load]:
    """Return the loads of a card. Lines for elements with the same values make one load."""
    model, loads = job.deck.model, []
    listed: dict[tuple[str, tuple[float, ...]], dict[str, list[str]]] = {}
    for word, label, *rest in card.lines():
        label, numbers = label.upper(), tuple(reals(rest, 7))
        if label in ("P", "TRVEC") and model.key(model.surfaces, word):
            loads.append(_Load(card.title, label, numbers, *job.surface(word)))
        elif label in _ON_CELLS or re.fullmatch(r"P[1-6]", label):
            kind = label if label in _ON_CELLS else "P"
            listed.setdefault((kind, numbers), {}).setdefault(label, []).append(word)
        else:
            job.leave_out(f"{card.title} of the type {label}", "a case has no such load.")
    if len(listed) > _MOST_VALUES:
        job.leave_out(card.title, f"it has {len(listed)} different values. Give it as a formula.")
        return loads
    for (kind, numbers), by_label in listed.items():
        blocks = []
        for label, words in by_label.items():
            # Abaqus reads a blank set as the whole body.
            members = [member for word in words if word for member in model.named("elset", word)]
            cells = job.cells_of(members) if all(words) else job.cells
            blocks += [e.faces(f"S{label[1]}") if kind == "P" else e.block for e in cells]
        loads.append(_Load(card.title, kind, numbers, "", blocks))
    for load in loads:
        wanted = job.dim if load.kind in _ON_CELLS else job.dim - 1
        if not load.blocks or any(block.dim != wanted for block in load.blocks):
            job.leave_out(f"{card.title} of the type {load.kind}", "it is not on the solid body.")
            load.blocks.clear()
    return loads


def _keys(job: Job, load: _Load) -> dict[str, Any] | None:
    size, point, axis = load.numbers[0], np.array(load.numbers[1:4]), np.array(load.numbers[4:])
    if load.kind == "P":
        return {"pressure": size}
    if load.kind == "CENTRIF":  # The deck gives the square of the speed.
        spin = {"speed": abs(size) ** 0.5, "axis": unit(axis), "through": point[: job.dim]}
        if size > 0 and (job.dim == 3 or not spin.pop("axis")[:2].any()):
            return {"spin": spin}
    else:
        key = {"GRAV": "gravity", "TRVEC": "traction"}.get(load.kind, "body_force")
        direction = np.eye(3)["XYZ".index(load.kind[1])] if key == "body_force" else unit(point)
        if not direction[job.dim :].any():
            return {key: size * direction[: job.dim]}
    job.leave_out(f"{load.title} of the type {load.kind}", "the body cannot carry it.")
    return None


def add_temperature(job: Job, steps: Steps) -> None:
    """Add the rise above the initial temperature, if it is the same in the whole body."""
    temperature, initial = np.zeros(len(job.deck.points)), []
    for card in job.cards("initialconditions"):
        if (kind := card.options.get("type", "").upper()) == "TEMPERATURE":
            initial.append(card)
        else:
            job.leave_out(f"{card.title}, TYPE={kind}", "the body starts at rest, with no stress.")
    final = [card for cards in in_force(steps, "temperature") for card in cards]
    materials = [entry.keys for entry in job.entries if entry.table == "material"]
    if not final or not any("expansion" in keys for keys in materials):
        return
    states = []
    for cards in (initial, final):
        for word, *rest in (words for card in cards for words in card.lines()):
            temperature[job.nodes(word)] = reals(rest, 1)[0]
        states.append(temperature[job.in_body])
    rise = states[1] - states[0]
    if np.ptp(rise) > 1e-9 * np.abs(states).max():
        job.leave_out("*TEMPERATURE", "it is not uniform. Give it as a formula.")
    elif rise[0]:
        for keys in materials:
            keys.setdefault("expansion", 0)
        job.add("load", "the rise above the initial temperature", temperature=rise[0])
