"""Strains, stresses, nodal forces and stiffness matrices of curved cells.

A strain is E = FᵀεF and a stress is S̄, the projection of S = det F · F⁻¹σF⁻ᵀ. Both are held as
Mandel coefficients on `orthonormal(m)`: (rows, polynomials, components). The E of a displacement is
a polynomial of degree p + q − 2 ≤ m, so the weak form sees σ only through S̄, and ∫σ:ε = |T| Σ
S̄·E. The solve and the patches therefore share one quadrature rule, as they do in straight cells.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.curved.cells import CurvedCells, evaluated, nodal_gradients
from aposteriori_elasticity.numerics.curved.deformation import Deformation
from aposteriori_elasticity.numerics.curved.matrix_fields import (
    as_mandel,
    as_tensors,
    congruent,
    product,
    times_table,
)
from aposteriori_elasticity.numerics.polynomials import lagrange, orthonormal, scalar_element
from aposteriori_elasticity.numerics.quadrature import Rule, rule
from aposteriori_elasticity.numerics.tensors import mandel_basis


@dataclass(frozen=True, eq=False)
class CurvedElements:
    """Lagrange elements of degree p ≥ q on a batch of curved cells.

    Values at points are Mandel vectors (rows, points, components), as the laws take them.
    """

    curved: CurvedCells
    degree: int

    @property
    def tensor_degree(self) -> int:
        """The degree m of E and S̄. It is above p, so the projection errs less than u_h does."""
        return self.degree + max(self.curved.degree - 2, 1)

    def rule(self, quadrature: int = 0) -> Rule:
        """The rule that corresponds to the degree `quadrature` in straight cells.

        Its degree is at least 2m, which integrates S̄:E exactly.
        """
        return rule(self.curved.dim, 2 * self.tensor_degree + max(quadrature - 2 * self.degree, 0))

    def strain_coefficients(self, values: Floats) -> Floats:
        """E = sym(Fᵀ ∇u), from u at the nodes: (rows, nodes, d)."""
        points = self.rule().points
        slopes = nodal_gradients(self.curved.twins, self.degree, values)
        F = evaluated(self.curved.deformations, self.curved.degree - 1, points)
        E = as_mandel(product(F.swapaxes(1, 2), evaluated(slopes, self.degree - 1, points)))
        return self._coefficients(E, self.rule())

    def projected_strain(self, values: Floats) -> Floats:
        """E of a strain that has these values at the points of `rule()`."""
        F = Deformation.at(self.curved, self.rule().points).gradients
        return self._coefficients(congruent(F.swapaxes(1, 2), values.swapaxes(1, 2)), self.rule())

    def strains_at(self, strains: Floats, points: Floats) -> Floats:
        """ε at barycentric points (q, d + 1), or (rows or 1, q, d + 1)."""
        deformation = Deformation.at(self.curved, points)
        return deformation.true_strains(self._values(strains, points)).swapaxes(1, 2)

    def stresses_at(self, stress: Floats, points: Floats) -> Floats:
        """The true stress σ̄ at barycentric points, which are shaped as for `strains_at`."""
        deformation = Deformation.at(self.curved, points)
        return deformation.true_stresses(self._values(stress, points)).swapaxes(1, 2)

    def weights_at(self, points: Floats, weights: Floats) -> Floats:
        """The true volume that each point of a rule stands for: (rows, points)."""
        stretches = Deformation.at(self.curved, points).determinants
        return self.curved.twins.volumes[:, None] * stretches * weights

    def projected(
        self, response: Callable[[Floats], Floats], strains: Floats, quadrature: int = 0
    ) -> Floats:
        """S̄ of the stress `response(ε)`, which is evaluated at the points of `rule(quadrature)`."""
        chosen = self.rule(quadrature)
        deformation = Deformation.at(self.curved, chosen.points)
        true = deformation.true_strains(self._values(strains, chosen.points)).swapaxes(1, 2)
        return self._coefficients(deformation.twin_stresses(response(true).swapaxes(1, 2)), chosen)

    def projected_stress(self, values: Floats, quadrature: int = 0) -> Floats:
        """S̄ of a stress that has these values at the points of `rule(quadrature)`."""
        chosen = self.rule(quadrature)
        deformation = Deformation.at(self.curved, chosen.points)
        return self._coefficients(deformation.twin_stresses(values.swapaxes(1, 2)), chosen)

    def nominal_stress(self, stress: Floats) -> Floats:
        """P̄, the projection of F S̄ on degree m: (rows, d, d, polynomials).

        P̄N is the traction, and div P̄ the divergence, per unit of the twin's measure.
        """
        points, weights = self.rule()
        F = evaluated(self.curved.deformations, self.curved.degree - 1, points)
        P = product(F, as_tensors(self._values(stress, points)))
        return times_table(P, orthonormal(self.tensor_degree, points) * weights[:, None])

    def nodal_forces(self, stress: Floats) -> Floats:
        """∫σ̄:ε(v) = ∫P̄:∇v for each shape function v: (rows, nodes, d)."""
        twins, (points, weights) = self.curved.twins, self.rule()
        tests = orthonormal(self.tensor_degree, points).T * weights
        table = np.concatenate(list(tests @ self._shape_gradients(points)))
        fluxes = twins.inverse_jacobians[:, None] @ self.nominal_stress(stress)
        forces = times_table(fluxes.reshape(len(twins), twins.dim, len(table)), table)
        return forces.swapaxes(1, 2) * twins.volumes[:, None, None]

    def matrices(self, tangents: Floats, quadrature: int = 0) -> Floats:
        """∫ε(v):σ′ε(u), with the unknowns of a node side by side: (rows, unknowns, unknowns).

        Args:
            tangents: σ′ at the rule's points: (rows or 1, points or 1, components, components).
            quadrature: The degree that is passed to `rule`.
        """
        twins, (points, weights) = self.curved.twins, self.rule(quadrature)
        deformation, basis = Deformation.at(self.curved, points), mandel_basis(twins.dim)
        inverses = twins.inverse_jacobians[:, None] @ np.moveaxis(deformation.inverses, 3, 1)
        gradients = np.moveaxis(self._shape_gradients(points), 0, 2) @ inverses
        volumes = twins.volumes[:, None] * deformation.determinants * weights
        if tangents.shape[1] == 1:
            return _with_constant_moduli(gradients * np.sqrt(volumes)[..., None, None], tangents)
        B = (gradients[:, :, None] @ basis).reshape(len(twins), len(weights), len(basis), -1)
        weighted = (volumes[..., None, None] * tangents) @ B
        shape = len(twins), -1, B.shape[-1]
        return B.reshape(shape).swapaxes(1, 2) @ weighted.reshape(shape)

    def _values(self, coefficients: Floats, points: Floats) -> Floats:
        return evaluated(coefficients.swapaxes(1, 2), self.tensor_degree, points)

    def _coefficients(self, values: Floats, chosen: Rule) -> Floats:
        tests = orthonormal(self.tensor_degree, chosen.points) * chosen.weights[:, None]
        return np.ascontiguousarray(times_table(values, tests).swapaxes(1, 2))

    def _shape_gradients(self, points: Floats) -> Floats:
        return lagrange(scalar_element(self.curved.dim, self.degree), points, 1)[1:]


def _with_constant_moduli(gradients: Floats, moduli: Floats) -> Floats:
    """Return `matrices` from weighted gradients (rows, points, nodes, d), applying the moduli last.

    In 3D the sum over the points then has a sixth of the terms.
    """
    count, points, nodes, dim = gradients.shape
    flat, basis = gradients.swapaxes(2, 3).reshape(count, points, -1), mandel_basis(dim)
    products = (flat.swapaxes(1, 2) @ flat).reshape(count, dim, nodes, dim, nodes).swapaxes(2, 3)
    C = np.einsum("sik,cst,tjl->cijkl", basis, moduli[:, 0], basis).reshape(-1, dim**2, dim**2)
    blocks = (C @ products.reshape(count, dim**2, -1)).reshape(count, dim, dim, nodes, nodes)
    return blocks.transpose(0, 3, 1, 4, 2).reshape(count, nodes * dim, -1)
