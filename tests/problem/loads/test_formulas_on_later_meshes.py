"""A formula that was found smooth on one mesh is examined again only where the next one differs."""

import numpy as np
import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity.problem.data import coefficient
from tests.adaptivity.runs import bracket, l_body, split_all

pytestmark = pytest.mark.mpi


def pulled_by(formula, dim=2):
    load = ae.BodyForce([formula] + [0] * (dim - 1))
    return bracket(l_body(dim, 2), loads=[load])


@pytest.mark.parametrize("dim", [2, 3])
def test_a_smooth_formula_is_not_enclosed_again_after_bisection(dim, monkeypatch):
    problem = pulled_by("exp(x)", dim)
    monkeypatch.delattr(coefficient, "divide")
    finer = problem.on(split_all(problem.body)[0])
    assert finer.resultants[0].force == pytest.approx(problem.resultants[0].force, rel=1e-9)


def test_a_narrow_peak_is_found_again_after_bisection():
    problem = pulled_by("exp(-1e8 * ((x - 0.31)**2 + (y - 0.17)**2))")
    finer = problem.on(split_all(problem.body)[0])
    assert finer.resultants[0].force[0] == pytest.approx(np.pi * 1e-8, rel=1e-6)


def test_a_jump_outside_the_first_body_is_found_in_a_larger_one():
    problem = pulled_by("1 if x > 1.0999 else 0")
    larger = problem.on(l_body(2, 2, scale=1.1))
    assert problem.resultants[0].force[0] == 0
    assert larger.resultants[0].force[0] == pytest.approx(0.55e-4, rel=1e-9)
