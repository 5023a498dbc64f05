"""Map strains and stresses between a curved cell and its straight twin.

On the twin they are E = Fᵀ ε F and S = det F · F⁻¹ σ F⁻ᵀ, like Green's strain and the second
Piola–Kirchhoff stress. Both are symmetric, and ∫σ:ε over the cell is ∫S:E over the twin.
"""

from typing import Self

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.curved.cells import CurvedCells, evaluated
from aposteriori_elasticity.numerics.curved.matrix_fields import adjugates, congruent, determinants


class Deformation:
    """The deformation gradient F at points of curved cells.

    Tensors are Mandel vectors of shape (cells, components, points).

    Attributes:
        gradients: F, as (cells, d, d, points).
        determinants: det F, which is the ratio of the true volume to the twin's: (cells, points).
        inverses: F⁻¹, shaped like F.
    """

    def __init__(self, gradients: Floats) -> None:
        self.gradients, self.inverses = gradients, adjugates(gradients)
        self.determinants = determinants(gradients, self.inverses)
        self.inverses /= self.determinants[:, None, None]

    @classmethod
    def at(cls, curved: CurvedCells, points: Floats) -> Self:
        """Evaluate F at barycentric points (q, d + 1), or (cells or 1, q, d + 1)."""
        return cls(evaluated(curved.deformations, curved.degree - 1, points))

    def true_strains(self, E: Floats) -> Floats:
        """ε = F⁻ᵀ E F⁻¹."""
        return congruent(self.inverses.swapaxes(1, 2), E)

    def true_stresses(self, S: Floats) -> Floats:
        """σ = F S Fᵀ / det F."""
        return congruent(self.gradients, S) / self.determinants[:, None]

    def twin_stresses(self, stresses: Floats) -> Floats:
        """S = det F · F⁻¹ σ F⁻ᵀ."""
        return congruent(self.inverses, stresses) * self.determinants[:, None]
