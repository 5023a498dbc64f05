import gc
import json
import weakref

import numpy as np
import pytest
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity import example_mesh
from aposteriori_elasticity.adaptivity.refinement.repartition import load_imbalance
from aposteriori_elasticity.adaptivity.remeshing import remesh
from aposteriori_elasticity.quantities.kinds import MeanDisplacement, MeanStress, Probe
from benchmarks.problems.l_shapes import CLASSICAL_ENERGY, classical_problem, l_shape
from tests.adaptivity.runs import bracket, figures, l_body
from tests.guarantee.manufactured import box

TIP = MeanDisplacement("tip", component="x", where="y = 1")


def has_note(result, words):
    return any(words in note for note in result.notes)


def test_without_a_tolerance_there_is_one_sharpened_level():
    problem = bracket()
    result = ae.adapt(problem)
    assert result.converged and result.guaranteed and len(result.levels) == 1
    assert result.levels[0].bound == ae.estimate(problem, ae.solve(problem)).bound
    report = json.loads(json.dumps(result.as_dict(), allow_nan=False))
    assert report["reactions"]["y = 0"] == pytest.approx([-0.5, 0], abs=1e-12)
    assert set(report["levels"][0]["seconds"]) == {"solve", "estimate", "adapt"}


@pytest.mark.mpi
@pytest.mark.parametrize(("dim", "tolerance"), [(2, 0.04), (3, 0.3)])
def test_the_levels_do_not_depend_on_the_ranks_or_the_units(dim, tolerance, use_double_precision):
    use_double_precision()  # Round-off in single precision depends on the units.
    n = 4 if dim == 2 else 2
    alone = ae.adapt(bracket(l_body(dim, n, MPI.COMM_SELF)), tolerance)
    spread = ae.adapt(bracket(l_body(dim, n, scale=1e-6), pull=3e7, E=2e11), tolerance)
    assert figures(spread) == figures(alone) and len(alone.levels) > 1
    bounds = [[level.relative_bound for level in result.levels] for result in (alone, spread)]
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-7)
    assert load_imbalance(spread.problem.body) <= 1.1


def test_the_run_ends_at_the_first_level_that_meets_the_tolerance():
    seen = []
    result = ae.adapt(bracket(), 0.02, on_level=lambda so_far: seen.append(so_far.converged))
    *earlier, last = result.levels
    assert seen == [False] * len(earlier) + [True]
    assert 0.012 < last.relative_bound <= 0.02 < min(level.relative_bound for level in earlier)
    assert earlier[0].sweeps > 0 and earlier[1].sweeps == 0 and last.sweeps > 0
    assert has_note(result, "keeps growing")
    # On nested meshes, twice the energy that was gained is at most the square of the error.
    for level in earlier:
        assert 0 < 2 * (level.potential_energy - last.potential_energy) <= level.bound**2


@pytest.mark.parametrize("degree", [2, 3])
def test_the_error_at_a_corner_falls_at_the_best_rate(degree):
    """The exact energy is known, and the error's square is twice what the energy lacks."""
    problem = classical_problem(l_shape(), degree)
    levels = ae.adapt(problem, {2: 2e-3, 3: 4e-5}[degree]).levels[1:]
    errors = np.sqrt([2 * (level.potential_energy + CLASSICAL_ENERGY) for level in levels])
    assert all(error <= level.bound for error, level in zip(errors, levels, strict=True))
    slope = np.polyfit(np.log([level.dofs for level in levels]), np.log(errors), 1)[0]
    assert len(levels) >= 3 and slope == pytest.approx(-degree / 2, abs=0.1)


def test_a_corner_in_three_dimensions_does_better_than_with_uniform_meshes():
    problem = bracket(l_body(3, 2))
    uniform = ae.adapt(problem, 1e-3, method="uniform", max_levels=3, sweeps=0).levels[-1]
    adapted = ae.adapt(problem, absolute_tolerance=uniform.bound, sweeps=0).levels[-1]
    # A lower energy is a smaller true error.
    assert adapted.potential_energy < uniform.potential_energy and adapted.dofs < uniform.dofs


