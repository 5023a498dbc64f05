"""Predict the errors on a refined mesh, so that one level can refine several times.

Where the solution is smooth, η_T² = ρ_T |T| h_T^(2p), with an error density ρ that does not change
under refinement. Around a singular vertex or edge, where u behaves like r^λ, the density behaves
like r^(−2(p + 1 − λ)). A wrong prediction costs unknowns or a level, and never affects the bound.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aposteriori_elasticity.adaptivity.refinement.bisection import ParentMap, edge_vectors
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.problem.singularities import on_singular_edges

# The assumed λ. At re-entrant corners and at the ends of clamped edges it lies between 0.5 and 0.8.
EXPONENT = 0.55
# A vertex counts as singular if ρ there exceeds ρ at its neighbours by this factor, by dimension
# and degree. In 2D a false alarm costs only a few cells, but a corner that is missed costs a whole
# level, and a high degree misses the tolerance even by a weak one.
_PEAK = {2: {2: 4.0, 3: 2.5, 4: 2.0}, 3: {2: 2.56, 3: 4.1, 4: 6.55}}
# The tetrahedra that suit a high degree are as large as the features of u. Their errors then fall
# under bisection only as if the degree were this.
_ORDERS: dict[int, dict[int, float]] = {2: {}, 3: {3: 2.5, 4: 3.0}}
# A cell at the singularity has this many times the error that ρ at its centre would give.
_SINGULAR_FACTOR = 4.0


@dataclass(frozen=True, eq=False)
class ErrorPrediction:
    """The error density on a solved mesh, from which the errors on its refinements follow.

    Attributes:
        degree: The polynomial degree p, or a lower one at whose rate the errors are expected to
            fall.
        first_cell: The global number of this rank's first cell.
        unit: The length that sizes are measured in.
        densities: The error density ρ of each owned cell.
        singular: Which vertices of each owned cell are singular: (cells, d + 1).
    """

    degree: float
    first_cell: int
    unit: float
    densities: Floats
    singular: Bools

    @classmethod
    def of(cls, problem: Problem, indicators: Floats, degree: int) -> Self:
        """Build the prediction from the indicators η_T² of the owned cells. Collective."""
        body = problem.body
        first_cell = body.mesh.topology.index_map(body.dim).local_range[0]
        unit, order = body.diameter, _ORDERS[body.dim].get(degree, degree)
        densities = indicators / _smooth_scale(body, order, unit)
        heights = _peak_heights(body, densities)
        is_singular = heights > np.log(_PEAK[body.dim][min(degree, 4)])
        if body.dim == 3:
            # The error has peaks at holes and fillets too. Grading towards them wastes cells.
            is_singular &= problem.has_concentrated_supports or not body.is_curved
            is_singular |= on_singular_edges(problem)
        heights = np.where(is_singular, heights, -np.inf)
        # Only vertices and edges can be singular, so at most d − 1 vertices of a cell are marked.
        singular = heights > np.sort(heights, axis=1)[:, [1]] + 1e-6
        return cls(order, first_cell, unit, densities, singular)

    def indicators(self, body: Body, parent_map: ParentMap) -> tuple[Floats, Bools]:
        """Return the predicted η_T² on a refined mesh, and which cell vertices are singular.

        The refined mesh must not have been repartitioned.
        """
        parents = parent_map.parents - self.first_cell
        indicators = self.densities[parents] * _smooth_scale(body, self.degree, self.unit)
        corners = np.zeros(parent_map.corners.shape[:2], dtype=bool)
        near = np.flatnonzero(self.singular.any(axis=1)[parents])
        regular = ~self.singular[parents[near]]
        # The sum of the barycentric coordinates of the regular vertices measures the distance r.
        distances = np.einsum("cab,cb->ca", parent_map.corners[near], regular)
        corners[near] = distances == 0
        indicators[near] *= (regular.sum(axis=1) / distances.sum(axis=1)) ** (
            2 * (self.degree + 1 - EXPONENT)
        )
        indicators[near] /= np.where(corners[near].any(axis=1), 1, _SINGULAR_FACTOR)
        return indicators, corners


def _smooth_scale(body: Body, degree: float, unit: float) -> Floats:
    """Return |T| h^(2p). Here h² is the sum of the squared edges, so it reflects shape too."""
    edges = edge_vectors(body) / unit
    return body.cells.volumes / unit**body.dim * np.einsum("cei,cei->c", edges, edges) ** degree


def _peak_heights(body: Body, densities: Floats) -> Floats:
    """Return by how much the mean of log ρ at each vertex exceeds that at its neighbours."""
    logs = np.log(np.maximum(densities, np.finfo(float).tiny))
    levels = _vertex_means(body, np.repeat(logs[:, None], body.dim + 1, axis=1))
    neighbours = (levels.sum(axis=1, keepdims=True) - levels) / body.dim
    return levels - _vertex_means(body, neighbours)


def _vertex_means(body: Body, values: Floats) -> Floats:
    """Average `values`, given at the vertices of each owned cell, over each vertex patch."""
    sums = body.entity_sum(0, np.stack([values, np.ones_like(values)], axis=2))
    return sums[..., 0] / sums[..., 1]
