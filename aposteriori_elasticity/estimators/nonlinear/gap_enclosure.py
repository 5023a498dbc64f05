"""The mean of the gap over small simplices, with a margin that covers the kinks of the law.

ε_h and σ_h are given by their Bernstein coefficients ε_i and σ_i of degree p, of which they are
convex combinations. So the mean of Ψ(ε_h) is at most that of the Ψ(ε_i), and likewise for Ψ*.
That bounds the gap with no quadrature. See docs/theory/nonlinear-bound.md.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.estimators.nonlinear.gap_density import Density, gap_density
from aposteriori_elasticity.laws.law import squares
from aposteriori_elasticity.laws.nonlinear.law import NonlinearLaw
from aposteriori_elasticity.laws.nonlinear.plane_stress import PlaneStressLaw
from aposteriori_elasticity.numerics.polynomials import hats_and_bubbles, multi_indices
from aposteriori_elasticity.numerics.quadrature import rule

# A quadrature rule is taken to miss a sharp bend in the law if log det σ′ varies this much more
# among the ε_i than among the quadrature points.
_UNSEEN_SPREAD, _UNSEEN_FACTOR = 0.3, 3.0
# If log det σ′ varies this much in a simplex, no quadrature rule is trusted there.
_UNTRUSTED_SPREAD = 2.0


class Bernstein(NamedTuple):
    """Tables of the Bernstein polynomials of degree p on a simplex.

    Attributes:
        lattice: Interpolation points for polynomials of degree p.
        from_lattice: The matrix that maps values at those points to Bernstein coefficients.
        mass: The mass matrix, divided by the volume of the simplex.
        coarse: The values at the points of the quadrature rule of degree 2p, and its weights.
        fine: The same for the degree 2p + 2.
    """

    lattice: Floats
    from_lattice: Floats
    mass: Floats
    coarse: tuple[Floats, Floats]
    fine: tuple[Floats, Floats]


@cache
def bernstein(dim: int, degree: int) -> Bernstein:
    def values(points: Floats) -> Floats:
        return np.hstack([points**degree, hats_and_bubbles(degree, points)[:, dim + 1 :]])

    lattice = multi_indices(dim, degree) / degree
    rules = rule(dim, 2 * degree), rule(dim, 2 * degree + 2)
    coarse, fine = ((values(points), weights) for points, weights in rules)
    mass = coarse[1] * coarse[0].T @ coarse[0]
    return Bernstein(lattice, np.linalg.inv(values(lattice)), mass, coarse, fine)


def enclosed_gap(
    law: NonlinearLaw, tables: Bernstein, strains: Floats, stresses: Floats, is_monotone: bool
) -> Floats:
    """Return the mean gap density on each simplex and its error margin: (2, simplices).

    Without an energy the integrand is |σ_h − σ(ε_h)|²_A / m, with m = 1 unless `is_monotone`.
    """
    if isinstance(law, PlaneStressLaw):
        # The 3D gap is an upper bound for any ε_zz. The interpolant of the best ε_zz is used.
        at_lattice = law.solid_strains(np.linalg.inv(tables.from_lattice) @ strains)
        strains, stresses = tables.from_lattice @ at_lattice, law.solid_stresses(stresses)
        law = law.solid
    count, is_convex = len(strains), is_monotone and law.has_energy
    means, margins = result = np.zeros((2, count))

    def density(rows: Bools, basis: Floats) -> Density:
        strain, stress = basis @ strains[rows], basis @ stresses[rows]
        if is_convex:
            return gap_density(law, strain, stress)
        square = squares(stress - law.stress(strain), law.compliance)
        return Density(square / (law.m if is_monotone else 1), strain, np.zeros((*square.shape, 2)))

    # The convex bound exceeds the quadrature value. Kinks may explain `fractions` of the excess.
    fractions, rest = np.zeros(count), np.ones(count, dtype=bool)
    if is_monotone and (branches := law.relation.branches):
        variation, elastic = branches.kinks_within(strains, stresses)
        fractions, rest = np.minimum(2 * variation, 1), ~elastic
        misfit = stresses[elastic] - strains[elastic] @ law.stiffness
        means[elastic] = np.einsum("sin,sin->s", tables.mass @ misfit, misfit @ law.compliance)
    coarse = density(rest, tables.coarse[0])
    means[rest] = coarse.values @ tables.coarse[1]

    sampled = is_monotone and not law.relation.branches
    rows = rest if sampled else fractions > 0
    corners = density(rows, np.eye(len(tables.mass)))
    if sampled:
        fractions[:] = _fraction_of_excess(law, tables, strains, coarse, corners)
    bound = _upper_bound(law, tables, strains[rows], stresses[rows], corners.values)
    margins[rows] = fractions[rows] * np.maximum(bound - means[rows], 0)

    rows = rest & (fractions < 1)
    finer = density(rows, tables.fine[0]).values @ tables.fine[1]
    margins[rows] += np.abs(finer - means[rows])
    means[rows] = finer
    return result


def _upper_bound(
    law: NonlinearLaw, tables: Bernstein, strains: Floats, stresses: Floats, densities: Floats
) -> Floats:
    """Bound the mean from above for any law, given the `densities` of the pairs (ε_i, σ_i)."""
    centre = strains.mean(axis=1, keepdims=True)
    strains = strains - centre
    if law.has_energy:
        # 2 [mean Ψ(ε_i) + mean Ψ*(σ_i) − mean σ_h:ε_h], in a form that does not cancel.
        lumping = np.eye(len(tables.mass)) / len(tables.mass) - tables.mass
        stresses = stresses - stresses.mean(axis=1, keepdims=True)
        return densities.mean(axis=1) + 2 * np.einsum("sin,sin->s", lumping @ strains, stresses)
    # With no energy, σ(ε_h) is still within L |ε_h − centre|_C of σ(centre).
    parts = (stresses - law.stress(centre), law.compliance), (law.L * strains, law.stiffness)
    norms = [np.abs(np.einsum("sin,sin->s", tables.mass @ a, a @ M)) ** 0.5 for a, M in parts]
    return np.add(*norms) ** 2 / law.m


def _fraction_of_excess(
    law: NonlinearLaw, tables: Bernstein, strains: Floats, inside: Density, corners: Density
) -> Floats:
    """Return the fraction of the convex bound's excess to add, for a law given by a formula.

    It is 1 where samples show a kink, or a bend that quadrature misses. Elsewhere two rules may
    still agree by chance. The finer one is exact for a quadratic variation of the compliance, so
    the fraction falls like the cube of that variation.
    """
    spread, seen = np.ptp(corners.log_det_tangent, axis=1), np.ptp(inside.log_det_tangent, axis=1)
    bends: Bools = (spread > _UNSEEN_SPREAD + _UNSEEN_FACTOR * seen).any(axis=1)
    for samples in (strains, tables.coarse[0] @ strains), (corners.trials, inside.trials):
        sides = law.switches(np.concatenate(samples, axis=1)) > 0
        bends |= (sides != sides[:, :1]).any(axis=(1, 2))
    variation = np.maximum(spread, seen).max(axis=1) / _UNTRUSTED_SPREAD
    return np.where(bends, 1.0, np.minimum(variation, 1) ** 3)
