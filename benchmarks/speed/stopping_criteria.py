"""The classical and the adaptive stopping criterion for Newton, compared on the same meshes."""

import gc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import Any

import aposteriori_elasticity as ae
from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement.transfer import prolong
from aposteriori_elasticity.adaptivity.stopping_criterion import adaptive_newton

type Table = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Comparison:
    """The results of both criteria, on the same meshes and from the same initial guesses."""

    classical: Table
    adaptive: Table

    def totals(self, column: str) -> tuple[float, float]:
        """Sum a column over the levels, for the adaptive and then the classical criterion."""
        adaptive, classical = ([row[column] for row in t] for t in (self.adaptive, self.classical))
        return sum(adaptive), sum(classical)

    @property
    def bound_ratio(self) -> float:
        """The adaptive rule's last bound over the classical rule's."""
        return float(self.adaptive[-1]["bound"] / self.classical[-1]["bound"])


def compare_rules(problem: ae.Problem, tolerance: float, **options: Any) -> Comparison:
    """Adapt, and solve each level again by both rules, with the sweeps that the loop gave it."""
    tables: dict[str, list[dict[str, Any]]] = {"residual": [], "adaptive": []}
    before = None

    def compare(result: ae.Result) -> None:
        nonlocal before
        problem, level = result.problem, result.levels[-1]
        guess, before = before and prolong(before, problem), result.solution.u
        for stop, table in tables.items():
            table.append({"cells": level.cells, **_solved(problem, guess, stop, level.sweeps)})

    ae.adapt(problem, tolerance, on_level=compare, **options)
    return Comparison(tables["residual"], tables["adaptive"])


def _solved(problem: ae.Problem, guess: Any, stop: str, sweeps: int) -> dict[str, float]:
    gc.collect()  # Neither rule pays for the other's garbage.
    start, newton = perf_counter(), ae.NewtonOptions(stop=stop)
    below = inf if sweeps else 0.0
    _, estimate, history = adaptive_newton(
        problem, guess, newton=newton, sweep_below=lambda _: below
    )
    seconds = parallel.global_max(problem.body.comm, perf_counter() - start)
    return {"solves": len(history), "seconds": seconds, **estimate.eta, "bound": estimate.bound}
