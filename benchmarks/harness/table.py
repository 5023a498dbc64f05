"""The rows that benchmarks report."""

from typing import NamedTuple


class Row(NamedTuple):
    measure: str
    value: float
    detail: str = ""


def as_markdown(rows: list[Row]) -> str:
    lines = [f"| {row.measure} | {row.value:.3g} | {row.detail} |" for row in rows]
    return "\n".join(["| Measure | Measured | Detail |", "|---|---|---|", *lines])
