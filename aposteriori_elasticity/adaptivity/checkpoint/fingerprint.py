"""The fingerprint of a problem, which shows whether a checkpoint belongs to it.

A fingerprint consists of hashes and weighted sums. None depends on the number of ranks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from itertools import groupby
from numbers import Real
from typing import Any

import dolfinx
import numpy as np
import ufl

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.laws.law import ModelLaw
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.numerics.simplex import vertices_of
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.kinds import Quantity
from aposteriori_elasticity.solver.stresses import thermal_forces

_RELATIVE_TOLERANCE = 1e-9
# Arbitrary directions and wave vectors, so that no symmetry of a problem cancels in the sums.
_GENERIC = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23]) % 1 - 0.4
_WAVES = _GENERIC.reshape(3, 3) * [[7], [61], [997]]


def fingerprint(problem: Problem, quantities: Sequence[Quantity]) -> dict[str, Any]:
    """Return JSON data for each aspect of the problem: mesh, loads and so on. Collective.

    Laws, supports and loads are identified by their effect, not by how they were written.
    """
    body, space = problem.body, problem.space
    constrained = np.zeros(len(problem.forces.array))
    constrained[problem.constraints.unknowns] = 1
    prescribed = dolfinx.fem.Function(space)
    problem.constraints.impose(prescribed)
    owned = space.dofmap.index_map.size_local
    points = space.tabulate_dof_coordinates()[:owned, : body.dim]
    hashes = _entity_hashes(body)

    def nodal(array: Floats) -> list[float]:
        return _sums(body, points, array.reshape(-1, body.dim)[:owned])

    loads: list[Any] = nodal(problem.forces.array)
    if (thermal := problem.thermal) is not None:
        means = thermal.temperatures[:, :1] * thermal.expansions.stresses
        out_of_plane = _sums(body, body.cells.corners.mean(axis=1), means)
        loads = [loads, nodal(np.asarray(thermal_forces(problem))), out_of_plane]
    return {
        "mesh": _digest(body, hashes[:, -1:], np.zeros_like(body.labels[:, -1:])),
        **({"curved cells": _of_shifts(body)} if body.is_curved else {}),
        "degree": problem.degree,
        "model": problem.model if problem.thickness == 1 else [problem.model, problem.thickness],
        "materials": [
            _digest(body, hashes[:, -1:], problem.cell_laws[:, None]),
            *map(_response, problem.laws),
        ],
        "supports": [nodal(constrained), nodal(prescribed.x.array), *_of_weak(problem)],
        "loads": loads,
        "groups": [
            _digest(body, hashes, body.labels),
            [[_key(body, g), g.dim, sorted(map(int, g.labels))] for g in body.groups],
        ],
        "quantities": _described(body, quantities),
    }


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """Return the names of the aspects in which two fingerprints differ by more than round-off."""
    return [name for name in first if not _is_same(first[name], second.get(name))]


def _key(body: Body, group: Group) -> str:
    """Name a group. That of a STEP file goes by its number, which is all that version 0.1 read."""
    is_shape = group.number is not None and getattr(body.cad, "has_shapes", False)
    return str(group.number if is_shape else group)


def _is_same(first: Any, second: Any) -> bool:
    if not (isinstance(first, list) and isinstance(second, list) and len(first) == len(second)):
        return bool(first == second)
    if first and all(isinstance(entry, float) for entry in first + second):
        return bool(
            np.abs(np.subtract(first, second)).max() <= _RELATIVE_TOLERANCE * np.abs(first).max()
        )
    return all(map(_is_same, first, second))


def _scrambled(numbers: Ints) -> Ints:
    """Scramble 64-bit integers with the last step of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        numbers = (numbers ^ (numbers >> np.uint64(shift))) * np.uint64(factor)
    return numbers


def _entity_hashes(body: Body) -> Ints:
    """Hash each sub-entity of each owned cell, from the coordinates of its vertices."""
    bits = (body.cells.corners + 0.0).view(np.uint64)  # The sum turns −0 into 0.
    vertices: Ints = np.ones(bits.shape[:2], dtype=np.uint64)
    for axis in range(body.dim):
        vertices = _scrambled(vertices + bits[..., axis])
    masks = range(body.labels.shape[1])
    return np.stack([vertices[:, vertices_of(mask)].sum(axis=1) for mask in masks], axis=1)


