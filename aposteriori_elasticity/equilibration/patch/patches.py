"""Solve all patch problems of one rank, and keep as many factorisations as memory allows."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.equilibration.cell.flexibility import Flexibility
from aposteriori_elasticity.equilibration.cholesky import LOST_PIVOT
from aposteriori_elasticity.equilibration.elements import hat_moments, moment_sizes, residual_table
from aposteriori_elasticity.equilibration.layout import Cells, Plan
from aposteriori_elasticity.equilibration.patch.memory import MatrixPool, Store
from aposteriori_elasticity.equilibration.patch.minimise import add_minimisers, factorise_patches
from aposteriori_elasticity.equilibration.patch.particular import Data, Tables, particular
from aposteriori_elasticity.equilibration.patch.planning import Planner
from aposteriori_elasticity.numerics.tensors import mandel_basis
from aposteriori_elasticity.runtime import progress

_LOST_SINGLE_PIVOT = 1e-6


@cache
def _tables(dim: int, degree: int) -> Tables:
    return Tables(mandel_basis(dim), residual_table(dim, degree), hat_moments(dim, degree))


class Patches:
    """Solves the patch problems of the vertices `owned`. `cells` must include all their cells.

    The patches that `single` marks are factorised in single precision. They are solved first.
    Those that `chosen` does not mark are left out, and their cells may be missing.
    """

    def __init__(
        self, cells: Cells, owned: range, flexibility: Flexibility, single: Bools, chosen: Bools
    ) -> None:
        element = flexibility.element
        self._cells, self._owned, self._flexibility = cells, owned, flexibility
        self._sizes = moment_sizes(element.dim, element.degree)
        order = np.concatenate([np.flatnonzero(chosen & kind) for kind in (single, ~single)])
        self._singles, self._count = int(single[order].sum()), len(order)
        self._numbers = np.full(len(owned), -1, dtype=np.int32)
        self._numbers[order] = np.arange(self._count)
        padded = np.pad(self._numbers, 1, constant_values=-1)
        self._patches = padded.take(cells.vertices - (owned.start - 1), mode="clip")
        self._planner = Planner(self._sizes, cells, self._patches, self._count)
        self._vectors = self._planner.unknowns, self._planner.halfway
        self._kept: list[tuple[Plan, Floats]] = []
        self._store = Store()

    @property
    def kept_bytes(self) -> int:
        return self._store.size

    def solve(
        self, sides: Sequence[Data], compliances: Floats, budget: float, vertex: int | None = None
    ) -> list[tuple[Floats, float]]:
        """Return the moments of Σ_a δ^a, or of one vertex's δ^a, and the squared defect.

        There is one such pair for each of the right-hand `sides`. They pass through each batch
        together, so factors that are not kept are computed only once.
        """
        sizes, cells, work = self._sizes, self._cells, self._planner.work
        tables, defects = _tables(sizes.dim, self._flexibility.element.degree), np.zeros(len(sides))
        totals = [np.zeros((len(cells.volumes), sizes.dofs, sizes.dim)) for _ in sides]
        room = np.empty((self._planner.patch_cells, sizes.dofs, sizes.dim))
        rows = np.arange(len(room), dtype=np.int32)
        for plan, factors in (
            self._batches(budget) if vertex is None else self._single_patch(vertex)
        ):
            moments = room[: plan.cell_count]
            for k, (data, sums) in enumerate(zip(sides, totals, strict=True)):
                defects[k] += particular(
                    sizes, tables, cells, plan, data, compliances, moments, sums, work
                )
                gradients = self._flexibility.gradients(moments, plan.cells[: len(moments)])
                add_minimisers(sizes, cells, plan, factors, gradients, rows, sums, *self._vectors)
        return list(zip(totals, np.maximum(defects, 0).tolist(), strict=True))

    def descent(self, gradients: Floats, budget: float) -> Floats:
        """Sum each patch's best self-equilibrated change, given the gradients of the energy."""
        sums = np.zeros(gradients.shape)
        for plan, factors in self._batches(budget):
            add_minimisers(
                self._sizes, self._cells, plan, factors, gradients, plan.cells, sums, *self._vectors
            )
        return sums

    def _batches(self, budget: float) -> Iterator[tuple[Plan, Floats]]:
        """Yield each batch with its factors. The first batches are kept, up to `budget` bytes."""
        yield from self._kept
        keeping, start = budget > 0, sum(int(plan.count[0]) for plan, _ in self._kept)
        for plan, factors in chain(
            self._factorised(start, self._singles, np.float32),
            self._factorised(max(start, self._singles), self._count, np.float64),
        ):
            arrays = [*plan.rows_in_use(self._sizes.block), factors] if keeping else []
            size = sum(array.nbytes for array in arrays)
            if keeping := keeping and self.kept_bytes + size <= budget:
                *rows, kept_factors = map(self._store.copy, arrays)
                self._kept.append((Plan(*rows), kept_factors))
            yield plan, factors

    def _single_patch(self, vertex: int) -> Iterator[tuple[Plan, Floats]]:
        if vertex in self._owned:
            number = int(self._numbers[vertex - self._owned.start])
            yield from self._factorised(number, number + 1, np.float64)

    def _factorised(self, start: int, stop: int, dtype: Any) -> Iterator[tuple[Plan, Floats]]:
        """Plan and factorise a range of patches. Each batch overwrites the one before it."""
        if start >= stop:
            return
        planner, sizes, loaded = self._planner, self._sizes, range(start, stop)
        pool = MatrixPool(self._flexibility, self._patches, loaded, planner.patch_cells, dtype)
        room = np.empty((0, sizes.block, sizes.block), dtype)
        modes, products = (np.empty(shape, dtype) for shape in planner.assembly_shapes)
        lost = LOST_PIVOT if dtype is np.float64 else _LOST_SINGLE_PIVOT
        while start < stop:
            progress.announce("equilibrating the stress", start / self._count)
            plan = planner.plan(start, stop)
            if len(room) < plan.block_count:
                room = np.empty((2 * plan.block_count, *room.shape[1:]), dtype)
            pool.load(plan.cells[: plan.cell_count])
            factorise_patches(
                sizes, plan, pool.matrices, pool.places, modes, products, lost, planner.halfway,
                room, planner.work,
            )  # fmt: skip
            yield plan, room[: plan.block_count]
            start += int(plan.count[0])
