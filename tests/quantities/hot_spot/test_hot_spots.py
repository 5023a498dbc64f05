"""Hot spots: known peaks, the exact fit, singular places, rivals and resumed runs."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity.adaptivity.hot_spots import usual_method
from aposteriori_elasticity.cli.exits import exit_status
from aposteriori_elasticity.quantities.evaluation import evaluate
from aposteriori_elasticity.quantities.hot_spot.load import FitLoads
from aposteriori_elasticity.quantities.hot_spot.singular import SingularPlaces
from benchmarks.accuracy import hot_spot
from benchmarks.problems import kirsch, le1
from benchmarks.problems.bracket import bracket_problem
from tests.adaptivity.runs import bracket, l_body

TWO_HOLES = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -5, 0, 30, 10}; Disk(2) = {10, 0, 0, 1}; Disk(3) = {20, 0, 0, 1.05};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
"""


def kirschs_fit(region):
    """The fit of the closed form, by Gauss's rule in the plate's polar coordinates."""
    (x0, y0), radius = region["point"], region["radius"]
    nodes, weights = np.polynomial.legendre.leggauss(200)
    r, t = np.meshgrid(1 + radius * (nodes + 1) * 0.55, np.pi / 2 - radius * (nodes + 1) * 0.55)
    x, y = (r * np.cos(t) - x0) / radius, (r * np.sin(t) - y0) / radius
    roots = (np.sqrt(np.outer(weights, weights) * r) * np.maximum(1 - x**2 - y**2, 0)).reshape(
        -1, 1
    )
    c2, c4, s2, s4 = np.cos(2 * t), np.cos(4 * t), np.sin(2 * t), np.sin(4 * t)
    stresses = [
        1 - (1.5 * c2 + c4) / r**2 + 1.5 * c4 / r**4,
        -(0.5 * c2 - c4) / r**2 - 1.5 * c4 / r**4,
        -(0.5 * s2 + s4) / r**2 + 1.5 * s4 / r**4,
    ]
    basis = np.stack([x**0, x, y, x * x, x * y, y * y], axis=-1).reshape(-1, 6)
    xx, yy, xy = np.linalg.lstsq(roots * basis, roots * np.reshape(stresses, (3, -1)).T)[0][0]
    return xx if region["component"] == "xx" else np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)


def run(problem, tolerance=0.005, options=None, **arguments):
    quantities = [ae.HotSpot("spot", **arguments)]
    result = ae.adapt(problem, tolerance, quantities=quantities, goal="spot", **options or {})
    return result, result.quantities["spot"]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("arguments", "thickness"), [({}, 1), ({"point": (0, 1), "radius": 0.2, "component": "xx"}, 7)]
)
def test_kirschs_peak_is_found_and_every_interval_holds_the_exact_fit(arguments, thickness):
    result, spot = run(kirsch.problem(thickness=thickness), **arguments)
    assert result.converged and spot.half_width <= 0.005 * spot.value
    assert spot.value == pytest.approx(3, rel=0.01)
    assert spot.region["point"] == pytest.approx([0, 1], abs=0.02)
    assert abs(kirschs_fit(spot.region) - 3) <= 2 * spot.region["fit_error"] <= 0.015
    assert "singular" not in spot.region and result.levels[-1].dofs < 6000
    for level in result.levels:
        entry = level.quantities["spot"]
        gap = abs(entry["geometry"])
        assert entry["lower"] - gap <= kirschs_fit(entry["region"]) <= entry["upper"] + gap


def test_the_radius_follows_the_tolerance():
    result, spot = run(kirsch.problem(), 1e-4, component="xx")
    assert result.converged and spot.value == pytest.approx(3, rel=1.5e-4)
    assert spot.lower <= kirschs_fit(spot.region) <= spot.upper and spot.region["radius"] < 0.12


def test_nafems_le1():
    _, spot = run(le1.problem(), component="yy")
    assert spot.value == pytest.approx(92.7, rel=0.01) and spot.half_width <= 0.005 * spot.value
    assert spot.region["point"] == pytest.approx([2000, 0], abs=20)


@pytest.mark.parametrize(("limit", "verdict"), [(3.6, "within"), (2.9, "exceeded")])
def test_a_limit_is_decided_without_a_tolerance(limit, verdict):
    result, spot = run(kirsch.problem(), None, limit=limit)
    assert result.converged and spot.verdict == verdict and spot.half_width > 0.005 * spot.value


def test_a_note_says_when_the_stress_at_the_point_could_undo_the_verdict():
    """This wide ball's fit is above the peak of 3, and the first limit lies between the two."""
    problem = ae.adapt(kirsch.problem(), 1e-4).problem
    fit = kirschs_fit({"point": (0, 1), "radius": 0.25, "component": "xx"})
    limits = {"near": (3 + fit) / 2, "far": 3.2}
    spots = [ae.HotSpot(name, (0, 1), 0.25, "xx", limit=limit) for name, limit in limits.items()]
    found = ae.adapt(problem, quantities=spots).quantities
    assert [found[name].verdict for name in limits] == ["exceeded", "within"]
    assert ["may not hold" in " ".join(found[name].notes) for name in limits] == [True, False]


