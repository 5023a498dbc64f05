"""Check whether the mesh of gmsh's current model still matches its geometry.

A script or a user can merge, move, duplicate or delete nodes after meshing. The geometry does not
record that, so meshing it again would give a different body.
"""

import gmsh
import numpy as np

from aposteriori_elasticity.arrays import Ints
from aposteriori_elasticity.meshing.raw.mesh import row_numbers

# The largest distance between a node and its CAD entity, relative to the size of the body.
_NEAR = 1e-7


def fits_geometry() -> bool:
    """Return whether the mesh has the geometry's boundary and its nodes lie on their entities."""
    dim = gmsh.model.getDimension()
    points = np.reshape(gmsh.model.mesh.getNodes(returnParametricCoord=False)[1], (-1, 3))
    near = _NEAR * np.ptp(points, axis=0).max() + 16 * np.spacing(np.abs(points).max())
    return _has_its_boundary(dim) and all(
        _lies_on(low, tag, near) for low, tag in sorted(gmsh.model.getEntities()) if low < dim
    )


def _has_its_boundary(dim: int) -> bool:
    """Each facet must have two cells, or one cell and an element of the geometry's boundary."""
    regions = gmsh.model.getEntities(dim)
    entities = [*regions, *gmsh.model.getBoundary(regions, combined=True, oriented=False)]
    kinds = [(k, tag) for d, tag in entities for k in gmsh.model.mesh.getElementTypes(d, abs(tag))]
    for corners in (2,) if dim == 2 else (3, 4):
        facets = np.concatenate([_facets(kind, abs(tag), corners) for kind, tag in kinds])
        if (np.unique(row_numbers(facets), return_counts=True)[1] != 2).any():
            return False
    return True


def _facets(kind: int, tag: int, corners: int) -> Ints:
    if corners == 2:
        nodes = gmsh.model.mesh.getElementEdgeNodes(kind, tag, primary=True)
    else:
        nodes = gmsh.model.mesh.getElementFaceNodes(kind, corners, tag, primary=True)
    return np.sort(np.asarray(nodes, dtype=np.int64).reshape(-1, corners), axis=1)


def _lies_on(dim: int, tag: int, near: float) -> bool:
    _, coordinates, parameters = gmsh.model.mesh.getNodes(dim, tag)
    points = np.reshape(coordinates, (-1, 3))
    try:
        # Projection is slow, so it is used only for nodes that do not match their parameters.
        if len(points) and len(parameters) == dim * len(points):
            places = np.reshape(gmsh.model.getValue(dim, tag, parameters), (-1, 3))
            points = points[np.abs(points - places).max(axis=1) > near]
        if not len(points) or dim == 0:
            return not len(points)
        nearest = gmsh.model.getClosestPoint(dim, tag, points.ravel())[0]
    except Exception:  # The entity is discrete. gmsh raises nothing more specific.
        return False
    return len(nearest) == points.size and bool(np.abs(nearest - points.ravel()).max() <= near)
