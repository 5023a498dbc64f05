"""Laws that are linear in volume and nonlinear in shear: σ = κ tr(ε) I + 2μ(s) dev ε.

Here s = |dev ε|², with the 3D deviator also in 2D.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import ufl
from numpy.typing import ArrayLike

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError, check_choice
from aposteriori_elasticity.laws.law import MODELS, Expr, Law, ModelLaw, model_rows
from aposteriori_elasticity.laws.linear import bulk_and_shear, isotropic
from aposteriori_elasticity.laws.nonlinear import curve as curves
from aposteriori_elasticity.laws.nonlinear.plane_stress import PlaneStressLaw
from aposteriori_elasticity.laws.nonlinear.secant import Softening, along_polyline, from_function
from aposteriori_elasticity.laws.nonlinear.user_functions import read_once
from aposteriori_elasticity.laws.parameters import chosen_set, finite, positive


@dataclass(frozen=True, eq=False, kw_only=True)
class _ShearLaw(Law):
    is_linear_in_volume = True

    _parts: tuple[float, float, Softening] = field(init=False, repr=False)
    """The moduli κ and μ(0), and μ / μ(0) as a function of t = 2μ(0) s."""

    def in_model(self, model: str) -> ModelLaw:
        check_choice("model", model, MODELS)
        kappa, mu, softening = self._parts
        columns = model_rows(3 if model == "plane strain" else 6)
        law = softening.law(isotropic(kappa, 0)[:, columns], isotropic(0, mu)[:, columns])
        return PlaneStressLaw.of(law) if model == "plane stress" else law


@dataclass(frozen=True, eq=False, kw_only=True)
class HenckyMises(_ShearLaw):
    """Deformation plasticity, from a uniaxial curve or from a shear function.

    Give `E`, `nu`, `yield_stress` and `tangent_modulus`; or `nu` and `curve`; or `kappa` and
    `shear`. The law reproduces the curve in a uniaxial test: the von Mises stress q follows it
    against √(2s/3) = ε₁₁ − q / (9κ).

    Attributes:
        E: Young's modulus. Beside a `curve` it only checks the first slope, to 1%.
        nu: Poisson's ratio at small strain.
        yield_stress: The stress at which the slope of the curve changes.
        tangent_modulus: The slope of the curve above the yield stress.
        curve: Rising (total strain, stress) pairs. The last slope continues without end.
        kappa: The bulk modulus.
        shear: μ as a UFL function of s.
        monotone: If False, a `shear` whose stress falls is accepted, and only the residual
            is bounded.
    """

    E: float | None = None
    nu: float | None = None
    yield_stress: float | None = None
    tangent_modulus: float | None = None
    curve: ArrayLike | None = None
    kappa: float | None = None
    shear: Callable[[Expr], Expr] | None = None
    monotone: bool = True

    def __post_init__(self) -> None:
        sets = (("yield_stress", "tangent_modulus", "E", "nu"), ("curve", "nu"), ("shear", "kappa"))
        values = {name: getattr(self, name) for names in sets for name in names}
        if self.curve is not None:
            del values["E"]
        match chosen_set(values, sets):
            case "yield_stress":
                points = curves.bilinear(self.E, self.yield_stress, self.tangent_modulus)
                parts = _from_curve(points, self.nu)
            case "curve":
                parts = _from_curve(curves.tabulated(self.curve, self.E), self.nu)
            case _:
                shear = read_once("shear", self.shear, (), ())
                mu, m, L = from_function("shear", shear, self.monotone)
                softening = Softening(m, L, secant=lambda t: shear(t / (2 * mu)) / mu)
                parts = positive("kappa", self.kappa), mu, softening
        object.__setattr__(self, "_parts", parts)


@dataclass(frozen=True, eq=False, kw_only=True)
class Carreau(_ShearLaw):
    """The Hencky–Mises law with bulk modulus `kappa` and μ(s) = a + b / √(1 + s)."""

    kappa: float | None = None
    a: float | None = None
    b: float | None = None

    def __post_init__(self) -> None:
        chosen_set({"kappa": self.kappa, "a": self.a, "b": self.b}, [("kappa", "a", "b")])
        a, b = positive("a", self.a), finite("b", self.b)
        mu = positive("a + b", a + b)

        def energy(t: Expr) -> Expr:
            # This is a s + 2b (√(1 + s) − 1), without cancellation.
            s = t / (2 * mu)
            return s * (a + 2 * b / (ufl.sqrt(1 + s) + 1))

        softening = Softening(min(a / mu, 1), max(a / mu, 1), energy=energy)
        object.__setattr__(self, "_parts", (positive("kappa", self.kappa), mu, softening))


def _from_curve(points: Floats, nu: float | None) -> tuple[float, float, Softening]:
    kappa, mu = bulk_and_shear(curves.first_slope(points), nu)
    strain, stress = points.T
    equivalent = strain - stress / (9 * kappa)
    for k in np.flatnonzero(np.diff(equivalent) <= 0)[:1]:
        raise InputError(
            f"After the strain {strain[k]:g} the curve is steeper than 9 kappa = {9 * kappa:g}, "
            "which no shear modulus can follow. Check the curve, or raise nu."
        )
    scale = (3 * mu) ** 0.5
    return kappa, mu, along_polyline(scale * equivalent, stress / scale)
