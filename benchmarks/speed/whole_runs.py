"""Runs in fresh processes: from the command line, on two ranks, on more cells, and compiling."""

import json
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import aposteriori_elasticity as ae
from benchmarks.harness.interleaving import compared, in_turns
from benchmarks.harness.processes import find_program, in_process, peak_memory
from benchmarks.harness.table import Row
from benchmarks.peers.degrees import timed
from benchmarks.problems import blocks
from benchmarks.problems.bracket import bracket_problem
from benchmarks.problems.corner import corner_problem
from benchmarks.speed import estimator

_CASE = """
mesh = '{mesh}'
degree = 2
{model}
material = [{{ law = "linear", E = {E}, nu = {nu} }}]
support = [{{ where = "x = 0", displacement = {zero} }}]
load = [{{ where = "x = 1", traction = {shear} }}]
output = {{ pictures = false }}
"""


def command_line(cells: dict[int, int] = estimator.CELLS) -> list[Row]:
    """The seconds that the report gives for the estimate. They include sweeps, and loading code."""
    found = []
    for dim, count in cells.items():
        _reported(dim, blocks.mesh_file(dim, 100))  # Fills the cache.
        ours = _reported(dim, mesh := blocks.mesh_file(dim, count))
        stock = in_process("benchmarks.peers.stock:best_of", str(mesh), 1)["solve"]
        measure = f"{dim}D estimate as `aposteriori run` reports it ÷ stock"
        found.append(Row(measure, ours / stock, f"{ours:.3g} s against {stock:.3g} s"))
    return found


def _reported(dim: int, mesh: Path) -> float:
    model = 'model = "plane strain"' if dim == 2 else ""
    data = {"E": blocks.E, "nu": blocks.NU, "zero": [0] * dim, "shear": list(blocks.shear(dim))}
    with tempfile.TemporaryDirectory() as folder:
        case, out = Path(folder) / "block.toml", Path(folder) / "out"
        case.write_text(_CASE.format(mesh=mesh, model=model, **data))
        command = [find_program("aposteriori"), "run", str(case), "--out", str(out)]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return json.loads((out / "report.json").read_text())["levels"][0]["seconds"]["estimate"]


def two_ranks(tolerance: float = 0.02, rounds: int = 2) -> list[Row]:
    run = partial(in_process, _adapted_corner, tolerance)
    ratio, detail = compared(*in_turns(rounds, one=run, two=partial(run, ranks=2)).values())
    return [Row(f"Fichera's corner to {tolerance:.0%}: speed-up on 2 ranks", ratio, detail)]


def _adapted_corner(tolerance: float) -> float | None:
    problem = corner_problem("auto")
    ae.adapt(problem, solver=ae.SolverOptions("multigrid"))  # Loads all code.
    started = perf_counter()
    ae.adapt(problem, tolerance)
    return perf_counter() - started if problem.body.comm.rank == 0 else None


def more_cells(sizes: tuple[float, float] = (4.5, 1.9)) -> list[Row]:
    """The bracket at degree 3 on two meshes. Ratios are scaled to exactly ten times the cells."""
    few, many = (in_process(_curved_costs, size) for size in sizes)
    scale, cells = (
        10 * few["cells"] / many["cells"],
        f"{many['cells']:,} and {few['cells']:,} cells",
    )
    found = []
    for name, unit in (("time", "s"), ("peak memory", "GB")):
        detail = f"{many[name]:.3g} {unit} against {few[name]:.3g} {unit}; {cells}"
        measure = f"Ten times the cells, curved, degree 3: {name} of solve and estimate"
        found.append(Row(measure, scale * many[name] / few[name], detail))
    return found


def _curved_costs(size: float) -> dict[str, float]:
    timed(bracket_problem(degree=3))  # Loads all code.
    solve, estimate, _ = timed(problem := bracket_problem(size, degree=3))
    cells = problem.body.cell_count
    return {"time": solve + estimate, "peak memory": peak_memory() / 1e9, "cells": cells}


def compiling(degrees: tuple[int, ...] = (2, 3, 4), dim: int = 3) -> list[Row]:
    """How much longer a first run takes than a second run. The degrees share one new cache."""
    mesh, found = str(blocks.mesh_file(dim, 100)), []
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, XDG_CACHE_HOME=cache):
        for degree in degrees:
            first, second = (in_process(_small_run, mesh, degree) for _ in range(2))
            measure = f"Seconds of compiling in a first {dim}D run, degree {degree}"
            found.append(Row(measure, first - second, f"{first:.3g} s, and then {second:.3g} s"))
    return found


def _small_run(mesh: str, degree: int) -> float:
    started = perf_counter()
    ae.adapt(blocks.block_problem(ae.read_mesh(mesh), degree))
    return perf_counter() - started
