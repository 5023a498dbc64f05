"""The hot spots of a result in pictures: marked on the whole body, and in close-up."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.result import Result
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.output.pictures.render.scales import linear_scale
from aposteriori_elasticity.output.pictures.render.scene import Ball, Scene
from aposteriori_elasticity.output.pictures.sampling import result_surface
from aposteriori_elasticity.output.pictures.surface import Surface
from aposteriori_elasticity.output.pictures.views import Views
from aposteriori_elasticity.problem.problem import Problem

# A close-up reaches this many radii from its centre. With no ball, it reaches this fraction of the
# body's diameter.
_RADII, _FRACTION = 3.5, 0.05
# Seen at a slant, a close-up shows faces up to this many times its half-width from its centre.
_SLANT = 2.5


def hot_spots(result: Result) -> dict[str, Mapping[str, Any]]:
    """Return the `region` of each hot spot, by its name."""
    regions = {name: interval.region or {} for name, interval in result.quantities.items()}
    return {name: region for name, region in regions.items() if region.get("kind") == "hot spot"}


def balls_of(name: str, region: Mapping[str, Any]) -> tuple[Ball, ...]:
    """Return the ball of a hot spot, and then those of its rivals, which have no names."""
    places = [(name[:40], region), *(("", rival) for rival in region.get("rivals", ()))]
    return tuple(
        Ball(np.array([*place["point"], 0.0][:3]), place.get("radius", 0.0), label)
        for label, place in places
    )


def close_up(result: Result, name: str, whole: Surface | None) -> list[Scene]:
    """Return a hot spot's place on the `whole` surface, and its close-up, on rank 0. Collective.

    In 3D the close-up is cut through the spot. So nothing can hide it, not even in a hole, and the
    fall of the stress below the surface is seen.
    """
    problem, region = result.problem, hot_spots(result)[name]
    balls = balls_of(name, region)
    centre, window = balls[0].centre, _window(problem, balls[0])
    plane, view = None, None
    if problem.dim == 3:
        outwards, across = _directions(problem, window)
        plane, view = np.array([centre, across]), _eye(outwards, across)
    near = result_surface(result, plane, within=replace(window, radius=_SLANT * window.radius))
    if near is None or whole is None:
        return []
    component = None if region["component"] == "von mises" else region["component"]
    place, detail = (
        Views(surface, problem.dim, None, component, view).scene("stress")
        for surface in (whole, near)
    )
    distances = np.linalg.norm(detail.points - centre, axis=1)
    seen = distances <= max(1.5 * window.radius, 2 * distances.min())
    scale = linear_scale(detail.values[seen], near.data["area"][seen], signed=bool(component))
    # Values outside the window are clipped, so that the colour bar shows no overflow for them.
    values = np.where(seen, detail.values, np.clip(detail.values, scale.low, scale.high))
    detail = replace(detail, values=values, scale=scale, window=window, balls=balls[:1])
    caption = "" if plane is None else f"cut through the spot, {2 * window.radius:.3g} wide"
    return [
        replace(place, title="Where it is", balls=balls),
        replace(detail, title="In close-up", caption=caption),
    ]


def eye_for(problem: Problem, ball: Ball) -> tuple[float, ...] | None:
    """Return a direction from which the surface at a ball is seen, or None in 2D. Collective."""
    return _eye(*_directions(problem, _window(problem, ball))) if problem.dim == 3 else None


def _window(problem: Problem, ball: Ball) -> Ball:
    return Ball(ball.centre, _RADII * ball.radius or _FRACTION * problem.body.diameter)


def _eye(outwards: Floats, across: Floats) -> tuple[float, ...]:
    return tuple((outwards + across + 0.35 * np.cross(outwards, across)).tolist())


def _directions(problem: Problem, ball: Ball) -> tuple[Floats, Floats]:
    """Return the normal of the free surface nearest to a ball, and that of a cut. Collective.

    The cut is perpendicular to that surface, and keeps the side with more cells near the ball.
    """
    body = problem.body
    cells, facets = np.nonzero(body.on_boundary & ~problem.constrained.any(axis=2))
    corners = body.cells.corners
    middles = (corners[cells].sum(axis=1) - corners[cells, facets]) / 3
    distances = np.linalg.norm(middles - ball.centre, axis=1)
    nearest = (np.inf, [0.0, 0.0, 1.0])
    if len(cells):
        k = distances.argmin()
        nearest = (distances[k], (-body.cells.hat_gradients[cells[k], facets[k]]).tolist())
    outwards = np.array(min(body.comm.allgather(nearest))[1])
    outwards /= np.linalg.norm(outwards)
    across = np.eye(3)[np.abs(outwards).argmin()]
    across -= (across @ outwards) * outwards
    across /= np.linalg.norm(across)
    offsets = corners.mean(axis=1) - ball.centre
    weights = body.cells.volumes / (ball.radius**2 + (offsets**2).sum(axis=1)) ** 2
    side = parallel.global_sum(body.comm, weights * np.sign(offsets @ across))
    return outwards, -across if side > 0 else across
