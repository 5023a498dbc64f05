"""The interface of a material law, and conversions to and from Mandel vectors in UFL."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import ufl

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.tensors import COMPONENTS

type Expr = Any
"""A UFL expression."""

MODELS = ("plane strain", "plane stress", "3d")

IN_PLANE = [0, 1, 5]
"""The positions of a 2D Mandel vector's components in a 3D Mandel vector."""


@dataclass(frozen=True, eq=False)
class ModelLaw:
    """A law in plane strain, plane stress or 3D, on Mandel vectors of n = 3 or 6 components.

    This base class is the linear law σ = Cε.

    Attributes:
        full_stiffness: The (6, n) matrix from the model's strain to the 3D stress, at zero strain.
        m: A lower bound of the tangent: m C ≤ σ′(ε). It is zero if the law is not monotone.
        L: An upper bound of the tangent: |σ′(ε) e|_A ≤ L |e|_C.
        has_energy: Whether σ = Ψ′ for some Ψ, that is, whether the tangent is symmetric.
    """

    full_stiffness: Floats
    m: float = 1.0
    L: float = 1.0
    has_energy: bool = True

    @property
    def is_linear(self) -> bool:
        return True

    @cached_property
    def stiffness(self) -> Floats:
        """C, the stiffness at zero strain: (n, n)."""
        return self.full_stiffness[model_rows(self.full_stiffness.shape[1])]

    @cached_property
    def compliance(self) -> Floats:
        """The compliance A = C⁻¹."""
        return np.linalg.inv(self.stiffness)

    def stress(self, strains: Floats) -> Floats:
        """Return σ(ε) for strains of shape (..., n)."""
        return strains @ self.stiffness.T

    def full_stress(self, strains: Floats) -> Floats:
        """Return all six components of σ(ε), including the out-of-plane ones in 2D."""
        return strains @ self.full_stiffness.T

    def tangent(self, strains: Floats) -> Floats:
        """Return the upper triangle of the symmetric part of σ′(ε), in `np.triu_indices` order."""
        upper = self.stiffness[np.triu_indices(len(self.stiffness))]
        return np.broadcast_to(upper, (*strains.shape[:-1], len(upper)))

    def energy(self, strains: Floats) -> Floats:
        """Return the strain energy density Ψ(ε) = ∫₀¹ σ(sε):ε ds."""
        return squares(strains, self.stiffness) / 2

    def error_density(self, strains: Floats, exact: Floats) -> Floats:
        """Return the integrand of the squared error of `strains` ε_h against `exact` ε.

        It is 2 [Ψ(ε_h) − Ψ(ε) − σ(ε):(ε_h − ε)], or m |ε_h − ε|²_C for a law without an energy.
        """
        return squares(strains - exact, self.stiffness)

    def ufl_stress(self, strain: Expr) -> Expr:
        """Return σ(ε) in UFL, from and to a d×d tensor, for forms and manufactured loads."""
        return ufl_tensor(list(ufl.as_matrix(self.stiffness.tolist()) * ufl_mandel(strain)))


class Law(ABC):
    """A relation between strain and stress, as the user states it.

    Attributes:
        is_linear_in_volume: Whether adding δI to any strain adds C δI to the stress.
    """

    is_linear_in_volume: ClassVar[bool] = False

    @abstractmethod
    def in_model(self, model: str) -> ModelLaw:
        """The law in "plane strain", "plane stress" or "3d".

        Raises:
            InputError: If the law cannot be used in that model.
        """


def model_rows(size: int) -> list[int]:
    """Return the positions of a model's Mandel components in a 3D Mandel vector."""
    return IN_PLANE if size == 3 else list(range(6))


def squares(vectors: Floats, matrix: Floats) -> Floats:
    """Return the quadratic form v:Mv for vectors of shape (..., n)."""
    flat = vectors.reshape(-1, len(matrix))
    # A product with ones sums short rows several times faster than `sum` or `einsum`.
    return (((flat @ matrix) * flat) @ np.ones(len(matrix))).reshape(vectors.shape[:-1])


def ufl_mandel(tensor: Expr) -> Expr:
    """The Mandel vector of a UFL tensor's symmetric part."""
    pairs = COMPONENTS[tensor.ufl_shape[0]]
    return ufl.as_vector(
        [tensor[i, j] if i == j else (tensor[i, j] + tensor[j, i]) / 2**0.5 for i, j in pairs]
    )


def ufl_tensor(mandel: Sequence[Expr]) -> Expr:
    """The UFL tensor that 3 or 6 Mandel components stand for."""
    dim = 2 if len(mandel) == 3 else 3
    rows: list[list[Expr]] = [[0] * dim for _ in range(dim)]
    for (i, j), value in zip(COMPONENTS[dim], mandel, strict=True):
        rows[i][j] = rows[j][i] = value if i == j else value / 2**0.5
    return ufl.as_matrix(rows)
