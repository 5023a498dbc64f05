"""Choose the entities of a `where`, and say how they differ from it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.formulas.borders import Condition
from aposteriori_elasticity.meshing.body import KINDS, Body
from aposteriori_elasticity.meshing.curving.alignment import aligned
from aposteriori_elasticity.numerics.simplex import parts
from aposteriori_elasticity.problem.conditions import Where
from aposteriori_elasticity.problem.places.entities import MEASURES, EntityList, length_tolerance
from aposteriori_elasticity.problem.places.where.borders import (
    lacks_inner_facets,
    split_along_border,
)
from aposteriori_elasticity.problem.places.where.coverage import Coverage, coverage
from aposteriori_elasticity.problem.places.where.evaluation import holds
from aposteriori_elasticity.problem.places.where.subregion import Subregion, subregion_of

_MOST_SPLITS = 100
# A thin band below this fraction of the selection cannot change the leading digits of a result.
HARMLESS_BAND = 1e-4


class SplitOptions(NamedTuple):
    """What a selection may do where the border of its `where` crosses cells.

    Attributes:
        may_split: Whether the mesh may be split along the border.
        may_move: Whether a split may move nearby vertices onto the border.
        is_load: Whether the selection is for a load, which can act on a part of a cell.
        is_material: Whether it is for a material, which takes no cells that lie mostly outside.
    """

    may_split: bool = False
    may_move: bool = False
    is_load: bool = False
    is_material: bool = False


AS_GIVEN = SplitOptions()


class Choice(NamedTuple):
    """The entities that a `where` selects. They may lie on a mesh that was split for it.

    The last four attributes are those of `Selection`.
    """

    entities: EntityList
    chosen: Bools
    subregion: Subregion | None
    notes: tuple[str, ...]
    violations: tuple[str, ...]
    is_split: bool


def choose(body: Body, where: Where, dims: Sequence[int], name: str, use: SplitOptions) -> Choice:
    """Choose the entities of `where`, after splitting the mesh if `use` allows it. Collective."""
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
    violations += _moved_by_join(name, entities, chosen, where)
    return Choice(entities, chosen, subregion, notes, violations, is_split)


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


def _first_covered(
    body: Body, where: Where, dims: Sequence[int], tolerance: float, borders: Sequence[Floats] = ()
) -> tuple[EntityList, Coverage]:
    """The first candidate entities on which `where` holds anywhere, and its coverage of them."""
    for entities in candidates(body, dims):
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


def candidates(body: Body, dims: Sequence[int]) -> Iterator[EntityList]:
    """All entities of each dimension in turn. The boundary facets come before all facets."""
    for dim in dims:
        if dim == body.dim - 1:
            yield EntityList.where(body, dim, body.on_boundary)
        yield EntityList.where(
            body, dim, np.ones((len(body.labels), len(parts(body.dim, dim))), bool)
        )
