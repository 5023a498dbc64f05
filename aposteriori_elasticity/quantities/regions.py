"""The regions of quantities. A `where`, a `near` or a `ball` becomes a group on the first mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.problem.conditions import Load, Where
from aposteriori_elasticity.problem.places.entities import MEASURES, EntityList, length_tolerance
from aposteriori_elasticity.problem.places.placement import mended
from aposteriori_elasticity.problem.places.selection import Selection, select, unused_name
from aposteriori_elasticity.problem.places.where.choice import AS_GIVEN, SplitOptions
from aposteriori_elasticity.problem.places.where.coverage import SELECTED, coverage
from aposteriori_elasticity.problem.places.where.evaluation import holds
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.checks import checked_point, labelled, refuse_unknown_stress
from aposteriori_elasticity.quantities.kinds import (
    Functional,
    HotSpot,
    MeanDisplacement,
    MeanStress,
    Probe,
    Quantity,
    Reaction,
)
from aposteriori_elasticity.quantities.probes import locate

# This suffix marks a group that matches its `where` exactly. The mark is part of the name, because
# a checkpoint keeps only the names of groups.
_EXACT = " (exact)"


def fix_regions(
    problem: Problem, quantities: Sequence[Quantity], *, resumed: bool = False, early: bool = False
) -> tuple[Problem, tuple[Quantity, ...]]:
    """Check the quantities, and turn each `where`, `near` and `ball` into a group. Collective.

    Refinement preserves groups, so every level then bounds the same quantity.

    Args:
        problem: The problem on the first mesh.
        quantities: The quantities of interest.
        resumed: Whether the body was refined from one on which these regions were already fixed.
        early: Whether to skip the regions for which `unresolved_cells` may still ask for
            refinement.

    Returns:
        The problem on a body with those groups, and the quantities with `on` naming them.
    """
    body, fixed = problem.body, []

    def fix(item: Any, label: str) -> Any:
        nonlocal body
        keys = [key for key in ("where", "near", "ball") if getattr(item, key, None) is not None]
        kept = [
            group
            for group in body.groups
            if str(group).rstrip("'").removesuffix(_EXACT) == SELECTED + label
            and (resumed or _is_made_by(group, item))
        ]
        if not (keys and kept):
            if early and "ball" in keys:
                return item
            made, group = selected(
                body, item, label, problem.splitting if "where" in keys else AS_GIVEN
            )
            made, change = mended(body, made)
            if change:  # Asking for a quantity must not change the body, so whole cells will do.
                made, group = selected(body, item, label)
            if early and group and group.dim == body.dim and _is_approximate(group):
                return item
            body, kept = made, [group] if group else []
        return replace(item, on=kept[-1].name, **dict.fromkeys(keys)) if keys else item

    for label, quantity in labelled(quantities, problem.dim):
        with located(label):
            refuse_unknown_stress(problem, quantity)
        if isinstance(quantity, Functional):
            quantity = replace(quantity, terms=[fix(*term) for term in terms_of(quantity, label)])
        elif not isinstance(quantity, Probe | HotSpot):
            quantity = fix(quantity, label)
        elif not resumed and quantity.point is not None:
            with located(label):
                locate(body, quantity.point).refuse_if_outside()
        fixed.append(quantity)
    return problem if body is problem.body else problem.on(body), tuple(fixed)


def unresolved_cells(problem: Problem, quantities: Sequence[Quantity]) -> Bools:
    """Mark the owned cells that must be refined before the regions are fixed. Collective.

    A region is unresolved while the cells cut by its boundary have more volume than the region.
    Those cells are marked. If a ball is so small that no sample point lies in it, the cells at its
    centre are marked.
    """
    body = problem.body
    marked = np.zeros(len(body.labels), dtype=bool)
    for label, quantity in labelled(quantities, problem.dim):
        if not isinstance(quantity, MeanDisplacement | MeanStress):
            continue
        with located(label):
            if (where := _condition(body, quantity)) is None:
                continue
            fractions = _fractions_inside(body, where)
        cut = (fractions > 0) & (fractions < 1)
        inside, border = parallel.allreduce_sum(
            body.comm, np.array([fractions, cut]) @ body.cells.volumes
        )
        if inside == 0 and quantity.ball is not None:
            centre = locate(body, quantity.ball[0])
            marked[centre.cells] |= centre.distance < quantity.ball[1]
        elif border > inside:
            marked |= cut
    return marked


def terms_of(functional: Functional, label: str) -> Iterator[tuple[Any, str]]:
    """Yield each term of a functional with the label that messages use for it."""
    return ((term, f"{label}, term {k}") for k, term in enumerate(functional.terms, start=1))


def selected(
    body: Body, item: Any, label: str, use: SplitOptions = AS_GIVEN
) -> tuple[Body, Group | None]:
    """Select the region of a quantity or a term, like `selection.select`. Collective.

    The group is None if the region is the whole body.
    """
    cells, facets = body.dim, body.dim - 1
    with located(label):
        where = _condition(body, item)
        if isinstance(item, MeanDisplacement):
            # "x = 1" means facets, even if some cell has its centroid there.
            is_thin = item.where and not parallel.global_any(
                body.comm,
                coverage(EntityList.all_cells(body), where, length_tolerance(body)).touched,
            )
            dims = [facets] if is_thin else [cells, facets]
        elif isinstance(item, Reaction):
            dims = list(range(facets, -1, -1))
        elif isinstance(item, Load):
            dims = list(item.dimensions(body.dim))[:1]
        else:
            dims = [cells]
        if getattr(item, "ball", None) is not None and not parallel.global_any(
            body.comm, holds(body, where, body.cells.corners.mean(axis=1))
        ):
            raise InputError(
                f"The ball of radius {item.ball[1]:.6g} around "
                f"{format_point(np.array(item.ball[0]))} holds the centroid of no cell. Move it "
                "into the body, enlarge it, or refine there."
            )
    if item.on is None and where is None and item.near is None and dims[0] == cells:
        return body, None
    body, group = select(body, item.on, where, dims, label, use, item.near)
    if item.on is not None or not isinstance(group, Selection):
        return body, group
    if item.near is not None or not (group.notes or group.violations):
        group = replace(group, name=unused_name(body, label + _EXACT))
        vars(body)["groups"] = (*body.groups[:-1], group)
    return body, group


def described(entities: EntityList) -> dict[str, Any]:
    """Return the `kind`, `count`, `measure` and `centroid` of cells or facets. Collective."""
    body, domain = entities.body, entities.domain
    fractions = np.ones(len(entities))
    if entities.dim < body.dim:
        fractions[~body.on_boundary[entities.cells, entities.local]] = 0.5
    measures, centroids = fractions * entities.measures, domain.corners.mean(axis=1)
    if len(rows := np.flatnonzero(entities.in_curved_cells)):
        points, weights = rule(entities.dim, (entities.dim + 1) * body.curved.degree)
        weights = weights * entities.stretches(rows, points[None])
        x = body.maps.points(entities.cells[rows], entities.in_cells(rows, points[None]))
        centroids[rows] = np.einsum("cq,cqi->ci", weights / weights.sum(axis=1)[:, None], x)
    sums = [fractions.sum(), measures.sum(), *(measures @ centroids)]
    count, measure, *moments = parallel.allreduce_sum(body.comm, sums).tolist()
    return {
        "kind": "cells" if entities.dim == body.dim else "facets",
        "count": round(count),
        "measure": measure,
        "centroid": [moment / measure for moment in moments],
    }


def region_notes(body: Body, group: Group | None) -> tuple[str, ...]:
    """Return a note if the group only approximates its `where` or `ball`. Collective."""
    if group is None or not _is_approximate(group) or group.dim < body.dim - 1:
        return ()
    region = described(EntityList.of_group(body, group))
    size = f"{MEASURES[group.dim]} of {region['measure']:.4g}"
    return (f"The region is made of whole {region['kind']} of the first mesh: {size}.",)


def _is_made_by(group: Group, item: Any) -> bool:
    return isinstance(group, Selection) and group.where is item.where and group.near is item.near


def _is_approximate(group: Group) -> bool:
    return str(group).startswith(SELECTED) and _EXACT not in str(group)


def _condition(body: Body, item: Any) -> Any:
    """Return the item's `where`, or the condition equivalent to its `ball`, or None."""
    if getattr(item, "ball", None) is None:
        return item.where
    if item.on is not None or item.where is not None or item.near is not None:
        raise InputError("A ball is given beside `on`, `where` or `near`. Keep one of them.")
    try:
        centre, radius = item.ball[0], float(item.ball[1])
    except (TypeError, ValueError, LookupError):
        radius = np.nan
    if not 0 < radius < np.inf:
        raise InputError(f"The ball is {item.ball!r}. Give (centre, radius), with a radius over 0.")
    middle = checked_point(centre, body.dim)[:, None]
    return lambda x: np.linalg.norm(x[: body.dim] - middle, axis=0) <= radius


def _fractions_inside(body: Body, where: Where) -> Floats:
    """Estimate the fraction of each owned cell in which a condition holds. Collective."""
    samples, cells = _samples(body.dim), np.arange(len(body.cells))
    counts = sum(
        holds(body, where, body.maps.points(cells, sample[None])[:, 0]).astype(int)
        for sample in samples
    )
    return np.asarray(counts) / len(samples)


@cache
def _samples(dim: int) -> Floats:
    """Return sample points that are symmetric in the vertices of a cell.

    Their coordinates are irrational, so they avoid the lines that a user's condition would name.
    """
    seeds = np.exp(np.outer([0.37, 0.91, 1.73], np.arange(dim + 1)))
    return np.array([point for seed in seeds for point in permutations(seed / seed.sum())])
