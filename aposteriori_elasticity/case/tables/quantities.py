"""The [[quantity]] tables."""

from typing import Annotated, Any, Self

from pydantic import model_validator

from aposteriori_elasticity.case.tables.table import PlacedTable
from aposteriori_elasticity.case.tables.values import Name, Point, Positive, Word, one_of
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.quantities.kinds import (
    HotSpot,
    MeanDisplacement,
    MeanStress,
    Probe,
    Quantity,
    Reaction,
)

_KINDS: dict[str, Any] = {
    "displacement": MeanDisplacement,
    "stress": MeanStress,
    "reaction": Reaction,
    "hot spot": HotSpot,
}


class QuantityTable(PlacedTable):
    """One quantity. With a `point`, a `radius` makes it a mean over a ball, and none a probe."""

    name: Name
    kind: Annotated[str, one_of(*_KINDS)]
    component: Word | None = None
    point: Point | None = None
    radius: Positive | None = None
    limit: Positive | None = None

    @model_validator(mode="after")
    def _has_a_component(self) -> Self:
        if self.component is None and self.kind != "hot spot":
            raise InputError('component: This is missing. Add it, as in component = "x" or "xx".')
        return self

    def build(self) -> Quantity:
        if self.kind == "hot spot":
            if places := self.given("on", "where", "near"):
                raise InputError(
                    f"A hot spot has no {' or '.join(places)}. Give a `point`, or leave it out to "
                    "find the highest stress."
                )
            return HotSpot(self.name, **self.given("point", "radius", "component", "limit"))
        if len(places := self.given("on", "where", "near", "point")) > 1:
            raise InputError(f"It has {' and '.join(places)}. Keep one of them.")
        if self.point is None and self.radius is not None:
            raise InputError("The radius has no centre. Add point = [x, y], or remove it.")
        if self.point is not None and self.kind == "reaction":
            raise InputError("A reaction has no point. Name its support with `on` or `near`.")
        if self.point is not None and self.radius is None:
            return Probe(self.name, self.point, self.kind, self.component, limit=self.limit)
        if self.point is not None:
            places = {"ball": (self.point, self.radius)}
        return _KINDS[self.kind](self.name, component=self.component, limit=self.limit, **places)
