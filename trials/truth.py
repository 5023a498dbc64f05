"""The error of a displacement, from the exact strain or from a solve of higher degree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

import aposteriori_elasticity as ae
from trials.laws import Law, double_dot, symmetric
from trials.quadrature import Plane, integrate, lattice
from trials.trial import Known

type Field = Callable[[np.ndarray], np.ndarray]
"""A function of points (..., d)."""


@dataclass(frozen=True)
class Solid:
    """The laws of a body.

    Attributes:
        laws: One for each material.
        law_at: The index into `laws` at points (n, d).
        planes: Where the exact solution, the loads or the law change abruptly inside cells.
    """

    laws: Sequence[Law]
    law_at: Field = lambda x: np.zeros(len(x), int)
    planes: Sequence[Plane] = ()

    def against_exact(self, strain: Field) -> Callable[..., float]:
        """e² = 2∫[Ψ(ε_h) − Ψ(ε) − σ(ε):(ε_h − ε)], for `Trial.squared_error`."""

        def squared_error(problem: ae.Problem, u: dolfinx.fem.Function) -> float:
            def density(law: Law, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
                found, exact = strain_of(u, cells, x), strain(x)
                return excess(law, found, exact, law.stress(exact))

            return self._least_integral(u, density, 2 * problem.degree + 2)

        return squared_error

    def against_nested(self, balanced: Field) -> Callable[..., float]:
        """A lower bound on e², for `Trial.squared_error`. The supports must hold at zero.

        The potential energy J is least at the exact solution, so e² ≥ 2 J(u_h) − 2 J(v) for any v
        that meets the supports. Here v is the solution of a higher degree. A fault in it can only
        lower the result, as J is computed here: the work of the loads is ∫τ:ε, for any stress τ
        that balances them.
        """

        def squared_error(problem: ae.Problem, u: dolfinx.fem.Function) -> float:
            degree = max(4, problem.degree + 1)
            v = ae.solve(problem.on(problem.body, degree=degree)).u

            def density(law: Law, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
                return excess(law, strain_of(u, cells, x), strain_of(v, cells, x), balanced(x))

            return self._least_integral(u, density, 2 * degree - 2, tolerance=0.02)

        return squared_error

    def _least_integral(
        self, u: dolfinx.fem.Function, density: Callable, degree: int, tolerance: float = 1e-3
    ) -> float:
        """The integral over the mesh of u, less its uncertainty."""

        def integrand(cells: np.ndarray, x: np.ndarray) -> np.ndarray:
            values, indices = np.empty(x.shape[:2]), self.law_at(x.mean(axis=1))
            for index in np.unique(indices):
                own = indices == index
                values[own] = density(self.laws[index], cells[own], x[own])
            return values

        def unseen(cells: np.ndarray, pieces: np.ndarray) -> np.ndarray:
            kinked = [law for law in self.laws if len(law.W.kinks)]
            strains = strain_of(u, cells, lattice(pieces, 4)) if kinked else None
            return sum((law.unseen_energy(strains) for law in kinked), np.zeros(len(cells)))

        corners = _corners(u.function_space.mesh)
        value, uncertainty = integrate(
            corners, integrand, degree, planes=self.planes, tolerance=tolerance, unseen=unseen
        )
        return value - uncertainty


def strain_of(u: dolfinx.fem.Function, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
    """ε(u) at points (n, q, d) in straight cells (n)."""
    space, dim = u.function_space, x.shape[2]
    corners = _corners(space.mesh)[cells]
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    reference = ((x - corners[:, :1]) @ inverses).reshape(-1, dim)
    slopes = space.element.basix_element.tabulate(1, reference)[1:].reshape(dim, *x.shape[:2], -1)
    values = u.x.array.reshape(-1, dim)[space.dofmap.list[cells]]
    return symmetric(inverses[:, None] @ np.moveaxis(slopes @ values, 0, 2))


def integral_of(quantity: Any, corners: np.ndarray, field: Field, planes: Sequence = ()) -> Known:
    """A quantity whose exact value is the integral of a scalar field over some simplices."""
    size, _ = integrate(corners, lambda _, x: np.abs(field(x)), 6, planes=planes, tolerance=0.5)
    floor = 1e-9 * size
    value, uncertainty = integrate(
        corners, lambda _, x: field(x), 12, planes=planes, tolerance=0, floor=floor
    )
    return Known(quantity, value, uncertainty + floor)


def excess(law: Law, first: np.ndarray, second: np.ndarray, stress: np.ndarray) -> np.ndarray:
    """2 [Ψ(first) − Ψ(second) − stress:(first − second)], the density of a squared error."""
    return 2 * (law.energy(first) - law.energy(second) - double_dot(stress, first - second))


def _corners(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    return mesh.geometry.x[mesh.geometry.dofmaps[0], : mesh.geometry.dim]
