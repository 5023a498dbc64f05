"""Iterative refinement, with the residual computed from strains instead of the assembled matrix.

Round-off in the matrix acts as a spurious stiffness against large rigid motions of cells. These
occur in a slender body, or in a stiff region that a soft one carries. At a slenderness of 1000:1, a
cantilever's deflection changes by 0.4%. This error is smooth, so the patch problems do not see it,
and the bound would miss it.

A residual that is computed from strains is free of this round-off. Conjugate directions on that
residual, with the matrix as the preconditioner, converge to the true discrete solution.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.fields import nodal_work, owned_dofs
from aposteriori_elasticity.problem.nodes import new_vector
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.linear.system import LinearSystem
from aposteriori_elasticity.solver.projection import products
from aposteriori_elasticity.solver.round_off import round_off
from aposteriori_elasticity.solver.stresses import (
    strain_coefficients,
    stress_coefficients,
    stress_forces,
)
from aposteriori_elasticity.solver.weak_supports import SupportTractions

# The relative residual that is accepted, and the relative size of a correction that ends the steps.
_TOLERANCE, _SMALL_STEP = 1e-8, 1e-4
_MOST_STEPS = 20
_HIGH_CONTRAST = 100
# With the user's petsc_options, every solve may be inaccurate, so only a few steps are taken.
_MOST_STEPS_IF_GIVEN, _TOLERANCE_IF_GIVEN = 3, 1e-6

_ILL_CONDITIONED = (
    "The displacement does not balance the loads, as round-off swamps the equations. The body is "
    "too slender, or its stiffnesses differ too much. Model a shorter or a less extreme part."
)
_TOO_ROUGH = "The displacement does not balance the loads. Tighten the petsc_options."


@dataclass(frozen=True, eq=False)
class LinearSolution:
    """A solution of a `LinearSystem`.

    Attributes:
        u: The displacement.
        strains: The coefficients of ε(u), as in `solver.stresses`.
        stress: The coefficients of the stress that the system's moduli give for these strains.
        residual: The internal minus the external nodal forces. It is zero at unconstrained dofs.
        violations: A message if the solver could not reach discrete equilibrium.
    """

    u: dolfinx.fem.Function
    strains: CellTensors
    stress: CellTensors
    residual: Floats
    violations: tuple[str, ...] = ()


def refined_solve(
    system: LinearSystem,
    forces: dolfinx.la.Vector,
    *,
    supports: float = False,
    guess: dolfinx.fem.Function | None = None,
    response: Callable[[CellTensors], CellTensors] | None = None,
) -> LinearSolution:
    """Solve as `system.solve` does, and add corrections while the residual is large. Collective.

    `response` maps strain coefficients to stress coefficients. Give it if the system's matrix is a
    tangent, and not that of the stiffness C.
    """
    problem, given = system.problem, bool(system.options.given)
    respond = response or partial(stress_coefficients, problem)

    def state(u: dolfinx.fem.Function) -> _State:
        strains = strain_coefficients(problem, u)
        stress = respond(strains)
        internal, on_supports = stress_forces(problem, stress).array, None
        if problem.weak is not None:
            on_supports = SupportTractions.of(problem, u.x.array, strains).internal_forces
            internal += on_supports
        return _State(problem, u.x.array, strains, stress, internal, on_supports)

    u = system.solve(forces, supports=supports, guess=guess)
    total, steps = state(u), list[_State]()
    violations: tuple[str, ...] = ()
    # The residuals of all nodes add up to a force on a supported or pinned point.
    has_points = problem.has_concentrated_supports or problem.rigid_modes is not None
    tolerance = 100 * system.accuracy if has_points else _TOLERANCE
    # At an interface, the residual of a stiff material is measured with the compliance of the soft
    # one. So a high contrast always gets at least one correction.
    moduli = [np.linalg.eigvalsh(law.stiffness)[0] for law in problem.laws]
    is_converged = max(moduli) <= _HIGH_CONTRAST * min(moduli)
    while not (is_converged and _is_accurate(total, forces.array, tolerance)):
        if len(steps) == (_MOST_STEPS_IF_GIVEN if given else _MOST_STEPS):
            if not _is_accurate(total, forces.array, _TOLERANCE_IF_GIVEN if given else _TOLERANCE):
                violations = (_TOO_ROUGH if given else _ILL_CONDITIONED,)
            break
        residual = new_vector(problem.space)
        residual.array[:] = _residual(total, forces.array)
        step = state(system.solve(residual, supports=False))
        for earlier in steps:
            step.add(-step.product(earlier) / earlier.product(earlier), earlier)
        if not (square := step.product(step)) > 0:
            break
        length = nodal_work(problem.space, residual.array, step.values) / square
        total.add(length, step)
        steps.append(step)
        size = abs(length) * square**0.5
        if size <= round_off(problem, u, forces.array) / 1000:
            break
        is_converged = size**2 <= _SMALL_STEP**2 * total.product(total)
    return LinearSolution(u, total.strains, total.stress, total.forces - forces.array, violations)


@dataclass(eq=False)
class _State:
    """A displacement's nodal values, its strains and stress, and its internal nodal forces.

    `on_supports` is the part of `forces` that comes from weak supports, if there are any.
    """

    problem: Problem
    values: Floats
    strains: CellTensors
    stress: CellTensors
    forces: Floats
    on_supports: Floats | None

    def add(self, factor: float, other: "_State") -> None:
        self.values[:] += factor * other.values
        self.strains += factor * other.strains
        self.stress += factor * other.stress
        self.forces += factor * other.forces
        if self.on_supports is not None and other.on_supports is not None:
            self.on_supports += factor * other.on_supports

    def product(self, other: "_State") -> float:
        """The inner product in energy with another state. Collective."""
        densities = products(self.problem, self.stress, other.strains)
        product = parallel.global_sum(self.problem.body.comm, densities)
        if self.on_supports is not None:
            product += nodal_work(self.problem.space, self.on_supports, other.values)
        return product


def _residual(state: _State, forces: Floats) -> Floats:
    """The out-of-balance forces, without the reactions and the inertia forces of a free body."""
    residual, modes = forces - state.forces, state.problem.rigid_modes
    residual[state.problem.constraints.unknowns] = 0
    return residual if modes is None else modes.equilibrated(residual)


def _is_accurate(state: _State, forces: Floats, tolerance: float) -> bool:
    """Whether both the work and the resultant of the residual are small. Collective."""
    problem, residual = state.problem, _residual(state, forces)
    owned = owned_dofs(problem.space)
    resultant = parallel.allreduce_sum(
        problem.body.comm, residual[:owned].reshape(-1, problem.dim).sum(axis=0)
    )
    scale = parallel.global_sum(
        problem.body.comm, np.abs(forces[:owned]) + np.abs(state.forces[:owned])
    )
    work, energy = nodal_work(problem.space, residual, state.values), state.product(state)
    return bool(np.abs(resultant).max() <= tolerance * scale and abs(work) <= tolerance * energy)
