"""Draw the names and symbols of supports, loads and hot spots over the image of a scene."""

from typing import TYPE_CHECKING, Any

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.output.pictures.render.scene import Mark, Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUPPORT, _LOAD, _HOT = "#004b78", "#b03a00", "#e0001b"
# These are fractions of the picture's size: the length of an arrow, the margin for the names, half
# the size of a symbol or of a line of text, and the width of a letter.
_ARROW, _MARGIN, _HALF, _LETTER = 0.13, 0.035, 0.028, 0.017
_RESTRAINTS = {"held": "^", "sliding": "o", "springs": r"$\lessgtr$"}
_BOX = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}


def draw_marks(axes: "Axes", scene: Scene) -> None:
    """Draw a symbol at each support, and an arrow along the resultant of each load.

    A support gets a triangle, a roller or a zigzag. A couple gets a round arrow, and a load with no
    resultant a ring.
    """
    marks = [mark for mark in scene.marks if len(mark.points)]
    if not marks:
        return
    low, high = scene.frame[:, :2]
    size, middle = float((high - low).max()), (low + high) / 2
    taken: list[Floats] = []
    ends = []
    for mark in marks:
        point, normal = _anchor(mark, scene)
        colour = _SUPPORT if mark.force is None else _LOAD
        style: dict[str, Any] = {"color": colour, "alpha": 0.55 if normal[2] < 0 else 1.0}
        outwards = _unit(normal[:2] if np.hypot(*normal[:2]) > 0.2 else point - middle)
        seen = np.zeros(3) if mark.force is None else scene.axes @ mark.force
        if np.hypot(*seen[:2]) > 0.1 and not mark.is_couple:
            # The arrow stays outside the body: it pulls at the point, or pushes on it.
            along = _unit(seen[:2])
            pushes = along @ normal[:2] < -0.3
            outwards = -along if pushes else along
            end = point + _ARROW * size * outwards
            tail, head = (end, point) if pushes else (point, end)
            arrow = {"arrowstyle": "-|>", "linewidth": 2, "shrinkA": 0, "shrinkB": 0, **style}
            axes.annotate("", tuple(head), tuple(tail), arrowprops=arrow, annotation_clip=False)
        else:
            end = point
            axes.plot(*point, marker=_symbol(mark, seen), markersize=12, linestyle="", **style)
        taken += [np.array([at, [_HALF * size] * 2]) for at in np.linspace(point, end, 4)]
        ends.append((end, outwards, colour))
    for mark, (end, outwards, colour) in zip(marks, ends, strict=True):
        half = size * np.array([_LETTER * len(mark.name) / 2, _HALF])
        place = _clear_place(end + _HALF * size * outwards, half, np.array(taken), scene)
        taken.append(np.array([place, half]))
        is_far = (np.abs(place - end) - half).max() > 2 * _HALF * size
        axes.annotate(
            mark.name, tuple(end), tuple(place), color=colour, fontsize=8, parse_math=False,
            ha="center", va="center", bbox=_BOX, annotation_clip=False,
            arrowprops={"arrowstyle": "-", "color": colour, "linewidth": 0.6} if is_far else None,
        )  # fmt: skip
    centres, halves = np.swapaxes(taken, 0, 1)
    low = np.minimum(low - _MARGIN * size, (centres - halves).min(axis=0))
    high = np.maximum(high + _MARGIN * size, (centres + halves).max(axis=0))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _clear_place(wanted: Floats, half: Floats, taken: Floats, scene: Scene) -> Floats:
    """The centre of a name near `wanted` that covers none of the boxes `taken`.

    A box is its centre and half its size. Places within the picture's frame are preferred.
    """
    low, high = scene.frame[:, :2]
    steps = np.stack(np.meshgrid(np.linspace(-1.2, 1.2, 13), np.arange(-30, 31) / 2), axis=-1)
    places = wanted + half * steps.reshape(-1, 2)
    gaps = np.abs(places[:, None] - taken[:, 0]) - half - taken[:, 1]
    covered = (gaps < 0).all(axis=2).sum(axis=1)
    offsets = np.abs(places - wanted)
    distances = np.linalg.norm(np.maximum(offsets - half, 0.2 * offsets), axis=1)
    beyond = np.maximum(low - places + half, places + half - high).clip(0).sum(axis=1)
    return places[np.lexsort([distances + beyond / 2, covered])[0]]


def draw_balls(axes: "Axes", scene: Scene) -> None:
    """Draw the outline of each ball, with a cross at its centre and its name above it."""
    from matplotlib.patches import Circle
    from matplotlib.patheffects import withStroke

    style: dict[str, Any] = {"color": _HOT}
    style["path_effects"] = [withStroke(linewidth=3, foreground="white")]
    for ball in scene.balls:
        x, y = scene.axes[:2] @ ball.centre
        axes.add_artist(Circle((x, y), ball.radius, fill=False, linewidth=1.5, **style))
        axes.plot(x, y, marker="+", markersize=8, scalex=False, scaley=False, **style)
        axes.annotate(
            ball.name, (x, y + ball.radius), (0, 8), textcoords="offset points", color=_HOT,
            fontsize=8, ha="center", parse_math=False, bbox=_BOX, annotation_clip=False,
        )  # fmt: skip


def _anchor(mark: Mark, scene: Scene) -> tuple[Floats, Floats]:
    """The point nearest to the middle of a mark's places, and its normal, in the picture's axes.

    Faces that a force pushes on are preferred, as in a hole, and then those turned to the eye.
    """
    points, normals = mark.points @ scene.axes.T, mark.normals @ scene.axes.T
    if mark.force is not None and (is_pushed := mark.normals @ mark.force < -0.7).any():
        points, normals = points[is_pushed], normals[is_pushed]
    rows = np.flatnonzero(normals[:, 2] >= 0) if (normals[:, 2] >= 0).any() else slice(None)
    points, normals = points[rows, :2], normals[rows]
    best = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
    return points[best], normals[best]


def _symbol(mark: Mark, force: Floats) -> str:
    if mark.force is None:
        return _RESTRAINTS[mark.restraint]
    if mark.is_couple:
        return r"$\circlearrowleft$" if force[2] >= 0 else r"$\circlearrowright$"
    if force.any():
        return r"$\odot$" if force[2] > 0 else r"$\otimes$"
    return r"$\circ$"


def _unit(vector: Floats) -> Floats:
    return vector / length if (length := np.hypot(*vector)) else np.array([0.0, 1.0])
