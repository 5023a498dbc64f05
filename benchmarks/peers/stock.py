"""The baseline: the block problem as a plain DOLFINx script, with MUMPS's Cholesky factors."""

from time import perf_counter

import dolfinx
import numpy as np
import ufl
from dolfinx.fem.petsc import LinearProblem

import aposteriori_elasticity as ae
from benchmarks.problems.blocks import NU, E, shear

_CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


def best_of(path: str, repeats: int) -> dict[str, float]:
    mesh = ae.read_mesh(path).mesh
    seconds, norm = min(_solve(mesh) for _ in range(repeats))
    return {"solve": seconds, "norm": norm}


def _solve(mesh: dolfinx.mesh.Mesh) -> tuple[float, float]:
    """The seconds of assembly and solve, and the energy norm. Forms are compiled before."""
    dim = mesh.topology.dim
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 2, (dim,)))
    wall, tip = (
        dolfinx.mesh.locate_entities_boundary(mesh, dim - 1, lambda x, at=at: np.isclose(x[0], at))
        for at in (0, 1)
    )
    clamp = dolfinx.fem.dirichletbc(
        np.zeros(dim), dolfinx.fem.locate_dofs_topological(space, dim - 1, wall), space
    )
    ds = ufl.ds(mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, dim - 1, tip, 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    mu, lam = E / (2 * (1 + NU)), E * NU / ((1 + NU) * (1 - 2 * NU))
    stress = 2 * mu * ufl.sym(ufl.grad(u)) + lam * ufl.div(u) * ufl.Identity(dim)
    a = ufl.inner(stress, ufl.sym(ufl.grad(v))) * ufl.dx
    L = ufl.dot(dolfinx.fem.Constant(mesh, shear(dim)), v) * ds(1)
    dolfinx.fem.form([a, L])

    started = perf_counter()
    problem = LinearProblem(
        a, L, bcs=[clamp], petsc_options=_CHOLESKY, petsc_options_prefix="stock_"
    )
    problem.solve()
    seconds = perf_counter() - started
    energy = problem.b.dot(problem.x)
    problem.solver.destroy()
    return seconds, energy**0.5
