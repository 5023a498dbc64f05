"""The problem linearised at a solution, which all adjoint problems share."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.fields import nodal_work
from aposteriori_elasticity.numerics.tensors import upper_places
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.linear.system import LinearSystem
from aposteriori_elasticity.solver.projection import batches, projected_stress
from aposteriori_elasticity.solver.solution import Solution
from aposteriori_elasticity.solver.stresses import (
    elastic_strains,
    shifted,
    strain_coefficients,
    stress_coefficients,
    stress_forces,
)
from aposteriori_elasticity.solver.weak_supports import SupportTractions, tractions_under

if TYPE_CHECKING:
    from aposteriori_elasticity.solver.newton.tangent import Tangent

_SOFTEST = 1e-3


class Linearisation:
    """A solution and the problem linearised there. Members are collective, and computed lazily.

    Attributes:
        quadrature: The quadrature degree for nonlinear stresses. It is higher than the solver's
            initial degree, so that the residual includes the solver's quadrature error.
    """

    def __init__(self, solution: Solution) -> None:
        self.solution, self.problem = solution, solution.problem
        self.quadrature = 2 * self.problem.degree + 6

    @cached_property
    def strains(self) -> CellTensors:
        """The elastic strain, which the laws respond to."""
        return elastic_strains(self.problem, self.solution.u)

    @cached_property
    def total_strains(self) -> CellTensors:
        """ε(u), which includes the thermal strain."""
        if self.problem.thermal is None:
            return self.strains
        return strain_coefficients(self.problem, self.solution.u)

    @cached_property
    def stress(self) -> CellTensors:
        """The projected stress σ̄."""
        return projected_stress(self.problem, self.strains, self.quadrature)

    @cached_property
    def residual(self) -> Floats:
        """Internal minus external nodal forces: the reactions, and the algebraic residual."""
        residual = stress_forces(self.problem, self.stress).array - self.problem.forces.array
        return residual if self.tractions is None else residual - self.tractions.forces

    @cached_property
    def tractions(self) -> SupportTractions | None:
        """The tractions of the weak supports. They count as external forces."""
        return tractions_under(self.problem, self.solution.u)

    @property
    def system(self) -> LinearSystem:
        """The linear system of the adjoint problems."""
        return self.solution.system if self.problem.is_linear else self._tangent.system

    def response(self, strains: CellTensors) -> CellTensors:
        """Return σ′ε, the stress increment for a strain increment ε."""
        if self.problem.is_linear:
            return stress_coefficients(self.problem, strains)
        return self._tangent.stress(strains)

    def work(self, forces: Floats, displacement: Floats) -> float:
        """Return the global dot product of nodal forces and a displacement."""
        return nodal_work(self.problem.space, forces, displacement)

    @cached_property
    def softening(self) -> Floats:
        """The largest m_T with m_T C ≤ σ′, at the mean strain of each owned cell."""
        least, strains = np.ones(len(self.strains)), shifted(self.problem, self.strains)
        for law, cells in batches(self.problem, 1):
            root = np.linalg.cholesky(law.compliance)
            tangents = law.tangent(strains.on_twins(cells)[:, 0])[:, upper_places(len(root))]
            least[cells] = np.linalg.eigvalsh(root.T @ tangents @ root)[:, 0]
        return np.maximum(least, _SOFTEST)

    @cached_property
    def _tangent(self) -> "Tangent":
        from aposteriori_elasticity.solver.newton.tangent import Tangent

        tangent = Tangent(self.problem, self.solution.system.options)
        tangent.linearise(shifted(self.problem, self.strains), self.quadrature)
        return tangent
