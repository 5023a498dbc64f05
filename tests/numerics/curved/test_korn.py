"""The Korn constant of a curved cell, against its definition on polynomials of a high degree."""

import numpy as np
import pytest

from aposteriori_elasticity.numerics.curved.cells import CurvedCells, evaluated
from aposteriori_elasticity.numerics.curved.distortion import distortion
from aposteriori_elasticity.numerics.curved.korn import strain_modes
from aposteriori_elasticity.numerics.curved.regular_map import RegularMap, strain_table
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import Simplices


def least_constant(cell, degree):
    """The largest ‖ε(v)‖ / ‖ε(v) − Γv‖."""
    dim, regular = cell.dim, RegularMap.of(cell)
    (points, weights), modes = rule(dim, 2 * degree + 4), strain_modes(dim, degree)
    B = np.moveaxis(evaluated(regular.slopes, 1, points)[0], 2, 0)
    gamma = np.linalg.solve(B, np.moveaxis(evaluated(regular.bends, 0, points)[0], 2, 0))
    strains = np.tensordot(strain_table(dim, degree), modes.reshape(-1, modes.shape[2]), (0, 0))
    rest = orthonormal(degree - 1, points) @ strains
    rest -= np.einsum("qis,iqm->sqm", gamma, orthonormal(degree, points) @ modes)
    rest = (rest * np.sqrt(weights)[:, None]).reshape(-1, modes.shape[2])
    return np.linalg.eigvalsh(rest.T @ rest)[0] ** -0.5


@pytest.mark.parametrize(("dim", "degree", "size"), [(2, 14, 0.08), (3, 6, 0.05)])
def test_the_constant_of_a_bent_cell_is_above_the_least_one(dim, degree, size):
    count, nodes = 12, (dim + 1) * (dim + 2) // 2
    shifts = size * np.random.default_rng(0).normal(size=(count, nodes, dim))
    shifts[:, : dim + 1] = 0
    twins = Simplices(np.tile(np.eye(dim + 1)[:, 1:], (count, 1, 1)))
    cells = CurvedCells.of(twins, 2, shifts)
    bounds = distortion(cells)
    rows = np.flatnonzero((bounds.bending > 1) & np.isfinite(bounds.korn_constant))
    assert len(rows) >= 3
    for row in rows:
        assert least_constant(cells[row : row + 1], degree) < bounds.korn_constant[row]
