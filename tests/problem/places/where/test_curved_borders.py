"""Plane borders across curved cells, against lengths, areas and volumes in closed form."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import quad

import aposteriori_elasticity as ae
from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement.snapping import snap
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.quantities.regions import fix_regions
from tests.adaptivity.runs import split_all
from trials.warped import bulge, warped_box

pytestmark = pytest.mark.mpi

LAW = ae.Linear(E=1, nu=0.3)
SHAPES = {
    "disk": "Disk(1) = {0, 0, 0, 1};",
    "cylinder": "Cylinder(1) = {0, 0, 0, 0, 0, 2, 1};",
    "rounded": "Rectangle(1) = {0, 0, 0, 3, 2, 0.5};",
}


def read(shared_path, shape):
    path = shared_path / "shape.geo"
    text = f'SetFactory("OpenCASCADE");\n{SHAPES[shape]}\n'
    parallel.on_root(MPI.COMM_WORLD, lambda: path.write_text(text))
    return ae.read_mesh(path, mesh_size=0.8)


def problem_on(body, material=LAW, degree=3, **items):
    model = "plane strain" if body.dim == 2 else None
    return ae.Problem(body, material, model=model, degree=degree, **items)


def held(where, dim):
    return [ae.Support(where=where, displacement=[0] * dim)]


def two_materials(where):
    return [ae.Material(LAW, where=where), ae.Material(LAW, where=f"not ({where})")]


def measure(problem, label):
    return EntityList.of_group(problem.body, problem.places[label][0]).measure()


@pytest.mark.parametrize(
    ("shape", "where", "surface", "volume"),
    [
        ("disk", "y > 0.5", 2 * np.pi / 3, np.pi / 3 - 0.75**0.5 / 2),
        ("cylinder", "z < 1 + 0.3 * x", 3 * np.pi, np.pi),
    ],
)
def test_a_border_across_curved_cad_is_followed_also_after_refinement(
    shared_path, shape, where, surface, volume
):
    body = read(shared_path, shape)
    first = problem_on(body, two_materials(where), supports=held(where, body.dim))
    for problem in (first, first.on(snap(split_all(first.body)[0]))):
        assert not problem.violations
        assert measure(problem, "support 1") == pytest.approx(surface, rel=3e-3)
        assert measure(problem, "material 1") == pytest.approx(volume, rel=5e-3)


@pytest.mark.parametrize(("dim", "height"), [(2, 1), (2, 1.1), (3, 1)])
def test_a_border_across_curved_cells_without_cad_is_followed(dim, height):
    body, where = warped_box((3, 2, 1)[:dim], 3, bulge), f"y > {height}"
    problem = problem_on(body, two_materials(where), supports=held("y = 0", dim))
    half = ((1.3 - height) / 1.2) ** 0.5
    volume = quad(lambda x: 1.3 - height - 1.2 * x**2, -half, half)[0]
    assert not problem.violations
    assert measure(problem, "material 1") == pytest.approx(volume, rel=1e-9)


@pytest.mark.parametrize("height", [1.05, 1.1, 1.2])
def test_a_split_that_changes_a_body_without_cad_voids_the_guarantee(height):
    body, where = warped_box((3, 2, 1), 3, bulge), f"y > {height}"
    problem = problem_on(body, two_materials(where), supports=held("y = 0", 3))
    volume = measure(problem, "material 1") + measure(problem, "material 2")
    is_named = any("changed the size of the body" in text for text in problem.violations)
    assert is_named == (volume != pytest.approx(1.2, rel=1e-4))


def test_the_region_of_a_quantity_never_changes_the_body():
    problem, are_split = (
        problem_on(warped_box((3, 2, 1), 3, bulge), supports=held("y = 0", 3)),
        set(),
    )
    for height in (0.3, 0.7, 0.95, 1.1):
        mean = ae.MeanStress("s", component="xx", where=f"y > {height}")
        body = fix_regions(problem, [mean])[0].body
        assert EntityList.all_cells(body).measure() == pytest.approx(1.2, rel=1e-4)
        are_split.add(body.cell_count > problem.body.cell_count)
    assert are_split == {True, False}


@pytest.mark.parametrize("depth", [5e-3, 1e-4])
def test_a_sliver_between_the_nodes_of_a_facet_is_loaded_and_never_missed(depth):
    """The vertices reach y = 1.267, and the crest 1.3."""
    body, where = warped_box((3, 2), 3, bulge), f"y > {1.3 - depth}"
    assert problem_on(body, supports=held(f"y = 0 or {where}", 2)).violations
    problem = problem_on(body, supports=held("y = 0", 2), loads=[ae.Pressure(where=where, value=1)])
    assert not problem.violations and not problem.loading.violations
    assert problem.resultants[0].force[1] == pytest.approx(-2 * (depth / 1.2) ** 0.5, rel=1e-5)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_a_fillet_does_not_cross_the_plane_of_the_face_that_it_joins(shared_path, degree):
    problem = problem_on(read(shared_path, "rounded"), degree=degree, supports=held("y >= 2", 2))
    assert not problem.violations
    assert measure(problem, "support 1") == pytest.approx(2)


def test_a_pressure_on_half_of_a_round_face_has_the_right_total(shared_path):
    load = ae.Pressure(where="y > 0.5", value=1)
    first = problem_on(read(shared_path, "disk"), supports=held("y < -0.5", 2), loads=[load])
    for problem in (first, first.on(snap(split_all(first.body)[0]))):
        assert not problem.violations and not problem.loading.violations
        assert problem.resultants[0].force[1] == pytest.approx(-(3**0.5), rel=1e-3)
