"""Run one problem with random options, and check its guaranteed bound and intervals."""

import traceback
from dataclasses import dataclass, field
from time import process_time
from typing import Any
from zlib import crc32

import dolfinx
import numpy as np

import aposteriori_elasticity as ae
from trials.chance import Rng, log_uniform, pick
from trials.families import FAMILIES
from trials.trial import Known, Trial

# The squared error is a difference of energies, so it is known only to this share of them.
_ROUND_OFF = 1e-12
_ROUND_OFF_OF_QUANTITY = 1e-10


@dataclass
class Outcome:
    """The result of one trial. `ratio` is bound / error, if that is guaranteed and finite."""

    family: str
    seed: int
    description: str = ""
    guaranteed: bool = False
    ratio: float | None = None
    intervals: int = 0
    missed: int = 0
    failures: list[str] = field(default_factory=list)
    seconds: float = 0.0


def run(family: str, seed: int) -> Outcome:
    """Draw a problem, solve it and judge it. Every problem is valid, so any exception fails."""
    outcome, start = Outcome(family, seed), process_time()
    rng = np.random.default_rng([seed, crc32(family.encode())])
    try:
        _run(rng, FAMILIES[family].draw(rng), outcome)
    except Exception:
        outcome.failures.append(traceback.format_exc(limit=-4))
    outcome.seconds = process_time() - start
    return outcome


def _run(rng: Rng, trial: Trial, outcome: Outcome) -> None:
    problem = trial.problem
    way = pick(rng, {"one mesh": 14, "adapted": 2 if problem.dim == 2 else 0.3, "foreign": 4})
    options: dict[str, Any] = {
        "reconstruction": pick(rng, {"symmetric": 4, "afw": 1}),
        "sweeps": pick(rng, {"auto": 3, 0: 1, 2: 1}),
    }
    if way == "adapted":
        method = pick(rng, {"bisect": 4, "uniform": 1, "remesh": 1})
        options |= {"tolerance": 1e-3, "max_levels": 2, "max_dofs": 1000, "method": method}
    outcome.description = (
        f"{problem.model}, degree {problem.degree}, {problem.body.cell_count} cells, {way}, "
        f"{options}\n{trial.description}"
    )
    if way == "foreign":
        u = _degraded(rng, ae.solve(problem).u)
        estimate = ae.estimate(problem, u, **options)
    else:
        newton = ae.NewtonOptions(gamma_lin=pick(rng, {0.1: 3, 0.9: 1}))
        quantities = [known.quantity for known in trial.quantities]
        result = ae.adapt(problem, quantities=quantities, newton=newton, **options)
        problem, u, estimate = result.problem, result.solution.u, result.estimate
        for known in trial.quantities:
            _judge_interval(result.quantities[known.quantity.name], known, outcome)
    if estimate.guaranteed:
        _judge_bound(estimate, trial.squared_error(problem, u), outcome)
    elif not estimate.notes:
        outcome.failures.append("The guarantee is withdrawn, and no note says why.")


def _degraded(rng: Rng, u: dolfinx.fem.Function) -> dolfinx.fem.Function:
    """Another code's result: too stiff, noisy, or of degree 1. It stays zero where u is zero."""
    mesh, fault = u.function_space.mesh, pick(rng, ["scaled", "noisy", "linear"])
    if fault == "linear":
        space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1, u.ufl_shape))
        coarse = dolfinx.fem.Function(space)
        coarse.interpolate(u)
        return coarse
    u = u.copy()
    noise = rng.uniform(-1, 1, len(u.x.array) if fault == "noisy" else 1)
    u.x.array[:] *= 1 + log_uniform(rng, 1e-4, 1) * noise
    return u


def _judge_bound(estimate: ae.Estimate, squared_error: float, outcome: Outcome) -> None:
    outcome.guaranteed = True
    if not np.isfinite([estimate.bound, squared_error]).all():
        raise ArithmeticError(f"The bound is {estimate.bound}, and error^2 is {squared_error}.")
    error = max(squared_error - _ROUND_OFF * estimate.energy_norm**2, 0) ** 0.5
    if error > 0:
        outcome.ratio = estimate.bound / error
    if estimate.bound < error:
        outcome.failures.append(f"The bound {estimate.bound:.9g} is below the error {error:.9g}.")


def _judge_interval(interval: ae.Interval, known: Known, outcome: Outcome) -> None:
    if not interval.guaranteed:
        return
    outcome.intervals += 1
    margin = known.uncertainty + _ROUND_OFF_OF_QUANTITY * abs(known.value)
    if not interval.lower - margin <= known.value <= interval.upper + margin:
        outcome.missed += 1
        outcome.failures.append(
            f"The interval [{interval.lower:.12g}, {interval.upper:.12g}] of the "
            f"{known.quantity.name} misses {known.value:.12g}."
        )
