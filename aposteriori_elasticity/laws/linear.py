"""Hooke's law, isotropic or not."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError, check_choice
from aposteriori_elasticity.laws.law import IN_PLANE, MODELS, Law, ModelLaw
from aposteriori_elasticity.laws.parameters import chosen_set, finite, positive

_ROUND_OFF = 1e-13
_ASYMMETRY = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Linear(Law):
    """σ = Cε, from `E` and `nu`, or `mu` and `lmbda`, or `stiffness`.

    Attributes:
        E: Young's modulus.
        nu: Poisson's ratio, between −1 and 0.5.
        mu: The shear modulus.
        lmbda: Lamé's first parameter. It belongs to the 3D material, also in plane stress.
        stiffness: Voigt's matrix for engineering shear strains: 6×6 in the order xx, yy, zz, yz,
            xz, xy, or in 2D 3×3 in the order xx, yy, xy.

    Note:
        A 3×3 matrix is used as it stands in either plane model. It says nothing of the stress
        out of the plane, which the von Mises stress then takes as zero.
    """

    E: float | None = None
    nu: float | None = None
    mu: float | None = None
    lmbda: float | None = None
    stiffness: ArrayLike | None = None
    _mandel: Floats = field(init=False, repr=False)

    def __post_init__(self) -> None:
        values = {"E": self.E, "nu": self.nu, "mu": self.mu, "lambda": self.lmbda}
        sets = (("E", "nu"), ("mu", "lambda"), ("stiffness",))
        match chosen_set(values | {"stiffness": self.stiffness}, sets):
            case "E":
                mandel = isotropic(*bulk_and_shear(self.E, self.nu))
            case "mu":
                mandel = _from_lame(positive("mu", self.mu), finite("lambda", self.lmbda))
            case _:
                mandel = _from_voigt(self.stiffness)
        if not np.isfinite(mandel).all():
            raise InputError("The stiffness overflows. Give it in larger units.")
        object.__setattr__(self, "_mandel", mandel)

    def in_model(self, model: str) -> ModelLaw:
        check_choice("model", model, MODELS)
        mandel = self._mandel
        if model == "3d":
            if len(mandel) == 3:
                raise InputError("The stiffness is 3×3, but the body is 3D. Give a 6×6 matrix.")
            return ModelLaw(mandel)
        if len(mandel) == 6 and model == "plane strain":
            return ModelLaw(mandel[:, IN_PLANE])
        if len(mandel) == 6:
            mandel = np.linalg.inv(np.linalg.inv(mandel)[np.ix_(IN_PLANE, IN_PLANE)])
        full = np.zeros((6, 3))
        full[IN_PLANE] = (mandel + mandel.T) / 2
        return ModelLaw(full)


def bulk_and_shear(E: object, nu: object) -> tuple[float, float]:
    """κ = E / (3 (1 − 2ν)) and μ = E / (2 (1 + ν)), for a valid pair."""
    young, poisson = positive("E", E), finite("nu", nu)
    if poisson >= 0.5:
        raise InputError(
            f"nu = {poisson:g} is not below 0.5, so the stiffness is not finite and positive. "
            "For a nearly incompressible material, give 0.499."
        )
    if poisson <= -1:
        raise InputError(f"nu = {poisson:g} is not above -1. Give a value between -1 and 0.5.")
    return young / (3 * (1 - 2 * poisson)), young / (2 * (1 + poisson))


def isotropic(kappa: float, mu: float) -> Floats:
    """The 3D Mandel matrix of σ = κ tr(ε) I + 2μ dev ε."""
    mandel = np.diag(np.full(6, 2.0 * mu))
    mandel[:3, :3] += kappa - 2 * mu / 3
    return mandel


def _from_lame(mu: float, lmbda: float) -> Floats:
    if (kappa := lmbda + 2 * mu / 3) <= 0:
        raise InputError(
            f"lambda = {lmbda:g} leaves no positive bulk modulus. "
            f"Give a value above -2 mu / 3 = {-2 * mu / 3:g}."
        )
    return isotropic(kappa, mu)


def _from_voigt(stiffness: ArrayLike | None) -> Floats:
    try:
        voigt = np.array(stiffness, dtype=float)
    except (TypeError, ValueError):
        voigt = np.empty(0)
    if voigt.shape not in ((3, 3), (6, 6)):
        raise InputError(
            "stiffness is not a 6×6 or 3×3 matrix of numbers. Give its rows in the order "
            "xx, yy, zz, yz, xz, xy, or in 2D xx, yy, xy."
        )
    if not np.isfinite(voigt).all():
        i, j = np.argwhere(~np.isfinite(voigt))[0] + 1
        raise InputError(f"stiffness is not finite in row {i}, column {j}. Give a number there.")
    skew = np.abs(voigt - voigt.T)
    if skew.max() > _ASYMMETRY * np.abs(voigt).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"stiffness is not symmetric: row {i + 1}, column {j + 1} is {voigt[i, j]:.10g}, but "
            f"row {j + 1}, column {i + 1} is {voigt[j, i]:.10g}. Make them equal."
        )
    normal = 2 if len(voigt) == 3 else 3
    scales = np.where(np.arange(len(voigt)) < normal, 1, 2**0.5)
    mandel = (voigt + voigt.T) / 2 * np.outer(scales, scales)
    eigenvalues = np.linalg.eigvalsh(mandel)
    if eigenvalues[0] <= _ROUND_OFF * eigenvalues[-1]:
        raise InputError(
            "stiffness is not positive definite: some strain would cost no energy (its least "
            f"eigenvalue is {eigenvalues[0]:.3g}). Check the entries and their order."
        )
    return mandel
