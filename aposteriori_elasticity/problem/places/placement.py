"""The groups of a body that the materials, supports and loads of a problem act on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.curving.curve import fit_for_degree
from aposteriori_elasticity.problem.conditions import Placed
from aposteriori_elasticity.problem.places.by_vertices import select_by_vertices
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.selection import Selection, select_all
from aposteriori_elasticity.problem.places.where.choice import AS_GIVEN, HARMLESS_BAND, SplitOptions

_FLATTENED = (
    "The curved cells are too coarse to be split along the border of {}. They had to be flattened, "
    "which changed the size of the body by {:.2%}. Use a finer mesh, or draw the border in the "
    "geometry and name the group with `on`."
)


class Item(NamedTuple):
    """A material, a support or a load, with its role and its number among those of that role."""

    role: str
    number: int
    stated: Placed

    @property
    def label(self) -> str:
        """Its name in messages, such as "load 2"."""
        return f"{self.role} {self.number}"


class Placement:
    """Finds the groups of each item, and remembers what each `where` selected. Collective.

    Attributes:
        body: The body, which gains a group for each `where` and `near`.
        items: The materials, supports and loads.
        selections: The group that each of those made, by the label of its item. A selection that
            was made on an ancestor of `body` is kept, so refinement does not change the problem.
    """

    def __init__(
        self, body: Body, items: Sequence[Item], selections: Mapping[str, Selection]
    ) -> None:
        self.body, self.items, self.selections = body, items, dict(selections)

    def split_mesh(self, splitting: Callable[[Body], SplitOptions]) -> None:
        """Split the mesh along the border of each `where` that crosses cells.

        Places that the mesh already follows are selected first, because a split never moves the
        vertices of an existing group. `splitting` says what a split may do to a body.
        """
        crossing = []
        for item in self.items:
            before, group = self.body, self._select(item)[0]
            if item.label in self.selections and (group.violations or group.subregion):
                self.body = before
                crossing.append(item)
        given = self.body
        for item in crossing:
            self._select(item, splitting(self.body))
        self.body, change = mended(given, self.body)
        for label, selection in self.selections.items():
            if selection.is_split and change:
                violations = (*selection.violations, _FLATTENED.format(label, change))
                self.selections[label] = replace(selection, violations=violations)

    def select_by_vertices(self) -> None:
        """Give each `where` the entities that version 0.1 took for it, and split no cell."""
        for item in self.items:
            self._select(item, by_vertices=True)

    def groups(self) -> dict[str, list[Any]]:
        """The groups of each item, by label. [None] stands for the whole body."""
        # A later `where` may split the labels of an earlier group, so repeat until none is new.
        while True:
            before = self.body
            groups = {item.label: self._select(item) for item in self.items}
            if self.body is before:
                return groups

    def _select(
        self, item: Item, use: SplitOptions = AS_GIVEN, by_vertices: bool = False
    ) -> list[Any]:
        on, where, near = item.stated.on, item.stated.where, item.stated.near
        dims = item.stated.dimensions(self.body.dim)
        if on is None and where is None and near is None and dims[0] == self.body.dim:
            return [None]
        if item.label in self.selections and (kept := self.selections[item.label].on(self.body)):
            return [kept]
        use = use._replace(is_load=item.role == "load", is_material=item.role == "material")
        if by_vertices and where is not None:
            self.body = select_by_vertices(self.body, where, dims, item.label, use)
            groups = [self.body.groups[-1]]
        else:
            self.body, groups = select_all(self.body, on, where, dims, item.label, use, near)
        if isinstance(groups[0], Selection) and on is None:
            self.selections[item.label] = groups[0]
        return groups


def mended(given: Body, split: Body) -> tuple[Body, float]:
    """Flatten the cells that splits left too bent. Collective.

    Returns:
        The body, and the relative change of its size, or 0 if that is harmless. It is harmless on
        a body that follows its CAD, because `geometry` counts it.
    """
    if split.mesh is given.mesh or not given.is_curved or given.follows_cad:
        return split, 0.0
    before, after = (fit_for_degree(body, given.curved.degree) for body in (given, split))
    change = EntityList.all_cells(after).measure() / EntityList.all_cells(before).measure() - 1
    return after, change if abs(change) > HARMLESS_BAND else 0.0
