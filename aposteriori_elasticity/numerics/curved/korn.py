"""Korn's inequality on a strongly curved cell, from a small eigenvalue problem.

The remainder's bound needs a c with ‖ε(v̂)‖ ≤ c ‖ε(v̂) − Γv̂‖, where Γ = B⁻¹H, for all v̂ on the
regular simplex that are orthogonal to the rigid motions. c = 1 / (1 − K_T γ) will do, but only if
K_T γ < 1, and ordinary meshes have cells beyond that. Yet most of Γv̂ is itself a strain.

So split v̂ = v_N + v_t, where v_N is the polynomial of degree N with the nearest strain. Then
‖Γv_t‖ ≤ τ ‖ε(v_t)‖ with τ = γ C_N, and C_N falls like 1/N. Write Γv_N = Ax + Rx, where x = ε(v_N)
and Ax is the part that is the strain of such a polynomial. With e = ε(v_t),

    ε(v̂) − Γv̂ + Γv_t = (I − A)x + (e − Rx),    and the two terms are orthogonal.

So ‖e‖ is at most μ = (1 + ‖R(I − A)⁻¹‖²)^(1/2) times the left side, and if μτ < 1,

    c = (‖(I − A)⁻¹‖² + μ²)^(1/2) / (1 − μτ).
"""

from functools import cache, lru_cache

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.curved.cells import CurvedCells, evaluated
from aposteriori_elasticity.numerics.curved.constants import CELL_CONSTANTS, TAIL_CONSTANTS
from aposteriori_elasticity.numerics.curved.deformation import Deformation
from aposteriori_elasticity.numerics.curved.matrix_fields import product
from aposteriori_elasticity.numerics.curved.regular_map import RegularMap, bends_of, strain_table
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import rule

LARGEST_KORN_CONSTANT = 10.0
"""The bound holds for any finite Korn constant, but its remainder grows in proportion to it."""

# A larger τ gives no constant that is worth its eigenvalue problem.
_LARGEST_TAIL = 0.8
# The next N takes about seven times as long, so a constant below this multiple of N is kept.
_GOOD_ENOUGH = 1.4
_DIGITS = 11


def largest_bending(dim: int) -> float:
    """The K_T γ beyond which `korn_constants` are infinite."""
    return CELL_CONSTANTS[dim] * _LARGEST_TAIL / min(TAIL_CONSTANTS[dim].values())


def korn_constants(curved: CurvedCells, gammas: Floats) -> Floats:
    """Return the Korn constant c of each cell, or infinity.

    The `gammas` are upper bounds on ‖Γ‖₂. This takes from 1 to 300 ms a cell.
    """
    constants = np.full(len(curved), np.inf)
    # The cache is keyed by B, so a cell that keeps its shape is not solved again.
    shapes = RegularMap.of(curved).slopes.round(_DIGITS) + 0.0
    is_open = np.ones(len(curved), dtype=bool)
    for degree, tail in TAIL_CONSTANTS[curved.dim].items():
        for row in np.flatnonzero(is_open & (gammas * tail <= _LARGEST_TAIL)):
            size, mu = _norms(shapes[row].tobytes(), curved.dim, curved.degree, degree)
            if (margin := 1 - mu * gammas[row] * tail) > 0:
                constants[row] = min(constants[row], size / margin)
        is_open = constants > min(_GOOD_ENOUGH * degree, LARGEST_KORN_CONSTANT)
    return constants


@lru_cache(maxsize=8192)
def _norms(shape: bytes, dim: int, q: int, degree: int) -> tuple[float, float]:
    """The numerator of c, and μ, for the cell with these `RegularMap.slopes`."""
    slopes = np.frombuffer(shape).reshape(1, dim, dim, -1)
    points, weighted, modes, strains = _tables(dim, degree)
    inverses = Deformation(evaluated(slopes, q - 1, points)).inverses
    gamma = product(inverses, evaluated(bends_of(slopes, q), q - 2, points))[0]

    def between(left: Floats, field: Floats, right: Floats) -> Floats:
        """The means of left·field·right, for arrays (i, m, k), (i, j, points) and (j, n, l)."""
        blocks = (weighted[: left.shape[1]] * field[:, :, None]) @ weighted.T
        blocks = blocks.swapaxes(1, 2).reshape(left[..., 0].size, -1)
        return left.reshape(len(blocks), -1).T @ blocks @ right.reshape(len(blocks.T), -1)

    A = between(strains, gamma.swapaxes(0, 1), modes)
    rest = between(modes, np.einsum("isq,jsq->ijq", gamma, gamma), modes) - A.T @ A
    inverse = np.linalg.inv(np.eye(len(A)) - A)
    mu = (1 + np.linalg.eigvalsh(inverse.T @ rest @ inverse)[-1]) ** 0.5
    return float(np.linalg.eigvalsh(inverse.T @ inverse)[-1] + mu**2) ** 0.5, float(mu)


@cache
def _tables(dim: int, degree: int) -> tuple[Floats, Floats, Floats, Floats]:
    """A rule's points, `orthonormal` times its weights' roots, the modes, and their strains."""
    points, weights = rule(dim, 2 * degree + 5)
    modes, table = strain_modes(dim, degree), strain_table(dim, degree)
    strains = np.tensordot(table, modes.reshape(len(table), -1), (0, 0))
    return points, orthonormal(degree, points).T * np.sqrt(weights), modes, strains


def strain_modes(dim: int, degree: int) -> Floats:
    """Fields (d, polynomials, modes) with orthonormal strains, and no rigid part."""
    table = strain_table(dim, degree)
    table, rigid = table.reshape(len(table), -1), dim * (dim + 1) // 2
    values, vectors = np.linalg.eigh(table @ table.T)
    return (vectors[:, rigid:] / np.sqrt(values[rigid:])).reshape(dim, -1, len(values) - rigid)
