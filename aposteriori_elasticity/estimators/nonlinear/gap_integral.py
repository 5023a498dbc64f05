"""An upper bound on the integral of the duality gap, by adaptive bisection of the cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.estimators.nonlinear.gap_enclosure import bernstein, enclosed_gap
from aposteriori_elasticity.laws.nonlinear.law import NonlinearLaw
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.projection import batches

# Bisection stops when the quadrature margins are below the fraction `_AIM` of η²_gap. To limit the
# cost, that fraction grows with the square of the number of new subcells. It has grown by
# `_AIM_IF_COSTLY` when they number `_FREE_SUBCELLS` more than the initial ones.
_AIM, _AIM_IF_COSTLY, _FREE_SUBCELLS = 0.03, 0.05, 20_000


@dataclass(frozen=True, eq=False)
class GapIntegrand:
    """A strain and a stress in some cells that have nonlinear laws.

    Both are polynomials on each piece of the barycentric split. Row (d + 1) i + s of a subcell
    stands for piece s of `cells[i]`.

    Attributes:
        problem: The problem, which gives the laws.
        is_monotone: See `enclosed_gap`.
        cells: The owned cells.
        volumes: The volume of each piece, or an upper bound on it: (cells, pieces).
        degree: The degree of the polynomials.
        fields: Returns the strain and the stress for some indices into `cells`. They are laid out
            like `StressReconstruction.stresses`.
    """

    problem: Problem
    is_monotone: bool
    cells: Ints
    volumes: Floats
    degree: int
    fields: Callable[[Ints], tuple[Floats, Floats]]

    def resolved(self, others: float | np.floating, noise: float) -> tuple[Subcells, Floats]:
        """Return the final subcells, and an upper bound on the integral in each cell. Collective.

        `enclosed_gap` gives a mean and an error margin on each subcell. The subcells with the
        largest margins are bisected, and the remaining margins are added to the result.

        Args:
            others: The part of η²_gap that lies in this rank's other cells.
            noise: The round-off in η²_gap. A margin below it is not reduced further.
        """
        comm, size = self.problem.body.comm, self.problem.dim + 1
        subcells = Subcells.whole(size * len(self.cells), self.problem.dim)
        parts, work = self._integrals(subcells), 0.0
        usual_work = parallel.global_sum(comm, len(subcells)) + _FREE_SUBCELLS
        while True:
            sums = [parts.sum() + others, parts[1].sum(), parts[1] @ parts[1]]
            whole, margin, margin_squares = parallel.allreduce_sum(comm, sums)
            if not margin > (_AIM + _AIM_IF_COSTLY * (work / usual_work) ** 2) * whole + noise:
                break
            large = parts[1] >= margin_squares / margin / size
            halves = subcells[large].halved()
            subcells = subcells[~large] + halves
            parts = np.hstack([parts[:, ~large], self._integrals(halves)])
            work += parallel.global_sum(comm, len(halves))
        return subcells, np.bincount(subcells.rows // size, parts.sum(axis=0), len(self.cells))

    def coefficients(
        self, subcells: Subcells
    ) -> Iterator[tuple[NonlinearLaw, Ints, Floats, Floats]]:
        """Yield batches of a law, indices into `subcells`, and ε_h and σ_h in Bernstein form."""
        problem, tables = self.problem, bernstein(self.problem.dim, self.degree)
        owners, splits = np.divmod(subcells.rows, problem.dim + 1)
        # `batches` groups the cells by law, and keeps their order within each law.
        order = np.argsort(problem.cell_laws[self.cells[owners]], kind="stable")
        for law, batch in batches(problem, len(tables.fine[1]), self.cells[owners]):
            assert isinstance(law, NonlinearLaw)
            rows, order = np.split(order, [len(batch)])
            indices, places = np.unique(owners[rows], return_inverse=True)
            values = orthonormal(self.degree, tables.lattice @ subcells[rows].corners)
            strains, stresses = (a[places, splits[rows]] for a in self.fields(indices))
            to_bernstein = tables.from_lattice @ values
            yield law, rows, to_bernstein @ strains, to_bernstein @ stresses

    def _integrals(self, subcells: Subcells) -> Floats:
        """Return the integral on each subcell and its margin: (2, subcells)."""
        tables, means = bernstein(self.problem.dim, self.degree), np.empty((2, len(subcells)))
        for law, rows, strains, stresses in self.coefficients(subcells):
            means[:, rows] = enclosed_gap(law, tables, strains, stresses, self.is_monotone)
        return means * subcells.shares * self.volumes.ravel()[subcells.rows]
