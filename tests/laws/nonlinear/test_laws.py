from functools import cache

import dolfinx
import numpy as np
import pytest
import ufl

from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.formulas.ufl_numpy import UflEvaluator, placeholder
from aposteriori_elasticity.laws.custom import CustomLaw
from aposteriori_elasticity.laws.damage import Damage
from aposteriori_elasticity.laws.hencky_mises import Carreau, HenckyMises
from aposteriori_elasticity.laws.nonlinear.bregman import bregman_divergence
from aposteriori_elasticity.numerics.tensors import from_mandel

CURVE = [(0.1, 1.0), (0.3, 1.5), (0.35, 2.1), (1.0, 2.2)]
BILINEAR = {"yield_stress": 1.0, "tangent_modulus": 0.01}
ORTHOTROPIC = np.diag([9.0, 5, 4, 1, 2, 3]) + np.pad(np.ones((3, 3)), (0, 3))


def carreau_energy(strain):
    s = ufl.inner(ufl.dev(strain), ufl.dev(strain))
    return 2.5 * ufl.tr(strain) ** 2 + 0.05 * s + ufl.sqrt(1 + s)


LAWS = {
    "carreau": lambda: Carreau(kappa=5, a=0.05, b=0.5),
    "shear": lambda: HenckyMises(kappa=5, shear=lambda s: 0.05 + 0.5 / ufl.sqrt(1 + s)),
    "custom": lambda: CustomLaw(energy=carreau_energy, m=1 / 11),
    "bilinear": lambda: HenckyMises(E=10, nu=0.3, **BILINEAR),
    "curve": lambda: HenckyMises(nu=0.3, curve=CURVE),
    "damage": lambda: Damage(E=10, nu=0.3, curve=CURVE),
    "orthotropic": lambda: Damage(stiffness=ORTHOTROPIC, **BILINEAR),
    "function": lambda: Damage(E=1, nu=0.2, function=lambda t: 0.3 + 0.5 / ufl.sqrt(1 + t)),
}
CASES = [(name, model) for name in LAWS for model in ("plane strain", "3d")]
CASES.append(("damage", "plane stress"))
CONDENSED = [(name, "plane stress") for name in ("carreau", "shear", "bilinear", "curve")]


@cache
def law_of(name, model):
    return LAWS[name]().in_model(model)


def strains(law, seed=0, count=200):
    random = np.random.default_rng(seed)
    return random.normal(size=(count, len(law.stiffness))) * np.logspace(-3, 1, count)[:, None]


@pytest.mark.parametrize(("name", "model"), CASES + CONDENSED)
def test_energy_stress_and_tangent_are_derivatives_within_m_and_L(name, model):
    law = law_of(name, model)
    at, size = strains(law), len(law.stiffness)
    step = 1e-6 * strains(law, seed=1)
    upper = np.triu_indices(size)
    tangent = np.zeros((len(at), size, size))
    tangent[:, *upper] = tangent[:, *upper[::-1]] = law.tangent(at)
    change = (law.stress(at + step) - law.stress(at - step)) / 2
    assert change == pytest.approx(np.einsum("pij,pj->pi", tangent, step), rel=1e-5, abs=1e-13)
    wide = strains(law, seed=2)
    work = law.energy(wide) - law.energy(at) - np.sum(law.stress(at) * (wide - at), axis=1)
    assert law.error_density(wide, at) == pytest.approx(2 * work, rel=2e-4)
    slopes = np.linalg.eigvals(law.compliance @ tangent).real
    assert law.m * (1 - 1e-9) <= slopes.min() < 1.3 * law.m
    assert law.L / 1.01 < slopes.max() <= law.L * (1 + 1e-9)
    assert law.tangent(np.zeros(size)) == pytest.approx(law.stiffness[upper])


@pytest.mark.parametrize("name", ["bilinear", "curve", "damage", "orthotropic"])
def test_a_uniaxial_test_returns_the_curve(name):
    law = law_of(name, "3d")
    young = 1 / law.compliance[0, 0]
    points = CURVE if name in ("curve", "damage") else [(1 / young, 1), (1 / young + 9, 1.09)]
    for strain, stress in points:
        trial = strain * young * law.compliance[0]
        for _ in range(30):
            trial[1:] -= np.linalg.solve(law.full_tangent(trial)[1:, 1:], law.stress(trial)[1:])
        assert law.stress(trial) == pytest.approx([stress, 0, 0, 0, 0, 0], abs=1e-9)


def test_three_statements_of_carreaus_law_agree():
    first, *others = (law_of(name, "plane strain") for name in ("carreau", "shear", "custom"))
    at = strains(first)
    for law in others:
        assert law.full_stress(at) == pytest.approx(first.full_stress(at))
        assert law.energy(at) == pytest.approx(first.energy(at), rel=1e-5)


@pytest.mark.parametrize("name", ["curve", "custom"])
def test_the_ufl_stress_is_the_pointwise_one(name):
    law, symbol = law_of(name, "plane strain"), placeholder(2, 2)
    at = strains(law)
    values = UflEvaluator(law.ufl_stress(symbol))({symbol: from_mandel(at)})
    assert values == pytest.approx(from_mandel(law.stress(at)))


