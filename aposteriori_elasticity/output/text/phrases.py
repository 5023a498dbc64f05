"""The sentences about a result that the terminal, the page and a notebook have in common."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from aposteriori_elasticity.output.text.rounding import (
    interval_ends,
    percent_up,
    rounded_up,
    without_noise,
)

type Report = Mapping[str, Any]

PARTS = {
    "disc": "discretisation",
    "lin": "linearisation",
    "projection": "projection",
    "quad": "quadrature",
    "osc": "load oscillation",
    "dirichlet": "inexact supports",
}

_VERDICTS = {
    "within": "WITHIN the limit of {}",
    "exceeded": "the limit of {} is EXCEEDED",
    "undecided": "UNDECIDED against the limit of {}",
}


def titled(title: str, report: Report) -> str:
    """Add the name of the case file to a page's title, if there is one."""
    return f"{title}: {Path(report['case']).name}" if "case" in report else title


def bound_sentence(report: Report) -> str:
    """State the bound of the last level, and whether it is guaranteed."""
    level = report["levels"][-1]
    if level["bound"] is None:
        return "NOT guaranteed: the error has no finite bound. See the notes."
    size = f"{rounded_up(level['bound'], 4):g}"
    if level["relative_bound"] is not None:
        size += f" ({percent_up(level['relative_bound'])} of the solution)"
    if report["guaranteed"]:
        reach = " That is for the meshed body: see the notes." if level.get("geometry_norm") else ""
        return f"Guaranteed: the error in the energy norm is at most {size}.{reach}"
    return f"NOT guaranteed: the error in the energy norm is estimated at {size}. See the notes."


def tolerance_sentences(report: Report) -> list[str]:
    """Say whether the tolerance is met. The list is empty if the run had none."""
    verdict = report["quantities"].get(report.get("goal"), {}).get("verdict")
    if verdict in ("within", "exceeded"):
        return [f'The run ended as soon as the verdict on "{report["goal"]}" was known.']
    aims = [f"{100 * report['tolerance']:g}%"] if "tolerance" in report else []
    if "absolute_tolerance" in report:
        relative = report["levels"][-1]["relative_bound"]
        is_missed = relative is None or relative > report.get("tolerance", 0)
        if report["converged"] and "goal" not in report and is_missed:
            aims = []
        aims.append(f"{report['absolute_tolerance']:g} (absolute)")
    goal = f' on "{report["goal"]}"' if "goal" in report else ""
    outcome = "is met" if report["converged"] else "is NOT met: the notes say why"
    return [f"The tolerance of {' or '.join(aims)}{goal} {outcome}."] if aims else []


def quantity_text(entry: Report) -> str:
    """State a quantity's value, with its interval or estimated error, and any verdict."""
    text = numbers([entry["value"]], ".8g")
    if entry.get("lower") is not None and entry.get("upper") is not None:
        text += ", between {} and {}".format(*interval_ends(entry["lower"], entry["upper"]))
    elif entry.get("error_estimate") is not None:
        text += f", with an estimated error of {abs(entry['error_estimate']):.2g} (no bound)"
    else:
        text += " (no bound)"
    text += "; for the meshed body" if entry.get("geometry") else ""
    return f"{text}: {verdict_text(entry)}" if "verdict" in entry else text


def verdict_text(entry: Report) -> str:
    """Say whether a quantity is within its limit."""
    return _VERDICTS[entry["verdict"]].format(numbers([entry["limit"]], ".8g"))


def peak_sentences(peak: Report | None) -> list[str]:
    if not peak:
        return []
    value = numbers([peak["value"]])
    point = numbers(without_noise(peak["point"], [peak["cell_size"]], 1e-6))
    return [f"Peak von Mises stress: {value} at ({point}). It has no bound."]


def numbers(values: Iterable[float | None], style: str = ".6g") -> str:
    return ", ".join("not finite" if value is None else format(value, style) for value in values)
