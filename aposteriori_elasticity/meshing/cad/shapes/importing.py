"""Import a STEP, BREP or IGES file into gmsh's current model, as one body."""

from dataclasses import dataclass
from pathlib import Path

import gmsh

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.cad.shapes.sewing import box_of, sew

SHAPE_FORMATS = {".step": "step", ".stp": "step", ".brep": "brep", ".iges": "iges", ".igs": "iges"}


@dataclass(frozen=True)
class Solid:
    """A solid of the file, or a face if the file is plane.

    Attributes:
        number: Its tag before bonding.
        label: Its path in the file's tree of products.
        box: Its lowest and highest coordinates.
        fragments: Its tags after bonding. There are several where it overlaps another.
    """

    number: int
    label: str
    box: Floats
    fragments: frozenset[int]


def import_shapes(path: Path, join: float | None) -> tuple[list[Solid], list[str]]:
    """Import the shapes, bond those that touch, and make a group of every entity.

    Shapes that are nearer than `join` count as touching. Returns the solids, and notes.
    """
    model, occ = gmsh.model, gmsh.model.occ
    # `gmsh.merge` is avoided, because it also runs the script NAME.opt.
    occ.importShapes(str(path), highestDimOnly=True, format=SHAPE_FORMATS[path.suffix.lower()])
    occ.synchronize()
    notes = sew(join) if model.getDimension() == 2 else []
    shapes = model.getEntities(model.getDimension())
    facts = [(model.getEntityName(*s), box_of(*s)) for s in shapes]
    fragments = [[shape] for shape in shapes]
    if len(shapes) > 1:
        if join:
            for shape in shapes:
                _refuse_if_thin(shape, join)
        gmsh.option.setNumber("Geometry.ToleranceBoolean", join or 0)
        fragments = occ.fragment(shapes, [])[1]
        occ.synchronize()
    solids = [
        Solid(number, label, box, frozenset(tag for _, tag in made))
        for (_, number), (label, box), made in zip(shapes, facts, fragments, strict=True)
    ]
    for dim, tag in model.getEntities():
        model.addPhysicalGroup(dim, [tag], tag)
    return solids, notes


def _refuse_if_thin(shape: tuple[int, int], join: float) -> None:
    """Refuse a `join` of more than half the solid's mean thickness, which could flatten it."""
    occ, sides = gmsh.model.occ, gmsh.model.getBoundary([shape], oriented=False)
    thickness = 2 * occ.getMass(*shape) / sum(occ.getMass(*side) for side in sides)
    if join > thickness / 2:
        raise InputError(
            f"join = {join:g} would deform solid {shape[1]}, which is about {thickness:.2g} thick. "
            "Give a length that is just over the gap, and well under the thinnest wall."
        )
