"""Where the exact stress can be infinite, judged by the shape, the supports and the materials.

Each such place is a ridge of the mesh: a vertex in 2D, and an edge in 3D.
"""

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import on_curved
from aposteriori_elasticity.numerics.simplex import part_vertices, parts, vertices_of
from aposteriori_elasticity.problem.problem import Problem

CAUSES = (
    "a re-entrant {}",
    "the rim of a clamp",
    "the rim of a support",
    "a change of material",
)

# Facets that meet at less than this angle stand for a smooth surface. Straight facets on curved CAD
# need the larger one.
_KINK, _KINK_OF_CHORDS = np.radians(25), np.radians(55)
# The rim of a clamp is singular from about this angle inside the body, for any Poisson's ratio.
_CLAMPED_WEDGE = np.radians(44)
# The exponent λ of u ~ r^λ by the angle inside the body in degrees, for each of `CAUSES`. The first
# two rows are the real parts of Williams's roots for ν = 0.3, and the last is only typical.
_EXPONENTS = (
    ((180, 200, 225, 270, 360), (1, 0.82, 0.67, 0.54, 0.5)),
    ((55, 90, 120, 180, 270, 360), (1, 0.71, 0.66, 0.5, 0.34, 0.25)),
    ((90, 135, 180, 270, 360), (1, 0.54, 0.5, 0.33, 0.25)),
    ((0, 360), (0.7, 0.7)),
)


def on_singular_edges(problem: Problem) -> Bools:
    """Mark the vertices of each owned tetrahedron that lie on a singular edge. Collective."""
    has_vertex = (part_vertices(3, 1)[:, :, None] == np.arange(4)).any(axis=1)
    at_vertices = singular_ridges(problem).any(axis=0) @ has_vertex
    return problem.body.entity_max(0, at_vertices.astype(np.int8)) > 0


def singular_ridges(problem: Problem) -> Bools:
    """Mark the ridges of each owned cell that each of `CAUSES` makes singular. Collective."""
    return _causes_and_angles(problem)[0]


def ridge_exponents(problem: Problem) -> Floats:
    """Return about the λ of u ~ r^λ at each ridge of each owned cell, or infinity. Collective."""
    causes, angles = _causes_and_angles(problem)
    exponents = [np.interp(np.degrees(angles), *table) for table in _EXPONENTS]
    return np.asarray(np.where(causes, exponents, np.inf).min(axis=0))


def _causes_and_angles(problem: Problem) -> tuple[Bools, Floats]:
    body, dim = problem.body, problem.dim
    # The two facets at a ridge are opposite the two vertices that it lacks.
    facets = np.array([vertices_of(~part & 2 ** (dim + 1) - 1) for part in parts(dim, dim - 2)])

    def on_boundary(values: Ints | Bools) -> Floats:
        return body.entity_sum(
            dim - 2, (values * body.on_boundary)[:, facets].sum(axis=2, dtype=float)
        )

    cell_angles = _angles(body, facets)
    angles, is_outer = body.entity_sum(dim - 2, cell_angles), on_boundary(body.on_boundary) > 0
    kink: Floats | float = _KINK
    if not body.is_curved:
        has_chords = on_curved(body, 1).any(axis=1, keepdims=True)
        chords = body.entity_sum(dim - 2, has_chords.repeat(len(facets), axis=1).astype(float))
        kink = _KINK + (chords > 0) * (_KINK_OF_CHORDS - _KINK)
    oblique = problem.weak.held_directions if problem.weak else 0
    count = problem.constrained.sum(axis=2) + oblique
    held, clamped = count > 0, count >= dim
    codes = problem.constrained @ 2 ** np.arange(dim) + 2**dim * oblique
    is_rim = 2 * on_boundary(codes**2) != on_boundary(codes) ** 2
    laws = np.repeat(problem.cell_laws[:, None], len(facets), axis=1).astype(np.int32)
    sector = body.entity_sum(dim - 2, cell_angles * (laws == body.entity_max(dim - 2, laws)))
    is_mixed = sector < angles - 1e-9
    causes = np.array(
        [
            is_outer & (angles > np.pi + kink),
            (on_boundary(clamped) == 1) & (on_boundary(held) == 1) & (angles > _CLAMPED_WEDGE),
            # A roller acts as a mirror, which doubles the angle.
            is_rim & (2 * angles > np.pi + kink),
            is_mixed & (is_outer | (np.abs(sector - np.pi) > kink)),
        ]
    )
    return causes, angles


def _angles(body: Body, facets: Ints) -> Floats:
    """The angle between the two facets at the middle of each ridge of each owned cell."""
    cells, ridges = np.arange(len(body.cells)), np.arange(len(facets))
    middles = np.eye(body.dim + 1)[part_vertices(body.dim, body.dim - 2)].mean(axis=1)
    gradients = body.maps.gradients(cells, middles, body.cells.hat_gradients[:, None])
    normals = gradients / np.linalg.norm(gradients, axis=3, keepdims=True)
    normals = np.broadcast_to(normals, (len(cells), len(facets), *normals.shape[2:]))
    cosines = -np.vecdot(normals[:, ridges, facets[:, 0]], normals[:, ridges, facets[:, 1]])
    return np.arccos(np.clip(cosines, -1, 1))
