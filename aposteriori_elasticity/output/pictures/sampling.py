"""Sample the fields of a result, or of a vertex patch, on the surface that a picture shows."""

from dataclasses import replace
from typing import Any

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.result import Result
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.estimators.paper.mixed_patch import Patch
from aposteriori_elasticity.meshing.from_dolfinx import body_of
from aposteriori_elasticity.numerics.fields import CellField, cell_field
from aposteriori_elasticity.numerics.polynomials import node_points, orthonormal
from aposteriori_elasticity.output import fields, vtk
from aposteriori_elasticity.output.pictures.faces import Faces, visible_faces
from aposteriori_elasticity.output.pictures.marks import marks_of
from aposteriori_elasticity.output.pictures.render.scene import Ball
from aposteriori_elasticity.output.pictures.surface import Sampler, Surface, gathered_surface
from aposteriori_elasticity.problem.nodes import entity_nodes
from aposteriori_elasticity.problem.problem import Problem

FREE, CONSTRAINED, LOADED = 0, 1, 2

_ROUND_OFF = 1e-12

# Where the entries of a tensor stand among the six components of the field files.
_ENTRIES = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])


def result_surface(
    result: Result,
    plane: Floats | None = None,
    within: Ball | None = None,
    max_triangles: int | None = None,
) -> Surface | None:
    """Sample the fields on the visible surface, and return it on rank 0. Collective.

    For a close-up, only the cells that may reach `within` a ball are sampled, and more finely.

    The array "role" tells whether a point lies on a facet that is `CONSTRAINED` or `LOADED`. In 2D,
    three more arrays have an entry for each edge of the point's cell: "side_roles" is the edge's
    role, "on_side" is true if the point lies on it, and "is_outer" if it is on the boundary.
    """
    problem, body = result.problem, result.problem.body
    faces = visible_faces(body.cells.corners, body.on_boundary, plane)
    if within is not None:
        middles = body.cells.corners[faces.cells].mean(axis=1)
        distances = np.linalg.norm(middles - within.centre[: body.dim], axis=1)
        faces = faces[distances <= within.radius + body.cells.diameters[faces.cells]]
    if not parallel.global_any(body.comm, len(faces.cells)):
        raise InputError("The cut leaves nothing of the body. Move it, or turn its normal round.")
    roles = np.where(problem.constrained.any(axis=2), CONSTRAINED, FREE).astype(np.int8)
    if problem.weak is not None:
        roles[problem.weak.facets.cells, problem.weak.facets.local] = CONSTRAINED
    loaded, facets, moments = problem.loading.on_facets
    is_loaded = moments.any(axis=(1, 2, 3))
    roles[loaded[is_loaded], facets[is_loaded]] = LOADED
    degree = problem.degree
    from_nodes = np.linalg.inv(orthonormal(degree, vtk.lagrange_nodes(body.dim, degree)))

    def sampler(cells: Ints) -> Sampler:
        grid = fields.field_grid(result, cells)
        names = ("displacement", "stress", "balanced_stress")
        polynomials = {k: CellField(degree, from_nodes @ grid.point_data[k]) for k in names}

        def sample(some: Faces, points: Floats) -> dict[str, Any]:
            rows = np.searchsorted(cells, some.cells)
            data = {name: field.values(rows, points) for name, field in polynomials.items()}
            constant = {name: values[rows] for name, values in grid.cell_data.items()}
            constant["role"] = np.where(some.facets < 0, FREE, roles[some.cells, some.facets])
            if body.dim == 2:
                constant["side_roles"], data["on_side"] = roles[some.cells], points == 0
                constant["is_outer"] = body.on_boundary[some.cells]
            return data | {
                k: np.repeat(v[:, None], points.shape[1], 1) for k, v in constant.items()
            }

        return sample

    errors, spots = result.estimate.cell_bounds, _spots(problem, plane)
    span = None if within is None else 2 * within.radius
    surface = gathered_surface(body, faces, sampler, errors, span, max_triangles)
    marks = marks_of(problem)
    return surface and replace(surface, spots=spots, marks=marks)


def _spots(problem: Problem, plane: Floats | None) -> dict[int, Floats]:
    """Locate the nodes with a support or a force on a point, or on a curve in 3D. Collective."""
    body, dim, degree = problem.body, problem.dim, problem.degree
    nodes = problem.space.dofmap.list[: len(body.cells)]
    marked = {role: np.zeros(nodes.shape, dtype=bool) for role in (CONSTRAINED, LOADED)}
    for group in {entry.group for entry in problem.prescribed if entry.group.dim < dim - 1}:
        cells, parts = np.nonzero(body.members(group))
        marked[CONSTRAINED][cells[:, None], entity_nodes(dim, degree, group.dim)[parts]] = True
    if problem.violations:
        forces = problem.forces.array
        rest = np.abs(forces - problem.loading.nodal_forces(problem.space).array)
        is_loaded = rest > _ROUND_OFF * parallel.global_max(body.comm, np.abs(forces))
        marked[LOADED] = is_loaded.reshape(-1, dim).any(axis=1)[nodes]
    spots = {}
    for role, chosen in marked.items():
        cells, local = np.nonzero(chosen)
        owned = body.maps.points(cells, node_points(dim, degree)[local, None])[:, 0]
        points = np.pad(np.concatenate(body.comm.allgather(owned)), [(0, 0), (0, 3 - dim)])
        spots[role] = points if plane is None else points[(points - plane[0]) @ plane[1] <= 0]
    return spots


def tensors(components: Floats) -> Floats:
    """Expand the six stress components of `result_surface` to 3×3 tensors."""
    return components[:, _ENTRIES]


def patch_surface(patch: Patch, near: Any) -> Surface:
    """Sample the "stress" and "target" of a patch. A 3D patch is cut at its vertex, normal to x."""
    body = body_of(patch.mesh, [])
    corners = body.cells.corners
    vertices, plane = corners.reshape(-1, body.dim), None
    vertex = vertices[np.linalg.norm(vertices - np.ravel(near)[: body.dim], axis=1).argmin()]
    if body.dim == 3 and (corners[..., 0] < vertex[0] - 1e-6 * body.diameter).any():
        plane = np.array([vertex, [1, 0, 0]])
    faces = visible_faces(corners, body.on_boundary, plane)
    stresses = {"stress": cell_field(patch.stress), "target": cell_field(patch.target)}

    def sample(some: Faces, points: Floats) -> dict[str, Any]:
        return {name: field.values(some.cells, points) for name, field in stresses.items()}

    surface = gathered_surface(body, faces, lambda _: sample, np.zeros(len(corners)))
    assert surface is not None
    return surface