def test_either_tolerance_will_do():
    relative = ae.adapt(bracket(), 0.1)
    both = ae.adapt(bracket(), 1e-9, absolute_tolerance=relative.estimate.bound * 1.2, sweeps=2)
    assert both.converged and both.estimate.bound <= relative.estimate.bound * 1.2
    assert {level.sweeps for level in both.levels} == {2}


@pytest.mark.parametrize(
    "options",
    [
        {"max_levels": 2},
        {"max_dofs": 500},
        {"max_dofs": 10},
        {"max_dofs": 500, "fraction": 0.9},
        {"max_dofs": 1000, "method": "uniform"},
    ],
)
def test_a_limit_ends_the_run_with_a_sharp_and_guaranteed_bound(options):
    problem = bracket()
    result = ae.adapt(problem, 1e-4, **options)
    assert not result.converged and result.guaranteed
    assert next(iter(options)) in result.notes[0]
    last = result.levels[-1]
    assert last.sweeps > 0 and last.bound == result.estimate.bound
    most = max(options.get("max_dofs", last.dofs), problem.dofs)
    assert most / 4 < last.dofs <= most and len(result.levels) <= options.get("max_levels", 40)


@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_a_body_without_strain_needs_one_level(shift):
    supports = [ae.Support(where="y = 0", displacement=(shift, shift))]
    result = ae.adapt(bracket(loads=[], supports=supports), 0.01)
    assert result.converged and result.guaranteed and len(result.levels) == 1
    assert result.estimate.bound <= 1e-11 * shift


def test_a_body_that_turns_without_strain_meets_a_relative_tolerance_with_a_note():
    turned = bracket(loads=[], supports=[ae.Support(where="y = 0", displacement=(0, "0.3*x"))])
    result = ae.adapt(turned, 0.01)
    assert result.estimate.relative_bound < 1e-6 and len(result.levels) == 1
    assert result.converged and has_note(result, "without strain")


def test_a_tolerance_below_round_off_is_given_up_at_once():
    rollers = [ae.Support(where="x = 0", ux=0), ae.Support(where="y = 0", uy=0)]
    loads = [ae.Traction(value=(0, 1), where="y = 1")]
    result = ae.adapt(bracket(box(3, 3), supports=rollers, loads=loads), 1e-20)
    assert not result.converged and len(result.levels) == 1 and has_note(result, "round-off")


def test_a_point_force_ends_the_run_without_a_guarantee():
    loads = [ae.Traction(value=(1, 0), where="x = 0 and y = 1")]
    result = ae.adapt(bracket(loads=loads), 0.01, max_dofs=20_000)
    assert not result.converged and not result.guaranteed
    assert has_note(result, "no finite energy") and has_note(result, "no longer lower the bound")


def test_earlier_levels_are_freed_before_the_next_is_solved():
    meshes, alive = [], []

    def watch(result):
        meshes.append(
            [weakref.ref(result.problem.body), weakref.ref(result.estimate.equilibration)]
        )
        alive.append(sum(ref() is not None for refs in meshes[1:-1] for ref in refs))

    gc.disable()
    try:
        ae.adapt(bracket(), 1e-3, fraction=0.3, max_levels=5, on_level=watch)
    finally:
        gc.enable()
    assert alive == [0] * 5


def test_newton_starts_from_the_level_before():
    law = ae.HenckyMises(E=2.0, nu=0.3, yield_stress=1.0, tangent_modulus=0.4)
    newton = ae.NewtonOptions(stop="residual", residual_tolerance=1e-3)
    result = ae.adapt(bracket(material=law), 1e-3, fraction=0.5, max_levels=3, newton=newton)
    cold = ae.adapt(result.problem, newton=newton)
    assert result.guaranteed and len(result.levels[-1].newton) >= 1
    assert result.levels[-1].newton_iterations < cold.levels[0].newton_iterations


