"""Couples that correct the lever arms of the patch problems in curved cells.

Loads are given as in the patches: as moments against `hats_and_bubbles`, of degree p on each facet.
The patches take the arm of a force from the twin, so they miss its moment with the shift s as the
arm. A true load t therefore enters them as t + Kt, where the couple Kt is the linear field with
that moment.

K depends on the facet alone, so it is the same from both sides. Continuous tractions therefore stay
continuous, and no rank needs another's data.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.equilibration.elements import hat_moments, on_facet
from aposteriori_elasticity.numerics.curved.cells import CurvedCells, shape_functions
from aposteriori_elasticity.numerics.polynomials import hat_products, hats_and_bubbles, node_points
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import part_vertices
from aposteriori_elasticity.numerics.tensors import rigid_motions

_SHORTEST_LEVER = 1e-10  # in facet sizes


@dataclass(frozen=True, eq=False)
class CurvedStatics:
    """The statics of a batch of curved cells.

    Attributes:
        curved: The cells.
        degree: The degree p of the displacement.
        constrained: Whether a component is constrained on a facet: (rows, d + 1, d).
    """

    curved: CurvedCells
    degree: int
    constrained: Bools

    def with_couples(
        self, on_facets: Floats, in_cells: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Add the couples to the true loads, which gives the data of the patch problems.

        The couple of patch a has the arm I_p(χ_a s), with I_p Lagrange interpolation and χ_a from
        `couple_shares`. The work of its data on a rigid motion ρ of spin ω is then that of the true
        loads on the test function I_p(ψ_a ρ + χ_a ω × s), which is zero for a Galerkin solution.

        Args:
            on_facets: The moments of the tractions times each hat ψ_a: (rows, facet, a, k, d).
            in_cells: The moments of the body force times each hat ψ_a: (rows, a, k, d).
            weights: The weight κ at each vertex: (rows, a).
        """
        count, dim = len(self.curved), self.curved.dim
        on_facets = on_facets * ~self.constrained[:, :, None, None]
        facet_shapes, cell_shapes = _shape_functions(dim, self.degree)
        forces = np.concatenate(
            [
                facet_shapes @ on_facets.sum(axis=2),
                cell_shapes @ in_cells.reshape(count, 1, -1, dim),
            ],
            axis=1,
        )
        moments = (forces.swapaxes(1, 2) @ _rotations(self._shifts)).swapaxes(1, 2)
        shares = weights[..., None] * node_points(dim, self.degree).T
        couples = (shares / shares.sum(axis=1, keepdims=True))[:, None] @ moments
        inner = _unit_couples(self.curved.twins.corners, self.degree - 1)
        return (
            on_facets + _times(couples[:, :-1], self._facet_couples),
            in_cells + _times(couples[:, -1], inner),
        )

    def true_tractions(self, straight: Floats) -> Floats:
        """Remove the couples: solve t + Kt = `straight` in the free components.

        Both have the shape (rows, facet, k, d). The constrained components change as little as they
        can, so that t has on the curved facet the force and the moment that `straight` has on the
        twin's.
        """
        free = ~self.constrained[:, :, None]
        arms, couples = _rotations(self._facet_shifts), self._facet_couples * free[..., None]
        shape = (*straight.shape[:2], -1, arms.shape[-1])
        transposed = arms.reshape(shape).swapaxes(2, 3)
        matrix = np.eye(arms.shape[-1]) + transposed @ couples.reshape(shape)
        moments = np.linalg.solve(matrix, transposed @ (straight * free).reshape(*shape[:3], 1))
        true = straight - (couples.reshape(shape) @ moments).reshape(straight.shape)
        at = np.nonzero(self.constrained.any(axis=2) & self._facet_shifts.any(axis=(2, 3)))
        if len(at[0]):
            true[at] += self._reactions(at, straight[at], true[at])
        return true

    def resultants(self, tractions: Floats, body_forces: Floats) -> Floats:
        """Return the force of the true loads, and their moment divided by the cell's diameter.

        Args:
            tractions: The moments of the tractions: (rows, facet, k, d).
            body_forces: The moments of the body force times each hat: (rows, a, k, d).
        """
        twins, dim = self.curved.twins, self.curved.dim
        facet_shapes, cell_shapes = _shape_functions(dim, self.degree)
        forces = (facet_shapes @ tractions).sum(axis=1)
        forces += cell_shapes @ body_forces.reshape(len(twins), -1, dim)
        x = node_points(dim, self.degree) @ _centred(twins.corners) + self._shifts
        return np.einsum("cni,cnir->cr", forces, rigid_motions(x / twins.diameters[:, None, None]))

    def _reactions(self, at: tuple, straight: Floats, true: Floats) -> Floats:
        """The least reaction that gives `true` the resultant of `straight`."""
        dim, corners = self.curved.dim, _centred(self._facet_corners[at])
        sizes = np.abs(corners).max(axis=(1, 2), keepdims=True)
        motions = np.zeros((*straight.shape, dim * (dim + 1) // 2))
        motions[:, :dim] = rigid_motions(corners / sizes)
        missing = np.einsum("cki,ckir->cr", straight, motions)
        motions[..., dim:] += _rotations(self._facet_shifts[at] / sizes)
        missing -= np.einsum("cki,ckir->cr", true, motions)
        root = _mass_root(dim - 1, self.degree)
        work = np.einsum("km,ckir,ci->crmi", root, motions, self.constrained[at])
        inverse = np.linalg.pinv(work.reshape(*missing.shape, -1), _SHORTEST_LEVER)
        return root @ (inverse @ missing[..., None]).reshape(straight.shape)

    @cached_property
    def _shifts(self) -> Floats:
        """The shift s at the nodes of degree p."""
        nodes = node_points(self.curved.dim, self.degree)
        return shape_functions(self.curved.degree, nodes) @ self.curved.shifts

    @cached_property
    def _facet_shifts(self) -> Floats:
        """The coefficients of the shift s on each facet's `hats_and_bubbles`."""
        facet_shapes = _shape_functions(self.curved.dim, self.degree)[0]
        return facet_shapes.swapaxes(1, 2) @ self._shifts[:, None]

    @cached_property
    def _facet_corners(self) -> Floats:
        dim = self.curved.dim
        return self.curved.twins.corners[:, part_vertices(dim, dim - 1)]

    @cached_property
    def _facet_couples(self) -> Floats:
        return _unit_couples(self._facet_corners, self.degree)


def _centred(corners: Floats) -> Floats:
    edges = corners - corners[..., :1, :]
    return edges - edges.mean(axis=-2, keepdims=True)


def _rotations(arms: Floats) -> Floats:
    """The velocities of unit rotations: (..., d, rotations)."""
    return rigid_motions(arms)[..., arms.shape[-1] :]


def _times(sizes: Floats, couples: Floats) -> Floats:
    """Moments (..., a, r) times unit couples (..., k, d, r): (..., a, k, d)."""
    flat = couples.reshape(*couples.shape[:-3], -1, couples.shape[-1])
    return (sizes @ flat.swapaxes(-1, -2)).reshape(*sizes.shape[:-1], *couples.shape[-3:-1])


def _unit_couples(corners: Floats, degree: int) -> Floats:
    """The least loads on simplices with no force and a unit moment: (..., k, d, rotations)."""
    size, motions = corners.shape[-2], _rotations(_centred(corners))
    *batch, _, dim, count = motions.shape
    loads = hat_moments(size - 1, degree + 1) @ motions.reshape(*batch, size, dim * count)
    loads = loads.reshape(*batch, -1, count)
    inertia = motions.reshape(*batch, -1, count).swapaxes(-1, -2) @ loads[..., : size * dim, :]
    return (loads @ np.linalg.inv(inertia)).reshape(*batch, -1, dim, count)


@cache
def _mass_root(dim: int, degree: int) -> Floats:
    points, weights = rule(dim, 2 * degree)
    tests = hats_and_bubbles(degree, points)
    return np.linalg.cholesky((tests.T * weights) @ tests)


@cache
def _shape_functions(dim: int, degree: int) -> tuple[Floats, Floats]:
    """The shape functions as sums of test functions: (facet, node, k), and (node, a × k)."""
    surface, volume = rule(dim - 1, 2 * degree).points, rule(dim, 2 * degree).points
    traces = np.array([shape_functions(degree, on_facet(surface, f)) for f in range(dim + 1)])
    inside = np.linalg.pinv(hat_products(degree - 1, volume), 1e-10)
    return (
        (np.linalg.pinv(hats_and_bubbles(degree, surface)) @ traces).swapaxes(1, 2),
        (inside @ shape_functions(degree, volume)).T,
    )
