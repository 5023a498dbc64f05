"""The first level of a run that starts from another code's displacement."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import dolfinx

from aposteriori_elasticity.adaptivity.solved_level import SolvedLevel
from aposteriori_elasticity.adaptivity.strategy import Strategy
from aposteriori_elasticity.estimators.estimate import estimate
from aposteriori_elasticity.estimators.geometry.shape_derivative import geometry_shift
from aposteriori_elasticity.estimators.user_solution import to_problem_space
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.interval import Interval
from aposteriori_elasticity.solver.projection import stored_energy
from aposteriori_elasticity.solver.solution import potential_energy
from aposteriori_elasticity.solver.solve import solve
from aposteriori_elasticity.solver.stresses import elastic_strains
from aposteriori_elasticity.solver.weak_supports import tractions_under

GIVEN = (
    "The first level bounds the error of the given displacement, with the digits that it has. Its "
    "reactions and intervals come from solving again on its mesh."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _GivenLevel(SolvedLevel):
    """A level whose displacement need not be in discrete equilibrium.

    The intervals of quantities need discrete equilibrium. They contain the exact values whichever
    solution they come from, so they are taken from the level that `solve_again` returns.
    """

    solve_again: Callable[[], SolvedLevel]

    @cached_property
    def quantities(self) -> dict[str, Interval]:
        return self.solve_again().sharpened().completed().quantities if self.wanted else {}


def given_level(
    problem: Problem,
    given: dolfinx.fem.Function,
    strategy: Strategy,
    solve_again: Callable[[], SolvedLevel],
) -> SolvedLevel:
    """Return the level with the given displacement and the bound on its error. Collective."""
    problem, u = to_problem_space(problem, given)
    own = solve(problem, solver=strategy.solver, guess=u)
    own.system.reset()
    bound = estimate(problem, u, reconstruction=strategy.reconstruction, sweeps=strategy.sweeps)

    stored = stored_energy(problem, elastic_strains(problem, u))
    potential = potential_energy(problem, u, stored, tractions_under(problem, u))
    return _GivenLevel(
        replace(own, u=u, potential_energy=potential, energy_norm=bound.energy_norm, checksum=None),
        bound,
        strategy.quantities,
        strategy.tolerance.goal,
        geometry_shift(problem, u),
        newton=(),
        gain=1.0,
        solve_again=solve_again,
    )
