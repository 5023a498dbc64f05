"""Read a case file into a problem that is ready to run."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.loop import adapt
from aposteriori_elasticity.adaptivity.result import Result
from aposteriori_elasticity.case.poles import refuse_poles
from aposteriori_elasticity.case.tables.schema import CaseFile
from aposteriori_elasticity.case.tables.values import folded
from aposteriori_elasticity.case.text.decodings import best_decoding, read_case
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.read import read_mesh
from aposteriori_elasticity.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Case:
    """What a case file asks for.

    Attributes:
        path: The case file.
        problem: The body, its materials, supports and loads.
        options: The keyword arguments of `adapt` that the file sets.
        pictures: Whether `aposteriori run` renders pictures.
        checkpoints: Whether it saves each level, so that the run can be resumed.
    """

    path: Path
    problem: Problem
    options: Mapping[str, Any]
    pictures: bool = True
    checkpoints: bool = True

    def run(self, **options: Any) -> Result:
        """Call `adapt` with the options of the file, overridden by those given here. Collective."""
        with located(self.path):
            return adapt(self.problem, **{**self.options, **options})


def load_case(path: str | os.PathLike[str], comm: parallel.Comm = MPI.COMM_WORLD) -> Case:
    """Read a case file and its mesh. Collective.

    Raises:
        InputError: On every rank, naming the file, the key, the cause and the fix.
    """
    file = Path(path)
    with located(file):
        decodings = comm.bcast(parallel.on_root(comm, lambda: read_case(file)))
        case = decodings[0].case
        _arguments(case)  # Report a mistake in the tables before meshing, which is slow.
        with located("mesh"):
            reading = case.given("mesh_size", "join", "curved", "card_groups")
            body = read_mesh(case.mesh, comm=comm, **reading)
        decoding = best_decoding(decodings, [str(group) for group in body.groups])
        if decoding.notes:
            body = replace(body, notes=(*decoding.notes, *body.notes))
        statement, options = _arguments(decoding.case)
        return Case(file, _problem(body, statement), options, **case.output.given())


def _problem(body: Body, statement: dict[str, Any]) -> Problem:
    """The problem of a case, with the checks that only case files get."""
    try:
        problem = Problem(body, **statement)
    except InputError as error:
        # The reader's notes name the usual causes of a loose part, and this run writes no report.
        causes = body.notes if "loose part" in str(error) else ()
        raise InputError(" ".join([str(error), *causes])) from None
    refuse_poles(problem)
    return problem


def _arguments(case: CaseFile) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keyword arguments of `Problem`, and those of `adapt`."""
    statement = case.given("model", "degree", "thickness") | {
        "material": _built("material", case.material),
        "supports": _built("support", case.support),
        "loads": _built("load", case.load),
    }
    options: dict[str, Any] = {}
    for table in (case.adapt, case.estimate):
        options |= table.given() if table else {}
    for name, settings in (("newton", case.newton), ("solver", case.solver)):
        if settings:
            with located(name):
                options[name] = settings.build()
    if case.quantity:
        options["quantities"] = tuple(_built("quantity", case.quantity))
    if goal := options.get("goal"):
        alike = [table.name for table in case.quantity if folded(table.name) == folded(goal)]
        options["goal"] = alike[0] if len(alike) == 1 else goal
    return statement, options


def _built(name: str, tables: Sequence[Any]) -> list[Any]:
    """The object that each table describes. An error names the table by its number."""
    objects = []
    for number, table in enumerate(tables, start=1):
        with located(f"{name} {number}"):
            objects.append(table.build())
    return objects
