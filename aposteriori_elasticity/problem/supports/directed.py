"""Conditions along a field of directions: sliding faces, springs and rigid faces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.laws.parameters import positive
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.problem.conditions import Placed, Spring, Support, Value
from aposteriori_elasticity.problem.cylinder import fit_cylinder
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.data.expressions import as_ufl_vector
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.placement import Item
from aposteriori_elasticity.problem.supports.constraints import Prescribed
from aposteriori_elasticity.problem.supports.normals import (
    AffineDirection,
    Direction,
    labels_of,
    smooth_faces,
)

_ALONG_AN_AXIS = 1e-7


@dataclass(frozen=True, eq=False)
class Directed:
    """A condition on u·n on some boundary facets, for a continuous field of unit vectors n.

    Attributes:
        name: The name of the support in the list of reactions.
        label: The name of the support or load in messages.
        facets: The facets.
        direction: The field n, up to its length.
        coefficient: The given value of u·n.
        stiffness: For a spring, the traction for a unit of u·n. None if u·n is given.
        is_rigid: Whether u·n is that of an unknown rigid motion, the same for the whole label.
    """

    name: str
    label: str
    facets: EntityList
    direction: Direction
    coefficient: Coefficient
    stiffness: float | None = None
    is_rigid: bool = False

    def directions(self, cells: Ints, points: Floats) -> Floats:
        """n at barycentric points (n, q, d + 1) that lie on the facets, in any cells there."""
        vectors = self.direction(self.facets.body, cells, points)
        return vectors / np.linalg.norm(vectors, axis=2, keepdims=True)

    @property
    def members(self) -> Bools:
        """Whether each facet of each owned cell is one of `facets`."""
        members = np.zeros(self.facets.body.on_boundary.shape, dtype=bool)
        members[self.facets.cells, self.facets.local] = True
        return members


type _Found = tuple[list[Prescribed], list[Directed], list[str]]


@dataclass
class DirectedConditions:
    """Finds the `Directed` conditions of one problem on each of its meshes.

    Attributes:
        fits: The surfaces that were fitted on the first mesh, by the label of their support.
    """

    fits: dict[Any, Any] = field(default_factory=dict)

    def on(self, body: Body, items: Sequence[Item], places: dict[str, list[Any]]) -> _Found:
        """The plain rollers, the other conditions and the notes of all items. Collective.

        A direction along an axis of coordinates gives a plain roller.
        """
        rollers, conditions, notes = [], [], []
        for item in items:
            plain, others, more = self._of(item.stated, item.label, body, places[item.label])
            rollers += plain
            conditions += others
            notes += more
        _refuse_touching_rigid_faces(body, conditions, places)
        return rollers, conditions, notes

    def _of(self, item: Placed, label: str, body: Body, groups: list[Any]) -> _Found:
        is_rigid = bool(getattr(item, "rigid", False))
        if not (is_rigid or isinstance(item, Spring) or getattr(item, "directed_values", None)):
            return [], [], []
        name, rollers, conditions, notes = item.place_name or label, [], [], list[str]()
        with located(label):
            facets = _boundary_facets(body, groups)
            stiffness = positive("stiffness", item.stiffness) if isinstance(item, Spring) else None
            found = list(self._directions(item, label, facets, notes))
        for part, direction, value in found:
            coefficient = Coefficient(value, 1, label)
            is_held = isinstance(item, Support)
            if is_held and (roller := _roller(name, label, part, direction, value)):
                rollers.append(roller)
            else:
                conditions.append(
                    Directed(name, label, part, direction, coefficient, stiffness, is_rigid)
                )
        return rollers, conditions, list(dict.fromkeys(notes))

    def _directions(
        self, item: Placed, label: str, facets: EntityList, notes: list[str]
    ) -> Iterator[tuple[EntityList, Direction, Value]]:
        dim = facets.body.dim
        if isinstance(item, Support):
            values = item.directed_values
        elif isinstance(item, Spring) and item.normal:
            values = {"normal": 0.0}
        else:
            yield from ((facets, AffineDirection(axis), 0.0) for axis in np.eye(dim))
            return
        for key, value in values.items():
            if key != "normal":
                yield facets, self._on_cylinder(label, facets, key), value
                continue
            for face in smooth_faces(facets, self.fits.setdefault(label, [])):
                notes += _notes(facets.body, label, face.shape)
                yield face.facets, face.normal, value

    def _on_cylinder(self, label: str, facets: EntityList, key: str) -> Direction:
        dim = facets.body.dim
        if key == "axial" and dim == 2:
            raise InputError("The body is 2D, so it has no axial displacement. Remove `axial`.")
        if (label, "cylinder") not in self.fits:
            self.fits[label, "cylinder"] = fit_cylinder(facets)
        cylinder = self.fits[label, "cylinder"]
        if key == "axial":
            return AffineDirection(cylinder.axis)
        turn = np.array([[0.0, -1], [1, 0]]) if dim == 2 else np.cross(np.eye(3), cylinder.axis)
        slopes = cylinder.across if key == "radial" else turn
        return AffineDirection(np.zeros(dim), slopes, cylinder.centre)


def _refuse_touching_rigid_faces(
    body: Body, conditions: list[Directed], places: dict[str, list[Any]]
) -> None:
    """Raise `InputError` if a rigid face shares a vertex with a support or another. Collective."""
    rigid = list(dict.fromkeys(entry.label for entry in conditions if entry.is_rigid))
    if not rigid:
        return

    def vertices(label: str) -> Bools:
        marks = np.zeros(body.on_boundary.shape, dtype=np.int8)
        for group in places[label]:
            entities = EntityList.of_group(body, group)
            marks[entities.cells[:, None], entities.vertices] = 1
        return body.entity_max(0, marks) > 0  # type: ignore[arg-type]

    supports = [label for label in places if label.startswith("support")]
    for k, label in enumerate(rigid):
        for other in supports + rigid[:k]:
            if parallel.global_any(body.comm, vertices(label) & vertices(other)):
                raise InputError(
                    f"{label}: Its rigid face touches {other}, so it is not free to move as a "
                    "rigid body. Leave a gap between the two, or remove `rigid`. A plane of "
                    "symmetry may not cut a rigid face: model the whole part."
                )


def _boundary_facets(body: Body, groups: list[Any]) -> EntityList:
    if any(getattr(group, "subregion", None) for group in groups):
        raise InputError("Its border cuts through facets. Select whole faces of the mesh.")
    members = np.any([body.members(group) for group in groups], axis=0)
    if parallel.global_any(body.comm, members & ~body.on_boundary):
        raise InputError("It has facets inside the body. Select only the boundary.")
    return EntityList.where(body, body.dim - 1, members)


def _roller(
    name: str, label: str, facets: EntityList, direction: Direction, value: Value
) -> Prescribed | None:
    """The same condition on ux, uy or uz, if n is an axis and the facets make up a group."""
    if not isinstance(direction, AffineDirection) or direction.slopes is not None:
        return None
    body, axis = facets.body, int(np.abs(direction.constant).argmax())
    if np.abs(np.delete(direction.constant, axis)).max() > _ALONG_AN_AXIS:
        return None
    labels = frozenset().union(*body.comm.allgather(np.unique(labels_of(facets)).tolist()))
    group, sign = Group(facets.dim, labels, name), float(np.sign(direction.constant[axis]))
    if parallel.global_any(body.comm, body.members(group).sum() != len(facets)):
        return None
    signed = Coefficient(lambda x: sign * as_ufl_vector(value, 1, x)[0], 1, label)
    return Prescribed(name, group, axis, signed, label)


def _notes(body: Body, label: str, shape: str) -> list[str]:
    """Say which normal a curved face has, unless it is that of the CAD."""
    if shape == "other" and body.cad is not None:
        return [
            f"{label.capitalize()} has a face with no single normal at some points, such as the "
            "tip of a cone. The normal is averaged there, and the bound is for that normal."
        ]
    if body.cad is not None or shape == "plane":
        return []
    if shape == "other":
        return [
            f"{label.capitalize()} has a face that is no plane, cylinder or sphere. Its normal is "
            "the facets' normal, averaged where they meet, and the bound is for that normal. A "
            "face of revolution then resists turning. Give the part as CAD to get its true normal."
        ]
    return [f"{label.capitalize()} takes its normal from the {shape} through its vertices."]
