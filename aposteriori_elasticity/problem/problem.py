"""An elasticity problem on one mesh."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Literal, Self

import dolfinx
import numpy as np

from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.checks.hinges import refuse_hinges
from aposteriori_elasticity.meshing.curving.curve import fit_for_degree
from aposteriori_elasticity.problem.bodies import as_body
from aposteriori_elasticity.problem.conditions import Load, Spring, Support
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.expansion import expansions_of
from aposteriori_elasticity.problem.loads.balance import Balancer
from aposteriori_elasticity.problem.loads.forces import AppliedLoads, assemble_loads
from aposteriori_elasticity.problem.loads.site import Solid
from aposteriori_elasticity.problem.loads.temperature import Heated, Temperature, ThermalStrain
from aposteriori_elasticity.problem.materials import (
    Materials,
    cell_materials,
    checked_model,
    checked_thickness,
    densities_of,
    listed_materials,
)
from aposteriori_elasticity.problem.nodes import displacement_space
from aposteriori_elasticity.problem.places.moved_borders import border_violations
from aposteriori_elasticity.problem.places.placement import Item, Placement
from aposteriori_elasticity.problem.places.where.choice import AS_GIVEN, SplitOptions
from aposteriori_elasticity.problem.supports.constraints import (
    constrained_facets,
    constraints_of,
    dirichlet_data,
    prescribed_by,
)
from aposteriori_elasticity.problem.supports.directed import DirectedConditions
from aposteriori_elasticity.problem.supports.find_rigid_modes import find_rigid_modes
from aposteriori_elasticity.problem.supports.rigid_modes import RigidModes
from aposteriori_elasticity.problem.supports.weak import WeakSupports
from aposteriori_elasticity.problem.units import unit_notes

DEGREES = (2, 3, 4)

_MOVED = "The mesh has been moved since the Problem was made. Make the Problem again."
_CHANGED = (
    "uses a Constant or a Function that has changed since the Problem was made, and the old values "
    "were used. Make the Problem again."
)

type Tags = dolfinx.mesh.MeshTags | Sequence[dolfinx.mesh.MeshTags] | None


class Problem:
    """A body with its materials, supports and loads, checked and ready to solve. Collective.

    Args:
        body: From `read_mesh`, or a DOLFINx mesh of simplices, of any degree and ghost mode.
        material: One law, a dict from groups to laws, or a list of `Material`.
        model: "plane strain" or "plane stress". Required in 2D.
        degree: The polynomial degree of the displacement: 2, 3 or 4. With "auto" it is 2 at first,
            and `adapt` raises it where that meets the tolerance sooner. The default is "auto", but
            2 on a DOLFINx mesh.
        thickness: In 2D, the thickness that total forces, reactions and energies are for. The
            default is 1.
        supports: Any number of `Support` and `Spring`. The loads on a free part must balance.
        loads: Any number of `Force`, `Bearing`, `Traction`, `Pressure`, `Gravity` and so on.
        cell_tags: The cell tags of a DOLFINx mesh. `on` then takes the values of the tags.
        facet_tags: The facet tags of a DOLFINx mesh. A list may add tags of edges and vertices.

    Attributes:
        body: The body, with one more group for each `where`. Its mesh is split along their borders.
        as_given: The body before those groups and splits.
        degree: The polynomial degree on this mesh, which is always a number.
        has_auto_degree: Whether `adapt` may raise the degree.
        laws: The law of each material, in this model.
        cell_laws: The index in `laws` of each owned cell.
        space: The function space of the displacement.
        prescribed: One entry for each component that a support prescribes on a group.
        constrained: Whether each component has a Dirichlet condition on each facet of each owned
            cell: (cells, d + 1, d).
        constraints: The constrained degrees of freedom of `space`, and their values.
        weak: The sliding faces, springs and rigid faces, or None if there are none.
        rigid_modes: The rigid motions that the supports leave free, or None.
        loading: The loads on cells and facets, integrated.
        forces: The nodal forces of all loads, for a unit thickness. Do not change them.
        resultants: The resultant `force` of each load, and its `moment` about the origin.
        balancing: The part of `forces` that balances the loads on a free body, or None.
        thermal: The thermal strain, or None if no load is a `Temperature`.
        solid: The thickness and the densities, as the loads see them.
        places: The groups of each item, by its label, such as "load 1". None is the whole body.
        mass: The mass of the meshed body, or None if a material has no density.

    Raises:
        InputError: If the parts do not fit together. The message names the cause and the fix.
    """

    def __init__(
        self,
        body: Body | dolfinx.mesh.Mesh,
        material: Materials,
        *,
        model: str | None = None,
        degree: int | Literal["auto"] | None = None,
        thickness: float | None = None,
        supports: Sequence[Support | Spring] = (),
        loads: Sequence[Load] = (),
        cell_tags: Tags = None,
        facet_tags: Tags = None,
    ) -> None:
        # A DOLFINx mesh stays as given, as the user's functions live on it.
        self._may_split = isinstance(body, Body)
        body = as_body(body, [*_listed(cell_tags), *_listed(facet_tags)])
        is_auto = isinstance(degree, str) and degree == "auto"
        self.has_auto_degree = is_auto or (degree is None and self._may_split)
        if is_auto or degree is None:
            least = DEGREES[0] if body.follows_cad else max(DEGREES[0], body.curved.degree)
            degree = min(least, DEGREES[-1])
        if not isinstance(degree, int | np.integer) or degree not in DEGREES:
            raise InputError(
                f'degree = {degree!r} is not supported. Give 2, 3 or 4, or "auto". (The bound of a '
                "displacement of degree 1 is found in a problem of degree 2.)"
            )
        self.dim, self.degree = body.dim, int(degree)
        self.model = checked_model(model, body.dim)
        self.materials = listed_materials(material)
        self.supports: tuple[Support | Spring, ...] = _checked("support", supports, Support, Spring)
        self.loads: tuple[Load, ...] = _checked("load", loads, *Load.__subclasses__())
        laws = []
        for number, entry in enumerate(self.materials, start=1):
            with located(f"material {number}"):
                laws.append(entry.law.in_model(self.model))
        self.laws = tuple(laws)
        refuse_hinges(body)
        # The coefficients are shared by all meshes, so that each formula is processed once.
        self._dirichlet_data = {
            f"support {number}": dirichlet_data(support, self.dim, f"support {number}")
            for number, support in enumerate(self.supports, start=1)
        }
        self._load_data: dict[str, Coefficient] = {}
        self.thickness = checked_thickness(thickness, self.dim)
        self.solid = Solid(self.thickness, densities_of(self.materials))
        self._temperatures = {
            f"load {number}": Coefficient(load.value, 1, f"load {number}")
            for number, load in enumerate(self.loads, start=1)
            if isinstance(load, Temperature)
        }
        is_heated = bool(self._temperatures)
        self._expansions = expansions_of(self.materials, self.laws, self.model, is_heated)
        self._balancer, self._directed = Balancer(), DirectedConditions()
        roles = {"material": self.materials, "support": self.supports, "load": self.loads}
        items = [
            Item(role, number, stated)
            for role, entries in roles.items()
            for number, stated in enumerate(entries, start=1)
        ]
        self._place(body, items)

    def on(
        self,
        body: Body | dolfinx.mesh.Mesh,
        degree: int | None = None,
        *,
        cell_tags: Tags = None,
        facet_tags: Tags = None,
    ) -> Self:
        """The same problem on another mesh of the same body, such as a refined one. Collective.

        What each `where` selected stays as it was, if `body` descends from `self.body`. On any
        other it selects anew, and splits no cell. `degree` fixes the degree, and may exceed those
        that the constructor takes.
        """
        given, body = body, as_body(body, [*_listed(cell_tags), *_listed(facet_tags)])
        if body.dim != self.dim:
            raise InputError(f"The mesh is {body.dim}D, but the problem is {self.dim}D.")
        if is_new := body is not given:
            refuse_hinges(body)
        problem = copy(self)
        problem.degree = degree or self.degree
        problem.has_auto_degree = self.has_auto_degree and degree is None
        problem._placement = Placement(body, self._placement.items, self._placement.selections)
        if body.mesh is not self.body.mesh:
            problem.as_given, problem._may_split = body, False
        problem._discretise(may_be_free=is_new or self.rigid_modes is not None)
        return problem

    def with_straight_cells(self, *, by_vertices: bool = False) -> Self:
        """The problem as it would be if its mesh had been read with `curved=False`. Collective.

        With `by_vertices`, each `where` is read as in version 0.1.
        """
        body, problem = self.as_given, copy(self)
        body = body.read_straight() if body.read_straight else body.straightened()
        problem._place(replace(body, follows_cad=False), self._placement.items, by_vertices)
        return problem

    @property
    def is_linear(self) -> bool:
        return all(law.is_linear for law in self.laws)

    @property
    def has_concentrated_supports(self) -> bool:
        """Whether any support acts on points, or on curves in 3D."""
        return any(prescribed.group.dim < self.dim - 1 for prescribed in self.prescribed)

    @property
    def dofs(self) -> int:
        """The number of unknowns on all ranks, constrained ones included."""
        return int(self.space.dofmap.index_map.size_global) * self.dim

    @property
    def violations(self) -> tuple[str, ...]:
        """Why the mesh, the loads or the supports void the guarantee, if they do. Collective."""
        data = [entry.coefficient for entry in self.prescribed]
        data += [entry.coefficient for entry in self.weak.conditions] if self.weak else []
        data += [load.coefficient for load in self.loading.loads]
        data += self._temperatures.values()
        changed = dict.fromkeys(datum.label for datum in data if datum.has_changed(self.body))
        moved = [_MOVED] if self.body.has_moved() else []
        return (*self._violations, *moved, *(f"{name.capitalize()} {_CHANGED}" for name in changed))

    # The names that these attributes had in version 0.1.
    doubts = violations
    held = property(lambda self: self.constrained)
    free_motions = property(lambda self: self.rigid_modes)

    @property
    def notes(self) -> tuple[str, ...]:
        """Notes on how the input was read, for the report. None of them voids the guarantee."""
        selections = self._placement.selections.values()
        notes = (*self.body.notes, *(n for group in selections for n in group.notes), *self._notes)
        if self.rigid_modes is None:
            return notes
        free = (
            "The supports leave a rigid motion free, and the loads balance. Of all solutions, "
            "this is the one with the least mean square displacement."
        )
        return (*notes, free)

    @property
    def splitting(self) -> SplitOptions:
        """What a new `where` may do to the mesh. Collective."""
        return self._splitting(self.body) if self._may_split else AS_GIVEN

    def _splitting(self, body: Body) -> SplitOptions:
        """Allow splits. Vertices may also move, unless a Function in the data needs its cells."""
        # These are new coefficients, because a coefficient keeps the values that it first reads.
        data: list[Coefficient] = []
        for number, support in enumerate(self.supports, start=1):
            data += dirichlet_data(support, self.dim, f"support {number}").values()
            given = support.directed_values.values() if isinstance(support, Support) else ()
            data += [Coefficient(value, 1, f"support {number}") for value in given]
        for number, load in enumerate(self.loads, start=1):
            if load.value is not None:
                data.append(Coefficient(load.value, load.components(self.dim), f"load {number}"))
        return SplitOptions(may_split=True, may_move=not any(d.uses_functions(body) for d in data))

    def _place(self, body: Body, items: Sequence[Item], by_vertices: bool = False) -> None:
        """Put the materials, supports and loads on their first mesh."""
        self.as_given, self._placement = body, Placement(body, items, {})
        if by_vertices:
            self._placement.select_by_vertices()
        elif self._may_split:
            self._placement.split_mesh(self._splitting)
        self._discretise(may_be_free=True)

    def _discretise(self, may_be_free: bool) -> None:
        """Set every attribute that depends on the mesh."""
        groups = self._placement.groups()
        self.body = body = fit_for_degree(self._placement.body, self.degree)
        regions = [groups[f"material {k}"][0] for k, _ in enumerate(self.materials, start=1)]
        self.cell_laws = cell_materials(body, regions)
        self.places = groups
        self.solid = replace(self.solid, cell_materials=self.cell_laws)
        self.mass = self.solid.mass(body)
        self.space = displacement_space(body, self.degree)

        supports = zip(self.supports, self._dirichlet_data.items(), strict=True)
        self.prescribed = tuple(
            entry
            for support, (label, data) in supports
            for entry in prescribed_by(support, data, groups[label], label)
        )
        rollers, directed, support_notes = self._directed.on(body, self._placement.items, groups)
        self.prescribed += tuple(rollers)
        self.weak: WeakSupports | None = None
        if directed:
            self.weak = WeakSupports(body, self.degree, directed, self.laws, self.cell_laws)
        self.constrained = constrained_facets(body, self.prescribed)
        self.constraints = constraints_of(body, self.space, self.degree, self.prescribed)

        self.rigid_modes = None
        if may_be_free:
            constrained = self.constraints.unknowns
            self.rigid_modes = find_rigid_modes(
                body, self.space, self.degree, constrained, self.weak
            )

        applied = self._applied_loads(groups)
        self.loading, self.forces = applied.loading, applied.forces
        self.resultants, self.balancing = applied.resultants, applied.balancing
        self._notes = (*unit_notes(self.materials, self.laws, body.diameter), *applied.notes)
        self._notes += tuple(support_notes)
        self.thermal = self._thermal_strain(groups)
        self._violations = applied.violations + (self.thermal.violations if self.thermal else ())
        for label, selection in self._placement.selections.items():
            self._violations += selection.violations + border_violations(body, selection, label)

    def _applied_loads(self, groups: dict[str, list[Any]]) -> AppliedLoads:
        """Integrate the loads. If the body is free, balance them or refuse them."""
        loads = [(load, groups[f"load {k}"]) for k, load in enumerate(self.loads, start=1)]

        def assemble(body: Body, degree: int) -> AppliedLoads:
            return assemble_loads(body, displacement_space(body, degree), degree, loads, self.solid)

        applied = assemble_loads(
            self.body, self.space, self.degree, loads, self.solid, self._load_data
        )
        if (modes := self._modes_to_balance()) is not None:
            applied = self._balancer.balanced(applied, modes, assemble)
        if self.rigid_modes is not None:
            self.rigid_modes.refuse_unbalanced(applied.forces.array)
        return applied

    def _thermal_strain(self, groups: dict[str, list[Any]]) -> ThermalStrain | None:
        heated = [
            Heated.of(coefficient, self.body, groups[label][0], self.solid)
            for label, coefficient in self._temperatures.items()
        ]
        if not heated:
            return None
        return ThermalStrain.of(heated, self.degree, self._expansions, self.laws, self.cell_laws)

    def _modes_to_balance(self) -> RigidModes | None:
        """The motions that no facet resists. A support on points must not have to resist them."""
        if not self.has_concentrated_supports or self._balancer.balances_on_cad is False:
            return self.rigid_modes
        on_facets = np.array([entry.group.dim == self.dim - 1 for entry in self.prescribed])
        constrained = self.constraints.unknowns[on_facets[self.constraints.owner_bc]]
        return find_rigid_modes(self.body, self.space, self.degree, constrained, self.weak)


def _listed(items: Any) -> list[Any]:
    if items is None:
        return []
    return list(items) if isinstance(items, list | tuple) else [items]


def _checked(what: str, items: Any, *kinds: type) -> tuple[Any, ...]:
    for number, item in enumerate(_listed(items), start=1):
        if not isinstance(item, kinds):
            names = " or ".join(kind.__name__ for kind in kinds)
            raise InputError(f"{what} {number}: It is a {type(item).__name__}. Give a {names}.")
    return tuple(_listed(items))
