"""The first mesh of a STEP, BREP or IGES file, with named groups and notes on its solids."""

from dataclasses import replace

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.cad.generation.generate import first_mesh
from aposteriori_elasticity.meshing.cad.geometry import CadFile
from aposteriori_elasticity.meshing.cad.shapes.assembly import assembly_notes
from aposteriori_elasticity.meshing.cad.shapes.importing import SHAPE_FORMATS
from aposteriori_elasticity.meshing.cad.shapes.names import entity_names
from aposteriori_elasticity.meshing.raw.mesh import RawMesh
from aposteriori_elasticity.runtime.worker import JobError, isolated

# Distances between free-form solids can be slow, and a run can do without them.
_SECONDS = 120


def annotated_mesh(cad: CadFile, size: float | None, curved: bool) -> RawMesh:
    """Return the first mesh, with named groups and with notes on the assembly."""
    kind = SHAPE_FORMATS[cad.path.suffix.lower()]
    try:
        notes = isolated(assembly_notes, cad.path, cad.join, seconds=_SECONDS)
    except (JobError, InputError) as error:  # If the file is at fault, meshing says so next.
        notes = [f"gmsh could not check the solids for gaps and overlaps: {error}."]
    try:
        mesh = first_mesh(cad, size, curved)[0]
    except InputError as error:
        causes = [note for note in notes if "overlap" in note][:1]
        if causes:
            causes.append("If that is a press fit, set `join` to just over the interference.")
        elif kind == "iges" and "overlapping" in str(error):
            causes.append("IGES does not tell apart solids that touch. Export those as STEP.")
        raise InputError(" ".join([str(error), *causes])) from None
    names = {}
    if kind == "step":
        try:
            names = isolated(entity_names, cad.path, cad.join, _on_faces(mesh), seconds=_SECONDS)
        except JobError as error:
            notes.append(f"gmsh could not read the names of the solids and faces: {error}.")
    pieces = [
        replace(piece, groups=tuple(key._replace(name=name) for key in piece.groups))
        if (name := names.get((piece.dim, piece.entity or 0)))
        else piece
        for piece in mesh.pieces
    ]
    return replace(mesh, pieces=pieces, notes=(*mesh.notes, *notes))


def _on_faces(mesh: RawMesh) -> dict[int, Floats]:
    """Return the centroid of a triangle of each face."""
    return {
        piece.entity: mesh.points[piece.blocks[0].nodes[0, :3]].mean(axis=0)
        for piece in mesh.pieces
        if piece.dim == 2 and piece.blocks and piece.entity is not None
    }
