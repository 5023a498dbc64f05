"""Combine the intervals of the fitted stress components into the interval of a hot spot."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import copysign, hypot
from typing import Any

import numpy as np

from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.quantities.adjoint.load import VirtualLoad
from aposteriori_elasticity.quantities.components import VON_MISES
from aposteriori_elasticity.quantities.hot_spot.spots import FoundHotSpot, Spot
from aposteriori_elasticity.quantities.interval import Interval

type Bounder = Callable[[Sequence[VirtualLoad], bool], list[Interval]]
"""A function that takes loads and whether their intervals must be tight, and returns those."""

# The norm of the widths of the other four components is about this multiple of the first width.
_ACROSS = 2.3


def hot_spot_interval(found: FoundHotSpot, bound: Bounder, error: float | None = None) -> Interval:
    """Bound the highest spot, and each rival that is within its uncertainty. Collective.

    The interval holds the exact fit at the reported point, and no rival's fit is larger in size
    than its outer end. If the bound on the energy `error` is given, it replaces all adjoint
    problems of a von Mises stress but the first. The upper end is then crude.
    """
    region: dict[str, Any] = {"kind": "hot spot", "component": found.component}
    region |= {"singular": found.singular} if found.singular else {}
    if found.peak is not None:
        return _at_singular_place(found, region | {"point": found.peak[1].tolist()}, found.peak[0])
    first, *others = found.spots
    bounded = [(first, _of_spot(first, bound, error))]
    doubt = 2 * (_expected(bounded[0][1]).uncertainty or 0.0) + first.fit_error
    bounded += [(s, _of_spot(s, bound, error)) for s in others if s.size >= first.size - doubt]
    bounded.sort(key=lambda pair: -float(f"{_sizes(pair[1])[0]:.6g}"))
    (spot, interval), *rivals = bounded
    region |= _place(spot) | {"fit_error": spot.fit_error}
    if rivals:
        forecast = interval.forecast and _with_rivals(
            interval.forecast, [_expected(rival) for _, rival in rivals]
        )
        interval = _with_rivals(interval, [rival for _, rival in rivals])
        interval = replace(interval, forecast=forecast)
        region["rivals"] = [_place(s) | _figures(rival) for s, rival in rivals]
    return replace(
        interval, region=region, notes=(*_notes(found, region, interval), *interval.notes)
    )


def _of_spot(spot: Spot, bound: Bounder, error: float | None) -> Interval:
    """Return the interval of one fit.

    The von Mises stress is the norm of its components. All but the first are nearly zero, so their
    widths enter only as squares.
    """
    [along] = bound([spot.loads.along], True)
    if spot.component != VON_MISES or along.cell_widths is None:
        return along
    along = replace(along, value=max(along.value, 0.0))
    if along.lower is None or along.half_width is None:
        return along
    top, cell_widths, width = _sizes(along)[1], along.cell_widths, along.half_width
    along = replace(along, lower=max(along.lower, 0.0))
    if error is not None:
        forecast = replace(along, upper=hypot(top, _ACROSS * width))
        return replace(along, upper=hypot(top, spot.loads.size_across(error)), forecast=forecast)
    across = bound(spot.loads.across, False)
    if failed := next((other for other in across if not other.guaranteed), None):
        return _as_estimate(along, failed.notes)
    sizes = [_sizes(other)[1] for other in across]
    upper = hypot(top, *sizes)
    assert cell_widths is not None
    for other, size in zip(across, sizes, strict=True):
        if other.cell_widths is not None and upper:
            cell_widths = cell_widths + other.cell_widths * size / (2 * upper)
    return replace(along, upper=upper, cell_widths=cell_widths)


def _expected(interval: Interval) -> Interval:
    return interval.forecast or interval


def _with_rivals(interval: Interval, rivals: Sequence[Interval]) -> Interval:
    """Widen an interval so that it reaches as far from zero as any rival's."""
    if interval.lower is None or interval.upper is None:
        return interval
    if failed := next((rival for rival in rivals if not rival.guaranteed), None):
        return _as_estimate(interval, failed.notes)
    close = [interval, *(rival for rival in rivals if _sizes(rival)[1] > abs(interval.value))]
    end = copysign(max(_sizes(each)[1] for each in close), interval.value)
    most_shifted = max(close, key=lambda each: abs(each.geometry or 0.0))
    primal, duals = zip(*(each.cell_factors for each in close), strict=True)
    return replace(
        interval,
        lower=min(interval.lower, end),
        upper=max(interval.upper, end),
        cell_widths=np.sum([each.cell_widths for each in close], axis=0),  # type: ignore[arg-type]
        cell_factors=(primal[0], np.sum(duals, axis=0)),
        geometry=most_shifted.geometry,
        cell_geometry=most_shifted.cell_geometry,
    )


