"""A large first mesh keeps no factors, and is swept only where the bound lies."""

import dolfinx
import pytest
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity.estimators import reconstruction

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def every_mesh_is_large(monkeypatch):
    monkeypatch.setattr(reconstruction, "_MANY_UNKNOWNS", 0)


def square(nu, supports, load):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
    law = ae.Linear(E=1, nu=nu)
    return ae.Problem(mesh, law, model="plane strain", degree=2, supports=supports, loads=[load])


def sheared(nu):
    clamp = ae.Support(where="x = 0", displacement=(0, 0))
    return square(nu, [clamp], ae.Traction(where="x = 1", value=(0, 1)))


def has_kept_factors(estimate):
    patches = estimate.equilibration.equilibrator._patches["symmetric"]
    return MPI.COMM_WORLD.allreduce(patches.kept_bytes) > 0


def test_sweeps_at_singular_corners_gain_as_much_as_those_on_all_patches():
    problem = sheared(0.2)
    local, solution = ae.adapt(problem).estimate, ae.solve(problem)
    everywhere = ae.estimate(problem, solution)
    assert has_kept_factors(everywhere) and not has_kept_factors(local)
    assert local.guaranteed and local.bound < 0.99 * ae.estimate(problem, solution, sweeps=0).bound
    assert local.bound == pytest.approx(everywhere.bound, rel=0.003)


def smooth():
    rollers = [ae.Support(where="x = 0", ux=0), ae.Support(where="y = 0", uy=0)]
    return square(0.3, rollers, ae.BodyForce(value=("sin(20 * x) * sin(20 * y)", 0)))


@pytest.mark.parametrize("make", [smooth, lambda: sheared(0.4999)], ids=["spread out", "rubber"])
def test_all_patches_are_swept_where_a_few_are_not_enough(make):
    problem = make()
    first, everywhere = ae.adapt(problem).estimate, ae.estimate(problem, ae.solve(problem))
    assert has_kept_factors(first)
    assert first.bound == pytest.approx(everywhere.bound, rel=1e-8)
