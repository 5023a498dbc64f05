"""Total forces and moments, and bearing loads."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import aposteriori_elasticity as ae
from aposteriori_elasticity.problem.cylinder import fit_cylinder
from aposteriori_elasticity.problem.places.entities import EntityList
from tests.problem.bodies import LAW, box, problem_on
from trials.warped import bulge, quarter_ring, warped_box

E, NU = LAW.E, LAW.nu


def clamp(dim):
    return ae.Support(where="x = 0", displacement=[0] * dim)


def half_ring(x):
    """The half y > 0 of a ring or a tube, of radii 1 and 2. Group 1 is its bore, and 2 its rim."""
    radii, angles = 1 + x[:, 0], np.pi * x[:, 1]
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), x[:, 2:]])


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("face", [2, 4])
def test_a_force_and_a_moment_have_their_totals_on_flat_and_curved_faces(dim, face):
    force, moment, at = np.random.default_rng(dim).normal(size=(3, 3))
    force[dim:] = at[dim:] = 0
    about_origin = moment + np.cross(at, force)
    if dim == 2:
        moment, about_origin = moment[2], about_origin[2]
    load = ae.Force(face, force[:dim], moment=moment, at=at[:dim])
    problem = problem_on(warped_box((2,) * dim, 2, bulge), supports=[clamp(dim)], loads=[load])
    for each in (problem, problem.on(warped_box((3,) * dim, 2, bulge))):
        assert each.resultants[0].force == pytest.approx(force[:dim], abs=1e-9)
        assert each.resultants[0].moment == pytest.approx(about_origin, abs=1e-9)
    solution = ae.solve(problem)
    assert solution.reactions["x = 0"] == pytest.approx(-force[:dim], abs=1e-8)
    assert solution.reaction_moments["x = 0"] == pytest.approx(-about_origin, abs=1e-8)
    assert np.append(*solution.balance) == pytest.approx(0, abs=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("where", "centroid"), [("x = 1 and y > 0.3", (1, 0.65)), ("x = 0.5", (0.5, 0.5))]
)
def test_a_force_acts_at_the_centroid_of_a_partly_loaded_or_inner_face(where, centroid):
    load = ae.Force(where=where, value=(3, -4))
    (resultant,) = problem_on(box(2), supports=[clamp(2)], loads=[load]).resultants
    assert resultant.force == pytest.approx([3, -4])
    assert resultant.moment == pytest.approx(-4 * centroid[0] - 3 * centroid[1])


def sheared_square(x):
    """The unit square, in curved cells. Its displacement in bending is no longer discrete."""
    return x + 0.08 * np.sin(np.pi * x).prod(axis=1, keepdims=True) * [1, -0.6]


@pytest.mark.mpi
def test_a_moment_bends_a_beam_purely():
    # σ_xx = −12 M (y − 1/2), and the curvature is 12 M / E.
    moment, k = 0.5, 12 * 0.5 / E
    exact = [f"-{k} * x * (y - 0.5)", f"{k} * (x^2 + {NU} * (y - 0.5)^2) / 2"]
    supports = [ae.Support(1, ux=0), ae.Support(1, uy=exact[1])]
    body = warped_box((4, 4), 2, sheared_square)
    problem = problem_on(body, degree=2, supports=supports, loads=[ae.Force(2, moment=moment)])
    result = ae.adapt(problem, quantities=[ae.MeanDisplacement("tip", 2, "y")])
    assert result.guaranteed
    assert 1 <= result.estimate.bound / ae.true_error(problem, result.solution, exact) < 1.3
    tip = result.quantities["tip"]
    assert tip.lower <= k * (1 + NU / 12) / 2 <= tip.upper


@pytest.mark.mpi
@pytest.mark.parametrize(("face", "sign"), [(1, 1), (2, -1)])
def test_a_bearing_load_is_a_cosine_pressure_in_a_hole_and_on_a_shaft(face, sign):
    # The pressure P cos θ on half a circle of radius R adds up to π R P / 2.
    body, supports = warped_box((2, 8), 3, half_ring), [ae.Support([3, 4], (0, 0))]
    loads = ae.Bearing(face, (0, sign * 5)), ae.Pressure(face, f"10 / pi * y / {face**2}")
    bearing, pressure = (problem_on(body, degree=3, supports=supports, loads=[k]) for k in loads)
    assert bearing.resultants[0].force == pytest.approx([0, sign * 5], abs=1e-8)
    assert bearing.forces.array == pytest.approx(pressure.forces.array, abs=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize(("counts", "start"), [((4, 24), -1.5), ((4, 12), 0), ((4, 12, 2), 0)])
def test_a_pin_in_a_ring_whole_or_cut_by_a_plane_of_symmetry(counts, start):
    # A pull on the far side of the hole completes the pressure cos θ, which has Michell's solution.
    # With z = x + iy, it is 2μu = −κA log|z|² + A z / z̄ − (A − 1/4) / z̄².
    dim, mu, kappa = len(counts), E / (2 + 2 * NU), 3 - 4 * NU
    A, square, rest = 1 / (2 + 2 * kappa), "(x^2 + y^2)", [0] * (dim - 2)
    turning = f"({A} / {square} - {A - 1 / 4} / {square}^2) / {2 * mu}"
    exact = [f"{turning} * (x^2 - y^2) - {kappa * A / 2 / mu} * log{square}"]
    exact += [f"{turning} * 2 * x * y", *rest]

    def ring(x):
        x[:, 1] = start + (1.5 - start) * x[:, 1]
        return quarter_ring(x) * [1, 1, 0.4][:dim]

    supports = [ae.Support([2, 4], exact), ae.Support(3, exact) if start else ae.Support(3, uy=0)]
    supports += [ae.Support([5, 6], uz=0)] * (dim == 3)
    force = np.pi / (2 if start else 4) * (1 if dim == 2 else 0.4)
    loads = [ae.Bearing(1, [force, 0, *rest]), ae.Pressure(1, "min(x, 0)")]
    body, model = warped_box(counts, 2, ring), "plane strain" if dim == 2 else None
    problem = ae.Problem(body, LAW, model=model, degree=2, supports=supports, loads=loads)
    result = ae.adapt(problem, quantities=[ae.MeanDisplacement("bore", 1, "x")])
    assert result.guaranteed
    assert 1 <= result.estimate.bound / ae.true_error(problem, result.solution, exact) < 1.3
    bore = result.quantities["bore"]
    assert bore.lower <= -1 / (12 * np.pi * mu) <= bore.upper
    assert result.loads[0].force == pytest.approx([force, 0 if start else 2 / np.pi * force, *rest])


@pytest.mark.mpi
def test_a_rotated_model_gives_the_rotated_answer():
    def result_of(R):
        body = warped_box((1, 5, 1), 1, lambda x: (half_ring(x) + 3) @ R.T)
        loads = [
            ae.Bearing(1, R @ [0.1, 5, 0]),
            ae.Force(6, R @ [1, 2, 3], moment=R @ [3, -1, 2], at=R @ [1, 1, 1]),
            ae.Gravity(R @ [0, 0, -1]),
            ae.Spin(0.5, R @ [1, 2, 0], R @ [1, 0, 1]),
        ]
        material, supports = ae.Material(LAW, density=2), [ae.Support([3, 4], (0, 0, 0))]
        return ae.adapt(problem_on(body, material, supports=supports, loads=loads), sweeps=0)

    R = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    plain, turned = result_of(np.eye(3)), result_of(R)
    assert plain.guaranteed and turned.guaranteed
    for one, other in zip(plain.loads, turned.loads, strict=True):
        assert np.array(other) == pytest.approx(np.array(one) @ R.T, abs=1e-6)
    assert turned.reaction_moments["3, 4"] == pytest.approx(R @ plain.reaction_moments["3, 4"])
    assert turned.estimate.energy_norm == pytest.approx(plain.estimate.energy_norm)
    assert turned.estimate.bound == pytest.approx(plain.estimate.bound, rel=1e-3)


@pytest.mark.mpi
def test_the_fit_finds_a_tilted_cylinder_from_a_quarter_of_it():
    R = Rotation.from_rotvec([0.3, -0.4, 0.2]).as_matrix()
    body = warped_box((1, 3, 2), 1, lambda x: 1e-3 * (quarter_ring(x) @ R.T + [50, 0, 0]))
    for face in (1, 2):
        cylinder = fit_cylinder(EntityList.of_group(body, body.find_group(face, [2])))
        assert cylinder.axis == pytest.approx(R[:, 2], abs=1e-9)
        assert cylinder.centre == pytest.approx(1e-3 * (R[:, 2] / 2 + [50, 0, 0]), abs=1e-12)
        assert (cylinder.radius, cylinder.is_hole) == (pytest.approx(1e-3 * face), face == 1)


def test_a_total_force_on_a_lug_is_its_reaction():
    body = ae.read_mesh(Path(__file__).with_name("lug-force.brep"))
    problem = problem_on(
        body, supports=[ae.Support(1, (0, 0, 0))], loads=[ae.Force(7, (1e4, 0, 0))]
    )
    assert ae.solve(problem).reactions["1"] == pytest.approx([-1e4, 0, 0], abs=1e-4)


def test_a_force_on_a_point_is_not_guaranteed_and_the_note_says_how_to_spread_it():
    load = ae.Force(where="x = 1 and y = 1", value=(0, -2))
    result = ae.adapt(problem_on(box(2), supports=[clamp(2)], loads=[load]))
    assert result.reactions["x = 0"] == pytest.approx([0, 2])
    assert result.loads[0].moment == pytest.approx(-2)
    assert not result.guaranteed
    assert "as a `force` on a small part" in result.notes[0]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("load", "message"),
    [
        (ae.Force(2), "Give a force, a moment or both"),
        (ae.Force(2, (1, 0)), "The force has 2 component.*Give 3 numbers"),
        (ae.Force(2, ("x", 0, 0)), "with no formula"),
        (ae.Force(2, moment=1), "The moment has 1 component"),
        (ae.Force(2, (1, 0, 0), at=(0, np.nan, 0)), "`at` holds nan"),
        (ae.Force(where="x = 2 and y = 0", moment=(0, 1, 3)), r"no lever arm .* of \(0, 0, 3\)"),
        (ae.Bearing(5, (1, 0, 0)), "is flat, and is no cylinder"),
        (ae.Bearing([1, 2], (0, 1, 0)), "is no cylinder"),
        (ae.Bearing(1, (0, 1, 1)), r"along the axis \(0, 0, 1\)"),
        (ae.Bearing(1, (0, -1, 0)), "do not cover the half"),
        (ae.Bearing(1, (1, 0.3, 0)), "do not cover the half.*must lie in that plane"),
    ],
)
def test_bad_totals_are_refused(load, message):
    body = warped_box((1, 4, 1), 1, half_ring)
    with pytest.raises(ae.InputError, match=f"load 1: .*{message}"):
        problem_on(body, supports=[ae.Support(4, (0, 0, 0))], loads=[load])


def test_half_of_a_hole_is_not_taken_for_a_plane_of_symmetry():
    with pytest.raises(ae.InputError, match="do not cover the half"):
        problem_on(
            ae.read_mesh(ae.example_mesh("lug.geo")),
            loads=[ae.Bearing(where="x^2 + y^2 = 12.5^2 and y >= 0", value=(1, 0))],
        )


def test_a_square_is_no_circle():
    with pytest.raises(ae.InputError, match="is no circle"):
        problem_on(warped_box((1, 1), 1, lambda x: x), loads=[ae.Bearing([1, 2, 3, 4], (1, 0))])


@pytest.mark.mpi
@pytest.mark.parametrize(
    "load",
    [
        ae.Force("hole", (3, 1), moment=20),
        ae.Force("hole", (3, 1), at=(30, 5)),
        ae.Bearing("hole", (3, 1)),
    ],
    ids=["centroid", "remote", "bearing"],
)
def test_the_geometry_estimate_keeps_a_total_fixed(load):
    def level(curved):
        body = ae.read_mesh(ae.example_mesh("lug.geo"), mesh_size=5, curved=curved)
        problem = problem_on(body, degree=3, supports=[ae.Support("root", (0, 0))], loads=[load])
        quantities = [] if curved else [ae.Reaction("wall", "root", "x")]
        return ae.adapt(problem, sweeps=0, quantities=quantities).levels[0]

    straight, true = level(False), level(True)
    shift = true.potential_energy + true.geometry - straight.potential_energy
    assert straight.geometry == pytest.approx(shift, rel=0.15)
    assert straight.quantities["wall"]["geometry"] == pytest.approx(0, abs=1e-8)
