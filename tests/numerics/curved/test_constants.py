"""The constants of the regular simplex, recomputed from below by the Rayleigh-Ritz method."""

from math import comb

import numpy as np
import pytest

from aposteriori_elasticity.numerics.curved.constants import (
    boundary_constants,
    cell_constants,
    regular_edges,
    regular_measure,
)
from aposteriori_elasticity.numerics.polynomials import orthonormal, orthonormal_gradients
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import mandel_basis


def unit_strain_fields(dim, degree):
    """Fields (polynomials, d, fields) with orthonormal strains, orthogonal to rigid motions."""
    points, weights = rule(dim, 2 * degree - 2)
    slopes = (orthonormal(degree - 1, points).T * weights) @ orthonormal_gradients(degree, points)
    slopes = np.tensordot(np.linalg.inv(regular_edges(dim)), slopes, (0, 0))
    strains = np.einsum("sij,jnm->snmi", mandel_basis(dim), slopes)
    strains = strains.reshape(-1, slopes.shape[2] * dim)
    energies, modes = np.linalg.eigh(strains.T @ strains)
    rigid = len(mandel_basis(dim))
    return (modes[:, rigid:] / np.sqrt(energies[rigid:])).reshape(slopes.shape[2], dim, -1)


def largest(values):
    values = values.reshape(-1, values.shape[-1])
    return np.linalg.eigvalsh(values.T @ values)[-1] ** 0.5


@pytest.mark.parametrize(("dim", "degree", "margin"), [(2, 18, 1.08), (3, 10, 1.15)])
def test_each_constant_is_a_little_above_its_eigenvalue(dim, degree, margin):
    fields, (points, weights) = unit_strain_fields(dim, degree), rule(dim - 1, 2 * degree)
    tests = orthonormal(degree, points).T * weights
    traces = [tests @ orthonormal(degree, np.insert(points, f, 0, axis=1)) for f in range(dim + 1)]
    traces = (
        np.tensordot(traces, fields, 1) * (regular_measure(dim - 1) / regular_measure(dim)) ** 0.5
    )
    assert 1 < cell_constants(dim, 2)[0] / largest(fields) < 1.03
    assert 1 < boundary_constants(dim, 2)[0] / largest(traces) < 1.03
    for n in (2, 3, 4, 5):
        in_cell, on_facets = fields[comb(n - 1 + dim, dim) :], traces[:, comb(n + dim - 1, n) :]
        assert 1 < cell_constants(dim, n)[1] / largest(in_cell) < margin
        assert 1 < boundary_constants(dim, n)[1] / largest(on_facets) < margin
