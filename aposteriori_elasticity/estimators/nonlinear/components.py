"""The components of the error at a Newton iterate: discretisation, linearisation, quadrature.

σ_disc is the reconstruction of σ̄(u^k), σ_h that of the linearised stress, and σ_lin = σ_h − σ_disc.
Norms are those of the reconstruction: ‖·‖_A for "symmetric", and L² for "afw".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.estimators.reconstruction import Correction, StressReconstruction
from aposteriori_elasticity.laws.law import squares
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.solver.newton.iterate import Iterate
from aposteriori_elasticity.solver.projection import batches
from aposteriori_elasticity.solver.stresses import (
    law_at,
    law_shift,
    shifted,
    stress_coefficients,
    stresses_at,
    weights_at,
)

_MUCH_FINER = 6


@dataclass(frozen=True, eq=False)
class ErrorComponents:
    """The estimators of one iterate on each owned cell, computed on demand. Collective.

    All iterates on a mesh share one `equilibration`, and so reuse its factors.
    """

    equilibration: StressReconstruction
    iterate: Iterate

    @cached_property
    def correction(self) -> Correction:
        """The equilibrated stress σ_h minus the linearised stress."""
        return self.equilibration.equilibrate(self.iterate.linearised_stress, self.iterate.loading)

    @cached_property
    def disc(self) -> Floats:
        """The discretisation estimator ‖σ_disc − σ̄‖."""
        return self.equilibration.distances(self._discrete_moments)

    @cached_property
    def lin(self) -> Floats:
        """The linearisation estimator ‖σ_lin‖."""
        moments = self.correction.moments - self._discrete_moments
        return self.equilibration.distances(
            moments, self.iterate.linearised_stress - self.iterate.stress
        )

    @property
    def projection(self) -> Floats:
        """‖σ̄ − σ(u^k)‖, the paper's η_quad. A higher quadrature degree does not lower it."""
        return self._against_finer_rule[0]

    @property
    def quad(self) -> Floats:
        """The quadrature estimator: the change in σ̄ under a much finer quadrature rule."""
        return self._against_finer_rule[1]

    @cached_property
    def _discrete_moments(self) -> Floats:
        return self.equilibration.equilibrate(self.iterate.stress, self.iterate.loading).moments

    @cached_property
    def _against_finer_rule(self) -> Floats:
        iterate, problem = self.iterate, self.iterate.problem
        finer = rule(problem.dim, iterate.quadrature + _MUCH_FINER)
        tests = finer.weights * orthonormal(problem.degree - 1, finer.points).T
        integrals = np.zeros((2, len(iterate.strains)))
        degree, strains = iterate.quadrature + _MUCH_FINER, shifted(problem, iterate.strains)
        stress = iterate.stress
        if (shift := law_shift(problem)) is not None:
            stress = stress + stress_coefficients(problem, shift, degree)
        for law, cells in batches(problem, len(finer.weights)):
            if law.is_linear:
                continue
            in_l2 = self.equilibration.reconstruction == "afw"
            metric = np.eye(len(law.stiffness)) if in_l2 else law.compliance
            rest = law_at(problem, "stress", iterate.strains, cells, finer.points)
            rest -= stresses_at(problem, iterate.stress, cells, finer.points)
            weights = weights_at(problem, cells, finer)
            integrals[0, cells] = (weights * squares(rest, metric)).sum(axis=1)
            integrals[1, cells] = weights.sum(axis=1) * squares(tests @ rest, metric).sum(axis=1)
            places, rows = problem.body.curved.find(cells)
            if len(rows):
                elements = CurvedElements(problem.body.curved[rows], problem.degree)
                change = elements.projected(law.stress, strains.curved[rows], degree)
                values = elements.stresses_at(change - stress.curved[rows], finer.points)
                integrals[1, cells[places]] = np.vecdot(weights[places], squares(values, metric))
        return np.sqrt(np.maximum(integrals, 0))
