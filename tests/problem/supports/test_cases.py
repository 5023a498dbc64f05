"""Sliding faces, springs and rigid faces in a case file, on CAD, and through a resumed run."""

import numpy as np
import pytest
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity.case.tables.conditions import LoadTable, SupportTable
from aposteriori_elasticity.estimators.user_solution import in_degree
from aposteriori_elasticity.output.html.statement import problem_rows

LAW = ae.Linear(E=2.6, nu=0.3)
GROUPS = "Physical Surface(1) = {1}; Physical Volume(2) = {1};\n"
RING = """
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 1}; Circle(2) = {0, 0, 0, 2};
Curve Loop(1) = {1}; Curve Loop(2) = {2}; Plane Surface(1) = {2, 1};
Physical Curve("bore") = {1}; Physical Curve("rim") = {2}; Physical Surface("ring") = {1};
Mesh.MeshSizeMax = 0.7;
"""


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    path = tmp_path_factory.mktemp("ring") / "ring.geo"
    path.write_text(RING)
    return path


def on_ring(body, support, load=None):
    loads = [load or ae.Pressure("bore", 1.0)]
    return ae.Problem(body, LAW, model="plane strain", degree=2, supports=[support], loads=loads)


@pytest.mark.parametrize("curved", [True, False])
@pytest.mark.parametrize("method", ["bisect", "remesh"])
def test_a_whole_ring_in_a_sleeve_does_not_lock(ring, curved, method):
    problem = on_ring(ae.read_mesh(ring, curved=curved), ae.Support("rim", normal=0))
    result = ae.adapt(problem, 1e-4, max_levels=3, method=method)
    assert result.estimate.guaranteed, result.estimate.notes
    assert result.problem.rigid_modes is not None
    # With μ = 1 and λ = 1.5, Lamé's solution is u_r = (4 / r − r) / 13.
    assert result.solution.energy_norm**2 == pytest.approx(6 * np.pi / 13, rel=0.02)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("supports", "load"),
    [
        ([ae.Support("hole", normal="x / 100")], ae.Force("root", [-1, 0])),
        ([ae.Spring("hole", 0.1)], ae.Force("root", [-1, 0.2])),
        ([ae.Spring("hole", 0.1, normal=True)], ae.Force("root", [-1, 0])),
        ([ae.Support("root", [0, 0])], ae.Force("hole", [3, 0], moment=20, rigid=True)),
    ],
    ids=["sliding", "springs", "normal springs", "rigid"],
)
def test_the_geometry_estimate_counts_the_traction_of_a_support(supports, load):
    quantities = [ae.Functional("stretch", [ae.Prestress([[1, 0], [0, 0]])])]
    quantities += [ae.Reaction("reaction", supports[0].on, "x")]

    def result_on(curved):
        body = ae.read_mesh(ae.example_mesh("lug.geo"), mesh_size=4, curved=curved)
        problem = ae.Problem(
            body, LAW, model="plane stress", degree=3, supports=supports, loads=[load]
        )
        return ae.adapt(problem, sweeps=0, quantities=quantities)

    straight, true = result_on(False), result_on(True)
    shift = true.solution.potential_energy - straight.solution.potential_energy
    assert straight.levels[0].geometry == pytest.approx(shift, rel=0.15)
    shift = true.quantities["stretch"].value - straight.quantities["stretch"].value
    assert straight.quantities["stretch"].geometry == pytest.approx(shift, rel=0.15)
    assert straight.quantities["reaction"].geometry == pytest.approx(0, abs=1e-6)


def test_the_bound_stays_sharp_where_a_coarse_hole_slides_on_a_pin():
    body, loads = ae.read_mesh(ae.example_mesh("lug.geo")), [ae.Force("root", [-1, 0])]
    supports = [ae.Support("hole", normal=0)]
    problem = ae.Problem(body, LAW, model="plane stress", degree=2, supports=supports, loads=loads)
    result, finer = ae.adapt(problem), ae.solve(in_degree(problem, 5))
    error = (2 * (result.solution.potential_energy - finer.potential_energy)) ** 0.5
    # The hole has eight facets.
    assert 1 <= result.estimate.bound / error <= 2.2


