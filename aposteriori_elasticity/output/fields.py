"""The fields of the last level, for ParaView."""

import os
from pathlib import Path

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement.transfer import cell_values
from aposteriori_elasticity.adaptivity.result import Result
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import ComputationError
from aposteriori_elasticity.laws.law import model_rows
from aposteriori_elasticity.numerics.polynomials import (
    lagrange,
    orthonormal,
    scalar_element,
    split_table,
)
from aposteriori_elasticity.numerics.tensors import from_mandel
from aposteriori_elasticity.output import vtk
from aposteriori_elasticity.quantities.components import von_mises
from aposteriori_elasticity.solver.stresses import elastic_strains, law_at

_CELLS_AT_ONCE = 8192
# VTK's order for a symmetric tensor is xx, yy, zz, xy, yz, xz.
_ROWS, _COLUMNS = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]


def write_fields(folder: str | os.PathLike[str], result: Result) -> list[Path]:
    """Write `fields.pvtu`, and each rank's piece in `fields/`. Collective.

    Each cell is a Lagrange cell of the displacement's degree with nodes of its own, so that
    stresses are shown as they are, with their jumps. Tensors have all six components in 2D too.

    Returns:
        The index file, then the pieces.

    Raises:
        ComputationError: If a file cannot be written.
    """
    folder, comm = Path(folder), result.problem.body.comm
    grid = field_grid(result)
    counts = comm.allgather(len(result.problem.body.cells))
    pieces = {rank: f"fields/piece-{rank}.vtu" for rank, count in enumerate(counts) if count}
    with parallel.errors_shared(comm):
        try:
            (folder / "fields").mkdir(parents=True, exist_ok=True)
            if comm.rank in pieces:
                vtk.write_piece(folder / pieces[comm.rank], grid)
            if comm.rank == 0:
                vtk.write_index(folder / "fields.pvtu", grid, pieces.values())
        except OSError as error:
            raise ComputationError(
                f"{folder}: The fields cannot be written: {error.strerror}."
            ) from error
    return [folder / name for name in ("fields.pvtu", *pieces.values())]


def field_grid(result: Result, cells: Ints | None = None) -> vtk.Grid:
    """Evaluate the fields on the given owned cells, or on all, at the nodes of VTK's cells."""
    problem, estimate = result.problem, result.estimate
    cells = np.arange(len(problem.cell_laws)) if cells is None else cells
    nodes = vtk.lagrange_nodes(problem.dim, problem.degree)
    basis = lagrange(scalar_element(problem.dim, problem.degree), nodes)[0]
    stress, equilibrated, equivalent = _stresses(result, cells, nodes)
    parts = {f"eta_{name}": estimate.cell_eta[name] for name, eta in estimate.eta.items() if eta}
    # A hot spot at a singular place has no interval, and so no indicators.
    widths = result.quantities[result.goal].cell_widths if result.goal else None
    goal = {} if widths is None else {"goal_indicator": widths}
    material = problem.cell_laws.astype(np.int32) + 1
    in_cells = {"indicator": estimate.cell_bounds, **parts, **goal, "material": material}
    return vtk.Grid(
        problem.dim,
        _in_space(problem.body.maps.points(cells, nodes)),
        point_data={
            "displacement": _in_space(basis @ cell_values(result.solution.u)[cells]),
            "stress": stress,
            "balanced_stress": equilibrated,
            "von_mises": equivalent,
        },
        cell_data={name: values[cells] for name, values in in_cells.items()},
    )


def _in_space(vectors: Floats) -> Floats:
    """Pad 2D vectors with a zero third component."""
    return np.pad(vectors, [(0, 0), (0, 0), (0, 3 - vectors.shape[2])])


def _stresses(result: Result, wanted: Ints, nodes: Floats) -> tuple[Floats, Floats, Floats]:
    """Evaluate three stresses at the `nodes` of the `wanted` cells.

    They are σ(u_h), the L² projection of the equilibrated stress σ_h on degree p, and the von
    Mises stress of σ(u_h).
    """
    problem, dim, degree = result.problem, result.problem.dim, result.problem.degree
    strains = elastic_strains(problem, result.solution.u)
    projection = np.tensordot(orthonormal(degree, nodes), split_table(dim, degree), 1) / (dim + 1)
    stress, equilibrated = np.empty((2, len(wanted), len(nodes), 6), dtype=np.float32)
    equivalent = np.empty(stress.shape[:2], dtype=np.float32)
    rows = model_rows(strains.straight.shape[2])
    for number, law in enumerate(problem.laws):
        of_law = np.flatnonzero(problem.cell_laws[wanted] == number)
        for start in range(0, len(of_law), _CELLS_AT_ONCE):
            places = of_law[start : start + _CELLS_AT_ONCE]
            cells = wanted[places]
            full = law_at(problem, "full_stress", strains, cells, nodes)
            subcells = result.estimate.stress_on_subcells(cells)
            in_model = np.tensordot(subcells, projection, ([1, 2], [1, 2])).swapaxes(1, 2)
            # In 2D, σ_h has no component out of the plane. The linear law supplies it, from the
            # strain that the stress difference σ_h − σ(u_h) would cause.
            change = (in_model - full[..., rows]) @ (law.full_stiffness @ law.compliance).T
            stress[places] = from_mandel(full)[..., _ROWS, _COLUMNS]
            equilibrated[places] = from_mandel(full + change)[..., _ROWS, _COLUMNS]
            equivalent[places] = von_mises(full)
    return stress, equilibrated, equivalent
