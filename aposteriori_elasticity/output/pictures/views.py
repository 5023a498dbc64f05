"""The views of a body, each with its field, its colour scale and its labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.numerics.tensors import to_mandel
from aposteriori_elasticity.output.pictures.render.scales import linear_scale, log_scale
from aposteriori_elasticity.output.pictures.render.scene import Lines, Scale, Scene, Spots
from aposteriori_elasticity.output.pictures.sampling import CONSTRAINED, LOADED, tensors
from aposteriori_elasticity.output.pictures.surface import Surface
from aposteriori_elasticity.quantities.components import AXES, axis, stress_weights, von_mises

VIEWS = ("mesh", "displacement", "stress", "balanced stress", "error", "goal error")

_USUAL_VIEW = (1.0, 0.65, 0.6)
_ROLES = {"held": (CONSTRAINED, "#0072b2"), "loaded": (LOADED, "#e69f00")}
_MATERIALS = ("#e8e8e8", "#bfe3d0", "#ecd0e2", "#f5efb5", "#c9c2b5", "#cfe4f5")
_EDGES = "#787878"  # This grey is visible at both ends of every colour scale.
# The largest displacement that is drawn, and the smallest cell whose edges are drawn (they would
# hide the colour of a smaller one). Both are fractions of the picture's size.
_DEFORMATION, _OUTLINED = 0.1, 0.008


@dataclass(frozen=True, eq=False)
class Views:
    """Makes the scenes of one surface.

    Attributes:
        surface: The output of `result_surface`, or of `patch_surface` for the method `patch`.
        dim: The dimension of the body.
        plane: The cut, if there is one.
        component: The component to show, such as "x" or "xy". By default a displacement shows its
            magnitude, and a stress its von Mises value.
        view: The direction to the eye in 3D. By default it faces the cut.
    """

    surface: Surface
    dim: int
    plane: Floats | None = None
    component: str | None = None
    view: Sequence[float] | None = None

    def scene(self, name: str) -> Scene:
        """Build the scene for one of `VIEWS`."""
        data = self.surface.data
        match name:
            case "mesh":
                return self._mesh()
            case "displacement":
                return self._deformed()
            case "stress":
                return self._stress("Finite element stress", "stress")
            case "balanced stress":
                return self._stress("Equilibrated stress", "balanced_stress")
            case "error":
                title = "Error map"
                label = "error indicator of each cell"
                values = data["indicator"]
            case _ if "goal_indicator" in data:
                title, label = "Error map for the goal", "each cell's share of its uncertainty"
                values = data["goal_indicator"]
            case _:
                raise InputError('This result has no goal with an interval. Plot "error" instead.')
        return self._scene(title, label, values, log_scale(values, data["area"]))

    def patch(self) -> list[Scene]:
        """Build the scenes of a patch problem: its target, its solution, and their difference."""
        name, data = self.component or "xx", self.surface.data
        stress_weights(name, self.dim)
        if name == "zz" and self.dim == 2:
            raise InputError('A plane patch has no "zz". Give "xx", "xy", "yx" or "yy".')
        i, j = map(AXES.index, name)
        target, stress = data["target"][:, i, j], data["stress"][:, i, j]
        scale = linear_scale(np.append(target, stress), np.tile(data["area"], 2), signed=True)
        change, label = stress - target, f"component {name}"
        return [
            self._scene("Hat function × stress", label, target, scale),
            self._scene("The nearest equilibrated stress", label, stress, scale),
            self._scene(
                "Their difference", label, change, linear_scale(change, data["area"], True)
            ),
        ]

    def _mesh(self) -> Scene:
        data, edges = self.surface.data, self.surface.edges
        numbers = np.unique(data["material"])
        colours = [_MATERIALS[(number - 1) % len(_MATERIALS)] for number in numbers]
        names = [f"material {number}" for number in numbers]
        legend = dict(zip(names, colours, strict=True)) if 1 < len(names) <= len(_MATERIALS) else {}
        values = np.searchsorted(numbers, data["material"]).astype(float)
        lines = [Lines(data["position"][edges], "#303030", 1.3)]
        spots = []
        for name, (role, colour) in _ROLES.items():
            if self.dim == 3:
                marked = data["role"] == role
                values[marked] = len(colours)
                colours.append(colour)
            else:
                marked = data["side_roles"] == role
                lines.append(Lines(self._along(marked), colour, 8))
            if len(places := self.surface.spots.get(role, ())):
                spots.append(Spots(np.asarray(places), colour))
            legend |= {name: colour} if marked.any() or len(places) else {}
        scale = Scale(-0.5, len(colours) - 0.5, tuple(colours))
        scene = self._scene("Mesh", "", values, scale)
        return replace(
            scene, lines=tuple(lines), legend=legend, spots=tuple(spots), marks=self.surface.marks
        )

    def _along(self, sides: Bools) -> Floats:
        """Return the segments on the marked edges in 2D. `sides` has three flags for each point."""
        data, edges = self.surface.data, self.surface.edges
        chosen = (data["on_side"][edges].all(axis=1) & sides[edges[:, 0]]).any(axis=1)
        return np.asarray(data["position"][edges[chosen]])

    def _deformed(self) -> Scene:
        data = self.surface.data
        u, name = data["displacement"], self.component
        lengths = np.linalg.norm(u, axis=1)
        values = u[:, axis(name, self.dim)] if name else lengths
        largest = float(lengths.max())
        factor = (
            float(f"{_DEFORMATION * self._size / largest:.1g}") if 0 < largest < np.inf else 0.0
        )
        scale = linear_scale(values, data["area"], signed=bool(name))
        title = f"Deformed shape, with displacements × {factor:g}" if factor else "Displacement"
        label = f"displacement {name}" if name else "size of the displacement"
        moved = data["position"] + factor * u if factor else None
        scene = self._scene(title, label, values, scale, moved)
        if self.dim == 3:
            return scene
        at_rest = Lines(self._along(data["is_outer"]), "#909090", 2.5)
        return replace(scene, lines=(*scene.lines, at_rest))

    def _stress(self, title: str, key: str) -> Scene:
        """Build the scene of a stress. Both stresses share one scale, so that they compare."""
        data, name = self.surface.data, self.component
        values = {}
        for kind in ("stress", "balanced_stress"):
            mandel = to_mandel(tensors(data[kind]))
            values[kind] = mandel @ stress_weights(name, self.dim) if name else von_mises(mandel)
        both = np.concatenate(list(values.values()))
        scale = linear_scale(both, np.tile(data["area"], 2), signed=bool(name))
        label = f"stress {name}" if name else "von Mises stress"
        return self._scene(title, label, values[key], scale)

    @property
    def _size(self) -> float:
        return float(np.ptp(self.surface.data["position"], axis=0).max())

    def _scene(
        self, title: str, label: str, values: Floats, scale: Scale, points: Floats | None = None
    ) -> Scene:
        surface = self.surface
        points = surface.data["position"] if points is None else points
        edges = surface.edges[surface.data["size"][surface.edges[:, 0]] > _OUTLINED * self._size]
        lines = (Lines(points[edges], _EDGES, 1.0, opacity=0.45),)
        return Scene(
            title, label, points, surface.triangles, values, scale, self._direction(), lines,
            surface.dots, surface.dot_size, caption=self._caption(),
        )  # fmt: skip

    def _direction(self) -> tuple[float, ...] | None:
        if self.dim == 2:
            return None
        if self.view is not None:
            return tuple(self.view)
        usual = np.array(_USUAL_VIEW)
        if self.plane is None:
            return tuple(usual)
        normal = self.plane[1] / np.linalg.norm(self.plane[1])
        return tuple(usual + (1.4 - usual @ normal) * normal)

    def _caption(self) -> str:
        surface, lines = self.surface, []
        if self.dim == 3:
            points = np.where(np.abs(p := surface.data["position"]) < 1e-9 * self._size, 0, p)
            spans = zip(AXES, points.min(axis=0), points.max(axis=0), strict=True)
            lines.append(", ".join(f"{name} from {a:.4g} to {b:.4g}" for name, a, b in spans))
        if self.plane is not None:
            point, normal = (", ".join(f"{x:.4g}" for x in row) for row in self.plane)
            lines.append(f"cut at ({point}), across ({normal})")
        if len(surface.dots):
            lines.append(f"among cells smaller than {surface.dot_size:.2g}, the worst are shown")
        return "\n".join(lines)
