"""The singular places of a problem as points, which the search for a hot spot avoids and names."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.numerics.simplex import part_vertices
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.problem.singularities import CAUSES, singular_ridges

_POINTS_ON_EDGE = 5


@dataclass(frozen=True, eq=False)
class SingularPlaces:
    """The singular ridges of the whole body, on every rank.

    A ridge is a vertex in 2D, and an edge in 3D. It is listed once for each cell that has it.

    Attributes:
        points: Points along each ridge: (ridges, points, d).
        causes: The index of each ridge's cause in `CAUSES`.
        stresses: The highest computed stress in the cell at each ridge.
    """

    points: Floats
    causes: Ints
    stresses: Floats

    @classmethod
    def of(cls, problem: Problem, cell_stresses: Floats) -> Self:
        """Find the places of a problem. Collective."""
        body, flags = problem.body, singular_ridges(problem)
        cells, ridges = np.nonzero(flags.any(axis=0))
        along = np.linspace(0, 1, _POINTS_ON_EDGE if body.dim == 3 else 2)[:, None]
        ends = np.eye(body.dim + 1)[part_vertices(body.dim, body.dim - 2)[ridges]]
        points = body.maps.points(cells, (1 - along) * ends[:, :1] + along * ends[:, -1:])
        own = points, flags[:, cells, ridges].argmax(axis=0), cell_stresses[cells]
        return cls(*(np.concatenate(body.comm.allgather(array)) for array in own))

    def distances(self, points: Floats) -> Floats:
        """Roughly how far each of many points is from the nearest place."""
        if not len(self.points):
            return np.full(points.shape[:-1], np.inf)
        tree = KDTree(np.unique(self.points.reshape(-1, points.shape[-1]), axis=0))
        return np.asarray(tree.query(points)[0])

    def nearest(self, point: Floats) -> tuple[float, dict[str, object] | None]:
        """Return the distance from one point to the nearest place, and that place."""
        if not len(self.points):
            return np.inf, None
        starts, steps = self.points[:, :-1], np.diff(self.points, axis=1)
        squares = np.vecdot(steps, steps)
        shares = np.clip(np.vecdot(point - starts, steps) / np.where(squares, squares, 1), 0, 1)
        feet = starts + shares[..., None] * steps
        # A curved edge bulges a little beyond its chords.
        distances = np.linalg.norm(feet - point, axis=2) - 0.03 * np.sqrt(squares)
        row, step = np.unravel_index(distances.argmin(), distances.shape)
        return max(float(distances[row, step]), 0.0), self._named(
            feet[row, step], int(self.causes[row])
        )

    def worst(self, apart: float, most: int = 3) -> list[dict[str, object]]:
        """Name the most stressed places of each cause, which are at least `apart`."""
        middles = self.points[:, self.points.shape[1] // 2]
        shares = np.round(self.stresses / (self.stresses.max(initial=0) or 1), 6)
        left, named = np.lexsort((*middles.T[::-1], -shares)), []
        counts = np.zeros(len(CAUSES), dtype=int)
        while len(left):
            point, cause = middles[left[0]], int(self.causes[left[0]])
            named.append(self._named(point, cause))
            counts[cause] += 1
            is_far = np.linalg.norm(middles[left] - point, axis=1) > apart
            left = left[(self.causes[left] != cause) | (is_far & (counts[cause] < most))]
        return named

    @staticmethod
    def _named(point: Floats, cause: int) -> dict[str, object]:
        ridge = "corner" if len(point) == 2 else "edge"
        return {"point": point.tolist(), "cause": CAUSES[cause].format(ridge)}
