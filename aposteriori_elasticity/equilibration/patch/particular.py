"""A particular solution of a patch problem: moments that meet all constraints, found by statics.

They are the moments of δ^a = σ^a − ψ_a σ̄, so they have the size of the residual, not of the
stress.
"""

from dataclasses import dataclass

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.layout import (
    FIRST,
    FIRST_FACET,
    SECOND,
    SECOND_FACET,
    Cells,
    Plan,
    Work,
    dof_of,
)
from aposteriori_elasticity.equilibration.patch.graph import neighbour, side_sign
from aposteriori_elasticity.equilibration.patch.statics import (
    add_reaction_resultant,
    add_resultant,
    set_lever,
    set_velocity,
)
from aposteriori_elasticity.kernels.arguments import Bundle
from aposteriori_elasticity.kernels.jit import inlined, kernel
from aposteriori_elasticity.kernels.products import add_product, set_product
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import matrix, vector


@dataclass(frozen=True, eq=False)
class Data(Bundle):
    """The stress σ̄ and the loads, which make up the right-hand sides of the patch problems.

    Attributes:
        stress: σ̄ as Mandel vectors in the basis `orthonormal`: (cells, polynomials, components).
        rows: The row of load moments for each facet of a cell and then for its interior, or −1.
        on_facets: The traction moments ∫_F ψ_a g φ_k: (rows, a, k, d).
        in_cells: The body force moments ∫_T ψ_a f φ_k: (rows, a, k, d).
    """

    stress: Floats
    rows: Ints
    on_facets: Floats
    in_cells: Floats


@dataclass(frozen=True, eq=False)
class Tables(Bundle):
    """The reference tables from `mandel_basis`, `residual_table` and `hat_moments`."""

    components: Floats
    residual: Floats
    hat_moments: Floats


@inlined
def _set_residual(
    sizes: Sizes, tables: Tables, cells: Cells, data: Data, cell: int, centre: int, moments: Floats
) -> None:
    """Write the moments of ψ_a (g − σ̄n) on each facet, and of ψ_a (f + div σ̄) in the cell."""
    dim, gradients, volume = sizes.dim, cells.hat_gradients[cell], cells.volumes[cell]
    tensors, fluxes = matrix(sizes.in_cell, sizes.low), matrix(dim, sizes.fluxes)
    stress, residual = data.stress[cell], matrix(dim, sizes.dofs)
    set_product(tensors, stress, tables.components, volume, sizes.in_cell, sizes.rigid, sizes.low)
    for m in range(sizes.in_cell):
        for i in range(dim):
            for vertex in range(dim + 1):
                for j in range(dim):
                    flux = tensors[m, i * dim + j] * gradients[vertex, j]
                    fluxes[i, vertex * sizes.in_cell + m] += flux
    set_product(residual, fluxes, tables.residual[centre], 1.0, dim, sizes.fluxes, sizes.dofs)
    for dof in range(sizes.dofs):
        for i in range(dim):
            moments[dof, i] = residual[i, dof]
    for facet in range(dim + 1):
        row = data.rows[cell, facet]
        for k in range(sizes.on_facet if row >= 0 else 0):
            for i in range(dim):
                moments[facet * sizes.on_facet + k, i] += data.on_facets[row, centre, k, i]
    row = data.rows[cell, dim + 1]
    for k in range(sizes.in_cell if row >= 0 else 0):
        for i in range(dim):
            moments[sizes.facet_dofs + k, i] += data.in_cells[row, centre, k, i]


@inlined
def _split_jump(sizes: Sizes, cells: Cells, plan: Plan, active: int, moments: Floats) -> None:
    """Give each side of a facet half of the traction jump, or zero in constrained components."""
    first, facet = plan.active_facets[active, FIRST], plan.active_facets[active, FIRST_FACET]
    second, its_facet = plan.active_facets[active, SECOND], plan.active_facets[active, SECOND_FACET]
    cell = plan.cells[first]
    for place in range(sizes.on_facet):
        here = moments[first, dof_of(sizes, cells, cell, facet, place)]
        there = here
        if second >= 0:
            there = moments[second, dof_of(sizes, cells, plan.cells[second], its_facet, place)]
        for i in range(sizes.dim):
            here[i] = there[i] = (
                0.0 if cells.constrained[cell, facet, i] else (here[i] + there[i]) / 2
            )


@inlined
def _set_resultant(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, patch_cell: int, moments: Floats, work: Work
) -> None:
    """Write the resultant of a patch cell's moments to `work.resultants`."""
    dim, resultant = sizes.dim, vector(sizes.rigid)
    lever, force = vector(sizes.corners), vector(dim)
    for vertex in range(dim + 1):
        for i in range(dim):
            force[i] = moments[sizes.facet_dofs + vertex, i]
            for facet in range(dim + 1):
                if facet != vertex:
                    force[i] += moments[facet * sizes.on_facet + vertex - (vertex > facet), i]
        set_lever(sizes, cells, plan, patch, patch_cell, vertex, lever)
        add_resultant(sizes, resultant, lever, force)
    for k in range(sizes.rigid):
        work.resultants[patch_cell, k] = resultant[k]


