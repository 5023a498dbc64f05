"""Find the entities in which a `where` holds throughout, and those that its border crosses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.formulas.borders import Condition
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.splitting import LevelSet
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.conditions import Where
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.where.bulges import bulging
from aposteriori_elasticity.problem.places.where.curved_faces import faceted_gap, runs_along_face
from aposteriori_elasticity.problem.places.where.evaluation import (
    cut_by_curve,
    cut_by_planes,
    evaluate,
    plane_distances,
)
from aposteriori_elasticity.problem.places.where.sampling import THIN, sampled

# A plane that cuts only a `THIN` band off its entities is read as an allowance for round-off, as in
# "x < 1e-3". Along a face, where a split would leave a layer of slivers, the band may take this
# larger fraction of the entities, provided that it is still thin relative to the body.
_THIN_AT_A_FACE = 0.1
# An entity counts as crossed if the search for a curved border leaves this fraction undecided.
_UNRESOLVED = 1e-3

SELECTED = "where of "
"""The prefix of the name of every group that a `where` makes."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """How far a `where` covers some entities. Each array has one row for each entity.

    Attributes:
        shares: The fraction of the entity in which the condition holds, ignoring thin bands.
        crossed: Whether the condition holds in only a part of the entity.
        at_centroid: Whether the condition holds at its centroid.
        banded: Whether sampling found a thin band in which the condition differs from the rest.
        planes: The planes of the condition that cross entities.
        bands: The total measure of the thin bands along planes.
        gaps: The result of `faceted_gap` for each curved gap of the condition.
        by_vertices: Whether a Python function was read as naming a curved face by its vertices.
            This is the same on all ranks.
    """

    shares: Floats
    crossed: Bools
    at_centroid: Bools
    banded: Bools
    planes: list[Floats] = field(default_factory=list)
    bands: float = 0.0
    gaps: Mapping[str, Floats] = field(default_factory=dict)
    by_vertices: bool = False

    @property
    def inside(self) -> Bools:
        return (self.shares > 0.5) & ~self.crossed

    @property
    def touched(self) -> Bools:
        return self.inside | self.crossed


def coverage(
    entities: EntityList, where: Where, tolerance: float, borders: Sequence[Floats] = ()
) -> Coverage:
    """Find how far `where` covers the entities. Collective.

    The result is exact for planes. Curved borders are searched for, and Python functions are
    sampled. `borders` lists planes that are real borders, however near to vertices they pass.
    """
    if isinstance(where, str):
        return _TextCondition(entities, Condition(where, entities.body.dim, tolerance)).coverage(
            borders
        )
    return _of_function(entities, where)


class _TextCondition:
    """A condition in text on some entities, which are cut into subcells by its planes. Collective.

    Attributes:
        gaps: As in `Coverage`.
        inequalities: The curved gaps that belong to inequalities. They have an inside.
        subcells: The pieces of the entities between the planes.
        shares: The fraction of each subcell in which the condition holds.
        has_band: Whether sampling found a thin band in each subcell.
    """

    def __init__(self, entities: EntityList, condition: Condition) -> None:
        self.entities, self.condition, self.corners = entities, condition, entities.domain.corners
        self.gaps = faceted_gaps(entities, condition)
        self.inequalities = [g for g, is_equation in condition.curves.items() if not is_equation]
        whole = Subcells.whole(len(entities), entities.dim)
        self.subcells = cut_by_planes(entities, condition, whole)
        if self.inequalities:
            self.shares, _, self.has_band = sampled(entities, self.subcells, self._holds)
        else:
            self.shares = self._holds_at_centroids(self.subcells).astype(float)
            self.has_band = np.zeros(len(self.subcells), dtype=bool)

    def coverage(self, borders: Sequence[Floats]) -> Coverage:
        subcells, rows, count = self.subcells, self.subcells.rows, len(self.entities)
        planes, in_band = self._sort_planes(borders)
        crossed = self._is_mixed(~in_band)
        weights = subcells.shares * ~in_band
        shares = np.bincount(rows, weights * self.shares, count) / np.bincount(rows, weights, count)
        misread = np.abs(self.shares - shares[rows]) * (in_band & ~crossed[rows])
        measures = self.entities.domain.measures[rows]
        bands = parallel.global_sum(self.entities.body.comm, misread * subcells.shares * measures)
        banded = self._any(subcells, self.has_band & ~in_band)
        for gap in self.inequalities:
            uniform = (~crossed & ~banded & np.isnan(self.gaps[gap][:, 0]))[rows] & ~in_band
            crossed |= self._has_island(gap, subcells[uniform], shares > 0.5)
        rest = ~crossed
        gaps = {gap: values[rest] for gap, values in self.gaps.items()}
        crossed[rest] = bulging(self.entities[rest], self.condition, shares[rest] > 0.5, gaps)
        return Coverage(shares, crossed, self._at_centroid(), banded, planes, bands, self.gaps)

    def _sort_planes(self, borders: Sequence[Floats]) -> tuple[list[Floats], Bools]:
        """The planes that cross entities, and the subcells in the thin bands of the others."""
        body, tolerance, rows = self.entities.body, self.condition.tolerance, self.subcells.rows
        in_band, planes = np.zeros(len(self.subcells), dtype=bool), []
        is_mixed = self._is_mixed(~in_band)
        centroids = (self.subcells.each_corners.mean(axis=1, keepdims=True) @ self.corners[rows])[
            :, 0
        ]
        for plane in self.condition.planes:
            distances = partial(plane_distances, plane, tolerance)
            levels = distances(self.corners)
            is_cut = (levels.min(axis=1) < 0) & (levels.max(axis=1) > 0) & is_mixed
            if not parallel.global_any(body.comm, is_cut):
                continue
            is_border = any(np.array_equal(plane, border) for border in borders)
            if not is_border and _is_allowance(body, distances, levels[is_cut], tolerance):
                # The band is on the other side of the plane from the centroid of its entity.
                sides = (centroids @ plane[:-1] + plane[-1]) * levels.mean(axis=1)[rows]
                in_band |= is_cut[rows] & (sides < 0)
            else:
                planes.append(plane)
        return planes, in_band

    def _has_island(self, gap: str, subcells: Subcells, inside: Bools) -> Bools:
        """Whether a curved border may pass between the sample points of each entity."""
        fine, undecided = cut_by_curve(self.entities, gap, subcells)
        centroids = (fine.each_corners @ self.corners[fine.rows]).mean(axis=1)
        off_border = self.condition.distances(gap, centroids)[0] != 0
        differs = self._any(
            fine, off_border & (self._holds_at_centroids(fine) != inside[fine.rows])
        )
        return differs | (np.bincount(undecided.rows, undecided.shares, len(inside)) > _UNRESOLVED)

    def _at_centroid(self) -> Bools:
        """Whether the condition holds at the centroid of each entity.

        An entity whose corners are all on one side of a curved border belongs to that side.
        """
        sides = dict(self.gaps)
        for gap in self.inequalities:
            signs = np.sign(self.condition.distances(gap, self.corners)[0])
            signs[(np.ptp(signs, axis=1) > 1) | ~signs.any(axis=1)] = np.nan
            sides[gap] = np.where(np.isnan(self.gaps[gap]), signs, self.gaps[gap])
        means = {gap: values.mean(axis=1, keepdims=True) for gap, values in sides.items()}
        return self.condition.holds(self.corners, _centroids(self.corners), means)[:, 0]

    def _holds(self, rows: Ints, points: Floats) -> Bools:
        gaps = {gap: (points @ values[rows, :, None])[..., 0] for gap, values in self.gaps.items()}
        return self.condition.holds(self.corners[rows], points @ self.corners[rows], gaps)

    def _holds_at_centroids(self, subcells: Subcells) -> Bools:
        return self._holds(subcells.rows, subcells.each_corners.mean(axis=1, keepdims=True))[:, 0]

    def _is_mixed(self, counted: Bools) -> Bools:
        """Whether the condition both holds and fails in the counted subcells of each entity."""
        holds, fails = (self.shares > 0) & counted, (self.shares < 1) & counted
        return self._any(self.subcells, holds) & self._any(self.subcells, fails)

    def _any(self, subcells: Subcells, flags: Bools) -> Bools:
        """Whether each entity has a flagged subcell."""
        return np.bincount(subcells.rows[flags], minlength=len(self.entities)) > 0


def faceted_gaps(entities: EntityList, condition: Condition) -> dict[str, Floats]:
    """The result of `faceted_gap` for each curved gap of the condition. Collective."""
    if not condition.curves:
        return {}
    faces = _faces(entities.body)
    return {gap: faceted_gap(entities, condition, gap, faces) for gap in condition.curves}


def _faces(body: Body) -> Bools:
    """The facets of each cell that lie on the boundary or between the mesh's own cell groups."""
    faces = body.on_boundary.copy()
    for group in body.groups:
        if group.dim == body.dim and not str(group).startswith(SELECTED):
            inside = np.repeat(body.members(group), body.dim + 1, axis=1).astype(np.int8)
            faces |= body.entity_max(body.dim - 1, inside) != inside
    return faces


