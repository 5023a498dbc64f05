"""Carry the names in a STEP file over to the solids and faces that bonding made of them."""

from collections import Counter
from pathlib import Path

import gmsh
import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.meshing.cad import gmsh_model
from aposteriori_elasticity.meshing.cad.shapes import step
from aposteriori_elasticity.meshing.cad.shapes.importing import Solid, import_shapes
from aposteriori_elasticity.meshing.cad.shapes.sewing import box_of

# A point lies on a face if it is nearer than this fraction of the body's size.
_ON_FACE = 1e-6


def entity_names(
    path: Path, join: float | None, on_faces: dict[int, Floats]
) -> dict[tuple[int, int], str]:
    """Return names by (dimension, tag). This runs through `runtime.worker.isolated`.

    `on_faces` has a point in the mesh of each face. An overlap takes its first solid's name.
    """
    text = step.statements(path)
    with gmsh_model.session():
        solids = import_shapes(path, join)[0]
        dim = gmsh.model.getDimension()
        tolerance = _ON_FACE * float(np.linalg.norm(np.ptp(box_of(-1, -1), axis=0)))
        names = {
            (dim, tag): name
            for solid, name in reversed(list(zip(solids, _solid_names(solids, text), strict=True)))
            for tag in solid.fragments
            if name
        }
        faces = step.import_named(text, 2)
        boxes = np.reshape([box_of(2, face) for face in faces], (-1, 2, 3))
        boxes += [[-tolerance], [tolerance]]
        for tag, on_mesh in on_faces.items() if faces else ():
            point = gmsh.model.getClosestPoint(2, tag, on_mesh)[0]
            vertex = gmsh.model.occ.addPoint(*point)
            is_near = ((boxes[:, 0] <= point) & (point <= boxes[:, 1])).all(axis=1)
            for face in np.array(list(faces))[is_near].tolist():
                if 0 <= gmsh.model.occ.getDistance(0, vertex, 2, face)[0] <= tolerance:
                    names[2, tag] = faces[face]
                    break
    return names


def _solid_names(solids: list[Solid], text: str) -> list[str]:
    """A part of an assembly is named by its product. Other solids prefer their own names."""
    highest = gmsh.model.occ.getMaxTag(3)
    own = {tag - highest: name for tag, name in step.import_named(text, 3).items()}
    counts, names = Counter(solid.label for solid in solids), []
    for solid in solids:
        product = step.meaningful(solid.label.removeprefix("Shapes").rpartition("/")[2])
        is_part = len(solids) > 1 and counts[solid.label] == 1
        names.append(product if is_part and product else own.get(solid.number, product))
    return names