def test_a_goal_is_met_and_every_level_holds_its_last_value():
    ball = MeanStress("spot", component="yy", ball=((0.1, 0.6), 0.03))
    result = ae.adapt(bracket(), 1e-3, quantities=[TIP, ball], goal="tip")
    assert result.converged and has_note(result, "show the regions")
    assert result.quantities["tip"].half_width <= 1e-3 * result.quantities["tip"].value
    for name, last in result.quantities.items():
        for level in result.levels:
            assert level.quantities[name]["lower"] <= last.value <= level.quantities[name]["upper"]


def test_a_goal_that_is_zero_needs_an_absolute_tolerance():
    loads = [ae.Traction(value=(0, 1), where="y = 1")]
    options = {"quantities": [TIP], "goal": "tip", "max_levels": 3}
    problem = bracket(box(2, 2), loads=loads)
    assert has_note(ae.adapt(problem, 0.01, **options), "needs an absolute_tolerance")
    assert ae.adapt(problem, absolute_tolerance=1e-3, **options).converged


def test_a_level_that_gmsh_cannot_make_is_bisected(monkeypatch):
    def fail(*arguments, **options):
        raise ae.ComputationError("gmsh gave up.")

    monkeypatch.setattr(remesh, "remesh", fail)
    result = ae.adapt(bracket(), 0.15, method="remesh")
    assert figures(result) == figures(ae.adapt(bracket(), 0.15))
    assert result.converged and has_note(result, "was bisected: gmsh gave up.")


def test_the_run_goes_on_until_the_facets_are_within_the_tolerance():
    supports = [ae.Support("left", ux=0), ae.Support("bottom", uy=0)]
    body = ae.read_mesh(example_mesh("kirsch.geo"), curved=False)
    problem = bracket(body, supports=supports, loads=[ae.Traction("right", (1, 0))])
    short = ae.adapt(problem, 0.08, max_levels=1)
    assert short.estimate.relative_bound < 0.08
    assert not short.converged and has_note(short, "straight facets")
    result = ae.adapt(problem, 0.08)
    last, body = result.levels[-1], result.problem.body
    assert result.converged and np.hypot(last.bound, last.geometry_norm) <= 0.08 * last.energy_norm
    first = short.levels[0]
    together = np.hypot(first.bound, first.geometry_norm) / first.energy_norm
    assert max(first.bound, first.geometry_norm) < 0.999 * together * first.energy_norm
    met = [ae.adapt(problem, share * together, max_levels=1).converged for share in (0.999, 1.001)]
    assert met == [False, True]
    assert 0 < 2 * abs(last.geometry) <= (1 + 1e-9) * last.geometry_norm**2
    assert np.linalg.norm(body.cells.corners, axis=2).min() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": 0}, "positive number"),
        ({"tolerance": 5}, "For 5%, give 0.05"),
        ({"absolute_tolerance": float("nan")}, "positive number"),
        ({"method": "bisection"}, 'Did you mean "bisect"'),
        ({"fraction": 1.5}, "up to 1"),
        ({"fraction": 0.5, "method": "uniform"}, "Leave out `fraction`"),
        ({"max_levels": 0}, "from 1 up"),
        ({"sweeps": -1}, "from 0 up"),
        ({"resume": True}, "`checkpoint`"),
        ({"goal": "tip", "quantities": [TIP]}, "has no tolerance"),
        ({"goal": "top", "quantities": [TIP], "tolerance": 0.1}, 'Did you mean "tip"'),
        ({"goal": "p", "quantities": [Probe("p", (0, 0), component="x")], "tolerance": 1}, "ball"),
    ],
)
def test_bad_arguments_are_refused_with_the_fix(options, words):
    with pytest.raises(ae.InputError, match=words):
        ae.adapt(bracket(), **options)
