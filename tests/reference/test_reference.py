"""Fixed meshes, against the values of a separate implementation."""

import json
from pathlib import Path

import pytest

import aposteriori_elasticity as ae

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())


@pytest.mark.mpi
@pytest.mark.parametrize("name", EXPECTED)
def test_case_agrees_with_its_reference(name, use_double_precision):
    expected, problem = EXPECTED[name], ae.load_case(HERE / f"{name}.toml").problem
    solution = ae.solve(problem)
    assert (problem.body.cell_count, problem.dofs) == (expected["cells"], expected["dofs"])
    assert solution.potential_energy == pytest.approx(expected["potential_energy"], rel=1e-8)

    default = ae.estimate(problem, solution)
    assert default.eta.disc == pytest.approx(expected["symmetric_distance"], rel=1e-5)
    use_double_precision()
    plain = ae.estimate(problem, solution, sweeps=0)
    assert plain.eta.disc == pytest.approx(expected["symmetric_distance"], rel=1e-8)
    assert plain.bound == pytest.approx(expected["symmetric_distance"], rel=1e-8)
    papers = ae.estimate(problem, solution, reconstruction="afw", sweeps=0)
    assert papers.eta.disc == pytest.approx(expected["afw_distance"], rel=1e-8)

    assert default.guaranteed and papers.guaranteed
    assert 1 <= default.bound / expected["error_at_least"] <= 1.25
    assert papers.bound >= expected["error_at_least"]
    assert 1 <= papers.sharpened().bound / expected["error_at_least"] <= 1.25
