"""Make the next mesh from the error indicators, in several rounds of bisection."""

from math import ceil, log

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement.bisection import (
    ParentMap,
    bisect,
    divisible,
    edge_ends,
    edge_vectors,
    longest_edges,
)
from aposteriori_elasticity.adaptivity.refinement.marking import at_least, dorfler
from aposteriori_elasticity.adaptivity.refinement.prediction import ErrorPrediction
from aposteriori_elasticity.adaptivity.refinement.snapping import snap
from aposteriori_elasticity.adaptivity.tolerance import ReductionTarget
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad import curved

# A level is planned to multiply the unknowns by at most this factor.
_GROWTH = 6.0
# The last level aims this factor below the squared tolerance, since a near miss would cost a whole
# level.
_MARGIN = 1.2
# A round splits the cells whose predicted indicator is within this factor of the largest.
_BAND = 8.0
# It marks at most this share of what is left to remove. In 3D conformity splits many more cells.
_SHARE = {2: 1.0, 3: 0.5}
_MAX_ROUNDS = 40


class Refinement:
    """A mesh that is being refined, without repartitioning. Every method is collective.

    Attributes:
        body: The current mesh.
        parent_map: The map from its cells to the mesh that the refinement started from.
        is_cut_short: Whether a round was skipped because it would have made too many cells.
    """

    def __init__(self, body: Body, max_cells: float) -> None:
        self.body, self.parent_map = body, ParentMap.of(body)
        self.is_cut_short = False
        self._coarse, self._max_cells = body, max_cells
        self._is_curved = curved.is_curved(body)

    def split(self, edges: Bools) -> bool:
        """Split the marked edges of the owned cells, and return whether the mesh changed."""
        edges = edges & divisible(self.body)[:, None]
        if self.is_cut_short or not parallel.global_any(self.body.comm, edges):
            return False
        body, parent_map = bisect(self.body, edges, self.parent_map)
        if body.cell_count > self._max_cells:
            self.is_cut_short = True
            return False
        # Snap after every round. The cells of later rounds would be too small to absorb the move.
        if self._is_curved and _curved_edges(body) > _curved_edges(self.body):
            body = snap(body)
        self.body, self.parent_map = body, parent_map
        return True

    def halve(self, cells: Bools) -> bool:
        """Split all edges of the marked cells, and return whether the mesh changed."""
        return self.split(np.repeat(cells[:, None], len(edge_ends(self.body.dim)), axis=1))

    def reduce_error(self, target: ReductionTarget, prediction: ErrorPrediction) -> None:
        """Bisect the cells of largest predicted error, until this level's reduction is reached.

        The `prediction` is made from the target's indicators.
        """
        comm, dim, cells = self.body.comm, self.body.dim, self.body.cell_count
        total = parallel.global_sum(comm, target.indicators)
        allowed = total / _reduction_of_level(target, _GROWTH ** (2 * prediction.degree / dim))
        for _ in range(_MAX_ROUNDS):
            indicators, singular = prediction.indicators(self.body, self.parent_map)
            left = parallel.global_sum(comm, indicators)
            surplus = 1 - allowed / left
            if surplus < 0.08 or _is_worth_a_level(
                target, total / left, self.body.cell_count / cells
            ):
                return
            indicators *= divisible(self.body)
            marked = at_least(indicators, parallel.global_max(comm, indicators) / _BAND)
            marked &= dorfler(comm, indicators, _SHARE[dim] * surplus)
            at_singularity = singular[:, edge_ends(dim)].any(axis=2)
            if not self.split(marked[:, None] & (at_singularity | longest_edges(self.body))):
                return

    def reduce_geometry_error(self, target: ReductionTarget) -> None:
        """Halve the edges on curved CAD until their facets have similar indicators s.

        If the edges of a facet shrink by the factor r, its new facets have the indicator s r^m in
        total, and s r^(m+d−1) each. The order m is twice the degree of the cells' shapes.
        """
        comm, coarse = self.body.comm, self._coarse
        order, dim = 2 * coarse.curved.degree, coarse.dim - 1
        allowed = parallel.global_sum(comm, target.indicators) / _reduction_of_level(
            target, _GROWTH ** (order / dim)
        )
        spread = parallel.global_sum(comm, target.indicators ** (dim / (order + dim)))
        with np.errstate(divide="ignore"):
            shrinking = (allowed / spread) ** (1 / order) * target.indicators ** (
                -1 / (order + dim)
            )
        longest = _curved_lengths(coarse).max(axis=1)
        # Halving overshoots, by √2 on average, so an edge may be somewhat too long.
        wanted = np.where((shrinking < 1) & (longest > 0), 1.1 ** (2 / order) * shrinking, np.inf)
        wanted[longest > 0] *= longest[longest > 0]
        first_cell = ParentMap.of(coarse).parents[:1].sum()
        for _ in range(_MAX_ROUNDS):
            limits = wanted[self.parent_map.parents - first_cell, None]
            if not self.split(_curved_lengths(self.body) > limits):
                return


def _reduction_of_level(target: ReductionTarget, largest: float) -> float:
    """Divide the required reduction into equal factors up to `largest`, and return one."""
    remaining = target.excess * _MARGIN
    return float(remaining ** (1 / ceil(log(remaining) / log(largest))))


def _is_worth_a_level(target: ReductionTarget, reduction: float, growth: float) -> bool:
    """Return whether to solve now, because the whole reduction would take too many new cells.

    Along singular edges the error falls far more slowly than the degree allows. The `reduction`
    that this `growth` of the cells has brought so far gives the growth that the target needs.
    """
    done = log(reduction) / log(target.excess * _MARGIN)
    if done <= 0:
        return False
    needed = log(growth) / done
    # A level just short of the tolerance would cost as much as the one that must follow it.
    return done * ceil(needed / log(_GROWTH)) >= 1 and needed > log(2 * growth)


def _curved_lengths(body: Body) -> Floats:
    """Return the lengths of the owned cells' edges on curved CAD, and zero for other edges."""
    return np.linalg.norm(edge_vectors(body), axis=2) * curved.on_curved(body, 1)


def _curved_edges(body: Body) -> float:
    """Count the edges that lie on curved CAD."""
    edges = np.unique(body.entities(1)[curved.on_curved(body, 1)])
    return parallel.global_sum(body.comm, edges < body.mesh.topology.index_map(1).size_local)
