"""The result of a solve."""

import zlib
from dataclasses import dataclass, field
from time import perf_counter

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.numerics.fields import nodal_work
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.problem.resultants import Resultant
from aposteriori_elasticity.solver.linear.system import LinearSystem
from aposteriori_elasticity.solver.weak_supports import SupportTractions


@dataclass(frozen=True, eq=False)
class Solution:
    """The finite element solution of a problem. In 2D, its totals are for the thickness.

    Attributes:
        problem: The problem that was solved.
        u: The displacement, in `problem.space`.
        support_resultants: The force and the moment of each support on the body, by its name.
        potential_energy: The stored energy minus the work of the loads.
        energy_norm: (∫ σ(u) : ε(u))^(1/2).
        system: The last linear system, which keeps its factors until `system.reset()`.
        violations: The violated assumptions. If there is one, no bound is guaranteed.
        notes: Other messages from the solver.
        linear_solves: The number of linear solves.
        checksum: The checksum of u just after a linear solve.
        started: When the solve began, by `perf_counter`.
        finished: When it ended.
    """

    problem: Problem = field(repr=False)
    u: dolfinx.fem.Function = field(repr=False)
    support_resultants: dict[str, Resultant]
    potential_energy: float
    energy_norm: float
    system: LinearSystem = field(repr=False)
    violations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    linear_solves: int = 1
    checksum: int | None = field(default=None, repr=False)
    started: float = field(default_factory=perf_counter, repr=False)
    finished: float = field(default_factory=perf_counter, repr=False)

    @property
    def reactions(self) -> dict[str, Floats]:
        """The total force of each support on the body, by the support's name."""
        return {name: resultant.force for name, resultant in self.support_resultants.items()}

    @property
    def reaction_moments(self) -> dict[str, Floats | float]:
        """The moment of each support about the origin. In 2D it is a number."""
        return {name: resultant.moment for name, resultant in self.support_resultants.items()}

    @property
    def balance(self) -> Resultant:
        """The sum of all loads and reactions, which should be nearly zero."""
        parts = [*self.problem.resultants, *self.support_resultants.values()]
        count = self.problem.dim * (self.problem.dim + 1) // 2
        return Resultant.of(sum((np.append(*part) for part in parts), np.zeros(count)))

    @property
    def doubts(self) -> tuple[str, ...]:
        """The name that `violations` had in version 0.1."""
        return self.violations

    def is_untouched(self) -> bool:
        """Whether u comes from a linear solve and has not been changed since. Collective."""
        return not parallel.global_any(self.problem.body.comm, self.checksum != checksum_of(self.u))


def checksum_of(u: dolfinx.fem.Function) -> int:
    return zlib.crc32(u.x.array)


def potential_energy(
    problem: Problem, u: dolfinx.fem.Function, stored: Floats, tractions: SupportTractions | None
) -> float:
    """The potential energy of u for the problem's thickness. Collective.

    `stored` is the energy in each owned cell, and `tractions` are those of the weak supports.
    """
    work = nodal_work(problem.space, problem.forces.array, u.x.array)
    energy = parallel.global_sum(problem.body.comm, stored.sum()) - work
    return problem.thickness * (energy + (tractions.potential_energy if tractions else 0.0))
