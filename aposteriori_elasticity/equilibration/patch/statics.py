"""Rigid-body statics of a patch.

A *resultant* is a total force together with its torque about the centre vertex. Its entries are the
work of the moments on each unit rigid motion. Moments against hat functions act as point forces at
the vertices, and the other stress dofs do no work on a rigid motion. So equilibrium reduces to the
statics of point forces, and holds by construction.
"""

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.equilibration.cholesky import LOST_PIVOT, invert_root
from aposteriori_elasticity.equilibration.layout import (
    FIRST,
    FIRST_FACET,
    SECOND,
    Cells,
    Plan,
    Work,
    corner_of,
)
from aposteriori_elasticity.kernels.jit import inlined
from aposteriori_elasticity.kernels.products import add_product, set_product, set_transposed_product
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import matrix, vector

_SHORTEST_LEVER = 1e-8  # A lever arm below this many patch lengths does not stop a rotation.


@inlined
def set_lever(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, patch_cell: int, vertex: int, lever: Floats
) -> None:
    """Write the lever arm from the centre to a local vertex, in patch lengths, followed by 1."""
    corners, centre = cells.corners[plan.cells[patch_cell]], plan.centres[patch_cell]
    unit = 1 / plan.lengths[patch]
    for i in range(sizes.dim):
        lever[i] = (corners[vertex, i] - corners[centre, i]) * unit
    lever[sizes.dim] = 1.0


@inlined
def add_resultant(sizes: Sizes, resultant: Floats, lever: Floats, force: Floats) -> None:
    """Add the resultant of a point force that acts at the end of a lever arm."""
    for i in range(sizes.dim):
        resultant[i] += lever[sizes.dim] * force[i]
        for j in range(i + 1, sizes.dim):
            resultant[sizes.dim + i + j - 1] += lever[i] * force[j] - lever[j] * force[i]


@inlined
def set_velocity(sizes: Sizes, velocity: Floats, lever: Floats, motion: Floats) -> None:
    """Evaluate a rigid motion at the end of a lever arm."""
    for i in range(sizes.dim):
        velocity[i] = lever[sizes.dim] * motion[i]
    for i in range(sizes.dim):
        for j in range(i + 1, sizes.dim):
            velocity[i] -= lever[j] * motion[sizes.dim + i + j - 1]
            velocity[j] += lever[i] * motion[sizes.dim + i + j - 1]


