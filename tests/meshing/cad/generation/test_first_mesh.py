"""The first mesh of a geometry follows its curvature."""

from itertools import combinations

import gmsh
import numpy as np
import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity.meshing.cad import gmsh_model
from aposteriori_elasticity.meshing.cad.generation.model_repair import quadratic_mesh, repair
from aposteriori_elasticity.meshing.cad.generation.repair import POOR
from aposteriori_elasticity.meshing.curving.from_cad import curved_to_cad
from tests.meshing.curving.rings import measure


def saved(path, build):
    with gmsh_model.session():
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return path


def test_a_thin_pin_on_a_large_plate_carries_the_whole_pressure(tmp_path):
    def build(occ):
        plate, pin = occ.addBox(0, 0, 0, 400, 400, 10), occ.addCylinder(200, 200, 10, 0, 0, 70, 5)
        occ.fuse([(3, plate)], [(3, pin)])

    problem = ae.Problem(
        ae.read_mesh(saved(tmp_path / "pin.brep", build), curved=True),
        ae.Linear(E=210e3, nu=0.3),
        supports=[ae.Support(where="z = 0", displacement=[0, 0, 0])],
        loads=[ae.Pressure(where="z = 80", value=10)],
    )
    total = problem.forces.array.reshape(-1, 3).sum(axis=0)
    assert total == pytest.approx([0, 0, -250 * np.pi], rel=1e-3, abs=1e-9)


def test_a_rod_with_spline_edges_stays_round(tmp_path):
    def build(occ):
        occ.dilate([(3, occ.addCylinder(0, 0, 0, 0, 0, 30, 2))], 0, 0, 0, 1, 1.01, 1)

    body = ae.read_mesh(saved(tmp_path / "rod.step", build), curved=True)
    assert measure(body) == pytest.approx(30 * 4.04 * np.pi, rel=2e-3)


def test_a_second_order_model_keeps_its_nodes():
    with gmsh_model.session():
        gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(2)
        body = ae.read_mesh(gmsh.model, curved=True)
    assert measure(body) == pytest.approx(4 * np.pi / 3, rel=1e-3) and not body.notes
    assert len(body.curved) < body.cell_count and body.distortion.bending.max() < 1


def test_the_cells_of_a_thin_ring_need_no_flattening(tmp_path):
    def build(occ):
        occ.cut([(2, occ.addDisk(0, 0, 0, 50, 50))], [(2, occ.addDisk(0, 0, 0, 49, 49))])

    body = ae.read_mesh(saved(tmp_path / "ring.brep", build), curved=True)
    cells, facets = np.nonzero(body.on_boundary)
    middles = body.maps.points(cells, (1 - np.eye(3))[facets, None] / 2)[:, 0]
    assert np.abs(np.linalg.norm(middles, axis=1) - 49.5) == pytest.approx(0.5, abs=1e-6)


def rail(occ):
    """A bar with rounded edges, on which gmsh leaves cells with all four vertices on a fillet."""
    box = occ.addBox(0, 0, 0, 10, 6, 4)
    long = [tag for _, tag in occ.getEntities(1) if occ.getMass(1, tag) > 9]
    occ.fillet([box], long, [1])
    return 10 * (20 + np.pi)


def hole_near_a_side(occ):
    occ.cut([(3, occ.addBox(0, 0, 0, 40, 20, 4))], [(3, occ.addCylinder(9, 3.3, 0, 0, 0, 4, 3))])
    return 4 * (800 - 9 * np.pi)


@pytest.mark.parametrize("suffix", [".step", ".iges"])
@pytest.mark.parametrize("build", [rail, hole_near_a_side])
def test_fillets_and_thin_walls_get_few_cells_and_none_is_flattened(tmp_path, build, suffix):
    volumes = []
    body = ae.read_mesh(saved(tmp_path / f"part{suffix}", lambda occ: volumes.append(build(occ))))
    assert np.array_equal(body.curved.shifts, curved_to_cad(body.straightened(), 2).shifts)
    assert body.distortion.bending.max() < 1.7 and body.cell_count < 3000
    assert measure(body) == pytest.approx(volumes[0], rel=3e-4)


def test_a_repair_keeps_the_boundary_and_fills_the_same_volume():
    def filled(mesh):
        corners = mesh.points[mesh.cells]
        volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
        facets = np.sort(mesh.cells[:, list(combinations(range(4), 3))].reshape(-1, 3))
        facets, counts = np.unique(facets, axis=0, return_counts=True)
        assert volumes.min() > 0 and counts.max() == 2
        return volumes.sum(), facets[counts == 1]

    with gmsh_model.session():
        rail(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 8)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(3)
        repair(before := quadratic_mesh())
        after = quadratic_mesh()
    (volume, boundary), (new_volume, new_boundary) = filled(before), filled(after)
    assert new_volume == pytest.approx(volume, rel=1e-12) and np.array_equal(boundary, new_boundary)
    assert 5 * (after.bending > POOR).sum() < (before.bending > POOR).sum()


def test_a_live_model_is_meshed_again_if_its_own_sizes_make_a_rod_square():
    with gmsh_model.session():
        occ = gmsh.model.occ
        occ.dilate([(3, occ.addCylinder(0, 0, 0, 0, 0, 30, 2))], 0, 0, 0, 1, 1.01, 1)
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 8)
        gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: 0.7 if z < 1 else size)
        body = ae.read_mesh(gmsh.model)
        assert gmsh.option.getNumber("Mesh.MeshSizeFromCurvature") == 0
        assert not gmsh_model.has_nodes()
    assert measure(body) == pytest.approx(30 * 4.04 * np.pi, rel=2e-3)
    assert body.cells.diameters[body.cells.corners[..., 2].max(axis=1) < 1].mean() < 1.3


def test_the_apex_of_a_cone_in_a_script_gets_no_tiny_cells(tmp_path):
    path = tmp_path / "cone.geo"
    path.write_text('SetFactory("OpenCASCADE"); Cone(1) = {0, 0, 0, 0, 0, 1, 1, 0};')
    body = ae.read_mesh(path, mesh_size=0.5)
    assert body.cells.diameters.min() > 1e-3
    assert measure(body) == pytest.approx(np.pi / 3, rel=1e-3)
    weight = ae.BodyForce(value=[1, 0, 0])
    held = ae.Support(where="z = 0", displacement=[0, 0, 0])
    problem = ae.Problem(body, ae.Linear(E=1, nu=0.3), supports=[held], loads=[weight])
    level = ae.adapt(problem).levels[0]
    assert level.guaranteed and level.geometry_norm < level.bound < 0.5 * level.energy_norm
