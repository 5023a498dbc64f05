"""The two stress elements, as tables on the reference cell.

A cell's stress is determined by its *moments*, up to bubbles. Each *stress dof* holds one moment,
which is a vector. The dofs of each facet come first: the moments of the traction σn against
`hats_and_bubbles` of degree p. The interior dofs follow: the moments of the body force −div σ
against `hats_and_bubbles` of degree p − 1.

Under the map σ = J σ̂ Jᵀ/|det J|, each moment is J times its reference moment. So the element's
constraints are eliminated only once, on the reference cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb, factorial

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.kernels.sizes import Sizes
from aposteriori_elasticity.numerics.polynomials import (
    hats_and_bubbles,
    orthonormal,
    orthonormal_gradients,
    split_table,
)
from aposteriori_elasticity.numerics.quadrature import barycentric_split, rule
from aposteriori_elasticity.numerics.simplex import Simplices
from aposteriori_elasticity.numerics.tensors import mandel_basis
from aposteriori_elasticity.runtime.tables import kept_tables

RECONSTRUCTIONS = ("symmetric", "afw")
_RANK_TOLERANCE = 1e-10


@cache
def moment_sizes(dim: int, degree: int) -> Sizes:
    """Return the array sizes that depend only on the dimension and the degree.

    A facet has `on_facet` stress dofs, and the cell's interior has `in_cell`. A facet's moments
    have `facet_entries` scalar entries: `low` of them belong to its vertices, and `high` to its
    bubbles. Their independent combinations with a zero resultant fill a `block` of unknowns, which
    in 3D is rounded up to whole vector registers. There are `rigid` rigid motions.
    """
    on_facet, in_cell = comb(degree + dim - 1, degree), comb(degree + dim - 1, dim)
    rigid, facet_dofs = dim * (dim + 1) // 2, (dim + 1) * on_facet
    block = on_facet * dim - rigid
    return Sizes(
        dim=dim,
        corners=dim + 1,
        rigid=rigid,
        on_facet=on_facet,
        in_cell=in_cell,
        facet_dofs=facet_dofs,
        dofs=facet_dofs + in_cell,
        tractions=facet_dofs * dim,
        fluxes=(dim + 1) * in_cell,
        facet_entries=on_facet * dim,
        low=dim * dim,
        high=(on_facet - dim) * dim,
        block=block if dim == 2 else block + -block % 4,
    )


def on_facet(points: Floats, facet: int) -> Floats:
    """Convert barycentric coordinates on a facet to barycentric coordinates in its cell."""
    return np.insert(points, facet, 0.0, axis=-1)


@dataclass(frozen=True, eq=False)
class StressElement:
    """A stress space on the reference cell.

    A stress is a vector of coefficients in an L²-orthonormal basis, indexed by (component, subcell,
    polynomial).

    Attributes:
        subcells: The barycentric corners of the subcells on which a stress is a polynomial.
        components: An orthonormal basis of the stress tensors: (components, d, d).
        lift: Row (dof, i) is the stress that component i of that moment contributes, provided that
            the cell's moments are in equilibrium.
        bubbles: Each row is a stress whose moments all vanish.
    """

    dim: int
    degree: int
    subcells: Floats
    components: Floats
    lift: Floats
    bubbles: Floats

    @property
    def scale(self) -> float:
        """The factor from `orthonormal` on a subcell to the element's basis."""
        return float(len(self.subcells) * factorial(self.dim)) ** 0.5

    @property
    def restriction(self) -> Floats:
        """The cell's basis of degree p − 1 in the subcells' bases: (m, subcell, polynomial)."""
        table = split_table(self.dim, self.degree)
        if len(self.subcells) == 1:
            table = np.eye(len(table))[:, None]
        return table[: moment_sizes(self.dim, self.degree).in_cell].copy()


class _BrokenSpace:
    """Tensor polynomials on each subcell of the reference cell, with no continuity."""

    def __init__(self, degree: int, subcells: Floats, components: Floats) -> None:
        self.degree, self.subcells, self.components = degree, subcells, components
        self.dim = components.shape[-1]
        self.geometry = Simplices(subcells[:, :, 1:])

    def _spread(self, subcell: int, values: Floats) -> Floats:
        """Extend (..., component, polynomial) by zero from one subcell to (..., coefficient)."""
        spread = np.zeros((*values.shape[:-1], len(self.subcells), values.shape[-1]))
        spread[..., subcell, :] = values / self.geometry.volumes[subcell] ** 0.5
        return spread.reshape(*values.shape[:-2], -1)

    def values(self, subcell: int, points: Floats) -> Floats:
        """σ at barycentric points of the cell: (points, d, d, coefficient)."""
        table = orthonormal(self.degree, points @ np.linalg.inv(self.subcells[subcell]))
        return self._spread(subcell, np.einsum("cij,qm->qijcm", self.components, table))

    def traction(self, subcell: int, points: Floats, normal: Floats) -> Floats:
        return np.einsum("qijn,j->qin", self.values(subcell, points), normal)

    def divergence(self, subcell: int, own_points: Floats) -> Floats:
        """div σ at barycentric points of the piece: (points, d, coefficient)."""
        table = orthonormal_gradients(self.degree, own_points)
        gradients = np.einsum("kj,kqm->jqm", self.geometry.inverse_jacobians[subcell], table)
        return self._spread(subcell, np.einsum("cij,jqm->qicm", self.components, gradients))