@inlined
def add_reaction_resultant(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, active: int, entry: int, size: float,
    resultant: Floats,
) -> None:  # fmt: skip
    """Add the resultant of one entry of an active facet's vertex moments, with value `size`."""
    patch_cell, facet = plan.active_facets[active, FIRST], plan.active_facets[active, FIRST_FACET]
    vertex = corner_of(cells, plan.cells[patch_cell], facet, entry // sizes.dim)
    lever, push = vector(sizes.corners), vector(sizes.dim)
    set_lever(sizes, cells, plan, patch, patch_cell, vertex, lever)
    push[entry % sizes.dim] = size
    add_resultant(sizes, resultant, lever, push)


@inlined
def is_constrained(sizes: Sizes, cells: Cells, plan: Plan, active: int, entry: int) -> bool:
    """Return whether an active facet has a Dirichlet condition in this entry's component."""
    cell, facet = (
        plan.cells[plan.active_facets[active, FIRST]],
        plan.active_facets[active, FIRST_FACET],
    )
    return (
        plan.active_facets[active, SECOND] < 0 and cells.constrained[cell, facet, entry % sizes.dim]
    )


@inlined
def set_length(sizes: Sizes, cells: Cells, plan: Plan, patch: int) -> None:
    """Set the patch's length: the largest coordinate difference from the centre vertex."""
    length = 0.0
    for patch_cell in range(plan.cell_starts[patch], plan.cell_starts[patch + 1]):
        corners, centre = cells.corners[plan.cells[patch_cell]], plan.centres[patch_cell]
        for vertex in range(sizes.dim + 1):
            for i in range(sizes.dim):
                length = max(length, abs(corners[vertex, i] - corners[centre, i]))
    plan.lengths[patch] = length


@inlined
def set_unit_tractions(sizes: Sizes, cells: Cells, plan: Plan, patch: int, active: int) -> None:
    """Write the forces at an active facet's vertices that give each unit resultant.

    A force acts at the centre vertex. The torque of a skew matrix Ω is produced by the force
    ½(1 + nnᵀ) Ω ∇_F ψ_v at each vertex v.
    """
    dim, patch_cell, facet = (
        sizes.dim,
        plan.active_facets[active, FIRST],
        plan.active_facets[active, FIRST_FACET],
    )
    cell, tractions, along = plan.cells[patch_cell], plan.unit_tractions[active], vector(dim)
    gradients = cells.hat_gradients[cell]
    normal, square = gradients[facet], 0.0
    for i in range(dim):
        square += normal[i] * normal[i]
    for place in range(dim):
        vertex, slope = corner_of(cells, cell, facet, place), 0.0
        for i in range(dim):
            slope += gradients[vertex, i] * normal[i]
        for i in range(dim):
            along[i] = (gradients[vertex, i] - normal[i] * slope / square) * plan.lengths[patch] / 2
            for j in range(dim):
                tractions[place * dim + i, j] = (i == j) & (vertex == plan.centres[patch_cell])
        for i in range(dim):
            for j in range(i + 1, dim):
                turn, outward = dim + i + j - 1, (normal[j] * along[i] - normal[i] * along[j])
                for k in range(dim):
                    tractions[place * dim + k, turn] = normal[k] * outward / square
                tractions[place * dim + i, turn] -= along[j]
                tractions[place * dim + j, turn] += along[i]


@inlined
def _orthogonalise(sizes: Sizes, row: Floats, direction: Floats) -> None:
    """Remove from a row its component along a unit direction.

    A row holds a resultant, followed by the values at the pivots that produce it.
    """
    along = 0.0
    for k in range(sizes.rigid):
        along += row[k] * direction[k]
    for k in range(2 * sizes.rigid):
        row[k] -= along * direction[k]


@inlined
def choose_pivots(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, stopped: Floats, work: Work
) -> None:
    """Choose constrained entries with independent resultants, by Gram–Schmidt with pivoting.

    The projector onto the rigid motions that they stop is added to `stopped`.
    """
    rigid, reactions, basis = sizes.rigid, plan.reactions[patch], work.basis
    count = 0
    for active in range(plan.facet_starts[patch], plan.facet_starts[patch + 1]):
        for entry in range(sizes.low if plan.active_facets[active, SECOND] < 0 else 0):
            if is_constrained(sizes, cells, plan, active, entry):
                for k in range(2 * rigid):
                    work.remainders[count, k] = 0.0
                add_reaction_resultant(
                    sizes, cells, plan, patch, active, entry, 1.0, work.remainders[count]
                )
                work.waiting[count, 0], work.waiting[count, 1] = active, entry
                count += 1
    for i in range(rigid):
        plan.pivots[patch, i, 0] = -1
        for j in range(rigid):
            reactions[i, j] = 0.0
    for rank in range(rigid):
        best, largest = -1, _SHORTEST_LEVER * _SHORTEST_LEVER
        for candidate in range(count):
            square = 0.0
            for k in range(rigid):
                square += work.remainders[candidate, k] * work.remainders[candidate, k]
            if square > largest:
                best, largest = candidate, square
        if best < 0:
            break
        plan.pivots[patch, rank, 0] = work.waiting[best, 0]
        plan.pivots[patch, rank, 1] = work.waiting[best, 1]
        direction = basis[rank]
        for k in range(2 * rigid):
            direction[k] = (work.remainders[best, k] + (k == rigid + rank)) / np.sqrt(largest)
        for earlier in range(rank):  # Repeat, because a short lever arm loses digits.
            _orthogonalise(sizes, direction, basis[earlier])
        for candidate in range(count):
            _orthogonalise(sizes, work.remainders[candidate], direction)
        for i in range(rigid):
            for j in range(rigid):
                stopped[i, j] += direction[i] * direction[j]
                reactions[i, j] += direction[rigid + i] * direction[j]


@inlined
def _add_motion_products(
    sizes: Sizes, cells: Cells, plan: Plan, patch: int, products: Floats
) -> float:
    """Add the L² products of the unit rigid motions on the patch. Returns its volume."""
    dim, n = sizes.dim, sizes.corners
    moments, lever = matrix(n, n), vector(n)
    for patch_cell in range(plan.cell_starts[patch], plan.cell_starts[patch + 1]):
        weight, total = cells.volumes[plan.cells[patch_cell]] / ((dim + 1) * (dim + 2)), vector(n)
        for vertex in range(n):
            set_lever(sizes, cells, plan, patch, patch_cell, vertex, lever)
            for i in range(n):
                total[i] += lever[i]
                for j in range(n):
                    moments[i, j] += weight * lever[i] * lever[j]
        for i in range(n):
            for j in range(n):
                moments[i, j] += weight * total[i] * total[j]
    for k in range(sizes.rigid):
        for i in range(n):  # Velocities and resultants are both linear in the lever arm.
            motion, axis, velocity = vector(sizes.rigid), vector(n), vector(dim)
            motion[k] = axis[i] = 1.0
            set_velocity(sizes, velocity, axis, motion)
            add_resultant(sizes, products[k], moments[i], velocity)
    return moments[dim, dim]


@inlined
def set_multiplier_map(sizes: Sizes, cells: Cells, plan: Plan, patch: int, stopped: Floats) -> None:
    """Write the matrix Π (Π M Π + 1 − Π)⁻¹ Π, which maps a resultant to its multiplier.

    M is the L² mass matrix of the rigid motions, and Π = 1 − `stopped` projects onto the free ones.
    The array `stopped` is overwritten.
    """
    n = sizes.rigid
    mass, free, product, floors = matrix(n, n), matrix(n, n), matrix(n, n), vector(n)
    volume = _add_motion_products(sizes, cells, plan, patch, mass)
    for i in range(n):
        for j in range(n):
            free[i, j] = (i == j) - stopped[i, j]
    set_product(product, mass, free, 1 / volume, n, n, n)
    add_product(stopped, free, product, 1.0, n, n, n)
    for i in range(n):
        floors[i] = LOST_PIVOT * stopped[i, i]
    invert_root(stopped, floors)
    set_product(product, stopped, free, 1.0, n, n, n)
    set_transposed_product(plan.multiplier_maps[patch], product, product, 1 / volume, n, n, n)
