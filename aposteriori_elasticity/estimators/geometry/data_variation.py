"""The change Δ in the Dirichlet data and the loads when the facets move onto the CAD.

These are the terms with Δ in the formulas of `shape_derivative`.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.estimators.geometry.boundary_gap import BoundaryGap, Trace
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import parts
from aposteriori_elasticity.problem.loads.loading import Loading, PlacedLoad
from aposteriori_elasticity.problem.loads.totals import Spread
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.problem import Problem


def off_facets(
    evaluate: Callable[[Floats], Floats], boundary: BoundaryGap, shifts: Floats
) -> Floats:
    """Evaluate data at the shifted points, or on the facets if they are undefined there."""
    with suppress(InputError):
        return evaluate(boundary.moved(shifts))
    return evaluate(boundary.points)


def change_of_dirichlet_data(problem: Problem, boundary: BoundaryGap) -> Floats:
    """Return Δu_D at the quadrature points."""
    body, change = problem.body, np.zeros_like(boundary.shape_velocity)
    for entry in reversed(problem.prescribed):
        if entry.group.dim == body.dim - 1 and entry.coefficient.polynomial_degree(body) != 0:
            rows = body.members(entry.group)[boundary.cells, boundary.facets]
            part = boundary.rows(rows)
            value = partial(entry.coefficient.values, body, part.cells, facets=part.facets)
            with parallel.errors_shared(body.comm):
                difference = off_facets(value, part, part.shape_velocity) - value(part.points)
            change[rows, :, entry.component] = difference[..., 0]
    return change


def change_of_constants(entities: EntityList, values: Floats, boundary: BoundaryGap) -> Floats:
    """Return Δ∫ c for each facet, where c takes one of `values` on each of `entities`."""
    body = boundary.body
    constants = np.zeros((len(body.labels), body.dim + 1))
    if entities.dim == body.dim:
        constants[entities.cells], growth = values[:, None], boundary.gaps
    else:
        constants[entities.cells, entities.local], growth = values, boundary.stretches - 1
        constants[~body.on_boundary] /= 2
    return constants[boundary.cells, boundary.facets] * boundary.integral(growth)


def change_of_loads(
    loading: Loading,
    boundary: BoundaryGap,
    test: Trace,
    advected: Bools,
    changes: Floats | None = None,
) -> Floats:
    """Return ∫ γ f·v + Δ∫ g·v for each facet, where v is `test`.

    `advected` marks the components of v that move with the facet. `changes` is the change in the
    Dirichlet values of v.
    """
    body, contributions = boundary.body, np.zeros(len(boundary.cells))
    for load in loading.loads:
        in_cells = load.entities.dim == body.dim
        acts = np.zeros((len(body.labels), body.dim + 1), dtype=bool)
        acts[load.entities.cells, slice(None) if in_cells else load.entities.local] = True
        rows = acts[boundary.cells, boundary.facets]
        part, trace = boundary.rows(rows), Trace(test.values[rows], test.gradients[rows])
        border = None if in_cells else _border_edges(body, acts)
        with parallel.errors_shared(body.comm):
            if border is None:
                forces = load.coefficient.values(body, part.cells, part.points)
                contributions[rows] += part.integral(
                    part.gaps * (forces * trace.values).sum(axis=2)
                )
            else:
                contributions[rows] += _surface_load(load, part, trace, advected[rows], border)
                if changes is not None:
                    contributions[rows] += part.integral(
                        (_traction_on(load, part) * changes[rows]).sum(2)
                    )
    return contributions


def change_of_totals(loading: Loading, boundary: BoundaryGap, v: dolfinx.fem.Function) -> Floats:
    """Return the change in ∫ g·v on each facet from rescaling g to a given total. Collective.

    The scaling undoes the change in the traction's work on rigid motions. So it removes Δ∫ g·r,
    where r is the mean rigid motion of v on the loaded faces.
    """
    body, contributions = boundary.body, np.zeros(len(boundary.cells))
    for load in loading.loads:
        if not isinstance(spread := load.coefficient.value, Spread):
            continue
        shares = np.zeros(body.on_boundary.shape)
        shares[load.entities.cells, load.entities.local] = load.shares
        shares = shares[boundary.cells, boundary.facets]
        if parallel.global_any(body.comm, shares):
            part, motion = boundary.rows(shares > 0), spread.mean_motion(v)
            work = partial(_rigid_work, load, spread, motion, part)
            change = work(part.moved(part.shape_velocity)) * part.stretches - work(part.points)
            contributions[shares > 0] -= shares[shares > 0] * part.integral(change)
    return contributions


def _rigid_work(
    load: PlacedLoad, spread: Spread, motion: Floats, boundary: BoundaryGap, points: Floats
) -> Floats:
    """Return g·r at points of the facets' cells, less the part due to a shifted centroid."""
    y = spread.affine(boundary.body.maps.points(boundary.cells, points))
    tractions = load.coefficient.values(boundary.body, boundary.cells, points, boundary.facets)
    work = (tractions * (y @ motion.T)).sum(axis=2)
    if spread.follows_centroid:
        work -= y[..., 1:] @ motion[:, 1:].T @ spread.amounts[: boundary.body.dim]
    return work


