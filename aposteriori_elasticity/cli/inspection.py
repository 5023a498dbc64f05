"""The description of a mesh that `aposteriori inspect` prints, and the page that it writes."""

from pathlib import Path
from typing import TYPE_CHECKING

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.body import KINDS, Body
from aposteriori_elasticity.meshing.summary import GroupSummary, summarise
from aposteriori_elasticity.output.text.rounding import without_noise
from aposteriori_elasticity.runtime.worker import isolated

if TYPE_CHECKING:
    from aposteriori_elasticity.meshing.cad.facts import Facts

_ENTITIES = ("vertices", "edges", "triangles", "tetrahedra")
_MEASURES = (None, "length", "area", "volume")


type AllFacts = dict[tuple[int, int], Facts]


def cad_facts(body: Body) -> AllFacts:
    """Return the kind, radius and measure of each entity of the body's CAD. Collective."""
    if body.cad is None:
        return {}
    from aposteriori_elasticity.meshing.cad.facts import entity_facts

    return body.comm.bcast(parallel.on_root(body.comm, lambda: isolated(entity_facts, body.cad)))


def write_page(page: Path, path: Path, body: Body, facts: AllFacts) -> None:
    """Write the view in which faces can be picked. Collective."""
    from aposteriori_elasticity.output.viewer.faces import faces_view
    from aposteriori_elasticity.output.viewer.page import viewer_page

    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page}: The name of the page must end in .html. Give another.")
    view, notes = faces_view(body, facts), [*_unit_lines(path, body), *body.notes]

    def write() -> None:
        assert view is not None
        try:
            page.parent.mkdir(parents=True, exist_ok=True)
            page.write_bytes(viewer_page(path.name, [view], notes).encode(errors="replace"))
        except OSError as error:
            raise InputError(
                f"{page}: This cannot be written: {error.strerror}. Choose another place."
            ) from None

    parallel.on_root(body.comm, write)


def description(path: Path, body: Body, facts: AllFacts, show_all: bool = False) -> str:
    """Describe the mesh's dimension, cells, extent, quality and groups. Collective.

    A file of shapes has a group for every edge and point, and only `show_all` lists those.
    """
    summary = summarise(body)
    is_brief = getattr(body.cad, "has_shapes", False) and not show_all
    entities = [
        {body.cad_entities[k] for k in group.labels if k in body.cad_entities}
        for group in body.groups
    ]
    known = [[facts[entity] for entity in some] for some in entities]
    lines = [
        f"{path}: {summary.dim}D, {summary.cells:,} {_ENTITIES[summary.dim]}, "
        f"{summary.vertices:,} vertices",
        f"Extent: {_extent(summary.bounding_box, body.diameter)}",
        *_unit_lines(path, body),
        f"Quality: {summary.quality_min:.3g} at worst, {summary.quality_mean:.3g} on average "
        "(1 is a regular cell, 0 a flat one)",
    ]
    for dim, kind in reversed(list(enumerate(KINDS[summary.dim]))):
        if is_brief and dim < summary.dim - 1:
            count = sum(group.dim == dim for group in summary.groups)
            lines.append(f"Groups of {kind}: {count}, which --all lists")
            continue
        # A STEP file's faces have only numbers, so their places must tell them apart.
        rows = [
            (
                _title(group),
                _size(group, some),
                _extent(box, body.diameter) if group.count else "",
                _kind(some),
            )
            for group, box, some in zip(summary.groups, summary.group_boxes, known, strict=True)
            if group.dim == dim
        ]
        if rows:
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines.append(f"Groups of {kind}:")
            lines += [f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows]
    if not summary.groups:
        lines.append('No groups. Select parts with conditions, such as where = "x = 0".')
    return "\n".join([*lines, *(f"Note: {note}" for note in summary.notes)])


def _extent(box: Floats, diameter: float) -> str:
    """Write a bounding box as conditions that can be copied into a `where`."""
    ends = ([f"{x:.9g}" for x in without_noise(corner, [diameter])] for corner in box.tolist())
    return ", ".join(
        f"{axis} = {low}" if low == high else f"{low} <= {axis} <= {high}"
        for axis, low, high in zip("xyz", *ends, strict=False)
    )


def _title(group: GroupSummary) -> str:
    if group.name is None:
        return str(group.number)
    return f'"{group.name}"' + ("" if group.number is None else f" ({group.number})")


def _size(group: GroupSummary, facts: list["Facts"]) -> str:
    """Give the CAD's measure where it has one, since a mesh of a curved face is too small."""
    size, measures = f"{_ENTITIES[group.dim]}: {group.count:,}", [f.measure for f in facts]
    if measures and None not in measures:
        return f"{size}, CAD {_MEASURES[group.dim]}: {sum(filter(None, measures)):.6g}"
    return f"{size}, {_MEASURES[group.dim]}: {group.measure:.6g}" if group.dim else size


def _kind(facts: list["Facts"]) -> str:
    """Give the kind and radius of a group, if all its entities have the same."""
    kinds = {f.kind + (f", radius {f.radius:.6g}" if f.radius else "") for f in facts}
    return kinds.pop() if len(kinds) == 1 else ""


def _unit_lines(path: Path, body: Body) -> list[str]:
    """Say which unit a STEP file had. Collective."""
    if path.suffix.lower() not in (".step", ".stp"):
        return []
    from aposteriori_elasticity.meshing.cad.shapes.step import length_units, statements

    units = body.comm.bcast(parallel.on_root(body.comm, lambda: length_units(statements(path))))
    if not units:
        return ["Unit: the file states none, so its lengths were taken as they are."]
    converted = "" if units == ["millimetre"] else " in the file, converted to millimetres here"
    return [f"Unit: {' and '.join(units)}{converted}"]
