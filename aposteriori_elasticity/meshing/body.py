"""A distributed mesh with named groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.errors import InputError, suggestion
from aposteriori_elasticity.meshing.curving.dolfinx_mesh import curved_mesh, straightened
from aposteriori_elasticity.numerics.cell_maps import CellMaps
from aposteriori_elasticity.numerics.curved.cells import CurvedCells
from aposteriori_elasticity.numerics.curved.distortion import Distortion, distortion
from aposteriori_elasticity.numerics.simplex import CELL_TYPES, Simplices, parts

KINDS = {
    2: ("points", "curves", "surfaces"),
    3: ("points", "curves", "surfaces", "volumes"),
}


@dataclass(frozen=True)
class Group:
    """A set of entities of one dimension: those that carry one of `labels`."""

    dim: int
    labels: frozenset[int]
    name: str | None = None
    number: int | None = None

    def __str__(self) -> str:
        return self.name if self.name is not None else str(self.number)


class _Shape(NamedTuple):
    """A mesh, its straight twin, its curved cells, and a copy of its nodes for `has_moved`."""

    mesh: dolfinx.mesh.Mesh
    straight: dolfinx.mesh.Mesh
    curved: CurvedCells
    nodes: Floats | None
    is_fitted: bool = False


@dataclass(frozen=True, eq=False)
class Body:
    """A mesh of straight or curved triangles or tetrahedra, and its groups.

    Attributes:
        mesh: The DOLFINx mesh, of any degree and in any ghost mode.
        labels: `labels[c, mask]` is the label of a sub-entity (vertex, edge, facet or the cell
            itself) of owned cell c, or 0 for none. The bit mask lists its local vertices, as in
            `numerics.simplex`. Every cell at an entity stores that entity's label, so labels move
            with the cells when the mesh is repartitioned. A label is used in one dimension only.
        groups: Sets of labels, which may overlap. They are the same on every rank.
        notes: Notes for the report on what the reader changed or found suspicious.
        cad: The geometry that the mesh was made from, if it is known.
        cad_entities: The (dimension, tag) of the entity of `cad` that each label lies on.
        follows_cad: Whether cells are curved to `cad` whenever the mesh or the degree changes.
        read_straight: Reads the body's source again with `curved=False`, if that differs.
        borders: Planes, as a unit normal and an offset, that the mesh was split along. Vertices on
            them stay on them, and curved cells do not bulge through them.
    """

    mesh: dolfinx.mesh.Mesh
    labels: Ints
    groups: tuple[Group, ...] = ()
    notes: tuple[str, ...] = ()
    cad: Any = None
    cad_entities: dict[int, tuple[int, int]] = field(default_factory=dict)
    follows_cad: bool = False
    read_straight: Callable[[], "Body"] | None = field(default=None, repr=False)
    borders: tuple[tuple[float, ...], ...] = ()
    _shape: _Shape = field(default=None, repr=False)  # type: ignore[assignment, arg-type]
    comm: parallel.Comm = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "comm", parallel.persistent_comm(self.mesh.comm))
        if self._shape is None or self._shape.mesh is not self.mesh:
            straight, curved = straightened(self.comm, self.mesh)
            nodes = None if straight is self.mesh else self.mesh.geometry.x.copy()
            object.__setattr__(self, "_shape", _Shape(self.mesh, straight, curved, nodes))

    @classmethod
    def from_arrays(
        cls, comm: parallel.Comm, points: Floats, cells: Ints, labels: Ints, **attributes: Any
    ) -> Self:
        """Partition a mesh whose rows are spread over the ranks in any way. Collective.

        `cells` index the concatenated `points` of all ranks, and `labels` has a row for each cell.
        """
        dim = points.shape[1]
        domain = ufl.Mesh(basix.ufl.element("Lagrange", CELL_TYPES[dim], 1, shape=(dim,)))
        mesh = dolfinx.mesh.create_mesh(comm, cells, domain, points, _partitioner(comm))
        rows = mesh.topology.original_cell_index[: mesh.topology.index_map(dim).size_local]
        return cls(mesh, parallel.fetch_rows(comm, labels.astype(np.int32), rows), **attributes)

    @property
    def dim(self) -> int:
        return int(self.mesh.topology.dim)

    @property
    def cell_count(self) -> int:
        """The number of cells on all ranks."""
        return int(self.mesh.topology.index_map(self.dim).size_global)

    @property
    def source_rows(self) -> Ints:
        """The input row of each owned cell of a body that `from_arrays` made."""
        return np.asarray(self.mesh.topology.original_cell_index[: len(self.labels)])

    @property
    def straight_mesh(self) -> dolfinx.mesh.Mesh:
        """The mesh of degree 1 with the same topology and vertices. It may be `mesh` itself."""
        return self._shape.straight

    @property
    def curved(self) -> CurvedCells:
        """The owned cells that are curved."""
        return self._shape.curved

    @property
    def is_curved(self) -> bool:
        """Whether any rank has a curved cell."""
        return self.curved.degree > 1

    @property
    def distortion(self) -> Distortion:
        """Bounds on how far each of `curved` is from straight."""
        return distortion(self.curved)

    @property
    def is_fitted(self) -> bool:
        """Whether the curved cells were fitted to the CAD on this very mesh, and not inherited."""
        return self._shape.is_fitted

    def has_moved(self) -> bool:
        """Return whether `mesh.geometry.x` has been changed since the body read it. Collective."""
        if self._shape.nodes is not None:
            return parallel.global_any(self.comm, self._shape.nodes != self.mesh.geometry.x)
        return parallel.global_any(self.comm, self.cells.corners != replace(self).cells.corners)

    def with_curved(self, curved: CurvedCells, *, is_fitted: bool = False) -> Self:
        """Return the body with these curved cells in place of its own. Collective."""
        if not parallel.global_any(self.comm, len(curved) > 0):
            return self.straightened()
        mesh = curved_mesh(self.comm, self.straight_mesh, curved)
        shape = _Shape(mesh, self.straight_mesh, curved, mesh.geometry.x.copy(), is_fitted)
        return replace(self, mesh=mesh, _shape=shape)

    def with_shifts(self, degree: int, shifts: Floats) -> Self:
        """Like `with_curved`, given the shifts of all owned cells at the nodes of this degree."""
        return self.with_curved(CurvedCells.of(self.cells, degree, shifts))

    def straightened(self) -> Self:
        """Return the body with each cell replaced by its straight twin. Collective."""
        return self if self.mesh is self.straight_mesh else replace(self, mesh=self.straight_mesh)

    @cached_property
    def cells(self) -> Simplices:
        """The straight twins of the cells that this rank owns."""
        geometry = self.straight_mesh.geometry
        nodes = geometry.dofmaps[0][: len(self.labels)]
        return Simplices(np.take(np.ascontiguousarray(geometry.x[:, : self.dim]), nodes, axis=0))

    @cached_property
    def maps(self) -> CellMaps:
        """The coordinates, gradients and normals at points in the owned cells."""
        return CellMaps(self.cells, self.curved)

    @cached_property
    def bounding_box(self) -> Floats:
        """The lowest and the highest coordinates: (2, d). Collective."""
        points = self.mesh.geometry.x[:, : self.dim]
        box = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
        self.comm.Allreduce(MPI.IN_PLACE, box, op=MPI.MAX)
        return box * [[-1], [1]]

    @property
    def diameter(self) -> float:
        """The diagonal of the bounding box. Collective."""
        return float(np.linalg.norm(np.diff(self.bounding_box, axis=0)))

    def entities(self, dim: int) -> Ints:
        """Return the local DOLFINx indices of each owned cell's sub-entities. Collective.

        The columns are in the order of `numerics.simplex.parts`.
        """
        topology = self.mesh.topology
        topology.create_entities(dim)
        topology.create_connectivity(self.dim, dim)
        rows = topology.connectivity(self.dim, dim).array.reshape(-1, len(parts(self.dim, dim)))
        return rows[: len(self.labels)]

    @property
    def global_vertices(self) -> Ints:
        """The global numbers of each owned cell's vertices: (cells, d + 1). Collective."""
        index_map = self.mesh.topology.index_map(0)
        numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        return numbers[self.entities(0)]

    def entity_max(self, dim: int, values: Ints) -> Ints:
        """Give every cell at an entity the largest value that any cell has for it. Collective.

        `values` is not negative, and has shape (cells, sub-entities of dimension `dim`, ...).
        """
        entities = self.entities(dim)
        index_map = self.mesh.topology.index_map(dim)
        size = index_map.size_local + index_map.num_ghosts
        merged = np.zeros((size, *values.shape[2:]), dtype=values.dtype)
        set_at = np.nonzero(values)
        np.maximum.at(merged, (entities[set_at[:2]], *set_at[2:]), values[set_at])
        return parallel.shared_maximum(self.comm, index_map, merged)[entities]

    def entity_sum(self, dim: int, values: Floats) -> Floats:
        """Give every cell at an entity the sum of the values of all cells there. Collective.

        `values` has the shape (cells, sub-entities of dimension `dim`, ...).
        """
        entities, size = self.entities(dim), int(np.prod(values.shape[2:]))
        sums = dolfinx.la.vector(self.mesh.topology.index_map(dim), size)
        rows = sums.array.reshape(-1, size)
        for k, column in enumerate(values.reshape(-1, size).T):
            rows[:, k] = np.bincount(entities.ravel(), column, len(rows))
        sums.scatter_reverse(dolfinx.la.InsertMode.add)
        sums.scatter_forward()
        return np.reshape(rows[entities], values.shape)

    @cached_property
    def on_boundary(self) -> Bools:
        """Whether facet f of owned cell c is on the boundary: (cells, d + 1). Collective."""
        facets, topology = self.entities(self.dim - 1), self.mesh.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        index_map = topology.index_map(self.dim - 1)
        exterior = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int8)
        exterior[dolfinx.mesh.exterior_facet_indices(topology)] = 1
        return parallel.shared_maximum(self.comm, index_map, exterior)[facets] > 0

    def find_group(self, key: str | int, dims: Sequence[int]) -> Group:
        """Return the group with this name or number, in the first of `dims` that has one."""
        for matches in (
            lambda group: key == (group.name if isinstance(key, str) else group.number),
            lambda group: str(key).strip().casefold() in (str(group).casefold(), str(group.number)),
        ):
            found = [group for group in self.groups if matches(group)]
            for dim in dims:
                usable = [group for group in found if group.dim == dim]
                if len({group.name for group in usable}) > 1:
                    candidates = " and ".join(f'"{group}"' for group in usable)
                    raise InputError(f'"{key}" could mean {candidates}. Give the exact name.')
                if usable:
                    labels = frozenset().union(*(group.labels for group in usable))
                    return replace(usable[0], labels=labels)
        kinds = KINDS[self.dim]
        wanted = " or ".join(kinds[dim] for dim in dims)
        if found:
            raise InputError(
                f'The group "{key}" holds {kinds[found[0].dim]}. Name a group of {wanted} here.'
            )
        names = [str(group) for group in self.groups if group.dim in dims]
        fix = suggestion(str(key), names) or f"It has no groups of {wanted}: select with `where`."
        raise InputError(f'The mesh has no group "{key}". {fix}')

    def members(self, group: Group) -> Bools:
        """Return which sub-entities of each owned cell are in the group: (cells, sub-entities)."""
        return np.isin(self.labels[:, parts(self.dim, group.dim)], list(group.labels))

    def with_group(self, name: str, dim: int, chosen: Bools) -> Self:
        """Return the body with one more group, which refinement will preserve. Collective.

        `chosen` has the shape of `members`. A label whose entities are only partly chosen is split
        into two labels.
        """
        columns = parts(self.dim, dim)
        chosen = self.entity_max(dim, chosen.astype(np.int8)) > 0
        old = self.labels[:, columns]
        inside, outside = (
            set().union(*self.comm.allgather(np.unique(old[side]).tolist()))
            for side in (chosen, ~chosen)
        )
        known = [0, *self.cad_entities, *(label for g in self.groups for label in g.labels)]
        first = int(parallel.global_max(self.comm, self.labels, max(known))) + 1
        cut = sorted(inside & (outside | {0}))
        new_labels = {label: first + i for i, label in enumerate(cut)}
        moved = chosen & np.isin(old, cut)
        labels = self.labels.copy()
        labels[:, columns] = np.where(moved, first + np.searchsorted(cut, old), old)
        groups = [
            replace(
                group,
                labels=group.labels | {new_labels[k] for k in group.labels & new_labels.keys()},
            )
            for group in self.groups
        ]
        groups.append(Group(dim, frozenset(new_labels.get(label, label) for label in inside), name))
        origins = {
            new_labels[k]: self.cad_entities[k]
            for k in new_labels.keys() & self.cad_entities.keys()
        }
        body = replace(
            self, labels=labels, groups=tuple(groups), cad_entities=self.cad_entities | origins
        )
        # Keep the cached properties, which depend on the mesh alone.
        vars(body).update(vars(self) | vars(body))
        return body


def _partitioner(comm: parallel.Comm) -> Callable[..., Any] | None:
    """Choose SCOTCH if DOLFINx has it, and otherwise DOLFINx's default.

    That default is ParMETIS in some builds, which hangs on a mesh whose cells share no facet.
    """
    if comm.size == 1 or not hasattr(dolfinx.graph, "partitioner_scotch"):
        return None
    scotch = dolfinx.graph.partitioner_scotch()
    return dolfinx.mesh.create_cell_partitioner(scotch, dolfinx.mesh.GhostMode.none, 2)
