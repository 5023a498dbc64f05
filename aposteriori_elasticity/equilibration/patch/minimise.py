"""Minimise the energy over a patch's self-equilibrated moments.

With P their basis and g the energy gradient, the best change is x = −P A⁻¹ Pᵀ g, where A = PᵀFP.
"""

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.cholesky import factorise, substitute
from aposteriori_elasticity.equilibration.layout import (
    ACTIVE_FACET,
    BLOCK,
    COLUMN,
    COUPLING,
    FACET,
    FIRST_FACET,
    NEXT,
    Cells,
    Plan,
    Work,
    dof_of,
)
from aposteriori_elasticity.equilibration.patch.graph import side_sign
from aposteriori_elasticity.equilibration.patch.null_space import own_coupling
from aposteriori_elasticity.equilibration.patch.planning import list_couplings
from aposteriori_elasticity.kernels.jit import inlined, kernel
from aposteriori_elasticity.kernels.products import (
    add_entrywise,
    add_product,
    add_transposed_product,
)
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import clear, onward, prefetch, vector, zeros_like


@inlined
def _add_to_product(
    sizes: Sizes, plan: Plan, patch: int, patch_cell: int, coupling: int, facet: int, F: Floats,
    modes: Floats, FP: Floats,
) -> None:  # fmt: skip
    """Add a coupling's contribution to a block column of FP, on each facet at the centre."""
    active = plan.couplings[coupling, ACTIVE_FACET]
    sign, free_mask = side_sign(plan, active, patch_cell), zeros_like(F, 1, sizes.high)
    is_own = coupling == own_coupling(plan, patch, active)
    if is_own:
        for j in range(sizes.high):
            free_mask[0, j] = sign * plan.free_mask[active, j % sizes.dim]
    for step in range(sizes.dim):
        other = step + (step >= plan.centres[patch_cell])
        target, Ft = FP[other], F[facet, other]
        add_transposed_product(target, Ft, modes, sign, sizes.facet_entries, sizes.low, sizes.block)
        if is_own:
            for i in range(sizes.facet_entries):
                add_entrywise(
                    target[i], onward(F[other, facet, i], sizes.low), free_mask, sizes.high
                )


@inlined
def _add_projection(
    sizes: Sizes, plan: Plan, patch: int, patch_cell: int, coupling: int, modes: Floats,
    FP: Floats, target: Floats,
) -> None:  # fmt: skip
    """Add a coupling's contribution to one block of PᵀFP."""
    active, size = plan.couplings[coupling, ACTIVE_FACET], sizes.block
    sign = side_sign(plan, active, patch_cell)
    add_transposed_product(target, modes, FP, sign, size, sizes.low, size)
    if coupling == own_coupling(plan, patch, active):
        one = zeros_like(FP, 1, 1)
        one[0, 0] = 1.0
        for j in range(sizes.high):
            free = sign * plan.free_mask[active, j % sizes.dim]
            add_product(target[j], one, FP[sizes.low + j], free, 1, 1, size)


@inlined
def _add_cell(
    sizes: Sizes, plan: Plan, patch: int, patch_cell: int, F: Floats, modes: Floats, FP: Floats,
    blocks: Floats, work: Work,
) -> None:  # fmt: skip
    """Add a patch cell's contribution to the upper triangle of A."""
    n = plan.row_starts[patch + 1] - plan.row_starts[patch]
    count, columns = list_couplings(sizes, plan, patch, patch_cell, work)
    listed = work.cell_couplings
    for column in range(columns):
        clear(FP[column])
    for k in range(count):
        coupling, facet, column = listed[k, COUPLING], listed[k, FACET], listed[k, COLUMN]
        own = modes[coupling]
        _add_to_product(sizes, plan, patch, patch_cell, coupling, facet, F, own, FP[column])
    for k in range(count):
        coupling, facet = listed[k, COUPLING], listed[k, FACET]
        row, own = plan.couplings[coupling, BLOCK], modes[coupling]
        for column in range(columns):
            if row <= work.order[column]:
                part, target = (
                    FP[column, facet],
                    blocks[work.block_at[row * n + work.order[column]]],
                )
                _add_projection(sizes, plan, patch, patch_cell, coupling, own, part, target)


@inlined
def _prefetch_used(sizes: Sizes, F: Floats, centre: int) -> None:
    for a in range(sizes.dim):
        for b in range(sizes.dim):
            prefetch(F[a + (a >= centre), b + (b >= centre)])


