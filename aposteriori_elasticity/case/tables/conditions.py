"""The [[support]] and [[load]] tables."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator

from aposteriori_elasticity.case.tables.table import PlacedTable, Table
from aposteriori_elasticity.case.tables.values import (
    Formula,
    Number,
    NumberOrNumbers,
    Point,
    Vector,
)
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.problem.conditions import (
    BodyForce,
    Load,
    Pressure,
    Spring,
    Support,
    Traction,
)
from aposteriori_elasticity.problem.loads.inertia import Gravity, Spin
from aposteriori_elasticity.problem.loads.temperature import Temperature
from aposteriori_elasticity.problem.loads.totals import Bearing, Force

# The class that each key of `LoadTable` stands for.
_LOADS: dict[str, Callable[..., Load]] = {
    "traction": Traction,
    "pressure": Pressure,
    "body_force": BodyForce,
    "force": Force,
    "bearing": Bearing,
    "gravity": Gravity,
    "temperature": Temperature,
    "spin": lambda value, **place: Spin(**value.given(), **place),
}


class SupportTable(PlacedTable):
    displacement: Vector | None = None
    ux: Formula | None = None
    uy: Formula | None = None
    uz: Formula | None = None
    normal: Formula | None = None
    radial: Formula | None = None
    axial: Formula | None = None
    tangential: Formula | None = None
    spring: Number | None = None
    normal_spring: Number | None = None

    def build(self) -> Support | Spring:
        given, place = self.given(), self.given("on", "where", "near")
        keys = [key for key in given if key not in place]
        if not (springs := self.given("spring", "normal_spring")):
            return Support(**given)
        if len(keys) > 1:
            raise InputError(
                f"It has {' and '.join(keys)}. Give a spring a [[support]] table of its own."
            )
        return Spring(stiffness=springs[keys[0]], normal=keys == ["normal_spring"], **place)


class SpinTable(Table):
    speed: Number
    axis: Point | None = None
    through: Point | None = None


def _spin(value: Any) -> Any:
    if not isinstance(value, dict):
        raise InputError("Write it as { speed = 100, axis = [0, 0, 1] }, with no axis in 2D.")
    return value


class LoadTable(PlacedTable):
    traction: Vector | None = None
    pressure: Formula | None = None
    body_force: Vector | None = None
    force: Point | None = None
    moment: NumberOrNumbers | None = None
    at: Point | None = None
    rigid: bool | None = None
    bearing: Point | None = None
    gravity: Vector | None = None
    temperature: Formula | None = None
    spin: Annotated[SpinTable, BeforeValidator(_spin)] | None = None

    def build(self) -> Load:
        given = self.given()
        keys = [key for key in given if key in _LOADS]
        if not keys and self.moment is not None:
            keys = ["force"]
        if not keys:
            *others, last = _LOADS
            raise InputError(f"No load is given. Add {', '.join(others)} or {last}.")
        if len(keys) > 1:
            raise InputError(f"It has {' and '.join(keys)}. Give each a [[load]] table of its own.")
        if keys != ["force"] and (stray := self.given("moment", "at", "rigid")):
            raise InputError(
                f"`{next(iter(stray))}` goes only with `force`, and not with {keys[0]}. Remove it, "
                "or give it a [[load]] table of its own."
            )
        # The other keys, such as `on`, are arguments of the class with the same names.
        value = given.pop(keys[0], None)
        return _LOADS[keys[0]](value=value, **given)
