"""Moved vertices keep the body and its groups, and go where they are sent."""

import numpy as np
import pytest
from mpi4py import MPI

from aposteriori_elasticity import Linear, Problem, Support, Traction, solve
from aposteriori_elasticity.adaptivity.remeshing import geometry
from aposteriori_elasticity.adaptivity.remeshing.error_model import ErrorModel
from aposteriori_elasticity.adaptivity.remeshing.gathered_mesh import GatheredMesh
from aposteriori_elasticity.adaptivity.remeshing.moving import onto_sphere, towards_curves
from aposteriori_elasticity.adaptivity.remeshing.remesh import remesh
from aposteriori_elasticity.meshing.cad.curved import curved_in
from aposteriori_elasticity.meshing.fine_ball import FineBall
from aposteriori_elasticity.meshing.summary import quality
from tests.adaptivity.remeshing.shapes import body_from

# Two bonded blocks, of which the second has a loose inner surface.
BLOCKS = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 2, 1};
Box(2) = {1, 0, 0, 1.5, 2, 1};
Rectangle(100) = {1.4, 0.6, 0.5, 0.7, 0.8};
BooleanFragments{ Volume{1, 2}; Surface{100}; Delete; }{}
Mesh.MeshSizeMax = 0.3;
"""
BAR = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 3, 1, 1}; Mesh.MeshSizeMax = 0.6;'


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    body = body_from(tmp_path_factory.mktemp("blocks"), BLOCKS, MPI.COMM_SELF)
    return GatheredMesh.gathered(body)[0]


def assert_same_body(old, new):
    assert geometry._measures(new) == pytest.approx(geometry._measures(old), rel=1e-12)
    assert (quality(new.shapes) >= np.minimum(0.2, 0.99 * quality(old.shapes))).all()


@pytest.mark.parametrize("seed", range(4))
def test_vertices_reach_the_rim_of_any_ball_and_keep_the_body(mesh, seed):
    rng = np.random.default_rng(seed)
    ball = FineBall(rng.random(3) * [2.5, 2, 1], rng.uniform(0.7, 1.2), np.inf)

    def depths(mesh):
        """How far the rim cuts into each cell."""
        heights = (np.linalg.norm(mesh.points - ball.centre, axis=1) - ball.radius)[mesh.cells]
        return np.maximum(np.minimum(heights.max(axis=1), -heights.min(axis=1)), 0)

    moved = onto_sphere(mesh, ball)
    assert_same_body(mesh, moved)
    assert depths(moved).sum() < 0.75 * depths(mesh).sum()


def test_cells_at_a_curve_get_thinner(mesh):
    edges, labels = mesh.labelled(1)
    on_wall = (mesh.points[edges, 0] == 0).all(axis=1)
    rim, touching = np.unique(labels[on_wall]), np.isin(mesh.cells, edges[on_wall]).any(axis=1)
    moved = towards_curves(mesh, rim, np.zeros(0, dtype=int), 0.5)
    assert_same_body(mesh, moved)
    assert moved.shapes.volumes[touching].sum() < 0.45 * mesh.shapes.volumes[touching].sum()


@pytest.mark.parametrize(("size", "least", "most"), [(0.7, 0.95, 1.01), (0.15, 0.1, 0.5)])
def test_cells_get_thinner_on_a_curved_face_only_if_it_turns_little(tmp_path, size, least, most):
    rod = f'SetFactory("OpenCASCADE"); Cylinder(1) = {{0, 0, 0, {9 * size}, 0, 0, 1}};'
    body = body_from(tmp_path, f"{rod} Mesh.MeshSizeMax = {size};", MPI.COMM_SELF)
    mesh = GatheredMesh.gathered(body)[0]
    edges, labels = mesh.labelled(1)
    on_wall = (np.abs(mesh.points[edges, 0]) < 1e-9).all(axis=1)
    curved = [k for k, entity in body.cad_entities.items() if entity in curved_in(body.cad)]
    moved = towards_curves(mesh, np.unique(labels[on_wall]), np.array(curved), 0.6)
    touching = np.isin(mesh.cells, edges[on_wall]).any(axis=1)
    before, after = (each.shapes.volumes[touching].sum() for each in (mesh, moved))
    assert least < after / before < most


def test_the_move_to_a_clamp_lowers_the_energy_with_the_same_unknowns(tmp_path, monkeypatch):
    problem = Problem(
        body_from(tmp_path, BAR),
        Linear(E=1, nu=0.3),
        degree=3,
        supports=[Support(where="x = 0", displacement=(0, 0, 0))],
        loads=[Traction(where="x = 3", value=(1, 0, 0))],
    )
    errors = np.ones(len(problem.body.cells))

    def on_new_mesh():
        return solve(problem.on(remesh(problem, errors, problem.body.cell_count**0.5)))

    moved = on_new_mesh()
    monkeypatch.setattr(geometry, "_TOWARDS_EDGE", {})
    plain = on_new_mesh()
    assert moved.problem.dofs == plain.problem.dofs
    assert moved.potential_energy < plain.potential_energy - 1e-5


def test_evened_errors_keep_their_total_and_ask_for_one_size(mesh):
    errors = np.random.default_rng(0).lognormal(size=len(mesh.cells))
    model = ErrorModel.of_cells(mesh, mesh.shapes.diameters, errors, 3.0)
    is_chosen = mesh.points[:, 0] < 1
    evened, chosen = model.evened(is_chosen), is_chosen[model.vertices]
    sizes = evened.even_sizes(1.0)
    assert evened.total == pytest.approx(model.total)
    assert sizes[chosen] == pytest.approx(sizes[chosen][0])
    assert sizes[~chosen] == pytest.approx(model.even_sizes(1.0)[~chosen])
