"""The [[material]] tables."""

from importlib import import_module
from typing import Annotated, Any

from pydantic import Field, PlainValidator, ValidationInfo

from aposteriori_elasticity.case.curves.read import read_curve
from aposteriori_elasticity.case.tables.table import PlacedTable
from aposteriori_elasticity.case.tables.values import (
    Matrix,
    Number,
    NumberOrNumbers,
    named_file,
    number,
    one_of,
)
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.problem.conditions import Material

_UNIAXIAL = ("yield_stress", "tangent_modulus", "curve")
# The module, class and parameters of each law. Only the laws that a case uses are imported.
_LAWS = {
    "linear": ("linear", "Linear", ("E", "nu", "mu", "lmbda", "stiffness")),
    "hencky-mises": ("hencky_mises", "HenckyMises", ("E", "nu", *_UNIAXIAL)),
    "damage": ("damage", "Damage", ("E", "nu", "stiffness", *_UNIAXIAL)),
    "carreau": ("hencky_mises", "Carreau", ("kappa", "a", "b")),
}


def _curve(value: Any, info: ValidationInfo) -> list[tuple[float, float]]:
    if isinstance(value, str):
        return read_curve(named_file(value, info))
    if not isinstance(value, list):
        raise InputError('Give [[strain, stress], ...], or a file, as in "steel.csv".')
    curve = []
    for place, point in enumerate(value, start=1):
        with located(f"entry {place}"):
            if not isinstance(point, list) or len(point) != 2:
                raise InputError("Write it as [strain, stress], with a point for decimals.")
            curve.append((number(point[0]), number(point[1])))
    return curve


class MaterialTable(PlacedTable):
    law: Annotated[str, one_of(*_LAWS)] = "linear"
    density: Number | None = None
    expansion: NumberOrNumbers | None = None
    E: Number | None = None
    nu: Number | None = None
    mu: Number | None = None
    lmbda: Number | None = Field(None, alias="lambda")
    stiffness: Matrix | None = None
    yield_stress: Number | None = None
    tangent_modulus: Number | None = None
    curve: Annotated[list[tuple[float, float]], PlainValidator(_curve)] | None = None
    kappa: Number | None = None
    a: Number | None = None
    b: Number | None = None

    def build(self) -> Material:
        module, kind, parameters = _LAWS[self.law]
        for name in self.given():
            if name not in ("law", "on", "where", "near", "density", "expansion", *parameters):
                fitting = [f'"{other}"' for other, (*_, keys) in _LAWS.items() if name in keys]
                raise InputError(
                    f"{type(self).model_fields[name].alias or name} is no parameter of the "
                    f"{self.law} law. Remove it, or set law = {' or '.join(fitting)}."
                )
        law = getattr(import_module(f"aposteriori_elasticity.laws.{module}"), kind)
        return Material(
            law(**self.given(*parameters)),
            **self.given("on", "where", "near", "density", "expansion"),
        )
