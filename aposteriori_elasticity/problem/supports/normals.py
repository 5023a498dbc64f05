"""The normals of sliding faces.

A polygon does not slide like a circle, so the facets' own normals would lock a curved face. The
facets are divided into smooth faces, and each face gets one continuous field of directions.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.normals import outward_normals
from aposteriori_elasticity.meshing.checks.components import lowest_connected
from aposteriori_elasticity.numerics.fields import cell_field
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.numerics.tensors import rigid_motions
from aposteriori_elasticity.problem.cylinder import fit_cylinder
from aposteriori_elasticity.problem.nodes import displacement_space, entity_nodes, summed_at_nodes
from aposteriori_elasticity.problem.places.entities import EntityList

# Facets meet in a crease from these angles on: if their normals are exact, if they are those of
# curved cells, and if they are those of a polygon.
_EXACT_CREASE, _CREASE, _CREASE_OF_POLYGON = 1e-3, np.radians(15), np.radians(35)
# A face is a plane, a cylinder or a sphere if it misses one by less than this part of its size.
_FITS = 1e-5
# A motion slides a face along itself if the root mean square of its normal part is below this
# fraction of its size: with the normals of the CAD, and with those of the facets.
_EXACTLY_TANGENT, _TANGENT = 1e-6, 5e-3
# Within this fraction of a face's size from its axis, turning hardly moves a point.
_NEAR_AXIS = 1e-6
# Facets agree on the normal at a node if they differ by less than this angle.
_AGREED = 0.05

type Direction = Callable[[Body, Ints, Floats], Floats]
"""A function from n cells and barycentric points (n, q, d + 1) to vectors (n, q, d), not unit."""


@dataclass(frozen=True, eq=False)
class AffineDirection:
    """The direction `constant` + `slopes` (x − `origin`). It is the same on every mesh."""

    constant: Floats
    slopes: Floats | None = None
    origin: Floats | float = 0.0

    def __call__(self, body: Body, cells: Ints, points: Floats) -> Floats:
        if self.slopes is None:
            return np.broadcast_to(self.constant, (len(cells), points.shape[-2], body.dim))
        return self.constant + (body.maps.points(cells, points) - self.origin) @ self.slopes.T


class Face(NamedTuple):
    """Facets that meet in no crease, with their outward normal and the name of their shape.

    The shape is "plane", "circle", "cylinder", "sphere" or "other". It is "CAD" for any other
    surface whose true normals are known.
    """

    facets: EntityList
    normal: Direction
    shape: str


type Fits = list[tuple[Floats, Direction, str]]
"""The middle, the normal and the shape of each face on the first mesh."""


def smooth_faces(facets: EntityList, fits: Fits) -> list[Face]:
    """Divide boundary facets at their creases, and find the normal of each face. Collective.

    Refinement without CAD puts vertices on the chords. So `fits` is filled on the first mesh, and
    its cylinders and spheres are used on the later ones.
    """
    body, faces, found = facets.body, [], []
    count, numbers = _face_numbers(facets)
    for number in range(count):
        part = facets[numbers == number]
        points = np.concatenate(body.comm.allgather(part.domain.corners)).reshape(-1, body.dim)
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        normal, shape = _normal_of(part, np.unique(points, axis=0))
        if shape == "other" and body.cad is None and len(fits) == count:
            _, *first = min(fits, key=lambda fit: float(np.linalg.norm(fit[0] - middle)))
            normal, shape = (normal, shape) if first[1] in ("other", "plane") else first  # type: ignore[assignment]
        faces.append(Face(part, normal, shape))
        found.append((middle, normal if shape != "other" else AffineDirection(middle), shape))
    fits[:] = fits or found
    return faces


def _face_numbers(facets: EntityList) -> tuple[int, Ints]:
    """The number of smooth faces, and the face of each facet."""
    body, dim, rows = facets.body, facets.body.dim, np.arange(len(facets))
    # Side j of a facet lacks its vertex j.
    middles = facets.in_cells(rows, (1 - np.eye(dim))[None] / (dim - 1))
    _, normals = outward_normals(body, facets.cells, facets.local, middles)
    vertices = body.global_vertices[facets.cells[:, None], facets.vertices]
    sides = np.sort(vertices[:, [np.delete(np.arange(dim), j) for j in range(dim)]], axis=2)
    start = sum(body.comm.allgather(len(rows))[: body.comm.rank])
    normals, sides, labels = (
        np.concatenate(body.comm.allgather(each)) for each in (normals, sides, labels_of(facets))
    )
    sides = sides.reshape(-1, dim - 1)
    order = np.lexsort(sides.T)
    pairs = np.stack([order[:-1], order[1:]])[:, (np.diff(sides[order], axis=0) == 0).all(axis=1)]
    turns = np.linalg.norm(np.subtract(*normals.reshape(-1, dim)[pairs]), axis=1)
    pairs //= dim
    limits = np.full(len(turns), _CREASE_OF_POLYGON if body.cad is None else _EXACT_CREASE)
    if body.cad is None and body.is_curved:
        is_flat = np.ptp(normals, axis=1).max(axis=1) < 1e-9
        limits = np.where(is_flat[pairs].all(axis=0), _EXACT_CREASE, _CREASE)
    on_cad = np.isin(labels[pairs[0]], list(body.cad_entities)) & np.equal(*labels[pairs])
    joined = pairs[:, on_cad | (turns < 2 * np.sin(limits / 2))]
    faces, numbers = np.unique(lowest_connected(len(labels), *joined), return_inverse=True)
    return len(faces), numbers[start : start + len(rows)]


def labels_of(facets: EntityList) -> Ints:
    """The label of each facet."""
    return facets.body.labels[facets.cells, (1 << facets.vertices).sum(axis=1)]


def _normal_of(facets: EntityList, vertices: Floats) -> tuple[Direction, str]:
    """The normal of the plane, cylinder or sphere that a face lies on, or else an interpolant."""
    body, dim, has_cad = facets.body, facets.body.dim, facets.body.cad is not None
    # One more degree makes the error in the CAD's normal smaller than that in the cells' own.
    degree = body.curved.degree + has_cad
    at = node_points(dim, degree)[entity_nodes(dim, degree, dim - 1)[facets.local]]
    nodes, own = outward_normals(body, facets.cells, facets.local, at)
    x, normals = (np.concatenate(body.comm.allgather(a)).reshape(-1, dim) for a in (nodes, own))
    middle, size = x.mean(axis=0), np.ptp(x, axis=0).max()
    across = np.linalg.svd(x - middle, full_matrices=False)[2][-1]
    # The edge of a thin sheet lies near a plane too, but its normals lie in that plane.
    is_level = np.abs(normals @ across).min() > (np.cos(_EXACT_CREASE) if has_cad else 0.9)
    if np.abs((x - middle) @ across).max() < _FITS * size and is_level:
        return AffineDirection(across * np.sign(across @ normals.sum(axis=0))), "plane"

    candidates = []
    with suppress(InputError):
        cylinder = fit_cylinder(facets)
        candidates.append((cylinder.centre, cylinder.across, "cylinder" if dim == 3 else "circle"))
    if dim == 3 and (centre := _sphere_through((vertices - middle) / size)) is not None:
        candidates.append((middle + size * centre, np.eye(dim), "sphere"))
    # Any few vertices lie on a circle, so the normals must agree with it too.
    least_cosine = np.cos(_EXACT_CREASE) if has_cad else 0.98 if body.is_curved else 0.5
    for centre, slopes, shape in candidates:
        radii, arms = np.linalg.norm((vertices - centre) @ slopes, axis=1), (x - centre) @ slopes
        cosines = np.vecdot(arms, normals) / np.linalg.norm(arms, axis=1)
        if np.ptp(radii) < _FITS * size and np.abs(cosines).min() > least_cosine:
            return AffineDirection(np.zeros(dim), np.sign(cosines[0]) * slopes, centre), shape

    interpolant = _interpolant(facets, degree, own)
    # The facets disagree on the CAD's normal at the tip of a cone.
    misses = np.abs(interpolant(body, facets.cells, at) - own)
    shape = "CAD" if has_cad and parallel.global_max(body.comm, misses) < _AGREED else "other"
    if dim == 2 or (motion := _tangent_motion((x - middle) / size, normals, has_cad)) is None:
        return interpolant, shape

    def normal(body: Body, cells: Ints, points: Floats) -> Floats:
        """The interpolant, turned slightly so that it does not resist the motion at all."""
        n = interpolant(body, cells, points)
        v = rigid_motions((body.maps.points(cells, points) - middle) / size) @ motion
        return n - v * (np.vecdot(n, v) / (np.vecdot(v, v) + _NEAR_AXIS**2))[..., None]

    return normal, shape


def _sphere_through(points: Floats) -> Floats | None:
    """The centre of the nearest sphere, or None if the points do not tell it from other shapes.

    For example, the two rims of a chamfer lie on a sphere as well as on a cone.
    """
    terms = np.insert(points, 0, 1, axis=1)
    quadratics = (terms[:, :, None] * terms[:, None])[:, *np.triu_indices(4)]
    if np.linalg.matrix_rank(quadratics, rtol=_FITS) < 9:
        return None
    return np.linalg.lstsq(terms, np.vecdot(points, points))[0][1:] / 2


def _tangent_motion(points: Floats, normals: Floats, are_exact: bool) -> Floats | None:
    """The rigid motion that slides a prism or a face of revolution along itself, if there is one.

    It is a vector of coefficients on `rigid_motions`. Inexact normals reveal only translations.
    """
    motions = rigid_motions(points)[..., : 6 if are_exact else 3]
    _, spreads, axes = np.linalg.svd(np.einsum("ni,nik->nk", normals, motions), full_matrices=False)
    if spreads[-1] > (_EXACTLY_TANGENT if are_exact else _TANGENT) * spreads[-2]:
        return None
    return np.pad(axes[-1], (0, 6 - axes.shape[1]))


def _interpolant(facets: EntityList, degree: int, normals: Floats) -> Direction:
    """The continuous field of this degree that has, at each node, the facets' mean normal."""
    body, space = facets.body, displacement_space(facets.body, degree)
    local = entity_nodes(body.dim, degree, body.dim - 1)[facets.local]
    sums = summed_at_nodes(space, space.dofmap.list[facets.cells[:, None], local], normals)
    vectors, function = sums.array.reshape(-1, body.dim), dolfinx.fem.Function(space)
    function.x.array[:] = (vectors / np.linalg.norm(vectors, axis=1)[:, None].clip(1e-9)).ravel()
    return lambda _, cells, points: cell_field(function, cells).values(
        np.arange(len(cells)), points
    )
