"""Turn supports into Dirichlet conditions on facets and on degrees of freedom."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.problem.conditions import Spring, Support
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.nodes import entity_nodes, node_count

# Two supports agree if they differ by less than this fraction of the largest prescribed value.
_SAME = 1e-9


@dataclass(frozen=True, eq=False)
class Prescribed:
    """A Dirichlet condition for one component of the displacement on one group.

    Attributes:
        name: The name of the support in the list of reactions.
        group: The facets, or else the points or curves, that it applies to.
        component: The axis: 0, 1 or 2.
        coefficient: The prescribed value, a scalar.
        label: The name of the support in messages, such as "support 2".
    """

    name: str
    group: Group
    component: int
    coefficient: Coefficient
    label: str


def dirichlet_data(support: Support | Spring, dim: int, label: str) -> dict[int, Coefficient]:
    """The scalar value of each component that a support prescribes, by axis."""
    with located(label):
        values = support.dirichlet_values(dim)
    return {
        axis: Coefficient(value, dim, label).component(axis)
        if is_vector
        else Coefficient(value, 1, label)
        for axis, value, is_vector in values
    }


def prescribed_by(
    support: Support | Spring, data: Mapping[int, Coefficient], groups: Sequence[Group], label: str
) -> list[Prescribed]:
    """One entry for each component in the support's `dirichlet_data` on each of its groups."""
    name = support.place_name or label
    return [
        Prescribed(name, g, i, coefficient, label)
        for g in groups
        for i, coefficient in data.items()
    ]


def constrained_facets(body: Body, prescribed: Sequence[Prescribed]) -> Bools:
    """Whether each component is prescribed on each facet of each owned cell: (cells, d + 1, d)."""
    constrained = np.zeros((len(body.labels), body.dim + 1, body.dim), dtype=bool)
    for group in {p.group for p in prescribed if p.group.dim == body.dim - 1}:
        cells, facets = np.nonzero(body.members(group))
        for component in {p.component for p in prescribed if p.group == group}:
            constrained[cells, facets, component] = True
    return constrained


@dataclass(frozen=True, eq=False)
class Constraints:
    """The constrained degrees of freedom of a space, ghosts included.

    Attributes:
        unknowns: Their local numbers, in rising order.
        values: The prescribed displacement of each.
        owner_bc: The index of the entry of `Problem.prescribed` that gives each its value and
            takes its reaction. If several apply, it is the first of the highest dimension.
    """

    unknowns: Ints
    values: Floats
    owner_bc: Ints

    def impose(self, u: dolfinx.fem.Function) -> None:
        """Set the constrained degrees of freedom of `u` to their prescribed values."""
        u.x.array[self.unknowns] = self.values


class _Trace(NamedTuple):
    """The nodal interpolant of one Dirichlet condition.

    Attributes:
        of_entities: The nodes of each of its entities in the owned cells.
        nodes: All its nodes on this rank, in rising order.
        values: The value at each of `nodes`.
    """

    of_entities: Ints
    nodes: Ints
    values: Floats


def constraints_of(
    body: Body, space: dolfinx.fem.FunctionSpace, degree: int, prescribed: Sequence[Prescribed]
) -> Constraints:
    """Interpolate the supports, and refuse those that contradict each other. Collective."""
    traces = [_trace(body, space, degree, p) for p in prescribed]
    size = parallel.global_max(body.comm, [np.abs(t.values).max(initial=0) for t in traces])
    slack = _SAME * size + 16 * np.spacing(body.diameter)
    owner_bc = np.full((node_count(space), body.dim), -1, dtype=np.int32)
    values = np.zeros(owner_bc.shape)
    earlier: list[int] = []
    clash = None
    for k in sorted(range(len(traces)), key=lambda k: -prescribed[k].group.dim):
        trace, component = traces[k], prescribed[k].component
        if clash is None and (owner_bc[trace.of_entities, component] >= 0).all(axis=1).any():
            rivals = [j for j in earlier if prescribed[j].component == component]
            clashes = ((j, k, found) for j in rivals if (found := _clash(traces[j], trace, slack)))
            clash = next(clashes, None)
        fresh = owner_bc[trace.nodes, component] < 0
        owner_bc[trace.nodes[fresh], component] = k
        values[trace.nodes[fresh], component] = trace.values[fresh]
        earlier.append(k)
    if clash := parallel.first_found(body.comm, clash):
        (first, one), (second, other) = sorted(zip(clash[:2], clash[2], strict=True))
        raise InputError(
            f"{prescribed[second].label}: It contradicts {prescribed[first].label}. Where they "
            f"overlap, u{'xyz'[prescribed[first].component]} is held at both {one:.9g} and "
            f"{other:.9g}. Give them one value there, or separate places."
        )
    unknowns = np.flatnonzero(owner_bc >= 0)
    return Constraints(unknowns, values.ravel()[unknowns], owner_bc.ravel()[unknowns])


def _trace(body: Body, space: Any, degree: int, prescribed: Prescribed) -> _Trace:
    cells, entities = np.nonzero(body.members(prescribed.group))
    local = entity_nodes(body.dim, degree, prescribed.group.dim)[entities]
    of_entities = space.dofmap.list[cells[:, None], local]
    values = np.full(node_count(space), -np.inf)
    with parallel.errors_shared(body.comm):
        points = node_points(body.dim, degree)[local]
        values[of_entities] = prescribed.coefficient.values(body, cells, points)[..., 0]
    # A rank may have a node of the support, but none of its facets.
    values = parallel.shared_maximum(body.comm, space.dofmap.index_map, values)
    nodes = np.flatnonzero(values > -np.inf)
    return _Trace(of_entities, nodes, values[nodes])


def _clash(wide: _Trace, narrow: _Trace, slack: float) -> tuple[float, float] | None:
    """The two values that differ most on entities of `narrow` that lie wholly in `wide`, or None.

    Supports that only meet along their boundaries do not clash. Their data may jump there, as in a
    driven cavity.
    """
    nodes = narrow.of_entities[np.isin(narrow.of_entities, wide.nodes).all(axis=1)].ravel()
    one, other = (t.values[np.searchsorted(t.nodes, nodes)] for t in (wide, narrow))
    gaps = np.abs(one - other)
    if gaps.max(initial=0) <= slack:
        return None
    return float(one[gaps.argmax()]), float(other[gaps.argmax()])
