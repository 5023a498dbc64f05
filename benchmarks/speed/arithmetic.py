"""The estimate's share of the core's floating-point peak, counting its dense products alone."""

from time import perf_counter

import numpy as np

import aposteriori_elasticity as ae
from aposteriori_elasticity.equilibration.cell.metrics import element_tables
from aposteriori_elasticity.equilibration.elements import moment_sizes, stress_element
from aposteriori_elasticity.equilibration.layout import (
    ACTIVE_FACET,
    BLOCK,
    FIRST,
    SECOND,
    Cells,
    Plan,
)
from aposteriori_elasticity.equilibration.patch.planning import Planner
from benchmarks.harness.table import Row
from benchmarks.problems.blocks import block_problem, mesh_file
from benchmarks.speed.estimator import CELLS, timings


def rows() -> list[Row]:
    peak, found = _peak(), []
    for dim, cells in CELLS.items():
        operations = 2 * _multiplications(ae.read_mesh(mesh_file(dim, cells)))
        rate = operations / timings(dim)["estimate"]
        detail = f"{rate / 1e9:.1f} of {peak / 1e9:.1f} GFlop/s"
        found.append(Row(f"{dim}D estimate's share of the core's peak", rate / peak, detail))
    return found


def _peak(size: int = 1536) -> float:
    """The rate of BLAS's matrix product."""
    square, times = np.ones((size, size)), []
    for _ in range(5):
        started = perf_counter()
        square @ square
        times.append(perf_counter() - started)
    return 2 * size**3 / min(times)


def _multiplications(body: ae.Body) -> float:
    dim, vertices = body.dim, body.global_vertices
    s, _ = element_tables(stress_element(dim, 2, "symmetric"))
    matrix = (s.pairs + s.bubbles + 2 * dim) * s.traction_mass
    matrix += (s.pairs + s.bubbles) * s.mixed_mass
    stress = (s.moments + 2 * s.bubbles + 4 * s.components) * s.coefficients
    total = len(vertices) * (matrix + stress + (dim + 1) * (stress + s.moments * s.coefficients))

    cells = Cells.of(body.cells, vertices, block_problem(body).constrained, 2)
    start, stop = 0, int(vertices.max()) + 1
    planner = Planner(sizes := moment_sizes(dim, 2), cells, cells.vertices, stop)
    while start < stop:
        plan = Plan(*planner.plan(start, stop).rows_in_use(sizes.block))
        total += _in_patches(dim, plan)
        start += int(plan.count[0])
    return total


def _in_patches(dim: int, plan: Plan) -> float:
    """Count the multiplications in the assembly and factorisation of a batch of patches."""
    s = moment_sizes(dim, 2)
    patch_cells = plan.active_facets[plan.couplings[:, ACTIVE_FACET]][:, [FIRST, SECOND]].astype(
        np.int64
    )
    couplings = (patch_cells << 32 | plan.couplings[:, BLOCK, None])[patch_cells >= 0]
    columns = np.unique(couplings)
    later = columns.searchsorted(couplings | 2**32 - 1) - columns.searchsorted(couplings)
    beside = np.diff(plan.block_starts) - 1
    assembly = (len(couplings) * dim * s.facet_entries + later.sum() * s.block) * s.low * s.block
    return float(assembly + (beside * (beside + 3) // 2).sum() * s.block**3)