@inlined
def _add_multiplier(
    sizes: Sizes, tables: Tables, cells: Cells, plan: Plan, patch: int, patch_cell: int,
    multiplier: Floats, moments: Floats,
) -> None:  # fmt: skip
    """Add the rigid-mode multiplier, a rigid motion, to the body force of a patch cell."""
    lever, velocities = vector(sizes.corners), matrix(sizes.corners, sizes.dim)
    for vertex in range(sizes.corners):
        set_lever(sizes, cells, plan, patch, patch_cell, vertex, lever)
        set_velocity(sizes, velocities[vertex], lever, multiplier)
    inner, volume = moments[sizes.facet_dofs], cells.volumes[plan.cells[patch_cell]]
    add_product(
        inner, tables.hat_moments, velocities, volume, sizes.in_cell, sizes.corners, sizes.dim
    )


@inlined
def _sum_resultants(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, moments: Floats, total: Floats, work: Work
) -> None:
    """Compute the resultant of each patch cell, and write their sum to `total`."""
    for k in range(sizes.rigid):
        total[k] = 0.0
    for patch_cell in range(plan.cell_starts[patch], plan.cell_starts[patch + 1]):
        _set_resultant(sizes, cells, plan, patch, patch_cell, moments[patch_cell], work)
        for k in range(sizes.rigid):
            total[k] += work.resultants[patch_cell, k]


@inlined
def _add_reactions(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, total: Floats, moments: Floats, work: Work
) -> None:
    """Add the reactions at the pivots that cancel the patch's total resultant."""
    for rank in range(sizes.rigid):
        active, entry = plan.pivots[patch, rank, 0], plan.pivots[patch, rank, 1]
        if active < 0:
            return
        patch_cell, facet, size = (
            plan.active_facets[active, FIRST],
            plan.active_facets[active, FIRST_FACET],
            0.0,
        )
        for k in range(sizes.rigid):
            size -= plan.reactions[patch, rank, k] * total[k]
        dof = dof_of(sizes, cells, plan.cells[patch_cell], facet, entry // sizes.dim)
        moments[patch_cell, dof, entry % sizes.dim] += size
        add_reaction_resultant(
            sizes, cells, plan, patch, active, entry, size, work.resultants[patch_cell]
        )


@inlined
def _pass_to_parent(
    sizes: Sizes, cells: Cells, plan: Plan, patch_cell: int, moments: Floats, work: Work
) -> None:
    """Put a patch cell in equilibrium by passing its resultant to its parent in the tree."""
    active, resultant = plan.to_parent[patch_cell], work.resultants[patch_cell]
    sign = side_sign(plan, active, patch_cell)
    for place in range(sizes.dim):
        for i in range(sizes.dim):
            force = 0.0
            for k in range(sizes.rigid):
                force -= sign * plan.unit_tractions[active, place * sizes.dim + i, k] * resultant[k]
            for side in range(2):
                member, facet = (
                    plan.active_facets[active, 2 * side],
                    plan.active_facets[active, 2 * side + 1],
                )
                dof = dof_of(sizes, cells, plan.cells[member], facet, place)
                moments[member, dof, i] += (1 - 2 * side) * force
    for k in range(sizes.rigid):
        work.resultants[neighbour(plan, active, patch_cell), k] += resultant[k]


@kernel
def particular(
    sizes: Sizes, tables: Tables, cells: Cells, plan: Plan, data: Data, compliances: Floats,
    moments: Floats, sums: Floats, work: Work,
) -> float:  # fmt: skip
    """Write each patch cell's `moments`, and add them to its mesh cell's `sums`.

    Returns:
        The squared equilibrium defect: the sum over the patches of h_a² ‖y_a‖² times the largest of
            the patch's `compliances`. Here y_a is the rigid-mode multiplier.
    """
    total, multiplier, imbalance = vector(sizes.rigid), vector(sizes.rigid), 0.0
    for patch in range(plan.count[0]):
        start, stop, compliance = plan.cell_starts[patch], plan.cell_starts[patch + 1], 0.0
        for patch_cell in range(start, stop):
            cell = plan.cells[patch_cell]
            _set_residual(
                sizes, tables, cells, data, cell, plan.centres[patch_cell], moments[patch_cell]
            )
            compliance = max(compliance, compliances[cell])
        for active in range(plan.facet_starts[patch], plan.facet_starts[patch + 1]):
            _split_jump(sizes, cells, plan, active, moments)
        _sum_resultants(sizes, cells, plan, patch, moments, total, work)
        set_product(
            multiplier, total, plan.multiplier_maps[patch], -1.0, 1, sizes.rigid, sizes.rigid
        )
        for patch_cell in range(start, stop):
            _add_multiplier(
                sizes, tables, cells, plan, patch, patch_cell, multiplier, moments[patch_cell]
            )
        length = plan.lengths[patch]
        for k in range(sizes.rigid):
            imbalance -= multiplier[k] * total[k] * length * length * compliance
        _sum_resultants(sizes, cells, plan, patch, moments, total, work)
        _add_reactions(sizes, cells, plan, patch, total, moments, work)
        for visit in range(stop - 1, start, -1):
            _pass_to_parent(sizes, cells, plan, plan.visits[visit], moments, work)
        for patch_cell in range(start, stop):
            for dof in range(sizes.dofs):
                for i in range(sizes.dim):
                    sums[plan.cells[patch_cell], dof, i] += moments[patch_cell, dof, i]
    return imbalance
