"""The components of the error, and the criteria that stop Newton's method by them."""

import json
from itertools import pairwise

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity.adaptivity.stopping_criterion import adaptive_newton
from aposteriori_elasticity.estimators.residual import eta_flat, eta_sharp
from aposteriori_elasticity.formulas.ufl_numpy import UflEvaluator, placeholder
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import from_mandel
from aposteriori_elasticity.solver.newton.iterate import Iterate
from aposteriori_elasticity.solver.stresses import strain_coefficients
from benchmarks.problems.manufactured import LAWS, cubic, cubic_displacement, front
from benchmarks.problems.notched import PLATE_REFERENCES, plate
from tests.problem.bodies import box

BOTH = pytest.mark.parametrize("reconstruction", ["symmetric", "afw"])


def level(problem, reconstruction="symmetric", **options):
    newton = ae.NewtonOptions(**options)
    return adaptive_newton(problem, newton=newton, reconstruction=reconstruction)


def net_forces(estimate):
    """∮σ_h n + ∫f on each cell."""
    problem, cells = estimate.problem, np.arange(len(estimate.cell_bounds))
    stress, (points, weights) = estimate.stress_on_subcells(cells), rule(1, 2)
    net = problem.loading.in_cells[1][:, :, :3].sum(axis=(1, 2))
    for facet in range(3):
        mean = weights @ orthonormal(2, np.insert(points, facet, 0, axis=1)) @ stress[:, facet]
        areas, normals = problem.body.cells.facets(cells, np.full(len(cells), facet))
        net += np.einsum("c,cij,cj->ci", areas, from_mandel(mean), normals)
    return net


@BOTH
def test_every_iterate_is_equilibrated_and_lin_falls_quadratically(reconstruction):
    worst = []
    *_, history = level(
        cubic(LAWS["carreau"](), 2, 3)[0],
        reconstruction,
        stop="residual",
        estimate_every_iterate=True,
        on_estimate=lambda _, estimate: worst.append(np.abs(net_forces(estimate)).max()),
    )
    assert len(worst) == len(history) > 3
    assert max(worst) < 1e-13
    lins = [record["lin"] / history[0]["lin"] for record in history]
    assert all(after < 30 * before**2 + 1e-13 for before, after in pairwise(lins))
    assert lins[-1] < 1e-8
    json.dumps(history, allow_nan=False)


@pytest.mark.mpi
@pytest.mark.parametrize(("cells", "stop"), [(1, "adaptive"), (4, "adaptive"), (3, "local")])
def test_the_ranks_do_not_matter_even_if_one_has_no_cells(cells, stop):
    results = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        problem, _ = front(LAWS["hencky-mises"](), 2, cells, comm=comm)
        solution, estimate, history = level(problem, stop=stop)
        state = Iterate.at(problem, solution.u, 4)
        residuals = [comm.allreduce(np.sum(eta(state) ** 2)) for eta in (eta_sharp, eta_flat)]
        figures = [len(history), solution.potential_energy, estimate.bound, *estimate.eta.values()]
        results.append([*figures, *residuals, ae.estimate(problem, solution.u).bound])
    assert results[0] == pytest.approx(results[1], rel=1e-7, abs=1e-11)


@BOTH
def test_no_criterion_depends_on_units(reconstruction):
    def history(stress, length):
        mesh = box(2, 3)
        mesh.geometry.x[:] *= length
        problem = ae.Problem(
            mesh,
            ae.Damage(E=100 * stress, nu=0.3, yield_stress=stress, tangent_modulus=5 * stress),
            model="plane stress",
            supports=[ae.Support(where="x = 0", displacement=(0, 0))],
            loads=[ae.BodyForce((0, f"{stress / length} * sin(9 * x / {length})**2"))],
        )
        _, estimate, records = level(problem, reconstruction)
        keys = ("step", "quadrature_degree", "estimated")
        return [estimate.relative_bound, *(float(r[key]) for r in records for key in keys)]

    assert history(1e9, 1e-4) == pytest.approx(history(1e-6, 1e3), rel=1e-6)


def test_the_adaptive_criterion_saves_solves_and_estimates_for_the_same_bound():
    problem = plate("damage")
    _, classical, long = level(problem, stop="residual")
    solution, adaptive, short = level(problem)
    assert solution.linear_solves == len(short) <= 0.6 * len(long)
    assert [record["estimated"] for record in short] == [False] * (len(short) - 1) + [True]
    assert adaptive.eta.lin <= 0.1 * adaptive.eta.disc
    assert adaptive.bound == pytest.approx(classical.bound, rel=0.05)


@pytest.mark.parametrize("law", ["hencky-mises", "damage"])
@pytest.mark.parametrize("change", [{"load": 20}, {"tangent_modulus": 3e5}])
def test_the_plate_converges_far_beyond_its_yield_point(law, change):
    solution, estimate, history = level(plate(law, **change), stop="residual")
    assert history[-1]["residual"] <= 1e-8
    assert estimate.guaranteed
    assert not solution.notes


@pytest.mark.parametrize("law", PLATE_REFERENCES)
def test_the_plate_has_the_energy_and_the_force_of_a_separate_code(law):
    result = ae.adapt(plate(law), 5e-3)
    found = result.solution.potential_energy, result.reactions["top"][1]
    assert found == pytest.approx(PLATE_REFERENCES[law], rel=1e-4)


