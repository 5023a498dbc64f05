"""Build the `Plan` of the patches, in batches that fit the processor's cache."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aposteriori_elasticity.arrays import Ints
from aposteriori_elasticity.equilibration.cholesky import order_by_degree
from aposteriori_elasticity.equilibration.layout import (
    BLOCK,
    COLUMN,
    COUPLING,
    FACET,
    NEXT,
    SECOND,
    Cells,
    Plan,
    Work,
    height,
)
from aposteriori_elasticity.equilibration.patch.graph import find_active_facets, search
from aposteriori_elasticity.equilibration.patch.null_space import add_modes, own_coupling
from aposteriori_elasticity.equilibration.patch.statics import (
    choose_pivots,
    set_length,
    set_multiplier_map,
    set_unit_tractions,
)
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.kernels.jit import compile_in_background, inlined, kernel
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import matrix

_BATCH_CELLS = {2: 8192, 3: 512}


@kernel
def _list_patch_cells(patches: Ints, order: Ints, starts: Ints, cells: Ints, centres: Ints) -> None:
    """Sort the patch cells by patch, by counting. `starts` must hold (patches + 2) zeros."""
    for filling in (False, True):
        for place in range(len(order)):
            cell = order[place]
            for centre in range(len(patches[cell])):
                patch = patches[cell, centre]
                if patch >= 0:
                    if filling:
                        cells[starts[patch + 1]], centres[starts[patch + 1]] = cell, centre
                    starts[patch + 2 - filling] += 1
        for patch in range(0 if filling else len(starts) - 1):
            starts[patch + 1] += starts[patch]


@inlined
def list_couplings(
    sizes: Sizes, plan: Plan, patch: int, patch_cell: int, work: Work
) -> tuple[int, int]:
    """Write a patch cell's couplings to `work.cell_couplings`, and their blocks to `work.order`.

    A coupling's column is the position of its block in `work.order`.

    Returns:
        The number of couplings and the number of blocks.
    """
    couplings = columns = 0
    for facet in range(sizes.dim + 1):
        for side in range(2):
            active = plan.sides[patch_cell, facet, side]
            coupling = own_coupling(plan, patch, active) if active >= 0 else -1
            while coupling >= 0:
                column = columns
                for k in range(columns):
                    column = k if work.order[k] == plan.couplings[coupling, BLOCK] else column
                work.order[column] = plan.couplings[coupling, BLOCK]
                row = work.cell_couplings[couplings]
                row[COUPLING], row[FACET], row[COLUMN] = coupling, facet, column
                coupling, couplings, columns = (
                    plan.couplings[coupling, NEXT],
                    couplings + 1,
                    max(columns, column + 1),
                )
    return couplings, columns


@inlined
def _set_pattern(sizes: Sizes, plan: Plan, patch: int, n: int, work: Work) -> None:
    """Renumber the n blocks in elimination order, and write the factor's sparsity pattern."""
    adjacent, order, first = work.adjacent, work.order, plan.row_starts[patch]
    for i in range(n * n):
        adjacent[i] = False
    for patch_cell in range(plan.cell_starts[patch], plan.cell_starts[patch + 1]):
        _, count = list_couplings(sizes, plan, patch, patch_cell, work)
        for i in range(count):
            for j in range(count):
                adjacent[order[i] * n + order[j]] = True
    order_by_degree(adjacent, work.degrees, work.positions, order, n)
    for coupling in range(plan.coupling_starts[patch], plan.coupling_starts[patch + 1]):
        plan.couplings[coupling, BLOCK] = work.positions[plan.couplings[coupling, BLOCK]]
    end = plan.block_starts[first]
    for i in range(n):
        for j in range(i, n):
            plan.block_columns[end] = j
            end += adjacent[order[i] * n + order[j]]
        plan.block_starts[first + i + 1] = end
    plan.row_starts[patch + 1] = first + n


@kernel
def _plan(
    sizes: Sizes, cells: Cells, plan: Plan, size: int, couplings: int, blocks: int, work: Work
) -> int:
    """Plan patches until more than `couplings` couplings or `blocks` blocks are in use.

    A block has `size` unknowns. The `sizes` are only those that do not depend on the degree.

    Returns:
        The number of patches planned, or ~patch (a negative number) if that patch is a hinge.
    """
    for patch in range(plan.count[0]):
        if (
            plan.coupling_starts[patch] > couplings
            or plan.block_starts[plan.row_starts[patch]] > blocks
        ):
            return patch
        find_active_facets(sizes, cells, plan, patch, work)
        set_length(sizes, cells, plan, patch)
        for active in range(plan.facet_starts[patch], plan.facet_starts[patch + 1]):
            work.usable[active] = True
            if plan.active_facets[active, SECOND] >= 0:
                set_unit_tractions(sizes, cells, plan, patch, active)
        root = plan.cell_starts[patch]
        if not search(sizes, plan, patch, root, work.usable, plan.visits, plan.to_parent):
            return ~patch
        stopped = matrix(sizes.rigid, sizes.rigid)
        choose_pivots(sizes, cells, plan, patch, stopped, work)
        set_multiplier_map(sizes, cells, plan, patch, stopped)
        _set_pattern(sizes, plan, patch, add_modes(sizes, cells, plan, patch, size, work), work)
    return plan.count[0]


