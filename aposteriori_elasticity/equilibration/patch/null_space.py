"""A basis P of the self-equilibrated moments, which leave each cell of a patch in equilibrium.

Each active facet has its own block of unknowns: its moments with a zero resultant. Further blocks
hold the other unknowns. Each of those carries a resultant round a loop of cells, or from one
constrained entry to the pivots.
"""

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.layout import (
    ACTIVE_FACET,
    BLOCK,
    FIRST,
    FIRST_FACET,
    NEXT,
    SECOND,
    Cells,
    Plan,
    Work,
    corner_of,
)
from aposteriori_elasticity.equilibration.patch.graph import neighbour, search, side_sign
from aposteriori_elasticity.equilibration.patch.statics import (
    add_reaction_resultant,
    is_constrained,
)
from aposteriori_elasticity.kernels.jit import inlined
from aposteriori_elasticity.kernels.products import add_dots
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import clear, vector


@inlined
def own_coupling(plan: Plan, patch: int, active: int) -> int:
    """Return the coupling between an active facet and its own block, which is its first."""
    return plan.coupling_starts[patch] + active - plan.facet_starts[patch]


@inlined
def _new_coupling(plan: Plan, patch: int, active: int, block: int, size: int) -> int:
    coupling = plan.coupling_starts[patch + 1]
    plan.coupling_starts[patch + 1] += 1
    row = plan.couplings[coupling]
    row[ACTIVE_FACET], row[BLOCK], row[NEXT] = active, block, -1
    for column in range(size):
        clear(plan.modes[coupling * size + column])
    return coupling


@inlined
def _mode(plan: Plan, patch: int, active: int, unknown: int, size: int) -> Floats:
    """Return an unknown's vertex moments on an active facet. Creates their coupling if needed."""
    coupling, block = own_coupling(plan, patch, active), unknown // size
    while plan.couplings[coupling, BLOCK] != block:
        if plan.couplings[coupling, NEXT] < 0:
            plan.couplings[coupling, NEXT] = _new_coupling(plan, patch, active, block, size)
        coupling = plan.couplings[coupling, NEXT]
    return plan.modes[(coupling - block) * size + unknown]


@inlined
def _add_own_block(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, active: int, size: int
) -> None:
    """Add a facet's bubble moments and, between two cells, opposed forces along each edge."""
    dim, inner = sizes.dim, plan.active_facets[active, SECOND] >= 0
    coupling = _new_coupling(plan, patch, active, active - plan.facet_starts[patch], size)
    for i in range(dim):
        plan.free_mask[active, i] = inner or is_constrained(sizes, cells, plan, active, i)
    if not inner:
        return
    cell, facet = (
        plan.cells[plan.active_facets[active, FIRST]],
        plan.active_facets[active, FIRST_FACET],
    )
    for a in range(dim):
        for b in range(a + 1, dim):
            start = cells.corners[cell, corner_of(cells, cell, facet, a)]
            end = cells.corners[cell, corner_of(cells, cell, facet, b)]
            mode = plan.modes[(coupling + 1) * size - a - b]
            for i in range(dim):
                mode[a * dim + i] = (end[i] - start[i]) / plan.lengths[patch]
                mode[b * dim + i] = -mode[a * dim + i]


@inlined
def _add_loop(
    sizes: Sizes, plan: Plan, patch: int, chord: int, to_parent: Ints, unknown: int, size: int
) -> None:
    """Carry each unit resultant through the facet `chord`, and back to its first patch cell."""
    active, patch_cell = chord, plan.active_facets[chord, FIRST]
    while active >= 0:
        sign = side_sign(plan, active, patch_cell)
        for k in range(sizes.rigid):
            mode = _mode(plan, patch, active, unknown + k, size)
            for entry in range(sizes.low):
                mode[entry] = sign * plan.unit_tractions[active, entry, k]
        patch_cell = neighbour(plan, active, patch_cell)
        active = to_parent[patch_cell]


