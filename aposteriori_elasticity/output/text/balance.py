"""The table of loads and reactions, whose sum shows that the body is in balance."""

from math import hypot
from typing import NamedTuple

from aposteriori_elasticity.output.text.phrases import Report, numbers
from aposteriori_elasticity.output.text.rounding import without_noise

type Row = tuple[str, str, str]
"""A name, a force on the body, and its moment about the origin."""


class BalanceTable(NamedTuple):
    """The rows of the loads and of the supports, and one for their sum if there are any."""

    loads: list[Row]
    reactions: list[Row]
    sums: list[Row]


def balance_table(report: Report) -> BalanceTable:
    """Format the resultants of a report. Round-off is shown as 0."""
    entries = [
        (f"{load['kind']}{on_place(load.get('place'))}", load["force"], load["moment"])
        for load in report["loads"]
    ]
    entries += [
        (name, force, report["reaction_moments"][name])
        for name, force in report["reactions"].items()
    ]
    if entries:
        entries.append(("sum", report["balance"]["force"], report["balance"]["moment"]))
    rows = [(name, f, m if isinstance(m, list) else [m]) for name, f, m in entries]

    # If all the forces are zero, the force of the peak stress on one facet sets the scale.
    peaks = [peak for level in report["levels"] if (peak := level.get("peak"))]
    forces = [(p["value"] or 0) * p["cell_size"] ** (len(p["point"]) - 1) for p in peaks]
    forces = [force * report.get("thickness", 1) for force in forces]
    forces += [abs(component or 0) for _, force, _ in rows for component in force]
    reach = max((hypot(*peak["point"]) + peak["cell_size"] for peak in peaks), default=0)
    moments = [component for *_, moment in rows for component in moment]
    moments.append(reach * max(forces, default=0))
    texts = [(name, _vector(f, forces), _vector(m, moments)) for name, f, m in rows]
    count = len(report["loads"])
    return BalanceTable(texts[:count], texts[count:-1], texts[-1:])


def mass_sentences(report: Report) -> list[str]:
    return [f"Mass: {numbers([report['mass']])}."] if "mass" in report else []


def on_place(place: str | None) -> str:
    """Return the words that say where a load or a support acts, such as " on tip"."""
    return "" if place is None else f" {place}" if place.startswith("near ") else f" on {place}"


def _vector(values: list[float | None], scales: list[float]) -> str:
    text = numbers(without_noise(values, scales, 1e-8))
    return f"({text})" if len(values) > 1 else text
