"""The summary that a run prints when it ends."""

from collections.abc import Mapping
from pathlib import Path

from aposteriori_elasticity.output.text import balance, phrases


def verdict(report: phrases.Report, out: Path, has_page: bool) -> str:
    """State the bound, whether it is guaranteed, the results, and where the files are."""
    quantities = {}
    for name, entry in report["quantities"].items():
        quantities[name] = phrases.quantity_text(entry)
        for rival in entry.get("region", {}).get("rivals", ()):
            place = ", ".join(f"{x:.6g}" for x in rival["point"])
            quantities[f"{name}, rival at ({place})"] = phrases.quantity_text(rival)
    page = "report.html, " if has_page else ""
    lines = [
        "",
        phrases.bound_sentence(report),
        *phrases.tolerance_sentences(report),
        *_listed("Quantities:", quantities),
        *_balance(report),
        *balance.mass_sentences(report),
        *phrases.peak_sentences(report.get("peak")),
        *(f"Note: {note}" for note in report["notes"]),
        f"Results are in {out}: {page}report.json, levels.csv, and fields.pvtu for ParaView.",
    ]
    return "\n".join(lines)


def _balance(report: phrases.Report) -> list[str]:
    table, lines = balance.balance_table(report), []
    for title, rows in (("Loads", table.loads), ("Reactions", table.reactions)):
        if rows:
            lines.append(f"{title}, as forces on the body and moments about the origin:")
            first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
            lines += [f"  {n:<{first}}  {f:<{second}}  moment {m}" for n, f, m in rows]
    return lines + [f"Their sum: {force}, moment {moment}." for _, force, moment in table.sums]


def _listed(title: str, entries: Mapping[str, str]) -> list[str]:
    width = max(map(len, entries), default=0)
    lines = [f"  {name:<{width}}  {text}" for name, text in entries.items()]
    return [title, *lines] if lines else []