@pytest.mark.parametrize("reach", [0.03, 0.3, 3])
def test_the_excess_energy_with_its_margin_is_an_upper_bound_across_kinks(reach):
    law = law_of("bilinear", "plane strain")
    start = strains(law, count=5000)
    end = start + reach * strains(law, seed=1, count=5000)
    exact = law.energy(end) - law.energy(start) - np.sum(law.stress(start) * (end - start), axis=1)
    ratio = sum(bregman_divergence(law, end, start, 0.01)) / exact
    assert ratio.min() > 1 - 1e-3
    assert ratio.max() < 1.03


def test_the_excess_energy_does_not_cancel():
    law = law_of("carreau", "3d")
    start, step = np.ones(6), 1e-10 * np.arange(6.0)
    expected = step @ law.full_tangent(start) @ step / 2
    assert bregman_divergence(law, start + step, start, 0.01).value / expected == pytest.approx(
        1, 1e-4
    )


def test_a_law_is_what_its_function_said_when_it_was_made():
    least = 0.9
    laws = [
        HenckyMises(kappa=5, shear=lambda s: least + 0.1 / ufl.sqrt(1 + s)),
        Damage(E=1, nu=0, function=lambda t: least + 0.1 / ufl.sqrt(1 + t)),
        CustomLaw(stress=lambda e: (least + 0.1 / ufl.sqrt(1 + ufl.inner(e, e))) * e, m=0.9),
    ]
    least = 0.01
    shear = np.array([0, 0, 1e6])
    for law in (law.in_model("plane strain") for law in laws):
        assert law.stress(shear) == pytest.approx(0.9 * law.stiffness @ shear, rel=1e-6)


def bimodular(strain, softer):
    """Softer in tension. The stress is continuous only if `softer` is the change of volume."""
    return strain + ufl.conditional(ufl.tr(strain) > 0, 0.5, 1) * softer


def test_a_kink_is_no_jump():
    CustomLaw(stress=lambda e: bimodular(e, ufl.tr(e) * ufl.Identity(3)), m=0.6)
    law = Damage(E=1, nu=0, function=lambda t: ufl.conditional(t < 4, 1, 0.1 + 1.8 / ufl.sqrt(t)))
    assert law.in_model("3d").m == pytest.approx(0.1, rel=2e-3)


def constant(value):
    return dolfinx.fem.Constant(placeholder().ufl_domain(), value)


def falling(s):
    return 0.05 + 0.5 / ufl.sqrt(1 + s**2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: HenckyMises(nu=0.3, curve=[(1, 2), (2, 3), (3, 2.5)]), "falls at point 3"),
        (lambda: Damage(nu=0.3, curve=[(0, 0), (1, 2), (2, 2)]), "goes flat at point 3"),
        (lambda: Damage(nu=0.3, curve=[(1, 2), (1, 3)]), "strain of point 2"),
        (lambda: Damage(nu=0.3, curve=[(1, 2), (2, np.nan)]), "point 2 is not finite"),
        (lambda: Damage(nu=0.3, curve="steel.csv"), "list of pairs"),
        (lambda: Damage(E=200, nu=0.3, curve=CURVE), "starts with the slope 10"),
        (lambda: Damage(E=1, nu=0.3), "missing"),
        (lambda: Damage(nu=0.3, **BILINEAR), "E is missing"),
        (lambda: HenckyMises(E=1, nu=0.3, yield_stress=1, tangent_modulus=0), "go flat"),
        (lambda: HenckyMises(E=1, nu=0.3, yield_stress=1, tangent_modulus=99), "9 kappa"),
        (lambda: HenckyMises(E=1, nu=0.3, yield_stress=1), "tangent_modulus is missing"),
        (lambda: HenckyMises(kappa=1, shear=falling), "monotone=False"),
        (lambda: HenckyMises(kappa=1, shear=lambda s: 1 / (1 + ufl.sqrt(s))), "Guard"),
        (lambda: HenckyMises(kappa=1, shear=lambda s: ufl.conditional(s < 4, 1, 0.99)), "is 4,"),
        (lambda: Damage(E=1, nu=0, function=lambda t: ufl.conditional(t < 1, 1, 2)), "jumps"),
        (lambda: CustomLaw(stress=lambda e: bimodular(e, e), m=0.5), "jumps"),
        (lambda: CustomLaw(stress=lambda e: constant(2.0) * e, m=1), "uses a Constant"),
        (lambda: HenckyMises(kappa=1, shear=lambda s: 2 + np.tanh(s)), "use ufl.sqrt"),
        (lambda: Carreau(kappa=1, a=0, b=1), "a = 0 is not positive"),
        (lambda: LAWS["custom"]().in_model("plane stress"), "plane stress"),
        (lambda: CustomLaw(energy=carreau_energy, m=0.2), "m = 0.2 does not hold"),
        (lambda: CustomLaw(stress=lambda e: e * (1 + ufl.inner(e, e)), m=1), "L = 1 does not"),
        (lambda: CustomLaw(stress=lambda e: e + ufl.Identity(3), m=1), "stress at zero"),
        (lambda: CustomLaw(stress=ufl.tr, m=1), "3×3"),
        (lambda: CustomLaw(stress=ufl.dev, m=1), "positive definite"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()
