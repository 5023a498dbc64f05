"""The submesh of the cells around one vertex, and the data of their patch problem."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.estimators.user_solution import to_problem_space
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.polynomials import (
    hats_and_bubbles,
    lagrange,
    node_points,
    orthonormal,
    scalar_element,
)
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import Simplices
from aposteriori_elasticity.numerics.tensors import from_mandel, rigid_motions
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.stresses import elastic_strains, law_at


@dataclass(frozen=True, eq=False)
class PatchData:
    """The data of one patch problem, as discontinuous functions of degree p on `mesh`.

    Attributes:
        vertex: The global number of the vertex a.
        mesh: The submesh of the cells around a, on `MPI.COMM_SELF`.
        cells: The global numbers of those cells in the body.
        constrained: Whether each component is constrained on each facet at a: (cells, d + 1, d).
        hat: The hat function ψ_a.
        stress: The projected stress σ̄.
        force: The projected body force Π_{p−1}(ψ_a f).
        lift: A tensor whose traction on each facet of each cell is Π_p(ψ_a g).
        motions: The rigid motions that the Dirichlet conditions leave free.
    """

    vertex: int
    mesh: dolfinx.mesh.Mesh
    cells: Ints
    constrained: Bools
    hat: dolfinx.fem.Function
    stress: dolfinx.fem.Function
    force: dolfinx.fem.Function
    lift: dolfinx.fem.Function
    motions: list[dolfinx.fem.Function]


class _Cell(NamedTuple):
    """One cell of the patch, with the nodal values of the functions in `PatchData`."""

    number: int
    vertices: Ints
    corners: Floats
    constrained: Bools
    is_constrained_inside: bool
    hat: Floats
    stress: Floats
    force: Floats
    lift: Floats


def patch_data(problem: Problem, u: dolfinx.fem.Function, near: ArrayLike) -> PatchData:
    """Gather on every rank the patch of the vertex nearest to a point. Collective."""
    if problem.weak is not None:
        raise InputError(
            "The paper's patch problem has no sliding faces, springs or rigid faces. Use supports "
            "that give `displacement`, ux, uy or uz."
        )
    of_u, u = to_problem_space(problem, u)
    if of_u.body.mesh is not problem.body.mesh:
        # u is on the mesh as it was given, whose cells the problem has since split.
        problem = problem.on(problem.as_given)
    body, dim, degree = problem.body, problem.dim, problem.degree
    strains = elastic_strains(of_u, u)
    vertices, inner = body.global_vertices, ~body.on_boundary
    vertex, center = _nearest(body, vertices, near)
    around, local = np.nonzero(vertices == vertex)
    if parallel.global_any(body.comm, np.isin(around, body.curved.cells)):
        raise InputError(
            "This patch has curved cells, and the paper's patch problem is for straight ones. "
            "Choose a vertex away from the curved boundary, or read the mesh with curved=False."
        )
    stresses = law_at(of_u, "stress", strains, around, rule(dim, 2 * degree).points)
    owned = [
        _cell(problem, stress, cell, a, vertices[cell], inner[cell])
        for stress, cell, a in zip(stresses, around, local, strict=True)
    ]
    cells = [cell for of_rank in body.comm.allgather(owned) for cell in of_rank]
    if any(cell.is_constrained_inside for cell in cells):
        raise InputError(
            "A support lies inside this patch, and BDM elements cannot jump across it. "
            "Choose a vertex off that support."
        )
    _, first, local = np.unique([c.vertices for c in cells], return_index=True, return_inverse=True)
    points = np.concatenate([cell.corners for cell in cells])[first]
    labels = np.zeros((len(cells), 1), dtype=int)
    mesh = Body.from_arrays(MPI.COMM_SELF, points, local.reshape(-1, dim + 1), labels).mesh
    cells = [cells[k] for k in mesh.topology.original_cell_index]
    numbers, _, corners, constrained, _, *values = map(np.array, zip(*cells, strict=True))

    def function(values: Floats) -> dolfinx.fem.Function:
        element = ("DG", degree, values.shape[2:] or None)
        result = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
        result.x.array.reshape(-1, *values.shape[2:])[result.function_space.dofmap.list] = values
        return result

    motions = _free_motions(corners - center, constrained, degree)
    return PatchData(
        vertex, mesh, numbers, constrained, *map(function, values), [function(m) for m in motions]
    )  # type: ignore[call-arg]


def _nearest(body: Body, vertices: Ints, near: Any) -> tuple[int, Floats]:
    if np.shape(near) != (body.dim,) or not np.isfinite(near).all():
        raise InputError(f"near = {near!r} is not a point. Give {body.dim} coordinates.")
    points, best = body.cells.corners.reshape(-1, body.dim), []
    if len(points):
        distances = np.linalg.norm(points - near, axis=1)
        k = np.lexsort([*points.T[::-1], distances])[0]
        best = [(distances[k], tuple(points[k]), int(vertices.flat[k]))]
    _, point, vertex = min(body.comm.allreduce(best))
    return vertex, np.array(point)


def _cell(
    problem: Problem, stresses: Floats, cell: int, a: int, vertices: Ints, inner: Bools
) -> _Cell:
    """Collect the data of one cell, given σ(u) at the points of the rule of degree 2p."""
    dim, degree, loading = problem.dim, problem.degree, problem.loading
    geometry, nodes = Simplices(problem.body.cells.corners[[cell]]), node_points(dim, degree)
    points, weights = rule(dim, 2 * degree)
    stress = (
        orthonormal(degree - 1, nodes) @ (orthonormal(degree - 1, points).T * weights) @ stresses
    )

    loaded, moments = loading.in_cells
    tests = hats_and_bubbles(degree - 1, points)
    mass = geometry.volumes[0] * (tests.T * weights) @ tests
    force = np.linalg.solve(mass, moments[loaded == cell, a].sum(axis=0))

    loaded, facets, moments = loading.on_facets
    tractions = [moments[(loaded == cell) & (facets == f), a].sum(axis=0) for f in range(dim + 1)]
    constrained = problem.constrained[cell] & (np.arange(dim + 1) != a)[:, None]
    return _Cell(
        number=problem.body.mesh.topology.index_map(dim).local_range[0] + cell,
        vertices=vertices,
        corners=geometry.corners[0],
        constrained=constrained,
        is_constrained_inside=bool(constrained[inner].any()),
        hat=nodes[:, a],
        stress=from_mandel(stress),
        force=hats_and_bubbles(degree - 1, nodes) @ force,
        lift=_lift(geometry, degree, np.concatenate(tractions)),
    )


def _lift(cell: Simplices, degree: int, moments: Floats) -> Floats:
    """Return the nodal values of a tensor whose tractions have these moments, facet by facet."""
    dim = cell.dim
    points, weights = rule(dim - 1, 2 * degree)
    areas, normals = cell.facets(np.zeros(dim + 1, dtype=int), np.arange(dim + 1))
    rows = []
    for f in range(dim + 1):
        shapes = lagrange(scalar_element(dim, degree), np.insert(points, f, 0.0, axis=1))[0]
        means = (hats_and_bubbles(degree, points).T * weights) @ shapes
        rows.append(np.kron(means, areas[f] * normals[f]))
    return np.linalg.lstsq(np.concatenate(rows), moments)[0].reshape(-1, dim, dim).swapaxes(1, 2)


def _free_motions(corners: Floats, constrained: Bools, degree: int) -> Floats:
    """Return the free rigid motions (motions, cells, nodes, d) of a patch around the origin."""
    from scipy.linalg import null_space

    dim, corners = corners.shape[2], corners / np.abs(corners).max()
    # Facet f contains every vertex except vertex f.
    at_corners = constrained.sum(axis=1, keepdims=True) - constrained > 0
    moved = rigid_motions(corners)[at_corners]
    free = null_space(np.vstack([moved, np.zeros(moved.shape[1])]), 1e-9)
    return np.moveaxis(rigid_motions(node_points(dim, degree) @ corners) @ free, -1, 0)
