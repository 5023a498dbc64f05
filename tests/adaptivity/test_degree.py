"""The choice of the degree during a run."""

import dolfinx
import numpy as np
import pytest
import ufl
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity.adaptivity import loop
from aposteriori_elasticity.adaptivity.degree import dofs_at
from benchmarks.problems import lame_sphere
from benchmarks.problems.l_shapes import CLASSICAL_ENERGY, classical_problem, l_shape
from tests.adaptivity.runs import bracket, figures, l_body


def degrees(result):
    return [level.degree for level in result.levels]


def integral_of_square(u):
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(ufl.inner(u, u) * ufl.dx))


@pytest.mark.parametrize(
    ("is_dolfinx", "stated", "is_raised"),
    [(False, None, True), (False, 2, False), (True, None, False), (True, "auto", True)],
)
def test_the_degree_rises_unless_it_is_fixed_or_the_mesh_is_the_users(
    is_dolfinx, stated, is_raised
):
    problem = bracket(degree=stated)
    if is_dolfinx:
        options = {"model": problem.model, "supports": problem.supports, "loads": problem.loads}
        problem = ae.Problem(l_body().mesh, problem.materials, degree=stated, **options)
    result = ae.adapt(problem, 1e-4, max_levels=2)
    assert (degrees(result)[-1] > 2) == is_raised == result.problem.has_auto_degree
    assert (problem.degree, result.problem.degree) == (2, degrees(result)[-1])


def test_one_solve_and_a_tiny_run_keep_degree_2():
    problem = bracket(degree="auto")
    assert ae.solve(problem).problem.degree == 2 and degrees(ae.adapt(problem)) == [2]
    tiny = ae.adapt(problem, 0.05)
    assert len(tiny.levels) > 1 and set(degrees(tiny)) == {2}


def test_a_degree_that_is_given_for_another_mesh_stays():
    problem = bracket(degree="auto")
    assert degrees(ae.adapt(problem.on(problem.body, 3), 1e-5, max_levels=2)) == [3, 3]


@pytest.mark.parametrize("method", ["bisect", "remesh"])
def test_the_bound_holds_across_degrees_and_needs_few_unknowns(method):
    result = ae.adapt(classical_problem(l_shape(), "auto"), 1e-3, method=method)
    assert result.converged and result.guaranteed
    assert degrees(result) == sorted(degrees(result)) and degrees(result)[-1] > 2
    assert result.levels[-1].dofs < 10_000  # Degree 2 needs more than twice as many.
    for level in result.as_dict()["levels"]:
        error = np.sqrt(2 * (level["potential_energy"] + CLASSICAL_ENERGY))
        assert error <= level["bound"] < 1.5 * error and level["geometry_degree"] == 1


@pytest.mark.mpi
def test_the_choice_depends_on_neither_the_ranks_nor_the_units():
    alone = ae.adapt(bracket(l_body(comm=MPI.COMM_SELF), degree="auto"), 1e-3)
    spread = ae.adapt(bracket(l_body(scale=1e-6), pull=3e7, E=2e11, degree="auto"), 1e-3)
    assert figures(spread) == figures(alone) and degrees(alone)[-1] > 2


@pytest.mark.parametrize("max_dofs", [200, 600, 3000])
def test_a_run_stays_within_max_dofs_and_ends_no_worse_than_at_degree_2(max_dofs):
    auto, fixed = (ae.adapt(bracket(degree=p), 1e-6, max_dofs=max_dofs) for p in ("auto", 2))
    assert not auto.converged and auto.levels[-1].dofs <= max_dofs
    assert auto.estimate.bound <= fixed.estimate.bound


def test_a_goal_raises_the_degree():
    tip = ae.MeanDisplacement("tip", where="y = 1", component="x")
    coarse = ae.adapt(bracket(), 1e-3, quantities=[tip], goal="tip").quantities["tip"]
    result = ae.adapt(bracket(degree="auto"), 1e-6, quantities=[tip], goal="tip")
    assert result.converged and degrees(result)[-1] > 2
    assert coarse.lower <= result.quantities["tip"].value <= coarse.upper


@pytest.mark.parametrize("method", ["bisect", "remesh"])
def test_newton_starts_from_the_solution_of_the_lower_degree(method, monkeypatch):
    starts, solve_and_estimate = [], loop.solve_and_estimate

    def watched(problem, guess, *others):
        starts.append(guess and integral_of_square(guess))
        return solve_and_estimate(problem, guess, *others)

    monkeypatch.setattr(loop, "solve_and_estimate", watched)
    problem, seen = bracket(material=ae.Carreau(kappa=3, a=0.1, b=0.5), degree="auto"), []
    result = ae.adapt(problem, 1e-5, method=method, max_levels=2, on_level=seen.append)
    assert degrees(result) == [2, 3]
    assert starts[1] == pytest.approx(integral_of_square(seen[0].solution.u), rel=1e-12)


def test_a_run_resumes_at_its_degree_and_may_raise_it_further(tmp_path):
    problem, options = bracket(degree="auto"), {"checkpoint": tmp_path, "resume": True}

    def interrupt(result):
        if result.problem.degree > 2:
            raise KeyboardInterrupt

    ae.adapt(problem, **options)
    with pytest.raises(KeyboardInterrupt):
        ae.adapt(problem, 1e-3, on_level=interrupt, **options)
    assert figures(ae.adapt(problem, 1e-3, **options)) == figures(ae.adapt(problem, 1e-3))
    with pytest.raises(ae.InputError, match="changed: degree"):
        ae.adapt(bracket(degree=2), 1e-3, **options)


def test_a_run_that_was_saved_with_a_fixed_degree_keeps_it(tmp_path):
    ae.adapt(bracket(degree=2), checkpoint=tmp_path)
    options = {"max_levels": 2, "checkpoint": tmp_path, "resume": True}
    assert degrees(ae.adapt(bracket(degree="auto"), 1e-5, **options)) == [2, 2]


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
def test_the_unknowns_of_each_degree_are_counted_without_making_a_space(dim):
    problem = bracket(l_body(dim, 2))
    for degree in (2, 3, 4):
        assert dofs_at(problem, degree) == problem.on(problem.body, degree).dofs


def test_a_smooth_3d_problem_goes_straight_to_degree_4():
    result = ae.adapt(lame_sphere.problem(), 0.01, quantities=list(lame_sphere.PROBES))
    assert result.converged and result.guaranteed and degrees(result) == [2, 4]
    assert result.levels[-1].dofs <= 10_000
    for probe, exact in lame_sphere.PROBES.items():
        assert result.quantities[probe.name].value == pytest.approx(exact, rel=0.005)
