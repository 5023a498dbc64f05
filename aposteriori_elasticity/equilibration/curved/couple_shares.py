"""How the patches share the couples of the curved cells.

Patch a takes the share χ_a = κ_a ψ_a / Σ_b κ_b ψ_b, and as a rule every weight κ is near 1.

The exception is a support that holds only some components on a curved face. Its flat twins may
leave a patch free to turn where the curved facets do not: think of u_z held on the last strip of
facets along a cylinder about the z axis. That patch could not carry its couple. Its κ is nearly
zero, so that its neighbours take the couple instead.
"""

import dolfinx
import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.numerics.curved.cells import CurvedCells
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.numerics.simplex import Simplices
from aposteriori_elasticity.numerics.tensors import rigid_motions

_SHORTEST_LEVER = 1e-6  # in edge lengths


def vertex_weights(
    twins: Simplices, curved: CurvedCells, constrained: Bools, vertices: Ints,
    index_map: dolfinx.common.IndexMap,
) -> Floats:  # fmt: skip
    """Return the weight κ at the vertices of each curved cell: (rows, d + 1). Collective.

    κ = 1 / (1 + λ²), where λ compares how far rotations about the vertex move the constrained
    components: with the shifts as arms, and with the edges of the twins as arms.

    Args:
        twins: The straight twins of all owned cells.
        curved: The curved ones among them.
        constrained: Whether a component is constrained on a facet: (cells, d + 1, d).
        vertices: The local vertex numbers of each owned cell.
        index_map: The distribution of the vertices over the ranks.
    """
    dim, (cells, facets) = twins.dim, np.nonzero(constrained.any(axis=2))
    held, on_facet = constrained[cells, facets], np.arange(dim + 1) != facets[:, None]
    rotations = dim * (dim - 1) // 2

    def squares(arms: Floats) -> Floats:
        """Return the quadratic form in ω at each vertex a, from the arms (facets, a, points, d)."""
        moved = rigid_motions(arms)[..., dim:] * held[:, None, None, :, None]
        moved = moved.reshape(*arms.shape[:2], arms.shape[2] * dim, rotations)
        return moved.swapaxes(2, 3) @ moved

    corners = twins.corners[cells]
    edges = (corners[:, None] - corners[:, :, None]) * on_facet[:, None, :, None]
    floor = _SHORTEST_LEVER**2 * np.sum(edges**2, axis=(2, 3))[..., None, None] * np.eye(rotations)
    nodes, (places, rows) = node_points(dim, curved.degree), curved.find(cells)
    shifts = np.zeros((len(cells), len(nodes), dim))
    shifts[places] = curved.shifts[rows] * (nodes.T[facets[places]] == 0)[..., None]
    forms = np.stack([squares(edges) + floor, squares(nodes.T[..., None] * shifts[:, None])], 2)

    sums = dolfinx.la.vector(index_map, 2 * rotations**2)
    at_vertices = sums.array.reshape(-1, 2, rotations, rotations)
    np.add.at(at_vertices, vertices[cells][on_facet], forms[on_facet])
    sums.scatter_reverse(dolfinx.la.InsertMode.add)
    sums.scatter_forward()
    of_edges, of_shifts = np.moveaxis(at_vertices[vertices[curved.cells]], 2, 0)
    of_edges[~of_edges.any(axis=(2, 3))] = np.eye(rotations)
    return 1 / (1 + np.einsum("carr->ca", np.linalg.solve(of_edges, of_shifts)) ** 2)
