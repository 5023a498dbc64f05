"""Transfer a displacement to the next mesh, where it serves as the initial guess."""

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement.bisection import ParentMap
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.meshing.curving.dolfinx_mesh import straightened
from aposteriori_elasticity.numerics.polynomials import lagrange, node_points
from aposteriori_elasticity.problem.problem import Problem

_CELLS_AT_ONCE = 8192
# The radii within which a node looks for the old mesh, relative to the diameter of the body.
_SEARCH_RADII = (1e-12, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)


def prolong(
    u: dolfinx.fem.Function, problem: Problem, parent_map: ParentMap | None = None
) -> dolfinx.fem.Function:
    """Interpolate u in the problem's space. Collective.

    Given the `parent_map` from the problem's mesh to the mesh of u, this is exact and needs no
    search. Otherwise the meshes may be unrelated, and u is extrapolated to nodes outside its mesh.
    """
    if parent_map is None:
        return _by_search(u, problem)
    nodes = node_points(problem.dim, problem.degree)
    coarse = parallel.fetch_rows(problem.body.comm, cell_values(u), parent_map.parents)
    values = np.empty((len(coarse), len(nodes), problem.dim))
    for start in range(0, len(coarse), _CELLS_AT_ONCE):
        cells = slice(start, start + _CELLS_AT_ONCE)
        basis = lagrange(u.function_space.element.basix_element, nodes @ parent_map.corners[cells])
        values[cells] = basis[0] @ coarse[cells]
    return from_cell_values(problem, values)


def cell_values(u: dolfinx.fem.Function) -> Floats:
    """Return the values of u at the nodes of each owned cell: (cells, nodes, d)."""
    topology = u.function_space.mesh.topology
    nodes = u.function_space.dofmap.list[: topology.index_map(topology.dim).size_local]
    return np.asarray(u.x.array.reshape(-1, topology.dim)[nodes])


def from_cell_values(problem: Problem, values: Floats) -> dolfinx.fem.Function:
    """Build a function from the values that `cell_values` returns. Collective."""
    u = dolfinx.fem.Function(problem.space)
    nodes = problem.space.dofmap.list[: len(values)]
    # On a ghosted mesh, the owner of a node may own none of its cells.
    known = np.full((len(u.x.array) // problem.dim, problem.dim), -np.inf)
    known[nodes] = values
    index_map = problem.space.dofmap.index_map
    u.x.array[:] = parallel.shared_maximum(problem.body.comm, index_map, known).ravel()
    return u


def _by_search(u: dolfinx.fem.Function, problem: Problem) -> dolfinx.fem.Function:
    """Evaluate u at each new node, in the old cell that contains it or else the nearest one."""
    comm, dim = problem.body.comm, problem.dim
    guess, u = dolfinx.fem.Function(problem.space), _on_straight_twin(comm, u)
    values, points = guess.x.array.reshape(-1, dim), problem.space.tabulate_dof_coordinates()
    missing = np.arange(problem.space.dofmap.index_map.size_local)
    for radius in np.multiply(_SEARCH_RADII, problem.body.diameter):
        if not parallel.global_any(comm, len(missing)):
            break
        found = dolfinx.geometry.determine_point_ownership(
            u.function_space.mesh, points[missing], radius
        )
        answers = np.empty((len(found.dest_cells), dim))
        if len(answers):
            answers[:] = u.eval(found.dest_points, found.dest_cells)
        owners = np.asarray(found.src_owner)
        route = parallel.Route(comm, owners[owners >= 0])
        values[missing[owners >= 0]] = route.reply(answers)
        missing = missing[owners < 0]
    guess.x.scatter_forward()
    return guess


def _on_straight_twin(comm: parallel.Comm, u: dolfinx.fem.Function) -> dolfinx.fem.Function:
    """Return u with its cells straightened. A curved cell's map may have no inverse outside it."""
    mesh = straightened(comm, u.function_space.mesh)[0]
    if mesh is u.function_space.mesh:
        return u
    twin = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, u.ufl_element()))
    nodes, old_nodes = twin.function_space.dofmap.list, u.function_space.dofmap.list
    dim = mesh.topology.dim
    twin.x.array.reshape(-1, dim)[nodes] = u.x.array.reshape(-1, dim)[old_nodes]
    return twin
