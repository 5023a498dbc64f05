"""The compiled loops over cells behind `solver.stresses`. Editing this file recompiles them."""

from functools import cache

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.kernels.jit import kernel
from aposteriori_elasticity.kernels.products import set_product, set_transposed_product
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.kernels.views import matrix
from aposteriori_elasticity.numerics.polynomials import lagrange, orthonormal, scalar_element
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import mandel_basis


@cache
def reference_tables(dim: int, degree: int) -> tuple[Sizes, Floats, Floats]:
    """The sizes, the table of shape function gradients, and the Mandel basis for the kernels.

    Entry (a, m × r) of the table is the mean of φ_m ∂_r N_a on the reference cell, where N_a is a
    shape function and φ_m an orthonormal polynomial of degree p − 1.
    """
    points, weights = rule(dim, 2 * (degree - 1))
    gradients = lagrange(scalar_element(dim, degree), points, 1)[1:]
    table = np.einsum("q,qm,rqa->amr", weights, orthonormal(degree - 1, points), gradients)
    (nodes, polynomials, _), basis = table.shape, mandel_basis(dim)
    sizes = Sizes(
        dim=dim,
        entries=dim * dim,
        components=len(basis),
        nodes=nodes,
        polynomials=polynomials,
        slopes=polynomials * dim,
    )
    return sizes, np.ascontiguousarray(table).reshape(nodes, -1), basis


@kernel
def set_strains(
    sizes: Sizes, table: Floats, basis: Floats, inverses: Floats, nodes: Ints, values: Floats,
    strains: Floats,
) -> None:  # fmt: skip
    """Fill `strains` with the coefficients of ε(u), from the nodal `values` of u."""
    dim = sizes.dim
    local, slopes, gradient = matrix(sizes.nodes, dim), matrix(sizes.slopes, dim), matrix(dim, dim)
    for c in range(len(strains)):
        for a in range(sizes.nodes):
            for i in range(dim):
                # Subtract the first node, so that a large translation causes no round-off.
                local[a, i] = values[nodes[c, a], i] - values[nodes[c, 0], i]
        set_transposed_product(slopes, table, local, 1.0, sizes.slopes, sizes.nodes, dim)
        for m in range(sizes.polynomials):
            set_transposed_product(gradient, inverses[c], slopes[m * dim], 1.0, dim, dim, dim)
            set_product(strains[c, m], basis, gradient, 1.0, sizes.components, sizes.entries, 1)


@kernel
def set_forces(
    sizes: Sizes, table: Floats, basis: Floats, inverses: Floats, volumes: Floats,
    stresses: Floats, rows: Floats,
) -> None:  # fmt: skip
    """Fill `rows` with ∫_T σ : ε(v) for each cell T and each of its shape functions v."""
    dim = sizes.dim
    tensor, fluxes = matrix(dim, dim), matrix(sizes.slopes, dim)
    for c in range(len(rows)):
        for m in range(sizes.polynomials):
            set_product(tensor, stresses[c, m], basis, 1.0, 1, sizes.components, sizes.entries)
            set_product(fluxes[m * dim], inverses[c], tensor, volumes[c], dim, dim, dim)
        set_product(rows[c], table, fluxes, 1.0, sizes.nodes, sizes.slopes, dim)
