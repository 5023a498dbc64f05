"""The terms of the shape derivative on sliding faces, springs and rigid faces.

Each has the traction λn and the mismatch μ = u·n − g. Let Δ be the change from a facet to the CAD,
and s the ratio of their areas. The potential energy changes by −∫ λ Δμ + (s − 1) λμ / 2, and a
quantity whose adjoint has λ̃ and μ̃ by ∫ λ Δμ̃ + λ̃ Δμ + (s − 1) λμ̃. Only springs have a sizeable μ.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.estimators.geometry.boundary_gap import BoundaryGap, Trace
from aposteriori_elasticity.estimators.geometry.data_variation import off_facets
from aposteriori_elasticity.problem.supports.normals import AffineDirection
from aposteriori_elasticity.solver.weak_supports import SupportTractions


class Supported(NamedTuple):
    """A displacement, and the tractions of the weak supports under it.

    An adjoint has `shifts`: g = s·n for the conditions that have a vector s there, and else g = 0.
    """

    v: dolfinx.fem.Function
    tractions: SupportTractions
    shifts: Mapping[int, Floats] | None = None


def change_of_weak_supports(primal: Supported, dual: Supported | None = None) -> Floats:
    """Return the change in the energy, or in a quantity, on each facet of the gap. Collective."""
    weak = primal.tractions.weak
    boundary = BoundaryGap.of(weak.body, weak.rule_degree)
    places = np.full(weak.body.on_boundary.shape, -1)
    places[boundary.cells, boundary.facets] = np.arange(len(boundary.cells))
    places = places[weak.facets.cells, weak.facets.local]
    contributions = np.zeros(len(boundary.cells))
    for number in range(len(weak.conditions)):
        rows = np.flatnonzero((weak.numbers == number) & (places >= 0))
        part, traction = boundary.rows(places[rows]), primal.tractions.values[rows]
        change = _change_of_mismatch(primal, number, part)
        stretched = (part.stretches - 1) * (dual or primal).tractions.mismatch[rows]
        if dual is None:
            density = -traction * (change + stretched / 2)
        else:
            density = traction * (_change_of_mismatch(dual, number, part) + stretched)
            density += dual.tractions.values[rows] * change
        contributions[places[rows]] += np.vecdot(weak.weights[rows], density)
    return contributions


def _change_of_mismatch(field: Supported, number: int, gap: BoundaryGap) -> Floats:
    """Return Δμ for one condition, at the points of some of its facets. Collective."""
    weak, body = field.tractions.weak, gap.body
    entry, trace = weak.conditions[number], Trace.of(field.v, gap)

    def mismatch(values: Floats, points: Floats) -> Floats:
        # An interpolated normal is that of the nearest point of the CAD, so it does not change.
        at = points if isinstance(entry.direction, AffineDirection) else gap.points
        if field.shifts is not None:
            values = values - field.shifts.get(number, 0.0)
        along = np.vecdot(values, entry.directions(gap.cells, at))
        if entry.is_rigid:
            return along - weak.face_motions(entry, gap.cells, points) @ field.tractions.motion
        if field.shifts is None:
            return along - entry.coefficient.values(body, gap.cells, points)[..., 0]
        return along

    moved = trace.values + trace.along(gap.shape_velocity)
    with parallel.errors_shared(body.comm):
        on_cad = off_facets(partial(mismatch, moved), gap, gap.shape_velocity)
        return on_cad - mismatch(trace.values, gap.points)
