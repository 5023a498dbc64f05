"""An iterate of Newton's method, and the decision of a stopping criterion on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.fields import owned_dofs
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.projection import products, projected_stress, stress_norms
from aposteriori_elasticity.solver.reactions import support_violations
from aposteriori_elasticity.solver.stresses import elastic_strains, stress_forces
from aposteriori_elasticity.solver.weak_supports import (
    SupportTractions,
    tractions_under,
    weak_forces,
)

_ROUND_OFF = 100 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Iterate:
    """A displacement with its strain and stresses. Its properties are collective.

    Attributes:
        problem: The problem that is being solved.
        u: The displacement.
        strains: The elastic strain ε(u) − ε̄₀.
        quadrature: The degree of the quadrature rule.
        stress: σ̄, the projection of σ(u) with that quadrature rule.
        linearised_stress: The stress of the last Newton step, which is in discrete equilibrium
            with the loads. Before the first step it is σ̄.
        load: The applied fraction of the loads, the temperature and the prescribed displacements.
        solver_violations: A message if the linear solver left that stress out of equilibrium.
        step: The part of the last Newton step that the line search did not take, as nodal values.
    """

    problem: Problem
    u: dolfinx.fem.Function
    strains: CellTensors
    quadrature: int
    stress: CellTensors
    linearised_stress: CellTensors
    load: float = 1.0
    solver_violations: tuple[str, ...] = ()
    step: Floats | float = 0.0

    @classmethod
    def at(
        cls, problem: Problem, u: dolfinx.fem.Function, quadrature: int, load: float = 1.0
    ) -> Self:
        """The iterate of a given displacement."""
        strains = elastic_strains(problem, u, load)
        stress = projected_stress(problem, strains, quadrature, load)
        return cls(problem, u, strains, quadrature, stress, stress, load)

    def with_load(self, load: float) -> Self:
        """The same displacement under another fraction of the loads."""
        if self.problem.thermal is None:
            return replace(self, load=load)
        return self.at(self.problem, self.u, self.quadrature, load)

    def with_quadrature(self, quadrature: int) -> Self:
        """The same iterate with a quadrature rule of another degree."""
        stress = projected_stress(self.problem, self.strains, quadrature, self.load)
        return replace(self, quadrature=quadrature, stress=stress)

    @cached_property
    def unbalanced(self) -> dolfinx.la.Vector:
        """The external minus the internal nodal forces, set to zero at constrained dofs."""
        forces = stress_forces(self.problem, self.stress)
        forces.array[:] = self.load * self.problem.forces.array - forces.array
        forces.array[:] -= weak_forces(self.problem, self.u, self.load)
        forces.array[self.problem.constraints.unknowns] = 0
        return forces

    @cached_property
    def residual(self) -> float:
        """The Euclidean norm of `unbalanced`."""
        owned = owned_dofs(self.problem.space)
        return parallel.global_norm(self.problem.body.comm, self.unbalanced.array[:owned])

    @cached_property
    def support_forces(self) -> Floats:
        """The nodal forces of `linearised_stress` minus the loads. They vanish at free dofs."""
        forces = stress_forces(self.problem, self.linearised_stress).array
        if self.linearised_tractions is not None:
            forces += self.linearised_tractions.internal_forces
        return forces - self.problem.forces.array

    @cached_property
    def linearised_tractions(self) -> SupportTractions | None:
        """The tractions of the weak supports that go with `linearised_stress`."""
        if (weak := self.problem.weak) is None:
            return None
        u = self.u.x.array + self.step
        return SupportTractions.of(self.problem, u, self.strains, self.load * weak.given)

    @cached_property
    def loading(self) -> Loading:
        """The loads that `linearised_stress` balances, with those tractions."""
        tractions, loading = self.linearised_tractions, self.problem.loading
        return loading if tractions is None else tractions.added_to(loading)

    @property
    def violations(self) -> tuple[str, ...]:
        """The assumptions of the guarantee that the loads, supports or solver violate."""
        carried = support_violations(self.problem, self.support_forces)
        return self.problem.violations + carried + self.solver_violations

    @property
    def energy_norm(self) -> float:
        """(∫ σ(u):ε(u))^(1/2), with the work on any springs."""
        work = products(self.problem, self.stress, self.strains)
        if (tractions := tractions_under(self.problem, self.u, self.load)) is not None:
            work += tractions.spring_norms(tractions.mismatch) ** 2
        return max(parallel.global_sum(self.problem.body.comm, work), 0) ** 0.5

    @cached_property
    def defect(self) -> Floats:
        """The linearisation error ‖`linearised_stress` − σ̄‖_A on each cell."""
        return stress_norms(self.problem, self.linearised_stress - self.stress)

    @cached_property
    def noise(self) -> Floats:
        """The A-norm, on each cell, of the stress error that round-off in u can cause."""
        problem, cells = self.problem, self.problem.body.cells
        sizes = np.abs(self.u.x.array.reshape(-1, problem.dim))
        largest = sizes[problem.space.dofmap.list[: len(cells)]].max(axis=(1, 2))
        moduli = np.array([law.L * np.linalg.norm(law.stiffness, 2) ** 0.5 for law in problem.laws])
        strain = largest * problem.degree * np.abs(cells.hat_gradients).max(axis=(1, 2))
        return _ROUND_OFF * strain * moduli[problem.cell_laws] * cells.volumes**0.5

    @cached_property
    def is_converged(self) -> bool:
        """Whether the linearisation error is down to round-off, so that no further step helps."""
        comm = self.problem.body.comm
        return parallel.global_norm(comm, self.defect) <= parallel.global_norm(comm, self.noise)


@dataclass(frozen=True, eq=False)
class StopDecision:
    """The answer of a stopping criterion.

    Attributes:
        stop: Whether Newton's method should stop.
        iterate: The iterate to stop at or to continue from. Its quadrature may have been refined.
        figures: The values to record in the history.
    """

    stop: bool
    iterate: Iterate
    figures: Mapping[str, float] = field(default_factory=dict)


type StoppingRule = Callable[[Iterate, float], StopDecision]
"""A stopping criterion. It is given an iterate and its residual relative to the initial one."""