@pytest.mark.mpi
def test_rivals_are_bounded_and_the_rims_of_a_clamp_are_passed_over(tmp_path_factory):
    (file := tmp_path_factory.mktemp("plate") / "plate.geo").write_text(TWO_HOLES)
    problem = ae.Problem(
        ae.read_mesh(file),
        ae.Linear(E=1.0, nu=0.3),
        model="plane stress",
        supports=[ae.Support(where="x = 0", displacement=(0, 0))],
        loads=[ae.Traction(where="x = 30", value=(-1, 0))],
    )
    result, spot = run(problem, 0.02, component="xx")
    spots = [spot.region, *spot.region["rivals"]]
    places = sorted((round(s["point"][0]), round(s["point"][1])) for s in spots)
    assert result.converged and places == [(10, -1), (10, 1), (20, -1), (20, 1)]
    # Howland's strip has the factor 3.14 where the hole takes a fifth of the width.
    assert spot.lower <= -3.15 <= spot.upper and spot.half_width <= 0.02 * -spot.value
    assert all(spot.lower <= rival["lower"] for rival in spot.region["rivals"])
    named = sorted((*place["point"], place["cause"]) for place in spot.region["singular"])
    assert named == [(0, -5, "the rim of a clamp"), (0, 5, "the rim of a clamp")]


@pytest.mark.mpi
@pytest.mark.parametrize("arguments", [{}, {"point": (0, 0)}, {"point": (0, 0), "radius": 0.1}])
def test_the_corner_of_the_l_shape_has_no_verdict(arguments):
    problem = ae.Problem(
        ae.read_mesh(ae.example_mesh("l-shape.geo")),
        ae.Linear(E=1.0, nu=0.3),
        model="plane strain",
        supports=[ae.Support("bottom", uy=0), ae.Support("left", ux=0)],
        loads=[ae.Pressure("right", -1)],
    )
    result, spot = run(problem, None, limit=1e6, **arguments)
    assert spot.verdict == "undecided" and not spot.guaranteed and exit_status(result) == 3
    assert "singular" in result.notes[0] and "a re-entrant corner at (0, 0)" in spot.notes[0]


@pytest.mark.mpi
def test_singular_edges_in_3d_are_the_notch_and_the_rim_of_the_clamp():
    problem = bracket(l_body(3, 2))
    places = SingularPlaces.of(problem, np.ones(len(problem.cell_laws)))
    causes = {place["cause"] for place in places.worst(0.1)}
    assert causes == {"a re-entrant edge", "the rim of a clamp"}


def test_a_change_of_material_is_singular_at_the_surface_and_at_its_corners():
    laws = {"x < 2 or y > 3": ae.Linear(E=1, nu=0.3), "x > 2 and y < 3": ae.Linear(E=9, nu=0.3)}
    problem = ae.Problem(
        kirsch.problem().body,
        [ae.Material(law, where=where) for where, law in laws.items()],
        model="plane stress",
        supports=[ae.Support("left", ux=0), ae.Support("bottom", uy=0)],
    )
    places = SingularPlaces.of(problem, np.ones(len(problem.cell_laws)))
    assert np.unique(places.points[:, 0].round(6), axis=0).tolist() == [[2, 0], [2, 3], [5, 3]]


def test_a_rival_is_shown_in_the_terminal_and_on_the_page(tmp_path, capsys):
    (file := tmp_path / "plate.geo").write_text(TWO_HOLES.replace("1.05", "1"))
    problem = ae.Problem(
        ae.read_mesh(file),
        ae.Linear(E=1.0, nu=0.3),
        model="plane stress",
        supports=[ae.Support(where="x = 0", ux=0), ae.Support(where="y = -5", uy=0)],
        loads=[ae.Traction(where="x = 30", value=(1, 0))],
    )
    spots = [ae.HotSpot("spot", component="xx")]
    result = ae.run(problem, 0.05, out=tmp_path / "out", quantities=spots, goal="spot")
    region, terminal = result.quantities["spot"].region, capsys.readouterr().out
    assert {round(s["point"][0]) for s in (region, *region["rivals"])} == {10, 20}
    assert terminal.count("spot, rival at (") == len(region["rivals"])
    page = (tmp_path / "out" / "report.html").read_text()
    table = page[page.index("rival spot</th>") :].split("</table>")[0]
    assert table.count("<tr") == len(region["rivals"])


