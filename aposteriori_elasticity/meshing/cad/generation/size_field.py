"""Mesh a geometry with cell sizes that are given on an older mesh.

These functions run in a worker process, through `runtime.worker.isolated`.
"""

from collections.abc import Sequence

import gmsh
import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.cad.generation.curvature import has_apex, limit_small_sizes
from aposteriori_elasticity.meshing.cad.generation.generate import simplex_mesh
from aposteriori_elasticity.meshing.cad.generation.model_repair import quadratic_mesh, repair
from aposteriori_elasticity.meshing.cad.geometry import Cad
from aposteriori_elasticity.meshing.cad.projection import plane_of_model
from aposteriori_elasticity.meshing.fine_ball import FineBall
from aposteriori_elasticity.meshing.raw.mesh import RawMesh

# These overrule whatever a script has set.
_OPTIONS = {
    "MeshSizeMin": 0,
    "MeshSizeFactor": 1,
    "MeshSizeFromPoints": 0,
    "MeshSizeFromParametricPoints": 0,
    "MeshSizeExtendFromBoundary": 0,
    "MeshSizeFromCurvature": 8,  # Edges to a full turn, so that coarsening never closes a hole.
    "LcIntegrationPrecision": 1e-4,
    "Algorithm": 6,
    "Algorithm3D": 1,
    "Optimize": 1,
    "OptimizeThreshold": 0.4,
    "Smoothing": 3,
}


def follows_sizes(cad: Cad) -> bool:
    """Return whether no curve has its nodes prescribed by Transfinite, Layers or Periodic.

    gmsh can neither list nor remove all such constraints. They are detected by the fact that it
    never calls the size callback on those curves.
    """
    asked = set()

    def size(dim: int, tag: int, x: float, y: float, z: float, usual: float) -> float:
        asked.add((dim, tag))
        return usual

    with cad.opened():
        _start_afresh(largest_size=1e22)
        gmsh.model.mesh.setSizeCallback(size)
        gmsh.model.mesh.generate(1)
        others = set(gmsh.model.getEntities(1)) - asked
        # A degenerate curve, such as the pole of a sphere, has only one node.
        return all(len(set(gmsh.model.mesh.getElementsByType(1, tag)[1])) < 2 for _, tag in others)


def sized_mesh(
    cad: Cad, points: Floats, cells: Ints, sizes: Floats, curved: bool, balls: Sequence[FineBall]
) -> RawMesh:
    """Return a mesh with edges about as long as `sizes`, which is linear in each of `cells`.

    If its cells will be `curved`, those that would curve badly are repaired. The edges are shorter
    in the `balls`, and around them grow by as much as the distance.
    """
    dim = points.shape[1]
    with cad.opened():
        mesher = gmsh.model.mesh
        _start_afresh(float(sizes.max()))
        if has_apex():
            limit_small_sizes(min([float(sizes.min()), *(ball.size for ball in balls)]))
        padded = np.column_stack([points, np.full((len(points), 3 - dim), plane_of_model()), sizes])
        view = gmsh.view.add("sizes")
        rows = padded[cells].swapaxes(1, 2).ravel()
        gmsh.view.addListData(view, "ST" if dim == 2 else "SS", len(cells), rows)
        field = mesher.field.add("PostView")
        mesher.field.setNumber(field, "ViewTag", view)
        least = mesher.field.add("Min")
        fields = [_in_ball(ball, float(sizes.max())) for ball in balls]
        mesher.field.setNumbers(least, "FieldsList", [field, *fields])
        mesher.field.setAsBackgroundMesh(least)
        mesher.generate(dim)
        if curved and (mesh := quadratic_mesh()):
            repair(mesh)
        return simplex_mesh(dim)


def _in_ball(ball: FineBall, largest: float) -> int:
    """Add the size field of one ball, and return its tag."""
    field, largest = gmsh.model.mesh.field.add("Ball"), max(largest, ball.size)
    centre = [*ball.centre, plane_of_model()] if len(ball.centre) == 2 else ball.centre
    numbers = dict(zip(("XCenter", "YCenter", "ZCenter"), centre, strict=True))
    numbers |= {"Radius": ball.radius, "Thickness": largest - ball.size}
    for name, number in (numbers | {"VIn": ball.size, "VOut": largest}).items():
        gmsh.model.mesh.field.setNumber(field, name, float(number))
    return int(field)


def _start_afresh(largest_size: float) -> None:
    mesher = gmsh.model.mesh
    mesher.clear()
    mesher.removeConstraints()
    for field in mesher.field.list():
        mesher.field.remove(field)
    for name, value in (_OPTIONS | {"MeshSizeMax": largest_size}).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
