from pathlib import Path

import pytest

from aposteriori_elasticity import InputError, read_mesh
from aposteriori_elasticity.meshing.formats import read_file
from aposteriori_elasticity.meshing.raw.simplices import simplex_mesh
from aposteriori_elasticity.meshing.summary import summarise
from tests.meshing.samples import groups_of, measure_of, written

FILES = Path(__file__).parent / "files"
BRICK = (FILES / "one-brick.inp").read_text() + "\n"
TRIANGLE = "*ELEMENT,TYPE=CPS3\n1,1,2,3\n"


@pytest.mark.parametrize(
    ("name", "measure", "note"),
    [
        ("node-cylindrical", 1.5 * 2**0.5, ""),
        ("include-twice", 1, "Node sets stand for"),
        ("one-brick", 1, "Bricks (1) were split"),
        ("acoustic", 1 / 6, "left out of the body: AC3D4"),
        ("shell-on-solid", 1 / 6, "B31 elements, S3 elements"),
        ("tied-cubes", 2, "*TIE"),
    ],
)
def test_the_body_and_what_is_left_out_of_it(name, measure, note):
    body = read_mesh(FILES / f"{name}.inp")
    assert measure_of(body) == pytest.approx(measure)
    assert note in " ".join(body.notes) if note else not body.notes


@pytest.mark.parametrize(
    ("name", "group", "centres"),
    [
        ("ccx-shell-face", "right", {(2, 0.5)}),
        ("generate-short", "pair", {(0.5, 0), (1, 0.5)}),
        ("keyword-continued", "pair", {(0.5, 0), (1, 0.5)}),
        ("surface-combine", "both", {(0.5, 0), (1, 0.5)}),
    ],
)
def test_groups_of_edges(name, group, centres):
    assert groups_of(read_mesh(FILES / f"{name}.inp"))[1, group] == centres


def test_the_faces_and_the_node_sets_of_a_brick(tmp_path):
    text = "".join(f"*SURFACE,NAME=f{n}\nBODY,S{n}\n" for n in range(1, 7))
    text += "*NSET,NSET=two\n1,2,3,4,5,6\n*NSET,NSET=bend\n1,2,3\n"
    body = read_mesh(written(tmp_path / "a.inp", text + BRICK))
    groups = groups_of(body)
    for n, (axis, value) in enumerate([(2, 0), (2, 1), (1, 0), (0, 1), (1, 1), (0, 0)], 1):
        assert [centre[axis] for centre in groups[2, f"f{n}"]] == [value, value]
    assert groups[2, "two"] == groups[2, "f1"] | groups[2, "f3"]
    assert groups[1, "bend"] == {(0.5, 0, 0), (1, 0.5, 0)}


def test_a_node_set_takes_only_edges_whose_mid_side_nodes_it_has(tmp_path):
    text = "*NODE\n1,0,0\n2,2,0\n3,0,2\n4,1,0\n5,1,1\n6,0,1\n*ELEMENT,TYPE=CPE6\n1,1,2,3,4,5,6\n"
    body = read_mesh(written(tmp_path / "a.inp", text + "*NSET,NSET=legs\n1,2,3,4,6\n"))
    assert [row[-1] for row in summarise(body).groups] == [pytest.approx(4)]


@pytest.mark.parametrize(
    "nodes",
    [
        "1\n2,2.\n3,,3.\n",
        "1,0,0,0\n2, 2.D0, , \n3, , 30.-1, 0\n",
        "1,0,0\n2,2\n3,0,3,0\n",
        "1,0,0\n2,9,9\n3,0,3\n*NODE\n2,2,0\n",
    ],
)
def test_ways_to_write_nodes(tmp_path, nodes):
    assert measure_of(read_mesh(written(tmp_path / "a.inp", f"*NODE\n{nodes}{TRIANGLE}"))) == 3
    written(tmp_path / "nodes.txt", nodes.replace("*NODE\n", ""))
    path = written(tmp_path / "a.inp", f"*NODE, INP=nodes.txt\n{TRIANGLE}")
    assert measure_of(read_mesh(path)) == 3


def test_a_mid_side_node_may_be_left_out(tmp_path):
    text = "*NODE\n1,0,0\n2,2,0\n3,0,2\n4,1,-.25\n*ELEMENT,TYPE=CPE6\n1,1,2,3,4,0,0\n"
    shifts = simplex_mesh(read_file(written(tmp_path / "a.inp", text)), curved=True).shifts
    assert shifts.tolist() == [[[0, 0], [0, 0], [0, -0.25]]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("*INCLUDE, INPUT=a.inp", "includes itself"),
        ("*INCLUDE, INPUT=b.inp", "b.inp, which is not there"),
        ("*NODE, SYSTEM=S\n9,1,0,0", "SYSTEM=S is not read"),
        ("*ELEMENT, TYPE=C3D8, OFFSET=4\n2,5,6,7,8", "OFFSET of .ELEMENT"),
        ("*IMPERFECTION, FILE=b", "IMPERFECTION is not read"),
        ("*SURFACE, NAME=a\n1, S7", '"S7" of C3D8'),
    ],
)
def test_named_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(written(tmp_path / "a.inp", BRICK + text))


def test_a_card_that_nobody_knows_is_named(tmp_path):
    text = BRICK + "*Solid Section, elset=BODY\n*STEP\n*Model  Change\n*GLUE\n*ENDSTEP\n"
    assert read_mesh(written(tmp_path / "a.inp", text)).notes[0].endswith(": *MODEL CHANGE, *GLUE.")
