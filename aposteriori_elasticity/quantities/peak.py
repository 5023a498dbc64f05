"""The highest von Mises stress, and whether it settles under refinement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.numerics.polynomials import multi_indices
from aposteriori_elasticity.problem.places.entities import length_tolerance
from aposteriori_elasticity.quantities.components import von_mises
from aposteriori_elasticity.solver.projection import batches
from aposteriori_elasticity.solver.solution import Solution
from aposteriori_elasticity.solver.stresses import elastic_strains, law_at

_TIE = 1e-7
# A singular stress r^(−α) grows by the factor 2^α each time that the cell size is halved.
_LEAST_EXPONENT = 0.05
_HALVED = 1.9


@dataclass(frozen=True)
class Peak:
    """The highest von Mises stress of a finite element solution. Its error cannot be bounded.

    Attributes:
        value: The stress.
        point: The point where it occurs.
        cell_size: The diameter of the cell at that point.
    """

    value: float
    point: tuple[float, ...]
    cell_size: float

    def as_dict(self) -> dict[str, Any]:
        return {"value": self.value, "point": list(self.point), "cell_size": self.cell_size}


def peak_stress(solution: Solution) -> Peak:
    """Find the peak over a lattice of points in each cell, without averaging. Collective.

    For degree 2 on a straight mesh the lattice is the vertices, where the maximum lies if the law
    is linear. If several points tie, as in a symmetric body, the one with the lowest x, then y,
    then z is chosen.
    """
    problem, body = solution.problem, solution.problem.body
    steps = 1 if problem.degree == 2 and not body.is_curved else 2 * (problem.degree - 1)
    lattice = multi_indices(problem.dim, steps) / steps
    strains = elastic_strains(problem, solution.u)
    values = np.empty((len(strains), len(lattice)))
    for _, cells in batches(problem, len(lattice)):
        values[cells] = von_mises(law_at(problem, "full_stress", strains, cells, lattice))
    highest = parallel.global_max(body.comm, values)
    cells, nodes = np.nonzero(values >= highest * (1 - _TIE))
    points = body.maps.points(cells, lattice[nodes, None])[:, 0]
    tolerance, point = length_tolerance(body), []
    for i in range(problem.dim):
        point.append(0.0 - parallel.global_max(body.comm, -points[:, i], -np.inf))
        first = points[:, i] <= point[i] + tolerance
        cells, points = cells[first], points[first]
    return Peak(highest, tuple(point), parallel.global_max(body.comm, body.cells.diameters[cells]))


def growth_warning(peaks: Sequence[Mapping[str, Any] | None]) -> str | None:
    """Return a warning if the peak keeps growing, given each level's `Peak.as_dict()`.

    The last level is compared with two earlier ones, chosen so that the cell size at the peak
    halves from each to the next. A converging peak grows less with each halving, but a singular one
    does not.
    """
    chosen: list[Mapping[str, Any]] = []
    for peak in filter(None, reversed(peaks)):
        if not chosen or peak["cell_size"] >= _HALVED * chosen[-1]["cell_size"]:
            chosen.append(peak)
    if len(chosen) < 3 or min(peak["value"] for peak in chosen[:3]) <= 0:
        return None
    values, sizes = np.array([(peak["value"], peak["cell_size"]) for peak in chosen[2::-1]]).T
    earlier, later = -np.diff(np.log(values)) / np.diff(np.log(sizes))
    if min(earlier, later) < _LEAST_EXPONENT or later < 0.6 * earlier:
        return None
    return (
        f"The peak von Mises stress, at {format_point(np.array(chosen[0]['point']))}, keeps "
        f"growing with refinement: {values[0]:.4g}, {values[1]:.4g}, {values[2]:.4g}. The exact "
        "stress is probably infinite there, as at a re-entrant corner or the end of a clamp. Use a "
        "mean stress over a region, or round the corner."
    )
