"""Evaluate the normals of gmsh's current model. This runs in a worker, like `projection`."""

import gmsh
import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.cad.projection import plane_of_model


def normals_near(tags: Ints, points: Floats) -> Floats:
    """Return the nearest point and its unit normal, (n, 2, d), on each surface or 2D curve."""
    dim, found = points.shape[1], np.empty((len(points), 2, 3))
    padded = np.full((len(points), 3), plane_of_model())
    padded[:, :dim] = points
    for tag in np.unique(tags).tolist():
        rows = tags == tag
        nearest, parameters = gmsh.model.getClosestPoint(dim - 1, tag, padded[rows].ravel())
        if dim == 3:
            normals = np.reshape(gmsh.model.getNormal(tag, parameters), (-1, 3))
        else:
            # On a curve, the parameters that come with the nearest points are wrong.
            parameters = gmsh.model.getParametrization(1, tag, nearest)
            tangents = np.reshape(gmsh.model.getDerivative(1, tag, parameters), (-1, 3))
            normals = np.cross(tangents, [0, 0, 1])
        lengths = np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)
        found[rows, 0], found[rows, 1] = np.reshape(nearest, (-1, 3)), normals / lengths
    return found[..., :dim]