def test_a_failure_keeps_the_finished_levels(tmp_path):
    problem, _ = front(LAWS["damage"](), 2, 2)
    first = ae.adapt(problem, 1e-4, max_levels=1, checkpoint=tmp_path)
    hopeless = ae.NewtonOptions(max_iterations=1, stop="residual")
    with pytest.raises(ae.ComputationError, match=r"failed beyond .* raise max_iterations"):
        ae.adapt(problem, 1e-4, newton=hopeless, checkpoint=tmp_path, resume=True)
    again = ae.adapt(problem, 1e-4, max_levels=2, checkpoint=tmp_path, resume=True)
    assert again.levels[0].bound == pytest.approx(first.levels[0].bound, rel=0.05)
    assert len(again.levels) == 2


def test_the_local_criterion_holds_in_every_cell_with_that_cells_weight():
    def weight(x):
        return np.where(x[0] < 0.5, 1e-5, 0.5)

    problem, _ = front(LAWS["damage"](), 2, 4)
    _, estimate, history = level(problem, stop="local", gamma_lin=weight)
    eta, midpoints = estimate.cell_eta, problem.body.cells.corners.mean(axis=1).T
    assert (eta["lin"] <= weight(midpoints) * (eta["disc"] + eta["osc"]) + 1e-12).all()
    assert len(history) > len(level(problem, stop="local", gamma_lin=0.5)[2])
    with pytest.raises(ae.InputError, match="one positive number for each cell"):
        level(problem, stop="local", gamma_lin=lambda x: x[0] - 0.5)


def test_the_local_criterion_ends_where_there_is_no_error_at_all():
    supports = [ae.Support(where="x = 0", ux=0), ae.Support(where="x = 1", ux=2)]
    problem = ae.Problem(box(2), LAWS["carreau"](), model="plane strain", supports=supports)
    _, estimate, history = level(problem, stop="local")
    assert estimate.guaranteed
    assert estimate.relative_bound < 1e-11
    assert history[-1]["quadrature_degree"] == 4


def test_a_finer_quadrature_lowers_quad_but_not_projection():
    problem, _ = front(LAWS["hencky-mises"](), 2, 4)
    _, coarse, before = level(problem, gamma_quad=10)
    _, fine, after = level(problem, gamma_quad=0.02)
    assert before[-1]["quadrature_degree"] == 4 < after[-1]["quadrature_degree"]
    assert fine.eta.quad <= 0.02 * (fine.eta.disc + fine.eta.lin) < coarse.eta.quad
    assert fine.eta.projection == pytest.approx(coarse.eta.projection, rel=0.2)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_residual_estimators_vanish_for_an_exact_stress(dim):
    problem, _ = cubic(ae.Linear(E=1, nu=0.3), dim, 1, degree=3)
    state = Iterate.at(problem, exact_cubic(problem), 6)
    assert max(eta_sharp(state).max(), eta_flat(state).max()) < 1e-11
    state.u.x.array[:] *= 1.01
    assert eta_sharp(Iterate.at(problem, state.u, 6)).max() > 1e-3


def exact_cubic(problem):
    """The solution of `cubic`, in a space of degree 3 or more."""
    x, u = placeholder(problem.dim), dolfinx.fem.Function(problem.space)
    points = problem.space.tabulate_dof_coordinates()[:, : problem.dim]
    u.x.array[:] = UflEvaluator(cubic_displacement(x))({x: points}).ravel()
    return u


def efficiency_constants(cells):
    """The largest ratio over the cells, in the two steps of the paper's proof."""
    problem, _ = cubic(LAWS["carreau"](), 2, cells)
    solution, estimate, history = level(problem, "afw", stop="local")
    state = Iterate.at(problem, solution.u, history[-1]["quadrature_degree"])
    finer = problem.on(problem.body, degree=3)
    difference = strain_coefficients(finer, exact_cubic(finer)).straight
    difference[:, :3] -= state.strains.straight
    errors = np.sqrt(problem.body.cells.volumes * np.sum(difference**2, axis=(1, 2)))
    vertices = problem.body.global_vertices
    touch = (vertices[:, None, :, None] == vertices[None, :, None]).any(axis=(2, 3))

    def around(values):
        return np.sqrt(touch @ values**2)

    eta, lipschitz = estimate.cell_eta, np.linalg.norm(problem.laws[0].stiffness, 2)
    parts = sum(eta[name] for name in ("disc", "lin", "projection", "quad"))
    return (
        np.max(parts / (around(eta_sharp(state)) + around(eta["osc"]))),
        np.max(
            eta_sharp(state) / (lipschitz * around(errors) + around(eta_flat(state) + eta["osc"]))
        ),
    )


def test_the_estimators_are_locally_efficient_with_constants_that_do_not_grow():
    coarse, fine = np.array([efficiency_constants(cells) for cells in (4, 16)])
    assert (fine < 1.5 * coarse).all()
    assert (fine > coarse / 3).all()


def test_a_run_on_one_mesh_has_the_bound_of_a_level_that_is_swept_afterwards():
    problem = plate("hencky-mises")
    result, plain = ae.adapt(problem), adaptive_newton(problem)[1]
    later, level = plain.sharpened(), result.levels[0]
    assert level.bound == pytest.approx(later.bound, rel=1e-6) and level.bound < 0.9 * plain.bound
    assert level.sweeps == later.sweeps
    assert level.newton[-1]["bound"] == level.bound


def test_the_last_level_of_a_run_has_its_sweeps_before_its_bound():
    result = ae.adapt(plate("hencky-mises"), 3e-3)
    first, *_, last = result.levels
    assert result.converged and result.estimate.guaranteed
    assert first.newton[-1]["bound"] > first.bound
    assert last.sweeps > 0 and last.newton[-1]["bound"] == last.bound
