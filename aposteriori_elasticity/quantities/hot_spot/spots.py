"""Choose the point and the radius of a hot spot and of its rivals, from the computed stress.

Nothing here is guaranteed. It only decides which fits are bounded.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.numerics.polynomials import multi_indices
from aposteriori_elasticity.quantities.adjoint.linearisation import Linearisation
from aposteriori_elasticity.quantities.adjoint.load import VirtualLoad
from aposteriori_elasticity.quantities.adjoint.solve import Adjoint
from aposteriori_elasticity.quantities.hot_spot.fit import Ball, Fit
from aposteriori_elasticity.quantities.hot_spot.load import FitLoads
from aposteriori_elasticity.quantities.hot_spot.survey import Summit, Survey
from aposteriori_elasticity.quantities.kinds import HotSpot
from aposteriori_elasticity.quantities.probes import locate
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.solution import Solution
from aposteriori_elasticity.solver.stresses import law_at

type Allowed = Callable[[float], float]
"""A function from a value to the uncertainty that the run allows, or 0 without a tolerance."""

# The fit may differ from the point value by the first share of the tolerance. The second is for a
# solid with singular edges. They keep the primal error high, so a smaller ball costs too much.
_OF_TOLERANCE, _WITH_SINGULAR_EDGES = 0.5, 1.0
# It may also differ by this share of the distance to the limit, up to the largest share of the
# stress. Without a tolerance or a limit it is the usual share of the stress.
_OF_CLEARANCE, _LARGEST, _USUAL = 0.15, 0.02, 0.0025
# The largest radius, as a share of the body's diameter, of the distance to a singular place, of the
# surface's radius of curvature, and of the length |σ| / |∇σ|.
_OF_BODY, _OF_DISTANCE, _OF_CURVATURE, _OF_GRADIENT = 0.1, 0.5, 0.4, 0.7
_STEP, _MOST_STEPS, _MOST_MOVES = 2 ** (1 / 3), 30, 3
# A spot moves to a higher stress if it gains this share of the error that its fit is allowed.
# The second share is for a finely meshed ball, since a move spoils its mesh.
_WORTH_MOVING = (1 / 8, 1 / 2)
# A ball is finely meshed if the cell at its centre has at most this share of its radius.
_FINE = 0.45
# An extrapolated radius is at least this share of the last one that was tried.
_LEAST_SCALE = 0.37
# An earlier radius is kept down to this share of the widest that will do.
_KEPT = 0.9
_AT_THE_PLACE = 1e-4
_RULES = (7, 7)


@dataclass(frozen=True, eq=False)
class Spot:
    """A ball in which the stress is fitted.

    Attributes:
        size: The size of the component in the fit of the computed stress.
        fit_error: The estimated distance of the fit from the point value.
    """

    ball: Ball
    strains: CellTensors
    component: str
    size: float
    fit_error: float

    @cached_property
    def loads(self) -> FitLoads:
        """The virtual loads of the fit's components. The first use is collective."""
        return FitLoads(self.ball, self.strains, self.component)


@dataclass(frozen=True, eq=False)
class FoundHotSpot(HotSpot):
    """A hot spot on one mesh.

    Attributes:
        spots: The highest spot, and then its rivals. It is empty if the stress is singular.
        singular: The `point` and the `cause` of the singular places that are worth naming.
        peak: Without spots, the computed size of the stress and its point.
        adjoints: The adjoint solutions so far, by their load and their number of sweeps. They serve
            again once the primal bound is sharpened.
    """

    spots: list[Spot] = field(default_factory=list)
    singular: list[dict[str, Any]] = field(default_factory=list)
    peak: tuple[float, Floats] | None = None
    adjoints: dict[tuple[VirtualLoad, int], Adjoint | str] = field(default_factory=dict)


def find_spots(
    solution: Solution,
    estimate: Estimate,
    quantity: HotSpot,
    allowed: Allowed | None = None,
    earlier: Mapping[str, Any] | None = None,
    is_better: bool = False,
) -> FoundHotSpot:
    """Place a hot spot on this mesh. Collective.

    `earlier` is its region on the mesh before, and `is_better` whether the error has since fallen
    by much.
    """
    problem = solution.problem
    survey = Survey(problem, Linearisation(solution).strains, quantity.component)
    placer, found = _Placer(survey, quantity, allowed), FoundHotSpot(**vars(quantity))
    regions = [earlier, *earlier.get("rivals", ())] if earlier and "radius" in earlier else []
    if quantity.point is not None:
        start = placer.at(np.array(quantity.point[: problem.dim], dtype=float))
        distance, place = survey.singular.nearest(start.point)
        reach = max(_AT_THE_PLACE * survey.diameter, quantity.radius or 0)
        found = replace(found, singular=[place] if place and distance < reach else [])
        if distance < max(_AT_THE_PLACE * survey.diameter, reach / 2):
            return replace(found, peak=(start.stress, start.point))
        return replace(found, spots=[placer.spot(start, regions[0]["radius"] if regions else None)])
    found = replace(found, singular=survey.singular.worst(survey.diameter / 4))
    summits = survey.summits(estimate.for_thickness(1).cell_bounds)
    if not summits:
        return replace(found, peak=survey.highest(survey.sizes, survey.points))
    return replace(found, spots=placer.on_summits(summits, regions, is_better))