@pytest.mark.mpi
@pytest.mark.parametrize("curved", [True, False])
@pytest.mark.parametrize("shape", ["cone", "chamfer", "torus", "dome"])
def test_a_face_of_revolution_has_the_normal_of_the_cad_and_is_free_to_turn(
    shape, curved, shared_path
):
    # The chamfer is one cell wide, so its vertices also lie on a sphere.
    solid, size = {
        "cone": ("Cone(1) = {0, 0, 0, 0, 0, 1, 0.5, 1.5};", 0.7),
        "chamfer": ("Cone(1) = {0, 0, 0, 0, 0, 0.15, 1, 1.15};", 0.5),
        "torus": ("Torus(1) = {0, 0, 0, 2, 1, Pi / 3};", 0.8),
        "dome": ("Sphere(1) = {0, 0, 0, 1, 0}; Dilate{{0, 0, 0}, {1, 1, 0.8}}{Volume{1};}", 0.4),
    }[shape]
    path = shared_path / "part.geo"
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(f'SetFactory("OpenCASCADE");\n{solid}\n{GROUPS}')
    MPI.COMM_WORLD.barrier()
    body, supports = ae.read_mesh(path, mesh_size=size, curved=curved), [ae.Support(1, normal=0)]
    problem = ae.Problem(body, LAW, degree=2, supports=supports)
    x = problem.weak.places
    radial = x * [1, 1, 0] / np.linalg.norm(x[..., :2], axis=2, keepdims=True)
    normals = {"torus": x - 2 * radial, "dome": x / [1, 1, 0.64]}.get(shape, radial - [0, 0, 1])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    misses = np.linalg.norm(problem.weak.directions - normals, axis=2)
    assert misses.max(initial=0) < (1e-3 if curved else 3e-2)
    assert not any("normal" in note for note in problem.notes)
    with pytest.raises(ae.InputError, match=r"free to move by rotation about"):
        ae.Problem(body, LAW, supports=supports, loads=[ae.BodyForce(["-y", "x", 0])])


def test_a_checkpoint_knows_the_springs(ring, tmp_path):
    body, load = ae.read_mesh(ring), ae.Force("bore", [1, 0], moment=1, rigid=True)
    problem = on_ring(body, ae.Spring("rim", 5.0), load)
    ae.adapt(problem, 1e-4, max_levels=1, checkpoint=tmp_path)
    result = ae.adapt(problem, 1e-4, max_levels=2, checkpoint=tmp_path, resume=True)
    assert result.solution.reactions["rim"] == pytest.approx([-1, 0], abs=1e-9)
    assert result.solution.reaction_moments["rim"] == pytest.approx(-1, rel=1e-3)
    assert ("Support 1", "rim", "springs: stiffness = 5") in problem_rows(problem)
    with pytest.raises(ae.InputError, match="supports"):
        ae.adapt(on_ring(body, ae.Spring("rim", 6.0), load), 1e-4, checkpoint=tmp_path, resume=True)


def test_the_keys_of_a_case_file():
    spring = SupportTable(on="rim", normal_spring=50).build()
    assert (type(spring), spring.on, spring.stiffness, spring.normal) == (
        ae.Spring,
        "rim",
        50,
        True,
    )
    assert SupportTable(on="rim", radial=0, axial="z").build().directed_values.keys() == {
        "radial",
        "axial",
    }
    assert LoadTable(on="bore", moment=1, rigid=True).build().rigid
    with pytest.raises(ae.InputError, match="table of its own"):
        SupportTable(on="rim", ux=0, spring=50).build()
    with pytest.raises(ae.InputError, match="`rigid` goes only with `force`"):
        LoadTable(on="bore", pressure=1, rigid=True).build()
