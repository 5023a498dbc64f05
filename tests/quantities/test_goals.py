"""Adapting the mesh to a quantity."""

import math

import pytest

import aposteriori_elasticity as ae
from benchmarks.problems.cook import LOCAL_STRESS, REFERENCE, TIP, membrane
from benchmarks.speed.quantities import unknowns_for

RING = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; Rectangle(3) = {0, 0, 0, 3, 3};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanIntersection(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};
Physical Curve("bore") = Curve In BoundingBox{-0.1, -0.1, -0.1, 1.1, 1.1, 0.1};
Physical Surface("ring") = {5};
"""


@pytest.mark.parametrize("method", ["bisect", "remesh"])
def test_cooks_membrane_to_five_digits(method):
    result = ae.adapt(membrane(), 1e-5, quantities=TIP, goal="tip uy", method=method)
    for level in result.levels:
        for name, reference in REFERENCE.items():
            assert level.quantities[name]["lower"] <= reference <= level.quantities[name]["upper"]
    tip = result.quantities["tip uy"]
    assert result.converged and tip.half_width <= 1e-5 * tip.value
    assert result.levels[-1].dofs < 20_000
    assert result.peak.point == pytest.approx((0, 44))
    assert any("keeps growing" in note for note in result.notes)


def test_a_local_stress_needs_under_half_the_unknowns_as_the_goal():
    assert unknowns_for(1e-3, to_goal=True) <= unknowns_for(1e-3, to_goal=False) / 2


def test_the_geometry_estimate_leads_from_the_polygon_to_lames_cylinder(tmp_path):
    """At unit pressure and ν = 0: u_r = (r + 4/r)/3, and each cut carries a force of 1."""
    (tmp_path / "ring.geo").write_text(RING)
    problem = ae.Problem(
        ae.read_mesh(tmp_path / "ring.geo", mesh_size=0.25, curved=False),
        ae.Linear(E=1.0, nu=0.0),
        model="plane stress",
        supports=[ae.Support(where="x = 0", ux=0), ae.Support(where="y = 0", uy=0)],
        loads=[ae.Pressure("bore", 1.0)],
    )
    truths = {"bore": 5 / 3 * 2 / math.pi, "cut": (1.5 + 4 * math.log(2)) / 3, "force": -1.0}
    quantities = [
        ae.MeanDisplacement("bore", "bore", "x"),
        ae.MeanDisplacement("cut", where="y = 0", component="x"),
        ae.Reaction("force", where="y = 0", component="y"),
    ]
    first = ae.adapt(problem, quantities=quantities).quantities
    for name in ("bore", "cut"):
        assert first[name].geometry == pytest.approx(truths[name] - first[name].value, rel=0.2)
    assert first["force"].value + first["force"].geometry == pytest.approx(-1, abs=1e-4)

    result = ae.adapt(problem, 1e-4, quantities=quantities, goal="cut")
    assert result.converged
    assert result.quantities["cut"].value == pytest.approx(truths["cut"], rel=1.1e-4)
    assert not any("keeps growing" in note for note in result.notes)


def test_remeshing_keeps_a_ball_and_all_its_intervals_overlap():
    result = ae.adapt(
        membrane(), 1e-3, quantities=[LOCAL_STRESS], goal=LOCAL_STRESS.name, method="remesh"
    )
    found = [level.quantities[LOCAL_STRESS.name] for level in result.levels]
    assert result.converged and len(found) > 1
    for key in ("measure", "centroid"):
        assert found[-1]["region"][key] == pytest.approx(found[0]["region"][key], rel=1e-10)
    assert max(entry["lower"] for entry in found) < min(entry["upper"] for entry in found)


def test_adjoints_make_a_factor_worth_its_cost_unless_the_user_chose():
    problem = membrane(mesh_size=0.45)  # Just large enough for multigrid.

    def method(quantities, **options):
        return ae.adapt(problem, quantities=quantities, sweeps=0, **options).solution.system.method

    assert method([ae.Probe("point", (48, 52), component="y")]) == "multigrid"
    assert method(TIP[:1]) == "direct"
    assert method(TIP[:1], solver=ae.SolverOptions("multigrid")) == "multigrid"


def test_a_goal_that_statics_make_zero_ends_the_run_at_once():
    sideways = ae.Reaction("sideways", "wall", "x")
    result = ae.adapt(membrane(), 0.01, quantities=[sideways], goal="sideways", max_levels=3)
    assert len(result.levels) == 1 and not result.converged
    assert "round-off. The goal may be zero" in result.notes[0]
