"""Cut quadrilaterals, bricks, wedges and pyramids into simplices, without new vertices.

In a solid mesh, each quadrilateral is cut through its lowest-numbered node, so two neighbours cut
their common face alike. An element then becomes the tetrahedra that join its own lowest node to the
triangles of the faces that do not touch that node. See Dompierre, Labbé, Vallet and Camarero,
"How to subdivide pyramids, prisms and hexahedra into tetrahedra" (1999).
"""

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.raw.shapes import Shape, corner_lists

# The two ways to cut a quadrilateral.
_CUTS = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])


def cut_plane_quads(quads: Ints, points: Floats) -> Ints:
    """Cut each quadrilateral along the diagonal that leaves the better triangles."""
    # Start at the lowest node, so that ties do not depend on how a quadrilateral is listed.
    quads = _from_lowest(quads)
    corners = _in_space(points)[quads]
    normal = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    quality = np.empty((len(quads), 2, 2))
    for cut, half in np.ndindex(2, 2):
        sides = corners[:, np.roll(_CUTS[cut, half], 1)] - corners[:, _CUTS[cut, half]]
        area = np.einsum("qi,qi->q", np.cross(sides[:, 0], sides[:, 1]), normal)
        squares = np.einsum("qsi,qsi->q", sides, sides)
        quality[:, cut, half] = area / np.maximum(squares, np.finfo(float).tiny)
    first, second = quality.min(axis=2).T
    chosen = _CUTS[(second > first + 1e-3 * np.abs(first)).astype(int)]
    triangles = np.take_along_axis(quads, chosen.reshape(-1, 6), axis=1).reshape(-1, 2, 3)
    collapsed = _repeats_a_node(triangles)
    collapsed[collapsed.all(axis=1), 0] = False  # The check for flat cells reports these.
    return triangles[~collapsed]


def cut_faces(quads: Ints) -> Ints:
    """Cut the quadrilateral faces of solid elements along the same diagonals as `cut_solids`."""
    triangles = _triangles(quads)
    return triangles[~_repeats_a_node(triangles)]


def cut_solids(shape: Shape, corners: Ints, points: Floats) -> Ints:
    """Cut solid elements into tetrahedra, and refuse any that this would fold."""
    apex = corners.min(axis=1)
    found, owners = [], []
    for face in corner_lists(shape.faces):
        far = np.flatnonzero((corners[:, face] != apex[:, None]).all(axis=1))
        triangles = _triangles(corners[far][:, face])
        rows, halves = np.nonzero(~_repeats_a_node(triangles))
        found.append(np.column_stack([triangles[rows, halves], apex[far[rows]]]))
        owners.append(far[rows])
    cells, owner = np.concatenate(found), np.concatenate(owners)
    x = _in_space(points)
    a, b, c = (x[cells[:, i]] - x[cells[:, 3]] for i in range(3))
    signs = np.sign(np.einsum("ci,ci->c", np.cross(a, b), c))
    counts = np.bincount(owner, minlength=len(corners))
    folded = np.abs(np.bincount(owner, signs, len(corners))) < np.maximum(counts, 1)
    if folded.any() and np.isfinite(signs).all():
        centre = ", ".join(f"{value:.7g}" for value in x[corners[folded.argmax()]].mean(axis=0))
        raise InputError(
            f"Some {shape.plural} ({folded.sum():,}) are too distorted to be split into "
            f"tetrahedra: one is near ({centre}). Mesh the body finer there, or with tetrahedra."
        )
    return cells[np.argsort(owner, kind="stable")]


def _in_space(points: Floats) -> Floats:
    missing = 3 - points.shape[1]
    return np.asarray(np.pad(points, ((0, 0), (0, missing))) if missing else points, dtype=float)


def _from_lowest(quads: Ints) -> Ints:
    return np.take_along_axis(quads, (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)


def _triangles(faces: Ints) -> Ints:
    """Return the one or two triangles of each face: (faces, 1 or 2, 3)."""
    return faces[:, None] if faces.shape[1] == 3 else _from_lowest(faces)[:, _CUTS[0]]


def _repeats_a_node(triangles: Ints) -> Ints:
    """Mark collapsed triangles. Some codes write a wedge as a brick with repeated nodes."""
    return np.asarray((triangles == np.roll(triangles, 1, axis=2)).any(axis=2))
