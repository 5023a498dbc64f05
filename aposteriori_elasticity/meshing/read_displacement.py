"""Read a displacement that another code computed on the same mesh."""

import re
from os import PathLike
from pathlib import Path

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError, located, suggestion
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.meshing.formats import read_file
from aposteriori_elasticity.meshing.raw.mesh import RawMesh
from aposteriori_elasticity.meshing.raw.shapes import SHAPES
from aposteriori_elasticity.meshing.raw.simplices import simplices
from aposteriori_elasticity.numerics.simplex import part_vertices, parts

_USUAL_NAME = re.compile(r"disp|depl|^u_?h?$", re.IGNORECASE)
# Result files often keep only six digits.
_DIGITS = 1e-5
_SAME_MESH = "Give the mesh on which the result was computed, undeformed and in the same units."


def read_displacement(
    path: str | PathLike[str], body: Body | dolfinx.mesh.Mesh, name: str | None = None
) -> dolfinx.fem.Function:
    """Read a displacement of degree 1 or 2 that is given at the nodes of a mesh. Collective.

    Cells are matched by position, so the file may number and order its nodes in any way.
    Rank 0 reads the file.

    Args:
        path: A CalculiX .frd, VTU, PVD, XDMF, MED or .msh file, or any that meshio reads. If it
            has several steps, the last one is read.
        body: The same mesh, as a body or as a DOLFINx mesh.
        name: The name of the field. It may be omitted if the file has only one vector field, or
            only one with a usual name for a displacement.

    Raises:
        InputError: If the field is missing, incomplete or discontinuous, or the meshes differ.
    """
    mesh = body.mesh if isinstance(body, Body) else body
    comm, dim = parallel.persistent_comm(mesh.comm), mesh.topology.dim
    owned = mesh.topology.index_map(dim).size_local
    # If the mesh is quadratic, its mid-side nodes serve to find those of the file.
    nodes_of_cells = mesh.geometry.dofmaps[0][:owned]
    is_quadratic = nodes_of_cells.shape[1] == dim + 1 + len(parts(dim, 1))
    places = mesh.geometry.x[nodes_of_cells if is_quadratic else nodes_of_cells[:, : dim + 1], :dim]
    with located(path):
        route = parallel.Route(comm, np.zeros(owned, dtype=np.int64))
        asked = route.send(places)
        values = parallel.on_root(
            comm, lambda: _values_in(asked, read_file(Path(path), with_fields=True), name)
        )
        nodes = comm.bcast(None if values is None else values.shape[1])
        values = route.reply(np.empty((0, nodes, dim)) if values is None else values)
        return _continuous_function(mesh, values)


def _values_in(places: Floats, raw: RawMesh, name: str | None) -> Floats:
    """Return the field at each cell's vertices and any edge nodes: (cells, nodes, d)."""
    dim = places.shape[2]
    corners, middles = places[:, : dim + 1], places[:, dim + 1 :]
    field, nodes = _field(raw, name, dim), _cells(raw, dim)
    points = np.asarray(raw.points[:, :dim], dtype=float)
    nodes = nodes[_matching_cells(corners, points[nodes[:, : dim + 1]])]
    vertices = _nearest(corners, nodes[:, : dim + 1], points)
    misses = np.linalg.norm(points[vertices] - corners, axis=2).max(axis=1)
    sizes = np.ptp(corners, axis=1).max(axis=1)
    allowed = np.minimum(_DIGITS * (np.abs(corners).max(axis=(1, 2)) + sizes), 0.1 * sizes)
    if (unmatched := ~(misses <= allowed)).any():
        centre = corners[unmatched.argmax()].mean(axis=0)
        raise InputError(
            f"The file has no cell like the mesh's at {format_point(centre)}. {_SAME_MESH}"
        )
    values = field[vertices]
    if nodes.shape[1] > dim + 1:
        if not middles.shape[1]:
            middles = corners[:, part_vertices(dim, 1)].mean(axis=2)
        on_edges = field[_nearest(middles, nodes[:, dim + 1 :], points)]
        if not np.isnan(on_edges).all():  # A linear field on a quadratic mesh has none there.
            values = np.concatenate([values, on_edges], axis=1)
    if not np.isfinite(values).all():
        raise InputError("The displacement is missing or not finite at some nodes. Export it all.")
    return values


