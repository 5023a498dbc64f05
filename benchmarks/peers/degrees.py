"""The 3D estimate against our own solve at each degree, and that solve against NGSolve's."""

from time import perf_counter

import aposteriori_elasticity as ae
from benchmarks.harness.processes import in_process
from benchmarks.harness.table import Row
from benchmarks.peers.contests import NGSOLVE, described
from benchmarks.problems import blocks

# Each degree has about 100,000 unknowns on these cells.
_CELLS = {2: 25_000, 3: 7_000, 4: 3_000}


def rows(cells: dict[int, int] = _CELLS) -> list[Row]:
    return [row for degree, count in cells.items() for row in _rows_of(degree, count)]


def _rows_of(degree: int, cells: int) -> list[Row]:
    def cube(count: int) -> ae.Problem:
        return blocks.block_problem(ae.read_mesh(blocks.mesh_file(3, count)), degree)

    timed(cube(100))  # Loads all code.
    solve, estimate, norm = timed(problem := cube(cells))
    with described(problem, blocks.shear(3)) as case:
        theirs, their_norm = in_process(f"{NGSOLVE}:fastest_solve", case, degree)
    if abs(their_norm / norm - 1) > 1e-6:
        raise ae.ComputationError("NGSolve solves another problem.")

    def row(measure: str, one: float, other: float) -> Row:
        detail = f"{one:.3g} s against {other:.3g} s; {problem.dofs:,} unknowns"
        return Row(f"{measure}, degree {degree}", one / other, detail)

    return [
        row("3D estimate ÷ our solve", estimate, solve),
        row("Our 3D solve ÷ NGSolve's on the same mesh", solve, theirs),
    ]


def timed(problem: ae.Problem) -> tuple[float, float, float]:
    """The seconds of the solve and of the estimate without sweeps, and the energy norm."""
    started = perf_counter()
    solution = ae.solve(problem, solver=ae.SolverOptions("multigrid"))
    solved = perf_counter()
    ae.estimate(problem, solution, sweeps=0)
    return solved - started, perf_counter() - solved, solution.energy_norm
