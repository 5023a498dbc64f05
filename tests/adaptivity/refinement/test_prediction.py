"""The errors that several rounds of bisection are steered by."""

import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity.adaptivity.refinement.prediction import ErrorPrediction
from aposteriori_elasticity.adaptivity.refinement.rounds import Refinement
from aposteriori_elasticity.adaptivity.tolerance import ReductionTarget
from benchmarks.problems.corner import corner_problem


def refined(problem, excess):
    """Return the mesh for a reduction of the squared bound, and the bound predicted on it."""
    indicators = ae.estimate(problem, ae.solve(problem), sweeps=0).cell_bounds ** 2
    mesh, prediction = Refinement(problem.body, 1e6), ErrorPrediction.of(problem, indicators, 2)
    mesh.reduce_error(ReductionTarget(indicators, excess), prediction)
    return mesh.body, prediction.indicators(mesh.body, mesh.parent_map)[0].sum() ** 0.5


def test_the_bound_along_singular_edges_falls_as_predicted():
    problem = corner_problem()
    body, predicted = refined(problem, 3.0)
    finer = problem.on(body)
    bound = ae.estimate(finer, ae.solve(finer), sweeps=0).bound
    assert body.cell_count > 3 * problem.body.cell_count
    assert bound == pytest.approx(predicted, rel=0.15)


def test_a_level_ends_early_if_singular_edges_would_take_too_many_cells():
    problem = corner_problem()
    assert refined(problem, 9.0)[0].cell_count < 10 * problem.body.cell_count
