"""Write scenes as a page with an interactive view. `viewer.js` draws it."""

import json
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, to_rgb
from numpy.typing import ArrayLike

from aposteriori_elasticity.arrays import Ints
from aposteriori_elasticity.output.html.markup import Markup, tag
from aposteriori_elasticity.output.pictures.render.scene import Scale, Scene

_HINT = "Drag to turn. Shift and drag to move. Scroll to zoom. Double-click to go back."


class Card(NamedTuple):
    """What a click shows: a title, rows of a label and a value, and a line to copy."""

    title: str
    rows: Sequence[tuple[str, str]] = ()
    line: str = ""


@dataclass(frozen=True, eq=False)
class View:
    """A scene, and what a click on it shows.

    Attributes:
        scene: The picture. Without a `label` it has no colour bar.
        cards: The parts that can be picked. Their borders are outlined.
        card_of: The index in `cards` of each triangle, or -1. Without cards, a click shows the
            scene's value.
    """

    scene: Scene
    cards: Sequence[Card] = ()
    card_of: Ints | None = None


def viewer_page(title: str, views: Sequence[View], notes: Sequence[str] = ()) -> str:
    """Return a page that shows one of the views at a time. Its policy forbids every request."""
    style, script = (
        Path(__file__).with_name(name).read_text(encoding="utf-8")
        for name in ("viewer.css", "viewer.js")
    )
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    arrays: dict[str, int] = {}
    content = {"views": [_data(view, arrays) for view in views], "arrays": list(arrays)}
    # With "<" escaped, no name in the data can end the element that holds them.
    data = json.dumps(content).replace("<", "\\u003c")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": policy}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(style)),
    )
    panel = tag(
        "aside",
        tag("h1", title) if title else "",
        tag("select", id="views", **{"aria-label": "What is shown"}),
        tag("div", id="key"),
        tag("p", id="caption"),
        tag("select", id="cards", **{"aria-label": "What is picked"}),
        tag("div", id="card", **{"aria-live": "polite"}),
        *(tag("p", note, class_="note") for note in notes),
        tag("p", _HINT, class_="hint"),
    )
    body = tag(
        "body",
        tag("canvas", "This view needs JavaScript."),
        panel,
        tag("script", Markup(data), type="application/json", id="data"),
        tag("script", Markup(script)),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def notebook_frame(views: Sequence[View]) -> str:
    """Return the page inside a frame, from which its script cannot reach the notebook."""
    style = "width: 100%; height: 32rem; border: 1px solid #c8ccd1; background: #fff"
    page = viewer_page("", views)
    return str(tag("iframe", srcdoc=page, sandbox="allow-scripts", style=style, title="3D view"))


def _data(view: View, arrays: dict[str, int]) -> dict[str, Any]:
    """Describe a view. Its arrays are numbered in `arrays`, so that views share equal ones."""
    scene, scale = view.scene, view.scene.scale
    low, high = scene.points.min(axis=0), scene.points.max(axis=0)
    centre, radius = (low + high) / 2, float(np.linalg.norm(high - low)) / 2

    def packed(array: ArrayLike, dtype: str) -> int:
        text = b64encode(np.ascontiguousarray(array, dtype=dtype).tobytes()).decode()
        return arrays.setdefault(text, len(arrays))

    def placed(points: ArrayLike) -> int:
        # Single precision suffices once the body is moved into the unit ball.
        return packed((np.reshape(points, (-1, 3)) - centre) / radius, "<f4")

    ends = scale.mapped(np.array([scale.low, scale.high]))
    no_cards = np.full(len(scene.triangles), -1)
    return {
        "title": scene.title,
        "caption": scene.caption,
        "eye": None if scene.view is None else list(map(float, scene.view)),
        "points": placed(scene.points),
        "triangles": packed(scene.triangles, "<i4"),
        "dots": packed(scene.dots, "<i4"),
        "dotSize": scene.dot_size / radius,
        "levels": packed((scale.mapped(scene.values) - ends[0]) / (ends[1] - ends[0]), "<f4"),
        "palette": _palette(scale),
        "bar": {"label": scene.label, "ends": ends.tolist(), "isLog": scale.is_log},
        "legend": [[label, _rgb(colour)] for label, colour in dict(scene.legend).items()],
        "lines": [
            {"points": placed(s.segments), "colour": _rgb(s.colour), "width": s.width,
             "opacity": s.opacity}
            for s in scene.lines
        ],
        "spots": [{"points": placed(s.points), "colour": _rgb(s.colour)} for s in scene.spots],
        "balls": [
            {"points": placed(ball.centre), "radius": ball.radius / radius, "name": ball.name}
            for ball in scene.balls
        ],
        "cards": [card._asdict() for card in view.cards],
        "cardOf": packed(no_cards if view.card_of is None else view.card_of, "<i4"),
    }  # fmt: skip


def _rgb(colour: str) -> list[int]:
    return [round(255 * channel) for channel in to_rgb(colour)]


def _palette(scale: Scale) -> list[list[int]]:
    names = scale.colours
    colours = colormaps[names] if isinstance(names, str) else ListedColormap(list(names))
    return colours(np.linspace(0, 1, 256), bytes=True)[:, :3].tolist()
