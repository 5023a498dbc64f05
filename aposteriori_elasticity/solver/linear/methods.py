"""The linear solvers, as PETSc's options, and the order in which they are tried."""

from enum import Enum, auto
from typing import Any

import numpy as np

from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.linear.options import SolverOptions

# From these numbers of unknowns, in 2D and 3D, multigrid is faster than a factorisation. The first
# is for the whole system, and the second for algebraic multigrid on the level of degree 1.
_MULTIGRID_FROM = {2: 60_000, 3: 5_000}
_ALGEBRAIC_FROM = {2: 500_000, 3: 40_000}

# Those thresholds apply up to this condition number of the stiffness C, and grow in proportion
# beyond it. In 3D the condition number is 3.25 at ν = 0.3, and 750 at ν = 0.499.
_USUAL_RATIO = 25

_AMF, _AUTOMATIC = 2, 7  # MUMPS's codes for its fill-reducing orderings


class Method(Enum):
    ALGEBRAIC = auto()
    """p-multigrid, with algebraic multigrid below the level of degree 1."""
    TWO_LEVEL = auto()
    """p-multigrid, with the level of degree 1 factorised."""
    DIRECT = auto()
    """A Cholesky factorisation."""
    GIVEN = auto()
    """The preconditioner or factorisation that `petsc_options` name."""


def fallback_order(problem: Problem, options: SolverOptions) -> list[Method]:
    """The methods to try in turn: the fastest first, then more robust ones."""
    given, dim = options.given, problem.dim
    if given.keys() & {"pc_type", "pc_factor_mat_solver_type"}:
        return [Method.GIVEN]
    ratio = max(float(np.linalg.cond(law.stiffness)) for law in problem.laws)
    difficulty = max(1.0, ratio / _USUAL_RATIO)
    # A single coarse level is less effective at a high degree, above all in a thin 3D part.
    is_small = problem.dofs < _MULTIGRID_FROM[dim] * difficulty * dim ** (problem.degree - 2)
    coarse_dofs = dim * problem.body.mesh.topology.index_map(0).size_global
    methods = [Method.ALGEBRAIC, Method.TWO_LEVEL, Method.DIRECT]
    if options.method == "direct" or (options.method == "auto" and is_small):
        methods = methods[2:]
    elif coarse_dofs < _ALGEBRAIC_FROM[dim] * difficulty:
        methods = methods[1:]
    return methods[:1] if any(key.startswith("ksp_") for key in given) else methods


def accuracy(problem: Problem, method: Method) -> float:
    """The relative tolerance of a solve with `method`."""
    # The force on a point support is the sum of all residuals, so it needs a tighter tolerance.
    return 1e-12 if method is Method.DIRECT or problem.has_concentrated_supports else 1e-10


def petsc_options(problem: Problem, method: Method, given: dict[str, Any]) -> dict[str, Any]:
    """The options of `method`, overridden by those `given`."""
    if method in (Method.ALGEBRAIC, Method.TWO_LEVEL):
        return _multigrid(problem, method) | given
    if given.get("pc_type", "cholesky") in ("lu", "cholesky"):
        return _direct(problem.dim) | given
    return {"ksp_rtol": accuracy(problem, method), "ksp_atol": 0} | given


def _direct(dim: int) -> dict[str, Any]:
    """MUMPS's Cholesky factorisation. In 2D, nested dissection costs more than it saves."""
    return {
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": _AMF if dim == 2 else _AUTOMATIC,
    }


def _multigrid(problem: Problem, method: Method) -> dict[str, Any]:
    """Conjugate gradients, preconditioned by p-multigrid with a coarse level of degree 1."""
    if method is Method.ALGEBRAIC:
        coarse = {"ksp_type": "richardson", "ksp_max_it": 2, "ksp_norm_type": "none"}
        coarse["pc_type"], limit = "gamg", 150
    else:
        # A factorisation costs about this many iterations, so giving up at most doubles the cost.
        limit = problem.dofs // 200 if problem.dim == 3 else int(problem.dofs**0.5) // 10
        coarse, limit = _direct(problem.dim), min(max(limit, 60), 5000)
    smoother = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "python"}
    smoother["pc_python_type"] = f"{__package__}.gauss_seidel.GaussSeidel"
    if problem.body.comm.size > 2:
        # Gauss–Seidel within each rank may diverge where more than two ranks meet. One step of
        # Chebyshev's method damps it by an estimate of the largest eigenvalue.
        smoother["ksp_type"], smoother["esteig_ksp_type"] = "chebyshev", "cg"
        smoother["ksp_chebyshev_esteig"], smoother["esteig_ksp_atol"] = "0,0.12,0,1.1", 0
    return {
        "ksp_type": "cg",
        # √(r·Br) is about the error in the energy norm, whatever the units and the grading.
        "ksp_norm_type": "natural",
        "ksp_rtol": accuracy(problem, method),
        "ksp_atol": 0,
        "ksp_divtol": 1e100,
        "ksp_max_it": limit,
        **{f"mg_levels_{key}": value for key, value in smoother.items()},
        **{f"mg_coarse_{key}": value for key, value in coarse.items()},
    }
