"""The picture of the mesh names each load and support."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import aposteriori_elasticity as ae
from aposteriori_elasticity.output.pictures.marks import marks_of
from aposteriori_elasticity.output.pictures.render.scene import Scale, Scene
from aposteriori_elasticity.output.pictures.render.symbols import draw_marks
from tests.problem.bodies import LAW, box, problem_on


def drawn(problem):
    corners, marks = np.array([[0, 0, 0], [1, 1, 0.0]]), marks_of(problem)
    scale, axes = Scale(0, 1, "gray"), Figure().subplots()
    draw_marks(axes, Scene("", "", corners, np.zeros((0, 3)), corners, scale, None, marks=marks))
    return axes


@pytest.mark.mpi
def test_each_load_and_support_has_its_name_and_symbol():
    loads = [ae.Force(where="y = 1", value=(0, -2)), ae.Force(where="x = 1", moment=-1)]
    supports = [ae.Support(where="x = 0", displacement=(0, 0))]
    axes = drawn(problem_on(box(2, 3), supports=supports, loads=loads))
    names = [text.get_text() for text in axes.texts if text.get_text()]
    assert names == ["support 1 on x = 0", "load 1, force on y = 1", "load 2, force on x = 1"]
    (arrow,) = (text for text in axes.texts if not text.get_text())
    assert arrow.xy == pytest.approx((0.5, 1))
    assert arrow.xyann[0] == pytest.approx(0.5) and arrow.xyann[1] > 1
    symbols = {line.get_marker(): line.get_xydata()[0] for line in axes.lines}
    assert symbols["^"] == pytest.approx((0, 0.5))
    assert symbols[r"$\circlearrowright$"] == pytest.approx((1, 0.5))


def test_each_kind_of_support_has_its_own_symbol_and_no_name_covers_another():
    supports = [ae.Support(where="x = 0", normal=0), ae.Spring(where="x = 0", stiffness=1)]
    supports += [ae.Support(where="x = 0", ux=0, uy=0)]
    loads = [ae.Force(where="x = 1", value=(-1, 0), rigid=True), ae.Gravity((0, -1))]
    loads += [ae.Spin(1), ae.Temperature(1)]
    material = ae.Material(LAW, density=1, expansion=1)
    axes = drawn(problem_on(box(2, 3), material, supports=supports, loads=loads))
    names = [text for text in axes.texts if text.get_text()]
    assert [text.get_text().split(" on ")[0] for text in names[:4]] == [
        "support 1, sliding",
        "support 2, springs",
        "support 3",
        "load 1, rigid force",
    ]
    assert len({line.get_marker() for line in axes.lines}) == 4
    FigureCanvasAgg(axes.figure).draw()
    boxes = [text.get_bbox_patch().get_window_extent() for text in names]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
