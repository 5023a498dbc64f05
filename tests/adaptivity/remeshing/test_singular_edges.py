"""Long singular edges: their exponents, and the new meshes that a run makes for them by itself."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.optimize import newton

import aposteriori_elasticity as ae
from aposteriori_elasticity.adaptivity.remeshing.geometry import has_usable_cad
from aposteriori_elasticity.adaptivity.strategy import Strategy
from aposteriori_elasticity.problem.singularities import ridge_exponents
from benchmarks.problems.corner import CORNER_ENERGY, corner_problem
from tests.adaptivity.remeshing.shapes import body_from
from tests.guarantee.manufactured import body_of


@pytest.mark.parametrize(
    ("degrees", "is_clamped"),
    [(215, False), (270, False), (330, False), (70, True), (90, True), (180, True), (270, True)],
)
def test_the_exponent_of_a_wedge_is_near_williams_root(degrees, is_clamped):
    angle, kappa = np.radians(degrees), 3 - 4 * 0.3
    rays = np.exp(1j * np.linspace(0, angle, 9))
    points = np.vstack([[0, 0], np.column_stack([rays.real, rays.imag])])
    body = body_of(points, np.array([[0, k, k + 1] for k in range(1, 9)]), MPI.COMM_SELF)
    held = "y = 0 and x >= 0" if is_clamped else "x**2 + y**2 > 0.8"
    support = ae.Support(where=held, displacement=(0, 0))
    problem = ae.Problem(body, ae.Linear(E=1, nu=0.3), model="plane strain", supports=[support])
    at_tip = ~problem.body.cells.corners.any(axis=2)

    def residual(x):
        if is_clamped:
            return kappa * np.sin(x * angle) ** 2 + (x * np.sin(angle)) ** 2 - (kappa + 1) ** 2 / 4
        return np.sin(x * angle) + x * np.sin(angle)

    start = (np.pi / 2 if is_clamped else np.pi) / max(angle, 2.0) + 0.05j
    assert ridge_exponents(problem)[at_tip] == pytest.approx(newton(residual, start).real, abs=0.03)


@pytest.fixture
def remeshed(monkeypatch):
    """The plans that a run remeshes for."""
    plans, original = [], Strategy._remeshed

    def recorded(strategy, level, plan):
        plans.append(plan)
        return original(strategy, level, plan)

    monkeypatch.setattr(Strategy, "_remeshed", recorded)
    return plans


def test_singular_edges_are_remeshed_by_default_and_need_few_unknowns(remeshed):
    result = ae.adapt(corner_problem("auto"), 0.025)
    assert remeshed and result.converged and result.guaranteed
    assert result.problem.dofs < 35_000  # Bisection needs over 50,000.
    for level in result.levels:
        assert np.sqrt(2 * (level.potential_energy + CORNER_ENERGY)) <= level.bound


@pytest.mark.parametrize(
    ("degree", "options"), [(3, {}), ("auto", {"method": "bisect"}), ("auto", {"fraction": 0.5})]
)
def test_a_given_degree_method_or_fraction_keeps_bisection(remeshed, degree, options):
    ae.adapt(corner_problem(degree), 0.02, max_levels=3, max_dofs=8000, **options)
    assert not remeshed


def test_a_geometry_whose_face_was_cut_is_not_remeshed_by_default(tmp_path):
    body = body_from(tmp_path, 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 2, 1, 1};')
    for where, is_usable in (("z = 0", True), ("z = 0 and x <= 0.77", False)):
        support = ae.Support(where=where, displacement=(0, 0, 0))
        problem = ae.Problem(body, ae.Linear(E=1, nu=0.3), supports=[support])
        assert has_usable_cad(problem.body) == is_usable


@pytest.mark.mpi
def test_all_ranks_choose_to_remesh_and_the_bound_holds(remeshed):
    result = ae.adapt(corner_problem("auto"), 0.02, max_levels=3)
    last = result.levels[-1]
    assert len(remeshed) == 1 and result.guaranteed
    assert np.sqrt(2 * (last.potential_energy + CORNER_ENERGY)) <= last.bound
