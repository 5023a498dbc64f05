"""Assemblies, names and sewing in STEP, BREP and IGES files."""

import re
from contextlib import contextmanager
from dataclasses import replace

import gmsh
import numpy as np
import pytest
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity.adaptivity.checkpoint.fingerprint import fingerprint
from aposteriori_elasticity.meshing.cad import gmsh_model
from aposteriori_elasticity.meshing.cad.shapes import step
from aposteriori_elasticity.meshing.summary import summarise

occ = gmsh.model.occ


@contextmanager
def drawing(path):
    """Save what the block draws."""
    with gmsh_model.session():
        yield
        occ.synchronize()
        if MPI.COMM_WORLD.rank == 0:
            gmsh.write(str(path))
    MPI.COMM_WORLD.barrier()


def boxes(path, *each):
    with drawing(path):
        for box in each:
            occ.addBox(*box)
    return path


def measure(body, key, dim):
    return sum(g.measure for g in summarise(body).groups if g.dim == dim and key in g[:2])


def volume(body):
    return body.comm.allreduce(body.cells.volumes.sum())


@pytest.mark.mpi
def test_a_post_below_a_beam_carries_load_only_when_joined(shared_path):
    (shared_path / "case.toml").write_text(
        'mesh = "a.brep"\nmesh_size = 20\njoin = 0.002\n[[material]]\nE = 210e3\nnu = 0.3\n'
        '[[support]]\nnear = [0, 10, 5]\ndisplacement = [0, 0, 0]\n[[load]]\nwhere = "z = 10"\n'
        "pressure = 1\n[[support]]\nnear = [88, 10, -20]\ndisplacement = [0, 0, 0]\n"
    )
    path = boxes(shared_path / "a.brep", (0, 0, 0, 100, 20, 10), (83, 5, -20.001, 10, 10, 20))
    (note,) = ae.read_mesh(path, mesh_size=20).notes
    assert re.match(r"The solids 1 and 2 nearly touch: .* gap of 0.001 at .* join = 0.002\.", note)
    result = ae.load_case(shared_path / "case.toml").run()
    assert result.guaranteed
    assert any("are bonded: 1 to 2" in note for note in result.notes)
    # Beam theory gives about 1,000 for a prop there, and the post also resists turning.
    assert list(result.reactions.values())[1][2] == pytest.approx(1060, rel=0.05)


@pytest.mark.parametrize("depth", [10, 1e-4])
def test_an_overlap_is_reported_with_its_volume_and_the_new_numbers(tmp_path, depth):
    path = boxes(tmp_path / "a.brep", (0, 0, 0, 50, 10, 10), (50 - depth, 0, 0, 50, 10, 10))
    body = ae.read_mesh(path, mesh_size=20)
    (note,) = body.notes
    assert f"solids 1 and 2 overlap in a volume of {100 * depth:g}," in note
    assert "the first is now [1, 2], the second [2, 3], and the overlap is 2." in note
    assert measure(body, 2, 3) == pytest.approx(100 * depth)


def test_a_where_that_misses_what_join_moved_is_not_guaranteed(tmp_path):
    path = boxes(tmp_path / "a.brep", (0, 0, 0, 100, 20, 10), (83, 5, -20.05, 10, 10, 20))
    body, wall = (
        ae.read_mesh(path, mesh_size=20, join=0.1),
        [ae.Support(near=(0, 9, 5), displacement=(0, 0, 0))],
    )
    by_plane, by_point = (
        ae.Problem(
            body, ae.Linear(E=1, nu=0), supports=wall, loads=[ae.Traction(**place, value=(0, 0, 1))]
        )
        for place in ({"where": "z = 0"}, {"near": (20, 10, 0)})
    )
    assert by_plane.forces.array.sum() < 1800 and "`join` may have moved" in by_plane.violations[0]
    assert by_point.forces.array.sum() == pytest.approx(1900, 1e-4) and not by_point.violations


