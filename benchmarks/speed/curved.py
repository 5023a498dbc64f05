"""Curved cells: what their estimate costs, and what they gain on a part with a hole and fillets."""

from dataclasses import replace
from functools import partial
from time import perf_counter

import aposteriori_elasticity as ae
from benchmarks.harness.interleaving import compared, in_turns
from benchmarks.harness.table import Row
from benchmarks.problems.bracket import BRACKET_ENERGY, bracket_problem

_MESH_SIZES = {2: 3.0, 3: 5.0}


def rows() -> list[Row]:
    costs = [row for degree, size in _MESH_SIZES.items() for row in against_twin(degree, size)]
    return costs + to_tolerance(0.02)


def against_twin(degree: int, size: float | None, rounds: int = 3) -> list[Row]:
    """The estimate on the curved bracket, over that on the same mesh with straight cells."""
    curved = bracket_problem(size, curved=True, degree=degree)
    twin = curved.on(replace(curved.body.straightened(), follows_cad=False))
    solutions = {"curved": ae.solve(curved), "twin": ae.solve(twin)}
    share = f"{len(curved.body.curved) / curved.body.cell_count:.0%} of {twin.body.cell_count:,}"
    found = []
    for sweeps, words in (("auto", "with sweeps"), (0, "without sweeps")):
        runs = {name: partial(_seconds, solution, sweeps) for name, solution in solutions.items()}
        times = in_turns(rounds + 1, **runs)  # The first round makes the tables.
        ratio, detail = compared(times["curved"][1:], times["twin"][1:])
        measure = f"Estimate {words} ÷ straight twin's, degree {degree}"
        found.append(Row(measure, ratio, f"{detail}; {share} cells are curved"))
    return found


def to_tolerance(tolerance: float, rounds: int = 1) -> list[Row]:
    """The adaptive run with default settings, against one on straight cells of degree 2."""
    runs = {
        "curved": partial(_adapted, tolerance, curved=True, degree="auto"),
        "straight": partial(_adapted, tolerance, curved=False, degree=2),
    }
    runs["curved"]()  # It loads the code, and makes the tables.
    results = in_turns(rounds, **runs)
    seconds, unknowns, distances = zip(*results["curved"], strict=True)
    straight_seconds, straight_unknowns, _ = zip(*results["straight"], strict=True)
    name, (ratio, detail) = f"Bracket to {tolerance:.0%}", compared(seconds, straight_seconds)
    return [
        Row(f"{name}: distance from the reference, %", 100 * distances[0]),
        Row(f"{name}: unknowns", unknowns[0]),
        Row(f"{name}: unknowns on straight cells of degree 2", straight_unknowns[0]),
        Row(f"{name}: time ÷ that of straight cells", ratio, detail),
    ]


def _seconds(solution: ae.Solution, sweeps: int | str) -> float:
    started = perf_counter()
    ae.estimate(solution.problem, solution, sweeps=sweeps)
    return perf_counter() - started


def _adapted(tolerance: float, *, curved: bool, degree: int | str) -> tuple[float, int, float]:
    """The seconds from the STEP file on, the unknowns, and the distance in the energy norm."""
    started = perf_counter()
    result = ae.adapt(bracket_problem(None, curved=curved, degree=degree), tolerance)
    distance = abs(result.solution.potential_energy / BRACKET_ENERGY - 1) ** 0.5
    return perf_counter() - started, result.problem.dofs, distance
