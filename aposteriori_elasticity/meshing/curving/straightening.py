"""Straighten the edges that are curved only because their parents were.

A curved cell costs about twice as much as a straight one, and bisection makes all its children
curved. Those away from the CAD gain nothing from it.
"""

from dataclasses import replace

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import on_curved
from aposteriori_elasticity.meshing.curving.blending import blended_shifts
from aposteriori_elasticity.numerics.curved.cells import CurvedCells
from aposteriori_elasticity.numerics.simplex import facets_contain

# A cell whose nodes are shifted by more than this share of its heights keeps all its curved edges.
# They bulge together, which makes room for the one on the CAD.
_SLIGHT = 0.2
_ROUND_OFF = 1e-12


def with_straight_interior(body: Body, curved: CurvedCells) -> CurvedCells:
    """Return the cells with only those curved edges that they need. Collective."""
    dim, twins, cells = body.dim, curved.twins, curved.cells
    is_kept = on_curved(body, 1)
    is_kept[cells[np.abs(curved.shifts @ twins.hat_gradients.mT).max(axis=(1, 2)) > _SLIGHT]] = True
    is_kept = body.entity_max(1, is_kept.astype(np.int8))[cells] > 0

    def straight(_dim: int, rows: Ints, _local: Ints, points: Floats, _now: Floats) -> Floats:
        return points @ twins.corners[rows]

    chosen = {dim - 1: ~(is_kept @ facets_contain(dim, 1).T), 1: ~is_kept}
    vertices = body.global_vertices[cells]
    shifts = blended_shifts(twins, vertices, curved.degree, chosen, straight, curved.shifts)
    before, after = (np.abs(s).max(axis=(1, 2)) for s in (curved.shifts, shifts))
    return replace(curved, shifts=shifts)[is_kept.any(axis=1) & (after > _ROUND_OFF * before)]
