"""The *BOUNDARY cards of a deck."""

from typing import Any

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.formats.abaqus.job.couplings import Coupling
from aposteriori_elasticity.meshing.formats.abaqus.job.job import Job, reals
from aposteriori_elasticity.meshing.formats.abaqus.job.steps import Steps, in_force
from aposteriori_elasticity.meshing.formats.abaqus.job.transforms import Transform, transforms_of

type Values = dict[int, float]
"""Prescribed values by direction, from 0. The directions 3 to 5 are rotations."""

_NAMED = {
    "encastre": "012345",
    "pinned": "012",
    **{"xsymm": "045", "ysymm": "135", "zsymm": "234"},
    **{"xasymm": "123", "yasymm": "024", "zasymm": "015"},
}
# Nodes lie on a plane or a cylinder if they miss it by less than this share of their extent.
_ON_SURFACE = 1e-5


def add_supports(job: Job, steps: Steps, couplings: list[Coupling]) -> list[Coupling]:
    """Add a support for each constrained set. Return the couplings that are free to move."""
    by_word, latest = _prescribed(job, steps)
    free = []
    for coupling in couplings:
        motion = np.array(
            [latest[node, k] if node >= 0 else np.nan for node, k in coupling.unknowns]
        )
        motion = motion[[0, 1, 5]] if job.dim == 2 else motion
        if np.isnan(motion).all():
            free.append(coupling)
        elif coupling.is_rigid and np.isfinite(motion).all() and not motion[job.dim :].any():
            job.add("support", coupling.title, on=coupling.on, displacement=motion[: job.dim])
        else:
            job.leave_out(
                f'*BOUNDARY on the reference node of "{coupling.on}"',
                "only a rigid face that is held in all directions, and does not turn, is read.",
            )
            free.append(coupling)

    # Single nodes with the same values are collected into one support.
    places: dict[tuple[str, tuple[tuple[int, float], ...], int], list[Ints]] = {}
    model, coupled = job.deck.model, [node for c in couplings for node, _ in c.unknowns]
    transforms, systems = transforms_of(job)
    for word, given in by_word.items():
        nodes = job.nodes(word)
        if not (job.in_body[nodes].any() or np.isin(nodes, coupled).all()):
            job.leave_out(f'*BOUNDARY on "{word}"', "this is not in the body.")
        nodes = nodes[job.in_body[nodes]]
        # A later line replaces a set's value, unless it covers only part of that set.
        values = {k: v for k, v in given.items() if k < job.dim and (latest[nodes, k] == v).any()}
        name = word if model.key(model.sets["nset"], word) else ""
        # One set may hold several holes, each with its own axes.
        parts = systems[nodes] if (systems[nodes] >= 0).all() else np.full(len(nodes), -1)
        for part in np.unique(parts) if values else []:
            place = (name, tuple(sorted(values.items())), part)
            places.setdefault(place, []).append(nodes[parts == part])
    for (word, held, _), lists in places.items():
        nodes, what = np.unique(np.concatenate(lists)), f'"{word}"' if word else "single nodes"
        keys: dict[str, Any] | None = None
        if (len(held) == job.dim and not any(dict(held).values())) or (systems[nodes] < 0).all():
            keys = _cartesian(dict(held), job.dim)
        elif len(set(systems[nodes])) == 1:
            keys = _local(
                transforms[systems[nodes[0]]], job.deck.points[nodes], dict(held), job.dim
            )
        if not job.is_vertex[nodes].any():
            job.leave_out(f"*BOUNDARY on {what}", "these are only mid-side nodes.")
        elif keys is None:
            job.leave_out(f"*BOUNDARY on {what}", "its *TRANSFORM does not follow the face.")
        else:
            job.add("support", on=job.node_group("*BOUNDARY", nodes, word), **keys)
    return free


def _prescribed(job: Job, steps: Steps) -> tuple[dict[str, Values], Floats]:
    """Return the values for each set or node, and the last value of each unknown, or NaN."""
    by_word: dict[str, Values] = {}
    latest = np.full((len(job.deck.points), 6), np.nan)
    for card in (card for cards in in_force(steps, "boundary") for card in cards):
        kind = card.options.get("type", "displacement").upper()
        if kind != "DISPLACEMENT" or card.options.keys() & {"fixed", "submodel", "user"}:
            job.leave_out(card.title, "only displacements that it lists as numbers are read.")
            continue
        for word, *rest in card.lines():
            if rest and rest[0].lower() in _NAMED:
                directions, value = [int(k) for k in _NAMED[rest[0].lower()]], 0.0
            else:
                first, last, value = reals(rest, 3)
                directions = [k for k in range(6) if first <= k + 1 <= max(first, last)]
            if not directions:
                job.leave_out(f"*BOUNDARY of the unknown {rest[0]}", "it is no displacement.")
            by_word.setdefault(word, {}).update(dict.fromkeys(directions, value))
            latest[np.ix_(job.nodes(word), np.array(directions, dtype=int))] = value
    return by_word, latest


def _cartesian(values: Values, dim: int) -> dict[str, Any]:
    if len(values) == dim:
        return {"displacement": [values[k] for k in range(dim)]}
    return {f"u{'xyz'[k]}": value for k, value in values.items()}


def _local(transform: Transform, points: Floats, values: Values, dim: int) -> dict[str, Any] | None:
    """Return the keys for values along local axes, or None if a case cannot state them."""
    axes, allowed = transform.axes(points), _ON_SURFACE * np.ptp(points, axis=0).max()
    if transform.kind == "C":
        radii = np.einsum("ni,ni->n", points - transform.a, axes[:, 0])
        # A case fits the axis to the face, so its direction may be opposite to the deck's.
        if np.ptp(radii) > allowed or values.get(1) or values.get(2):
            return None
        return {("radial", "tangential", "axial")[k]: value for k, value in values.items()}
    directions, given = axes[0, list(values), :dim], np.array(list(values.values()))
    along = np.abs(directions).argmax(axis=1)
    if len(values) == dim:
        return {"displacement": given @ directions}
    if np.allclose(np.abs(directions).max(axis=1), 1, rtol=0, atol=1e-12):
        return _cartesian({int(k): (given @ directions)[k] for k in along}, dim)
    is_normal = len(values) == 1 and np.ptp(points[:, :dim] @ directions[0]) <= allowed
    return {"normal": 0} if is_normal and not given.any() else None