def test_a_press_fit_is_named_and_can_be_joined(tmp_path):
    with drawing(path := tmp_path / "a.brep"):
        occ.cut(
            [(3, occ.addBox(0, 0, 0, 30, 30, 10))], [(3, occ.addCylinder(15, 15, -1, 0, 0, 20, 5))]
        )
        occ.addCylinder(15, 15, -5, 0, 0, 20, 5.01)
    try:
        message = ae.read_mesh(path, mesh_size=4).notes[0]
    except ae.InputError as error:  # Whether gmsh can mesh the thin ring is a matter of luck.
        message = str(error)
    assert f"overlap in a volume of {10 * np.pi * (5.01**2 - 25):.6g}" in message
    assert "bonded: 1 to 2" in ae.read_mesh(path, mesh_size=4, join=0.03).notes[0]


def test_a_gap_that_a_shim_fills_is_no_gap(tmp_path):
    stack = (0, 0, 0, 9, 9, 9), (9, 0, 0, 0.01, 9, 9), (9.01, 0, 0, 9, 9, 9)
    assert ae.read_mesh(boxes(tmp_path / "a.brep", *stack), mesh_size=9).notes == ()


def test_plane_parts_are_joined_too(tmp_path):
    with drawing(path := tmp_path / "a.brep"):
        occ.addRectangle(0, 0, 0, 2, 1)
        occ.addRectangle(2.001, 0, 0, 2, 1)
    assert "gap of 0.001" in ae.read_mesh(path, mesh_size=1).notes[0]
    assert "bonded: 1 to 2" in ae.read_mesh(path, mesh_size=1, join=0.01).notes[0]


def test_a_bad_join_is_refused(tmp_path):
    path = boxes(tmp_path / "a.brep", (0, 0, 0, 9, 9, 9), (9.5, 2, 2, 0.2, 5, 5))
    with pytest.raises(ae.InputError, match=r"join = 1 would deform solid 2, .* 0\.19"):
        ae.read_mesh(path, join=1)
    with pytest.raises(ae.InputError, match="join = -1 is not a length"):
        ae.read_mesh(path, join=-1)
    with pytest.raises(ae.InputError, match="only the solids of a STEP"):
        ae.read_mesh(ae.example_mesh("cook.geo"), join=1)


def test_faces_beside_the_solids_are_not_dropped_in_silence(tmp_path):
    with drawing(path := tmp_path / "a.step"):
        occ.addBox(0, 0, 0, 1, 1, 1)
        occ.addRectangle(0, 0, 5, 1, 1)
    assert "belong to no solid were left out: 1" in ae.read_mesh(path, mesh_size=1).notes[0]


def named(path, **names):
    """Give the first entities of each type these names."""
    text = path.read_text()
    for kind, some in names.items():
        for name in some:
            text = text.replace(f"{kind}(''", f"{kind}('{name}'", 1)
    path.write_text(text)
    return path


def test_names_survive_bonding_and_leave_the_fingerprint_alone(tmp_path):
    path = boxes(tmp_path / "a.step", (0, 0, 0, 1, 2, 3), (1, 0, 0, 2, 1, 1))
    plain = ae.read_mesh(path, mesh_size=2)
    assert not any(group.name for group in plain.groups)
    faces = ["wall", r"c\X2\00F4\X0\t\X\E9 /* o''k;", "NONE", "wall"]
    named(path, ADVANCED_FACE=faces, MANIFOLD_SOLID_BREP=["steel"])
    path.write_text(re.sub(r"Open CASCADE STEP translator [\d.]+ \d+\.2", "arm", path.read_text()))
    body = ae.read_mesh(path, mesh_size=2)
    assert {group.name for group in body.groups} == {None, "steel", "arm", "wall", "côté /* o'k;"}
    assert (measure(body, "steel", 3), measure(body, "arm", 3)) == pytest.approx((6, 2))
    # The arm has cut the second face in two.
    assert (measure(body, "wall", 2), measure(body, "côté /* o'k;", 2)) == pytest.approx((9, 6))
    assert tuple(replace(group, name=None) for group in body.groups) == plain.groups
    law, wall = ae.Linear(E=1, nu=0), [ae.Support(1, (0, 0, 0))]
    first, second = (fingerprint(ae.Problem(b, law, supports=wall), ()) for b in (plain, body))
    assert first == second


