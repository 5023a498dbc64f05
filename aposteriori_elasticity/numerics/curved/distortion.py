"""How far a curved cell is from straight, proved from Bernstein coefficients.

A polynomial lies in the convex hull of its Bernstein coefficients. A quotient N/D with positive
coefficients of D lies in the hull of the N_i/D_i. So its norm is at most the largest of theirs.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial, prod
from weakref import WeakKeyDictionary

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.curved.cells import CurvedCells, evaluated
from aposteriori_elasticity.numerics.curved.constants import CELL_CONSTANTS
from aposteriori_elasticity.numerics.curved.korn import korn_constants
from aposteriori_elasticity.numerics.curved.matrix_fields import (
    adjugates,
    determinants,
    product,
    times_table,
)
from aposteriori_elasticity.numerics.curved.regular_map import RegularMap
from aposteriori_elasticity.numerics.polynomials import multi_indices, node_points
from aposteriori_elasticity.numerics.quadrature import barycentric_split

_STRONGLY_CURVED = 0.6  # From this K_T γ on, `korn_constants` gives a smaller constant.


@dataclass(frozen=True, eq=False)
class Distortion:
    """Bounds over each curved cell. Where det F > 0 is not proved, they are infinite.

    Attributes:
        bending: An upper bound of K_T γ, where γ = max ‖B⁻¹H‖₂.
        deviation: An upper bound of ‖B⁻¹ − I‖₂.
        scale: An upper bound of ‖J B‖₂² / √det F. On a straight cell it is ‖J‖₂².
        strongly_curved: The cells whose Korn constant needs an eigenvalue problem.
    """

    bending: Floats
    deviation: Floats
    scale: Floats
    strongly_curved: CurvedCells

    @cached_property
    def korn_constant(self) -> Floats:
        """The constant c of the module `korn`, which is 1 on a straight cell. It is costly.

        A cell has an error bound only if c is finite, which it is up to about K_T γ = 4.
        """
        with np.errstate(divide="ignore"):
            constants = 1 / np.maximum(1 - self.bending, 0)
        if len(rows := np.flatnonzero(self.bending > _STRONGLY_CURVED)):
            gammas = self.bending[rows] / CELL_CONSTANTS[self.strongly_curved.dim]
            found = korn_constants(self.strongly_curved, gammas)
            constants[rows] = np.minimum(constants[rows], found)
        return constants

    @property
    def korn_factor(self) -> Floats:
        """An upper bound of c max(‖J B‖₂² / √det F)."""
        return self.korn_constant * self.scale


_known: WeakKeyDictionary[CurvedCells, Distortion] = WeakKeyDictionary()


def distortion(curved: CurvedCells) -> Distortion:
    """The bounds for each row. They are costly, so they are kept for as long as `curved` is."""
    if curved not in _known:
        bounds = np.empty((3, len(curved)))
        for run in curved.batches(len(multi_indices(curved.dim, curved.dim * (curved.degree - 1)))):
            bounds[:, run] = _bounds(curved[run])
        bending, deviation, scale = bounds
        rows = np.flatnonzero(bending > _STRONGLY_CURVED)
        strong = curved[rows] if len(rows) else CurvedCells.none(curved.dim)
        _known[curved] = Distortion(bending, deviation, scale, strong)
    return _known[curved]


def gradient_factors(curved: CurvedCells) -> Floats:
    """Bound det F ‖F⁻¹‖₂² on valid cells.

    The integral of |∇z|² over a cell is at most this factor times that over its twin.
    """
    nodes, to_bernstein = bernstein_table(curved.dim, curved.dim * (curved.degree - 1))
    F = evaluated(curved.deformations, curved.degree - 1, nodes)
    adjugate = adjugates(F)
    volumes = determinants(F, adjugate) @ to_bernstein
    # N²/D is convex where D > 0, so it too is largest at a coefficient.
    return (_spectral_norms(times_table(adjugate, to_bernstein)) ** 2 / volumes).max(axis=1)


def largest_stretches(curved: CurvedCells) -> Floats:
    """Bounds of det F on each piece of the barycentric split: (rows, pieces)."""
    nodes, to_bernstein = bernstein_table(curved.dim, curved.dim * (curved.degree - 1))
    points = np.concatenate(nodes @ barycentric_split(curved.dim))
    F = evaluated(curved.deformations, curved.degree - 1, points)
    volumes = determinants(F, adjugates(F)).reshape(len(curved), curved.dim + 1, len(nodes))
    return (volumes @ to_bernstein).max(axis=2)


def _bounds(curved: CurvedCells) -> tuple[Floats, Floats, Floats]:
    dim, q, regular = curved.dim, curved.degree, RegularMap.of(curved)
    nodes, to_bernstein = bernstein_table(dim, dim * (q - 1))
    B, H = evaluated(regular.slopes, q - 1, nodes), evaluated(regular.bends, q - 2, nodes)
    adjugate = adjugates(B)
    at_nodes = determinants(B, adjugate)
    volumes = at_nodes @ to_bernstein
    least = volumes.min(axis=1)
    is_valid = least > 0
    volumes[~is_valid] = 1.0

    def largest(numerators: Floats) -> Floats:
        norms = _spectral_norms(times_table(numerators, to_bernstein))
        return np.where(is_valid, (norms / volumes).max(axis=1), np.inf)

    bending = CELL_CONSTANTS[dim] * largest(product(adjugate, H))
    deviation = largest(adjugate - np.eye(dim)[..., None] * at_nodes[:, None, None])
    nodes, to_controls = bernstein_table(dim, q - 1)
    controls = times_table(evaluated(regular.slopes, q - 1, nodes), to_controls)
    lengths = _spectral_norms(np.einsum("cij,cjkq->cikq", regular.jacobians, controls)).max(axis=1)
    with np.errstate(divide="ignore"):
        return bending, deviation, lengths**2 / np.sqrt(np.maximum(least, 0))


def _spectral_norms(A: Floats) -> Floats:
    """Bound ‖A‖₂ by tr((AAᵀ)⁸)^(1/16). It is at most 7% over, and as a rule under 1%."""
    gram = product(A, A.swapaxes(1, 2))
    trace = np.einsum("ciiq->cq", gram)
    gram /= np.maximum(trace, np.finfo(float).tiny)[:, None, None]
    for _ in range(2):
        gram = product(gram, gram)
    return np.sqrt(trace) * np.einsum("cijq,cijq->cq", gram, gram) ** (1 / 16)


@cache
def bernstein_table(dim: int, degree: int) -> tuple[Floats, Floats]:
    """Nodes, and the table from a polynomial's values there to its Bernstein coefficients."""
    nodes, exponents = node_points(dim, degree), multi_indices(dim, degree)
    scales = [factorial(degree) / prod(map(factorial, alpha)) for alpha in exponents]
    return nodes, np.linalg.inv(scales * (nodes[:, None] ** exponents).prod(axis=2)).T
