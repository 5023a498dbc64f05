"""The coarse level of p-multigrid: the same mesh at degree 1."""

from typing import NamedTuple

import dolfinx
import numpy as np
from petsc4py import PETSc

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Ints
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.problem.nodes import displacement_space, node_count
from aposteriori_elasticity.problem.problem import Problem


class CoarseLevel(NamedTuple):
    """The space of degree 1, its constrained unknowns, and its prolongation to the fine space."""

    space: dolfinx.fem.FunctionSpace
    constrained: Ints
    prolongation: PETSc.Mat


def coarse_level(comm: parallel.Comm, problem: Problem, constrained: Ints) -> CoarseLevel:
    """The functions of degree 1 that vanish where the fine space is `constrained`. Collective."""
    fine, coarse, dim = problem.space, displacement_space(problem.body, 1), problem.dim
    is_constrained = np.zeros((node_count(fine), dim), dtype=bool)
    is_constrained.flat[constrained] = True
    # Supports constrain whole entities, so a hat function is free exactly if its vertex is free.
    coarse_constrained = np.zeros((node_count(coarse), dim), dtype=bool)
    coarse_constrained[coarse.dofmap.list] = is_constrained[fine.dofmap.list[:, : dim + 1]]
    prolongation = _prolongation(comm, problem, coarse, coarse_constrained)
    return CoarseLevel(coarse, np.flatnonzero(coarse_constrained), prolongation)


def _prolongation(
    comm: parallel.Comm, problem: Problem, coarse: dolfinx.fem.FunctionSpace, constrained: Bools
) -> PETSc.Mat:
    """The matrix of the values of the hat functions at the owned fine nodes.

    DOLFINx's interpolation matrix stores the zeros of whole cells, which would widen PᵀAP.
    """
    dim, nodes = problem.dim, problem.space.dofmap.list
    owned, columns = problem.space.dofmap.index_map.size_local, coarse.dofmap.index_map
    occurrence = np.empty(node_count(problem.space), dtype=np.int64)
    occurrence[nodes.ravel()] = np.arange(nodes.size)
    cells, local = np.divmod(occurrence[:owned], nodes.shape[1])
    hats, vertices = node_points(dim, problem.degree)[local], coarse.dofmap.list[cells]
    numbers = columns.local_to_global(vertices.ravel()).reshape(vertices.shape)
    stored = np.broadcast_to(hats[:, None] > 0, (owned, dim, dim + 1))
    starts = np.concatenate([[0], np.cumsum(stored.sum(axis=2))]).astype(PETSc.IntType)
    indices = (dim * numbers[:, None] + np.arange(dim)[:, None])[stored].astype(PETSc.IntType)
    values = (hats[:, None] * ~constrained[vertices].swapaxes(1, 2))[stored]
    sizes = ((dim * owned, None), (dim * columns.size_local, None))
    return PETSc.Mat().createAIJ(sizes, dim, csr=(starts, indices, values), comm=comm)
