"""A nonlinear 3D law in plane stress, where σ_zz = 0 determines ε_zz.

The energy in the plane is the minimum of the 3D energy over ε_zz. So it is convex, its tangent is a
Schur complement, and it has the solid's m and L relative to the plane-stress stiffness. The law
must not couple the shears xz and yz to the other strains.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.laws.law import IN_PLANE, Expr
from aposteriori_elasticity.laws.nonlinear.bregman import Divergence
from aposteriori_elasticity.laws.nonlinear.law import NonlinearLaw
from aposteriori_elasticity.numerics.tensors import upper_places

_ZZ = 2
_ROUND_OFF, _MOST_STEPS = 4 * np.finfo(float).eps, 100


@dataclass(frozen=True, eq=False)
class PlaneStressLaw(NonlinearLaw):
    """The law `solid` in plane stress. Its `relation` is that of the solid, on 3D strains."""

    solid: NonlinearLaw = field(kw_only=True)

    @classmethod
    def of(cls, solid: NonlinearLaw) -> Self:
        if solid.m == 0:
            raise InputError(
                "In plane stress, a law whose stress falls does not determine the thickness "
                'strain. Let the stress rise, or use model = "plane strain" or 3D.'
            )
        stiffness = _padded(_condensed(solid.stiffness)).T
        return cls(stiffness, solid.m, solid.L, relation=solid.relation, solid=solid)

    def solid_strains(self, strains: Floats) -> Floats:
        """Return the 3D strains (..., 6) with these components in the plane, and σ_zz = 0.

        σ_zz rises with ε_zz, at a slope between m and L times the slope at zero. So each value of
        σ_zz brackets the root, and the secant method is kept within the narrowest bracket.
        """
        C, full = self.solid.stiffness[_ZZ], _padded(strains).reshape(-1, 6)
        full[:, _ZZ] = -(full @ C) / C[_ZZ]
        rows, noise = np.arange(len(full)), _ROUND_OFF * self.L * np.abs(full) @ np.abs(C)
        limits, count = np.array([self.m, self.L]) * C[_ZZ], len(full)
        low, high, slope = np.full(count, -np.inf), np.full(count, np.inf), np.full(count, C[_ZZ])
        stress = self.solid.stress(full)[:, _ZZ]
        for _ in range(_MOST_STEPS):
            is_open = (np.abs(stress) > noise[rows]) & ((high - low) * limits[1] > noise[rows])
            rows, stress, low, high, slope = (a[is_open] for a in (rows, stress, low, high, slope))
            if not len(rows):
                break
            old = full[rows, _ZZ]
            ends = old - stress / limits[:, None]
            low, high = np.maximum(low, ends.min(axis=0)), np.minimum(high, ends.max(axis=0))
            new = old - stress / slope
            full[rows, _ZZ] = new = np.where((low <= new) & (new <= high), new, (low + high) / 2)
            before, stress = stress, self.solid.stress(full[rows])[:, _ZZ]
            slope = np.clip((stress - before) / np.where(new == old, 1, new - old), *limits)
        return full.reshape(*strains.shape[:-1], 6)

    @staticmethod
    def solid_stresses(stresses: Floats) -> Floats:
        """Return the 3D stresses (..., 6) with these components in the plane."""
        return _padded(stresses)

    def stress(self, strains: Floats) -> Floats:
        return self.solid.stress(self.solid_strains(strains))[..., IN_PLANE]

    def full_stress(self, strains: Floats) -> Floats:
        return _padded(self.stress(strains))

    def tangent(self, strains: Floats) -> Floats:
        return self._matrices(strains)[..., *np.triu_indices(3)]

    def full_tangent(self, strains: Floats) -> Floats:
        return _padded(self._matrices(strains)).swapaxes(-1, -2)

    def switches(self, strains: Floats) -> Floats:
        return self.solid.switches(self.solid_strains(strains))

    def energy(self, strains: Floats) -> Floats:
        return self.solid.energy(self.solid_strains(strains))

    def bregman_divergence(self, end: Floats, start: Floats, tolerance: float) -> Divergence:
        end, start = self.solid_strains(end), self.solid_strains(start)
        return self.solid.bregman_divergence(end, start, tolerance)

    def ufl_stress(self, strain: Expr) -> Expr:
        raise InputError(
            "In plane stress this law has no formula, as its thickness strain is found by "
            "iteration. Evaluate `stress` at points instead."
        )

    def _matrices(self, strains: Floats) -> Floats:
        return _condensed(self.solid.tangent(self.solid_strains(strains))[..., upper_places(6)])


def _padded(vectors: Floats) -> Floats:
    full = np.zeros((*vectors.shape[:-1], 6))
    full[..., IN_PLANE] = vectors
    return full


def _condensed(matrices: Floats) -> Floats:
    """Eliminate ε_zz from symmetric 3D matrices (..., 6, 6)."""
    rows = matrices[..., IN_PLANE, :]
    column = rows[..., _ZZ, None]
    return rows[..., IN_PLANE] - column * column.swapaxes(-1, -2) / matrices[..., [_ZZ], _ZZ, None]