class Planner:
    """Plans `count` patches, reusing one scratch space.

    `patches` numbers the patch of each vertex of each cell, or is −1 if another rank solves it.
    """

    def __init__(self, sizes: Sizes, cells: Cells, patches: Ints, count: int) -> None:
        self._cells, self._block, dim = cells, sizes.block, sizes.dim
        self._sizes = Sizes(dim=dim, corners=sizes.corners, rigid=sizes.rigid, low=sizes.low)
        # Only 3D patches are factorised in single precision, where the order of cells matters.
        order = (
            np.argsort(height(cells.corners).sum(axis=1)) if dim == 3 else np.arange(len(patches))
        )
        starts = np.zeros(count + 2, dtype=np.int32)
        self._patch_cells, self._centres = np.empty((2, cells.vertices.size), dtype=np.int32)
        _list_patch_cells(patches, order, starts, self._patch_cells, self._centres)
        self._starts, self._is_first_batch = starts[:-1], True

        # Reserve room for a batch of ordinary patches, followed by the largest possible patch.
        constrained_vertices = cells.vertices[
            np.flatnonzero(cells.constrained) // (dim * (dim + 1))
        ].ravel()
        constrained = int(np.unique(constrained_vertices, return_counts=True)[1].max(initial=0))
        members = int(np.diff(self._starts).max(initial=1))
        inner, reaction_count = dim * members // 2, constrained * dim
        further = (max(inner - members + 1, 1) * sizes.rigid + reaction_count) // sizes.block + 1
        rows = inner + constrained + further
        self.patch_cells = patch_cells = max(min(_BATCH_CELLS[dim], int(starts[-1])), members)
        self._couplings, self._blocks = 3 * dim * patch_cells, dim**3 * patch_cells
        active_facets, rigid, block = 3 * dim * patch_cells // 2, sizes.rigid, sizes.block
        couplings, blocks = (
            self._couplings + (inner + constrained) * (further + 1),
            self._blocks + rows * rows,
        )

        def ints(*shape: int) -> NDArray[Any]:
            return np.zeros(shape, dtype=np.int32)

        self._scratch = Plan(
            count=ints(1),
            cell_starts=ints(patch_cells + 1),
            facet_starts=ints(patch_cells + 1),
            coupling_starts=ints(patch_cells + 1),
            row_starts=ints(patch_cells + 1),
            cells=ints(patch_cells),
            centres=ints(patch_cells),
            sides=ints(patch_cells, dim + 1, 2),
            visits=ints(patch_cells),
            to_parent=ints(patch_cells),
            active_facets=ints(active_facets, 4),
            unit_tractions=np.empty((active_facets, sizes.low, rigid)),
            free_mask=np.empty((active_facets, dim)),
            lengths=np.empty(patch_cells),
            pivots=ints(patch_cells, rigid, 2),
            reactions=np.empty((patch_cells, rigid, rigid)),
            multiplier_maps=np.empty((patch_cells, rigid, rigid)),
            couplings=ints(couplings, 3),
            modes=np.empty((couplings * block, sizes.low)),
            block_starts=ints(blocks + 1),
            block_columns=ints(blocks + 1),
        )
        # The scratch space of `factorise_patches` and `add_minimisers`.
        products = 2 * dim + further, dim + 1, sizes.facet_entries, block
        self.assembly_shapes = (couplings, sizes.low, block), products
        self.unknowns, self.halfway = np.empty((2, rows, block))
        self.work = Work(
            waiting=np.empty((dim * members + reaction_count, 4), dtype=np.int64),
            usable=np.empty(active_facets, dtype=bool),
            seen=np.empty(patch_cells, dtype=bool),
            visits=ints(patch_cells),
            to_parent=ints(patch_cells),
            resultants=np.empty((patch_cells, rigid)),
            remainders=np.empty((reaction_count, 2 * rigid)),
            basis=np.empty((rigid, 2 * rigid)),
            adjacent=np.empty(rows * rows, dtype=bool),
            degrees=ints(rows),
            positions=ints(rows),
            order=ints(rows + 1),
            block_at=ints(rows * rows),
            cell_couplings=ints(2 * dim * (further + 1), 3),
        )

    def plan(self, start: int, stop: int) -> Plan:
        """Plan a batch of patches from `start` on. The next call overwrites it.

        Planning takes as long to compile as all the later steps. If it is not yet compiled, the
        first batch is empty. The caller then compiles those steps at the same time.
        """
        plan, first = self._scratch, self._starts[start]
        limits = self._couplings, self._blocks
        arguments = self._sizes, self._cells, plan, self._block, *limits, self.work
        is_first, self._is_first_batch = self._is_first_batch, False
        if is_first and compile_in_background(_plan, *arguments):
            return plan
        stop = min(stop, int(self._starts.searchsorted(first + self.patch_cells, "right")) - 1)
        patch_cells = self._starts[stop] - first
        plan.count[0] = stop - start
        plan.cell_starts[: stop - start + 1] = self._starts[start : stop + 1] - first
        plan.cells[:patch_cells] = self._patch_cells[first : first + patch_cells]
        plan.centres[:patch_cells] = self._centres[first : first + patch_cells]
        plan.count[0] = count = _plan(*arguments)
        if count < 0:
            patch_cell = plan.cell_starts[~count]
            point = self._cells.corners[plan.cells[patch_cell], plan.centres[patch_cell]]
            raise InputError(
                f"Cells meet at ({', '.join(f'{x:g}' for x in point)}) without sharing a facet: a "
                "hinge, which carries no stress. Join the parts along a facet, or separate them."
            )
        return plan
