"""The emitted vector code against NumPy, at sizes that leave a remainder in every tile."""

import numpy as np
import pytest

from aposteriori_elasticity.kernels.jit import kernel
from aposteriori_elasticity.kernels.products import (
    add_dots,
    add_entrywise,
    add_transposed_product,
    set_lower_product,
    set_product,
)
from aposteriori_elasticity.kernels.sizes import Sizes


@kernel
def multiply(sizes, A, At, B, plain, added, row):
    set_product(plain, A, B, 2.0, sizes.m, sizes.k, sizes.n)
    add_transposed_product(added, At, B, -1.0, sizes.m, sizes.k, sizes.n)
    add_dots(row, B, plain[0], 0.5)
    add_entrywise(row, A[0], A[0], sizes.k)


@kernel
def multiply_lower(sizes, L, B, product):
    set_lower_product(product, L, B, 1.0, sizes.m, sizes.m, sizes.n)


@pytest.mark.parametrize(
    ("m", "k", "n", "operands", "results"),
    [
        (3, 4, 3, "f8", "f8"),
        (23, 7, 29, "f8", "f8"),
        (23, 7, 29, "f8", "f4"),
        (5, 4, 13, "f4", "f8"),
    ],
)
def test_products_agree_with_numpy_and_write_nothing_else(m, k, n, operands, results):
    random = np.random.default_rng(n)
    # Sums of products of small integers are exact in both precisions.
    A, B = (random.integers(-9, 10, shape).astype(operands) for shape in [(m, k), (k, n)])
    before = random.integers(-9, 10, (m + 1, n)).astype(results)
    plain, added, row = before.copy(), before.copy(), np.ones(k + 1, results)
    multiply(Sizes(m=m, k=k, n=n), A, A.T.copy(), B, plain, added, row)
    assert np.array_equal(plain, np.vstack([2 * A @ B, before[m]]))
    assert np.array_equal(added, np.vstack([before[:m] - A @ B, before[m]]))
    assert np.array_equal(row, [*(1 + B @ plain[0] / 2 + A[0] ** 2), 1])


def test_a_triangular_product_agrees_with_numpy():
    random = np.random.default_rng(0)
    L, B = np.tril(random.normal(size=(11, 11))), random.normal(size=(11, 14))
    multiply_lower(Sizes(m=11, n=14), L, B, product := np.empty_like(B))
    assert product == pytest.approx(L @ B)


def test_an_array_with_strides_is_refused():
    A = np.ones((3, 4))
    with pytest.raises(ValueError, match="contiguous"):
        multiply(Sizes(m=3, k=4, n=3), A, A.T, A, A, A, A[0])
