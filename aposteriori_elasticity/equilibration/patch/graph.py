"""A patch as a graph, whose nodes are its cells and whose edges are its active facets."""

from aposteriori_elasticity.arrays import Bools, Ints
from aposteriori_elasticity.equilibration.layout import (
    FIRST,
    FIRST_FACET,
    SECOND,
    SECOND_FACET,
    Cells,
    Plan,
    Work,
)
from aposteriori_elasticity.kernels.jit import inlined
from aposteriori_elasticity.kernels.sizes import Sizes


@inlined
def _add_active_facet(
    plan: Plan, patch: int, first: int, facet: int, second: int, its_facet: int
) -> None:
    active = plan.facet_starts[patch + 1]
    plan.facet_starts[patch + 1] += 1
    plan.active_facets[active, FIRST], plan.active_facets[active, FIRST_FACET] = first, facet
    plan.active_facets[active, SECOND], plan.active_facets[active, SECOND_FACET] = second, its_facet
    if second < 0:
        plan.sides[first, facet, 1] = active
    else:
        plan.sides[first, facet, 0] = plan.sides[second, its_facet, 0] = active


@inlined
def find_active_facets(sizes: Sizes, cells: Cells, plan: Plan, patch: int, work: Work) -> None:
    """List a patch's active facets, by matching the facets that contain the centre vertex.

    An interior facet with a Dirichlet condition is listed once for that condition, and once as the
    facet between its two cells.
    """
    plan.facet_starts[patch + 1] = plan.facet_starts[patch]
    waiting, count = work.waiting, 0
    for patch_cell in range(plan.cell_starts[patch], plan.cell_starts[patch + 1]):
        cell, centre = plan.cells[patch_cell], plan.centres[patch_cell]
        for facet in range(sizes.dim + 1):
            plan.sides[patch_cell, facet, 0] = plan.sides[patch_cell, facet, 1] = -1
            if facet == centre:
                continue
            low, high, constrained = 1 << 62, -1, False
            for k in range(sizes.dim + 1):
                if k != facet and k != centre:
                    low, high = (
                        min(low, cells.vertices[cell, k]),
                        max(high, cells.vertices[cell, k]),
                    )
            for i in range(sizes.dim):
                constrained |= cells.constrained[cell, facet, i]
            match = 0
            while match < count and (waiting[match, 0] != low or waiting[match, 1] != high):
                match += 1
            if match < count:
                _add_active_facet(
                    plan, patch, waiting[match, 2], waiting[match, 3], patch_cell, facet
                )
                count -= 1
                for k in range(4):
                    waiting[match, k] = waiting[count, k]
            else:
                waiting[count, 0], waiting[count, 1] = low, high
                waiting[count, 2], waiting[count, 3] = patch_cell, facet
                count += 1
                if constrained:
                    _add_active_facet(plan, patch, patch_cell, facet, -1, -1)


@inlined
def neighbour(plan: Plan, active: int, patch_cell: int) -> int:
    """Return the patch cell on the other side of an active facet."""
    return plan.active_facets[active, FIRST] + plan.active_facets[active, SECOND] - patch_cell


@inlined
def side_sign(plan: Plan, active: int, patch_cell: int) -> float:
    """Return the sign with which an active facet's moments act on one of its patch cells."""
    return 1.0 if plan.active_facets[active, FIRST] == patch_cell else -1.0


@inlined
def search(
    sizes: Sizes, plan: Plan, patch: int, root: int, usable: Bools, visits: Ints, to_parent: Ints
) -> bool:
    """Build a breadth-first tree from `root` over usable facets. Returns whether it spans."""
    start, stop = plan.cell_starts[patch], plan.cell_starts[patch + 1]
    for patch_cell in range(start, stop):
        to_parent[patch_cell] = -1
    visits[start], head, tail = root, start, start + 1
    while head < tail:
        patch_cell = visits[head]
        head += 1
        for facet in range(sizes.dim + 1):
            active = plan.sides[patch_cell, facet, 0]
            if active >= 0 and usable[active]:
                other = neighbour(plan, active, patch_cell)
                if to_parent[other] < 0 and other != root:
                    to_parent[other], visits[tail] = active, other
                    tail += 1
    return tail == stop
