"""Curve the edges and faces that lie on the CAD, and blend their shifts into the cells.

Each such entity S, edges first, adds the shift b_S(λ) c(μ). The bubble b_S is the product of the
barycentric coordinates λ_S of its vertices, so the shift vanishes on each facet that does not hold
S. The polynomial c is taken at μ = λ_S + (1 − Σλ_S) / |S|. It then has the same form in every cell
at S, and its k-th derivatives fall like h^k, which the optimal rate of convergence needs.
"""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.numerics.curved.cells import shape_functions
from aposteriori_elasticity.numerics.polynomials import node_points, orthonormal
from aposteriori_elasticity.numerics.quadrature import Rule, rule
from aposteriori_elasticity.numerics.simplex import Simplices, part_vertices

type Target = Callable[[int, Ints, Ints, Floats, Floats], Floats]
"""A function that returns the positions (n, q, d) that some points should have.

Its arguments are the dimension of the entities, their cells (n), their local numbers (n), the
barycentric coordinates of the points in those cells (n, q, d + 1), and their present positions
(n, q, d). A cell's own map needs the coordinates, and a projection on the CAD the positions.
"""

_STRAIGHT = 1e-9  # A gap below this share of a part's size is the noise of a projection.


def blended_shifts(
    twins: Simplices, vertices: Ints, degree: int, chosen: Mapping[int, Bools], target: Target,
    start: Floats | None = None,
) -> Floats:  # fmt: skip
    """The shifts (cells, nodes, d) that take the chosen edges and faces to their target.

    An edge meets it at the Gauss–Lobatto points. A face's gap has no moments up to degree q − 3.
    Either way the mean gap, and so the effect on the energy, is of a higher order than the gap.

    Args:
        twins: The straight twins of the owned cells.
        vertices: The global numbers of their vertices. They order the points of each entity, so
            that all cells at an entity, on any rank, ask for the same points.
        degree: The degree q of the shifts.
        chosen: For dimension 1, and in 3D for 2, which entities to fit: (cells, entities). All
            cells at an entity must agree.
        target: Called up to three times, also on a rank where nothing is chosen.
        start: Shifts to add to, such as those that the cells have inherited.
    """
    dim, nodes = twins.dim, node_points(twins.dim, degree)
    shifts = np.zeros((len(twins), len(nodes), dim)) if start is None else start.copy()
    for part_dim, own_degree in _stages(dim, degree):
        cells, local = np.nonzero(chosen[part_dim])
        ends = part_vertices(dim, part_dim)[local]
        ends = np.take_along_axis(ends, vertices[cells[:, None], ends].argsort(axis=1), axis=1)
        corners, embedding = twins.corners[cells[:, None], ends], np.eye(dim + 1)[ends]
        points, to_coefficients = _fit(part_dim, own_degree)
        in_cells = points @ embedding
        now = points @ corners + shape_functions(degree, in_cells) @ shifts[cells]
        gaps = target(part_dim, cells, local, in_cells, now) - now
        noise = _STRAIGHT * np.abs(corners - corners[:, :1]).max(axis=(1, 2))
        noise += 64 * np.spacing(np.abs(corners).max(axis=(1, 2)))
        gaps[np.abs(gaps).max(axis=(1, 2)) <= noise] = 0
        blend = _bubbles(own_degree, nodes @ embedding.swapaxes(1, 2))
        np.add.at(shifts, cells, blend @ (to_coefficients @ gaps))
    return shifts


def _stages(dim: int, degree: int) -> list[tuple[int, int]]:
    """The dimension and the degree of each fit.

    Edges first become parabolas. Points that are projected straight from the chord crowd towards
    its ends, which triples the gap at q = 3 and bends the cell by half as much again.
    """
    return [(1, 2), *((part_dim, degree) for part_dim in range(1, dim) if degree > 2)]


def _bubbles(degree: int, hats: Floats) -> Floats:
    """b_S(λ) φ_m(μ), from the barycentric coordinates (..., |S|) of a part's vertices."""
    size = hats.shape[-1]
    centred = hats + (1 - hats.sum(axis=-1, keepdims=True)) / size
    return hats.prod(axis=-1, keepdims=True) * orthonormal(degree - size, centred)


@cache
def _fit(part_dim: int, degree: int) -> tuple[Floats, Floats]:
    """Points of a part, and the table from the gaps there to the coefficients of `_bubbles`."""
    lobatto = Rule(node_points(1, degree)[2:], np.ones(degree - 1))
    points, weights = lobatto if part_dim == 1 else rule(part_dim, 2 * degree - 2)
    tests = orthonormal(degree - part_dim - 1, points).T * weights
    return points, np.linalg.solve(tests @ _bubbles(degree, points), tests)
