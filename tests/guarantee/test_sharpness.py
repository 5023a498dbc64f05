"""The bound stays near the error on thin cells, and where the data terms would dominate it."""

import importlib

import dolfinx
import numpy as np
import pytest
import ufl
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity.problem.problem import Problem
from tests.guarantee.manufactured import box, clamped_all_round, manufactured, smooth

estimating = importlib.import_module("aposteriori_elasticity.estimators.estimate")

LINEAR = ae.Linear(E=1, nu=0.3)


def strip(corner, cells, constrained, load, law=LINEAR, degree=2):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), corner], cells)
    supports = [ae.Support(where=constrained, displacement=(0, 0))]
    return Problem(mesh, law, model="plane strain", degree=degree, supports=supports, loads=[load])


def layer(cells, law=LINEAR, degree=2):
    wave = ae.Pressure(where="y = 0.01", value="sin(2*pi*x)")
    return strip((1, 0.01), cells, "y = 0", wave, law, degree)


def error_at_least(solution, finer):
    """A solution in a larger space gives the error from below, by its lower energy."""
    return (2 * (solution.potential_energy - finer.potential_energy)) ** 0.5


@pytest.mark.mpi
def test_sweeps_go_on_across_a_plateau():
    load = ae.Traction(where="x = 10", value=(0, 1))
    solution = ae.solve(strip((10, 1), (4, 32), "x = 0", load))
    error = error_at_least(solution, ae.solve(strip((10, 1), (32, 32), "x = 0", load, degree=4)))
    result = ae.estimate(solution.problem, solution)
    assert result.guaranteed
    assert 1 <= result.bound / error <= 1.3


@pytest.mark.parametrize(("height", "degree", "most"), [(1, 3, 2), (1, 2, 6), (0.05, 2, 30)])
def test_sweeps_in_3d_stop_early_only_near_the_minimum(height, degree, most):
    mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, [(0, 0, 0), (1, 1, height)], (3, 3, 3))
    problem = ae.Problem(
        mesh,
        LINEAR,
        degree=degree,
        supports=[ae.Support(where="x = 0", displacement=(0, 0, 0))],
        loads=[ae.Traction(where="x = 1", value=(0, 1, 1))],
    )
    result = ae.estimate(problem, ae.solve(problem))
    assert 0 < result.sweeps <= most
    assert result.bound < 1.02 * result.sharpened(30).bound


@pytest.mark.mpi
@pytest.mark.parametrize("rows", [1, 4])
def test_a_wave_of_pressure_on_a_thin_layer(rows):
    solution = ae.solve(layer((10, rows)))
    error = error_at_least(solution, ae.solve(layer((40, 4 * rows), degree=4)))
    result = ae.estimate(solution.problem, solution)
    assert result.guaranteed and result.eta.osc > 10 * error
    assert 1 <= result.bound / error <= 2
    assert result.relative_bound == pytest.approx(result.bound / result.energy_norm)
    squares = MPI.COMM_WORLD.allreduce(np.sum(result.cell_bounds**2))
    assert squares == pytest.approx(result.bound**2)


def test_a_nonlinear_layer():
    law = ae.HenckyMises(E=1, nu=0.3, yield_stress=0.4, tangent_modulus=0.5)
    result = ae.adapt(layer((10, 1), law))
    error = error_at_least(result.solution, ae.solve(layer((20, 2), law, degree=4)))
    assert result.guaranteed and result.estimate.eta.osc > 4 * error
    assert 1 <= result.estimate.bound / error <= 2


@pytest.mark.mpi
def test_intervals_and_the_equilibrated_stress_survive_the_higher_degree():
    sag = ae.MeanDisplacement("sag", where="y = 0.01 and x <= 0.3", component="y")
    result = ae.adapt(layer((10, 1)), quantities=[sag])
    true = ae.adapt(layer((40, 4), degree=4), quantities=[sag], sweeps=0).quantities["sag"].value
    assert result.estimate.bound < result.estimate.eta.osc / 5
    assert result.quantities["sag"].lower <= true <= result.quantities["sag"].upper
    plain = ae.estimate(result.problem, result.solution, sweeps=result.estimate.sweeps)
    assert result.estimate.stress.x.array == pytest.approx(plain.stress.x.array, abs=1e-9)


@pytest.mark.mpi
def test_supports_that_keep_the_volume_of_rubber():
    exact, mu = ("sin(y + z)", "exp(x)*z", "cos(x*y)"), 1 / (2 * 1.4999)
    force = (f"{2 * mu}*sin(y + z)", f"-{mu}*exp(x)*z", f"{mu}*(x^2 + y^2)*cos(x*y)")
    problem = Problem(
        dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 3, 3, 3),
        ae.Linear(E=1, nu=0.4999),
        supports=[ae.Support(where=f"{a} = {b}", displacement=exact) for a in "xyz" for b in "01"],
        loads=[ae.BodyForce(force)],
    )
    solution = ae.solve(problem)
    result, error = ae.estimate(problem, solution), ae.true_error(problem, solution, exact)
    assert result.guaranteed and result.eta.dirichlet > 10 * error
    assert 1 <= result.bound / error <= 1.3


@pytest.mark.parametrize("seed", range(6))
def test_the_higher_degree_bounds_the_error_of_unresolved_data(seed):
    rng = np.random.default_rng(seed)
    body = box(2, 2, size=(1, 10 ** rng.uniform(-2, -1)), rng=rng)
    constrained = [{"x0": "xy"}, {"y0": "y", "x1": "x"}, clamped_all_round(2)][seed % 3]
    case = manufactured(body, smooth(3.0), constrained, ae.Linear(E=1, nu=[0.3, 0.4999][seed % 2]))
    solution = ae.solve(case.problem)
    result = ae.estimate(case.problem, solution)
    plain = ae.estimate(case.problem, solution, sweeps=result.sweeps)
    assert result.guaranteed
    assert case.error(solution) <= result.bound <= plain.bound


def test_resolved_data_cost_no_second_problem(monkeypatch):
    problem = manufactured(box(6, 6), smooth(), {"x0": "xy"}).problem
    monkeypatch.setattr(Problem, "on", lambda *_, **__: pytest.fail("A second problem was made."))
    assert ae.estimate(problem, ae.solve(problem)).eta.osc > 0
    assert ae.estimate(problem, dolfinx.fem.Function(problem.space)).eta.dirichlet > 0


def test_a_failure_in_the_higher_degree_leaves_the_plain_bound(monkeypatch):
    def fail(*_, **__):
        raise ae.ComputationError("The linear solver failed.")

    solution = ae.solve(layer((10, 1)))
    monkeypatch.setattr(estimating, "solve", fail)
    result = ae.estimate(solution.problem, solution)
    assert result.guaranteed and result.bound > result.eta.osc


@pytest.mark.mpi
@pytest.mark.parametrize("thickness", [1e-1, 1e-2, 1e-3])
def test_round_off_leaves_a_bound_that_equals_the_error_above_it(thickness):
    """The exact stress is quadratic, so the sweeps reach it."""

    def cubic(point):
        x, y = point
        return x * ufl.as_vector([x**2 + x * y - 2 * y**2, x**2 - 3 * x * y + y**2])

    body = box(4, 3, size=(1, thickness), rng=np.random.default_rng(1))
    case = manufactured(body, cubic, {"x0": "xy"})
    solution = ae.solve(case.problem)
    assert (
        1 <= ae.estimate(case.problem, solution, sweeps=300).bound / case.error(solution) < 1.0001
    )
