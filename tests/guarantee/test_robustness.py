"""The bound stays sharp in any units and place, and on hard problems."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

from aposteriori_elasticity import (
    Linear,
    Material,
    Pressure,
    Problem,
    SolverOptions,
    Support,
    Traction,
    estimate,
    solve,
)
from tests.guarantee.manufactured import (
    body_of,
    box,
    clamped_all_round,
    grid,
    manufactured,
    smooth,
)


def relative_bound(dim, length=1.0, stiffness=1.0, strain=1.0, offset=0.0, comm=MPI.COMM_WORLD):
    points, cells = grid(*[3, 2, 1][:dim], rng=np.random.default_rng(1))
    case = manufactured(
        body_of(length * (points + offset), cells, comm),
        lambda x: length * strain * smooth()(x / length - ufl.as_vector(dim * [offset])),
        {"x0": "xyz"[:dim], "y0": "y"},
        Linear(E=stiffness, nu=0.3),
    )
    result = estimate(case.problem, solve(case.problem))
    assert result.guaranteed, result.notes
    assert min(result.eta.disc, result.eta.osc, result.eta.dirichlet) > 0.01 * result.bound
    return result.relative_bound


@pytest.mark.parametrize("dim", [2, 3])
def test_units_and_place_do_not_matter(dim, use_double_precision):
    default = relative_bound(dim, length=1e-9, stiffness=1e9)
    use_double_precision()
    plain = relative_bound(dim)
    assert default == pytest.approx(plain, rel=1e-5)
    for factor in (1e-9, 1e9):
        assert relative_bound(dim, length=factor) == pytest.approx(plain, rel=1e-8)
        assert relative_bound(dim, stiffness=factor, strain=factor) == pytest.approx(
            plain, rel=1e-8
        )
    assert relative_bound(dim, offset=1e6) == pytest.approx(plain, rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
def test_the_partition_does_not_matter(dim):
    assert relative_bound(dim) == pytest.approx(relative_bound(dim, comm=MPI.COMM_SELF), rel=1e-8)


def test_a_cantilever_with_cells_stretched_five_to_one():
    """A finer space that contains this one gives the error from below, by Pythagoras."""

    def solved(n, degree):
        problem = Problem(
            box(2 * n, n, size=(10, 1)),
            Linear(E=1, nu=0.3),
            model="plane strain",
            degree=degree,
            supports=[Support(where="x = 0", displacement=(0, 0))],
            loads=[Traction(where="x = 10", value=(0, -1))],
        )
        return solve(problem)

    coarse, fine = solved(4, 2), solved(32, 3)
    error_at_least = (fine.energy_norm**2 - coarse.energy_norm**2) ** 0.5
    assert 1 <= estimate(coarse.problem, coarse).bound / error_at_least <= 1.3


def test_a_clamped_square_that_is_nearly_incompressible():
    def swirl(x):
        stream = (ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])) ** 2
        return ufl.as_vector([stream.dx(1), -stream.dx(0)])

    case = manufactured(box(8, 8), swirl, clamped_all_round(2), Linear(E=1, nu=0.499))
    solution = solve(case.problem)
    assert 1 <= estimate(case.problem, solution).bound / case.error(solution) <= 1.3


def test_a_soft_inclusion_stays_guaranteed_under_multigrid():
    inside = "abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25"
    materials = [
        Material(Linear(E=1e-6, nu=0.3), where=inside),
        Material(Linear(E=1, nu=0.3), where=f"not ({inside})"),
    ]
    problem = Problem(
        box(16, 16),
        materials,
        model="plane strain",
        supports=[Support(where="x = 0", ux=0), Support(where="y = 0", uy=0)],
        loads=[Pressure(where="x = 1", value=1)],
    )
    solution = solve(problem, solver=SolverOptions("multigrid"))
    assert estimate(problem, solution, sweeps=0).imbalance < 1e-10
