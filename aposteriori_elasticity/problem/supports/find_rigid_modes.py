"""Find the rigid motions that the supports leave free in each connected part of the body.

A motion of a part is a vector of coefficients on `rigid_motions((x − centre) / size)`, with that
part's own centre and size, so that neither units nor the place of the body matter.
"""

import dolfinx
import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.checks.components import components
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.numerics.tensors import rigid_motions
from aposteriori_elasticity.parallel import Comm
from aposteriori_elasticity.problem.nodes import node_count
from aposteriori_elasticity.problem.supports.rigid_modes import RigidModes, sums_by_part
from aposteriori_elasticity.problem.supports.weak import WeakSupports

# A support resists a rotation only if its lever arm is at least this fraction of the part's size.
_SHORTEST_LEVER = 2e-7


def find_rigid_modes(
    body: Body,
    space: dolfinx.fem.FunctionSpace,
    degree: int,
    constrained: Ints,
    weak: WeakSupports | None = None,
) -> RigidModes | None:
    """The rigid motions that no `constrained` unknown and no `weak` support resists. Collective."""
    comm, dim, cells = body.comm, body.dim, body.cells
    count, part_of_cell = components(body)
    centroids = cells.corners.mean(axis=1)
    centres = _means(comm, count, part_of_cell, centroids, cells.volumes)
    radii_squared = np.square(cells.corners - centres[part_of_cell, None]).sum(axis=2).mean(axis=1)
    sizes = np.sqrt(_means(comm, count, part_of_cell, radii_squared, cells.volumes))

    # Rigid motions are linear, so on straight cells it is enough to test the vertices.
    points = node_points(dim, degree if body.is_curved else 1)
    is_constrained = np.zeros((node_count(space), dim), dtype=bool)
    is_constrained.flat[constrained] = True
    nodes = space.dofmap.list[: len(cells), : len(points)]
    cell, node, direction = np.nonzero(is_constrained[nodes])
    rows = cell, body.maps.points(cell, points[node, None])[:, 0], np.eye(dim)[direction]
    cell, x, n = map(np.concatenate, zip(rows, *([weak.resisted()] if weak else []), strict=True))
    part, ones = part_of_cell[cell], np.ones(len(cell))
    places = (x - centres[part]) / sizes[part, None]
    rotations = np.einsum("ni,nik->nk", n, rigid_motions(places)[..., dim:])

    # A rotation is free if a translation cancels it at all constrained nodes and directions.
    directions = _means(comm, count, part, n[:, :, None] * n[:, None], ones)
    translations = _null_spaces(directions, np.full(count, _SHORTEST_LEVER**2))
    inverses = np.linalg.pinv(directions, _SHORTEST_LEVER**2, hermitian=True)
    mean_rotations = inverses @ _means(comm, count, part, n[:, :, None] * rotations[:, None], ones)
    levers = rotations - np.einsum("ni,nik->nk", n, mean_rotations[part])
    spread = _means(comm, count, part, levers[:, :, None] * levers[:, None], ones)
    noise = 64 * np.spacing(np.abs(body.bounding_box).max()) / sizes
    axes = _null_spaces(spread, np.maximum(_SHORTEST_LEVER, noise) ** 2)
    if not translations.any() and not axes.any():
        return None
    motions = np.zeros((count, *2 * [dim + axes.shape[1]]))
    motions[:, :dim, :dim] = translations
    motions[:, :dim, dim:] = -mean_rotations @ axes
    motions[:, dim:, dim:] = axes
    if weak is not None and count > 1:
        _refuse_joined_parts(weak, part_of_cell, motions.any(axis=(1, 2)))
    return RigidModes(body, space, degree, part_of_cell, centres, sizes, motions)


def _refuse_joined_parts(weak: WeakSupports, part_of_cell: Ints, is_free: Bools) -> None:
    """Each part is checked alone, so a rigid face must not be what holds one."""
    for entry in weak.conditions:
        own = np.unique(part_of_cell[entry.facets.cells])
        touched = np.unique(np.concatenate(weak.body.comm.allgather(own)))
        if entry.is_rigid and len(touched) > 1 and is_free[touched].any():
            raise InputError(
                f"{entry.label}: Its rigid face joins separate parts, and one of them is free to "
                "move. Support each part, or give each its own load."
            )


def _means(comm: Comm, count: int, parts: Ints, rows: Floats, weights: Floats) -> Floats:
    """The weighted mean of the rows of each part, or zero if it has none."""
    totals = sums_by_part(comm, count, parts, weights)
    shares = weights / totals[parts]
    return sums_by_part(comm, count, parts, np.einsum("n,n...->n...", shares, rows))


def _null_spaces(matrices: Floats, thresholds: Floats) -> Floats:
    """An orthonormal basis of each null space, padded with zero columns.

    The basis vectors lie along the coordinate axes where that is possible.
    """
    values, vectors = np.linalg.eigh(matrices)
    vectors = vectors * (values <= thresholds[:, None])[:, None]
    projectors = vectors @ vectors.swapaxes(1, 2)
    basis = np.zeros_like(projectors)
    for k in range(basis.shape[2]):
        # Some diagonal entry of a projector that is not zero is at least 1/3.
        large = np.einsum("pii->pi", projectors) > 0.3
        columns = projectors[np.arange(len(basis)), :, large.argmax(axis=1)]
        found = large.any(axis=1)
        basis[found, :, k] = columns[found] / np.linalg.norm(columns[found], axis=1)[:, None]
        projectors -= basis[:, :, None, k] * basis[:, None, :, k]
    return basis
