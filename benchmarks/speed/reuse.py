"""What keeping the factors of patches across refinement could save at most."""

import numpy as np

import aposteriori_elasticity as ae
from benchmarks.harness.table import Row
from benchmarks.problems.cook import membrane
from benchmarks.problems.corner import corner_problem
from benchmarks.speed.estimator import timings


def rows() -> list[Row]:
    return [
        _saving("Cook's membrane", membrane(), 1e-3, None),
        _saving("Cook's membrane, `fraction = 0.5`", membrane(), 1e-3, 0.5),
        _saving("the 3D corner", corner_problem(), 0.03, None),
    ]


def _saving(name: str, problem: ae.Problem, tolerance: float, fraction: float | None) -> Row:
    bodies: list[ae.Body] = []
    result = ae.adapt(
        problem, tolerance, fraction=fraction, on_level=lambda r: bodies.append(r.problem.body)
    )
    kept = sum(map(_unchanged_pairs, bodies, bodies[1:]))
    share = kept / ((problem.dim + 1) * sum(body.cell_count for body in bodies))
    costs = timings(problem.dim)
    saved = kept / (problem.dim + 1) * (costs["estimate"] - costs["further"]) / costs["cells"]
    total = sum(sum(level.seconds.values()) for level in result.levels)
    detail = f"{share:.0%} of the patches' work is on unchanged ones, in {len(bodies)} levels"
    return Row(f"Share of the run that kept factors could save on {name}", saved / total, detail)


def _unchanged_pairs(old: ae.Body, new: ae.Body) -> int:
    """The cells of all patches that have no new cell, counted once for each such patch."""
    before, after = (np.round(body.cells.corners.mean(axis=1), 11) for body in (old, new))
    _, kinds = np.unique(np.concatenate([before, after]), axis=0, return_inverse=True)
    vertices = new.global_vertices
    changed = vertices[~np.isin(kinds[len(before) :], kinds[: len(before)])]
    return int(np.count_nonzero(~np.isin(vertices, changed)))
