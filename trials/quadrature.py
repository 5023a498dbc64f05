"""Integrals over simplices, which are given by their corners (n, k + 1, d).

They share no code with the package's quadrature, so that a fault there cannot hide itself.
"""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import combinations
from math import factorial

import basix
import numpy as np

type Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From simplex numbers (n), and points (n, q, d) in those simplices, to values (n, q)."""

type Plane = tuple[np.ndarray, float]
"""The points with x · normal = offset."""

_MOST_ROUNDS, _MOST_POINTS = 8, 20_000


def integrate(
    corners: np.ndarray,
    integrand: Integrand,
    degree: int,
    *,
    planes: Iterable[Plane] = (),
    tolerance: float = 1e-3,
    floor: float = 0.0,
    unseen: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[float, float]:
    """An integral and its uncertainty, which is how far two rules differ, piece by piece.

    The simplices are cut along the `planes`, where the integrand may jump. Pieces are then halved
    until the uncertainty is below `tolerance` times the integral, or `floor`, or they are too many.
    From simplex numbers and the pieces' corners, `unseen` gives the mean that both rules may miss.
    """
    owners = np.arange(len(corners))
    for plane in planes:
        owners, corners = _cut(owners, corners, plane)
    total = uncertainty = 0.0
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        points, weights = _two_rules(corners.shape[1] - 1, degree)
        sizes = measures(corners)
        coarse, fine = (integrand(owners, points @ corners) @ weights).T * sizes
        differences = np.abs(fine - coarse) + (sizes * unseen(owners, corners) if unseen else 0)
        allowed = max(tolerance * abs(total + fine.sum()), floor) - uncertainty
        # Halve the worst pieces, as many as leaves the others under half of the allowed error.
        order = np.argsort(differences)
        worst = order[np.cumsum(differences[order]) > allowed / 2]
        if differences.sum() <= allowed or not rounds_left:
            worst = worst[:0]
        worst = worst[::-1][: _MOST_POINTS // (2 * len(points))]
        total += np.delete(fine, worst).sum()
        uncertainty += np.delete(differences, worst).sum()
        if not len(worst):
            break
        owners, corners = np.tile(owners[worst], 2), _halved(corners[worst])
    return float(total), float(uncertainty)


def measures(corners: np.ndarray) -> np.ndarray:
    edges = corners[:, 1:] - corners[:, :1]
    heights = np.linalg.qr(edges.swapaxes(1, 2), mode="r").diagonal(axis1=1, axis2=2)
    return np.abs(heights.prod(axis=1)) / factorial(edges.shape[1])


def facets_of(corners: np.ndarray) -> np.ndarray:
    return np.concatenate([np.delete(corners, k, axis=1) for k in range(corners.shape[1])])


def lattice(corners: np.ndarray, steps: int) -> np.ndarray:
    """Evenly spaced points (n, q, d) in each simplex, those on its boundary included."""
    counts = np.array(list(np.ndindex(corners.shape[1] * (steps + 1,))))
    return counts[counts.sum(axis=1) == steps] / steps @ corners


@cache
def _two_rules(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The barycentric points (q, dim + 1) of two rules together, and the weights (q, 2) of each."""
    (coarse, few), (fine, many) = _rule(dim, degree), _rule(dim, degree + 3)
    points = np.vstack([coarse, fine])
    weights = np.zeros((len(points), 2))
    weights[: len(few), 0], weights[len(few) :, 1] = few / few.sum(), many / many.sum()
    return np.column_stack([1 - points.sum(axis=1), points]), weights


def _rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Basix's default rules may have points on the boundary, where the integrand may jump."""
    cell = [basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron][dim - 1]
    kinds = basix.QuadratureType
    kind = kinds.xiao_gimbutas if dim > 1 and degree <= 15 else kinds.gauss_jacobi
    return basix.make_quadrature(cell, degree, kind)


def _cut(owners: np.ndarray, corners: np.ndarray, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """Split each edge where it crosses the plane."""
    normal, offset = plane
    for i, j in combinations(range(corners.shape[1]), 2):
        a, b = (corners[:, [i, j]] @ normal - offset).T
        crossed = (a * b < 0) & (np.minimum(abs(a), abs(b)) > 1e-11 * abs(a - b))
        halves = _split(corners[crossed], i, j, a[crossed] / (a - b)[crossed])
        corners = np.concatenate([corners[~crossed], halves])
        owners = np.concatenate([owners[~crossed], np.tile(owners[crossed], 2)])
    return owners, corners


def _halved(corners: np.ndarray) -> np.ndarray:
    """Split each simplex in the middle of its longest edge."""
    lengths = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3)
    i, j = np.divmod(lengths.reshape(len(corners), -1).argmax(axis=1), corners.shape[1])
    return _split(corners, i, j, np.full(len(corners), 0.5))


def _split(
    corners: np.ndarray, i: int | np.ndarray, j: int | np.ndarray, shares: np.ndarray
) -> np.ndarray:
    rows, first, second = np.arange(len(corners)), corners.copy(), corners.copy()
    new = corners[rows, i] + shares[:, None] * (corners[rows, j] - corners[rows, i])
    first[rows, i] = second[rows, j] = new
    return np.concatenate([first, second])
