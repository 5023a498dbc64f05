"""Each rank's cells, memory and traffic through one adaptive 3D run, on more ranks than cores.

Counted as sent: all rows that go through `parallel.Route` (the patches' halos, shared entities, and
the labels, lineage and displacement of cells that move), and PETSc's logged messages. Not counted:
reductions, and what DOLFINx, SCOTCH and MUMPS send (ghost updates, refinement, partitioning, the
vertices of cells that move, and the coarse factorisation).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

import aposteriori_elasticity as ae
from benchmarks.harness.processes import in_process, peak_memory
from benchmarks.harness.table import Row
from benchmarks.problems.corner import corner_problem

_MB = 1e6

type Counts = dict[str, np.ndarray]


def rows(ranks: Sequence[int] = (8, 16), tolerance: float = 0.02) -> list[Row]:
    """The meshes do not depend on the ranks, so all runs do the same work."""
    runs = {count: _launched(count, tolerance) for count in ranks}
    found = [row for count, counts in runs.items() for row in _rows_of(count, counts)]
    if len(runs) > 1:
        few, many = min(runs), max(runs)
        peaks = [runs[count]["memory"].max() / _MB for count in (many, few)]
        # This is 1 if memory follows the whole mesh, and few / many if it follows a rank's cells.
        measure = f"Fullest rank's memory on {many} ranks ÷ on {few}, same meshes"
        detail = "{:.0f} MB against {:.0f} MB".format(*peaks)
        found.append(Row(measure, peaks[0] / peaks[1], detail))
    return found


def _rows_of(ranks: int, counts: Counts) -> list[Row]:
    cells, memory = counts["cells"][:, 1:], counts["memory"] / _MB
    last, dofs = cells[:, -1], counts["dofs"][0]
    routed, solver = counts["routed"] / _MB, counts["solver"] / _MB
    sent = routed + solver
    return [
        Row(
            f"Fullest rank's cells ÷ mean, worst adapted level, {ranks} ranks",
            (cells.max(axis=0) / cells.mean(axis=0)).max(),
            f"{last.min():,} to {last.max():,} of {last.sum():,} cells and {dofs:,} unknowns "
            f"on level {cells.shape[1] + 1}, the last",
        ),
        Row(
            f"Rank 0's peak memory ÷ the largest of the others, {ranks} ranks",
            memory[0] / memory[1:].max(),
            f"{_spread(memory)} above {counts['start'].mean() / _MB:.0f} MB at the start; "
            f"{1e3 * (memory / last).max():.0f} kB a cell at most",
        ),
        Row(
            f"Most MB sent by a rank, {ranks} ranks",
            sent.max(),
            f"halos and migration {_spread(routed)}; PETSc {_spread(solver)}; "
            "DOLFINx, SCOTCH, MUMPS and reductions are not counted",
        ),
    ]


def _spread(megabytes: np.ndarray) -> str:
    return f"{megabytes.min():.3g} to {megabytes.max():.3g} MB"


def _launched(ranks: int, tolerance: float) -> Counts:
    """Each count, with a row for each rank."""
    by_rank = in_process(_run_on_this_rank, tolerance, ranks=ranks)
    return {name: np.array([counts[name] for counts in by_rank]) for name in by_rank[0]}


def _run_on_this_rank(tolerance: float) -> list[dict[str, Any]] | None:
    problem = corner_problem(mesh_size=0.5)
    ae.adapt(problem, solver=ae.SolverOptions("multigrid"))  # Loads all code.
    cells: list[int] = []
    counts: dict[str, Any] = {"start": peak_memory(), "cells": cells}
    with _counting_bytes(counts):
        result = ae.adapt(
            problem, tolerance, on_level=lambda r: cells.append(len(r.problem.body.cells))
        )
    counts |= {"memory": peak_memory() - counts["start"], "dofs": result.problem.dofs}
    return problem.body.comm.gather(counts)


@contextmanager
def _counting_bytes(counts: dict[str, Any]) -> Iterator[None]:
    from petsc4py import PETSc

    from aposteriori_elasticity.parallel import Route

    exchange, counts["routed"] = Route._exchange, 0

    def counted(route: Route, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> Any:
        leaving = len(rows) - int(sent[route._comm.rank])
        counts["routed"] += leaving * rows[:1].nbytes
        return exchange(route, rows, sent, received)

    PETSc.Log.begin()
    with patch.object(Route, "_exchange", counted), PETSc.Log.Event("adapt") as event:
        yield
    # PETSc adds up what a rank sends and what it receives.
    counts["solver"] = event.getPerfInfo()["messageLength"] / 2
