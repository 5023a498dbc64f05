"""Save each finished level, and resume from the last one.

docs/reference/checkpoint-format.md gives the format.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dolfinx

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.checkpoint import storage
from aposteriori_elasticity.adaptivity.checkpoint.fingerprint import differences, fingerprint
from aposteriori_elasticity.adaptivity.history import History
from aposteriori_elasticity.adaptivity.refinement.repartition import mesh_arrays
from aposteriori_elasticity.adaptivity.refinement.transfer import cell_values, from_cell_values
from aposteriori_elasticity.adaptivity.result import Level, Result, plain
from aposteriori_elasticity.adaptivity.tolerance import Tolerance
from aposteriori_elasticity.errors import ComputationError, InputError
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.numerics.curved.cells import CurvedCells
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.kinds import Quantity
from aposteriori_elasticity.runtime import progress

FILE_NAME = "last-level.npz"
KIND, FORMAT = "aposteriori-elasticity checkpoint", 2


class Checkpoint:
    """The folder in which a run of `problem` saves its state. Every method is collective.

    Raises:
        InputError: If the folder cannot be made, or a file that is no checkpoint is in the way.
    """

    def __init__(
        self, folder: str | os.PathLike[str], problem: Problem, quantities: Sequence[Quantity]
    ) -> None:
        self.path = Path(folder) / FILE_NAME
        self._comm = comm = problem.body.comm
        self._first_problem, self._quantities, self._header = problem, quantities, None
        if comm.bcast(parallel.on_root(comm, self._prepare_folder)):
            self._header = storage.read_header(comm, self.path)
            if not isinstance(self._header, dict) or self._header.get("kind") != KIND:
                raise InputError(
                    f"{self.path}: This is damaged, or is not a checkpoint and is in the way of "
                    "one. Move it away, or choose another folder."
                )
        self._fingerprint, self._by_vertices = fingerprint(problem, quantities), False

    def save(self, history: History, result: Result) -> None:
        """Replace the saved level with the last level of `result`.

        Raises:
            ComputationError: If that fails. The last level is then still there.
        """
        progress.announce("saving the level")
        body, u = result.problem.body, result.solution.u
        header = {
            "kind": KIND,
            "format": FORMAT,
            "problem": self._fingerprint,
            "curved": self._first_problem.body.is_curved,
            "by_vertices": self._by_vertices,
            "auto_degree": result.problem.has_auto_degree,
            "levels": [level.as_dict() for level in history.levels],
            "notes": history.notes,
            "mesh_notes": [n for n in body.notes if n not in self._first_problem.body.notes],
            "gain": history.gain,
            "groups": [[g.dim, sorted(g.labels), g.name, g.number] for g in body.groups],
            "cad_entities": list(body.cad_entities.items()),
        }
        points, cells = mesh_arrays(body)
        arrays = {"points": points, "cells": cells, "labels": body.labels, "u": cell_values(u)}
        if body.is_curved:
            arrays["shifts"] = body.curved.all_shifts(len(cells), body.curved.degree)
        try:
            storage.write_file(self._comm, self.path, plain(header), arrays)
        except (OSError, ComputationError) as error:
            raise ComputationError(
                f"{self.path}: The level cannot be saved: {error}. Make room, and resume from the "
                "level before."
            ) from None

    def read(self, tolerance: Tolerance) -> tuple[History, Problem, dolfinx.fem.Function] | None:
        """Return the history, the problem and the displacement of the saved level, or None.

        The loop solves that level again, with the displacement as its initial guess. A run that
        was stored with straight cells goes on with straight cells.

        Raises:
            InputError: If the checkpoint is damaged, or of another problem or format.
        """
        if (header := self._header) is None:
            return None
        header = self._migrated(header)
        first, self._by_vertices = self._first_problem, header.get("by_vertices", False)
        if self._by_vertices or (first.body.is_curved and not header["curved"]):
            self._first_problem = first.with_straight_cells(by_vertices=self._by_vertices)
            self._fingerprint = fingerprint(self._first_problem, self._quantities)
        self._check(header)
        progress.announce("reading the saved level")
        *levels, last = (
            Level(**level | {"newton": tuple(level.get("newton", ()))})
            for level in header["levels"]
        )
        history = History(tolerance, levels, list(header["notes"]), header["gain"], last)
        return history, *self._last_level(header, last)

    def _prepare_folder(self) -> bool:
        """Create the folder, and return whether the checkpoint's file name is in use there."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.path.parent}: This cannot be the checkpoint's folder: {error.strerror}. "
                "Move it away, or choose another."
            ) from None
        return os.path.lexists(self.path)

    def _migrated(self, header: dict[str, Any]) -> dict[str, Any]:
        """Return the header in the present format."""
        if header.get("format") == 1:  # All cells were straight, and the degree was fixed.
            levels = [{"degree": header["problem"]["degree"]} | old for old in header["levels"]]
            added = {"curved": False, "auto_degree": False, "by_vertices": True}
            return header | added | {"levels": levels}
        if header.get("format") != FORMAT:
            raise InputError(
                f"{self.path}: This checkpoint has format {header.get('format')}, and this version "
                f"reads formats up to {FORMAT}. Use the version that wrote it, or start without "
                "resuming."
            )
        return header

    def _check(self, header: dict[str, Any]) -> None:
        changed = differences(self._fingerprint, header["problem"])
        first, degree = self._first_problem, header["levels"][-1]["degree"]
        if header["curved"] != first.body.is_curved:
            changed = ["curved cells"]
        if not changed and not first.has_auto_degree and first.degree != degree:
            changed = ["degree"]
        if changed:
            # The other fingerprints are computed on the mesh, so they change whenever it does.
            what = ", ".join(
                changed[:1] if changed[0] in ("mesh", "curved cells", "degree") else changed
            )
            raise InputError(
                f"{self.path}: This is the checkpoint of a different problem (changed: {what}). "
                "Undo the change, or start without resuming."
            )

    def _last_level(
        self, header: dict[str, Any], level: Level
    ) -> tuple[Problem, dolfinx.fem.Function]:
        first = self._first_problem
        points, cells, labels, values = map(self._array, ("points", "cells", "labels", "u"))
        groups = [
            Group(dim, frozenset(members), name, number)
            for dim, members, name, number in header["groups"]
        ]
        # The groups of the first mesh come first in the list. The problem finds the groups that it
        # made for each `where` through these objects, so only their labels are replaced.
        for k, group in enumerate(first.body.groups):
            groups[k] = replace(group, labels=groups[k].labels)
        body = Body.from_arrays(
            self._comm,
            points,
            cells,
            labels,
            groups=tuple(groups),
            notes=(*first.body.notes, *header.get("mesh_notes", ())),
            cad=first.body.cad,
            cad_entities={label: tuple(entity) for label, entity in header["cad_entities"]},
            follows_cad=first.body.follows_cad,
            borders=first.body.borders,
        )
        if level.geometry_degree > 1:
            shifts = parallel.fetch_rows(self._comm, self._array("shifts"), body.source_rows)
            curved = CurvedCells.of(body.cells, level.geometry_degree, shifts)
            body = body.with_curved(curved, is_fitted=True)
        problem = first.on(body, level.degree)
        problem.has_auto_degree = first.has_auto_degree and header["auto_degree"]
        values = parallel.fetch_rows(self._comm, values, body.source_rows)
        return problem, from_cell_values(problem, values)

    def _array(self, name: str) -> storage.Array:
        if (rows := storage.read_array(self._comm, self.path, name)) is None:
            raise InputError(f"{self.path}: This checkpoint is damaged. Start without resuming.")
        return rows
