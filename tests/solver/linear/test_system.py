import numpy as np
import pytest
from petsc4py import PETSc

from aposteriori_elasticity import parallel
from aposteriori_elasticity.errors import ComputationError, InputError
from aposteriori_elasticity.laws.linear import Linear
from aposteriori_elasticity.problem.conditions import BodyForce, Material, Support
from aposteriori_elasticity.solver.linear import methods
from aposteriori_elasticity.solver.linear.forms import stiffness_form
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.linear.system import LinearSystem
from aposteriori_elasticity.solver.solve import solve
from aposteriori_elasticity.solver.stresses import (
    strain_coefficients,
    stress_coefficients,
    stress_forces,
)
from tests.problem.bodies import LAW, blocks, box, problem_on

MULTIGRID, DIRECT = SolverOptions("multigrid"), SolverOptions("direct")


def cantilever(mesh, material=LAW, **arguments):
    dim = getattr(mesh, "mesh", mesh).topology.dim
    wall = Support(where="x = 0", displacement=["y * y / 10", 0, 0][:dim])
    loads = [BodyForce([0, -1, "y"][:dim])]
    return problem_on(mesh, material, supports=[wall], loads=loads, **arguments)


def distance(u, v):
    comm = u.function_space.mesh.comm
    return parallel.global_norm(comm, u.x.array - v.x.array) / parallel.global_norm(comm, v.x.array)


@pytest.mark.parametrize(("dim", "sizes"), [(2, (1, 8, 24)), (3, (2, 4))])
def test_multigrid_agrees_with_direct_in_iterations_that_do_not_grow(dim, sizes):
    for n in sizes:
        problem = cantilever(box(dim, n))
        solution = solve(problem, solver=MULTIGRID)
        assert distance(solution.u, solve(problem, solver=DIRECT).u) < 1e-9
        assert solution.system.method == "multigrid"
        assert solution.system.iterations <= 30


def test_multigrid_holds_up_on_a_graded_mesh_at_high_contrast():
    mesh = box(2, 16)
    materials = [
        Material(Linear(E=1e-3, nu=0.3), where="x < 0.5 and y < 0.5"),
        Material(Linear(E=1e3, nu=0.3), where="x > 0.5 or y > 0.5"),
    ]
    coarse = cantilever(mesh, materials, degree=3)
    mesh.geometry.x[:] *= mesh.geometry.x.max(axis=1, keepdims=True) ** 2
    problem = coarse.on(type(coarse.body)(mesh, coarse.body.labels, coarse.body.groups))
    solution = solve(problem, solver=MULTIGRID)
    assert solution.system.method == "multigrid"
    assert distance(solution.u, solve(problem, solver=DIRECT).u) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize(("dim", "E"), [(2, 1e-60), (3, 1e60)])
def test_our_smoother_is_as_good_as_petscs_in_any_units(dim, E):
    problem = cantilever(box(dim, 3), Linear(E=E, nu=0.3))
    ours = solve(problem, solver=MULTIGRID)
    petscs = solve(problem, solver=SolverOptions("multigrid", {"mg_levels_pc_type": "sor"}))
    assert ours.system.method == petscs.system.method == "multigrid"
    assert ours.system.iterations == pytest.approx(petscs.system.iterations, abs=1)
    assert distance(ours.u, petscs.u) < 1e-9


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("options", [{}, {"mg_levels_pc_type": "sor"}, {"pc_type": "lu"}])
def test_each_format_of_the_matrix_serves_ranks_without_cells(degree, options):
    problem = cantilever(box(2, 1), degree=degree)
    solution = solve(problem, solver=SolverOptions("multigrid", options))
    assert solution.system.method != "direct"
    assert distance(solution.u, solve(problem, solver=DIRECT).u) < 1e-9


def test_an_option_that_has_no_effect_is_named():
    options = SolverOptions("multigrid", petsc_options={"ksp_typ": "cg", "ksp_max_it": 500})
    (note,) = solve(cantilever(box(2, 2)), solver=options).notes
    assert "ignored ksp_typ in" in note