@pytest.mark.mpi
def test_in_3d_a_brief_interval_and_a_full_one_hold_the_exact_fit(monkeypatch):
    """Pure shear with u = (y⁴, 0, 0). Its stress 4μy³ fits to 4μy₀³ in a whole ball around y₀."""
    problem = ae.Problem(
        dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 4, 4, 4),
        ae.Linear(E=2.0, nu=0.0),
        degree=2,
        supports=[ae.Support(where="y = 0", displacement=(0, 0, 0))],
        loads=[
            ae.BodyForce(("-12 * y^2", 0, 0)),
            ae.Traction(where="y = 1", value=(4, 0, 0)),
            ae.Traction(where="x = 1", value=(0, "4 * y^3", 0)),
            ae.Traction(where="x = 0", value=(0, "-4 * y^3", 0)),
        ],
    )
    solution = ae.solve(problem)
    arguments = (
        solution,
        ae.estimate(problem, solution),
        [ae.HotSpot("spot", (0.5, 0.55, 0.5), 0.4)],
    )
    brief, full = (evaluate(*arguments, is_interim=flag)["spot"] for flag in (True, False))
    assert brief.lower == pytest.approx(full.lower)
    assert full.lower <= 3**0.5 * 4 * 0.55**3 <= full.upper < brief.upper
    assert brief.forecast.upper == pytest.approx(full.upper, rel=0.1) and full.forecast is None

    along = FitLoads.along.func
    apart = property(lambda loads: replace(along(loads), joint_norms=None))
    monkeypatch.setattr(FitLoads, "along", apart)
    assert evaluate(*arguments, is_interim=True)["spot"].lower < brief.lower


def test_only_a_hot_spot_as_the_goal_in_a_3d_geometry_is_remeshed_by_default():
    solid, spots = bracket_problem(), [ae.HotSpot("spot")]
    assert usual_method(solid, spots, "spot", None) == "remesh"
    others = [(solid, None, None), (solid, "spot", 0.5), (kirsch.problem(), "spot", None)]
    assert {usual_method(problem, spots, *rest) for problem, *rest in others} == {"bisect"}


def test_remeshing_resolves_the_ball_in_one_step():
    result, spot = run(kirsch.problem(), options={"method": "remesh"}, point=(0, 1), radius=0.02)
    assert result.converged and spot.lower <= kirschs_fit(spot.region) <= spot.upper
    assert len(result.levels) <= 4


def test_the_benchmark_reports_kirschs_plate():
    off, half_width, _ = (row.value for row in hot_spot.of_case("Kirsch's plate", with_limit=True))
    assert off <= 1 and half_width <= 0.5


def test_a_resumed_run_ends_like_one_that_was_never_stopped(tmp_path):
    _, whole = run(kirsch.problem())
    run(kirsch.problem(), options={"checkpoint": tmp_path, "max_levels": 2}, limit=3.001)
    result, resumed = run(kirsch.problem(), options={"checkpoint": tmp_path, "resume": True})
    assert result.converged and resumed.lower <= whole.value <= resumed.upper
    assert "verdict" in result.levels[0].quantities["spot"]


def test_a_uniform_stress_is_its_own_fit_under_any_law():
    for law in (ae.Linear(E=1.0, nu=0.3), ae.HenckyMises(E=1, nu=0.3, curve=[[1, 1], [3, 2]])):
        problem = ae.Problem(
            kirsch.problem().body,
            law,
            model="plane strain",
            supports=[ae.Support("left", ux=0), ae.Support("bottom", uy=0)],
            loads=[ae.Pressure(["hole", "right", "top"], 2.0)],
        )
        quantities = [ae.HotSpot("spot", (0.6, 0.8), 0.4, "xx")]
        spot = ae.adapt(problem, quantities=quantities).quantities["spot"]
        assert spot.value == pytest.approx(-2, abs=spot.uncertainty) and spot.uncertainty < 0.01


def test_von_mises_counts_the_shear_out_of_the_plane_of_an_anisotropic_law():
    stiffness = np.eye(6)
    stiffness[0, 3] = stiffness[3, 0] = 0.5
    problem = ae.Problem(
        dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2),
        ae.Linear(stiffness=stiffness),
        model="plane strain",
        supports=[ae.Support(where="x = 0", ux=0), ae.Support(where="y = 0", uy=0)],
        loads=[ae.Traction(where="x = 1", value=(1, 0))],
    )
    spot = ae.adapt(problem, quantities=[ae.HotSpot("spot", (0.5, 0.5))]).quantities["spot"]
    assert (spot.lower, spot.upper) == pytest.approx(2 * [(1 + 3 * 0.5**2) ** 0.5])


@pytest.mark.parametrize("component", ["yy", "zz", "von mises"])
def test_a_heated_strip_between_rollers(component):
    """With T(x), a strip that is free along x has σ_yy = σ_zz = −EαT / (1 − ν), and no other."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
    problem = ae.Problem(
        mesh,
        ae.Material(ae.Linear(E=7.0, nu=0.3), expansion=0.1),
        model="plane strain",
        supports=[ae.Support(where="x = 0", ux=0), ae.Support(where="y = 0 or y = 1", uy=0)],
        loads=[ae.Temperature("1 + 9 * (x - 0.4)^2")],
    )
    quantities = [ae.HotSpot("spot", (0.5, 0.5), 0.4, component)]
    spot = ae.adapt(problem, quantities=quantities).quantities["spot"]
    exact = 1.09 if component == "von mises" else -1.09
    assert spot.lower <= exact <= spot.upper and spot.half_width < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"point": (9, 9)}, "outside the body"),
        ({"point": (1, 2, 3)}, "2 finite coordinates"),
        ({"radius": 0}, "radius = 0"),
        ({"component": "x"}, "component"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ae.InputError, match=f"quantity 1: .*{message}"):
        run(kirsch.problem(), **arguments)
