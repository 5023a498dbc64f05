"""The most unknowns that the memory holds.

Linux kills a process that takes too much memory, and its results are lost. So a run stops before.
"""

from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np
from mpi4py import MPI

from aposteriori_elasticity import parallel
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.runtime.memory import free_memory, total_memory

# The peak memory of a level in bytes for each unknown, by dimension and degree, with curved cells.
_BYTES = {2: {2: 1500, 3: 1500, 4: 1800}, 3: {2: 4000, 3: 4500, 4: 7000}}
# Newton's method multiplies that by this factor, and each quantity adds this part.
_NEWTON_FACTOR, _QUANTITY_SHARE = 1.6, 0.05
# The factors of the patch problems take these bytes for each unknown, up to a share of the memory.
_PATCH_BYTES, _PATCH_SHARE = {2: 1500, 3: 12_000}, 1 / 6
# A Cholesky factor of N unknowns takes about c N^k bytes. These are c and k, by dimension.
_CHOLESKY = {2: (200, 1.15), 3: (250, 4 / 3)}
_FILL = 0.9


@dataclass(frozen=True)
class Memory:
    """The bytes that all ranks together can take: now, and on machines that are otherwise idle."""

    free: float = inf
    total: float = inf

    @classmethod
    def of(cls, comm: parallel.Comm) -> Self:
        """Measure the memory. The rank with the least share of its machine decides. Collective."""
        neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
        shares = np.array([free_memory(), total_memory()]) / neighbours.size
        neighbours.Free()
        comm.Allreduce(MPI.IN_PLACE, shares, op=MPI.MIN)
        return cls(*(shares * comm.size).tolist())

    def most_dofs(self, problem: Problem, degree: int, quantities: int, is_direct: bool) -> float:
        """Return about how many unknowns of this degree a level can have."""
        dim, dofs = problem.dim, np.geomspace(1, 1e13, 3000)
        work = (1 if problem.is_linear else _NEWTON_FACTOR) + _QUANTITY_SHARE * quantities
        needed = work * _BYTES[dim][degree] * dofs
        needed += np.minimum(_PATCH_BYTES[dim] * dofs, _PATCH_SHARE * self.total)
        needed += is_direct * _CHOLESKY[dim][0] * dofs ** _CHOLESKY[dim][1]
        return float(dofs[needed <= _FILL * self.free].max(initial=0))
