"""The duality gap, also called the constitutive relation error, on each cell.

η_gap² = ∫_T 2 [Ψ(ε_h) + Ψ*(σ_h) − σ_h:ε_h]
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.equilibration.curved.equilibrated import EquilibratedStress
from aposteriori_elasticity.estimators import fields
from aposteriori_elasticity.estimators.nonlinear.gap_density import gap_density
from aposteriori_elasticity.estimators.nonlinear.gap_enclosure import bernstein
from aposteriori_elasticity.estimators.nonlinear.gap_integral import GapIntegrand
from aposteriori_elasticity.estimators.nonlinear.straight_model import as_straight
from aposteriori_elasticity.estimators.reconstruction import StressReconstruction
from aposteriori_elasticity.laws.law import ModelLaw
from aposteriori_elasticity.numerics.curved.distortion import largest_stretches
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import barycentric_split, rule
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.projection import stress_norms
from aposteriori_elasticity.solver.stresses import (
    law_shift,
    shifted,
    strains_at,
    stress_coefficients,
    stresses_at,
)

_ROUND_OFF = 1e-12
_EXTRA_DEGREE = 1  # In curved cells, ε_h and σ_h are projected on the degree p plus this.


def is_monotone(problem: Problem) -> bool:
    """Return whether every law is strongly monotone, so that the error can be bounded.

    Otherwise the gap is ‖σ_h − σ(ε_h)‖_A, which bounds only the residual.
    """
    return all(law.m > 0 for law in problem.laws)


def is_convex(problem: Problem) -> bool:
    """Return whether every law has a convex energy."""
    return is_monotone(problem) and all(law.has_energy for law in problem.laws)


@dataclass(frozen=True, eq=False)
class DualityGap:
    """η_gap as a function of the moments of δ, where σ_h = σ̄ + δ. Collective.

    Attributes:
        equilibration: The reconstruction that evaluates δ.
        strains: The elastic strain ε_h. With a `law_shift` s, the gap is that of ε_h + s and
            σ_h + Cs.
        projected_stress: The stress σ̄.
        dirichlet: ‖ε(z)‖_C on each cell. For a law without an energy, it is added to the gap.
    """

    equilibration: StressReconstruction
    strains: CellTensors
    projected_stress: CellTensors
    dirichlet: Floats

    def __call__(self, moments: Floats) -> Floats:
        """Return η_gap in the straight cells. Its values in the curved ones have no meaning."""
        cells = np.delete(np.arange(len(self.strains)), self._problem.body.curved.cells)
        cells, integrals = cells[~self._is_linear[cells]], self._in_linear_cells(moments)
        integrals[cells] = self._integrand(moments, cells).resolved(integrals.sum(), self._noise)[1]
        return np.sqrt(np.abs(integrals)) + self._dirichlet_part

    def in_curved_cells(self, stress: EquilibratedStress) -> Floats:
        """Return η_gap in each curved cell.

        There ε_h and σ_h are not polynomials. The gap of their projections is enclosed instead. Its
        root is Lipschitz in both, so a multiple of what the projections change is added.
        """
        problem, curved = self._problem, self._problem.body.curved
        size, degree = problem.dim + 1, problem.degree + _EXTRA_DEGREE
        stiffnesses = np.array([law.stiffness for law in problem.laws])[
            problem.cell_laws[curved.cells]
        ]
        metrics = np.array([stiffnesses, np.linalg.inv(stiffnesses)])
        order = max([2 * degree + 2, *(2 * batch.degree + 2 for batch in stress.batches)])
        points, weights = rule(problem.dim, order)
        basis = orthonormal(degree, points)
        projections = np.empty((2, len(curved), size, basis.shape[1], stiffnesses.shape[1]))
        changes, gaps = np.empty((2, len(curved))), np.empty(len(curved))
        shift = law_shift(problem)
        shifts = None if shift is None else stress.samples(shift.curved, None, order)
        for rows, stresses, strains, volumes in stress.samples(self.strains.curved, None, order):
            if shifts is not None:
                s = next(shifts).strains
                strains, stresses = strains + s, stresses + s @ stiffnesses[rows]
            values = np.array([strains, stresses])
            in_pieces = values.reshape(2, len(rows), size, len(weights), -1)
            projections[:, rows] = (basis.T * weights) @ in_pieces
            rest = values - (basis @ projections[:, rows]).reshape(values.shape)
            changes[:, rows] = np.vecdot(np.vecdot(rest @ metrics[:, rows], rest), volumes)
            # This is the gap where the law is linear.
            misfits = stresses - strains @ stiffnesses[rows]
            gaps[rows] = np.vecdot(np.vecdot(misfits @ metrics[1, rows], misfits), volumes)

        rows = np.flatnonzero(~self._is_linear[curved.cells])
        volumes = largest_stretches(curved)[rows] * curved.twins.volumes[rows, None] / size
        integrand = GapIntegrand(
            problem, is_monotone(problem), curved.cells[rows], volumes, degree,
            lambda some: (projections[0, rows[some]], projections[1, rows[some]]),
        )  # fmt: skip
        gaps[rows] = integrand.resolved(np.delete(gaps, rows).sum(), self._noise)[1]
        factors = np.array([_lipschitz(law, is_monotone(problem)) for law in problem.laws])
        added = np.vecdot(factors[problem.cell_laws[curved.cells]], np.sqrt(np.abs(changes.T)))
        return np.sqrt(np.abs(gaps)) + added + self._dirichlet_part[curved.cells]

    def on_subcells(self, moments: Floats, cells: Ints) -> tuple[Floats, Floats]:
        """Return ε_h and σ_h on some cells, laid out like `StressReconstruction.stresses`.

        In a curved cell they are only approximations.
        """
        strains, stress = self._as_straight
        strains_on_subcells = fields.on_subcells(
            strains.straight[cells], self._problem.dim, self._problem.degree
        )
        return strains_on_subcells, self.equilibration.stresses(stress, moments, cells)

    def equilibrated_state(self, moments: Floats) -> Floats:
        """Return the strain ε* with σ(ε*) = σ_h, and σ_h, both projected on degree p − 1.

        Both are zero where the law is linear. They are integrated on the subcells that resolve the
        gap, so that a thin yield zone is not missed.
        """
        problem = self._problem
        integrand = self._integrand(moments, np.flatnonzero(~self._is_linear))
        subcells = integrand.resolved(self._in_linear_cells(moments).sum(), self._noise)[0]
        size, (points, weights) = problem.dim + 1, rule(problem.dim, 2 * problem.degree)
        basis = bernstein(problem.dim, problem.degree).coarse[0]
        state = np.zeros((len(self.strains), 2, *self.strains.straight.shape[1:]))
        for law, rows, strains, stresses in integrand.coefficients(subcells):
            part, stresses = subcells[rows], basis @ stresses
            at = points @ part.corners @ barycentric_split(problem.dim)[part.rows % size]
            tests = orthonormal(problem.degree - 1, at).swapaxes(1, 2) * weights / size
            values = np.array([gap_density(law, basis @ strains, stresses).trials, stresses])
            integrals = part.shares[:, None, None] * tests @ values
            np.add.at(state, integrand.cells[part.rows // size], integrals.swapaxes(0, 1))
        if (shift := law_shift(problem)) is not None:
            s = as_straight(problem, shift, strains_at).straight
            stiffnesses = np.array([law.stiffness for law in problem.laws])[problem.cell_laws]
            state -= np.stack([s, s @ stiffnesses], axis=1) * ~self._is_linear[:, None, None, None]
        return state.swapaxes(0, 1)

    def _integrand(self, moments: Floats, cells: Ints) -> GapIntegrand:
        problem, size = self._problem, self._problem.dim + 1
        volumes = problem.body.cells.volumes[cells, None].repeat(size, axis=1) / size
        return GapIntegrand(
            problem, is_monotone(problem), cells, volumes, problem.degree,
            lambda some: self.on_subcells(moments, cells[some]),
        )  # fmt: skip

    def _in_linear_cells(self, moments: Floats) -> Floats:
        """Return η²_gap in the cells whose law is linear, and zero in the others."""
        if not self._is_linear.any():
            return np.zeros(len(self._is_linear))
        offset = self.projected_stress - stress_coefficients(self._problem, self.strains)
        return self._is_linear * self.equilibration.norms(moments, offset) ** 2

    @property
    def _problem(self) -> Problem:
        return self.equilibration.problem

    @cached_property
    def _is_linear(self) -> Bools:
        return np.array([law.is_linear for law in self._problem.laws])[self._problem.cell_laws]

    @cached_property
    def _as_straight(self) -> tuple[CellTensors, CellTensors]:
        return (
            as_straight(self._problem, shifted(self._problem, self.strains), strains_at),
            as_straight(self._problem, self._shifted_stress, stresses_at),
        )

    @cached_property
    def _shifted_stress(self) -> CellTensors:
        if (shift := law_shift(self._problem)) is None:
            return self.projected_stress
        return self.projected_stress + stress_coefficients(self._problem, shift)

    @cached_property
    def _noise(self) -> float:
        """The round-off in η²_gap. Collective."""
        norms = stress_norms(self._problem, self._shifted_stress)
        return (_ROUND_OFF * parallel.global_norm(self._problem.body.comm, norms)) ** 2

    @property
    def _dirichlet_part(self) -> Floats:
        """What the Dirichlet error adds to η_gap in each cell whose law has no energy."""
        problem = self._problem
        if not is_monotone(problem):
            return np.zeros_like(self.dirichlet)
        factors = [0 if law.has_energy else 2 * law.L / law.m**0.5 for law in problem.laws]
        return np.array(factors)[problem.cell_laws] * self.dirichlet


def _lipschitz(law: ModelLaw, is_monotone: bool) -> tuple[float, float]:
    """The most that η_gap grows with ‖Δε‖_C and with ‖Δσ‖_A. A linear law needs no projection."""
    if law.is_linear:
        return 0.0, 0.0
    if not is_monotone:
        return law.L, 1.0
    return law.L**0.5 if law.has_energy else law.L / law.m**0.5, 1 / law.m**0.5
