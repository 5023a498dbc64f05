"""Run the adaptive loop with a live table, an output folder and a final verdict."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.loop import adapt
from aposteriori_elasticity.adaptivity.result import Result
from aposteriori_elasticity.case.load import load_case
from aposteriori_elasticity.errors import ComputationError, InputError
from aposteriori_elasticity.meshing.read_displacement import read_displacement
from aposteriori_elasticity.output.run.folder import claim_folder
from aposteriori_elasticity.output.run.live_table import LevelTable, showing_progress
from aposteriori_elasticity.output.run.terminal import say
from aposteriori_elasticity.output.run.verdict import verdict
from aposteriori_elasticity.output.run.writer import RESULT_FILES, RunWriter
from aposteriori_elasticity.problem.conditions import Value
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.checks import as_tuple
from aposteriori_elasticity.runtime import progress

CHECKPOINT = "checkpoint"


def run_case(
    path: Path,
    out: Path,
    displacement: Path | None = None,
    *,
    resume: bool = False,
    quiet: bool = False,
) -> Result:
    """Run a case file, starting from the result in the file `displacement` if given. Collective."""
    comm = MPI.COMM_WORLD
    with showing_progress(comm.rank == 0 and not quiet):
        progress.announce("reading the case and its mesh")
        case = load_case(path, comm)
        given = displacement and read_displacement(displacement, case.problem.as_given)
    checkpoint = out / CHECKPOINT if case.checkpoints or resume else None
    compute = partial(
        case.run, **case.options, displacement=given, checkpoint=checkpoint, resume=resume
    )
    return _run(compute, out, comm, quiet=quiet, pictures=case.pictures, case=path)


def run(
    problem: Problem,
    tolerance: float | None = None,
    *,
    out: str | os.PathLike[str],
    exact: Value | None = None,
    quiet: bool = False,
    pictures: bool = True,
    **options: Any,
) -> Result:
    """Call `adapt`, and report on it as the command `aposteriori run` does. Collective.

    Rank 0 prints a row of a table for each level, and a verdict at the end.

    Args:
        problem: The problem on its first mesh.
        tolerance: The relative tolerance of `adapt`.
        out: The folder for report.json, levels.csv, report.html and the fields. A file that no
            run wrote is never replaced.
        exact: The exact displacement, if it is known, given like that of a support. The table
            and the report then have each level's `true_error` and `effectivity` index.
        quiet: Print nothing.
        pictures: Whether to draw the pictures of report.html.
        options: Any other arguments of `adapt`.

    Raises:
        InputError: For a bad argument, or a folder that cannot be used.
        ComputationError: If a solver fails, or a file cannot be written.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"The problem is a {type(problem).__name__}. Give a Problem.")
    if "quantities" in options:
        options["quantities"] = as_tuple(options["quantities"])  # The page reads them again.
    compute, comm = partial(adapt, problem, tolerance, **options), problem.body.comm
    return _run(compute, Path(out), comm, quiet=quiet, pictures=pictures, exact=exact)


def _run(
    compute: partial[Result],
    out: Path,
    comm: parallel.Comm,
    *,
    quiet: bool,
    pictures: bool,
    case: Path | None = None,
    exact: Value | None = None,
) -> Result:
    """Call `compute`, print and save each level, and then write the fields and the page."""
    with (
        claim_folder(out, RESULT_FILES, comm) as folder,
        showing_progress(comm.rank == 0 and not quiet) as write,
    ):
        writer, table = RunWriter(folder, case, exact), LevelTable(write)

        def on_level(result: Result) -> None:
            writer.add_level(result)
            table.extend(writer.report)
            if callback := compute.keywords.get("on_level"):
                callback(result)

        try:
            result = compute(on_level=on_level)
            writer.finish(result)
        except (ComputationError, InputError) as error:
            writer.add_failure(error)
            if isinstance(error, ComputationError) and (levels := writer.report.get("levels")):
                kept = _what_is_kept(out, len(levels), bool(compute.keywords.get("checkpoint")))
                raise ComputationError(f"{error} {kept}") from error
            raise
        table.extend(writer.report)
        has_page = writer.illustrate(result, pictures, compute.keywords.get("quantities", ()))
    if not quiet:
        say(verdict(writer.report, out, has_page))
    return result


def _what_is_kept(out: Path, levels: int, resumable: bool) -> str:
    kept = f"The finished levels are in {out / 'report.json'}."
    advice = f" For the last one's fields and page, set max_levels = {levels} and add --resume."
    return kept + advice * resumable
