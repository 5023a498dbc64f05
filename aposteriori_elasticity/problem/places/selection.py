"""Turn `on`, `where` and `near` into groups of the body."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.formulas import condition_holds
from aposteriori_elasticity.formulas.borders import Condition
from aposteriori_elasticity.meshing.body import KINDS, Body, Group
from aposteriori_elasticity.meshing.curving.alignment import aligned
from aposteriori_elasticity.meshing.curving.curve import fit_for_degree
from aposteriori_elasticity.numerics.simplex import parts
from aposteriori_elasticity.problem.conditions import Near, On, Where
from aposteriori_elasticity.problem.places.borders import lacks_inner_facets, split_along_border
from aposteriori_elasticity.problem.places.coverage import SELECTED, Coverage, coverage
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.nearest import SHARP_ANGLE, nearest_entities
from aposteriori_elasticity.problem.places.subregion import Subregion, subregion_of
from aposteriori_elasticity.problem.places.where import evaluate

# The length tolerance, as fractions of the body's diameter and of the least height of a cell.
_OF_BODY, _OF_CELL = 1e-5, 1e-3
_MOST_SPLITS = 100
# A thin band below this fraction of the selection cannot change the leading digits of a result.
HARMLESS_BAND = 1e-4
MEASURES = ("a size", "a length", "an area", "a volume")


class SplitOptions(NamedTuple):
    """What a selection may do where the border of its `where` crosses cells.

    Attributes:
        may_split: Whether the mesh may be split along the border.
        may_move: Whether a split may move nearby vertices onto the border.
        is_load: Whether the selection is for a load, which can act on a part of a cell.
        is_material: Whether it is for a material, which takes no cells that lie mostly outside.
        by_vertices: Whether to take the entities that version 0.1 took, to resume its checkpoint.
    """

    may_split: bool = False
    may_move: bool = False
    is_load: bool = False
    is_material: bool = False
    by_vertices: bool = False


AS_GIVEN = SplitOptions()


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


def length_tolerance(body: Body) -> float:
    """The distance within which two places on the body count as one. Collective.

    It allows for coordinates written with six digits, unless some cell is so thin that it matters.
    """
    least_height = 1 / parallel.global_max(body.comm, np.abs(body.cells.hat_gradients))
    round_off = 64 * float(np.spacing(np.abs(body.bounding_box).max()))
    return max(min(_OF_BODY * body.diameter, _OF_CELL * least_height), round_off)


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
            body = (_by_vertices if use.by_vertices else _with_selection)(
                body, where, dims, name, use
            )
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


def _with_selection(
    body: Body, where: Where, dims: Sequence[int], name: str, use: SplitOptions
) -> Body:
    """The body, split if `use` allows it, with the `Selection` of `where` as its last group."""
    tolerance, given = length_tolerance(body), body
    entities, cover = _first_covered(body, where, dims, tolerance)
    borders = cover.planes
    for _ in range(_MOST_SPLITS if use.may_split else 0):
        finer = split_along_border(
            entities, cover, where, tolerance, is_load=use.is_load, may_move=use.may_move
        )
        if finer is body:
            break
        body = finer
        entities, cover = _first_covered(body, where, [entities.dim], tolerance, borders)
    is_shaped = use.may_split and not use.is_load and (use.may_move or body.follows_cad)
    if is_shaped and body.is_curved and isinstance(where, str):
        planes = Condition(where, body.dim, tolerance).planes
        if len(planes) and (body is not given or parallel.global_any(body.comm, cover.crossed)):
            body = aligned(body, planes, tolerance)
            entities, cover = _first_covered(body, where, [entities.dim], tolerance, borders)

    # After a split, a thin band is a border that the split has missed.
    is_split = body is not given
    is_crossed = parallel.global_any(body.comm, cover.crossed | (cover.banded & is_split))
    chosen, subregion = cover.inside, None
    if is_crossed:
        if use.is_load and (subregion := subregion_of(entities, cover, where, tolerance)):
            chosen = chosen | cover.crossed | cover.banded
        elif is_split or entities.dim == body.dim:
            chosen = cover.at_centroid
        if not (use.is_material or parallel.global_any(body.comm, chosen)):
            chosen = cover.touched
    is_missed = subregion is None and (is_crossed or lacks_inner_facets(entities, where, tolerance))
    notes, violations = _messages(name, entities, chosen, cover, subregion, is_missed)
    violations += _moved_by_join(name, entities, chosen, where) + _reshaped(name, given, body)

    return _with_group(
        entities, chosen, name,
        where=where, subregion=subregion, notes=notes, violations=violations, is_split=is_split,
    )  # fmt: skip


def _by_vertices(
    body: Body, where: Where, dims: Sequence[int], name: str, use: SplitOptions
) -> Body:
    """Like `_with_selection`, but cells go by their centroids, and the rest by their vertices."""
    exact = _with_selection(body, where, dims, name, use)
    for entities in _candidates(body, dims):
        points = body.cells.corners[entities.cells[:, None], entities.vertices]
        points = points.mean(axis=1, keepdims=True) if entities.dim == body.dim else points
        chosen = holds(body, where, points.reshape(-1, body.dim)).reshape(points.shape[:2]).all(1)
        if parallel.global_any(body.comm, chosen):
            break
    else:
        return exact
    violation = (
        f"The run was stored by version 0.1, which took {MEASURES[entities.dim]} of "
        f"{entities.measure(chosen):.6g} for {name}. Start without resuming, to follow its `where`."
    )
    taken = _with_group(entities, chosen, name, where=where, violations=(violation,))
    group: Any = exact.groups[-1]
    if group.dim != entities.dim or group.subregion:
        return taken
    differs = exact.members(group) != taken.members(taken.groups[-1])
    return taken if parallel.global_any(body.comm, differs) else exact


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
    return _with_group(entities, slice(None), name, near=near, notes=tuple(notes))


def _with_group(entities: EntityList, chosen: Bools | slice, name: str, **details: Any) -> Body:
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


def _messages(
    name: str,
    entities: EntityList,
    chosen: Bools,
    cover: Coverage,
    subregion: Subregion | None,
    is_missed: bool,
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The notes and the violations that say how the `chosen` entities differ from the `where`."""
    measure, subject = entities.measure(chosen), name.capitalize()
    taken = f"{MEASURES[entities.dim]} of {measure:.6g}"
    if is_missed:
        violation = (
            f"The mesh does not follow the border of {name}, so {taken} was taken in its place. "
            "Draw the border in the geometry, and name the group with `on`."
        )
        return (), (violation,)
    if cover.by_vertices:
        return (f"{subject} was taken to name a curved face, by its vertices: {taken}.",), ()
    has_band = parallel.global_any(entities.body.comm, cover.banded) and subregion is None
    if has_band or cover.bands > HARMLESS_BAND * measure:
        band = f" ({cover.bands:.3g})" if cover.bands else ""
        note = (
            f"{subject} ends a thin band{band} away from vertices of the mesh. The band was read "
            f"as an allowance for round-off, and {taken} was taken. If it is meant, refine there."
        )
        return (note,), ()
    return (), ()