@inlined
def _add_loops(sizes: Sizes, plan: Plan, patch: int, unknown: int, size: int, work: Work) -> int:
    """Close the shortest loop through each facet outside the tree. Short loops keep A sparse."""
    start, stop = plan.cell_starts[patch], plan.cell_starts[patch + 1]
    for active in range(plan.facet_starts[patch], plan.facet_starts[patch + 1]):
        work.usable[active] = False
    for patch_cell in range(start, stop):
        work.seen[patch_cell] = False
        if plan.to_parent[patch_cell] >= 0:
            work.usable[plan.to_parent[patch_cell]] = True
    for visit in range(start, stop):
        patch_cell = plan.visits[visit]
        work.seen[patch_cell] = True
        for facet in range(sizes.dim + 1):
            chord = plan.sides[patch_cell, facet, 0]
            if (
                chord >= 0
                and not work.usable[chord]
                and work.seen[neighbour(plan, chord, patch_cell)]
            ):
                root = plan.active_facets[chord, FIRST]
                search(sizes, plan, patch, root, work.usable, work.visits, work.to_parent)
                _add_loop(sizes, plan, patch, chord, work.to_parent, unknown, size)
                work.usable[chord] = True
                unknown += sizes.rigid
    return unknown


@inlined
def _add_reaction(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, active: int, entry: int, force: float,
    unknown: int, size: int,
) -> None:  # fmt: skip
    """Apply a reaction at a constrained entry, and carry its resultant to the tree's root."""
    patch_cell, resultant = plan.active_facets[active, FIRST], vector(sizes.rigid)
    _mode(plan, patch, active, unknown, size)[entry] += force
    add_reaction_resultant(sizes, cells, plan, patch, active, entry, force, resultant)
    while plan.to_parent[patch_cell] >= 0:
        step = plan.to_parent[patch_cell]
        mode, sign = _mode(plan, patch, step, unknown, size), side_sign(plan, step, patch_cell)
        add_dots(mode, plan.unit_tractions[step], resultant, -sign)
        patch_cell = neighbour(plan, step, patch_cell)


@inlined
def _add_reaction_mode(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, active: int, entry: int, unknown: int,
    size: int,
) -> None:  # fmt: skip
    """Add the mode made of a unit reaction and the reactions at the pivots that cancel it."""
    resultant, reactions = vector(sizes.rigid), vector(sizes.rigid)
    add_reaction_resultant(sizes, cells, plan, patch, active, entry, 1.0, resultant)
    add_dots(reactions, plan.reactions[patch], resultant, -1.0)
    for rank in range(-1, sizes.rigid):
        if rank >= 0:
            active, entry = plan.pivots[patch, rank, 0], plan.pivots[patch, rank, 1]
        force = reactions[rank] if rank >= 0 else 1.0
        if active >= 0 and force != 0:
            _add_reaction(sizes, cells, plan, patch, active, entry, force, unknown, size)


@inlined
def add_modes(sizes: Sizes, cells: Cells, plan: Plan, patch: int, size: int, work: Work) -> int:
    """Write the patch's couplings and modes, in blocks of `size`. Returns the number of blocks."""
    start, stop = plan.facet_starts[patch], plan.facet_starts[patch + 1]
    plan.coupling_starts[patch + 1] = plan.coupling_starts[patch]
    for active in range(start, stop):
        _add_own_block(sizes, cells, plan, patch, active, size)
    unknown = _add_loops(sizes, plan, patch, (stop - start) * size, size, work)
    for active in range(start, stop):
        for entry in range(sizes.low if plan.active_facets[active, SECOND] < 0 else 0):
            spare = is_constrained(sizes, cells, plan, active, entry)
            for rank in range(sizes.rigid):
                spare &= (
                    plan.pivots[patch, rank, 0] != active or plan.pivots[patch, rank, 1] != entry
                )
            if spare:
                _add_reaction_mode(sizes, cells, plan, patch, active, entry, unknown, size)
                unknown += 1
    return (unknown + size - 1) // size
