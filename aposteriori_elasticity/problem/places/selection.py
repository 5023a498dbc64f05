"""Turn `on`, `where` and `near` into groups of the body."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.meshing.body import KINDS, Body, Group
from aposteriori_elasticity.numerics.simplex import parts
from aposteriori_elasticity.problem.conditions import Near, On, Where
from aposteriori_elasticity.problem.places.entities import (
    MEASURES,
    EntityList,
    length_tolerance,
)
from aposteriori_elasticity.problem.places.nearest import SHARP_ANGLE, nearest_entities
from aposteriori_elasticity.problem.places.where.choice import AS_GIVEN, SplitOptions, choose
from aposteriori_elasticity.problem.places.where.coverage import SELECTED
from aposteriori_elasticity.problem.places.where.subregion import Subregion


@dataclass(frozen=True)
class Selection(Group):
    """The group that a `where` or a `near` made.

    Attributes:
        serial: A number that tells it from another problem's selection with the same name.
        where: The condition, or None for a `near`.
        near: The points, or None for a `where`.
        subregion: Where a load acts, if it does not cover the whole group.
        notes: How the condition was read, if that could matter.
        violations: How the group differs from the condition, if that voids the guarantee.
        is_split: Whether the mesh was split along its border.
    """

    serial: int = field(default_factory=count().__next__, compare=False)
    where: Any = field(default=None, compare=False)
    near: Near | None = field(default=None, compare=False)
    subregion: Subregion | None = field(default=None, compare=False)
    notes: tuple[str, ...] = ()
    violations: tuple[str, ...] = ()
    is_split: bool = False

    def on(self, body: Body) -> "Selection | None":
        """This selection on a body that descends from the one it was made on, or else None."""
        selections = (group for group in body.groups if isinstance(group, Selection))
        return next((group for group in selections if group.serial == self.serial), None)


def select(
    body: Body,
    on: On | None,
    where: Where | None,
    dims: Sequence[int],
    name: str,
    use: SplitOptions = AS_GIVEN,
    near: Near | None = None,
) -> tuple[Body, Group]:
    """Like `select_all`, but return one group, and refuse groups of different dimensions."""
    body, groups = select_all(body, on, where, dims, name, use, near)
    if len(groups) > 1:
        kinds = " and ".join(KINDS[body.dim][group.dim] for group in groups)
        raise InputError(f"{name}: The groups hold {kinds}. Name groups of one kind.")
    return body, groups[0]


def select_all(
    body: Body,
    on: On | None,
    where: Where | None,
    dims: Sequence[int],
    name: str,
    use: SplitOptions = AS_GIVEN,
    near: Near | None = None,
) -> tuple[Body, list[Group]]:
    """The groups, one for each dimension, that `on`, `where` or `near` selects. Collective.

    Args:
        body: The body to select from.
        on: Groups of the body.
        where: A condition, which selects the entities in which it holds throughout. Inner facets
            are selected only if no boundary facet is.
        dims: The dimensions that may be selected, the preferred one first.
        name: What the selection is for, such as "support 2". It starts every message.
        use: What to do where the border of `where` crosses cells.
        near: Points, which select faces, or solids if `dims` does not allow facets.

    Returns:
        The body and the groups. A `where` or a `near` adds its group to the body, so that it
        survives refinement. The body has a new mesh if it was split.
    """
    with located(name):
        places = {"on": on, "where": where, "near": near}
        if len(given := [key for key, place in places.items() if place is not None]) > 1:
            raise InputError(f"Both `{given[0]}` and `{given[1]}` are given. Keep one of them.")
        if near is not None:
            body = _with_nearest(body, near, body.dim - (body.dim - 1 in dims), name)
            return body, [body.groups[-1]]
        if where is not None:
            body = _with_where(body, where, dims, name, use)
            return body, [body.groups[-1]]
        if on is None:
            raise InputError(
                "No place is given. Name a group with `on`, or select with `where` or `near`."
            )
        return body, _named(body, on, dims)


def _named(body: Body, on: On, dims: Sequence[int]) -> list[Group]:
    """The groups that `on` names, merged into one for each dimension."""
    keys = np.atleast_1d(np.array(on, dtype=object)).tolist()
    if not keys or not all(isinstance(key, str | int | np.integer) for key in keys):
        raise InputError(
            f"`on` is {on!r}. Give a group's name or number, or a list of them, or use `where`."
        )
    found = [body.find_group(key, dims) for key in keys]
    for group in found:
        if not parallel.global_any(body.comm, body.members(group)):
            raise InputError(
                f'The group "{group}" holds nothing that is part of the mesh. '
                "Name another, or select with `where`."
            )
    by_dim = [[group for group in found if group.dim == dim] for dim in dims]
    return [groups[0] if len(groups) == 1 else _union(groups) for groups in by_dim if groups]


def _union(groups: list[Group]) -> Group:
    labels = frozenset[int]().union(*(group.labels for group in groups))
    return Group(groups[0].dim, labels, ", ".join(map(str, groups)))


def unused_name(body: Body, name: str) -> str:
    """A name for the group of a `where` that no group of the body has yet."""
    taken = {str(group).casefold() for group in body.groups}
    name = SELECTED + name
    while name.casefold() in taken:
        name += "'"
    return name


def _with_where(
    body: Body, where: Where, dims: Sequence[int], name: str, use: SplitOptions
) -> Body:
    """The body, split if `use` allows it, with the `Selection` of `where` as its last group."""
    return with_selection(name=name, where=where, **choose(body, where, dims, name, use)._asdict())


def _with_nearest(body: Body, near: Near, dim: int, name: str) -> Body:
    """The body with the `Selection` of `near` as its last group."""
    entities, notes = nearest_entities(body, near, dim, length_tolerance(body)), []
    if body.cad is None:
        ends = f"edges sharper than {SHARP_ANGLE}° and at " if dim < body.dim else ""
        notes.append(
            f"The mesh has no CAD, so the place of {name} was taken to end at {ends}the borders "
            f"of groups: {MEASURES[dim]} of {entities.measure():.6g}."
        )
    low, high = body.bounding_box
    if np.abs(np.clip(near, low, high) - np.asarray(near)).max() > body.diameter:
        notes.append(f"A point of `near` in {name} is far outside the body. Check its units.")
    return with_selection(entities, slice(None), name, near=near, notes=tuple(notes))


def with_selection(entities: EntityList, chosen: Bools | slice, name: str, **details: Any) -> Body:
    """The body with a `Selection` of the `chosen` entities as its last group."""
    body = entities.body
    flags = np.zeros((len(body.labels), len(parts(body.dim, entities.dim))), dtype=bool)
    flags[entities.cells[chosen], entities.local[chosen]] = True
    body = body.with_group(unused_name(body, name), entities.dim, flags)
    *earlier, made = body.groups
    made = Selection(made.dim, made.labels, made.name, **details)
    # The body is new, so it is changed in place. A copy would lose what it has cached.
    vars(body)["groups"] = (*earlier, made)
    return body
