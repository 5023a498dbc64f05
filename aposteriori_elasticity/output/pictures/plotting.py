"""`Result.plot`, which shows one picture in a window or a notebook, or writes it to a file."""

import math
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.result import Result
from aposteriori_elasticity.errors import ComputationError, InputError, check_choice
from aposteriori_elasticity.estimators.paper.mixed_patch import solve_patch
from aposteriori_elasticity.output.pictures import curves
from aposteriori_elasticity.output.pictures.faces import Cut, cutting_plane
from aposteriori_elasticity.output.pictures.figures import encoded, scene_figure
from aposteriori_elasticity.output.pictures.hot_spots import close_up, hot_spots
from aposteriori_elasticity.output.pictures.render import pyvista_views
from aposteriori_elasticity.output.pictures.render.scene import Scene
from aposteriori_elasticity.output.pictures.sampling import patch_surface, result_surface
from aposteriori_elasticity.output.pictures.views import VIEWS, Views
from aposteriori_elasticity.output.viewer.page import View, notebook_frame

_SINGLE_PANEL = ("hot spot", "patch", "convergence", "newton", "quantity")
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


@dataclass(frozen=True, eq=False)
class Picture:
    """A picture from `plot`. You may change its Matplotlib `figure` before you save it."""

    figure: Any = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the picture, in the format that the name's ending gives."""
        path = Path(path)
        kind = path.suffix[1:].lower()
        if kind not in _FORMATS:
            raise InputError(f"{path}: End the name of a picture in .{', .'.join(_FORMATS)}.")
        content = encoded(self.figure, kind)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except OSError as error:
            raise ComputationError(f"{path} cannot be written: {error.strerror}.") from error

    def _ipython_display_(self) -> None:
        """Show nothing, as `plot` has already displayed the picture in the notebook."""


def plot(
    result: Result,
    *what: str,
    file: str | os.PathLike[str] | None = None,
    component: str | None = None,
    cut: Cut = None,
    view: Sequence[float] | None = None,
    near: ArrayLike | None = None,
    quantity: str | None = None,
    interactive: bool | None = None,
) -> Picture | None:
    """Show a picture in the notebook or in a window, or write it to a file. Collective.

    Args:
        result: The result of `adapt`.
        what: Any of "mesh", "displacement", "stress", "balanced stress", "error" and "goal error",
            side by side; by default "stress" and "error". Or one of "hot spot", "patch",
            "convergence", "newton" and "quantity".
        file: Where to write the picture instead of showing it.
        component: The component of a displacement ("x") or a stress ("xy") to show, in place of
            the magnitude or the von Mises stress.
        cut: In 3D: True, "x", "y", "z", or a point and a normal that points at what is cut away.
        view: In 3D, the direction from the body to the eye.
        near: For "patch": a point near its vertex.
        quantity: For "quantity" and "hot spot": its name. By default the goal, or else the first.
        interactive: Whether the mouse can turn and zoom the body. By default it can in a window,
            and for a 3D body in a notebook.

    Returns:
        The picture on rank 0. None on the others, and after a warning if nothing can render.
    """
    names, problem, body = what or ("stress", "error"), result.problem, result.problem.body
    for name in names:
        check_choice("what", name, VIEWS if len(names) > 1 else (*VIEWS, *_SINGLE_PANEL))
    if view is not None and not _is_direction(view):
        raise InputError("The view is no direction. Give one such as (1, 0, 0).")
    plane, surface, patch = cutting_plane(body, cut), None, None
    scenes: list[Scene] = []
    if names[0] == "patch":
        if near is None:
            raise InputError("Say which patch: give a point `near` its vertex.")
        patch = solve_patch(problem, result.solution, near)
    elif names[0] == "hot spot":
        scenes = close_up(result, _hot_spot_name(result, quantity), result_surface(result))
    elif names[0] in VIEWS:
        surface = result_surface(result, plane)

    def compose() -> tuple[list[Scene], Any]:
        if patch is not None:
            return Views(patch_surface(patch, near), body.dim, None, component, view).patch(), None
        if surface is not None:
            return [*map(Views(surface, body.dim, plane, component, view).scene, names)], None
        return scenes, None if scenes else _curve(result, names[0], quantity)

    may_wait = body.comm.size == 1  # The other ranks would spin while a window is open.
    return parallel.on_root(body.comm, lambda: _present(*compose(), file, interactive, may_wait))


def _is_direction(view: Any) -> bool:
    try:
        return np.shape(view) == (3,) and bool(0 < math.hypot(*view) < math.inf)
    except (TypeError, ValueError):
        return False


def _hot_spot_name(result: Result, quantity: str | None) -> str:
    if not (spots := hot_spots(result)):
        raise InputError("This result has no hot spot. Give a `HotSpot` among the `quantities`.")
    name = quantity or (result.goal if result.goal in spots else next(iter(spots)))
    check_choice("quantity", name, spots)
    return name


def _curve(result: Result, name: str, quantity: str | None) -> Any:
    report, problem = result.as_dict(), result.problem
    if name == "convergence":
        return curves.convergence(report, problem.degree / problem.dim)
    if name == "newton":
        return curves.newton(report)
    if not result.quantities:
        raise InputError("This result has no quantities. Give `quantities` to adapt.")
    quantity = quantity or result.goal or next(iter(result.quantities))
    check_choice("quantity", quantity, result.quantities)
    return curves.quantity(report, quantity)


def _present(
    scenes: list[Scene], figure: Any, file: Any, interactive: bool | None, may_wait: bool
) -> Picture | None:
    try:
        # This renders in a worker process. So it also proves that VTK works on this machine,
        # before VTK may open a window in the user's process.
        picture = Picture(scene_figure(scenes, pyvista_views.render(scenes)) if scenes else figure)
    except ComputationError as error:
        warnings.warn(f"The picture is missing: {error}", stacklevel=6)
        return None
    if file is not None:
        picture.save(file)
    elif _in_notebook():
        _display(picture, scenes, interactive)
    elif not (may_wait and pyvista_views.has_display()):
        warnings.warn(
            'No window can open here. To keep the picture, give file="name.png".', stacklevel=6
        )
    elif scenes and interactive is not False:
        pyvista_views.show(scenes)
    else:
        from matplotlib import pyplot

        pyplot.figure(picture.figure)
        pyplot.show()
    return picture


def _display(picture: Picture, scenes: list[Scene], interactive: bool | None) -> None:
    """Display a picture in a notebook, and below it the interactive view, if that is wanted.

    The still image is always there, as a notebook that is not trusted runs no script.
    """
    from IPython.display import display

    display({"image/png": encoded(picture.figure)}, raw=True)
    if scenes and (scenes[0].view is not None if interactive is None else interactive):
        views = [View(scene) for scene in scenes if scene.window is None]
        display({"text/html": notebook_frame(views)}, raw=True)


def _in_notebook() -> bool:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return hasattr(shell, "kernel")
