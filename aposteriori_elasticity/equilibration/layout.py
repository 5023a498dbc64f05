"""The arrays that the patch kernels share.

A *patch cell* is a mesh cell as a member of one patch. The patch's vertex is its *centre vertex*.
An *active facet* is a facet whose tractions the patch problem may change: it lies between two cells
of the patch, or has a Dirichlet condition. The variable `active` is the index of one.

The moments of an active facet are those on its first cell, and its second cell gets their
negatives. They are listed in the *shared order*, which sorts the facet's vertices by `height`, so
that both cells agree on it.

No shape in `Cells`, `Plan` or `Work` depends on the degree, apart from the number of rows. So the
kernel that plans the patches is compiled only once for each dimension.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.kernels.arguments import Bundle
from aposteriori_elasticity.kernels.jit import inlined
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.numerics.polynomials import multi_indices
from aposteriori_elasticity.numerics.simplex import Simplices

# The columns of `Plan.active_facets`, and of `Plan.couplings`.
FIRST, FIRST_FACET, SECOND, SECOND_FACET = range(4)
ACTIVE_FACET, BLOCK, NEXT = range(3)
# The columns of `Work.cell_couplings`.
COUPLING, FACET, COLUMN = range(3)


@dataclass(frozen=True, eq=False)
class Cells(Bundle):
    """The data of each mesh cell. `dof_of` and `corner_of` read the last three arrays."""

    vertices: Ints
    corners: Floats
    hat_gradients: Floats
    volumes: Floats
    constrained: Bools
    orders: Ints
    dofs: Ints
    facet_corners: Ints

    @classmethod
    def of(cls, geometry: Simplices, vertices: Ints, constrained: Bools, degree: int) -> Self:
        return cls(
            np.ascontiguousarray(vertices),
            np.ascontiguousarray(geometry.corners),
            np.ascontiguousarray(geometry.hat_gradients),
            geometry.volumes,
            np.ascontiguousarray(constrained),
            _orders(height(geometry.corners), vertices),
            *_order_tables(geometry.dim, degree),
        )


def height(points: Floats) -> Floats:
    """Measure points along a slanted direction, in which those of a regular mesh do not tie.

    Round-off in single precision depends on the order of the unknowns. Sorting by height, and not
    by number, makes it the same on any number of ranks.
    """
    return np.asarray(sum(points[..., i] * 0.7548776662**i for i in range(points.shape[-1])))


def _orders(heights: Floats, numbers: Ints) -> Ints:
    """Encode each cell's vertex order: one bit per pair of vertices, set if their heights fall."""
    orders = np.zeros(len(heights), dtype=np.uint8)
    for bit, (i, j) in enumerate(combinations(range(heights.shape[1]), 2)):
        first, second = heights[:, i], heights[:, j]
        falls = np.where(first == second, numbers[:, i] > numbers[:, j], first > second)
        orders |= falls.view(np.uint8) << bit
    return orders


