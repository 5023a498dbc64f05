"""Materials, supports and loads, as the user states them.

Each class says where it may act and what it does there, so the rest of the package treats all kinds
of load alike. A new load needs a subclass of `Load`, a key in `case/tables/conditions.py`, and its
public name in the package's `__init__.py`. The loads that are given by totals or by accelerations
are in `loads/totals.py` and `loads/inertia.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.errors import InputError, check_flag
from aposteriori_elasticity.laws.law import Law
from aposteriori_elasticity.meshing.checks.cells import format_point

type On = str | int | Sequence[str | int]
"""A group's name or number, or a list of them."""

type Where = str | Callable[[Floats], Bools]
"""A condition such as "x = 0", or a function of points of shape (3, n), as in DOLFINx."""

type Near = Sequence[float] | Sequence[Sequence[float]]
"""A point, or a list of them. Each selects the face, or the solid, that is nearest to it."""

type Value = Any
"""A number, a formula in x, y and z, a UFL expression, or a function from UFL's x to one.

A vector is a sequence of these, or one UFL expression or function that gives all components.
"""


class Placed:
    """Anything that applies to a part of the body, which `on`, `where` or `near` selects."""

    on: On | None
    where: Where | None
    near: Near | None = None

    def dimensions(self, dim: int) -> Sequence[int]:
        """The dimensions of the entities that it may act on, with the preferred one first.

        `dim` is the dimension of the body. The default allows facets, then edges, then vertices.
        An item that acts on cells covers the whole body if it is given no place.
        """
        return range(dim - 1, -1, -1)

    @property
    def place_name(self) -> str | None:
        """Its place as the user wrote it, or None if that is no text."""
        if self.on is not None:
            return ", ".join(str(key) for key in np.atleast_1d(np.array(self.on, dtype=object)))
        if self.near is not None:
            return "near " + ", ".join(map(format_point, np.atleast_2d(np.array(self.near, float))))
        return self.where if isinstance(self.where, str) else None


@dataclass(frozen=True, eq=False)
class Material(Placed):
    """A constitutive law, which applies to the whole body unless it is given a place.

    `density` is the mass of a unit of volume. `Gravity` and `Spin` need it. `expansion` is the
    strain for a unit of `Temperature`: one number, or one for each axis.
    """

    law: Law
    on: On | None = None
    _: KW_ONLY
    density: float | None = None
    expansion: float | Sequence[float] | None = None
    where: Where | None = None
    near: Near | None = None

    def dimensions(self, dim: int) -> Sequence[int]:
        return [dim]


class DirichletValue(NamedTuple):
    """The displacement that a support prescribes along one axis.

    If `is_vector` is true, `value` is the whole displacement, and its entry `axis` is meant.
    """

    axis: int
    value: Value
    is_vector: bool = False


@dataclass(frozen=True, eq=False)
class Support(Placed):
    """A Dirichlet condition on the whole `displacement`, or on some of its components.

    A face slides without friction in the directions that are not given.

    Attributes:
        ux: The displacement along x. `uy` and `uz` are the same for y and z.
        normal: The displacement along the outward normal of faces, flat or curved.
        radial: On a cylinder, the displacement away from its axis.
        axial: The displacement along the axis, in the sense in which its largest component is
            positive.
        tangential: The displacement around the axis by the right-hand rule, or anticlockwise in 2D.

    Note:
        A support on points, or on curves in 3D, voids the guarantee if it carries load.
    """

    on: On | None = None
    displacement: Value = None
    _: KW_ONLY
    ux: Value = None
    uy: Value = None
    uz: Value = None
    normal: Value = None
    radial: Value = None
    axial: Value = None
    tangential: Value = None
    where: Where | None = None
    near: Near | None = None

    @property
    def directed_values(self) -> dict[str, Value]:
        """The values that it gives along directions of its faces, by key."""
        keys = ("normal", "radial", "axial", "tangential")
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    def dimensions(self, dim: int) -> Sequence[int]:
        return [dim - 1] if self.directed_values else super().dimensions(dim)

    def dirichlet_values(self, dim: int) -> list[DirichletValue]:
        """The components of the displacement that it prescribes on a body of dimension `dim`."""
        given = {i: v for i, v in enumerate((self.ux, self.uy, self.uz)) if v is not None}
        if (self.displacement is None) != (has_parts := bool(given or self.directed_values)):
            fault = "Both `displacement` and single components are" if has_parts else "Nothing is"
            keys = ", ".join(("ux", "uy", "uz")[:dim])
            raise InputError(f"{fault} given. Give `displacement`, or some of {keys}, `normal`.")
        if dim in given:
            raise InputError("The body is 2D, so it has no uz. Give ux, uy or both.")
        if self.normal is not None and self.radial is not None:
            raise InputError("`normal` and `radial` are the same direction. Keep one of them.")
        if has_parts:
            return [DirichletValue(axis, value) for axis, value in given.items()]
        return [DirichletValue(axis, self.displacement, is_vector=True) for axis in range(dim)]


@dataclass(frozen=True, eq=False)
class Spring(Placed):
    """An elastic support on faces. The energy of its springs is part of the energy norm.

    Attributes:
        stiffness: The traction for a unit of displacement. It is a positive number.
        normal: Whether it resists only the displacement along the normal.
    """

    on: On | None = None
    stiffness: float | None = None
    normal: bool = False
    _: KW_ONLY
    where: Where | None = None
    near: Near | None = None

    def __post_init__(self) -> None:
        check_flag("normal", self.normal)

    def dimensions(self, dim: int) -> Sequence[int]:
        return [dim - 1]

    def dirichlet_values(self, dim: int) -> list[DirichletValue]:
        """Return no values, because a spring prescribes no displacement."""
        return []


class Load(Placed):
    """The base class of all loads. A subclass is a frozen dataclass of what the user states.

    Attributes:
        kind: What a report calls this kind of load, such as "body force".
        is_pressure: Whether `value` and the force density are scalars that act against the outward
            normal. Otherwise they are vectors.
        value: The value that the user gave.
    """

    kind: ClassVar[str]
    is_pressure: ClassVar[bool] = False
    value: Value

    def components(self, dim: int) -> int:
        """The number of components of `value` and of the force density."""
        return 1 if self.is_pressure else dim

    def force_density(self, site: Any) -> Value:
        """The force per unit measure on a `loads.site.Site`, its place on one mesh. Collective.

        It is called again on each mesh, so it may depend on the meshed area. Raise `InputError`
        if the load cannot act on these entities.
        """
        return self.value


@dataclass(frozen=True, eq=False)
class Traction(Load):
    """A force per area (per length in 2D), on the boundary or on an inner surface.

    Note:
        On points it is a force at each, and on curves in 3D a force per length. Both void the
        guarantee.
    """

    kind = "traction"

    on: On | None = None
    value: Value = None
    _: KW_ONLY
    where: Where | None = None
    near: Near | None = None


@dataclass(frozen=True, eq=False)
class Pressure(Load):
    """A normal force per area on the boundary. A positive pressure pushes into the body."""

    kind = "pressure"
    is_pressure = True

    on: On | None = None
    value: Value = None
    _: KW_ONLY
    where: Where | None = None
    near: Near | None = None

    def dimensions(self, dim: int) -> Sequence[int]:
        return [dim - 1]


@dataclass(frozen=True, eq=False)
class BodyForce(Load):
    """A force per volume, which acts on the whole body unless it is given a place."""

    kind = "body force"

    value: Value
    _: KW_ONLY
    on: On | None = None
    where: Where | None = None
    near: Near | None = None

    def dimensions(self, dim: int) -> Sequence[int]:
        return [dim]
