"""The part of its cells or facets that a load acts on, if the mesh does not follow its border."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.formulas.borders import Condition
from aposteriori_elasticity.meshing.splitting import roots
from aposteriori_elasticity.numerics.polynomials import multi_indices
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.conditions import Where
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.where.coverage import Coverage
from aposteriori_elasticity.problem.places.where.evaluation import (
    cut_by_curve,
    cut_by_planes,
    evaluate,
    level_of,
    plane_distances,
)
from aposteriori_elasticity.problem.places.where.sampling import sampled


@dataclass(frozen=True, eq=False)
class Subregion:
    """The region in which a `where` holds, within the entities of a group.

    Attributes:
        where: The condition, parsed if it was text.
        gaps: The sign of each curved gap that the mesh fixes on all these entities, because they
            approximate its surface or lie next to facets that do.
    """

    where: Condition | Where
    gaps: Mapping[str, float]

    def holds(self, corners: Floats, points: Floats) -> Bools:
        """Whether the points (n, q, d) of some entities are in the region.

        `corners` are the vertices of each entity, and the other nodes of a curved one.
        """
        if isinstance(self.where, Condition):
            return self.where.holds(corners, points, self.gaps)
        return evaluate(self.where, points)

    def cut(self, entities: EntityList, subcells: Subcells) -> tuple[Subcells, Subcells]:
        """Divide subcells along the border, as `Coefficient.subcells` does. Collective."""
        if isinstance(self.where, Condition):
            subcells, undecided = _cut_by_planes(entities, self.where, subcells)
            for gap in self.where.curves:
                if gap not in self.gaps:
                    subcells, more = cut_by_curve(entities, gap, subcells)
                    undecided += more
            return subcells, undecided
        # The border of a Python function is taken to be flat, and sampling then checks that it is.
        where, maps = self.where, entities.body.maps

        def placed(rows: Ints, points: Floats) -> Floats:
            return maps.points(entities.cells[rows], entities.in_cells(rows, points))

        with parallel.errors_shared(entities.body.comm):
            subcells = subcells.cut(_linear_levels(where, placed(subcells.rows, subcells.corners)))
        wide = subcells[subcells.shares > 1e-9]
        found = sampled(entities, wide, lambda rows, at: evaluate(where, placed(rows, at)))
        # A flat border is not flat on the twin of a curved entity, so a cut there misses it.
        is_missed = entities.in_curved_cells[wide.rows] & (wide.shares < 1 - 1e-9)
        return subcells, wide[found.is_mixed | found.has_band | is_missed]


def _cut_by_planes(
    entities: EntityList, condition: Condition, subcells: Subcells
) -> tuple[Subcells, Subcells]:
    """Divide subcells along the planes of a condition, like `Subregion.cut`. Collective."""
    if entities.are_straight:
        return cut_by_planes(entities, condition, subcells), subcells[:0]
    body, rows, undecided = entities.body, np.arange(len(entities)), subcells[:0]
    lattice = multi_indices(entities.dim, body.curved.degree)[None] / body.curved.degree
    shifts = body.maps.points(entities.cells, entities.in_cells(rows, lattice))
    shifts -= lattice @ entities.domain.corners
    for plane in condition.planes:
        # Where an entity is shifted across the plane, the plane is curved on its twin.
        is_bent = (np.abs(shifts @ plane[:-1]).max(axis=1) > condition.tolerance)[subcells.rows]
        flat = subcells[~is_bent]
        corners = flat.corners @ entities.domain.corners[flat.rows]
        terms = zip(plane.tolist(), [*"xyz"[: body.dim], "1"], strict=True)
        gap = " + ".join(f"({factor!r}) * {x}" for factor, x in terms)
        bent, more = cut_by_curve(entities, gap, subcells[is_bent])
        subcells = flat.cut(plane_distances(plane, condition.tolerance, corners)) + bent
        undecided += more
    return subcells, undecided


def subregion_of(
    entities: EntityList, cover: Coverage, where: Where, tolerance: float
) -> Subregion | None:
    """The subregion of a load, or None if it could not be found again on a finer mesh. Collective.

    That is so for edges in 3D, and if only this mesh can tell which facets lie on a curved face.
    """
    body, gaps = entities.body, {}
    if not isinstance(where, str):
        return None if cover.by_vertices else Subregion(where, {})
    for gap, values in cover.gaps.items():
        touched = values[cover.touched]
        local_signs = np.unique(np.sign(touched.sum(axis=1)))
        signs = np.unique(np.concatenate(body.comm.allgather(local_signs)))
        if len(signs) == 1 and not parallel.global_any(body.comm, np.sign(touched) != signs):
            gaps[gap] = float(signs[0])
        elif entities.dim < body.dim and 0 in signs:
            return None
    if entities.dim < body.dim - 1:
        return None
    return Subregion(Condition(where, body.dim, tolerance), gaps)


def _linear_levels(where: Where, corners: Floats) -> Floats:
    """The corner values of a linear function that is zero on a flat border, in each simplex."""
    size = corners.shape[1]
    # The corners move slightly inwards, as one on the border would not show how the border runs.
    inwards = np.eye(size) * (1 - size * 1e-7) + 1e-7
    corners, level = inwards @ corners, level_of(where)
    levels = level(corners)
    rows = np.flatnonzero(np.ptp(levels, axis=1))
    corners, is_in, each = corners[rows], levels[rows] < 0, np.arange(len(rows))
    # The border's place on each edge from an inside to an outside corner fixes their ratio.
    low, high = is_in.argmax(axis=1), is_in.argmin(axis=1)
    starts = np.where(is_in[..., None], corners, corners[each, low, None])
    ends = np.where(is_in[..., None], corners[each, high, None], corners)
    ratios = 1 / np.clip(roots(level, starts, ends), 1e-15, 1 - 1e-15) - 1
    levels[rows] = np.where(is_in, -ratios[each, high, None] / ratios, ratios)
    return levels @ np.linalg.inv(inwards)
