"""Curved cells in the coordinates ξ of the regular simplex, where Korn's constants are known.

The twin is X = X₀ + Jξ, so ∂x/∂ξ = J B with B = J⁻¹ F J. A vector has the components J⁻¹v there,
and a stress J⁻¹ S J⁻ᵀ. Renumbering a cell's vertices only rotates or reflects all of them.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.curved.cells import CurvedCells, derivative_table
from aposteriori_elasticity.numerics.curved.constants import regular_edges
from aposteriori_elasticity.numerics.curved.matrix_fields import times_table
from aposteriori_elasticity.numerics.tensors import mandel_basis


@dataclass(frozen=True, eq=False)
class RegularMap:
    """The maps of some curved cells from the regular simplex of edge 1.

    Attributes:
        jacobians: The Jacobian J from the regular simplex to each twin.
        inverse_jacobians: Its inverse J⁻¹.
        slopes: The coefficients of B on `orthonormal(q − 1)`: (cells, d, d, polynomials).
        bends: H = ∂B/∂ξ on `orthonormal(q − 2)`. It is symmetric in its last two indices, which
            are held as a Mandel vector: (cells, d, components, polynomials).
    """

    jacobians: Floats
    inverse_jacobians: Floats
    slopes: Floats
    bends: Floats

    @classmethod
    def of(cls, curved: CurvedCells) -> Self:
        edges = regular_edges(curved.dim)
        J = curved.twins.jacobians @ np.linalg.inv(edges)
        inverse = edges @ curved.twins.inverse_jacobians
        rows = np.einsum("cij,cjkm->cikm", inverse, curved.deformations)
        B = J.swapaxes(1, 2)[:, None] @ rows
        return cls(J, inverse, B, bends_of(B, curved.degree))


def bends_of(slopes: Floats, degree: int) -> Floats:
    """The `RegularMap.bends` of cells of this degree, from their `slopes`."""
    count, dim = slopes.shape[:2]
    table = strain_table(dim, degree - 1)
    H = times_table(slopes.reshape(count, dim, len(table)), table.reshape(len(table), -1))
    return H.reshape(count, dim, *table.shape[1:])


def regular_derivatives(dim: int, degree: int) -> Floats:
    """∂/∂ξ of `orthonormal(degree)`, in the basis of one degree less: (d, from, to)."""
    return np.tensordot(np.linalg.inv(regular_edges(dim)), derivative_table(dim, degree), (0, 0))


@cache
def strain_table(dim: int, degree: int) -> Floats:
    """The map from a vector field's coefficients to its strain's: (d × from, components, to)."""
    table = np.einsum("sjk,kmn->jmsn", mandel_basis(dim), regular_derivatives(dim, degree))
    return table.reshape(-1, *table.shape[2:])
