"""The top of a page: the quantities with their limits and verdicts, and the hot spots."""

from aposteriori_elasticity.output.html.markup import Markup, bullets, joined, table, tag
from aposteriori_elasticity.output.text import phrases
from aposteriori_elasticity.output.text.phrases import Report
from aposteriori_elasticity.output.text.rounding import without_noise

# The class in page.css that colours each verdict.
_VERDICT_CLASSES = {"within": "met", "undecided": "unmet", "exceeded": "void"}


def quantity_table(report: Report) -> Markup:
    """List the quantities. The columns for limits are there only if one has a limit."""
    has_limits = any("verdict" in entry for entry in report["quantities"].values())
    headings = ("quantity", "value", *(("limit", "verdict") * has_limits), "taken over")
    rows = [
        (
            name,
            _value(entry),
            *(_limit_and_verdict(entry) * has_limits),
            _region(entry.get("region")),
        )
        for name, entry in report["quantities"].items()
    ]
    return table(headings, rows)


def is_hot_spot(entry: Report) -> bool:
    return bool(entry.get("region", {}).get("kind") == "hot spot")


def hot_spot(entry: Report) -> Markup:
    """Say what is guaranteed of a hot spot and what is estimated, and list its rivals."""
    rivals = [(_region(rival), _value(rival)) for rival in entry["region"].get("rivals", ())]
    return joined([bullets(entry.get("notes", ())), table(("rival spot", "value"), rivals)])


def _value(entry: Report) -> str:
    return phrases.quantity_text({key: item for key, item in entry.items() if key != "verdict"})


def _limit_and_verdict(entry: Report) -> tuple[str, str]:
    if (verdict := entry.get("verdict")) is None:
        return "", ""
    word = tag("strong", verdict.upper(), class_=f"judged {_VERDICT_CLASSES[verdict]}")
    return phrases.numbers([entry["limit"]], ".8g"), word


def _region(region: Report | None) -> str:
    if region and "radius" in region:
        centre = phrases.numbers(without_noise(region["point"], [region["radius"]], 1e-6), ".5g")
        return f"a ball of radius {region['radius']:.3g} around ({centre})"
    if region and "point" in region:
        return f"the point ({phrases.numbers(region['point'], '.10g')})"
    if not region or "centroid" not in region:
        return ""
    width = region["measure"] ** (1 / (len(region["centroid"]) - (region["kind"] != "cells")))
    size = phrases.numbers([region["measure"]], ".4g")
    centre = phrases.numbers(without_noise(region["centroid"], [width]), ".4g")
    return f"{region['count']:,} {region['kind']}, of size {size} in all, around ({centre})"
