"""A picture of a body as plain arrays, which can be sent to another process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints


@dataclass(frozen=True)
class Scale:
    """How values become colours. `colours` names a colour map of Matplotlib, or lists colours."""

    low: float
    high: float
    colours: str | tuple[str, ...]
    is_log: bool = False

    def mapped(self, values: Floats) -> Floats:
        """Return the values, or their logarithms if the scale is logarithmic."""
        return np.log10(np.maximum(values, self.low)) if self.is_log else values


@dataclass(frozen=True, eq=False)
class Lines:
    """Segments of shape (n, 2, 3), with a width in pixels."""

    segments: Floats
    colour: str
    width: float = 1.0
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Spots:
    """Points of shape (n, 3), drawn as small balls."""

    points: Floats
    colour: str


@dataclass(frozen=True, eq=False)
class Ball:
    """A ball with a centre of shape (3,). It is drawn as a circle, in front of everything."""

    centre: Floats
    radius: float
    name: str = ""


@dataclass(frozen=True, eq=False)
class Mark:
    """The name of a support or a load, and its symbol.

    Attributes:
        name: The text beside the symbol.
        points: Some points (n, 3) at which it acts. The symbol is drawn at one of them.
        normals: The outward normal at each, or zero.
        force: The direction of a load's resultant, which is zero if it has none. None for a
            support.
        is_couple: Whether the load has a moment, but no force. `force` is then the moment's axis.
        restraint: What a support does: "held", "sliding" or "springs".
    """

    name: str
    points: Floats
    normals: Floats
    force: Floats | None = None
    is_couple: bool = False
    restraint: str = "held"


@dataclass(frozen=True, eq=False)
class Scene:
    """Coloured triangles and lines, seen without perspective.

    Attributes:
        title: What is shown.
        label: What the colours stand for.
        points: The coordinates, of shape (n, 3).
        triangles: The rows of `points` that make each triangle, of shape (m, 3).
        values: The value at each point.
        scale: The colours of the values.
        view: The direction from the body to the eye. None for a body in the plane z = 0.
        lines: Edges of cells, outlines, and in 2D the facets that are supported or loaded.
        dots: The points that each stand for a cluster of small cells.
        dot_size: The width that each of them covers.
        legend: Labels and their colours, shown in place of a colour bar.
        caption: A line below the picture.
        spots: Supports and forces on points, and on curves in 3D.
        marks: The names and symbols of the supports and loads.
        balls: The hot spots.
        window: The part that a close-up shows. By default the picture holds all points.
    """

    title: str
    label: str
    points: Floats
    triangles: Ints
    values: Floats
    scale: Scale
    view: tuple[float, ...] | None
    lines: tuple[Lines, ...] = ()
    dots: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    dot_size: float = 0.0
    legend: Mapping[str, str] = field(default_factory=dict)
    caption: str = ""
    spots: tuple[Spots, ...] = ()
    marks: tuple[Mark, ...] = ()
    balls: tuple[Ball, ...] = ()
    window: Ball | None = None

    @property
    def mapped_label(self) -> str:
        """The label for the values that the scale's `mapped` returns."""
        return f"log10 of {self.label}" if self.scale.is_log else self.label

    @cached_property
    def axes(self) -> Floats:
        """The unit vectors to the right, upwards and towards the eye, as rows."""
        if self.view is None:
            return np.eye(3)
        eye = np.array(self.view) / np.linalg.norm(self.view)
        right = np.cross([0, 0, 1] if abs(eye[2]) < 0.99 else [0, 1, 0], eye)
        right /= np.linalg.norm(right)
        return np.array([right, np.cross(eye, right), eye])

    @cached_property
    def frame(self) -> Floats:
        """The lowest and the highest coordinates along `axes`, with a margin: (2, 3)."""
        parts = [self.points, *(lines.segments.reshape(-1, 3) for lines in self.lines)]
        seen = np.concatenate(parts) @ self.axes.T
        low, high = seen.min(axis=0), seen.max(axis=0)
        if self.window is not None:
            middle = self.axes[:2] @ self.window.centre
            low[:2], high[:2] = middle - self.window.radius, middle + self.window.radius
            return np.array([low, high])
        sizes = high - low
        # A very slender body still gets a picture with some height.
        margins = np.maximum(0.03 * sizes.max(), (0.2 * sizes.max() - sizes) / 2)
        return np.array([low - margins, high + margins])
