"""The page report.html, which is self-contained, and the summary that a notebook shows."""

import base64
import struct
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from aposteriori_elasticity.adaptivity.result import Result
from aposteriori_elasticity.output.html import answer, statement
from aposteriori_elasticity.output.html.markup import Markup, bullets, joined, section, table, tag
from aposteriori_elasticity.output.report import as_report
from aposteriori_elasticity.output.text import balance, phrases
from aposteriori_elasticity.output.text.columns import level_table
from aposteriori_elasticity.output.text.phrases import Report
from aposteriori_elasticity.quantities.kinds import Quantity

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CAPTIONS = {
    "spot": "The finite element stress at the hot spot. A circle is the outline of the ball in "
    "which the stress is fitted. It is drawn even where the body hides it.",
    "mesh": "The last mesh, and where it is supported (in any component) and loaded. An arrow "
    "shows the direction of a load's resultant. A pale symbol is on a face that is turned away.",
    "displacement": "The deformed shape.",
    "stress": "The finite element stress, and the equilibrated stress. The bound "
    "measures their difference. A pointed colour bar means that a small area lies beyond it.",
    "error": "Where the error arises. The squares of the cells' indicators add up to that of the "
    "bound. One cell's indicator is no bound on the error in that cell.",
    "cut": "Inside the body.",
    "convergence": "The bound on each mesh, and its parts before any sweep.",
    "quantity": "A quantity on each mesh.",
    "newton": "Each of Newton's iterates. The estimators are computed only where they may stop it.",
}


def report_page(
    result: Result,
    report: Report,
    pictures: Sequence[Path] = (),
    quantities: Sequence[Quantity] = (),
    view: str | None = None,
) -> str:
    """Return the page for a result, with the files of `write_pictures` embedded. Not collective.

    `view` names the file beside it that holds the interactive view, if there is one.
    """
    problem = result.problem
    stated = statement.problem_rows(problem) + statement.quantity_rows(quantities, problem.dim)
    title = phrases.titled("Error report", report)
    style = Markup(Path(__file__).with_name("page.css").read_text(encoding="utf-8"))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", style),
    )
    scope = (
        tag("div", tag("h3", "It covers"), bullets(statement.covered(result.problem, report))),
        tag("div", tag("h3", "It does not cover"), bullets(statement.not_covered(report))),
    )
    made = {
        "written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        **({"case file": report["case"]} if "case" in report else {}),
        **report.get("versions", {}),
        "processes": str(result.problem.body.comm.size),
    }
    link = tag("a", "Open the results in a view that the mouse can move", href=view or "")
    others = [path for path in pictures if not path.stem.startswith("spot-")]
    body = tag(
        "main",
        tag("h1", title),
        section("Quantities", answer.quantity_table(report)),
        *_hot_spots(report, pictures),
        section("The bound on the error", _verdict(report)),
        tag("p", link, class_="link") if view else "",
        section("Notes", _notes(report)),
        section("The guarantee", tag("div", *scope, class_="pair")),
        section(
            "The problem, as understood",
            table(("", "where", "what"), stated),
            tag("p", "All figures are in the units of the input.", class_="aside"),
        ),
        section("Loads and reactions", *_results(report)),
        section("Pictures", *map(_figure, others)),
        section("Levels", _levels(report), _parts(report)),
        section("Versions", table((), made.items())),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def summary(result: Result) -> str:
    """Return the verdict and the tables as HTML without styles, for a notebook. Not collective."""
    report = as_report(result.as_dict())
    parts = [answer.quantity_table(report), *_hot_spots(report, ()), _verdict(report)]
    return str(joined([*parts, _notes(report), _levels(report), *_results(report)]))


def _hot_spots(report: Report, pictures: Sequence[Path]) -> list[Markup]:
    return [
        section(
            f"Hot spot: {name}",
            *(_figure(path) for path in pictures if path.stem == f"spot-{number}"),
            answer.hot_spot(entry),
        )
        for number, (name, entry) in enumerate(report["quantities"].items(), start=1)
        if answer.is_hot_spot(entry)
    ]


def _verdict(report: Report) -> Markup:
    further = phrases.tolerance_sentences(report)
    standing = "void" if not report["guaranteed"] else "met" if report["converged"] else "unmet"
    return tag(
        "div",
        tag("p", tag("strong", phrases.bound_sentence(report))),
        *(tag("p", sentence) for sentence in further),
        class_=f"verdict {standing}",
    )


def _notes(report: Report) -> Markup:
    """List the notes, except those that the section of a hot spot already shows."""
    spots = {name: q for name, q in report["quantities"].items() if answer.is_hot_spot(q)}
    told = {f"{name}: {note}" for name, entry in spots.items() for note in entry.get("notes", ())}
    notes = [note for note in report["notes"] if note not in told]
    return bullets(notes) if notes else Markup()


def _results(report: Report) -> list[Markup]:
    loads, reactions, sums = balance.balance_table(report)
    forces = [(f"Load {number}", *row) for number, row in enumerate(loads, start=1)]
    forces += [("Support", *row) for row in reactions]
    forces += [("Sum", "", *row[1:]) for row in sums]
    return [
        table(("", "", "its force on the body", "its moment about the origin"), forces),
        *(tag("p", sentence) for sentence in balance.mass_sentences(report)),
        *(tag("p", sentence) for sentence in phrases.peak_sentences(report.get("peak"))),
    ]


def _levels(report: Report) -> Markup:
    headings, rows = level_table(report)
    if not all(level["guaranteed"] for level in report["levels"]):
        headings.append("guaranteed")
        for row, level in zip(rows, report["levels"], strict=True):
            row.append("yes" if level["guaranteed"] else "no")
    return table(headings, rows, "numbers")


def _parts(report: Report) -> Markup:
    eta = report["levels"][-1]["eta"]
    parts = [
        f"{meaning} {phrases.numbers([eta[key]], '.3g')}"
        for key, meaning in phrases.PARTS.items()
        if eta.get(key, 0) != 0
    ]
    text = f"The parts of the last bound, before any sweep: {', '.join(parts)}."
    return tag("p", text, class_="aside") if parts else Markup()


def _figure(path: Path) -> Markup:
    png, caption = path.read_bytes(), _CAPTIONS.get(path.stem.partition("-")[0], path.stem)
    (width,) = struct.unpack(">I", png[16:20])
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = tag("img", src=source, alt=caption, width=str(round(0.75 * width)))
    return tag("figure", image, tag("figcaption", caption))