@kernel
def factorise_patches(
    sizes: Sizes, plan: Plan, matrices: Floats, places: Ints, modes: Floats, FP: Floats,
    lost: float, floors: Floats, factors: Floats, work: Work,
) -> None:  # fmt: skip
    """Assemble and factorise each patch's A. A cell's F is `matrices[places[cell]]`.

    The scratch arrays `modes` and `FP` have the precision of the factors. The first takes each
    coupling's block of P, which is the transpose of its rows in `plan.modes`.
    """
    for patch in range(plan.count[0]):
        first, n = plan.row_starts[patch], plan.row_starts[patch + 1] - plan.row_starts[patch]
        for row in range(n):
            for s in range(plan.block_starts[first + row], plan.block_starts[first + row + 1]):
                work.block_at[row * n + plan.block_columns[s]] = s
                clear(factors[s])
        for coupling in range(plan.coupling_starts[patch], plan.coupling_starts[patch + 1]):
            for j in range(sizes.block):
                for i in range(sizes.low):
                    modes[coupling, i, j] = plan.modes[coupling * sizes.block + j, i]
        for patch_cell in range(plan.cell_starts[patch], plan.cell_starts[patch + 1]):
            ahead = min(patch_cell + 1, plan.cell_starts[plan.count[0]] - 1)
            _prefetch_used(sizes, matrices[places[plan.cells[ahead]]], plan.centres[ahead])
            F = matrices[places[plan.cells[patch_cell]]]
            _add_cell(sizes, plan, patch, patch_cell, F, modes, FP, factors, work)
        factorise(sizes, plan, patch, factors, lost, floors, work)


@inlined
def _set_right_side(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, gradients: Floats, rows: Ints, right: Floats
) -> None:
    """Assemble the right-hand side −Pᵀg, one active facet at a time."""
    for row in range(plan.row_starts[patch + 1] - plan.row_starts[patch]):
        clear(right[row])
    for active in range(plan.facet_starts[patch], plan.facet_starts[patch + 1]):
        slope = vector(sizes.facet_entries)
        for side in range(2):
            patch_cell, facet = (
                plan.active_facets[active, 2 * side],
                plan.active_facets[active, 2 * side + FIRST_FACET],
            )
            if patch_cell >= 0:
                for place in range(sizes.on_facet):
                    dof = dof_of(sizes, cells, plan.cells[patch_cell], facet, place)
                    for i in range(sizes.dim):
                        entry = gradients[rows[patch_cell], dof, i]
                        slope[place * sizes.dim + i] += entry if side else -entry
        coupling = own_coupling(plan, patch, active)
        own = right[plan.couplings[coupling, BLOCK]]
        for j in range(sizes.high):
            own[j] += slope[sizes.low + j] * plan.free_mask[active, j % sizes.dim]
        while coupling >= 0:
            target = right[plan.couplings[coupling, BLOCK]]
            modes = plan.modes[coupling * sizes.block]
            add_product(target, modes, slope, 1.0, sizes.block, sizes.low, 1)
            coupling = plan.couplings[coupling, NEXT]


@inlined
def _add_moments(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, weights: Floats, sums: Floats
) -> None:
    """Add the moments P · `weights` to `sums`, one active facet at a time."""
    for active in range(plan.facet_starts[patch], plan.facet_starts[patch + 1]):
        moments, coupling = vector(sizes.facet_entries), own_coupling(plan, patch, active)
        own = weights[plan.couplings[coupling, BLOCK]]
        for j in range(sizes.high):
            moments[sizes.low + j] = own[j] * plan.free_mask[active, j % sizes.dim]
        while coupling >= 0:
            part = weights[plan.couplings[coupling, BLOCK]]
            add_product(
                moments, part, plan.modes[coupling * sizes.block], 1.0, 1, sizes.block, sizes.low
            )
            coupling = plan.couplings[coupling, NEXT]
        for side in range(2):
            patch_cell, facet = (
                plan.active_facets[active, 2 * side],
                plan.active_facets[active, 2 * side + FIRST_FACET],
            )
            if patch_cell >= 0:
                for place in range(sizes.on_facet):
                    dof = dof_of(sizes, cells, plan.cells[patch_cell], facet, place)
                    for i in range(sizes.dim):
                        moment = moments[place * sizes.dim + i]
                        sums[plan.cells[patch_cell], dof, i] += -moment if side else moment


@kernel
def add_minimisers(
    sizes: Sizes, cells: Cells, plan: Plan, factors: Floats, gradients: Floats, rows: Ints,
    sums: Floats, unknowns: Floats, halfway: Floats,
) -> None:  # fmt: skip
    """Add each patch's x to `sums`. The g of a patch cell is `gradients[rows[patch_cell]]`."""
    for patch in range(plan.count[0]):
        _set_right_side(sizes, cells, plan, patch, gradients, rows, unknowns)
        substitute(sizes, plan, patch, factors, unknowns, halfway)
        _add_moments(sizes, cells, plan, patch, unknowns, sums)
