import numpy as np
import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity.output.html import summary
from aposteriori_elasticity.output.pictures.hot_spots import close_up
from aposteriori_elasticity.output.pictures.sampling import result_surface
from aposteriori_elasticity.output.report import as_report
from aposteriori_elasticity.output.viewer.results import results_page
from tests.adaptivity.runs import bracket
from tests.output.bending import POINT, bent_cube, spot

pytestmark = pytest.mark.mpi


def test_a_close_up_is_cut_through_the_spot_and_seen_from_outside():
    result = ae.adapt(bent_cube(), quantities=[spot()])
    page = results_page(result, as_report(result.as_dict()))
    if not (scenes := close_up(result, "top", result_surface(result))):
        return
    whole, detail = scenes
    assert '"name": "top"' in page
    assert whole.balls[0].centre.tolist() == list(POINT) and detail.balls[0].radius == 0.3
    assert detail.values == pytest.approx(10 * detail.points[:, 2], abs=1e-4)
    assert detail.frame[:, :2].mean(axis=0) == pytest.approx(detail.axes[:2] @ POINT)
    # The eye looks down on the top face, from the side that is cut away.
    cut = np.ptp(detail.points, axis=0).argmin()
    assert np.ptp(detail.points[:, cut]) == pytest.approx(0.5)
    assert detail.view[2] > 0 > detail.view[cut] * (detail.points[:, cut].mean() - 0.5)


def test_a_singular_corner_is_shown_with_no_ball_and_no_verdict():
    result = ae.adapt(bracket(), quantities=[ae.HotSpot("corner", (0.5, 0.5), limit=1e9)])
    page = summary(result)
    assert "UNDECIDED" in page and page.count("has no interval and no verdict") == 1
    if scenes := close_up(result, "corner", result_surface(result)):
        assert scenes[1].window.centre.tolist() == [0.5, 0.5, 0]
        assert scenes[1].balls[0].radius == 0 < scenes[1].window.radius


def test_a_run_whose_goal_is_a_singular_corner_writes_all_its_files(shared_path):
    corner = ae.HotSpot("corner", (0.5, 0.5), limit=1e9)
    options = {"quantities": [corner], "goal": "corner", "max_levels": 1}
    result = ae.run(bracket(), out=shared_path, quiet=True, **options)
    assert result.quantities["corner"].verdict == "undecided"
    for name in ("fields.pvtu", "report.html", "report-view.html", "pictures/error.png"):
        assert (shared_path / name).exists()