def _digest(body: Body, hashes: Ints, labels: Ints) -> str:
    """Combine hashes and labels into one sum, which does not depend on the order of the cells."""
    owned = int(_scrambled(hashes + labels.astype(np.uint64)).sum())
    return f"{body.comm.allreduce(owned) % 2**64:016x}"


def _sums(body: Body, points: Floats, values: Floats) -> list[float]:
    """Return Σ |values|, and each component's sums weighted by a few plane waves."""
    places = (points - body.bounding_box[0]) / body.diameter
    sums = np.cos(places @ _WAVES[:, : body.dim].T + 1).T @ values
    return list(
        map(float, parallel.allreduce_sum(body.comm, [np.abs(values).sum(), *sums.ravel()]))
    )


def _of_shifts(body: Body) -> list[float]:
    """Return sums of the mean shifts of the curved cells."""
    return _sums(body, body.curved.twins.corners.mean(axis=1), body.curved.shifts.mean(axis=1))


def _of_weak(problem: Problem) -> list[Any]:
    """Describe each condition of a sliding face, a spring or a rigid face."""
    body, described = problem.body, []
    for entry in problem.weak.conditions if problem.weak else ():
        cells = entry.facets.cells
        middles = entry.facets.in_cells(np.arange(len(cells)), np.ones((1, 1, body.dim)) / body.dim)
        x, n = body.maps.points(cells, middles)[:, 0], entry.directions(cells, middles)[:, 0]
        with parallel.errors_shared(body.comm):
            given = entry.coefficient.values(body, cells, middles)[:, 0]
        sums = _sums(body, x, n), _sums(body, x, given)
        described.append([entry.label, entry.stiffness, entry.is_rigid, *sums])
    # The order of the faces of one support depends on the ranks, so their sums are added.
    return [
        [
            *key,
            *(
                np.sum(sums, axis=0).tolist()
                for sums in zip(*(row[3:] for row in rows), strict=True)
            ),
        ]
        for key, rows in groupby(described, lambda row: row[:3])
    ]


def _response(law: ModelLaw) -> list[list[float]]:
    """Return the stiffness of a law, and its secant stiffness along one strain path."""
    sizes = np.geomspace(1e-7, 10, 1 if law.is_linear else 200)[:, None]
    with np.errstate(all="ignore"):
        secants = law.stress(sizes * _GENERIC[: len(law.stiffness)]) / sizes
    secants = np.nan_to_num(secants, posinf=0, neginf=0)
    return [law.stiffness.ravel().tolist(), *secants.tolist()]


def _described(body: Body, item: Any, key: str = "") -> Any:
    """Describe a quantity as JSON. Functions and UFL are represented by their values."""
    if is_dataclass(item):
        # Fields are sorted and unset ones are omitted, so a new option keeps old checkpoints valid.
        names = sorted(f.name for f in fields(item) if getattr(item, f.name) is not None)
        # A limit is like a tolerance: a run may be resumed with another.
        entries = [[n, _described(body, getattr(item, n), n)] for n in names if n != "limit"]
        return [type(item).__name__, *entries]
    if isinstance(item, list | tuple | np.ndarray):
        return [_described(body, entry, key) for entry in item]
    if item is None or isinstance(item, str):
        return item
    if isinstance(item, Real):
        return float(item)
    if not callable(item):  # It is invalid, and is refused by name when the quantity is placed.
        return repr(item)
    corners = body.cells.corners
    if key == "where":
        points = np.zeros((3, corners.size // body.dim))
        points[: body.dim] = corners.reshape(-1, body.dim).T
        with parallel.errors_shared(body.comm):
            chosen = np.asarray(item(points), dtype=float).reshape(-1, 1)
        return _sums(body, points[: body.dim].T, chosen)
    value = item if isinstance(item, ufl.core.expr.Expr) else item(ufl.SpatialCoordinate(body.mesh))
    value = ufl.as_tensor(value) if isinstance(value, list | tuple) else ufl.as_ufl(value)
    entries = [value[index] if index else value for index in np.ndindex(value.ufl_shape)]
    centres = np.full((1, 1, body.dim + 1), 1 / (body.dim + 1))
    values = Coefficient(entries, len(entries), "quantity").values(
        body, np.arange(len(corners)), centres
    )
    return _sums(body, corners.mean(axis=1), values[:, 0])
