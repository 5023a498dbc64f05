"""The materials and sections of a deck."""

from typing import Any

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.meshing.formats.abaqus.cards import Card
from aposteriori_elasticity.meshing.formats.abaqus.deck import SECTIONS
from aposteriori_elasticity.meshing.formats.abaqus.elements import Elements
from aposteriori_elasticity.meshing.formats.abaqus.job.job import Job, reals

# The number of constants in each type of *ELASTIC, by the first letters of the type.
_CONSTANTS = {"iso": 2, "ort": 9, "eng": 9, "ani": 21}
# A deck's order is xx, yy, zz, xy, xz, yz. Voigt's has the shears the other way round.
_VOIGT = [0, 1, 2, 5, 4, 3]


def add_materials(job: Job) -> None:
    """Add a table for each material that a section uses, and a plane body's model."""
    model, used, thicknesses = job.deck.model, dict[str, list[tuple[str, list[Elements]]]](), set()
    for card, scope in model.scoped:
        if card.keyword in SECTIONS and {"elset", "material"} <= card.options.keys():
            word = card.options["elset"]
            if cells := job.cells_of(model.named("elset", word, scope)):
                key = model.key(model.sets["elset"], word, scope)
                name = job.deck.title(*key) if key and key[1] not in model.hidden else ""
                used.setdefault(card.options["material"].lower(), []).append((name, cells))
                thicknesses.add(reals((card.lines() or [[]])[0], 1)[0] or 1.0)
    if job.dim == 2:
        _add_plane_model(job, thicknesses)
    defined = _definitions(job.deck.cards)
    if not used and len(defined) == 1:  # Some programs write no section for a single material.
        used[next(iter(defined))] = [("", job.cells)]
    for material, sections in used.items():
        on = None
        if len(used) > 1 or not job.is_everything([e for _, cells in sections for e in cells]):
            on = [
                name or job.group("*SOLID SECTION", [elements.block for elements in cells])
                for name, cells in sections
            ]
        name, cards = defined.get(material, (material, {}))
        job.add("material", name, on=on, **_properties(job, name, cards))


def _add_plane_model(job: Job, thicknesses: set[float]) -> None:
    is_strain = {elements.kind.startswith("CPE") for elements in job.cells}
    job.settings["model"] = "plane strain" if is_strain == {True} else "plane stress"
    if len(is_strain) > 1:
        job.leave_out("The elements of plane strain", "the whole body is in plane stress here.")
    if len(thicknesses) == 1:
        job.settings["thickness"] = thicknesses.pop()
    elif thicknesses:
        job.leave_out("The thicknesses of the sections", "they differ, and a case has only one.")


def _definitions(cards: list[Card]) -> dict[str, tuple[str, dict[str, Card]]]:
    """Return each material's name and the cards that follow it, by its name in lower case."""
    defined: dict[str, tuple[str, dict[str, Card]]] = {}
    own: dict[str, Card] = {}
    for card in cards:
        if card.keyword == "material":
            name, own = card.options.get("name", ""), {}
            defined[name.lower()] = name, own
        own[card.keyword] = card
    return defined


def _properties(job: Job, name: str, cards: dict[str, Card]) -> dict[str, Any]:
    def constants(keyword: str, count: int) -> Floats:
        lines = cards[keyword].lines()
        # A row of constants ends with its temperature, and has eight numbers on each line.
        height = count // 8 + 1
        words = [word for line in lines[:height] for word in [*line, *[""] * 8][:8]]
        if len(lines) > height:
            job.leave_out(
                f'{cards[keyword].title} of "{name}" at other temperatures',
                "the values for the first temperature are used.",
            )
        return reals(words, count)

    def kind(keyword: str) -> str:
        return cards[keyword].options.get("type", "iso").lower()[:3]

    keys: dict[str, Any] = {}
    if "elastic" not in cards or kind("elastic") not in _CONSTANTS:
        job.leave_out(f'*MATERIAL "{name}"', "it has no *ELASTIC that is read. Add E and nu.")
    elif kind("elastic") == "iso":
        keys["E"], keys["nu"] = constants("elastic", 2)
    else:
        keys["stiffness"] = _stiffness(
            kind("elastic"), constants("elastic", _CONSTANTS[kind("elastic")])
        )
    if "density" in cards:
        keys["density"] = constants("density", 1)[0] or None
    if "expansion" in cards and job.cards("temperature"):
        if kind("expansion") == "iso":
            keys["expansion"] = constants("expansion", 1)[0]
        elif kind("expansion") == "ort":
            keys["expansion"] = constants("expansion", 3)
        else:
            job.leave_out(f'*EXPANSION of "{name}"', "it must be along the axes.")
    return keys


def _stiffness(kind: str, constants: Floats) -> Floats:
    """Return Voigt's matrix. A deck lists the upper triangle of its matrix column by column."""
    matrix = np.zeros((6, 6))
    if kind == "eng":
        moduli, (nu_12, nu_13, nu_23) = constants[:3], constants[3:6]
        matrix[:3, :3] = np.array([[1, 0, 0], [-nu_12, 1, 0], [-nu_13, -nu_23, 1]]) / moduli
        matrix[3:, 3:] = np.diag(1 / constants[6:])
    elif kind == "ort":
        matrix[np.tril_indices(3)], matrix[3:, 3:] = constants[:6], np.diag(constants[6:])
    else:
        matrix[np.tril_indices(6)] = constants
    matrix += np.tril(matrix, -1).T
    return np.asarray(np.linalg.inv(matrix) if kind == "eng" else matrix)[np.ix_(_VOIGT, _VOIGT)]
