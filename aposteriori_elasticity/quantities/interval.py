"""The result for one quantity of interest on one mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from aposteriori_elasticity.arrays import Floats

_MESHED = "It is for the meshed body. On the curved geometry it would change by an estimated"


@dataclass(frozen=True, eq=False)
class Interval:
    """A quantity's value and, where they can be guaranteed, bounds on the true value.

    Attributes:
        value: The middle of the interval, or the finite element value if there is none. The
            interval of a hot spot may reach further on one side.
        lower: A lower bound on the true value, or None if none is guaranteed. `notes` then says
            why.
        upper: An upper bound on the true value, or None likewise.
        error_estimate: The likely size of the error, given when there are no bounds. It is not
            guaranteed.
        geometry: An estimate of the change from the meshed body to its curved CAD, with its sign.
        region: The region of the quantity: its `kind`, `count`, `measure` and `centroid`. A probe
            has `kind` and `point`, and a hot spot has its `radius` too.
        notes: Why there are no bounds, and whatever else a reader should know.
        limit: The largest size that the quantity may have, if the user gave one.
        cell_widths: The contribution of each owned cell to the half-width or the error estimate.
        cell_factors: If the half-width is a product of the primal and the adjoint error, their
            squares in each owned cell.
        cell_geometry: The contribution of each owned cell to `geometry`.
        round_off: The part of the width that is due to round-off, which refinement does not lower.
        obstacle: Why a hot spot has no interval on this mesh, if that is for a singular place.
        forecast: If the interval was left wide to save work, the one to expect from that work. It
            guides the refinement, and is not guaranteed.
    """

    value: float
    lower: float | None = None
    upper: float | None = None
    error_estimate: float | None = None
    geometry: float | None = None
    region: Mapping[str, Any] | None = None
    notes: tuple[str, ...] = ()
    cell_widths: Floats | None = field(default=None, repr=False)
    cell_geometry: Floats | None = field(default=None, repr=False)
    round_off: float = field(default=0.0, repr=False)
    limit: float | None = None
    obstacle: str | None = field(default=None, repr=False)
    cell_factors: tuple[Floats, Floats] | None = field(default=None, repr=False)
    forecast: "Interval | None" = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.geometry:
            note = f"{_MESHED} {self.geometry:+.2g}, which no interval covers."
            others = [other for other in self.notes if not other.startswith(_MESHED)]
            object.__setattr__(self, "notes", tuple(dict.fromkeys([*others, note])))

    def times(self, factor: float) -> Self:
        """Return the interval of a positive multiple of the quantity."""
        names = ("value", "lower", "upper", "error_estimate", "geometry", "round_off")
        figures = {name: getattr(self, name) for name in (*names, "cell_widths", "cell_geometry")}
        return replace(self, **{k: factor * v for k, v in figures.items() if v is not None})

    @property
    def guaranteed(self) -> bool:
        return self.half_width is not None

    @property
    def half_width(self) -> float | None:
        """(upper − lower) / 2, or None without bounds."""
        return None if self.lower is None or self.upper is None else (self.upper - self.lower) / 2

    @property
    def uncertainty(self) -> float | None:
        """The half-width or the error estimate, plus |geometry|. A tolerance applies to this."""
        width = self.half_width if self.guaranteed else self.error_estimate
        return None if width is None else width + abs(self.geometry or 0.0)

    @property
    def verdict(self) -> str | None:
        """Whether the size of the quantity is "within" its limit, or the limit is "exceeded".

        It is "undecided" unless the interval, widened by |geometry|, shows one of the two. It is
        None without a limit.
        """
        if self.limit is None:
            return None
        if self.lower is None or self.upper is None:
            return "undecided"
        lower, upper = self.lower - abs(self.geometry or 0), self.upper + abs(self.geometry or 0)
        if max(-lower, upper) <= self.limit:
            return "within"
        return "exceeded" if max(lower, -upper) > self.limit else "undecided"

    @property
    def is_decided(self) -> bool:
        return self.verdict in ("within", "exceeded")

    def as_dict(self) -> dict[str, Any]:
        """Return the entries for a report, without those that are unknown."""
        entries = {
            "value": self.value,
            "lower": self.lower,
            "upper": self.upper,
            "error_estimate": self.error_estimate,
            "geometry": self.geometry,
            "limit": self.limit,
            "verdict": self.verdict,
            "region": self.region and dict(self.region),
            "notes": list(self.notes) or None,
        }
        return {key: entry for key, entry in entries.items() if entry is not None}
