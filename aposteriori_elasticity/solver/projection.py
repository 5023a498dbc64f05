"""The projection of a nonlinear stress on polynomials of degree p − 1, and integrals over cells.

The strains of test functions have degree p − 1, so the weak form depends on σ(u) only through this
projection σ̄. The solver and the patch problems both use σ̄, so they always share one quadrature.
In curved cells the projection is that of `CurvedElements`.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.laws.law import ModelLaw, squares
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.stresses import (
    curved_batches,
    curved_stress,
    law_at,
    law_of,
    law_shift,
    stress_coefficients,
    weights_at,
)

_POINTS_AT_ONCE = 48_000


def batches(
    problem: Problem, points: int, cells: Ints | None = None
) -> Iterator[tuple[ModelLaw, Ints]]:
    """Split the owned cells, or the given ones, into batches that have one law each.

    A batch is small enough to evaluate at `points` points per cell in bounded memory.
    """
    cells = np.arange(len(problem.cell_laws)) if cells is None else cells
    size = max(1, _POINTS_AT_ONCE // points)
    for number, law in enumerate(problem.laws):
        chosen = cells[problem.cell_laws[cells] == number]
        for start in range(0, len(chosen), size):
            yield law, chosen[start : start + size]


@cache
def tabulated(dim: int, degree: int, quadrature: int) -> tuple[Floats, Floats]:
    """The strain basis at the quadrature points, (points, polynomials), and the weights."""
    points, weights = rule(dim, quadrature)
    return orthonormal(degree - 1, points), weights


def projected_stress(
    problem: Problem, strains: CellTensors, quadrature: int, load: float = 1.0
) -> CellTensors:
    """σ̄, the projection of σ(ε) on degree p − 1, with quadrature of degree `quadrature`.

    `strains` are the `elastic_strains` for this `load`.
    """
    if (shift := law_shift(problem, load)) is None:
        return _projected(problem, strains, quadrature)
    blocked = stress_coefficients(problem, shift, quadrature)
    return _projected(problem, strains + shift, quadrature) - blocked


def _projected(problem: Problem, strains: CellTensors, quadrature: int) -> CellTensors:
    basis, weights = tabulated(problem.dim, problem.degree, quadrature)
    stress, curved = np.empty_like(strains.straight), problem.body.curved
    for law, cells in batches(problem, len(weights)):
        if law.is_linear:
            stress[cells] = law.stress(strains.straight[cells])
        else:
            stress[cells] = (weights * basis.T) @ law.stress(basis @ strains.straight[cells])
    stress[curved.cells] = 0

    def response(rows: slice, values: Floats) -> Floats:
        return law_of(problem, "stress", values, curved.cells[rows])

    return CellTensors(stress, curved_stress(problem, response, strains, quadrature), curved)


def stored_energy(problem: Problem, strains: CellTensors, quadrature: int = 0) -> Floats:
    """∫_T Ψ(ε) for each owned cell. The default degree of quadrature suits a linear law."""
    quadrature = quadrature or 2 * (problem.degree + problem.body.curved.degree)
    cell_rule, energies = rule(problem.dim, quadrature), np.empty(len(strains))
    for _, cells in batches(problem, len(cell_rule.weights)):
        densities = law_at(problem, "energy", strains, cells, cell_rule.points)
        energies[cells] = (weights_at(problem, cells, cell_rule) * densities).sum(axis=1)
    return energies if problem.thermal is None else energies + problem.thermal.lost_energies


def products(problem: Problem, stress: CellTensors, strains: CellTensors) -> Floats:
    """∫_T σ:ε for each owned cell."""
    means = np.einsum("cmn,cmn->c", stress.straight, strains.straight)
    means[problem.body.curved.cells] = np.einsum("cmn,cmn->c", stress.curved, strains.curved)
    return problem.body.cells.volumes * means


def stress_norms(problem: Problem, stress: CellTensors) -> Floats:
    """‖σ‖_A on each owned cell."""
    means = np.empty(len(stress))
    for law, cells in batches(problem, stress.straight.shape[1]):
        means[cells] = squares(stress.straight[cells], law.compliance).sum(axis=1)
    integrals = problem.body.cells.volumes * means
    compliances = np.array([law.compliance for law in problem.laws])
    for rows, elements in curved_batches(problem):
        cells, (points, weights) = elements.curved.cells, elements.rule()
        values = elements.stresses_at(stress.curved[rows], points)
        densities = np.vecdot(values @ compliances[problem.cell_laws[cells]], values)
        integrals[cells] = np.vecdot(densities, elements.weights_at(points, weights))
    return np.sqrt(np.maximum(integrals, 0))
