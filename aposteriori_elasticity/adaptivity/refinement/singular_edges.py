"""Find the edges of a 3D body along which the stress can be infinite."""

import numpy as np

from aposteriori_elasticity.adaptivity.refinement.bisection import edge_ends
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.problem.problem import Problem

# The angle inside the body from which an edge is re-entrant. The facets of a coarse hole meet at
# less, as their straight twins are measured.
_REENTRANT = np.radians(235)
# From this angle, the border of a support that holds only some components is singular too.
_OBTUSE = np.radians(130)


def on_singular_edges(problem: Problem) -> Bools:
    """Mark the vertices of each owned cell that lie on such an edge: (cells, 4). Collective.

    It is an edge of the boundary that is re-entrant, or at which a support or a material ends.
    """
    body, ends = problem.body, edge_ends(3)
    # The two facets at an edge are opposite the other two vertices, which the mirrored edge joins.
    facets = ends[::-1]
    gradients = body.cells.hat_gradients
    normals = (gradients / np.linalg.norm(gradients, axis=2, keepdims=True))[:, facets]
    cosines = -(normals[:, :, 0] * normals[:, :, 1]).sum(axis=2)
    angles = body.entity_sum(1, np.arccos(np.clip(cosines, -1, 1)))

    def boundary_facets(chosen: Bools) -> Floats:
        return body.entity_sum(1, (chosen & body.on_boundary)[:, facets].sum(axis=2, dtype=float))

    held = problem.constrained.sum(axis=2) + (problem.weak.held_directions if problem.weak else 0)
    singular = (angles > _REENTRANT) | (boundary_facets(held >= 3) == 1)
    singular |= (angles > _OBTUSE) & (boundary_facets(held > 0) == 1)
    laws = np.repeat(problem.cell_laws[:, None], len(ends), axis=1).astype(np.int32)
    singular |= body.entity_max(1, laws) != laws
    singular &= boundary_facets(body.on_boundary) > 0
    at_vertices = singular @ (ends[:, :, None] == np.arange(4)).any(axis=1)
    return body.entity_max(0, at_vertices.astype(np.int8)) > 0
