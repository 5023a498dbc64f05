"""The pictures that a run writes."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.result import Result
from aposteriori_elasticity.errors import ComputationError
from aposteriori_elasticity.output.pictures import curves
from aposteriori_elasticity.output.pictures.faces import cutting_plane
from aposteriori_elasticity.output.pictures.figures import encoded, scene_figure
from aposteriori_elasticity.output.pictures.hot_spots import close_up, hot_spots
from aposteriori_elasticity.output.pictures.render.pyvista_views import render
from aposteriori_elasticity.output.pictures.render.scene import Scene
from aposteriori_elasticity.output.pictures.sampling import result_surface
from aposteriori_elasticity.output.pictures.views import Views
from aposteriori_elasticity.output.text.phrases import Report


def write_pictures(
    folder: str | os.PathLike[str], result: Result, report: Report | None = None
) -> tuple[list[Path], list[str]]:
    """Write PNG files of the body and of the run's history. Collective.

    Args:
        folder: Where to write them. It is created if it is missing.
        result: What to draw.
        report: The result's report, if it has true errors to draw beside the bound.

    Returns:
        The files, and notes on those that could not be drawn. Both are the same on every rank.

    Raises:
        ComputationError: If a file cannot be written.
    """
    folder, body = Path(folder), result.problem.body
    planes = [None, cutting_plane(body, True)] if body.dim == 3 else [None]
    surfaces = [(result_surface(result, plane), plane) for plane in planes]
    # The files are numbered, as a quantity's name may not be a valid file name.
    close_ups = {
        f"spot-{number}": close_up(result, name, surfaces[0][0])
        for number, name in enumerate(result.quantities, start=1)
        if name in hot_spots(result)
    }

    def write() -> tuple[list[Path], list[str]]:
        pictures: dict[str, bytes] = {}
        notes = []
        try:
            views = (Views(surface, body.dim, plane) for surface, plane in surfaces if surface)
            pictures |= _rendered(close_ups | _of_body(*views))
        except ComputationError as error:
            notes.append(f"The pictures of the body are missing: {error}")
        pictures |= _of_history(result, report or result.as_dict())
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name, png in pictures.items():
                (folder / f"{name}.png").write_bytes(png)
        except OSError as error:
            raise ComputationError(f"{folder} cannot be written: {error.strerror}.") from error
        return [folder / f"{name}.png" for name in pictures], notes

    paths, notes = body.comm.bcast(parallel.on_root(body.comm, write))
    return paths, notes


def _of_body(whole: Views, cut: Views | None = None) -> dict[str, list[Scene]]:
    errors = ["error", "goal error"] if "goal_indicator" in whole.surface.data else ["error"]
    panels: dict[str, list[Scene]] = {
        "mesh": [whole.scene("mesh")],
        "displacement": [whole.scene("displacement")],
        "stress": [whole.scene("stress"), whole.scene("balanced stress")],
        "error": [whole.scene(name) for name in errors],
    }
    if cut is not None:
        front = panels["mesh"][0]
        opposite = tuple(-x for x in front.view or ())
        panels["mesh"].append(replace(front, title="Mesh, from behind", view=opposite))
        panels["cut"] = [cut.scene("stress"), cut.scene(errors[-1])]
    return panels


def _rendered(panels: dict[str, list[Scene]]) -> dict[str, bytes]:
    images = iter(render([scene for scenes in panels.values() for scene in scenes]))
    return {
        name: encoded(scene_figure(scenes, [next(images) for _ in scenes]))
        for name, scenes in panels.items()
    }


def _of_history(result: Result, report: Report) -> Iterator[tuple[str, bytes]]:
    problem = result.problem
    if len(result.levels) > 1:
        yield "convergence", encoded(curves.convergence(report, problem.degree / problem.dim))
        for number, name in enumerate(report["quantities"], start=1):
            yield f"quantity-{number}", encoded(curves.quantity(report, name))
    if any(level.newton for level in result.levels):
        yield "newton", encoded(curves.newton(report))
