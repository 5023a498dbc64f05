"""Checks on a list of quantities that can be made before anything is solved."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError, check_choice, located
from aposteriori_elasticity.problem.conditions import BodyForce, Pressure, Traction
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.components import VON_MISES, axis, stress_weights
from aposteriori_elasticity.quantities.kinds import (
    Functional,
    HotSpot,
    MeanDisplacement,
    MeanStress,
    Prestress,
    Probe,
    Quantity,
    Reaction,
)

_KINDS = (MeanDisplacement, MeanStress, Reaction, Functional, Probe, HotSpot)
_TERMS = (BodyForce, Traction, Pressure, Prestress)


def as_tuple(quantities: Iterable[Quantity] | Quantity) -> tuple[Quantity, ...]:
    """Return the quantities in a form that can be read twice. A single one needs no list."""
    return tuple(quantities) if isinstance(quantities, Iterable) else (quantities,)


def labelled(quantities: Sequence[Quantity], dim: int) -> list[tuple[str, Quantity]]:
    """Check the quantities, and pair each with the label that messages use for it."""
    pairs = [(f"quantity {k}", quantity) for k, quantity in enumerate(quantities, start=1)]
    for k, (label, quantity) in enumerate(pairs):
        with located(label):
            _check_type("It", quantity, _KINDS)
            if not isinstance(quantity.name, str) or not quantity.name.strip():
                raise InputError(f"Its name is {quantity.name!r}. Give it one in words.")
            if any(quantity.name == earlier.name for earlier in quantities[:k]):
                raise InputError(f'The name "{quantity.name}" is taken. Give it another.')
            _check_size("limit", quantity.limit)
            _check_content(quantity, dim)
    return pairs


def refuse_unknown_stress(problem: Problem, quantity: Quantity) -> None:
    """Refuse σ_zz in plane strain if a material has only a 3×3 stiffness.

    Such a stiffness does not determine σ_zz, which would wrongly come out as zero.
    """
    needing = ("zz", VON_MISES) if isinstance(quantity, HotSpot) else ("zz",)
    if problem.model != "plane strain" or getattr(quantity, "component", None) not in needing:
        return
    for number, material in enumerate(problem.materials, start=1):
        if np.shape(getattr(material.law, "stiffness", ())) == (3, 3):
            raise InputError(
                f"Material {number} has a 3×3 stiffness, which does not give the stress zz. "
                "Give its 6×6 stiffness."
            )


def checked_point(point: Any, dim: int) -> Floats:
    """Return the d coordinates of a point. In 2D, a third one is accepted if it is zero."""
    try:
        array = np.array(point, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape not in ((dim,), (3,)) or array[dim:].any() or not np.isfinite(array).all():
        raise InputError(f"The point is {point!r}. Give {dim} finite coordinates.")
    return array[:dim]


def _check_type(what: str, item: Any, kinds: tuple[type, ...]) -> None:
    if not isinstance(item, kinds):
        names = ", ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{what} is a {type(item).__name__}. Give one of {names}.")


def _check_size(key: str, size: Any) -> None:
    is_number = isinstance(size, Real) and not isinstance(size, bool)
    if size is not None and not (is_number and 0 < size < np.inf):
        raise InputError(f"{key} = {size!r} is not a size. Give a number over 0.")


def _check_content(quantity: Quantity, dim: int) -> None:
    if isinstance(quantity, Functional):
        if not isinstance(quantity.terms, list | tuple) or not quantity.terms:
            raise InputError("Give its `terms` as a list of one or more.")
        for k, term in enumerate(quantity.terms, start=1):
            _check_type(f"Term {k}", term, _TERMS)
    elif isinstance(quantity, Probe):
        check_choice("kind", quantity.kind, ("displacement", "stress"))
        checked_point(quantity.point, dim)
        if quantity.kind == "displacement":
            axis(quantity.component, dim)
        elif quantity.component != VON_MISES:
            stress_weights(quantity.component, dim)
    elif isinstance(quantity, HotSpot):
        _check_size("radius", quantity.radius)
        if quantity.point is not None:
            checked_point(quantity.point, dim)
        if quantity.component != VON_MISES:
            stress_weights(quantity.component, dim)
    elif not isinstance(quantity, MeanStress):
        axis(quantity.component, dim)
    elif quantity.component == VON_MISES:
        raise InputError(
            "The von Mises stress is not linear in the displacement, so its mean has no interval. "
            'Give a component such as "xx", or ask for a hot spot.'
        )
    else:
        stress_weights(quantity.component, dim)
