"""Find the curved entities of a geometry, and project points onto them.

These functions run on gmsh's current model, in a worker process: see `runtime.worker.isolated`.
"""

import gmsh
import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints

type Entity = tuple[int, int]

# The samples are unevenly spaced, so that they cannot all fall on the zeros of a wavy curve.
_SAMPLES = np.linspace(0, 1, 11) ** 1.1
_FLATNESS = 1e-9
# A point that is held in a plane takes steps of at most this multiple of its gap.
_FURTHEST, _NEWTON_STEPS = 5, 12


def curved_in_model() -> frozenset[Entity]:
    """Return the curves that are not straight and, in 3D, the surfaces that are not plane."""
    dim = gmsh.model.getDimension()
    return frozenset(e for e in gmsh.model.getEntities() if 0 < e[0] < dim and _is_curved(*e))


def _is_curved(dim: int, tag: int) -> bool:
    if gmsh.model.getType(dim, tag) in ("Line", "Plane"):
        return False
    low, high = gmsh.model.getParametrizationBounds(dim, tag)
    grid = np.stack(np.meshgrid(*[_SAMPLES] * dim), axis=-1) * np.subtract(high, low) + low
    points = np.reshape(gmsh.model.getValue(dim, tag, grid.ravel()), (-1, 3))
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spreads[dim] > _FLATNESS * spreads[0] + 1e-14 * np.abs(points).max())


def plane_of_model() -> float:
    """Return the z coordinate of the current model, which matters only if it is plane."""
    box = gmsh.model.getBoundingBox(-1, -1)
    return float(box[2] + box[5]) / 2


def nearest_points(entities: Ints, points: Floats, across: Floats | None = None) -> Floats:
    """Project each point onto the entity whose (dimension, tag) is in the same row.

    `across` has some directions for each point: (points, directions, d). The point does not move
    along them, unless it could not reach the entity otherwise.
    """
    nearest = closest(entities, points)
    if across is not None and len(rows := np.flatnonzero(across.any(axis=(1, 2)))):
        nearest[rows] = _closest_within(entities[rows], points[rows], nearest[rows], across[rows])
    return nearest


def closest(entities: Ints, points: Floats) -> Floats:
    """Project each point onto its entity of gmsh's current model."""
    padded = np.full((len(points), 3), plane_of_model())
    padded[:, : points.shape[1]] = points
    distinct, which = np.unique(entities, axis=0, return_inverse=True)
    for number, (dim, tag) in enumerate(distinct.tolist()):
        rows = which.ravel() == number
        nearest = gmsh.model.getClosestPoint(dim, tag, padded[rows].ravel())[0]
        padded[rows] = np.reshape(nearest, (-1, 3))
    return padded[:, : points.shape[1]]


def _closest_within(entities: Ints, starts: Floats, nearest: Floats, across: Floats) -> Floats:
    """Newton's method on the distance from each entity, in the directions normal to `across`."""
    along = np.eye(starts.shape[1]) - np.linalg.pinv(across, 1e-6) @ across
    points, gaps = starts.copy(), nearest - starts
    first = np.linalg.norm(gaps, axis=1)
    for _ in range(_NEWTON_STEPS):
        steps, squares = (along @ gaps[..., None])[..., 0], np.square(gaps).sum(axis=1)
        slopes = np.square(steps).sum(axis=1)
        rows = np.flatnonzero((squares > (1e-6 * first) ** 2) & (_FURTHEST**2 * slopes > squares))
        points[rows] += steps[rows] * (squares[rows] / slopes[rows])[:, None]
        gaps[rows] = closest(entities[rows], points[rows]) - points[rows]
    is_found = np.linalg.norm(gaps, axis=1) <= 0.01 * first
    return np.where(is_found[:, None], points, nearest)