def _as_estimate(interval: Interval, notes: tuple[str, ...]) -> Interval:
    return replace(
        interval, lower=None, upper=None, error_estimate=interval.half_width, notes=notes
    )


def _sizes(interval: Interval) -> tuple[float, float]:
    """Return the least and the largest size in an interval."""
    if interval.lower is None or interval.upper is None:
        return abs(interval.value), abs(interval.value)
    return max(interval.lower, -interval.upper, 0.0), max(-interval.lower, interval.upper)


def _place(spot: Spot) -> dict[str, Any]:
    return {"point": spot.ball.point.tolist(), "radius": float(spot.ball.radius)}


def _figures(interval: Interval) -> dict[str, float]:
    return {k: v for k, v in interval.as_dict().items() if k in ("value", "lower", "upper")}


def _listed(places: Sequence[Mapping[str, Any]]) -> str:
    return "; ".join(f"{p['cause']} at {format_point(np.array(p['point']))}" for p in places)


def _notes(found: FoundHotSpot, region: Mapping[str, Any], interval: Interval) -> list[str]:
    notes = [
        f"This is a quadratic fit of the stress within {region['radius']:.3g} of "
        f"{format_point(np.array(region['point']))}, and any guarantee is for that fit. The stress "
        f"at the point itself differs by an estimated {region['fit_error']:.2g}, which the "
        "interval does not include."
    ]
    if found.limit is not None and _may_change_verdict(interval, found.limit, region["fit_error"]):
        notes.append(
            "The limit is within that distance of the interval, so the verdict on the fit may not "
            "hold for the stress at the point. Give a smaller `radius` to tell."
        )
    if found.point is not None:
        if found.singular:
            notes.append(f"The ball holds a singular place: {_listed(found.singular)}.")
        return notes
    count = len(region.get("rivals", ()))
    covered = f" The interval covers {count} rival spot{'s' * (count > 1)} too." if count else ""
    notes.append(f"That no higher spot exists is estimated from the computed stress.{covered}")
    if found.singular:
        notes.append(
            "The search passed over singular places, where the stress can be infinite, and says "
            f"nothing of them: {_listed(found.singular)}."
        )
    return notes


def _may_change_verdict(interval: Interval, limit: float, shift: float) -> bool:
    """Return whether there is a verdict, and moving the limit by `shift` would undo it."""
    verdict, *moved = (replace(interval, limit=limit + s).verdict for s in (0, -shift, shift))
    return verdict != "undecided" and moved != [verdict] * 2


def _at_singular_place(found: FoundHotSpot, region: dict[str, Any], size: float) -> Interval:
    """Return the computed stress with no interval, and the reason."""
    if not found.singular:
        reason, advice = "the computed stress has no summit", "Check the loads, or give a `point`."
    else:
        where = "this point" if found.point is not None else "the highest stress"
        reason = f"{where} is at a singular place"
        advice = (
            f"The exact stress can be infinite at {_listed(found.singular)}. So the value depends "
            "on the mesh, and has no interval and no verdict. Round the corner, model the support "
            "as it is, or give a `point` away from there."
        )
    return Interval(
        size, region=region, notes=(f"{reason.capitalize()}. {advice}",), obstacle=reason
    )
