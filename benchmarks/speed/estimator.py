"""What the bound costs: against stock DOLFINx, on two ranks, and on ten times the cells."""

import gc
from collections.abc import Callable
from functools import cache, partial
from statistics import median
from time import perf_counter
from typing import Any

import aposteriori_elasticity as ae
from benchmarks.harness.interleaving import compared, in_turns
from benchmarks.harness.processes import in_process, peak_memory
from benchmarks.harness.table import Row
from benchmarks.problems.blocks import block_problem, mesh_file

CELLS = {2: 100_000, 3: 25_000}
_ROUNDS = {2: 3, 3: 1}
_GB = 1e9


def rows() -> list[Row]:
    return [row for dim in CELLS for row in (*_against_stock(dim), *_on_more(dim))]


def timings(dim: int) -> dict[str, float]:
    """The median seconds of each step on one rank, the peak memory, and the counts."""
    runs = _runs(dim)["one"]
    return {key: median(run[key] for run in runs) for key in runs[0]}


@cache
def _runs(dim: int) -> dict[str, list[dict[str, float]]]:
    path, large = (str(mesh_file(dim, factor * CELLS[dim])) for factor in (1, 10))
    runs = in_turns(
        _ROUNDS[dim],
        stock=partial(in_process, "benchmarks.peers.stock:best_of", path, 4 - dim),
        two=partial(in_process, _timed, path, 2, False, ranks=2),
        one=partial(in_process, _timed, path, 2, True),
        large=partial(in_process, _timed, large, 4 - dim, False),
    )
    if abs(runs["stock"][0]["norm"] / runs["one"][0]["norm"] - 1) > 1e-8:
        raise ae.ComputationError("The stock script solves another problem.")
    return runs


def _sums(dim: int, run: str, *parts: str) -> list[float]:
    return [sum(figures[part] for part in parts) for figures in _runs(dim)[run]]


def _against_stock(dim: int) -> list[Row]:
    def share(measure: str, parts: tuple[str, ...]) -> Row:
        ratio, detail = compared(_sums(dim, "one", *parts), _sums(dim, "stock", "solve"))
        return Row(f"{dim}D {measure} ÷ stock", ratio, detail)

    ours = timings(dim)
    return [
        share("estimate", ("estimate",)),
        share("further estimate", ("further",)),
        share("sweep", ("sweep",)),
        share("solve and estimate", ("solve", "estimate")),
        Row(f"{dim}D peak memory, GB", ours["memory"], f"{ours['cells']:,} cells"),
    ]


def _on_more(dim: int) -> list[Row]:
    cells, memory = _runs(dim)["large"][0]["cells"], max(_sums(dim, "large", "memory"))

    def growth(measure: str, parts: tuple[str, ...], unit: str) -> Row:
        after, before = (_sums(dim, run, *parts) for run in ("large", "one"))
        ratio, detail = compared(after, before, unit, scale=10 * timings(dim)["cells"] / cells)
        return Row(f"{dim}D {measure} at ten times the cells", ratio, detail)

    speed_up, detail = compared(_sums(dim, "one", "estimate"), _sums(dim, "two", "estimate"))
    return [
        Row(f"{dim}D speed-up on 2 ranks", speed_up, detail),
        growth("time of the estimate", ("estimate",), "s"),
        growth("time of solve and estimate", ("solve", "estimate"), "s"),
        growth("peak memory", ("memory",), "GB"),
        Row(f"{dim}D peak memory at ten times the cells, GB", memory, f"{cells:,} cells"),
    ]


def _timed(path: str, repeats: int, with_reuse: bool) -> dict[str, float] | None:
    body = ae.read_mesh(path)
    comm, found = body.comm, dict[str, float]()

    def time(name: str, work: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        comm.barrier()
        started = perf_counter()
        result = work(*arguments, **options)
        comm.barrier()
        found[name] = min(found.get(name, float("inf")), perf_counter() - started)
        return result

    small = block_problem(ae.read_mesh(mesh_file(body.dim, 100)))
    ae.estimate(small, ae.solve(small, solver=ae.SolverOptions("multigrid")))  # Loads all code.
    for _ in range(repeats):
        # Read the mesh anew, so that none of its geometry is cached.
        problem = solution = estimate = body = None
        gc.collect()
        problem = block_problem(ae.read_mesh(path))
        solution = time("solve", ae.solve, problem)
        estimate = time("estimate", ae.estimate, problem, solution, sweeps=0)
        solution.system.reset()
    found |= {"memory": peak_memory() / _GB, "cells": problem.body.cell_count}
    if with_reuse:
        equilibration = estimate.equilibration

        def again() -> None:
            equilibration.norms(
                equilibration.equilibrate(estimate.projected_stress, problem.loading).moments
            )

        for _ in range(repeats + 1):  # The first pass keeps the factors.
            time("further", again)
            time("one sweep", equilibration.sharpen, estimate.moments, 1)
            time("five sweeps", equilibration.sharpen, estimate.moments, 5)
        found["sweep"] = (found["five sweeps"] - found["one sweep"]) / 4
    return found | {"norm": solution.energy_norm} if comm.rank == 0 else None