def _field(raw: RawMesh, name: str | None, dim: int) -> Floats:
    vectors = [key for key, values in raw.fields.items() if values.shape[1] >= dim]
    if not vectors:
        raise InputError("The file has no vector at its nodes. Write the displacement into it.")
    if name is None:
        usual = [key for key in vectors if _USUAL_NAME.search(key)] or vectors
        if len(usual) > 1:
            listed = ", ".join(f'"{key}"' for key in usual)
            raise InputError(f"The file has several vectors: {listed}. Choose one with name=.")
        name = usual[0]
    if name not in vectors:
        raise InputError(f'The file has no vector "{name}". {suggestion(name, vectors)}')
    return np.asarray(raw.fields[name][:, :dim], dtype=float)


def _cells(raw: RawMesh, dim: int) -> Ints:
    """Return the nodes of each cell: its vertices, followed by any nodes on its edges."""
    blocks = [block for block in raw.elements if block.dim >= dim and len(block.nodes)]
    kinds = {(shape, nodes.shape[1]) for shape, nodes in blocks}
    if kinds == {("triangle", 6) if dim == 2 else ("tetra", 10)}:
        return np.concatenate([nodes for _, nodes in blocks])
    if kinds and kinds <= ({("triangle", 3), ("quad", 4)} if dim == 2 else {("tetra", 4)}):
        return simplices(blocks, dim, raw.points)
    if dim == 2 and any(block.dim == 3 for block in blocks):
        raise InputError(
            "The result is on solid elements, but the mesh is plane. CalculiX expands plane "
            "elements in its results, unless the deck says *NODE FILE, OUTPUT=2D."
        )
    if others := {shape for shape, _ in kinds} & {"quad", "hexahedron", "wedge", "pyramid"}:
        raise InputError(
            f"The result is on {' and '.join(sorted(SHAPES[shape].plural for shape in others))}. "
            "These are split here, and the pieces cannot hold the same displacement. Solve the "
            "case without it, or compute it on triangles or tetrahedra."
        )
    raise InputError(
        f"The result must be on {'triangles' if dim == 2 else 'tetrahedra'} that are all of "
        f"first or all of second order. {_SAME_MESH}"
    )


def _matching_cells(corners: Floats, candidates: Floats) -> Ints:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(candidates.mean(axis=1)).query(corners.mean(axis=1))[1])


def _nearest(wanted: Floats, nodes: Ints, points: Floats) -> Ints:
    """Return the node among `nodes[c]` that is nearest to each point `wanted[c, i]`."""
    candidates = points[nodes]
    nearest = [
        np.square(candidates - w[:, None]).sum(axis=2).argmin(axis=1) for w in wanted.swapaxes(0, 1)
    ]
    return np.take_along_axis(nodes, np.column_stack(nearest), axis=1)


def _continuous_function(mesh: dolfinx.mesh.Mesh, values: Floats) -> dolfinx.fem.Function:
    """Build a function from its values in the owned cells, which must agree where cells meet."""
    cells, nodes, dim = values.shape
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1 if nodes == dim + 1 else 2, (dim,)))
    u = dolfinx.fem.Function(space, name="displacement")
    dofs, rows = space.dofmap.list[:cells], u.x.array.reshape(-1, dim)
    rows[:] = -np.inf
    rows[dofs] = values
    comm = parallel.persistent_comm(mesh.comm)
    rows[:] = parallel.shared_maximum(comm, space.dofmap.index_map, rows)
    jump = parallel.global_max(comm, np.abs(rows[dofs] - values))
    if jump > _DIGITS * parallel.global_max(comm, np.abs(values)):
        raise InputError(
            f"The displacement jumps by {jump:.3g} between cells. Only a continuous one can be "
            "read: write it at the nodes, not cell by cell."
        )
    return u
