"""The entries of a cell's flexibility matrix F between its facet moments, for assembly."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.cell.metrics import (
    Metrics,
    bubble_row,
    element_tables,
    pair_masses,
    set_pair_weights,
)
from aposteriori_elasticity.equilibration.elements import StressElement
from aposteriori_elasticity.kernels.arguments import Bundle
from aposteriori_elasticity.kernels.jit import inlined, kernel
from aposteriori_elasticity.kernels.products import (
    add_transposed_product,
    set_lower_product,
    set_product,
    set_transposed_product,
)
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import onward, prefetch, zeros_like


@cache
def _mass_tables(element: StressElement, dtype: Any) -> list[Floats]:
    tractions = element.lift[: element_tables(element)[0].tractions]
    lefts = tractions, element.bubbles
    return [pair_masses(element, left, tractions).astype(dtype) for left in lefts]


@dataclass(frozen=True, eq=False)
class MassWork(Bundle):
    """The mass tables and the scratch space from which F is computed, all in F's precision."""

    traction_table: Floats
    mixed_table: Floats
    weights: Floats
    traction_mass: Floats
    mixed_mass: Floats
    bubble_root: Floats
    coupling: Floats

    @classmethod
    def of(cls, element: StressElement, dtype: Any) -> Self:
        sizes, _ = element_tables(element)
        group, n, bubbles = sizes.group, sizes.tractions, sizes.bubbles
        shapes = (group, sizes.pairs), (group, n, n), (group, bubbles, n), (bubbles, bubbles)
        scratch = [np.zeros(shape, dtype) for shape in (*shapes, (bubbles, n))]
        return cls(*_mass_tables(element, dtype), *scratch)


@inlined
def _set_pulled(sizes: Sizes, inverse: Floats, dofs: Ints, mass: Floats, F: Floats) -> None:
    """Map a reference matrix to the cell with J⁻ᵀ and J⁻¹, and write it in the shared order."""
    dim, on_facet, J = sizes.dim, sizes.on_facet, zeros_like(F, sizes.dim, sizes.dim)
    for i in range(dim):
        for j in range(dim):
            J[i, j] = inverse[i, j]
    rows = zeros_like(F, dim, sizes.tractions)
    for a in range(dim + 1):
        for place in range(on_facet):
            old = mass[dofs[a * on_facet + place] * dim]
            set_transposed_product(rows, J, old, 1.0, dim, dim, sizes.tractions)
            for b in range(dim + 1):
                for other in range(on_facet):
                    dof = dofs[b * on_facet + other]
                    for i in range(dim):
                        target = onward(F[a, b, place * dim + i], other * dim)
                        set_product(target, onward(rows[i], dof * dim), J, 1.0, 1, dim, dim)


@kernel
def set_matrices(
    sizes: Sizes, metrics: Metrics, orders: Ints, dofs: Ints, cells: Ints, places: Ints,
    store: Floats, work: MassWork,
) -> None:  # fmt: skip
    """Compute F for each of `cells`, by static condensation of the bubbles."""
    group, pairs, n, bubbles = sizes.group, sizes.pairs, sizes.tractions, sizes.bubbles
    for first in range(0, len(cells), group):
        count, weights = min(group, len(cells) - first), work.weights
        for g in range(count):
            set_pair_weights(sizes, metrics.roots[cells[first + g]], weights[g])
        masses, mixed = work.traction_mass, work.mixed_mass
        set_product(masses, weights, work.traction_table, 1.0, group, pairs, sizes.traction_mass)
        set_product(mixed, weights, work.mixed_table, 1.0, group, pairs, sizes.mixed_mass)
        for g in range(count):
            c, mass = cells[first + g], masses[g]
            prefetch(store[places[c]])
            for i in range(bubbles):
                row = bubble_row(metrics, c, i)
                for j in range(i + 1):
                    work.bubble_root[i, j] = row[j]
            set_lower_product(work.coupling, work.bubble_root, mixed[g], 1.0, bubbles, bubbles, n)
            add_transposed_product(mass, work.coupling, work.coupling, -1.0, n, bubbles, n)
            inverse = metrics.inverse_jacobians[c]
            shared = onward(dofs, orders[c] * (sizes.dim + 1) * sizes.on_facet)
            _set_pulled(sizes, inverse, shared, mass, store[places[c]])