@cache
def _order_tables(dim: int, degree: int) -> tuple[Ints, Ints]:
    """Tabulate the stress dofs and the vertices of each facet in shared order, for each order."""
    exponents, count = multi_indices(dim - 1, degree), 2 ** (dim * (dim + 1) // 2)
    dof_of = {tuple(alpha): k for k, alpha in enumerate(exponents)}
    numberings = np.array(list(permutations(range(dim + 1))))
    table = np.zeros((count, dim + 1, len(exponents)), dtype=np.int32)
    corners = np.zeros((count, dim + 1, dim), dtype=np.int32)
    for order, numbers in zip(_orders(numberings, numberings), numberings, strict=True):
        for facet in range(dim + 1):
            ranks = np.argsort(np.argsort(np.delete(numbers, facet)))
            dofs = np.array([dof_of[tuple(alpha)] for alpha in exponents[:, ranks]])
            table[order, facet] = facet * len(exponents) + dofs
            corners[order, facet] = dofs[:dim] + (dofs[:dim] >= facet)
    return table.ravel(), corners


@dataclass(frozen=True, eq=False)
class Plan(Bundle):
    """The data of a batch of patches that depend only on the geometry and the constraints.

    P is the basis of self-equilibrated moments. Its columns, the unknowns, are grouped in blocks.

    Attributes:
        count: One entry, the number of patches. The other arrays may have unused rows.
        cell_starts: The first patch cell of each patch. The other `starts` are similar.
        cells: The mesh cell of each patch cell.
        centres: The centre vertex of each patch cell, as a local vertex of its mesh cell.
        sides: For each facet of a patch cell, the active facet towards a neighbour and that towards
            a Dirichlet condition, or −1.
        visits: The patch cells in breadth-first order of the spanning tree.
        to_parent: The active facet between each patch cell and its parent in that tree.
        active_facets: The patch cell and the local facet on each side. A Dirichlet facet has −1 for
            its second side.
        unit_tractions: For each active facet, the vertex moments that give each unit resultant.
        free_mask: For each active facet, 1 for each free component, and otherwise 0. Each bubble
            entry in a free component is an unknown of the facet's own block.
        lengths: The size of each patch, which is the unit of its lever arms.
        pivots: An active facet and a constrained entry of its moments, for each rigid motion that
            the Dirichlet conditions stop on the patch.
        reactions: The matrix from a resultant to the values at the pivots that add up to it.
        multiplier_maps: The matrix from a resultant to the rigid-mode multiplier. That is the free
            rigid motion which, as a body force, does the same work on all free rigid motions.
        couplings: The nonzero blocks of P, as linked lists: an active facet, a block of unknowns,
            and the facet's next coupling. A patch's first couplings join each facet to its own
            block.
        modes: A row for each coupling and each unknown of its block: the facet's vertex moments.
        block_starts: The first block, which is the diagonal one, of each row of the upper
            triangular factors.
        block_columns: The column of each block within its patch, in rising order along a row.
    """

    count: Ints
    cell_starts: Ints
    facet_starts: Ints
    coupling_starts: Ints
    row_starts: Ints
    cells: Ints
    centres: Ints
    sides: Ints
    visits: Ints
    to_parent: Ints
    active_facets: Ints
    unit_tractions: Floats
    free_mask: Floats
    lengths: Floats
    pivots: Ints
    reactions: Floats
    multiplier_maps: Floats
    couplings: Ints
    modes: Floats
    block_starts: Ints
    block_columns: Ints

    @property
    def cell_count(self) -> int:
        return int(self.cell_starts[self.count[0]])

    @property
    def block_count(self) -> int:
        return int(self.block_starts[self.row_starts[self.count[0]]])

    def rows_in_use(self, block: int) -> list[NDArray[Any]]:
        """Return each array without its unused rows."""
        count, arrays = self.count[0], list(self.arrays.values())
        patch_cells, active_facets, couplings, rows = (starts[count] for starts in arrays[1:5])
        ends = (
            [1]
            + [count + 1] * 4
            + [patch_cells] * 5
            + [active_facets] * 3
            + [count] * 4
            + [couplings, couplings * block]
        )
        ends += [rows + 1, self.block_count]
        return [array[:end] for array, end in zip(arrays, ends, strict=True)]


@dataclass(frozen=True, eq=False)
class Work(Bundle):
    """Scratch space. Its rows are indexed like a plan's, or by the n blocks of one patch.

    Entry (i, j) of `adjacent` and of `block_at` is stored at i n + j.
    """

    waiting: Ints
    usable: Bools
    seen: Bools
    visits: Ints
    to_parent: Ints
    resultants: Floats
    remainders: Floats
    basis: Floats
    adjacent: Bools
    degrees: Ints
    positions: Ints
    order: Ints
    block_at: Ints
    cell_couplings: Ints


@inlined
def dof_of(sizes: Sizes, cells: Cells, cell: int, facet: int, place: int) -> int:
    """Return the cell's stress dof at a place of the shared order of one facet."""
    return cells.dofs[cells.orders[cell] * sizes.facet_dofs + facet * sizes.on_facet + place]


@inlined
def corner_of(cells: Cells, cell: int, facet: int, place: int) -> int:
    """Return the cell's local vertex at one of the first d places of a facet's shared order."""
    return cells.facet_corners[cells.orders[cell], facet, place]
