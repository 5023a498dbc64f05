"""Sample the computed stress in all cells, and find its local maxima away from singular places.

A local maximum is called a summit here. Its hill is the connected set of highly stressed cells
around it. A rival is a summit on another hill that is nearly as high as the highest.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.numerics.polynomials import multi_indices
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.components import stress_size
from aposteriori_elasticity.quantities.hot_spot.singular import SingularPlaces
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.projection import batches
from aposteriori_elasticity.solver.stresses import law_at

# Beyond this share of the body's diameter from a singular place, a high stress is not due to the
# singularity, and must not be ignored. A summit must reach the second share of the highest such
# stress.
_CLEARANCE, _NEARLY_HIGHEST = 0.02, 0.95
# Summits are rivals from this share of the highest. Two count as one if the stress between them
# stays above that share.
_RIVAL = 0.9
# The error of a stress at a point is typically this multiple of its root mean square in the cell.
_POINTWISE = 2.0
_MOST_TRIED, _TIE = 200, 1e-7
# A point with this share of a summit's computed stress may have the higher exact stress. At most
# this many such points are compared.
_AS_HIGH, _MOST_COMPARED = 0.97, 8


class Summit(NamedTuple):
    """A point in one material, the computed stress there, and the likely error of that stress.

    `hill` marks the owned cells of the summit's hill.
    """

    point: Floats
    material: int
    stress: float
    noise: float
    hill: Bools | bool = False


class Survey:
    """The size of a stress component on a lattice in each cell. Every method is collective.

    Attributes:
        points: The points of the lattice: (cells, lattice, d).
        sizes: The size of the component there.
        singular: The places at which the exact stress can be infinite.
    """

    def __init__(self, problem: Problem, strains: CellTensors, component: str) -> None:
        self.problem, self.strains, self.component = problem, strains, component
        body, steps = problem.body, 2 * (problem.degree - 1)
        lattice = multi_indices(problem.dim, steps) / steps
        self.points = body.maps.points(np.arange(len(strains)), lattice)
        self.sizes = np.empty(self.points.shape[:2])
        for _, cells in batches(problem, len(lattice)):
            self.sizes[cells] = self.size(law_at(problem, "full_stress", strains, cells, lattice))
        self.singular = SingularPlaces.of(problem, self.sizes.max(axis=1))
        self.diameter = body.diameter

    def size(self, stresses: Floats) -> Floats:
        return stress_size(stresses, self.component, self.problem.dim)

    def highest(self, sizes: Floats, points: Floats) -> tuple[float, Floats]:
        """Return the largest of some sizes on any rank, and its point. Ties go to the lowest x."""
        comm = self.problem.body.comm
        largest = parallel.global_max(comm, sizes)
        tied = points[sizes >= largest * (1 - _TIE)]
        tied = np.concatenate(comm.allgather(tied[self._in_order(tied)[:1]]))
        return largest, tied[self._in_order(tied)[0]] if len(tied) else np.zeros(points.shape[-1])

    def summits(self, cell_errors: Floats) -> list[Summit]:
        """Return the highest summit that is at no singular place, and then its rivals.

        There is none if the stress only rises towards a singular place. `cell_errors` are the
        indicators of the bound.
        """
        problem, body = self.problem, self.problem.body
        distances = self.singular.distances(self.points)
        # A cell cannot follow a singular stress, so its values near the place say nothing.
        sizes = self.sizes * (distances > body.cells.diameters[:, None] / 2)
        # In a coarse cell, even the value at the place itself stands for a stress far from it.
        spans = np.maximum(distances, body.cells.diameters[:, None] / 4)
        moduli = np.array([1.5 * law.stiffness[-1, -1] for law in problem.laws])[problem.cell_laws]
        noises = _POINTWISE * cell_errors * np.sqrt(moduli / body.cells.volumes)
        possible = self.sizes + noises[:, None] * (distances < spans)
        least = parallel.global_max(body.comm, possible[spans > _CLEARANCE * self.diameter])
        cells, best = np.arange(len(sizes)), sizes.argmax(axis=1)
        tops = sizes[cells, best]
        around = body.entity_max(0, np.repeat(tops[:, None], body.dim + 1, axis=1)).max(axis=1)
        reaches = np.maximum(_CLEARANCE * self.diameter, body.cells.diameters)
        reaches = np.minimum(reaches, distances[cells, best] / 2)
        is_summit = (tops >= around * (1 - _TIE)) & (tops >= _RIVAL * least) & (tops > 0)
        hills = self._hills(tops >= _RIVAL * least)
        columns = [tops, noises, reaches, problem.cell_laws, hills]
        rows = np.column_stack([*columns, self.points[cells, best]])[is_summit]
        rows = np.concatenate(body.comm.allgather(rows))
        rows = rows[self._in_order(rows[:, len(columns) :], rows[:, 0] - rows[:, 1])][:_MOST_TRIED]
        # Where the stress rises towards a singular place, some nearby point is higher still.
        is_high = self.sizes > _RIVAL * least
        points, heights = self.points[is_high], self.sizes[is_high]
        found: dict[float, Summit] = {}
        for top, noise, reach, material, hill, *point in rows:
            higher = points[heights > top * (1 + 10 * _TIE)]
            is_near = np.linalg.norm(higher - point, axis=1) < reach
            if hill not in found and not parallel.global_any(body.comm, is_near):
                found[hill] = Summit(np.array(point), int(material), top, noise, hills == hill)
        summits = sorted(found.values(), key=lambda s: -round(s.stress / (least or 1), 6))
        if not summits or summits[0].stress < _NEARLY_HIGHEST * least:
            return []
        return [summit for summit in summits if summit.stress >= _RIVAL * summits[0].stress]

    def beside(self, summit: Summit, apart: float) -> list[Summit]:
        """Return one of the `summits`, and other high points of its hill that are `apart`."""
        cells, best = np.arange(len(self.sizes)), self.sizes.argmax(axis=1)
        tops, points = self.sizes[cells, best], self.points[cells, best]
        chosen = (tops > _AS_HIGH * summit.stress) & (self.problem.cell_laws == summit.material)
        chosen &= (tops <= summit.stress) & (summit.hill)
        rows = np.column_stack([tops, points])[chosen]
        rows = np.concatenate(self.problem.body.comm.allgather(rows))
        # The hill may reach up to the flank of a singular place.
        rows = rows[
            self.singular.distances(rows[:, 1:]) >= self.singular.distances(summit.point) / 2
        ]
        points, found = rows[self._in_order(rows[:, 1:], rows[:, 0]), 1:], [summit]
        while len(found) < _MOST_COMPARED:
            points = points[np.linalg.norm(points - found[-1].point, axis=1) > apart]
            if not len(points):
                break
            found.append(summit._replace(point=points[0]))
        return found

    def _hills(self, is_high: np.ndarray) -> Ints:
        """Number the connected sets of high cells. Return the number of each owned cell."""
        comm, vertices = self.problem.body.comm, self.problem.body.global_vertices[is_high]
        everywhere = np.concatenate(comm.allgather(vertices))
        names, ends = np.unique(everywhere, return_inverse=True)
        ends = ends.reshape(everywhere.shape)
        links = ends[:, :-1].ravel(), ends[:, 1:].ravel()
        graph = coo_array((np.ones(len(links[0])), links), shape=(len(names) + 1,) * 2)
        hills = np.full(len(is_high), -1)
        hills[is_high] = connected_components(graph)[1][np.searchsorted(names, vertices[:, 0])]
        return hills

    def _in_order(self, points: Floats, scores: Floats | None = None) -> Ints:
        """Sort by falling score, and then by x, y and z, so that no partition changes the order."""
        keys = list(np.round(points / self.diameter, 9).T[::-1])
        if scores is not None:
            keys.append(-np.round(scores / (np.abs(scores).max(initial=0) or 1), 6))
        return np.lexsort(keys)