class _Placer:
    """Chooses the centre and the radius of each spot by trial fits. Every method is collective."""

    _MOST_SPOTS = 4

    def __init__(self, survey: Survey, quantity: HotSpot, allowed: Allowed | None) -> None:
        self._survey, self._quantity, self._allowed = survey, quantity, allowed
        self._problem, self._comm = survey.problem, survey.problem.body.comm

    def at(self, point: Floats) -> Summit:
        """Return the stress at a point. Between materials, it is that of the more stressed."""
        survey, at = self._survey, locate(self._problem.body, point.tolist())
        stresses = law_at(
            self._problem, "full_stress", survey.strains, at.cells, at.points[:, None]
        )
        sizes = survey.size(stresses)[:, 0]
        size = parallel.global_max(self._comm, sizes)
        materials = self._problem.cell_laws[at.cells[sizes >= size * (1 - 1e-7)]]
        return Summit(point, int(parallel.global_max(self._comm, materials)), size, 0.0)

    def on_summits(
        self, summits: list[Summit], earlier: list[Mapping[str, Any]], is_better: bool
    ) -> list[Spot]:
        """Return a spot for each summit."""
        summits, spots = summits[: self._MOST_SPOTS], list[Spot]()
        points = np.array([summit.point for summit in summits])
        for number, summit in enumerate(summits):
            own = [
                region
                for region in earlier
                if np.linalg.norm(points - region["point"], axis=1).argmin() == number
            ]
            start, radius = self._start(summit, own[0] if own else None, is_better)
            spots.append(self.spot(start, radius, climbs=True))
        return sorted(spots, key=lambda spot: -float(f"{spot.size:.6g}"))

    def _start(
        self, summit: Summit, earlier: Mapping[str, Any] | None, is_better: bool
    ) -> tuple[Summit, float | None]:
        """Return where a spot starts on this mesh, and its `earlier` radius if it stays.

        Where the stress is nearly constant, the summit is wherever the mesh is worst, so a spot
        that followed it would always leave the cells that were refined for it. The summit must
        therefore be higher by its noise, unless the solution `is_better` and the old ball has few
        cells.
        """
        if earlier is None:
            return self._on_ridge(summit), None
        old, radius = self.at(np.array(earlier["point"])), earlier["radius"]
        lead = self._aim(summit.stress) + min(summit.noise, _LARGEST * summit.stress)
        compared = radius
        if is_better and not self._is_fine(old.point, radius):
            compared = max(radius, self._resolved_radius(summit.point))
            summit, lead = self._on_ridge(summit), self._aim(summit.stress) / 2
        old_size, size = (self._size(self._fit(at, compared)) for at in (old, summit))
        return (old, radius) if old_size >= size - lead else (summit, None)

    def _on_ridge(self, summit: Summit) -> Summit:
        """Return the high point of a summit's hill that has the highest fit.

        A fit over about a cell is far less noisy than the stress at a point.
        """
        radius = self._quantity.radius or self._resolved_radius(summit.point)
        points = self._survey.beside(summit, radius)
        return max(points, key=lambda at: float(f"{self._size(self._fit(at, radius)):.6g}"))

    def _cell_size(self, point: Floats) -> float:
        return locate(self._problem.body, point.tolist()).size

    def _resolved_radius(self, point: Floats) -> float:
        return min(self._cell_size(point) / 2, self._largest_radius(point))

    def _is_fine(self, point: Floats, radius: float) -> bool:
        return self._cell_size(point) < _FINE * radius

    def spot(self, start: Summit, earlier: float | None, climbs: bool = False) -> Spot:
        """Choose the radius. With `climbs`, also move the centre to where the fit is highest."""
        fit, error = self._widest_fit(start, earlier)
        moves = 0
        while climbs and moves < _MOST_MOVES and (point := self._higher_point(fit)) is not None:
            # A fit is less accurate away from its centre, so the fit at that point must agree.
            moved = self._fit(start._replace(point=point), fit.ball.radius)
            if not self._is_higher(self._size(moved), fit):
                break
            start, fit, moves = start._replace(point=point), moved, moves + 1
        if moves:
            fit, error = self._widest_fit(start, fit.ball.radius)
        survey = self._survey
        return Spot(fit.ball, survey.strains, survey.component, self._size(fit), error)

    def _widest_fit(self, start: Summit, earlier: float | None) -> tuple[Fit, float]:
        """Shrink the ball until its fit is near the point value. Return the fit and that distance.

        The distance falls as R³, so it follows from the fits in smaller balls. Those say nothing
        once the ball is well inside a cell. For a goal the radius is then extrapolated, so that the
        next mesh is made for about the final ball.
        """
        given, fits = self._quantity.radius, dict[int, Fit]()
        radius = given or min(self._largest_radius(start.point), _STEP**2 * (earlier or np.inf))
        smallest = self._cell_size(start.point) / 2

        def fit_at(step: int) -> Fit:
            if step not in fits:
                fits[step] = self._fit(start, radius / _STEP**step)
            return fits[step]

        wider = None
        for step in range(_MOST_STEPS):
            fit = fit_at(step)
            # Two smaller balls are compared, as one could agree by chance.
            error = max(
                abs(self._size(fit) - self._size(fit_at(step + k))) / (1 - _STEP ** (-3 * k))
                for k in (1, 2)
            )
            excess, scale = self._excess(fit, error), 1.0
            if given or excess <= 1 or fit.ball.radius < smallest:
                break
            wider = excess
        if excess <= 1 and wider is not None:
            # The widest ball that will do lies between this one and the last.
            scale += (_STEP - 1) * (1 - excess) / (wider - excess)
        elif excess > 1 and self._allowed and not given:
            scale = max(1 / excess, _LEAST_SCALE)
        if earlier and self._allowed and not given:
            # The mesh was made for the earlier ball. So a new one leaves room to be kept in turn.
            kept = earlier / fit.ball.radius
            scale = kept if _KEPT * scale <= kept <= scale else _KEPT**0.5 * scale
        return fit if scale == 1 else self._fit(start, scale * fit.ball.radius), scale**3 * error

    def _excess(self, fit: Fit, error: float) -> float:
        """Return the factor by which a ball is too wide, for its `error` or for the gradient."""
        noise = 1e-9 * np.abs(fit.coefficients).max() + np.finfo(float).tiny
        excess = (error / (self._aim(self._size(fit)) + noise)) ** (1 / 3)
        if self._quantity.point is None:
            slope = np.linalg.norm(fit.coefficients[1 : self._problem.dim + 1])
            excess = max(excess, slope / (_OF_GRADIENT * np.linalg.norm(fit.stress) + noise))
        return float(excess)

    def _aim(self, size: float) -> float:
        """Return how far a fit of this size may be from the point value."""
        is_costly = self._problem.dim == 3 and len(self._survey.singular.points) > 0
        limit, share = self._quantity.limit, _WITH_SINGULAR_EDGES if is_costly else _OF_TOLERANCE
        of_tolerance = share * self._allowed(size) if self._allowed else 0.0
        if limit is None or self._allowed is None:
            return of_tolerance or _USUAL * size
        return max(of_tolerance, min(_OF_CLEARANCE * abs(limit - size), _LARGEST * size))

    def _largest_radius(self, point: Floats) -> float:
        survey, (x, curvatures) = self._survey, self._curved_facets
        # A curved facet limits the radius only if the ball would reach it.
        distances = np.linalg.norm(x - point, axis=2).min(axis=1)
        limits = np.maximum(_OF_CURVATURE / curvatures, distances)
        of_curvature = -parallel.global_max(self._comm, -limits, -np.inf)
        distance = max(survey.singular.nearest(point)[0], _AT_THE_PLACE * survey.diameter)
        return min(_OF_BODY * survey.diameter, _OF_DISTANCE * distance, of_curvature)

    @cached_property
    def _curved_facets(self) -> tuple[Floats, Floats]:
        """Points on each boundary facet of a curved cell, and the curvature of that facet."""
        body, dim = self._problem.body, self._problem.dim
        rows, facets = np.nonzero(body.on_boundary[body.curved.cells])
        cells, lattice = body.curved.cells[rows], multi_indices(dim - 1, 4) / 4
        inside = np.array([np.insert(lattice, f, 0, axis=1) for f in range(dim + 1)])[facets]
        x = body.maps.points(cells, inside)
        if not len(cells):
            return x, np.zeros(0)
        normals = body.maps.normals(cells, facets, inside)
        turns, lengths = (
            np.linalg.norm(a[:, :dim] - np.roll(a[:, :dim], 1, axis=1), axis=2)
            for a in (normals, x)
        )
        return x, np.maximum((turns / lengths).max(axis=1), 1e-3 / self._survey.diameter)

    def _higher_point(self, fit: Fit) -> Floats | None:
        """Return the point near the centre at which the fit is highest, if the gain matters."""
        survey, ball = self._survey, fit.ball
        points = survey.points[self._problem.cell_laws == ball.material].reshape(
            -1, len(ball.point)
        )
        points = points[np.linalg.norm(points - ball.point, axis=1) < ball.radius / 2]
        size, point = survey.highest(survey.size(ball.monomials(points) @ fit.coefficients), points)
        return point if self._is_higher(size, fit) else None

    def _is_higher(self, size: float, fit: Fit) -> bool:
        share = _WORTH_MOVING[self._is_fine(fit.ball.point, fit.ball.radius)]
        return size > self._size(fit) + share * self._aim(size)

    def _fit(self, at: Summit, radius: float) -> Fit:
        return Fit.of(
            Ball(self._problem, at.point, radius, at.material), self._survey.strains, _RULES
        )

    def _size(self, fit: Fit) -> float:
        return float(self._survey.size(fit.stress))
