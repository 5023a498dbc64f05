"""Polynomial bases on a simplex, tabulated at barycentric points of shape (..., dim + 1)."""

from functools import cache
from itertools import product
from math import factorial, prod

import basix
import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.numerics.quadrature import barycentric_split, rule
from aposteriori_elasticity.numerics.simplex import CELL_TYPES, barycentric


def _legendre(degree: int, points: Floats, derivatives: int) -> Floats:
    dim = points.shape[-1] - 1
    flat = np.ascontiguousarray(points[..., 1:].reshape(-1, dim), dtype=float)
    table = basix.polynomials.tabulate_polynomial_set(
        CELL_TYPES[dim], basix.PolysetType.standard, degree, derivatives, flat
    )
    table = table.swapaxes(1, 2) / factorial(dim) ** 0.5
    return table.reshape(len(table), *points.shape[:-1], table.shape[-1])


def orthonormal(degree: int, points: Floats) -> Floats:
    """The orthonormal basis, with mean φ_m φ_n = δ_mn and lower degrees first: (..., basis)."""
    return _legendre(degree, points, 0)[0]


def orthonormal_gradients(degree: int, points: Floats) -> Floats:
    """The derivatives of `orthonormal` along the reference axes: (dim, ..., basis)."""
    return _legendre(degree, points, 1)[1:]


@cache
def split_table(dim: int, degree: int) -> Floats:
    """The coefficients of a cell's basis in the bases of its barycentric subcells.

    Both bases are `orthonormal`. The shape is (cell basis, subcell, subcell basis).
    """
    points, weights = rule(dim, 2 * degree)
    whole = orthonormal(degree, points @ barycentric_split(dim))
    return np.einsum("q,sqm,qn->msn", weights, whole, orthonormal(degree, points)).copy()


@cache
def multi_indices(dim: int, degree: int) -> Ints:
    """The exponents of the Bernstein polynomials, those of the vertices first."""
    indices = [a for a in product(range(degree + 1), repeat=dim + 1) if sum(a) == degree]
    return np.array(sorted(indices, key=lambda alpha: (max(alpha), alpha), reverse=True))


def hats_and_bubbles(degree: int, points: Floats) -> Floats:
    """The hat functions, then the Bernstein polynomials that vanish at all vertices.

    Moments of a load against the hats are forces at the vertices, with the load's resultant.
    Renumbering the vertices only permutes this basis.
    """
    dim = points.shape[-1] - 1
    exponents = multi_indices(dim, degree)[dim + 1 :]
    scales = [factorial(degree) / prod(map(factorial, alpha)) for alpha in exponents]
    # Products of columns are many times faster than powers.
    factors = [np.repeat(np.arange(dim + 1), alpha) for alpha in exponents]
    bubbles = np.array(scales)
    for columns in np.transpose(factors):
        bubbles = bubbles * points[..., columns]
    return np.concatenate([points, bubbles], -1) if factors else points.copy()


def dual_of_hats_and_bubbles(degree: int, points: Floats, weights: Floats) -> Floats:
    """The matrix from a polynomial's moments against `hats_and_bubbles` to its values.

    `points` and `weights` are a rule that is exact for twice the degree.
    """
    tests = hats_and_bubbles(degree, points)
    return tests @ np.linalg.inv((tests.T * weights) @ tests)


def hat_products(degree: int, points: Floats) -> Floats:
    """The products ψ_a φ_k at barycentric points, with a and k flattened to one axis.

    The ψ_a are the hat functions, and the φ_k are `hats_and_bubbles` of this degree.
    """
    products = points[..., None] * hats_and_bubbles(degree, points)[..., None, :]
    return products.reshape(*points.shape[:-1], products.shape[-2] * products.shape[-1])


def lagrange(element: basix.finite_element.FiniteElement, points: Floats, order: int = 0) -> Floats:
    """A Basix element's values, then derivatives up to `order`: (derivatives, ..., basis)."""
    flat = np.ascontiguousarray(points[..., 1:].reshape(-1, points.shape[-1] - 1), dtype=float)
    table = element.tabulate(order, flat)
    return table.reshape(len(table), *points.shape[:-1], element.dim)


@cache
def scalar_element(dim: int, degree: int) -> basix.finite_element.FiniteElement:
    """The Lagrange element of a displacement's components, and of the shapes of curved cells.

    Its nodes on edges are the Gauss–Lobatto points.
    """
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, CELL_TYPES[dim], degree, variant)


@cache
def node_points(dim: int, degree: int) -> Floats:
    """The nodes of `scalar_element`, as barycentric points. The vertices come first."""
    points = barycentric(scalar_element(dim, degree).points)
    return np.where(points < 1e-12, 0.0, points)
