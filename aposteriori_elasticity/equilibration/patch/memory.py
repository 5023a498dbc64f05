"""Storage for the cell matrices and Cholesky factors that are computed once and used again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aposteriori_elasticity.arrays import Ints
from aposteriori_elasticity.equilibration.cell.flexibility import Flexibility
from aposteriori_elasticity.equilibration.cell.matrices import MassWork
from aposteriori_elasticity.kernels.jit import kernel


@kernel
def _count_uses(patches: Ints, start: int, stop: int, uses: Ints, changes: Ints) -> None:
    """Count the patches that use each cell, and the change in the pool's size at each patch."""
    for cell in range(len(patches)):
        first, last = stop, start
        for k in range(len(patches[cell])):
            patch = patches[cell, k]
            if start <= patch < stop:
                first, last = min(first, patch), max(last, patch)
                uses[cell] += 1
        if uses[cell]:
            changes[first - start] += 1
            changes[last + 1 - start] -= 1


@kernel
def _assign_places(
    cells: Ints, uses: Ints, places: Ints, free: Ints, top: int, new: Ints
) -> tuple[int, int]:
    """Give new cells places from the stack `free`, and free the places of cells in their last use.

    Returns:
        The new top of the stack, and the number of cells written to `new`.
    """
    count = 0
    for patch_cell in range(len(cells)):
        if places[cells[patch_cell]] < 0:
            places[cells[patch_cell]], new[count] = free[top], cells[patch_cell]
            top, count = top + 1, count + 1
    for patch_cell in range(len(cells)):
        uses[cells[patch_cell]] -= 1
        if uses[cells[patch_cell]] == 0:
            top -= 1
            free[top] = places[cells[patch_cell]]
    return top, count


class MatrixPool:
    """Keeps each cell's F from its first patch to its last, so that it is computed only once.

    Args:
        flexibility: The object that computes F.
        patches: The number of the patch at each vertex of each cell.
        loaded: The patches that will be loaded, in this order.
        patch_cells: The largest number of patch cells in one batch.
        dtype: The precision of F.
    """

    def __init__(
        self, flexibility: Flexibility, patches: Ints, loaded: range, patch_cells: int, dtype: Any
    ) -> None:
        self._flexibility, self._uses = flexibility, np.zeros(len(patches), dtype=np.int32)
        changes = np.zeros(len(loaded) + 1, dtype=np.int32)
        _count_uses(patches, loaded.start, loaded.stop, self._uses, changes)
        room = min(int(changes.cumsum().max()) + patch_cells, len(patches))
        self._free, self._top = np.arange(room, dtype=np.int32), 0
        self._work = MassWork.of(flexibility.element, dtype)
        self.places = np.full(len(patches), -1, dtype=np.int32)
        self.matrices = np.empty((room, *flexibility.matrix_shape), dtype)

    def load(self, cells: Ints) -> None:
        """Make F available for the cells of the next batch."""
        new = np.empty_like(cells)
        self._top, count = _assign_places(
            cells, self._uses, self.places, self._free, self._top, new
        )
        self._flexibility.matrices(new[:count], self.places, self.matrices, self._work)


class Store:
    """Keeps copies of arrays in large blocks, which the system maps cheaply as huge pages."""

    def __init__(self) -> None:
        self._free, self.size = np.empty(0, dtype=np.uint8), 0

    def copy(self, array: NDArray[Any]) -> NDArray[Any]:
        size = -(-array.nbytes // 64) * 64
        if size > len(self._free):
            self._free = np.empty(max(size, min(self.size, 2**26)), dtype=np.uint8)
        kept = self._free[: array.nbytes].view(array.dtype).reshape(array.shape)
        kept[...], self._free, self.size = array, self._free[size:], self.size + size
        return kept
