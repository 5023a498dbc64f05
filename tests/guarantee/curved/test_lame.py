"""The bound on curved cells, against Lamé's solution and against solutions of a higher degree."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import ufl

import aposteriori_elasticity as ae
from aposteriori_elasticity import parallel
from aposteriori_elasticity.estimators.reconstruction import StressReconstruction
from aposteriori_elasticity.estimators.user_solution import in_degree
from tests.guarantee.curved.shells import (
    LAMBDA,
    MU,
    STEEL,
    lame,
    problem_on,
    radius,
    rollers,
    shell,
)


def bound_and_error(dim, size, degree):
    problem, exact = lame(shell(dim, size), degree)
    solution = ae.solve(problem)
    estimate, error = ae.estimate(problem, solution), ae.true_error(problem, solution, exact)
    assert problem.body.curved.degree == degree
    assert estimate.guaranteed, estimate.notes
    assert estimate.bound >= error
    if parallel.global_max(problem.body.comm, problem.body.distortion.bending) < 0.3:
        assert estimate.bound <= 1.3 * error
    return estimate.bound, error, problem.body.cell_count


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_ring_is_bounded_sharply_and_converges_at_the_full_rate(degree):
    figures = np.log([bound_and_error(2, size, degree) for size in (1.0, 0.6, 0.2, 0.1)])
    *changes, cells = figures[-1] - figures[-2]
    assert -2 * np.array(changes) / cells == pytest.approx(degree, rel=0.15)


@pytest.mark.parametrize("degree", [2, 3])
def test_the_sphere_is_bounded_sharply_and_converges_at_the_full_rate(degree):
    figures = np.log([bound_and_error(3, size, degree) for size in (0.7, 0.35, 0.22)])
    assert np.exp(figures[:, 0] - figures[:, 1]).max() <= 1.3
    _, change, cells = figures[-1] - figures[-2]
    assert -3 * change / cells == pytest.approx(degree, rel=0.15)


@pytest.mark.mpi
@pytest.mark.parametrize(("margin", "fits"), [(1.5, 1), (0.99, 2), (None, 1)])
def test_a_level_that_is_likely_to_be_the_last_is_fitted_once(margin, fits, monkeypatch):
    problem, exact = lame(shell(2, 0.5), 2)
    solution = ae.solve(problem)
    swept, calls, fitted = ae.estimate(problem, solution), [], StressReconstruction.fitted
    monkeypatch.setattr(StressReconstruction, "fitted", lambda *a: calls.append(1) or fitted(*a))
    tolerance = margin and margin * swept.eta.disc / swept.energy_norm
    result = ae.adapt(problem, tolerance, max_levels=1)
    assert len(calls) == fits and result.guaranteed
    assert result.estimate.sweeps == swept.sweeps > 0
    assert result.estimate.bound == pytest.approx(swept.bound, rel=1e-9)
    assert result.estimate.bound >= ae.true_error(problem, solution, exact)


def distance_to_higher_degree(problem, u):
    """It is nearly the error of u, and never more if u meets the supports."""
    finer = in_degree(problem, problem.degree + (3 if problem.dim == 2 else 2))
    return ae.true_error(finer, u, ae.solve(finer).u)


FORCE = [1.0, -0.5]
PRESSURE = ae.Pressure(where=radius(1), value=1.0)
CASES = {
    "weight on a curved clamp": {
        "loads": [ae.BodyForce(FORCE)],
        "supports": [ae.Support(where=radius(1), displacement=[0, 0])],
    },
    "one component held on a curve": {
        "loads": [PRESSURE, ae.Traction(where=radius(2), value=FORCE)],
        "supports": [ae.Support(where=radius(2), ux=0), *rollers(2)],
    },
    "a load on a curved interface": {
        "loads": [ae.Traction(on="interface", value=FORCE)],
        "law": [ae.Material(STEEL, "a"), ae.Material(ae.Linear(E=10, nu=0.2), "b")],
    },
    "a support on a curved interface": {
        "supports": [ae.Support(on="interface", uy=0), *rollers(2)]
    },
    "moved supports": {
        "loads": [],
        "supports": [ae.Support(where=radius(r), displacement=[r, 0]) for r in (1, 2)],
    },
}


@pytest.mark.mpi
@pytest.mark.parametrize(("reconstruction", "degree"), [("symmetric", 3), ("afw", 2)])
@pytest.mark.parametrize("case", CASES)
def test_loads_and_supports_on_curves(case, reconstruction, degree):
    problem = problem_on(shell("two rings", 0.45), degree, **CASES[case])
    solution = ae.solve(problem)
    estimate = ae.estimate(problem, solution, reconstruction=reconstruction)
    assert estimate.guaranteed, estimate.notes
    assert estimate.imbalance < 1e-11
    assert 1 <= estimate.bound / distance_to_higher_degree(problem, solution.u) < 1.5
    if reconstruction == "afw":
        assert "sees only the twins" in estimate.notes[-1]


def test_a_support_whose_twin_holds_less_than_it_does_is_named():
    """The arc is one cell, and u_x held on its level chord would not stop a rotation."""
    supports = [ae.Support(where=radius(2), ux=0), ae.Support(where="y = 1", displacement=[0, 0])]
    problem = problem_on(shell("arch", 2.0), 2, [ae.BodyForce(FORCE)], supports)
    estimate = ae.estimate(problem, ae.solve(problem))
    assert not estimate.guaranteed
    assert "a single cell wide" in estimate.notes[0]


@pytest.mark.mpi
def test_one_component_held_along_a_structured_cylinder():
    supports = [
        ae.Support(where=radius(2, axes=2), uz=0),
        ae.Support(where=radius(1, axes=2), displacement=[0, 0, 0]),
    ]
    problem = problem_on(shell("structured tube", 0.7), 2, [ae.BodyForce([1, 0.3, 1])], supports)
    solution = ae.solve(problem)
    estimate = ae.estimate(problem, solution)
    assert estimate.guaranteed, estimate.notes
    assert 1 <= estimate.bound / distance_to_higher_degree(problem, solution.u) < 2


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_another_code_s_displacement_is_bounded_on_the_same_cells(degree):
    problem, exact = lame(shell(2, 0.45), 2)
    space = dolfinx.fem.functionspace(problem.body.mesh, ("Lagrange", degree, (2,)))
    u = dolfinx.fem.Function(space)
    u.interpolate(lambda x: (0.2 + 1.7 / (x[0] ** 2 + x[1] ** 2)) * x[:2])
    estimate = ae.estimate(problem, u)
    assert estimate.guaranteed, estimate.notes
    assert estimate.problem.body.mesh is problem.body.mesh
    assert 1 <= estimate.bound / ae.true_error(problem, u, exact) < 1.2


def test_rough_loads_are_equilibrated_in_a_higher_degree_on_the_same_cells():
    problem = problem_on(shell(2, 0.6), 2, [ae.BodyForce(["sin(9*x)", "cos(9*y)"])])
    solution = ae.solve(problem)
    estimate = ae.estimate(problem, solution)
    assert estimate.bound < 0.7 * ae.estimate(problem, solution, sweeps=10).bound
    assert estimate.bound >= distance_to_higher_degree(problem, solution.u)


@pytest.mark.mpi
@pytest.mark.parametrize(("dim", "size"), [(2, 0.3), (3, 0.7)])
def test_neither_the_solver_nor_the_ranks_change_the_result(dim, size):
    supports = [replace(roller, ux=0.5) if roller.ux == 0 else roller for roller in rollers(dim)]
    alone = problem_on(shell(dim, size, alone=True), 2, supports=supports)
    problem = problem_on(shell(dim, size), 2, supports=supports)
    direct = ae.solve(alone, solver=ae.SolverOptions("direct"))
    solution = ae.solve(problem, solver=ae.SolverOptions("multigrid"))
    assert solution.system.method == "multigrid"
    assert solution.potential_energy == pytest.approx(direct.potential_energy, rel=1e-10)
    bound = ae.estimate(alone, direct, sweeps=3).bound
    assert ae.estimate(problem, solution, sweeps=3).bound == pytest.approx(bound, rel=1e-3)


def test_the_energy_is_that_of_a_plain_form_on_the_curved_mesh():
    solution = ae.solve(problem_on(shell(2, 0.45), 3))
    strain = ufl.sym(ufl.grad(solution.u))
    density = LAMBDA * ufl.tr(strain) ** 2 + 2 * MU * ufl.inner(strain, strain)
    energy = dolfinx.fem.assemble_scalar(dolfinx.fem.form(density * ufl.dx(degree=16)))
    assert solution.energy_norm**2 == pytest.approx(energy, rel=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_newton_s_method_converges_quadratically(method):
    law = ae.HenckyMises(E=1, nu=0.3, yield_stress=1.2, tangent_modulus=0.2)
    problem = problem_on(shell(2, 0.45), 2, law=law)
    solution = ae.solve(problem, solver=ae.SolverOptions(method))
    assert solution.linear_solves <= 6
    assert solution.potential_energy < 1.05 * ae.solve(problem_on(problem.body, 2)).potential_energy
    # The pressure on a quarter of the unit circle has the resultant (1, 1).
    assert sum(solution.reactions.values()) == pytest.approx([-1, -1], abs=1e-9)


def test_the_paper_s_patch_problem_refuses_curved_cells():
    problem = problem_on(shell(2, 0.45), 2)
    with pytest.raises(ae.InputError, match="This patch has curved cells"):
        ae.solve_patch(problem, ae.solve(problem), near=(0.7, 0.7))
