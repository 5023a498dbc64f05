"""Hot spots against four known peaks, and what a verdict costs beside a narrow interval."""

from collections.abc import Callable
from time import process_time

import aposteriori_elasticity as ae
from benchmarks.harness.table import Row
from benchmarks.problems import kirsch, lame_sphere, le1
from benchmarks.problems.bracket import bracket_problem

_TOLERANCE = 0.005
_BRACKET_PEAK, _LIMIT_OVER_PEAK = 46.1, 1.2


# The problem, the component and its peak. The sphere's is the hoop stress plus the pressure of 1.
CASES: dict[str, tuple[Callable[[], ae.Problem], str, float]] = {
    "Kirsch's plate": (kirsch.problem, "von mises", kirsch.EXACT),
    "LE1": (le1.problem, "yy", le1.PUBLISHED),
    "Lamé's sphere": (lame_sphere.problem, "von mises", lame_sphere.INNER_HOOP_STRESS + 1),
    "Bracket": (bracket_problem, "von mises", _BRACKET_PEAK),
}


def rows() -> list[Row]:
    # The cases before the bracket load all that is timed, so it is compared with itself fairly.
    return [row for name in CASES for row in of_case(name, with_limit=name == "Bracket")]


def of_case(name: str, with_limit: bool) -> list[Row]:
    problem, component, peak = CASES[name]
    result, seconds = _run(problem(), _TOLERANCE, ae.HotSpot("peak", component=component))
    spot = result.quantities["peak"]
    detail = f"{spot.value:.5g} against {peak:.5g}, with a radius of {spot.region['radius']:.3g}"
    found = [
        Row(f"{name}: off the peak by %", 100 * abs(spot.value / peak - 1), detail),
        Row(f"{name}: half-width in %", 100 * spot.half_width / spot.value, _cost(result, seconds)),
    ]
    if with_limit:
        limited = ae.HotSpot("peak", component=component, limit=_LIMIT_OVER_PEAK * peak)
        result, shorter = _run(problem(), None, limited)
        detail = f"{result.quantities['peak'].verdict}; {_cost(result, shorter)}"
        measure = f"{name}: time for a limit 20% above the peak ÷ that run's"
        found.append(Row(measure, shorter / seconds, detail))
    return found


def _run(problem: ae.Problem, tolerance: float | None, spot: ae.HotSpot) -> tuple[ae.Result, float]:
    start = process_time()
    result = ae.adapt(problem, tolerance, quantities=[spot], goal=spot.name)
    if not result.converged:
        raise ae.ComputationError(result.notes[0])
    return result, process_time() - start


def _cost(result: ae.Result, seconds: float) -> str:
    last = result.levels[-1]
    return f"{last.dofs:,} unknowns of degree {last.degree}, {seconds:.3g} s of CPU"
