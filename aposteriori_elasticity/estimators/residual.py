"""The residual estimators of Botti and Riedlbeck.

They are not bounds. They serve to show that the equilibrated estimators are efficient.

    η♯_T² = h_T² ‖div σ̄ + Π_p f‖²_T + Σ_F h_F ‖[σ̄ n] − Π_p g‖²_F
    η♭_T² = h_T² ‖div (σ − σ̄)‖²_T + Σ_F h_F ‖[(σ − σ̄) n]‖²_F

Here σ = σ(u_h), and h_F = |F|^(1/(d − 1)). Constrained components on the boundary are left out.
A curved cell counts as its straight twin.
"""

from functools import cache
from itertools import permutations

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.polynomials import (
    dual_of_hats_and_bubbles,
    hats_and_bubbles,
    orthonormal,
    orthonormal_gradients,
)
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import from_mandel
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.newton.iterate import Iterate
from aposteriori_elasticity.solver.projection import batches
from aposteriori_elasticity.solver.stresses import law_at

_FLAT_DEGREES = 3


def eta_sharp(iterate: Iterate) -> Floats:
    """Return η♯ on each owned cell. Collective."""
    problem = iterate.problem
    return _residuals(problem, iterate.stress.on_twins(), problem.degree - 1, loaded=True)


def eta_flat(iterate: Iterate) -> Floats:
    """Return η♭ on each owned cell, with σ projected on degree p + 3. Collective."""
    problem = iterate.problem
    degree, projected = problem.degree + _FLAT_DEGREES, iterate.stress.on_twins()
    points, weights = rule(problem.dim, 2 * degree + 2)
    basis = orthonormal(degree, points)
    rest = np.empty((len(projected), basis.shape[1], projected.shape[2]))
    for _, cells in batches(problem, len(weights)):
        stresses = law_at(problem, "stress", iterate.strains, cells, points)
        rest[cells] = (weights * basis.T) @ stresses
    rest[:, : projected.shape[1]] -= projected
    return _residuals(problem, rest, degree, loaded=False)


# The names that the two had in version 0.1.
sharp, flat = eta_sharp, eta_flat


def _residuals(problem: Problem, stress: Floats, degree: int, loaded: bool) -> Floats:
    # The traction on facet f, times |F|, is −d |T| σ∇ψ_f, and div σ = Σ_r ∂_r σ ∇ψ_r for r ≥ 1.
    fluxes = np.moveaxis(problem.body.cells.hat_gradients[:, None] @ from_mandel(stress), 2, 1)
    return np.sqrt(
        _in_cells(problem, fluxes, degree, loaded) + _on_facets(problem, fluxes, degree, loaded)
    )


def _in_cells(problem: Problem, fluxes: Floats, degree: int, loaded: bool) -> Floats:
    cells, dim, top = problem.body.cells, problem.dim, max(degree, problem.degree)
    points, weights = rule(dim, 2 * top)
    tests = weights[:, None] * orthonormal(top, points)
    table = np.einsum("qk,rqm->krm", tests, orthonormal_gradients(degree, points))
    residual = np.einsum("krm,crmi->cki", table, fluxes[:, 1:], optimize=True)
    if loaded:
        rows, moments = problem.loading.in_cells
        loads = np.einsum("kaj,caji->cki", _from_moments(dim, problem.degree), moments)
        residual[rows] += loads / cells.volumes[rows, None, None]
    return cells.diameters**2 * cells.volumes * np.einsum("cki,cki->c", residual, residual)


@cache
def _from_moments(dim: int, degree: int) -> Floats:
    """Expand `orthonormal(p)` in the test functions ψ_a φ_j of `Loading`. Shape: (k, a, j)."""
    points = rule(dim, 2 * degree).points
    products = points[:, :, None] * hats_and_bubbles(degree - 1, points)[:, None]
    inverse = np.linalg.pinv(products.reshape(len(points), -1), 1e-10)
    return (inverse @ orthonormal(degree, points)).T.reshape(-1, *products.shape[1:])


def _on_facets(problem: Problem, fluxes: Floats, degree: int, loaded: bool) -> Floats:
    """Return the sum of the traction jump terms over the facets of each owned cell.

    Both cells at a facet order its vertices by global number, so their quadrature points match.
    """
    body, dim, volumes = problem.body, problem.dim, problem.body.cells.volumes
    points, weights = rule(dim - 1, 2 * max(degree, problem.degree))
    vertices = body.global_vertices
    cells, facets, moments = problem.loading.on_facets
    forces = np.empty((len(volumes), dim + 1, len(weights), dim))
    for order in permutations(range(dim + 1), dim):
        (facet,) = set(range(dim + 1)) - set(order)
        matches = (np.diff(vertices[:, order], axis=1) > 0).all(axis=1)
        at = np.zeros((len(weights), dim + 1))
        at[:, order] = points
        scaled = dim * volumes[matches, None, None] * fluxes[matches, facet]
        forces[matches, facet] = orthonormal(degree, at) @ scaled
        if loaded and (rows := (facets == facet) & matches[cells]).any():
            dual = dual_of_hats_and_bubbles(problem.degree, np.delete(at, facet, axis=1), weights)
            forces[cells[rows], facet] += dual @ moments[rows].sum(axis=1)
    forces *= np.sqrt(weights)[:, None] * ~problem.constrained[:, :, None]
    jumps = body.entity_sum(dim - 1, forces)
    areas = dim * volumes[:, None] * np.linalg.norm(body.cells.hat_gradients, axis=2)
    return np.sum(areas ** (1 / (dim - 1) - 1) * np.einsum("cfqi,cfqi->cf", jumps, jumps), axis=1)
