"""Quadrature rules on simplices, in barycentric coordinates."""

from functools import cache
from typing import NamedTuple

import basix
import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.simplex import CELL_TYPES, barycentric

_HIGHEST_TABULATED = {1: 0, 2: 30, 3: 15}


class Rule(NamedTuple):
    """Barycentric points, and positive weights that add up to 1."""

    points: Floats
    weights: Floats


@cache
def rule(dim: int, degree: int) -> Rule:
    """A rule that is exact up to `degree`. Basix's default has negative weights on tetrahedra."""
    tabulated = 0 < degree <= _HIGHEST_TABULATED[dim]
    family = basix.QuadratureType.xiao_gimbutas if tabulated else basix.QuadratureType.gauss_jacobi
    points, weights = basix.make_quadrature(CELL_TYPES[dim], degree, rule=family)
    return Rule(barycentric(points), weights / weights.sum())


def barycentric_split(dim: int) -> Floats:
    """The corners of the d + 1 subcells of the barycentric split. Subcell s contains facet s."""
    subcells = np.tile(np.eye(dim + 1), (dim + 1, 1, 1))
    subcells[np.arange(dim + 1), np.arange(dim + 1)] = 1 / (dim + 1)
    return subcells
