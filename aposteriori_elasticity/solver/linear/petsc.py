"""Helpers for PETSc that destroy every temporary object and remove every option they set."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.numerics.tensors import rigid_motions

PREFIX = "aposteriori_"


def collect_garbage(comm: parallel.Comm) -> None:
    """Free the PETSc objects that Python has dropped. Collective.

    Ranks drop objects at different times, so PETSc only queues them until this is called.
    """
    PETSc.garbage_cleanup(comm)


@contextmanager
def temporary_options(options: Mapping[str, Any]) -> Iterator[None]:
    """Put `options` into PETSc's database, under `PREFIX`, within the block."""
    database = PETSc.Options(PREFIX)
    try:
        for key, value in options.items():
            database.setValue(key, value)
        yield
    finally:
        for key in options:
            database.delValue(key)


def unused_options(options: Mapping[str, Any]) -> list[str]:
    """The keys of `options` that PETSc has not read."""
    return [key for key in options if not PETSc.Options().used(PREFIX + key)]


def dirichlet_bc(values: dolfinx.fem.Function, unknowns: Ints) -> dolfinx.fem.DirichletBC:
    """A Dirichlet condition that takes the sorted scalar `unknowns` from `values`."""
    return dolfinx.fem.dirichletbc(values, 2 * [unknowns.astype(np.int32)], values.function_space)


def empty_matrix(comm: parallel.Comm, space: dolfinx.fem.FunctionSpace) -> PETSc.Mat:
    """A symmetric matrix in d × d blocks, with room for the cell matrices of `space`. Collective.

    It stores its upper triangle, and ignores what is added below that.
    """
    index_map, dim = space.dofmap.index_map, space.dofmap.index_map_bs
    numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
    sizes = 2 * [(dim * index_map.size_local, dim * index_map.size_global)]
    matrix = PETSc.Mat().createSBAIJ(sizes, dim, nnz=_upper_counts(comm, space, numbers), comm=comm)
    to_global = PETSc.LGMap().create(numbers.astype(PETSc.IntType), dim, comm)
    matrix.setLGMap(to_global, to_global)
    matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    # PETSc sets this only on ranks that have rows, and its assembly needs all ranks to agree.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    to_global.destroy()
    return matrix


def _upper_counts(
    comm: parallel.Comm, space: dolfinx.fem.FunctionSpace, numbers: Ints
) -> tuple[Ints, Ints]:
    """Bound the blocks in each owned row of the upper triangle: in owned columns, and in others.

    `numbers` are the global numbers of the local nodes. A block that several ranks add to is
    counted by each of them.
    """
    index_map, nodes, count = space.dofmap.index_map, space.dofmap.list, len(numbers)
    rising = np.take_along_axis(nodes, numbers[nodes].argsort(axis=1), axis=1).astype(np.int64)
    first, second = np.triu_indices(nodes.shape[1])
    pairs = np.sort(count * rising[:, first] + rising[:, second], axis=None)
    rows, columns = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count)
    owned = index_map.size_local
    owners = np.concatenate([np.full(owned, comm.rank), index_map.owners])
    counts = dolfinx.la.vector(index_map, 2)
    counts.array[:] = np.bincount(2 * rows + (owners[rows] != owners[columns]), minlength=2 * count)
    counts.scatter_reverse(dolfinx.la.InsertMode.add)
    most = np.minimum(counts.array.reshape(-1, 2)[:owned], [owned, index_map.size_global - owned])
    return most[:, 0].astype(PETSc.IntType), most[:, 1].astype(PETSc.IntType)


def convert(matrix: PETSc.Mat, kind: str) -> PETSc.Mat:
    """A positive definite `matrix` in another format. The original is destroyed."""
    result = matrix.convert(kind, PETSc.Mat())
    result.setOption(PETSc.Mat.Option.SPD, True)
    matrix.destroy()
    return result


def solve(ksp: PETSc.KSP, rhs: Floats, guess: Floats | None) -> Floats:
    """The last iterate of the solver, even if it has not converged. Collective.

    The arrays contain the owned unknowns only.
    """
    x, b = ksp.getOperators()[0].createVecs()
    x.array[:], b.array[:] = 0 if guess is None else guess, rhs
    ksp.setInitialGuessNonzero(guess is not None and ksp.getType() != "preonly")
    ksp.solve(b, x)
    result = x.array_r.copy()
    x.destroy()
    b.destroy()
    return result


def attach_rigid_motions(matrix: PETSc.Mat, space: dolfinx.fem.FunctionSpace) -> None:
    """Set the rigid motions as the near null space, for algebraic multigrid. Collective."""
    owned, dim = space.dofmap.index_map.size_local, space.mesh.topology.dim
    points = space.tabulate_dof_coordinates()[:owned, :dim]
    comm = matrix.comm.tompi4py()
    points = points - parallel.allreduce_sum(comm, points.sum(axis=0)) / comm.allreduce(len(points))
    motions = rigid_motions(points / parallel.global_max(comm, np.abs(points)))
    motions = motions.reshape(-1, motions.shape[2])
    motions = (
        motions
        @ np.linalg.inv(np.linalg.cholesky(parallel.allreduce_sum(comm, motions.T @ motions))).T
    )
    vectors = [matrix.createVecRight() for _ in motions.T]
    for vector, motion in zip(vectors, motions.T, strict=True):
        vector.array[:] = motion
    null_space = PETSc.NullSpace().create(vectors=vectors, comm=comm)
    matrix.setNearNullSpace(null_space)
    for temporary in (null_space, *vectors):
        temporary.destroy()
