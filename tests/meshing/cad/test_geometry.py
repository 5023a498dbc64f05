import pickle
from itertools import pairwise

import gmsh
import numpy as np
import pytest

from aposteriori_elasticity import InputError, read_mesh
from aposteriori_elasticity.meshing.build import build_body
from aposteriori_elasticity.meshing.cad import gmsh_model
from aposteriori_elasticity.meshing.cad.generation.generate import first_mesh
from aposteriori_elasticity.meshing.summary import summarise
from tests.meshing.samples import cells_of, groups_of, meshed_box, written

SECTOR = """
Point(1) = {0, 0, 5, 0.5}; Point(2) = {1, 0, 5, 0.5}; Point(3) = {0, 1, 5, 0.5};
Line(1) = {1, 2}; Circle(7) = {2, 1, 3}; Line(3) = {3, 1};
Curve Loop(1) = {1, 7, 3}; Plane Surface(1) = {1};
Physical Curve("arc") = {7};
"""


def measures(body):
    return {(g.dim, g.name or g.number): g.measure for g in summarise(body).groups}


def meshed_again(body, size):
    cad = pickle.loads(pickle.dumps(body.cad))
    return build_body(body.comm, "again", lambda: first_mesh(cad, size))


@pytest.mark.mpi
def test_a_script_can_be_meshed_again_with_the_same_labels(shared_path):
    body = read_mesh(written(shared_path / "a.geo", SECTOR), curved=False)
    entities = [(0, 1), (0, 2), (0, 3), (1, 1), (1, 3), (1, 7), (2, 1)]
    assert sorted(body.cad_entities.values()) == entities
    finer = meshed_again(body, 0.1)
    assert (finer.groups, finer.cad_entities) == (body.groups, body.cad_entities)
    assert measures(body)[1, "arc"] < measures(finer)[1, "arc"] == pytest.approx(np.pi / 2, 1e-3)
    written(shared_path / "a.geo", SECTOR + "// changed\n")
    with pytest.raises(InputError, match="has changed"):
        meshed_again(body, 0.1)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_script_as_an_editor_saves_it(tmp_path, encoding):
    (tmp_path / "case").mkdir()
    written(tmp_path / "sector.geo", SECTOR)
    script = 'Include "../sector.geo";\r\nPhysical Point(9) = {1}; Physical Curve("côté") = {1};'
    body = read_mesh(written(tmp_path / "case" / "a.geo", script.encode(encoding)))
    assert measures(body)[1, "côté"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (SECTOR + "Line(9) = {1, ;\n", "line 6"),
        ("Point(1) = {0, 0, 0};\n", "no surface or volume"),
        (SECTOR + "Extrude {0, 0, 1} { Surface{1}; Layers{2}; Recombine; }\n", "Remove Recombine"),
        (SECTOR + "Exit;\n", "could not read"),
    ],
)
def test_a_bad_script_is_refused(tmp_path, script, cause):
    with pytest.raises(InputError, match=rf"a\.geo: .*{cause}"):
        read_mesh(written(tmp_path / "a.geo", script))


@pytest.mark.parametrize("size", [0, -1, np.nan, np.inf, "2"])
def test_a_bad_size_is_refused(tmp_path, size):
    with pytest.raises(InputError, match="mesh_size"):
        read_mesh(written(tmp_path / "a.geo", SECTOR), mesh_size=size)


def test_a_script_that_asks_for_hexahedra_gets_tetrahedra(tmp_path):
    script = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};
    Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{1};
    """
    body = read_mesh(written(tmp_path / "a.geo", script))
    assert body.dim == 3
    assert "meshed with tetrahedra" in body.notes[0]


@pytest.mark.parametrize("suffix", [".step", ".brep"])
def test_solids_that_touch_are_bonded_and_each_entity_is_a_group(tmp_path, suffix):
    with gmsh_model.session():
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.addBox(1, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(tmp_path / f"a{suffix}"))
    body = read_mesh(tmp_path / f"a{suffix}", mesh_size=1)
    sizes = measures(body)
    assert (sizes[3, 1], sizes[3, 2]) == pytest.approx((1, 2))
    assert sum(dim == 2 for dim, _ in sizes) == 11
    assert body.notes == ()


def build_with_occ():
    occ = gmsh.model.occ
    occ.cut([(2, occ.addRectangle(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))], tag=40)
    occ.addPoint(1.5, 1.25, 0, tag=77)
    occ.synchronize()
    return next(tag for _, tag in gmsh.model.getEntities(1) if gmsh.model.getType(1, tag) != "Line")


def build_with_geo():
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, 0) for x, y in [(0, 0), (1, 0), (2, 0), (2, 2), (0, 2), (0, 1)]]
    lines = [geo.addLine(a, b) for a, b in pairwise(points[1:])]
    arc = geo.addCircleArc(points[-1], points[0], points[1], tag=30)
    geo.addPlaneSurface([geo.addCurveLoop([*lines, arc])], tag=40)
    geo.addPoint(1.5, 1.25, 0, tag=77)
    geo.synchronize()
    return arc


@pytest.mark.parametrize("build", [build_with_occ, build_with_geo])
def test_a_model_built_in_python_outlives_its_session(build):
    with gmsh_model.session():
        gmsh.model.addPhysicalGroup(1, [build()], name="the hole")
        gmsh.model.addPhysicalGroup(0, [77], 5)
        gmsh.model.mesh.embed(0, [77], 2, 40)
        gmsh.model.setEntityName(2, 40, "plate")
        gmsh.model.mesh.setSizeCallback(lambda *_: 0.7)
        body = read_mesh(gmsh.model)
        assert not gmsh_model.has_cells()
        assert gmsh.model.getEntityName(2, 40) == "plate"
    finer = meshed_again(body, 0.1)
    assert (finer.groups, finer.cad_entities) == (body.groups, body.cad_entities)
    assert groups_of(finer)[0, "5"] == {(1.5, 1.25)}
    assert measures(finer)[1, "the hole"] == pytest.approx(np.pi / 2, rel=1e-3)


@pytest.mark.mpi
def test_a_model_keeps_its_own_mesh_unless_a_size_is_given():
    with meshed_box(3):
        count = len(gmsh.model.mesh.getElements(3)[1][0])
        body, finer = read_mesh(gmsh.model), read_mesh(gmsh.model, mesh_size=0.3)
        assert len(gmsh.model.mesh.getElements(3)[1][0]) == count
    assert len(cells_of(body)) == count < finer.cell_count
    assert measures(finer) == pytest.approx({(2, "wall"): 1, (2, "tip"): 1, (3, "body"): 2})
    with pytest.raises(InputError, match=r"before gmsh\.finalize"):
        read_mesh(gmsh.model)