def test_the_colours_of_a_file_are_not_taken_for_names(tmp_path):
    path = named(boxes(tmp_path / "a.step", (0, 0, 0, 1, 2, 3)), ADVANCED_FACE=["wall"])
    head, end, tail = path.read_text().rpartition("ENDSEC")
    styles = ["COLOUR_RGB('',0.,0.,0.)"]
    styles += [style.format(f"#{9000 + k}") for k, style in enumerate(step._STYLE)]
    items = re.findall(r"(#\d+) = (?:ADVANCED_FACE|MANIFOLD_SOLID)", head)
    styles += [f"STYLED_ITEM('',(#9006),{item})" for item in items]
    styles += ["MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION('',(#9007,#9009),$)"]
    path.write_text(
        head + "".join(f"#{9000 + k}={s};\n" for k, s in enumerate(styles)) + end + tail
    )
    body = ae.read_mesh(path, mesh_size=3)
    assert [(group.name, group.number) for group in body.groups if group.name] == [("wall", 1)]


def test_the_unit_is_that_of_the_shapes():
    text = (
        "#1=(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT($,.METRE.));"
        "#2 = ( CONVERSION_BASED_UNIT ( 'INCH', #7 ) LENGTH_UNIT ( ) NAMED_UNIT ( #8 ) );"
        "#3=(GLOBAL_UNIT_ASSIGNED_CONTEXT((#2,#11)));"
    )
    assert step.length_units(text) == ["inch"]
    assert step.length_units(text.replace("(#2,", "(#1,")) == ["metre"]


def test_iges_faces_are_sewn_into_solids(tmp_path):
    body = ae.read_mesh(boxes(tmp_path / "a.iges", (0, 0, 0, 10, 20, 30)), mesh_size=20)
    assert volume(body) == pytest.approx(6000)
    assert "sewn" in body.notes[0]
    assert sum(group.dim == 2 for group in body.groups) == 6


def test_sewing_keeps_holes_cavities_and_separate_solids(tmp_path):
    with drawing(path := tmp_path / "a.igs"):
        tools = [occ.addBox(2, 10, 5, 6, 5, 10), occ.addCylinder(5, 4, -1, 0, 0, 40, 2)]
        occ.cut([(3, occ.addBox(0, 0, 0, 10, 20, 20))], [(3, tool) for tool in tools])
        occ.addBox(20, 0, 0, 5, 5, 5)
    body = ae.read_mesh(path, mesh_size=2.5)
    assert volume(body) == pytest.approx(4000 - 300 - 80 * np.pi + 125, rel=0.015)
    assert "cavity" in body.notes[0]


@pytest.mark.parametrize("height", [1, 0.5])
def test_solids_that_touch_in_iges_are_refused(tmp_path, height):
    path = boxes(tmp_path / "a.iges", (0, 0, 0, 1, 1, 1), (1, 0, 0, 2, 1, height))
    with pytest.raises(ae.InputError, match="IGES does not tell apart solids that touch"):
        ae.read_mesh(path, mesh_size=1)


def test_an_open_surface_is_refused(tmp_path):
    with drawing(path := tmp_path / "a.iges"):
        occ.remove([(3, occ.addBox(0, 0, 0, 1, 1, 1))])
        occ.remove([(2, 6)])
    with pytest.raises(
        ae.InputError, match=r"surface in 3D that is open, for example at \(.*, 1\)"
    ):
        ae.read_mesh(path)


def test_a_script_is_scaled_as_gmsh_would_save_it(tmp_path):
    (path := tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 100, 20}; Mesh.ScalingFactor = 0.001;'
    )
    body = ae.read_mesh(path, mesh_size=0.01)
    assert body.bounding_box[1] == pytest.approx([0.1, 0.02])
    assert 30 < body.cell_count < 100 and body.cad is None
