"""Whole runs against NGSolve, which takes its best degree, solver and marking."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import dolfinx
import numpy as np

import aposteriori_elasticity as ae
from benchmarks.harness.interleaving import compared, in_turns
from benchmarks.harness.processes import in_process
from benchmarks.harness.table import Row
from benchmarks.problems import l_shapes
from benchmarks.problems.bracket import BRACKET_ENERGY, bracket_problem
from benchmarks.problems.cook import POTENTIAL_ENERGY, membrane
from benchmarks.problems.corner import CORNER_ENERGY, corner_problem

NGSOLVE = "benchmarks.peers.ngsolve_runs"

type Settings = list[tuple[int, str, float]]
"""NGSolve's degree, solver and Dörfler fraction.

The likely best comes first, to cut the rest short.
"""


class Contest(NamedTuple):
    """A problem, its traction as NGSolve takes it, and half the square of its exact energy norm."""

    name: str
    problem: Callable[[], ae.Problem]
    traction: Any
    energy: float


def plane(tolerance: float = 1e-3, rounds: int = 3) -> list[Row]:
    def l_shape() -> ae.Problem:
        return l_shapes.classical_problem(l_shapes.l_shape(), "auto")

    mode = {"exponent": l_shapes.CLASSICAL_EXPONENT, "Q": l_shapes.CLASSICAL_Q}
    contests = [
        Contest("The L-shape", l_shape, mode, l_shapes.CLASSICAL_ENERGY),
        Contest("Cook's membrane", partial(membrane, "auto"), (0, 1 / 16), -POTENTIAL_ENERGY),
    ]
    rivals = {
        "NGSolve": list(product((4, 3, 5, 6), ["cholesky"], (0.9, 0.97, 0.8))),
        "NGSolve at degree 2": list(product([2], ("two-level", "cholesky"), (0.9, 0.8, 0.65))),
    }
    return [row for contest in contests for row in _rows(contest, tolerance, rivals, rounds)]


def corner(tolerance: float = 0.02, rounds: int = 1) -> list[Row]:
    contest = Contest("Fichera's corner", partial(corner_problem, "auto"), (0, 0, 1), CORNER_ENERGY)
    rivals = {
        "NGSolve at degree 3 or 4": list(product((3, 4), ["two-level"], (0.9, 0.65))),
        "NGSolve at degree 2": list(product([2], ["two-level"], (0.9, 0.8))),
    }
    return _rows(contest, tolerance, rivals, rounds)


_BRACKET = Contest("The bracket", bracket_problem, (0, 0, -1), -BRACKET_ENERGY)


def bracket() -> list[Row]:
    settings = list(product((5, 6, 4), ("cholesky", "two-level"), [0.8]))
    return _rows(_BRACKET, 0.02, {"NGSolve": settings}, rounds=3)


def fine_bracket() -> list[Row]:
    settings = [(6, "two-level", 0.8), (6, "cholesky", 0.8), (5, "two-level", 0.9)]
    return _rows(_BRACKET, 0.005, {"NGSolve": settings}, rounds=1)


def _rows(
    contest: Contest, tolerance: float, rivals: dict[str, Settings], rounds: int
) -> list[Row]:
    """Search each rival's settings, and then time the best of them in turns with our run."""
    first = contest.problem()
    _load_code(first, tolerance)
    with described(first, contest.traction) as case:
        case["square"] = 2 * contest.energy
        loop = partial(in_process, f"{NGSOLVE}:fastest_loop", case, tolerance)
        searched = {name: loop(settings) for name, settings in rivals.items()}
        best = {name: setting for name, (_, setting, _) in searched.items()}
        # A process's first run loads code, so a short run is made twice.
        theirs = {
            name: partial(loop, (2 if seconds < 2 else 1) * [setting])
            for name, (seconds, setting, _) in searched.items()
        }
        runs = in_turns(rounds, ours=partial(_certified, contest, tolerance), **theirs)
    found = []
    for name, (degree, method, fraction) in best.items():
        ratio, detail = compared(*([run[0] for run in runs[side]] for side in ("ours", name)))
        detail += f". Ours: {runs['ours'][0][1]}. NGSolve: degree {degree}, {runs[name][0][2]}"
        measure = f"{contest.name} to a certified {100 * tolerance:g}% ÷ {name}"
        found.append(Row(measure, ratio, f"{detail}, {method}, θ = {fraction}"))
    return found


def _load_code(problem: ae.Problem, tolerance: float) -> None:
    """Load the kernels and the tables, by the whole run in 2D and by its first levels in 3D."""
    solver = ae.SolverOptions("multigrid")
    ae.adapt(problem, tolerance, max_levels=40 if problem.dim == 2 else 2, solver=solver)


def _certified(contest: Contest, tolerance: float) -> tuple[float, str]:
    """The seconds of an adaptive run, and where it ended. Meshing counts if the body is curved."""
    before_meshing = perf_counter()
    problem = contest.problem()
    started = before_meshing if problem.body.is_curved else perf_counter()
    result = ae.adapt(problem, tolerance)
    seconds, last = perf_counter() - started, result.levels[-1]
    if not (result.converged and result.guaranteed):
        raise ae.ComputationError(result.notes[0])
    error = 100 * abs(1 + last.potential_energy / contest.energy) ** 0.5
    end = f"degree {last.degree}, {len(result.levels)} levels, {last.dofs:,} unknowns"
    return seconds, f"{end}, true error {error:.2g}%"


@contextmanager
def described(problem: ae.Problem, traction: Any) -> Iterator[dict[str, Any]]:
    """The problem as NGSolve takes it. NGSolve meshes the bracket itself, and is given the rest."""
    stiffness = problem.laws[0].stiffness
    case = {"traction": traction, "mu": stiffness[-1, -1] / 2, "lambda": stiffness[0, 1]}
    if problem.body.is_curved:
        yield case | {"step": {"path": str(problem.body.cad.path), "held": 0, "loaded": 80}}
        return
    with tempfile.TemporaryDirectory() as folder:
        _save_mesh(problem, path := Path(folder) / "mesh.npz")
        yield case | {"mesh": str(path)}


def _save_mesh(problem: ae.Problem, path: Path) -> None:
    """Save the mesh, with its boundary facets in three groups."""
    body, dim = problem.body, problem.dim
    mesh, nodes = body.mesh, body.mesh.geometry.dofmaps[0]
    mesh.topology.create_connectivity(dim - 1, dim)
    outer = np.isin(body.entities(dim - 1), dolfinx.mesh.exterior_facet_indices(mesh.topology))
    constrained, loaded = problem.constrained.all(axis=2), np.zeros_like(outer)
    loaded[problem.loading.on_facets[:2]] = True
    groups = {"held": constrained, "loaded": loaded, "free": outer & ~constrained & ~loaded}
    facets = {
        name: _outward(body, nodes, *np.nonzero(of)) for name, of in groups.items() if of.any()
    }
    cells = nodes.copy()
    flipped = (body.cells.determinants > 0) == (dim == 3)
    cells[flipped, :2] = cells[flipped, 1::-1]
    np.savez(path, points=mesh.geometry.x[:, :dim], cells=cells, **facets)


def _outward(body: ae.Body, nodes: np.ndarray, cells: np.ndarray, local: np.ndarray) -> np.ndarray:
    """The facets' nodes, in the order whose normal points outwards."""
    others = np.arange(body.dim) + (np.arange(body.dim) >= local[:, None])
    facets = nodes[cells[:, None], others]
    flipped = (body.cells.determinants[cells] > 0) == (local % 2 == 1)
    facets[flipped, :2] = facets[flipped, 1::-1]
    return facets
