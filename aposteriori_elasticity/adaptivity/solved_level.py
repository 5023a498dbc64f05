"""The solution and the error estimate on one mesh, from which the loop decides how to go on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import Any, Self

from aposteriori_elasticity.adaptivity.result import Level
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.estimators.estimate import enriched
from aposteriori_elasticity.estimators.geometry.shape_derivative import GeometryShift
from aposteriori_elasticity.estimators.reconstruction import Sweeps
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.interval import Interval
from aposteriori_elasticity.quantities.kinds import Quantity
from aposteriori_elasticity.quantities.peak import Peak, peak_stress
from aposteriori_elasticity.solver.solution import Solution


@dataclass(frozen=True, eq=False)
class SolvedLevel:
    """A solution and its estimate. Derived results are computed on demand, collectively.

    Attributes:
        wanted: The quantities of interest, with their regions fixed.
        goal: The name of the quantity that the tolerance applies to, or None.
        geometry: The estimated geometry error, or None if nothing is curved.
        newton: A record of each Newton iteration.
        gain: The factor by which `sharpened` lowered the bound.
        is_interim: Whether intervals may be left wide to save work. See `completed`.
    """

    solution: Solution
    estimate: Estimate
    wanted: Sequence[Quantity]
    goal: str | None
    geometry: GeometryShift | None
    newton: tuple[Mapping[str, Any], ...]
    gain: float | None = None
    is_interim: bool = True

    def __post_init__(self) -> None:
        # The estimators work for a unit thickness. From here on, figures are the user's.
        object.__setattr__(self, "estimate", self.estimate.for_thickness(self.problem.thickness))

    @property
    def problem(self) -> Problem:
        return self.solution.problem

    @cached_property
    def quantities(self) -> dict[str, Interval]:
        if not self.wanted:
            return {}
        from aposteriori_elasticity.quantities.evaluation import evaluate

        return evaluate(
            self.solution, self.estimate, self.wanted, goal=self.goal, is_interim=self.is_interim
        )

    @cached_property
    def peak(self) -> Peak:
        return peak_stress(self.solution)

    def sharpened(self) -> Self:
        """Return the level with a sharper bound. A level is sharpened only once.

        This makes as many sweeps as are worth their cost, and raises the degree of the stress if
        that is needed.
        """
        if self.gain is not None:
            return self
        plain = self.estimate.for_thickness(1)
        sharp = enriched(plain if plain.sweeps else plain.sharpened("auto"), self.solution.u)
        sharp = sharp.for_thickness(self.problem.thickness)
        gain = self.estimate.bound / sharp.bound if sharp.bound else 1.0
        return replace(self, estimate=sharp, gain=gain)

    def completed(self) -> Self:
        """Return the level with the intervals that a run may end with."""
        has_saved = any(interval.forecast for interval in self.quantities.values())
        return replace(self, is_interim=False) if has_saved else self

    def after_sweeps(self, count: Sweeps) -> Self:
        """Return the level after a fixed number of sweeps. `sharpened` then adds no more."""
        return replace(self, estimate=self.estimate.sharpened(count), gain=1.0)

    def figures(self, seconds_to_adapt: float) -> Level:
        """Return the level's figures. All the time since the solve is counted as estimation."""
        solution, bound = self.solution, self.estimate
        quantities = {name: interval.as_dict() for name, interval in self.quantities.items()}
        return Level(
            cells=self.problem.body.cell_count,
            dofs=self.problem.dofs,
            degree=self.problem.degree,
            geometry_degree=self.problem.body.curved.degree,
            potential_energy=solution.potential_energy,
            energy_norm=bound.energy_norm,
            bound=bound.bound,
            relative_bound=bound.relative_bound,
            sweeps=bound.sweeps,
            newton_iterations=solution.linear_solves,
            eta=dict(bound.eta),
            guaranteed=bound.guaranteed,
            imbalance=bound.imbalance,
            paper_bound=bound.paper_bound,
            geometry=None if self.geometry is None else self.geometry.total,
            geometry_norm=None if self.geometry is None else self.geometry.norm,
            newton=self.newton,
            quantities=quantities,
            peak=self.peak.as_dict(),
            seconds=self.problem.body.comm.bcast(
                {
                    "solve": solution.finished - solution.started,
                    "estimate": perf_counter() - solution.finished,
                    "adapt": seconds_to_adapt,
                }
            ),
        )
