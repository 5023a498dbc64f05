"""Sliding faces, springs and rigid faces, against closed forms."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity.estimators.true_error import true_error

E, NU = 1000.0, 0.3
MU, LAMBDA = E / (2 + 2 * NU), E * NU / (1 + NU) / (1 - 2 * NU)
LAW = ae.Linear(E=E, nu=NU)
INNER, OUTER, FIRST, SECOND, BOTTOM, TOP = range(1, 7)


def mapped(place, counts, degree=2):
    """The image of the unit square or cube. Face 2a + 1 is s[a] = 0, and 2a + 2 is opposite."""
    dim, comm = len(counts), MPI.COMM_WORLD
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(comm, *counts)
    if degree > 1:
        element = dolfinx.fem.coordinate_element(
            mesh.topology.cell_type, degree, basix.LagrangeVariant.gll_warped
        )
        mesh = dolfinx.fem.interpolate_geometry(mesh, element)
    faces = [
        dolfinx.mesh.locate_entities_boundary(
            mesh, dim - 1, lambda x, k=k: np.isclose(x[k // 2], k % 2)
        )
        for k in range(2 * dim)
    ]
    facets, values = np.concatenate(faces), np.repeat(range(1, 2 * dim + 1), list(map(len, faces)))
    order = np.argsort(facets)
    tags = dolfinx.mesh.meshtags(mesh, dim - 1, facets[order], values[order].astype(np.int32))
    mesh.geometry.x[:, :dim] = np.column_stack(place(*mesh.geometry.x[:, :dim].T))
    return {"body": mesh, "facet_tags": tags, "model": "plane strain" if dim == 2 else None}


def sector(counts, start=0.0, angle=30.0, degree=2):
    """A sector of a tube with the radii 1 and 2, and in 3D the height 1/2."""

    def place(s, t, *z):
        turn = np.radians(start + angle * t)
        return (1 + s) * np.cos(turn), (1 + s) * np.sin(turn), *(each / 2 for each in z)

    return mapped(place, counts, degree)


def lame(outer):
    """A and B of u_r = A r + B / r, for a unit pressure inside and a σ_rr + b u_r = 0 outside."""

    def stress(r):
        return np.array([2 * (LAMBDA + MU), -2 * MU / r**2])

    return np.linalg.solve(
        [stress(1), outer[0] * stress(2) + outer[1] * np.array([2, 0.5])], [-1, 0]
    )


def radial(A, B):
    def u(x):
        factor = A + B / (x[0] ** 2 + x[1] ** 2)
        return [factor * x[0], factor * x[1], *[0.0] * (len(x) - 2)]

    return u


def spring_error(problem, u, exact, stiffness, tags, normal):
    x = ufl.SpatialCoordinate(problem.body.mesh)
    error = u - ufl.as_vector(exact(x))
    square = ufl.dot(error, x) ** 2 / ufl.dot(x, x) if normal else ufl.dot(error, error)
    ds = ufl.ds(OUTER, domain=problem.body.mesh, subdomain_data=tags, degree=8)
    local = dolfinx.fem.assemble_scalar(dolfinx.fem.form(square * ds))
    return (stiffness * MPI.COMM_WORLD.allreduce(local)) ** 0.5


def check(result, error, known, most=1.3):
    assert result.estimate.guaranteed, result.estimate.notes
    assert 1 <= result.estimate.bound / error <= most
    for name, exact in known.items():
        interval = result.quantities[name]
        assert interval.guaranteed, interval.notes
        assert interval.lower <= exact <= interval.upper
        assert interval.half_width < 0.02 * abs(exact)
    scale = max(np.abs(np.append(*each)).max() for each in result.problem.resultants)
    assert np.abs(np.append(*result.solution.balance)).max() < 1e-8 * scale


WORK = ae.Functional("work", [ae.Pressure(INNER, 1.0)])


def wedge(counts, outer, start=10.0, law=LAW, degree=2):
    supports = [ae.Support(FIRST, normal=0), ae.Support(SECOND, normal=0), *outer]
    supports += [ae.Support([BOTTOM, TOP], normal=0)] * (len(counts) == 3)
    given = sector(counts, start, degree=degree)
    loads = [ae.Pressure(INNER, 1.0)]
    return ae.Problem(material=law, supports=supports, loads=loads, **given), given["facet_tags"]


@pytest.mark.mpi
@pytest.mark.parametrize("counts", [(4, 4), (6, 5, 3)])
def test_wedge_of_a_tube(counts):
    (problem, _), (A, B) = wedge(counts, []), lame((1, 0))
    result = ae.adapt(problem, quantities=[WORK, ae.Reaction("side", SECOND, "x")])
    height = 1 if len(counts) == 2 else 0.5
    known = {"work": height * (A + B) * np.pi / 6, "side": -height * np.sin(np.radians(40))}
    check(result, true_error(problem, result.solution, radial(A, B)), known)
    assert {entry.component for entry in problem.prescribed} <= {2}
    assert result.solution.reactions[str(SECOND)][0] == pytest.approx(known["side"], rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("counts", "key"), [((4, 4), "normal"), ((4, 4), "radial"), ((6, 5, 3), "normal")]
)
def test_ring_in_a_sleeve(counts, key):
    (problem, _), (A, B) = wedge(counts, [ae.Support(OUTER, **{key: 0})]), lame((0, 1))
    result = ae.adapt(problem, quantities=[WORK, ae.Reaction("sleeve", OUTER, "x")])
    height, chord = 1 if len(counts) == 2 else 0.5, np.sin(np.radians([40, 10])) @ [2, -2]
    pressure = 2 * (LAMBDA + MU) * A - MU * B / 2
    known = {"work": height * (A + B) * np.pi / 6, "sleeve": height * pressure * chord}
    check(result, true_error(problem, result.solution, radial(A, B)), known)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("stiffness", "normal"),
    [(30.0, False), (1e3, True), (1e6, False), (1e6, True), (1e6 * MU, False)],
)
def test_ring_on_springs(stiffness, normal):
    problem, tags = wedge((4, 4), [ae.Spring(OUTER, stiffness, normal)])
    A, B = lame((1, stiffness))
    result = ae.adapt(problem, quantities=[WORK, ae.Reaction("springs", OUTER, "x")])
    u, exact = result.solution.u, radial(A, B)
    error = np.hypot(
        true_error(problem, u, exact), spring_error(problem, u, exact, stiffness, tags, normal)
    )
    force = -stiffness * (2 * A + B / 2) * (np.sin(np.radians([40, 10])) @ [2, -2])
    known = {"work": (A + B) * np.pi / 6, "springs": force}
    if stiffness >= 1e6 and not normal:
        # Such springs act like a clamp, which shares its force along x with the sliding sides. The
        # energy hardly bounds that share, so its interval is wide.
        assert result.quantities["springs"].lower <= known.pop("springs")
        assert result.quantities["springs"].upper >= force
    check(result, error, known)
    assert result.solution.energy_norm**2 == pytest.approx((A + B) * np.pi / 6, rel=1e-3)


@pytest.mark.mpi
def test_torsion_through_a_rigid_end():
    # The sections turn without warping, so the sides need an axial traction.
    given = mapped(lambda s, t, z: (s - 0.5, t - 0.5, z), (2, 2, 3), degree=1)
    normals = {1: (-1, 0), 2: (1, 0), 3: (0, -1), 4: (0, 1)}
    # The twist grows like z + z²/2, under a distributed torque, so u is not in the space.
    loads = [
        ae.Traction(face, [0, 0, f"{MU} * (1 + z) * ({n[1]} * x - {n[0]} * y)"])
        for face, n in normals.items()
    ]
    loads += [ae.BodyForce([f"{MU} * y", f"-{MU} * x", 0])]
    loads += [ae.Force(TOP, moment=[0, 0, MU / 3], rigid=True)]
    problem = ae.Problem(material=LAW, supports=[ae.Support(BOTTOM, [0] * 3)], loads=loads, **given)
    turn = ae.Functional("turn", [ae.Traction(TOP, ["-6 * y", "6 * x", 0])])
    result = ae.adapt(problem, quantities=[turn])
    error = true_error(problem, result.solution, ["-y * (z + z**2 / 2)", "x * (z + z**2 / 2)", 0])
    check(result, error, {"turn": 1.5})
    assert result.solution.reaction_moments[str(BOTTOM)][2] == pytest.approx(-MU / 6)


@pytest.mark.mpi
def test_rigid_hub_in_a_rubber_ring():
    # u_θ = r/4 − 1/r is a shear alone. Its traction on the cut faces is radial.
    force = 2 * MU * np.array([1 - np.cos(np.pi / 3), -np.sin(np.pi / 3)])
    loads = [ae.Force(INNER, force, moment=-2 * MU * np.pi / 3, at=[0, 0], rigid=True)]
    shear = [f"2 * {MU} * {axis} / (x**2 + y**2)**1.5" for axis in "xy"]
    loads += [ae.Traction(SECOND, shear), ae.Traction(FIRST, [f"-{each}" for each in shear])]
    supports = [ae.Support(OUTER, [0, 0])]
    problem = ae.Problem(material=LAW, supports=supports, loads=loads, **sector((4, 6), 0, 60))
    exact = [f"{arm} * (1 / 4 - 1 / (x**2 + y**2))" for arm in ("-y", "x")]
    result = ae.adapt(problem, quantities=[ae.MeanDisplacement("hub", INNER, "y")])
    known = {"hub": -0.75 * np.sin(np.pi / 3) / (np.pi / 3)}
    check(result, true_error(problem, result.solution, exact), known)


@pytest.mark.mpi
def test_a_rotated_model_gives_the_rotated_answer():
    results = [
        ae.adapt(wedge((3, 3), [ae.Spring(OUTER, 500.0, normal=True)], start)[0])
        for start in (10.0, 77.0)
    ]
    forces = [complex(*result.solution.reactions[str(FIRST)]) for result in results]
    assert forces[1] == pytest.approx(forces[0] * np.exp(1j * np.radians(67)), rel=1e-8)
    assert results[1].estimate.bound == pytest.approx(results[0].estimate.bound, rel=1e-2)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_sleeve_lets_a_ring_turn(degree):
    given = sector((2, 6), angle=90, degree=degree)
    with pytest.raises(ae.InputError, match=r"free to move by rotation about \(0, 0\)"):
        ae.Problem(
            material=LAW,
            supports=[ae.Support(OUTER, normal=0)],
            loads=[ae.Pressure(FIRST, 1.0)],
            **given,
        )


def test_the_rim_of_a_thin_sheet_slides_on_its_own_normal():
    def place(s, t, z):
        return (1 + s) * np.cos(t), (1 + s) * np.sin(t), 1e-5 * z

    supports = [ae.Support(OUTER, normal=0), ae.Support(INNER, [0, 0, 0])]
    problem = ae.Problem(material=LAW, supports=supports, **mapped(place, (1, 4, 1)))
    assert np.abs(problem.weak.directions[..., 2]).max() < 1e-6


def test_a_chamfer_without_cad_is_not_taken_for_a_sphere():
    def place(s, t, z):
        return (1 + s + z / 5) * np.cos(2 * t), (1 + s + z / 5) * np.sin(2 * t), z / 5

    supports = [ae.Support(OUTER, normal=0), ae.Support(INNER, [0, 0, 0])]
    problem = ae.Problem(material=LAW, supports=supports, **mapped(place, (1, 8, 1)))
    assert problem.weak.directions[..., 2] == pytest.approx(-(0.5**0.5), abs=0.01)


def test_a_sloping_face_lets_the_body_slide():
    supports, loads = [ae.Support(FIRST, normal=0)], [ae.Pressure(INNER, 1.0)]
    with pytest.raises(ae.InputError, match=r"translation along \(0.866, 0.5\)"):
        ae.Problem(material=LAW, supports=supports, loads=loads, **sector((2, 2), 30))


def test_radial_and_tangential_values_turn_and_widen_a_ring():
    supports = [ae.Support(INNER, radial=0.01, tangential=0.02)]
    supports += [ae.Support(OUTER, radial=0.02, tangential=0.04)]
    loads = [ae.Pressure([FIRST, SECOND], -0.02 * (LAMBDA + MU))]
    problem = ae.Problem(material=LAW, supports=supports, loads=loads, **sector((2, 6)))
    solution = ae.solve(problem)
    error = true_error(problem, solution, ["0.01 * x - 0.02 * y", "0.01 * y + 0.02 * x"])
    assert error < 1e-3 * solution.energy_norm
    assert ae.estimate(problem, solution).guaranteed


@pytest.mark.mpi
def test_multigrid_gives_the_same_solution():
    loads = [ae.Force(INNER, [1, 2, 0.5], rigid=True)]
    supports = [ae.Support(OUTER, radial=0, tangential=0), ae.Spring(OUTER, 100.0)]
    problem = ae.Problem(material=LAW, supports=supports, loads=loads, **sector((3, 3, 2)))
    direct, multigrid = (
        ae.solve(problem, solver=ae.SolverOptions(method)) for method in ("direct", "multigrid")
    )
    assert multigrid.system.method == "multigrid"
    assert multigrid.energy_norm == pytest.approx(direct.energy_norm, rel=1e-7)
    assert ae.estimate(problem, multigrid).guaranteed


@pytest.mark.mpi
def test_nonlinear_law_against_a_higher_degree():
    law = ae.HenckyMises(E=E, nu=NU, yield_stress=1.0, tangent_modulus=300.0)
    problem = wedge((3, 3), [ae.Spring(OUTER, 100.0)], law=law)[0]
    result, finer = ae.adapt(problem), ae.solve(problem.on(problem.body, degree=4))
    assert result.estimate.guaranteed, result.estimate.notes
    error = (2 * (result.solution.potential_energy - finer.potential_energy)) ** 0.5
    assert 1 <= result.estimate.bound / error <= 1.6
    assert np.abs(np.append(*result.solution.balance)).max() < 1e-8


@pytest.mark.parametrize(("yield_stress", "is_heated"), [(None, False), (None, True), (1.0, False)])
def test_sloping_faces_act_like_plain_rollers(yield_stress, is_heated):
    law = LAW
    if yield_stress:
        law = ae.HenckyMises(E=E, nu=NU, yield_stress=yield_stress, tangent_modulus=300.0)
    plain, sloping = (
        ae.adapt(
            ae.Problem(
                material=ae.Material(law, expansion=1e-3),
                supports=[ae.Support(FIRST, normal=1e-4), ae.Support(SECOND, normal=0)],
                loads=[ae.Pressure(INNER, 1.0), *[ae.Temperature("x**2 + y**2")] * is_heated],
                **sector((6, 12) if is_heated else (3, 6), start, 90),
            ),
            newton=ae.NewtonOptions(stop="residual"),
        )
        for start in (0, 25)
    )
    assert plain.problem.weak is None
    assert sloping.estimate.guaranteed, sloping.estimate.notes
    # The patch problems may choose the tractions of a plain roller, so its bound is a little lower.
    # The difference halves with the cell size.
    assert sloping.estimate.bound == pytest.approx(plain.estimate.bound, rel=0.1)
    energies = plain.solution.potential_energy, sloping.solution.potential_energy
    assert abs(energies[1] - energies[0]) < 0.05 * plain.estimate.bound**2


@pytest.mark.mpi
@pytest.mark.parametrize("counts", [(4, 2), (6, 3, 2)])
def test_a_wavy_face_slides_on_an_averaged_normal(counts):
    given = mapped(lambda s, t, *z: (s, t * (1 + 0.2 * np.sin(4 * s)), *z), counts)
    supports = [ae.Support(SECOND, normal=0), ae.Support(INNER, [0] * len(counts))]
    loads = [ae.Pressure([OUTER, FIRST], 1.0)]
    problem = ae.Problem(material=LAW, supports=supports, loads=loads, **given)
    mean = [ae.MeanDisplacement("end", OUTER, "x")]
    coarse, fine = (ae.adapt(problem.on(problem.body, degree=p), quantities=mean) for p in (2, 3))
    assert coarse.estimate.guaranteed, coarse.estimate.notes
    assert any("averaged" in note for note in problem.notes)
    error = (2 * (coarse.solution.potential_energy - fine.solution.potential_energy)) ** 0.5
    assert 1 <= coarse.estimate.bound / error <= 4
    wide, narrow = coarse.quantities["end"], fine.quantities["end"]
    assert wide.lower < narrow.value < wide.upper


def test_a_field_that_misses_the_supports_is_bounded():
    problem, _ = wedge((3, 3), [ae.Support(OUTER, normal=0)])
    exact, u = radial(*lame((0, 1))), dolfinx.fem.Function(problem.space)
    u.interpolate(lambda x: 1e-3 * np.array([x[0] * x[1], 1 + x[0]]))
    estimate = ae.estimate(problem, u)
    assert estimate.guaranteed
    assert estimate.bound >= true_error(problem, u, exact)


def test_supports_that_disagree_where_they_meet_void_the_guarantee():
    supports = [ae.Support(FIRST, normal=0.01), ae.Support(OUTER, [0, 0])]
    problem = ae.Problem(material=LAW, supports=supports, **sector((2, 2), 20))
    estimate = ae.estimate(problem, ae.solve(problem))
    assert not estimate.guaranteed
    assert "jumps" in estimate.notes[0]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("support", "message"),
    [
        (ae.Support(FIRST, [0, 0]), "load 1: Its rigid face touches support 1"),
        (ae.Support(FIRST, radial=0), "support 1: Its place is flat"),
        (ae.Support(OUTER, axial=0), "2D, so it has no axial"),
        (ae.Support(OUTER, [0, 0], normal=0), "Both `displacement` and single"),
        (ae.Spring(OUTER, -1.0), "stiffness"),
        (ae.Spring(OUTER), "stiffness"),
    ],
)
def test_bad_input(support, message):
    loads = [ae.Force(INNER, [1, 0], rigid=True)]
    with pytest.raises(ae.InputError, match=message):
        ae.Problem(material=LAW, supports=[support], loads=loads, **sector((2, 2)))