def _moved_by_join(name: str, entities: EntityList, chosen: Bools, where: Where) -> tuple[str, ...]:
    """A violation if `where` misses facets by less than `join`, which may have moved them."""
    body, join = entities.body, getattr(entities.body.cad, "join", None)
    if not join or entities.dim != body.dim - 1 or not isinstance(where, str):
        return ()
    if not (missed := entities.measure(coverage(entities, where, join).inside & ~chosen)):
        return ()
    return (
        f"{name.capitalize()} leaves out {MEASURES[entities.dim]} of {missed:.6g} that `join` may "
        "have moved off its `where`. Name the face with `near` or `on`.",
    )


def _reshaped(name: str, given: Body, split: Body) -> tuple[str, ...]:
    """A violation if a split has changed a curved body. With CAD, `geometry` counts the change."""
    if split is given or not given.is_curved or given.follows_cad:
        return ()
    before, after = (
        EntityList.all_cells(fit_for_degree(body, given.curved.degree)).measure()
        for body in (given, split)
    )
    if abs(after / before - 1) <= HARMLESS_BAND:
        return ()
    return (
        f"The curved cells are too coarse to be split along the border of {name}. They had to be "
        f"flattened, which changed the size of the body by {after / before - 1:.2%}. Use a finer "
        "mesh, or draw the border in the geometry and name the group with `on`.",
    )


def _first_covered(
    body: Body, where: Where, dims: Sequence[int], tolerance: float, borders: Sequence[Floats] = ()
) -> tuple[EntityList, Coverage]:
    """The first candidate entities on which `where` holds anywhere, and its coverage of them."""
    for entities in _candidates(body, dims):
        if entities.dim:
            cover = coverage(entities, where, tolerance, borders)
        else:
            inside = holds(body, where, body.cells.corners.reshape(-1, body.dim))
            never = np.zeros_like(inside)
            cover = Coverage(1.0 * inside, crossed=never, at_centroid=inside, banded=never)
        if parallel.global_any(body.comm, cover.touched):
            return entities, cover
    shown = f'where = "{where}"' if isinstance(where, str) else "`where`"
    kinds = " or ".join(KINDS[body.dim][dim] for dim in dims)
    spans = ", ".join(
        f"{low:.9g} <= {axis} <= {high:.9g}"
        for axis, (low, high) in zip("xyz", body.bounding_box.T, strict=False)
    )
    raise InputError(f"{shown} selects no {kinds} of the mesh, which spans {spans}. Change it.")


def _candidates(body: Body, dims: Sequence[int]) -> Iterator[EntityList]:
    """All entities of each dimension in turn. The boundary facets come before all facets."""
    for dim in dims:
        if dim == body.dim - 1:
            yield EntityList.where(body, dim, body.on_boundary)
        yield EntityList.where(
            body, dim, np.ones((len(body.labels), len(parts(body.dim, dim))), bool)
        )


def holds(body: Body, where: Where, points: Floats) -> Bools:
    """Whether `where` holds at each of the `points` (n, d). Collective."""
    tolerance = length_tolerance(body)
    with parallel.errors_shared(body.comm):
        if isinstance(where, str):
            return condition_holds(where, points, tolerance)
        return evaluate(where, points)
