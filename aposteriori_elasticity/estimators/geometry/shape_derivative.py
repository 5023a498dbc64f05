"""Estimate how the gap between a mesh and its CAD changes the energy or a quantity of interest.

The estimate is the shape derivative in the direction V that takes the facets to the CAD. With the
gap γ = V·n, the potential energy changes by

    ∫ γ Ψ(ε(u)) − W(u),    W(v) = ∫ γ f·v + Δ∫ g·v + ∫ σn·(V·∇v − Δv_D),

where Δ is the change from the facet to the CAD. The last term applies to constrained components and
to both sides of an interface, whose values move with the facet. A quantity with the adjoint w
changes by

    W(w) − ∫ γ τ:ε(u) + ∫ τn·(V·∇u − Δu_D) + ∫ γ f̃·u + Δ∫ g̃·u + Δ∫ c,

for Q(u) = ∫ f̃·u + ∫ g̃·u + ∫ S:ε(u) + ∫ c, and τ = σ(w) − S. Sliding faces, springs and rigid faces
add the terms of `weak_supports`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.estimators.geometry.boundary_gap import BoundaryGap, Trace
from aposteriori_elasticity.estimators.geometry.data_variation import (
    change_of_constants,
    change_of_dirichlet_data,
    change_of_loads,
    change_of_totals,
)
from aposteriori_elasticity.estimators.geometry.weak_supports import (
    Supported,
    change_of_weak_supports,
)
from aposteriori_elasticity.meshing.cad.curved import is_curved
from aposteriori_elasticity.numerics.fields import nodal_work
from aposteriori_elasticity.numerics.tensors import from_mandel, to_mandel, upper_places
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.stresses import elastic_strains, law_at, stresses_at
from aposteriori_elasticity.solver.weak_supports import tractions_under


@dataclass(frozen=True, eq=False)
class GeometryShift:
    """An estimate of the value on the true body minus that on the meshed body. It is no bound.

    Attributes:
        total: The shift of the potential energy, or of the quantity.
        cells: The contribution of each owned cell to `total`.
        cell_errors: The contributions on the scale of the bound. The squared error is twice an
            energy, so they are √(2 |cells|) for the energy. For a quantity they are √|cells|.
        norm: The root of the sum of squares of `cell_errors`, in which contributions cannot cancel.
    """

    total: float
    cells: Floats
    cell_errors: Floats
    norm: float


class Integrands(NamedTuple):
    """The integrands of a quantity of interest.

    Attributes:
        loading: The virtual loads f̃ and g̃.
        prestress: The tensor S in each owned cell, on `orthonormal(p − 1)`.
        constants: A list of cells or facets, and the constant c on each. A mean over ω has c =
            −Q/|ω|, because it divides by |ω|.
        is_fit: Whether Q is a local fit of the stress. More material does not change a fit, except
            through u.
        supported: The adjoint with the tractions of the weak supports, if there are any.
    """

    loading: Loading | None = None
    prestress: CellTensors | None = None
    constants: tuple[EntityList, Floats] | None = None
    is_fit: bool = False
    supported: Supported | None = None


def geometry_shift(
    problem: Problem,
    u: dolfinx.fem.Function,
    adjoint: dolfinx.fem.Function | None = None,
    integrands: Integrands | None = None,
) -> GeometryShift | None:
    """Estimate the shift from the meshed body to the true one. Collective.

    The result is None if no curved CAD is known.

    Args:
        problem: The problem on the meshed body.
        u: The solution of that problem.
        adjoint: For a quantity Q, the solution w of a(v, w) = Q(v). Without it, the shift of the
            potential energy is estimated.
        integrands: The integrands of Q. Their regions also move onto the CAD.

    Raises:
        ComputationError: If gmsh fails to find the gaps.
    """
    body = problem.body
    if not is_curved(body):
        return None
    boundary = BoundaryGap.of(body, 2 * problem.degree + 2 * body.curved.degree)
    at = boundary.cells, boundary.facets
    advected = (problem.constrained[at] | ~body.on_boundary[at][:, None])[:, None]
    primal = Trace.of(u, boundary)
    coefficients, points = elastic_strains(problem, u), (boundary.cells, boundary.points)
    stresses = law_at(problem, "stress", coefficients, *points)
    changes = change_of_dirichlet_data(problem, boundary)
    slip = primal.along(boundary.shape_velocity) - changes
    if adjoint is None:
        energies = law_at(problem, "energy", coefficients, *points)
        density: Floats = boundary.gaps * energies - _work(boundary, stresses, advected * slip)
        contributions = boundary.integral(density) - change_of_loads(
            problem.loading, boundary, primal, advected
        )
        contributions -= change_of_totals(problem.loading, boundary, u)
    else:
        dual, integrands = Trace.of(adjoint, boundary), integrands or Integrands()
        dual_strains = to_mandel(dual.gradients)
        tangents = law_at(problem, "tangent", coefficients, *points)
        tangents = tangents[..., upper_places(dual_strains.shape[2])]
        dual_stresses = (tangents @ dual_strains[..., None])[..., 0]
        density = _work(boundary, stresses, advected * dual.along(boundary.shape_velocity))
        density -= boundary.gaps * (stresses * dual_strains).sum(axis=2)
        if integrands.prestress is not None:
            prestress = stresses_at(problem, integrands.prestress, *points)
            if not integrands.is_fit:
                strains = to_mandel(primal.gradients)
                if integrands.constants is not None and problem.thermal is not None:
                    # The constants of a mean stress hold only each cell's mean of −S:ε₀.
                    strains -= problem.thermal.variation_at(*points)
                density += boundary.gaps * (prestress * strains).sum(axis=2)
            dual_stresses = dual_stresses - prestress
        density += _work(boundary, dual_stresses, advected * slip)
        contributions = boundary.integral(density) + change_of_loads(
            problem.loading, boundary, dual, advected
        )
        contributions += change_of_totals(problem.loading, boundary, adjoint)
        if integrands.loading is not None:
            contributions += change_of_loads(
                integrands.loading, boundary, primal, advected, changes
            )
        if integrands.constants is not None:
            contributions += change_of_constants(*integrands.constants, boundary)
    if (tractions := tractions_under(problem, u)) is not None:
        supported = integrands.supported if integrands else None
        if adjoint is None or supported is not None:
            contributions += change_of_weak_supports(Supported(u, tractions), supported)
    cells = _in_cells(boundary, contributions)
    if adjoint is None:
        cells = problem.thickness * (cells + _balancing_work(problem, u))
    else:
        cells -= _balancing_work(problem, adjoint)
    errors = np.sqrt(np.abs(cells) * (2 if adjoint is None else 1))
    comm = body.comm
    return GeometryShift(
        parallel.global_sum(comm, cells), cells, errors, parallel.global_norm(comm, errors)
    )


def _balancing_work(problem: Problem, v: dolfinx.fem.Function) -> Floats | float:
    """Return the work on v of the force that balances a free body, shared out by volume.

    The true body does not need that force. Its work cancels that of the other loads' changes on
    the rigid part of v, so the shift does not depend on how the body is pinned.
    """
    if problem.balancing is None:
        return 0.0
    work = nodal_work(problem.space, problem.balancing, v.x.array)
    volumes = problem.body.cells.volumes
    return work * volumes / parallel.global_sum(problem.body.comm, volumes)


def _work(boundary: BoundaryGap, stresses: Floats, displacements: Floats) -> Floats:
    """Return σn·v at the quadrature points."""
    tractions = (from_mandel(stresses) @ boundary.normals[..., None])[..., 0]
    return (tractions * displacements).sum(axis=2)


def _in_cells(boundary: BoundaryGap, contributions: Floats) -> Floats:
    """Sum the facet contributions of each cell. Collective.

    The two cells at an interface each receive half of the sum of both sides.
    """
    body = boundary.body
    # The two sides have opposite normals. An irrational direction tells them apart.
    normals = body.cells.facets(boundary.cells, boundary.facets)[1]
    sides = (normals @ np.sqrt([2, 3, 5])[: body.dim] > 0).astype(int)
    signed = np.zeros((len(body.labels), body.dim + 1, 2, 2))
    signed[boundary.cells, boundary.facets, sides] = np.maximum(contributions[:, None] * [1, -1], 0)
    totals = body.entity_max(body.dim - 1, signed).sum(axis=2) @ [1, -1]  # type: ignore[arg-type]
    return (totals * np.where(body.on_boundary, 1, 0.5)).sum(axis=1)
