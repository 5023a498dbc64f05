"""Curved cells, described as deformations of straight ones.

A curved cell is the image of its *straight twin*, the simplex with the same vertices, under
x = X + s(X). The shift s is a polynomial of degree q that vanishes at the vertices, and F = I + ∇s.
Barycentric points always refer to the twin.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.numerics.curved.matrix_fields import times_table
from aposteriori_elasticity.numerics.polynomials import (
    lagrange,
    node_points,
    orthonormal,
    orthonormal_gradients,
    scalar_element,
)
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import Simplices

_POINTS_AT_ONCE = 8192


def shape_functions(degree: int, points: Floats) -> Floats:
    """The basis of `scalar_element` at barycentric points: (..., nodes).

    Its zeros are exact, so that a flat facet stays exactly in its plane.
    """
    table = lagrange(scalar_element(points.shape[-1] - 1, degree), points)[0]
    return np.where(np.abs(table) < 1e-14, 0.0, table)


@cache
def derivative_table(dim: int, degree: int) -> Floats:
    """The reference gradients of `orthonormal(degree)` in the basis of one degree less.

    The table has the shape (d, polynomials of `degree`, polynomials of one degree less).
    """
    points, weights = rule(dim, 2 * degree)
    tests = orthonormal(degree - 1, points) * weights[:, None]
    return orthonormal_gradients(degree, points).swapaxes(1, 2) @ tests


@cache
def _slope_table(dim: int, degree: int) -> Floats:
    """Like `derivative_table`, for the shape functions: (nodes, d × polynomials)."""
    to_modes = np.linalg.inv(orthonormal(degree, node_points(dim, degree)))
    return np.concatenate(list(to_modes.T @ derivative_table(dim, degree)), axis=1)


def nodal_gradients(twins: Simplices, degree: int, values: Floats) -> Floats:
    """∇v on `orthonormal(degree − 1)` as (cells, d, d, polynomials), from v (cells, nodes, d)."""
    dim, table = twins.dim, _slope_table(twins.dim, degree)
    # Subtract first, so that a large translation costs the gradient no digits.
    slopes = times_table((values - values[:, :1]).swapaxes(1, 2), table)
    slopes = slopes.reshape(len(values), dim, dim, table.shape[1] // dim)
    return twins.inverse_jacobians.swapaxes(1, 2)[:, None] @ slopes


@dataclass(frozen=True, eq=False)
class CurvedCells:
    """The curved cells of a mesh. A *row* is a position in `cells`.

    Attributes:
        cells: Their numbers among the owned cells, in rising order.
        twins: Their straight twins.
        degree: The degree q of the shifts, which is the same on all ranks. It is 1 if no rank has a
            curved cell.
        shifts: The shift s at `node_points`: (rows, nodes, d).
    """

    cells: Ints
    twins: Simplices
    degree: int
    shifts: Floats

    @classmethod
    def of(cls, twins: Simplices, degree: int, shifts: Floats) -> Self:
        """Select the curved cells, given the twins and the shifts of all owned cells."""
        cells = np.flatnonzero(shifts.any(axis=(1, 2)))
        return cls(cells, Simplices(twins.corners[cells]), degree, shifts[cells])

    @classmethod
    def none(cls, dim: int) -> Self:
        """Return an empty set, as for a straight mesh."""
        empty = np.zeros((0, dim + 1, dim))
        return cls(np.zeros(0, dtype=np.int64), Simplices(empty), 1, empty)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        """Select some rows. They reuse the geometry that has been computed for all rows."""
        twins = Simplices(self.twins.corners[rows])
        some = type(self)(self.cells[rows], twins, self.degree, self.shifts[rows])
        vars(some)["deformations"] = self.deformations[rows]
        vars(twins).update({name: array[rows] for name, array in vars(self.twins).items()})
        return some

    @property
    def dim(self) -> int:
        return self.twins.dim

    def all_shifts(self, count: int, degree: int) -> Floats:
        """The shifts of all `count` owned cells, curved or not, at the nodes of any `degree`."""
        return self.shifts_of(np.arange(count), degree)

    def shifts_of(self, cells: Ints, degree: int) -> Floats:
        """The shifts of some owned cells, curved or not, at the nodes of any `degree`."""
        basis = shape_functions(self.degree, node_points(self.dim, degree))
        shifts = np.zeros((len(cells), len(basis), self.dim))
        places, rows = self.find(cells)
        shifts[places] = self.shifts[rows] if degree == self.degree else basis @ self.shifts[rows]
        return shifts

    def find(self, cells: Ints) -> tuple[Ints, Ints]:
        """The positions of the curved ones among some owned cells, and their rows."""
        if not len(self):
            return self.cells, self.cells
        rows = np.searchsorted(self.cells, cells)
        places = np.flatnonzero(np.append(self.cells, -1)[rows] == cells)
        return places, rows[places]

    def batches(self, points: int) -> Iterator[slice]:
        """Yield slices of rows that fit the processor's cache, with this many points per cell."""
        size = max(1, _POINTS_AT_ONCE // points)
        return (slice(start, start + size) for start in range(0, len(self), size))

    @cached_property
    def deformations(self) -> Floats:
        """F on `orthonormal(q − 1)`: (rows, d, d, polynomials)."""
        F = nodal_gradients(self.twins, self.degree, self.shifts)
        F[..., 0] += np.eye(self.dim)
        return F


def evaluated(coefficients: Floats, degree: int, points: Floats) -> Floats:
    """Evaluate polynomials with `coefficients` (rows, ..., polynomials), as (rows, ..., q).

    The barycentric `points` have the shape (q, d + 1), or (rows or 1, q, d + 1).
    """
    basis = orthonormal(degree, points)
    if points.ndim == 2 or len(points) == 1:
        return times_table(coefficients, basis.reshape(basis.shape[-2:]).T)
    return np.einsum("c...m,cqm->c...q", coefficients, basis)
