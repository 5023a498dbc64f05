"""Read any mesh or geometry into a `Body`."""

import math
from dataclasses import replace
from functools import partial
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.build import build_body
from aposteriori_elasticity.meshing.formats import read_file
from aposteriori_elasticity.meshing.raw.mesh import RawMesh
from aposteriori_elasticity.parallel import Comm
from aposteriori_elasticity.runtime.limits import checked_size

_SHAPE_SUFFIXES = (".step", ".stp", ".brep", ".iges", ".igs")
GEOMETRY_SUFFIXES = (".geo", ".geo_unrolled", *_SHAPE_SUFFIXES)


def read_mesh(
    path: str | PathLike[str] | Any,
    *,
    mesh_size: float | None = None,
    curved: bool = True,
    join: float | None = None,
    card_groups: bool = False,
    comm: Comm = MPI.COMM_WORLD,
) -> Body:
    """Read a mesh, or mesh a geometry, on rank 0 and distribute it. Collective.

    Args:
        path: A mesh (.msh, .xdmf, .inp, .frd, .bdf, .unv, .exo, .med, .vtu, or what meshio reads),
            a geometry (.geo, .step, .brep, .iges), or `gmsh.model`, which only rank 0 needs to have
            built.
        mesh_size: The cell size for a geometry. It replaces the sizes given at the geometry's
            points.
        curved: Whether cells follow a curved geometry, and keep the mid-side nodes of a file.
        join: In a STEP, BREP or IGES file, solids whose faces are nearer than this are bonded.
        card_groups: In an Abaqus or CalculiX deck, whether the faces and the nodes that loads and
            supports list one by one become groups, such as "*CLOAD 1".
        comm: The ranks that will share the body.

    Raises:
        InputError: If the file cannot be read, or its mesh is invalid.

    Note:
        A .geo file is a script that runs with your permissions. No other file is ever run.
    """
    for key, length in (("mesh_size", mesh_size), ("join", join)):
        if length is not None and not (isinstance(length, Real) and 0 < length < math.inf):
            raise InputError(f"{key} = {length!r} is not a length. Give a positive number.")
    is_path = isinstance(path, str | PathLike)
    if join is not None and not (is_path and Path(path).suffix.lower() in _SHAPE_SUFFIXES):
        raise InputError(
            "`join` bonds only the solids of a STEP, BREP or IGES file. Remove it. In gmsh, set "
            "Geometry.ToleranceBoolean before BooleanFragments instead."
        )
    if is_path:
        source = partial(_from_file, Path(path), mesh_size, join, curved, card_groups)
        body = build_body(comm, str(path), source, curved)
        if body.is_curved:
            file = Path(path).absolute()
            again = partial(read_mesh, file, mesh_size=mesh_size, join=join, comm=comm)
            again = partial(again, curved=False, card_groups=card_groups)
            body = replace(body, read_straight=again)
        return body
    if not (hasattr(path, "occ") and hasattr(path, "geo")):
        raise InputError(f"read_mesh takes a path or gmsh.model, not a {type(path).__name__}.")

    from aposteriori_elasticity.meshing.cad.generation.live_model import mesh_of_live_model

    return build_body(comm, "gmsh.model", lambda: mesh_of_live_model(mesh_size, curved), curved)


def _from_file(
    path: Path, size: float | None, join: float | None, curved: bool, card_groups: bool
) -> tuple[RawMesh, Any]:
    if path.suffix.lower() not in GEOMETRY_SUFFIXES:
        mesh = read_file(path, card_groups=card_groups)
        if size is not None:
            note = "mesh_size was not used: the file is a mesh, not a geometry."
            mesh = replace(mesh, notes=(*mesh.notes, note))
        return mesh, None

    from aposteriori_elasticity.meshing.cad.generation.generate import first_mesh
    from aposteriori_elasticity.meshing.cad.geometry import CadFile
    from aposteriori_elasticity.meshing.cad.shapes.annotation import annotated_mesh

    checked_size(path)
    file = CadFile.at(path, join)
    return (
        (annotated_mesh(file, size, curved), file)
        if file.has_shapes
        else first_mesh(file, size, curved)
    )
