"""The kind, radius and true size of each entity of a geometry."""

from typing import NamedTuple

import gmsh
import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.meshing.cad.geometry import Cad

_SAMPLES = np.array([0.13, 0.41, 0.83])
# Curvatures that differ by less than this fraction are equal.
_SAME = 1e-4


class Facts(NamedTuple):
    """The kind and the size of a curve, a face or a solid of the CAD.

    Attributes:
        kind: Such as "plane", "cylinder" or "circle". It is empty for a solid, or a face in 2D.
        radius: The smaller radius of curvature, if it is the same everywhere.
        measure: The length, area or volume. gmsh's built-in kernel does not know it.
    """

    kind: str
    radius: float | None
    measure: float | None


def entity_facts(cad: Cad) -> dict[tuple[int, int], Facts]:
    """Return the facts by (dimension, tag). This runs through `runtime.worker.isolated`."""
    with cad.opened():
        model, facts = gmsh.model, {}
        size = np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0).max()
        shapes = set(model.occ.getEntities())
        for dim, tag in model.getEntities():
            measure = model.occ.getMass(dim, tag) if dim and (dim, tag) in shapes else None
            has_kind = 0 < dim < model.getDimension() and measure != 0
            kind, radius = _kind(dim, tag, 1e-7 / size) if has_kind else ("", None)
            facts[dim, tag] = Facts(kind, radius, measure)
    return facts


def _kind(dim: int, tag: int, flat: float) -> tuple[str, float | None]:
    """Return the kind and the radius.

    They come from the curvatures, since files often hold a cylinder as a spline or a revolved line.
    """
    kind = gmsh.model.getType(dim, tag).lower()
    if kind in ("line", "plane"):
        return kind, None
    curvatures = _curvatures(dim, tag)
    least, most = curvatures.min(axis=1), curvatures.max(axis=1)
    if most.max() <= flat:
        return ("line", "plane")[dim - 1], None
    if not np.ptp(most) <= _SAME * most.max():
        return ("spline" if kind.startswith(("bspline", "bezier", "nurb")) else kind), None
    if dim == 1 and kind == "ellipse":
        kind = "circle"
    elif dim == 2 and least.max() <= _SAME * most.max():
        kind = "cylinder"
    elif dim == 2 and least.min() >= (1 - _SAME) * most.max():
        kind = "sphere"
    return kind, float(1 / most.mean())


def _curvatures(dim: int, tag: int) -> Floats:
    """Return the sizes of the principal curvatures at a few points: (points, dim)."""
    low, high = gmsh.model.getParametrizationBounds(dim, tag)
    grid = np.stack(np.meshgrid(*[_SAMPLES] * dim), axis=-1) * np.subtract(high, low) + low
    if dim == 1:
        return np.abs(gmsh.model.getCurvature(dim, tag, grid.ravel()))[:, None]
    return np.abs(np.transpose(gmsh.model.getPrincipalCurvatures(tag, grid.ravel())[:2]))
