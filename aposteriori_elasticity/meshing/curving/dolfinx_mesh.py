"""Convert between a straight DOLFINx mesh with shifts, and a curved one on the same topology.

The two number their cells, entities and unknowns alike, so tags and arrays serve both.
"""

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.curved.cells import CurvedCells
from aposteriori_elasticity.numerics.polynomials import lagrange, node_points, scalar_element
from aposteriori_elasticity.numerics.simplex import Simplices, barycentric

_STRAIGHT = 1e-9  # A shift below this fraction of the cell's diameter is taken as zero.


def curved_mesh(
    comm: parallel.Comm, straight: dolfinx.mesh.Mesh, curved: CurvedCells
) -> dolfinx.mesh.Mesh:
    """The mesh of degree q that has these shifts. Collective."""
    mesh = _of_degree(straight, curved.degree)
    shifts = np.full((len(mesh.geometry.x), curved.dim), -np.inf)
    shifts[mesh.geometry.dofmaps[0][curved.cells]] = curved.shifts
    shifts = parallel.shared_maximum(comm, mesh.geometry.index_map(), shifts)
    mesh.geometry.x[:, : curved.dim] += np.where(np.isfinite(shifts), shifts, 0.0)
    return mesh


def straightened(
    comm: parallel.Comm, mesh: dolfinx.mesh.Mesh
) -> tuple[dolfinx.mesh.Mesh, CurvedCells]:
    """The straight twin of a Lagrange mesh of any degree, and its shifts. Collective."""
    dim, geometry = mesh.topology.dim, mesh.geometry
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    if element.degree == 1:
        return mesh, CurvedCells.none(dim)
    count = mesh.topology.index_map(dim).size_local
    x = geometry.x[geometry.dofmaps[0][:count], :dim]
    twins = Simplices(np.ascontiguousarray(x[:, : dim + 1]))
    own_nodes = barycentric(element.points)
    shifts = x - own_nodes @ twins.corners
    noise = _STRAIGHT * twins.diameters + 64 * np.spacing(np.abs(x).max(axis=(1, 2)))
    # All cells at a node must agree on whether it is shifted, or the body would have a crack.
    is_shifted = np.zeros(len(geometry.x), dtype=np.int8)
    is_shifted[geometry.dofmaps[0][:count][np.abs(shifts).max(axis=2) > noise[:, None]]] = 1
    is_shifted = parallel.shared_maximum(comm, geometry.index_map(), is_shifted)
    shifts *= is_shifted[geometry.dofmaps[0][:count], None]
    shifts = _exact(lagrange(element, node_points(dim, element.degree))[0]) @ shifts
    straight = _of_degree(mesh, 1)
    # Interpolation may change the last digit of a vertex.
    nodes = geometry.dofmaps[0][:, : dim + 1]
    straight.geometry.x[straight.geometry.dofmaps[0]] = geometry.x[nodes]
    if not parallel.global_any(comm, is_shifted):
        return straight, CurvedCells.none(dim)
    return straight, CurvedCells.of(twins, element.degree, shifts)


def _of_degree(mesh: dolfinx.mesh.Mesh, degree: int) -> dolfinx.mesh.Mesh:
    element = dolfinx.fem.coordinate_element(scalar_element(mesh.topology.dim, degree))
    return dolfinx.fem.interpolate_geometry(mesh, element)


def _exact(table: Floats) -> Floats:
    return np.where(np.abs(table) < 1e-14, 0.0, table)
