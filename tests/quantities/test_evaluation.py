"""Reactions, quantities that have no interval, and nonlinear laws."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.estimators.estimate import estimate
from aposteriori_elasticity.laws.hencky_mises import Carreau
from aposteriori_elasticity.laws.linear import Linear
from aposteriori_elasticity.problem.conditions import BodyForce, Material, Support, Traction
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.evaluation import evaluate
from aposteriori_elasticity.quantities.kinds import (
    Functional,
    MeanDisplacement,
    MeanStress,
    Prestress,
    Reaction,
)
from aposteriori_elasticity.quantities.regions import fix_regions
from aposteriori_elasticity.solver.solve import solve
from tests.guarantee.manufactured import LAW, box, manufactured, smooth
from tests.quantities.exact import intervals, true_value

WALL = Support(where="x = 0", displacement=(0, 0))
PULL = [Traction(where="x = 1", value=("1 + y", 0)), Traction(where="x = 0", value=("-1 - y", 0))]
TIP = MeanDisplacement("tip", where="x = 1", component="x")
STRESS = MeanStress("stress", where="y > 0.5", component="xx")


def square(supports, loads, material=LAW, body=None):
    body = body or box(4, 4)
    return Problem(body, material, model="plane strain", supports=supports, loads=loads)


def holds(interval, truth, half_width=np.inf):
    return interval.lower <= truth <= interval.upper and interval.half_width <= half_width


def has_no_bounds(interval, reason):
    entries = interval.as_dict()
    return not {"lower", "upper"} & entries.keys() and reason in " ".join(entries["notes"])


@pytest.mark.mpi
def test_a_lone_support_takes_all_loads_even_those_on_itself():
    loads = [BodyForce((0, "-x")), Traction(where="x = 0", value=(3, "y"))]
    loads += [Traction(where="y = 1", value=(2, 5))]
    reactions = [Reaction(axis, where="x = 0", component=axis) for axis in "xy"]
    found = intervals(square([WALL], loads), reactions)
    assert holds(found["x"], -5, 1e-8)
    assert holds(found["y"], -5, 1e-8)


@pytest.mark.mpi
def test_supports_that_meet_have_only_a_joint_interval():
    supports = [WALL, Support(where="y = 0", displacement=(0, 0))]
    problem = square(supports, [BodyForce((1, 2))])
    quantities = [
        Reaction("x = 0", where="x = 0", component="y"),
        Reaction("y = 0", where="y = 0", component="y"),
        Reaction("part", where="x = 0 and y >= 0.5", component="y"),
        Reaction("both", where="x = 0 or y = 0", component="y"),
    ]
    found, reactions = intervals(problem, quantities), solve(problem).reactions
    for name in ("x = 0", "y = 0", "part"):
        assert has_no_bounds(found[name], "meet others")
        assert found[name].uncertainty is None
    for name in reactions:
        assert found[name].value == pytest.approx(reactions[name][1])
    assert holds(found["both"], -2, 1e-8)


def test_rollers_that_meet_in_different_components_have_intervals():
    supports = [Support(where="x = 0", ux=0), Support(where="y = 0", uy=0)]
    supports += [Support(where="x = 1", ux=0.01)]
    law = Linear(E=7.0, nu=0.25)
    quantities = [Reaction("pull", where="x = 1", component="x"), MeanStress("zz", component="zz")]
    found = intervals(square(supports, [], law), quantities)
    stress = 0.01 * 7 / (1 - 0.25**2)
    assert holds(found["pull"], stress, 1e-9)
    assert holds(found["zz"], 0.25 * stress, 1e-9)


def test_a_support_and_a_mean_inside_the_body():
    """A bar of two materials with ν = 0, clamped across its middle and pulled at its ends."""
    laws = [
        Material(Linear(E=E, nu=0), where=where) for E, where in ((1, "x < 0.5"), (4, "x > 0.5"))
    ]
    loads = [Traction(where="x = 1", value=(2, 0)), Traction(where="x = 0", value=(-3, 0))]
    problem = square([Support(where="x = 0.5", displacement=(1, 0))], loads, laws)
    quantities = [
        Reaction("reaction", where="x = 0.5", component="x"),
        MeanDisplacement("inner", where="x = 0.75", component="x"),
        MeanStress("stress", component="xx"),
    ]
    found = intervals(problem, quantities)
    assert holds(found["reaction"], 1, 1e-8)
    assert holds(found["inner"], 1 + 0.25 * 2 / 4, 1e-8)
    assert holds(found["stress"], 2.5, 1e-8)
    assert found["inner"].region == {
        "kind": "facets", "count": 4, "measure": 1.0, "centroid": pytest.approx([0.75, 0.5])
    }  # fmt: skip


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("supports", "reason"),
    [
        ([], "rigid motion free"),
        (
            [
                Support(where="x = 0 and y = 0", displacement=(0, 0)),
                Support(where="x = 1 and y = 0", uy=0),
            ],
            "support 1",
        ),
    ],
)
def test_on_a_free_or_pinned_body_only_what_no_rigid_motion_changes_has_bounds(supports, reason):
    ends = [Traction(where="x = 1", value=(1, 0)), Traction(where="x = 0", value=(-1, 0))]
    found = intervals(
        square(supports, PULL, Linear(E=2.0, nu=0.3)), [TIP, STRESS, Functional("stretch", ends)]
    )
    assert has_no_bounds(found["tip"], reason)
    assert holds(found["stress"], 1.75, 1e-8)
    assert holds(found["stretch"], 1.5 * (1 - 0.3**2) / 2.0, 1e-8)


def test_a_loaded_point_voids_every_interval():
    problem = square([WALL, Support(where="x = 1 and y = 0", uy=0)], [BodyForce((0, 1))])
    prop = Reaction("prop", where="x = 1 and y = 0", component="y")
    found = intervals(problem, [prop, STRESS])
    assert has_no_bounds(found["prop"], "reaction on points")
    assert found["prop"].value == pytest.approx(solve(problem).reactions["x = 1 and y = 0"][1])
    assert not found["stress"].guaranteed

    problem = square([WALL], [Traction(where="x = 1 and y = 1", value=(0, 1))])
    tip = intervals(problem, [TIP])["tip"]
    assert has_no_bounds(tip, "not guaranteed")
    assert tip.uncertainty == tip.error_estimate > 0


def test_a_rough_traction_on_inexact_supports_is_enclosed():
    wall = Support(where="x = 0", displacement=("cos(17*y)", 0))
    problem = Problem(box(2, 2), Linear(E=1, nu=0.3), model="plane strain", supports=[wall])
    rough = Functional("rough", [Traction(where="x = 0", value=("cos(17*y)", 0))])
    found = intervals(problem, [rough])["rough"]
    assert found.lower <= 1 / 2 + np.sin(34) / 68 <= found.upper


def test_intervals_scale_with_the_units():
    found = []
    for length, stiffness in ((1.0, 1.0), (1e-3, 1e11)):
        law, end = Linear(E=stiffness, nu=0.3), f"x = {length}"
        load = Traction(where=end, value=(0, stiffness))
        problem = square([WALL], [load], law, box(4, 4, size=length))
        tip = intervals(problem, [MeanDisplacement("tip", where=end, component="y")])["tip"]
        found.append(np.array([tip.lower, tip.upper]) / length)
    assert found[1] == pytest.approx(found[0], rel=1e-9)


@pytest.mark.mpi
def test_intervals_do_not_depend_on_the_partition():
    def bounds(comm):
        body = box(3, 2, rng=np.random.default_rng(1), comm=comm)
        problem = manufactured(body, smooth(), {"x0": "xy", "x1": "x"}).problem
        quantities = [TIP, STRESS, Reaction("wall", where="x = 0", component="x")]
        return [(i.lower, i.upper) for i in intervals(problem, quantities, sweeps=2).values()]

    assert np.allclose(bounds(MPI.COMM_WORLD), bounds(MPI.COMM_SELF), rtol=1e-7, atol=0)


def test_a_nonlinear_law_gets_no_bounds_but_an_estimate_that_covers_the_error_and_falls():
    asked = [
        MeanDisplacement("top", where="y = 1", component="y"),
        MeanStress("stress", where="x < 0.5 and y < 0.5", component="xy"),
        Reaction("wall", where="x = 0", component="x"),
        Functional("strain", [Prestress(lambda x: x[0] * ufl.Identity(2))]),
    ]
    law, estimates = Carreau(kappa=2.0, a=0.3, b=0.7), []
    for n in (4, 8):
        case = manufactured(box(n, n), smooth(), {"x0": "xy", "x1": "xy"}, law)
        problem, quantities = fix_regions(case.problem, asked)
        found = intervals(problem, quantities, sweeps=0)
        for quantity, interval in zip(quantities, found.values(), strict=True):
            assert has_no_bounds(interval, "not linear")
            error = abs(true_value(problem, case.exact, quantity) - interval.value)
            assert error < interval.error_estimate
        estimates.append(np.array([interval.error_estimate for interval in found.values()]))
    assert (estimates[1] < estimates[0] / 4).all()


def test_on_stretched_cells_every_adjoint_is_sharpened():
    problem = square([WALL], [BodyForce((0, 1))], body=box(2, 24))
    plain, sharp = (intervals(problem, [TIP], sweeps=sweeps)["tip"] for sweeps in (0, "auto"))
    assert sharp.half_width == pytest.approx(
        intervals(problem, [TIP], goal="tip")["tip"].half_width
    )
    assert sharp.half_width < plain.half_width / 2


def test_the_estimate_must_be_that_of_the_solution():
    problem = square([WALL], [BodyForce((0, 1))])
    other = square([WALL], [BodyForce((0, 2))])
    with pytest.raises(InputError, match="another problem"):
        evaluate(solve(problem), estimate(other, solve(other)), [TIP])


@pytest.mark.mpi
def test_quantities_that_are_bounded_together_get_their_own_intervals():
    problem = square([Support(where="x = 0", ux=0)], PULL[:1])
    wanted = [MeanStress(f"{k}", where=f"y > {k / 4}", component="xx") for k in range(4)]
    wanted += [MeanDisplacement("free", component="y"), TIP]
    wanted += [MeanStress(component, component=component) for component in ("xy", "yy")]
    together = intervals(problem, wanted)
    assert has_no_bounds(together["free"], "rigid motion")
    for quantity in wanted:
        alone, found = intervals(problem, [quantity])[quantity.name], together[quantity.name]
        assert [found.lower, found.upper] == pytest.approx([alone.lower, alone.upper], abs=1e-9)
