"""Repair the cells of a straight mesh that would curve badly. Its boundary stays as it is.

gmsh judges cells by their straight shape. But a cell with all its vertices on one smooth face
collapses when it is curved, and so does one whose inner vertex is too near to a concave face.
The first is cured by splitting an inner edge, and the second by moving the vertex.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Self

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.numerics.curved.constants import CELL_CONSTANTS, regular_edges

POOR = 1.5
"""A cell is poor from this K_T γ on. Its remainder is then large, and its Korn constant costly."""

# Cells are repaired down to this K_T γ, which leaves a margin for bisection.
_WANTED = 0.9
# A cell of this mean ratio counts as much as one with K_T γ = 1.
_FLAT = 0.25
# A change must bring the cost of its cells down to this share.
_GAIN = 0.8
_ROUNDS, _STEPS = 8, 10


@dataclass(frozen=True, eq=False)
class QuadraticMesh:
    """A mesh of simplices, with the shifts that the midpoints of its edges will get.

    Attributes:
        points: The coordinates of the vertices. Some may be in no cell.
        cells: The vertices of each cell.
        regions: The tag of the entity that each cell is in.
        is_fixed: Whether each vertex lies on a CAD entity of a lower dimension.
        edges: The `edge_keys` of the edges that lie on such an entity, in rising order.
        shifts: The vectors from their midpoints to the CAD.
    """

    points: Floats
    cells: Ints
    regions: Ints
    is_fixed: Bools
    edges: Ints
    shifts: Floats

    @cached_property
    def bending(self) -> Floats:
        """An estimate of K_T γ in each cell. It is large in a tangled or flat one."""
        return self._measures[0]

    @cached_property
    def _measures(self) -> tuple[Floats, Floats]:
        return _bending_and_cost(self.points[self.cells], self.cell_shifts(self.cells))

    def cell_shifts(self, cells: Ints) -> Floats:
        """The shift of the edge between each two vertices: (cells, d + 1, d + 1, d)."""
        keys = edge_keys(cells[:, :, None], cells[:, None])
        rows = np.searchsorted(self.edges[:-1], keys)
        return self.shifts[rows] * (self.edges[rows] == keys)[..., None]

    def poor_edges(self) -> Floats:
        """The ends of the most curved edge of each poor cell that has one: (edges, 2, d)."""
        cells = self.cells[self.bending > POOR]
        size = cells.shape[1]
        bulges = np.linalg.norm(self.cell_shifts(cells), axis=3).reshape(len(cells), size**2)
        ends = np.take_along_axis(cells, np.column_stack(divmod(bulges.argmax(axis=1), size)), 1)
        return self.points[np.unique(ends[bulges.any(axis=1)], axis=0)]

    def repaired(self) -> Self:
        """Return the mesh with as few poor cells as local changes can leave."""
        mesh = self
        for _ in range(_ROUNDS if self.bending.max() > POOR else 0):
            mesh, before = mesh._improved(), mesh
            if mesh is before:
                break
        return mesh

    def _improved(self) -> Self:
        """Try a new vertex for each inner vertex or edge of the bent cells, and keep the best."""
        ends = self._candidates(self.cells[self.bending > _WANTED])
        if not len(ends):
            return self
        owners, old = _cells_at(self.cells, ends)
        # The new vertex replaces each end in turn. So it moves a vertex, and splits an edge.
        at_end = (self.cells[old, :, None] == ends[owners, None]).any(axis=2)
        rows, slots = np.nonzero(at_end)
        makers, cells = owners[rows], self.cells[old[rows]]
        cells[np.arange(len(cells)), slots] = len(self.points) + makers
        points = np.concatenate([self.points, self.points[ends].mean(axis=1)])
        points[len(self.points) :], costs = _best_places(
            points[cells], self.cell_shifts(cells), slots, makers
        )

        before = np.bincount(owners, self._measures[1][old])
        gains = np.subtract(before, costs, np.zeros(len(ends)), where=costs < _GAIN * before)
        is_taken, is_gone = np.zeros(len(ends), dtype=bool), np.zeros(len(self.cells), dtype=bool)
        cavities = np.split(old, np.cumsum(np.bincount(owners))[:-1])
        for k in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)]:
            if not is_gone[cavities[k]].any():
                is_taken[k] = is_gone[cavities[k]] = True
        if not is_taken.any():
            return self
        new = is_taken[makers]
        return replace(
            self,
            points=points,
            cells=np.concatenate([self.cells[~is_gone], cells[new]]),
            regions=np.concatenate([self.regions[~is_gone], self.regions[old[rows[new]]]]),
            is_fixed=np.pad(self.is_fixed, (0, len(ends))),
        )

    def _candidates(self, cells: Ints) -> Ints:
        """Return pairs of vertices: each free one with itself, and inner edges of fixed ones."""
        free = np.unique(cells[~self.is_fixed[cells]])
        pairs = np.sort(cells[:, list(combinations(range(cells.shape[1]), 2))].reshape(-1, 2))
        is_chord = self.is_fixed[pairs].all(axis=1) & ~np.isin(edge_keys(*pairs.T), self.edges)
        return np.concatenate([np.column_stack([free, free]), np.unique(pairs[is_chord], axis=0)])


def edge_keys(first: Ints, second: Ints) -> Ints:
    """One number for each pair of vertices, in either order."""
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def _cells_at(cells: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """All pairs of a row of `ends` and a cell that has both those vertices, sorted by the row."""
    order = np.argsort(cells.ravel(), kind="stable")
    first, last = (np.searchsorted(cells.ravel()[order], ends[:, 0] + k) for k in (0, 1))
    owners = np.repeat(np.arange(len(ends)), last - first)
    found = order[np.arange(len(owners)) + (last - np.cumsum(last - first))[owners]]
    found //= cells.shape[1]
    has_both = (cells[found] == ends[owners, 1:]).any(axis=1)
    return owners[has_both], found[has_both]


def _best_places(
    corners: Floats, shifts: Floats, slots: Ints, makers: Ints
) -> tuple[Floats, Floats]:
    """Move each new vertex down the gradient of the summed cost of its cells.

    Cell i has the new vertex `makers[i]` at its corner `slots[i]`. Returns the places and costs.
    """
    count, dim, moving = makers.max() + 1, corners.shape[2], (np.arange(len(slots)), slots)
    places, steps = np.empty((count, dim)), np.zeros(count)
    places[makers] = corners[moving]
    np.maximum.at(steps, makers, np.ptp(corners, axis=1).max(axis=1) / 8)

    def cost(trial: Floats) -> Floats:
        corners[moving] = trial[makers]
        return np.bincount(makers, _bending_and_cost(corners, shifts)[1])

    costs = cost(places)
    for _ in range(_STEPS):
        with np.errstate(invalid="ignore"):
            slopes = np.column_stack(
                [cost(places + 1e-3 * np.outer(steps, axis)) - costs for axis in np.eye(dim)]
            )
            trial = places - slopes * (steps / np.linalg.norm(slopes, axis=1))[:, None]
        trial = np.where(np.isfinite(trial), trial, places)
        is_better = (found := cost(trial)) < costs
        places[is_better], costs[is_better] = trial[is_better], found[is_better]
        steps *= np.where(is_better, 1.0, 0.35)
    return places, costs


def _bending_and_cost(corners: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """Estimate K_T γ from its values at the vertices, and return it with a cost of each cell.

    The cost grows with K_T γ and with the flatness of the twin. It is finite in a tangled cell, so
    that it can be untangled. It is infinite if the twin is inverted.
    """
    count, _, dim = corners.shape
    hats, hat_pairs = _regular_hats(dim)
    twin = (corners - corners[:, :1]).swapaxes(1, 2) @ hats
    size = np.square(twin).sum(axis=(1, 2)) / dim
    volume = _adjugates(twin)[1]
    bending, bent = np.zeros(count), np.flatnonzero(shifts.reshape(count, -1).any(axis=1))

    shifts = 4 * shifts[bent]
    adjugates, volumes = _adjugates(twin[bent, None] + shifts.swapaxes(2, 3) @ hats)
    volumes = (volumes + np.hypot(volumes, 0.1 * volume[bent, None])) / 2
    bends = shifts.reshape(len(bent), len(hat_pairs), dim).swapaxes(1, 2) @ hat_pairs
    norms = np.sqrt(np.square(adjugates @ bends[:, None]).sum(axis=(2, 3)))
    with np.errstate(divide="ignore", invalid="ignore"):
        bending[bent] = CELL_CONSTANTS[dim] * (norms / volumes).max(axis=1)
        flatness = _FLAT * size / np.maximum(volume, 0) ** (2 / dim)
    bending[~(flatness < 1e3)] = np.inf
    return bending, bending**3 + flatness**3


def _adjugates(A: Floats) -> tuple[Floats, Floats]:
    """The adjugates and the determinants of matrices (..., d, d)."""
    if A.shape[-1] == 2:
        adjugates = A[..., ::-1, ::-1].swapaxes(-1, -2) * [[1, -1], [-1, 1]]
    else:
        columns = A.swapaxes(-1, -2)
        adjugates = np.cross(columns[..., [1, 2, 0], :], columns[..., [2, 0, 1], :])
    return adjugates, np.vecdot(adjugates[..., 0, :], A[..., 0])


@cache
def _regular_hats(dim: int) -> tuple[Floats, Floats]:
    """The gradients of the regular simplex's hats, and their tensor products in pairs."""
    inverse = np.linalg.inv(regular_edges(dim))
    hats = np.vstack([-inverse.sum(axis=0), inverse])
    return hats, np.kron(hats, hats)