def _centroids(corners: Floats) -> Floats:
    """Points just off the centroids, so that round-off puts no cell on both sides of a border."""
    weights = 1 + 1e-6 * np.sqrt([[2, 3, 5, 7]])[:, : corners.shape[1]]
    return weights / weights.sum() @ corners


def _is_allowance(body: Body, distances: LevelSet, levels: Floats, tolerance: float) -> bool:
    """Whether a plane cuts only a thin band off the entities whose corners have these `levels`."""
    comm = body.comm
    depths, extents = np.minimum(-levels.min(axis=1), levels.max(axis=1)), np.ptp(levels, axis=1)
    if not parallel.global_any(comm, depths > THIN * extents):
        return True
    deepest, mean = parallel.global_max(comm, depths), parallel.global_sum(comm, extents)
    if deepest * parallel.global_sum(comm, len(extents)) > _THIN_AT_A_FACE * mean:
        return False
    faces = distances(EntityList.where(body, body.dim - 1, body.on_boundary).domain.corners)
    if deepest > THIN * (parallel.global_max(comm, faces) + parallel.global_max(comm, -faces)):
        return False
    return parallel.global_any(comm, (np.abs(np.abs(faces) - deepest) <= tolerance).all(axis=1))


def _of_function(entities: EntityList, where: Where) -> Coverage:
    """The coverage of a Python function, which may also name a curved face by its vertices."""
    body, corners = entities.body, entities.domain.corners
    whole = Subcells.whole(len(entities), entities.dim)
    shares, crossed, banded = sampled(
        entities, whole, lambda i, at: evaluate(where, at @ corners[i])
    )
    with parallel.errors_shared(body.comm):
        at_centroid = evaluate(where, _centroids(corners))[:, 0]
        at_corners = evaluate(where, corners) & ~at_centroid[:, None] & (entities.dim < body.dim)
        rows = np.flatnonzero(at_corners.any(axis=1))
        is_tangent = np.zeros(len(entities), dtype=bool)
        is_tangent[rows] = entities.dim < body.dim - 1 or runs_along_face(
            entities, where, rows, shares
        )
    on_face = is_tangent & at_corners.all(axis=1)
    if by_vertices := parallel.global_any(body.comm, on_face):
        crossed = (crossed | (is_tangent & (entities.dim == body.dim - 1))) & ~on_face
    shares[on_face] = 1
    at_centroid = at_centroid | on_face
    return Coverage(shares, crossed, at_centroid, banded & ~on_face, by_vertices=by_vertices)