def _traction_on(load: PlacedLoad, boundary: BoundaryGap) -> Floats:
    """Return a traction at the quadrature points. It must act on every facet of `boundary`."""
    numbers = np.zeros(boundary.body.on_boundary.shape, dtype=int)
    numbers[load.entities.cells, load.entities.local] = np.arange(len(load.entities))
    points = rule(boundary.body.dim - 1, boundary.degree).points
    return load.values(numbers[boundary.cells, boundary.facets], points[None])


def _border_edges(body: Body, loaded: Bools) -> Bools:
    """Mark the edges of each owned cell that lie in an unloaded boundary facet. Collective."""
    facets, edges = parts(body.dim, body.dim - 1)[:, None], parts(body.dim, 1)
    unloaded = (body.on_boundary & ~loaded) @ (facets & edges == edges)
    return body.entity_max(1, unloaded.astype(np.int8)) > 0


def _surface_load(
    load: PlacedLoad, boundary: BoundaryGap, test: Trace, advected: Bools, border: Bools
) -> Floats:
    """Return Δ∫ g·v. If g depends on the normal, its normal part is treated as a pressure."""
    body, normals = boundary.body, boundary.normals
    coefficient = partial(load.coefficient.values, body, boundary.cells, facets=boundary.facets)
    depends_on_normal = load.coefficient.uses_normal(body)

    def pressure(points: Floats) -> Floats:
        values = coefficient(points)
        return (
            values if load.coefficient.size == 1 else -(values * normals).sum(axis=2, keepdims=True)
        )

    def traction(points: Floats) -> Floats:
        return (
            coefficient(points) + pressure(points) * normals
            if depends_on_normal
            else coefficient(points)
        )

    contributions = np.zeros(len(boundary.cells))
    if load.coefficient.size == 1 or depends_on_normal:
        contributions += _pressure_load(pressure, boundary, test, border)
        # Constrained values move with the facet, so the pressure does no work on that motion.
        slide = (advected * test.along(boundary.shape_velocity) * normals).sum(axis=2)
        contributions += boundary.integral(pressure(boundary.points)[..., 0] * slide)
    if load.coefficient.size > 1:
        moved = test.values + ~advected * test.along(boundary.shape_velocity)
        on_cad = (
            off_facets(traction, boundary, boundary.shape_velocity)
            * moved
            * boundary.stretches[..., None]
        )
        change = boundary.integral((on_cad - traction(boundary.points) * test.values).sum(axis=2))
        contributions += change * np.where(
            body.on_boundary[boundary.cells, boundary.facets], 1, 0.5
        )
    return contributions


def _pressure_load(
    pressure: Callable[[Floats], Floats], boundary: BoundaryGap, test: Trace, border: Bools
) -> Floats:
    """Return −Δ∫ p n·v = −∫ γ div(p v) + ∮ p v·(t × V), by the divergence theorem on the gap.

    The sides of the gap cancel between two loaded facets. They are left out there, because they
    would dominate the contribution of each facet.
    """
    values = pressure(boundary.points)
    lengths = np.linalg.norm(test.values, axis=2, keepdims=True)
    steps = boundary.gaps[..., None] * test.values / np.where(lengths > 0, lengths, 1)
    slopes = (lengths * (off_facets(pressure, boundary, steps) - values))[..., 0]
    density = -slopes - boundary.gaps * values[..., 0] * np.einsum("nqii->nq", test.gradients)
    if boundary.body.dim == 3:
        sides = boundary.side_areas(border) / boundary.areas[:, None]
        density += np.einsum("nqi,ni->nq", values * test.values, sides)
    return boundary.integral(density)
