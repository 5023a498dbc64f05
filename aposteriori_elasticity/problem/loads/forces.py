"""The nodal forces of all the loads of a problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.meshing.body import KINDS, Body, Group
from aposteriori_elasticity.numerics.polynomials import lagrange, node_points, scalar_element
from aposteriori_elasticity.numerics.quadrature import Rule, rule
from aposteriori_elasticity.problem.conditions import BodyForce, Load, Traction
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.loads.site import Site, Solid
from aposteriori_elasticity.problem.loads.temperature import Temperature
from aposteriori_elasticity.problem.nodes import summed_at_nodes
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.resultants import Resultant, rigid_works

# A load on edges is not subdivided, so its quadrature rule has this many degrees to spare.
_EXTRA_DEGREE = 12


@dataclass(frozen=True, eq=False)
class AppliedLoads:
    """All the loads of a problem on one mesh. In 2D, only `resultants` include the thickness.

    Attributes:
        space: The space of the displacement.
        loading: The loads on cells and facets.
        forces: The nodal forces of all loads.
        resultants: The resultant of each load that the user gave.
        violations: The assumptions of the bound that the loads violate.
        balancing: The nodal forces of the body force that balances the others, if there is one.
        notes: Messages that do not affect the guarantee.
    """

    space: dolfinx.fem.FunctionSpace
    loading: Loading
    forces: dolfinx.la.Vector
    resultants: tuple[Resultant, ...]
    violations: tuple[str, ...]
    balancing: Floats | None = None
    notes: tuple[str, ...] = ()

    def with_balancing(self, force: BodyForce, notes: tuple[str, ...]) -> Self:
        """The loads with one more body force, which is none of the user's. Collective."""
        added = self.loading.placed(force, "the balancing force")
        forces = self.loading.of_loads(added).nodal_forces(self.space)
        balancing = forces.array.copy()
        forces.array[:] += self.forces.array
        loading = self.loading.of_loads(self.loading.loads + added)
        return replace(self, loading=loading, forces=forces, balancing=balancing, notes=notes)


def assemble_loads(
    body: Body,
    space: dolfinx.fem.FunctionSpace,
    degree: int,
    loads: Sequence[tuple[Load, Sequence[Group | None]]],
    solid: Solid,
    data: dict[str, Coefficient] | None = None,
) -> AppliedLoads:
    """Integrate each load over its groups. `solid` and `data` are as for `Loading`. Collective."""
    distributed, concentrated = [], []
    for number, (load, (group, *others)) in enumerate(loads, start=1):
        if others:
            raise InputError(
                f"load {number}: Its groups differ in dimension. Give a load for each kind."
            )
        is_concentrated = False
        if group is not None and (is_concentrated := group.dim < body.dim - 1):
            concentrated.append((load, group, f"load {number}"))
        if is_concentrated or isinstance(load, Temperature):
            # An empty load keeps its place in the list, by which messages number the loads.
            load, group = Traction(value=[0] * body.dim), Group(body.dim - 1, frozenset())
        distributed.append((load, group))
    loading = Loading(body, degree, distributed, solid, data)
    forces, violations = loading.nodal_forces(space), loading.violations
    works = {
        label: loading.of_loads(parts).rigid_works()
        for label, parts in groupby(loading.loads, lambda part: part.coefficient.label)
    }
    for load, group, label in concentrated:
        cells, rows = _concentrated_forces(body, degree, load, group, label)
        # The user gave these forces for the whole thickness.
        rows /= solid.thickness
        points = body.maps.points(cells, node_points(body.dim, degree))
        works[label] = parallel.allreduce_sum(body.comm, rigid_works(points, rows))
        if parallel.global_any(body.comm, rows):
            forces.array[:] += summed_at_nodes(space, space.dofmap.list[cells], rows).array
            violations += (
                f"{label.capitalize()} acts on {KINDS[body.dim][group.dim]}, so the exact solution "
                "has no finite energy. Spread it: give it as a `force` on a small part of the "
                "boundary, with `at` for the point where it acts.",
            )
    resultants = tuple(Resultant.of(solid.thickness * each) for each in works.values())
    return AppliedLoads(space, loading, forces, resultants, violations)


def _concentrated_forces(
    body: Body, degree: int, load: Load, group: Group, label: str
) -> tuple[Ints, Floats]:
    """The cells of a load on vertices or edges, and the forces at their nodes. Collective."""
    entities = EntityList.where(body, group.dim, _once_each(body, group))
    with located(label):
        density = load.force_density(Site(entities, Solid()))
    coefficient = Coefficient(density, body.dim, label)
    cells, vertices = entities.cells, entities.vertices
    if group.dim == 0:
        quadrature, sizes = Rule(np.ones((1, 1)), np.ones(1)), np.ones((len(cells), 1))
    else:
        quadrature = rule(1, degree + _EXTRA_DEGREE)
        stretches = entities.stretches(np.arange(len(cells)), quadrature.points[None])
        sizes = entities.domain.measures[:, None] * stretches
    points = quadrature.points @ np.eye(body.dim + 1)[vertices]
    with parallel.errors_shared(body.comm):
        values = coefficient.values(body, cells, points)
    shapes = lagrange(scalar_element(body.dim, degree), points)[0]
    return cells, np.einsum("cq,cqn,cqi->cni", sizes * quadrature.weights, shapes, values)


def _once_each(body: Body, group: Group) -> np.ndarray:
    """Like `body.members`, but each entity is marked in only one of the cells that share it."""
    members = body.members(group)
    first = body.mesh.topology.index_map(body.dim).local_range[0]
    claims = members * (first + 1 + np.arange(len(members)))[:, None]
    return members & (body.entity_max(group.dim, claims) == claims)
