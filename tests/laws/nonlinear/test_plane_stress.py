"""Hencky–Mises and Carreau in plane stress."""

import numpy as np
import pytest
import ufl

import aposteriori_elasticity as ae
from aposteriori_elasticity.estimators.nonlinear.gap_density import gap_density
from tests.problem.bodies import box, problem_on

CURVE = [(0.1, 1.0), (0.3, 1.5), (0.35, 2.1), (1.0, 2.2)]


@pytest.mark.parametrize("nu", [-0.9, 0.3, 0.4999])
def test_the_thickness_strain_leaves_no_stress_out_of_the_plane(nu):
    law = ae.HenckyMises(E=10, nu=nu, yield_stress=1, tangent_modulus=0.01).in_model("plane stress")
    strains = np.random.default_rng(0).normal(size=(2000, 3)) * np.logspace(-3, 2, 2000)[:, None]
    normal = law.solid.stress(law.solid_strains(strains))[:, 2]
    assert (np.abs(normal) < 1e-14 * law.solid.stiffness.max() * np.abs(strains).max(axis=1)).all()
    assert law.stiffness == pytest.approx(ae.Linear(E=10, nu=nu).in_model("plane stress").stiffness)
    # For a stress that some strain has, the gap is the Bregman divergence from that strain.
    others = np.roll(strains, 1, axis=0)
    gaps = gap_density(law, strains, law.stress(others)).values
    assert gaps == pytest.approx(law.error_density(strains, others), rel=1e-3)


@pytest.mark.parametrize(("strain", "stress"), [(0.05, 0.5), (0.2, 1.25), (0.675, 2.15)])
def test_a_pulled_sheet_follows_the_uniaxial_curve(strain, stress):
    supports = [ae.Support(where=f"x = {x}", ux=x * strain) for x in (0, 1)]
    problem = problem_on(box(2), ae.HenckyMises(nu=0.3, curve=CURVE), supports=supports)
    assert ae.solve(problem).reactions["x = 1"] == pytest.approx([stress, 0], abs=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [2, 3])
def test_the_bound_on_a_sheet_of_carreau_material(degree):
    # The exact strain is a shear γ(y), which leaves ε_zz = 0. The error has every component.
    law, gamma = ae.Carreau(kappa=2, a=0.3, b=0.7), lambda x: 2 + 4 * x[1] ** 3

    def force(x):
        return [-((0.3 + 0.7 / ufl.sqrt(1 + gamma(x) ** 2 / 2)) * gamma(x)).dx(1), 0]

    exact = ["2 * y + y^4", 0]
    supports = [ae.Support(where=f"{x} = {c}", displacement=exact) for x in "xy" for c in (0, 1)]
    problem = problem_on(
        box(2, 4), law, degree=degree, supports=supports, loads=[ae.BodyForce(force)]
    )
    result = ae.adapt(problem)
    assert result.guaranteed
    assert 1 <= result.estimate.bound / ae.true_error(problem, result.solution, exact) < 2


def test_a_law_whose_stress_falls_is_refused():
    law = ae.HenckyMises(kappa=1, shear=lambda s: 1 / (1 + s), monotone=False)
    with pytest.raises(ae.InputError, match="does not determine the thickness strain"):
        law.in_model("plane stress")