def _moments_and_constraints(space: _BrokenSpace) -> tuple[Floats, Floats]:
    """Return the moments of each basis function, and constraints whose kernel is the element."""
    dim, degree, subcells = space.dim, space.degree, space.subcells
    surface, volume = rule(dim - 1, 2 * degree), rule(dim, 2 * degree)
    cell = Simplices(np.eye(dim + 1)[None, :, 1:])
    tests = hats_and_bubbles(degree, surface.points) * surface.weights[:, None]
    moments, constraints = [], []
    for facet in range(dim + 1):
        normal = -dim * cell.volumes[0] * cell.hat_gradients[0, facet]
        traction = space.traction(facet % len(subcells), on_facet(surface.points, facet), normal)
        moments.append(np.tensordot(tests, traction, axes=(0, 0)))
    for s, t in combinations(range(len(subcells)), 2):
        points = on_facet(surface.points, t) @ subcells[s]
        normal = space.geometry.hat_gradients[s, t]
        constraints.append(space.traction(s, points, normal) - space.traction(t, points, normal))

    points = np.concatenate(volume.points @ subcells)
    weights = np.tile(volume.weights, len(subcells))[:, None] / len(subcells)
    divergence = np.concatenate([space.divergence(s, volume.points) for s in range(len(subcells))])
    tests = hats_and_bubbles(degree - 1, points) * weights
    moments.append(-cell.volumes[0] * np.tensordot(tests, divergence, axes=(0, 0)))
    low = orthonormal(degree - 1, points)
    constraints.append(divergence - np.tensordot(low @ (low * weights).T, divergence, axes=1))
    values = np.concatenate([space.values(s, volume.points @ p) for s, p in enumerate(subcells)])
    constraints.append(np.tensordot(low * weights, values - values.swapaxes(1, 2), axes=(0, 0)))

    def stacked(blocks: Sequence[Floats]) -> Floats:
        return np.concatenate([block.reshape(-1, block.shape[-1]) for block in blocks])

    return stacked(moments), stacked(constraints[-1:] if len(subcells) == 1 else constraints)


def _null_space(matrix: Floats) -> Floats:
    _, values, rows = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return rows[np.count_nonzero(values > _RANK_TOLERANCE * values[0]) :].T


@cache
def stress_element(dim: int, degree: int, reconstruction: str) -> StressElement:
    """Build the reference tables of a stress element.

    "afw" is the Arnold–Falk–Winther element: tensors of degree p whose skew part is orthogonal to
    degree p − 1. "symmetric" has symmetric tensors in H(div), of degree p on each subcell of the
    barycentric split, whose divergence is one polynomial on the whole cell.
    """
    if reconstruction == "afw":
        subcells: Floats = np.eye(dim + 1)[None]
        components: Floats = np.eye(dim * dim).reshape(-1, dim, dim)
    else:
        subcells, components = barycentric_split(dim), mandel_basis(dim)

    def eliminate() -> dict[str, Floats]:
        moments, constraints = _moments_and_constraints(_BrokenSpace(degree, subcells, components))
        space = _null_space(constraints)
        lift = space @ np.linalg.pinv(moments @ space, _RANK_TOLERANCE)
        bubbles = space @ _null_space(moments @ space)
        return {"lift": lift.T.copy(), "bubbles": bubbles.T.copy()}

    makers = stress_element, orthonormal, rule, Simplices, mandel_basis
    tables = kept_tables(f"{reconstruction}-element-{dim}-{degree}", eliminate, makers)
    return StressElement(dim, degree, subcells, components, **tables)


@cache
def residual_table(dim: int, degree: int) -> Floats:
    """Tabulate the residual of a stress σ̄ = Σ σ_m φ_m of degree p − 1, times each hat ψ_a.

    The moments of −ψ_a σ̄n on the facets and of ψ_a div σ̄ in the cell are
    Σ_jm table[a, j, m, dof] |T| σ_m ∇ψ_j.
    """
    sizes = moment_sizes(dim, degree)
    table = np.zeros((dim + 1, dim + 1, sizes.in_cell, sizes.dofs))
    surface, volume = rule(dim - 1, 2 * degree), rule(dim, 2 * degree)
    for facet in range(dim + 1):
        points = on_facet(surface.points, facet)
        dofs = slice(facet * sizes.on_facet, (facet + 1) * sizes.on_facet)
        stress, tests = orthonormal(degree - 1, points), hats_and_bubbles(degree, surface.points)
        table[:, facet, :, dofs] = dim * np.einsum(
            "q,qa,qm,qk->amk", surface.weights, points, stress, tests
        )
    slopes = orthonormal_gradients(degree - 1, volume.points)
    tests = hats_and_bubbles(degree - 1, volume.points)
    table[:, 1:, :, sizes.facet_dofs :] = np.einsum(
        "q,qa,jqm,qk->ajmk", volume.weights, volume.points, slopes, tests
    )
    return table


@cache
def hat_moments(dim: int, degree: int) -> Floats:
    """Return the mean of hat function j times each interior dof's test function: (dof, j)."""
    points, weights = rule(dim, degree)
    return (hats_and_bubbles(degree - 1, points).T * weights) @ points