def test_multigrid_falls_back_when_it_is_too_slow(monkeypatch):
    monkeypatch.setitem(methods._ALGEBRAIC_FROM, 3, 0)
    problem = cantilever(box(3, 3), Linear(E=1, nu=0.49999))
    solution = solve(problem, solver=MULTIGRID)
    assert solution.system.method == "direct"
    assert "factorised" in solution.notes[0]
    assert distance(solution.u, solve(problem, solver=DIRECT).u) < 1e-9


@pytest.mark.mpi
@pytest.mark.parametrize(("algebraic", "tangent"), [(False, True), (True, False)])
def test_every_kind_of_coarse_level_serves(monkeypatch, algebraic, tangent):
    monkeypatch.setitem(methods._ALGEBRAIC_FROM, 2, 0 if algebraic else np.inf)
    problem = cantilever(box(2, 16))
    form = stiffness_form(problem, problem.space) if tangent else None
    system = LinearSystem(problem, SolverOptions("multigrid", {"ksp_max_it": 30}), form)
    assert distance(system.solve(problem.forces), solve(problem, solver=DIRECT).u) < 1e-9
    assert system.method == "multigrid"


def test_a_good_guess_saves_iterations_and_a_wild_one_does_no_harm():
    problem = cantilever(box(2, 8))
    first = solve(problem, solver=MULTIGRID)
    guess = first.u.copy()
    guess.x.array[:] *= 1 + 1e-6
    assert solve(problem, solver=MULTIGRID, guess=guess).system.iterations < first.system.iterations
    guess.x.array[:] = 1e3
    assert distance(solve(problem, solver=MULTIGRID, guess=guess).u, first.u) < 1e-9


@pytest.mark.parametrize("dim", [2, 3])
def test_the_forces_of_a_displacements_stress_give_it_back(dim):
    problem = cantilever(blocks([dim * [0]]))
    system = LinearSystem(problem)
    u = system.solve(problem.forces, supports=False)
    stress = stress_coefficients(problem, strain_coefficients(problem, u))
    assert not u.x.array[problem.constraints.unknowns].any()
    assert distance(system.solve(stress_forces(problem, stress), supports=False), u) < 1e-12


def test_factors_are_kept_until_reset():
    problem = cantilever(box(2))
    form = stiffness_form(problem, problem.space)
    system = LinearSystem(problem, form=form)
    soft = system.solve(problem.forces, supports=False)
    form._cpp_object.coefficients[0].x.array[:] *= 2
    assert distance(system.solve(problem.forces, supports=False), soft) == 0
    system.reset()
    assert distance(system.solve(problem.forces, supports=False), soft) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "cg", "pc_type": "gamg"},
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"-pc_factor_mat_solver_type": "petsc"},
    ],
)
def test_petsc_options_are_passed_on_and_not_left_behind(options):
    problem = cantilever(box(2, 8))
    before = PETSc.Options().getAll()
    solution = solve(problem, solver=SolverOptions(petsc_options=options))
    assert distance(solution.u, solve(problem).u) < 1e-8
    assert (solution.system.iterations > 1) == ("gamg" in options.values())
    assert PETSc.Options().getAll() == before


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"ksp_max_it": 2}, ComputationError, "DIVERGED_.* after 2 iterations"),
        ({"ksp_type": "gc"}, InputError, "petsc_options: .*gc"),
    ],
)
def test_a_solver_that_fails_raises(options, error, message):
    with pytest.raises(error, match=message):
        solve(cantilever(box(2, 4)), solver=SolverOptions("multigrid", options))


@pytest.mark.mpi
def test_a_dropped_solver_is_freed_by_the_time_the_next_mesh_is_solved():
    solution = solve(cantilever(box(2)))
    matrix = solution.system._ksp.getOperators()[0]
    assert matrix.getRefCount() > 1
    del solution
    solve(cantilever(box(2)))
    assert matrix.getRefCount() == 1
    matrix.destroy()


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match='Did you mean "multigrid"'):
        SolverOptions("multgrid")
