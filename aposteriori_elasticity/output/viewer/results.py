"""The results of a run as a page with an interactive view."""

from dataclasses import replace

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.result import Result
from aposteriori_elasticity.output.pictures.hot_spots import balls_of, eye_for, hot_spots
from aposteriori_elasticity.output.pictures.sampling import result_surface
from aposteriori_elasticity.output.pictures.views import Views
from aposteriori_elasticity.output.text import phrases
from aposteriori_elasticity.output.viewer.page import View, viewer_page

# This keeps the file to a few megabytes, and keeps the view quick without a graphics card.
_MAX_TRIANGLES = 50_000


def results_page(result: Result, report: phrases.Report) -> str:
    """Return the page on rank 0, and an empty text on the others. Collective."""
    problem = result.problem
    surface = result_surface(result, max_triangles=_MAX_TRIANGLES)
    balls = [ball for spot in hot_spots(result).items() for ball in balls_of(*spot)]
    eye = eye_for(problem, balls[0]) if balls else None

    def build() -> str:
        assert surface is not None
        at_rest, views = surface.data["position"], []
        nearest = [np.linalg.norm(at_rest - ball.centre, axis=1).argmin() for ball in balls]
        goal = ["goal error"] if "goal_indicator" in surface.data else []
        for name in ("stress", "error", *goal, "displacement", "mesh"):
            scene = Views(surface, problem.dim, view=eye).scene(name)
            # On the deformed shape, a ball moves with the surface.
            moved = tuple(
                replace(ball, centre=ball.centre + scene.points[k] - at_rest[k])
                for ball, k in zip(balls, nearest, strict=True)
            )
            views.append(View(replace(scene, balls=moved)))
        notes = [f"{name}: {phrases.quantity_text(q)}." for name, q in report["quantities"].items()]
        notes += [phrases.bound_sentence(report), "The notes are in report.html."]
        return viewer_page(phrases.titled("Results", report), views, notes)

    return parallel.on_root(problem.body.comm, build) or ""
