"""Describe in words the problem that was solved, and what the guarantee covers."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from aposteriori_elasticity.output.html.answer import is_hot_spot
from aposteriori_elasticity.output.text.phrases import Report
from aposteriori_elasticity.problem.conditions import Spring
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.checks import labelled
from aposteriori_elasticity.quantities.kinds import (
    Functional,
    HotSpot,
    MeanDisplacement,
    MeanStress,
    Probe,
    Quantity,
    Reaction,
)

_LONGEST_VALUE = 600
_MEANINGS = {MeanDisplacement: "mean displacement", MeanStress: "mean stress", Reaction: "reaction"}


def problem_rows(problem: Problem) -> list[tuple[str, str, str]]:
    """Return a row (label, place, value) for the model and each material, support and load."""
    model = "3D" if problem.dim == 3 else f"{problem.model}, of thickness {problem.thickness:g}"
    shapes = "triangles" if problem.dim == 2 else "tetrahedra"
    mesh = f"{problem.body.cell_count:,} {shapes} of degree {problem.degree}"
    rows = [("Model", "", f"small strain, {model}"), ("Last mesh", "", mesh)]
    for k, (material, law) in enumerate(zip(problem.materials, problem.laws, strict=True), 1):
        text = f"{type(material.law).__name__}: {_given(material.law)}"
        text += "" if law.is_linear else f". Its slope is {law.m:.3g} to {law.L:.3g} of the first."
        if material.density is not None:
            text = f"{text.rstrip('.')}. Its density is {_value(material.density)}."
        if material.expansion is not None:
            text = f"{text.rstrip('.')}. Its expansion is {_value(material.expansion)}."
        rows.append((f"Material {k}", _place(material), text))
    for k, support in enumerate(problem.supports, 1):
        kind = "springs: " if isinstance(support, Spring) else ""
        rows.append((f"Support {k}", _place(support), kind + _given(support)))
    for k, load in enumerate(problem.loads, 1):
        named, _, rest = _given(load).partition("value = ")
        text = f"{load.kind} = {rest}" if rest and not named else f"{load.kind}: {_given(load)}"
        rows.append((f"Load {k}", _place(load), text))
    return rows


def quantity_rows(quantities: Sequence[Quantity], dim: int) -> list[tuple[str, str, str]]:
    """Return a row (label, place, definition) for each quantity of interest."""
    rows = []
    for label, quantity in labelled(quantities, dim):
        if isinstance(quantity, Functional):
            place, meaning = "", "the work of virtual loads"
        elif isinstance(quantity, Probe):
            place, meaning = f"at {_value(quantity.point)}", f"{quantity.kind} {quantity.component}"
        elif isinstance(quantity, HotSpot):
            is_given = quantity.point is not None
            place = f"at {_value(quantity.point)}" if is_given else "found by a search"
            meaning = f"hot spot of the stress, {quantity.component}"
        else:
            ball = getattr(quantity, "ball", None)
            place = f"within {_value(ball[1])} of {_value(ball[0])}" if ball else _place(quantity)
            meaning = f"{_MEANINGS[type(quantity)]} {quantity.component}"
        rows.append((label.capitalize(), place, f"{quantity.name}: {meaning}"))
    return rows


def covered(problem: Problem, report: Report) -> list[str]:
    """List what the guarantee covers for this result."""
    if not report["guaranteed"]:
        return ["Nothing: an assumption of the bound fails, so its figure is only an estimate."]
    if problem.is_linear:
        measure = "The distance from the exact solution of the problem below, in the energy norm."
    else:
        measure = (
            "The distance from the exact solution of the problem below, in the law's energy (for a "
            "law that has none, see the notes). It includes the error of Newton's method."
        )
    lines = [
        measure,
        "It holds on any mesh, however coarse, and needs no constant of the body or the mesh.",
    ]
    if any(entry.get("lower") is not None for entry in report["quantities"].values()):
        lines.append("The exact value of each quantity that has an interval lies in that interval.")
    return lines


def not_covered(report: Report) -> list[str]:
    """List what the guarantee never covers, and the quantities that have no bound."""
    lines = [
        "The model: small strain, the material data, the supports and the loads.",
        "Curved boundaries. The bound is for the meshed body, without its gap to the CAD.",
        "Values at a point, such as the peak stress. The bound is on an integral over the body.",
        "Round-off, and the quadrature in curved cells and of data and laws that are not "
        "polynomials.",
        "The constants in the terms for curved cells, and for loads that are not low-degree "
        "polynomials. They are computed numerically and rounded up, not proved.",
        "Features that fall between samples, in a law given as a formula or in a Python function "
        "given as `where`.",
    ]
    if any(map(is_hot_spot, report["quantities"].values())):
        lines.append(
            "At a hot spot, the distance from the fit to the stress at the point, and that no "
            "higher spot exists. Both are estimated. The interval is for the fit."
        )
    if any(entry.get("lower") is None for entry in report["quantities"].values()):
        lines.append("The quantities that are marked as having no bound.")
    return lines


def _place(item: Any) -> str:
    if item.on is not None:
        return ", ".join(map(str, np.atleast_1d(np.array(item.on, dtype=object))))
    if item.near is not None:
        return f"nearest to {_value(item.near)}"
    return "the whole body" if item.where is None else f"where {_value(item.where)}"


def _given(item: Any) -> str:
    """List the parameters that the user gave to a law, a support or a load."""
    if not is_dataclass(item):
        return "the user's own"
    return ", ".join(
        f"{entry.name.replace('lmbda', 'lambda')} = {_value(value)}"
        for entry in fields(item)
        if entry.init
        and entry.name not in ("on", "where", "near")
        and (value := getattr(item, entry.name)) is not entry.default
    )


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        text = f"({', '.join(map(_value, value))})"
    elif isinstance(value, Real) and not isinstance(value, bool):
        text = f"{float(value):.10g}"
    elif hasattr(value, "ufl_shape"):
        text = "a UFL expression"
    elif callable(value):
        name = getattr(value, "__name__", "")
        text = f"the function {name}" if name.isidentifier() else "a Python function"
    else:
        text = str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]} …"
