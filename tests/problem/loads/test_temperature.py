"""Temperature: closed forms, free expansion, nonlinear laws and bad input."""

import dolfinx
import numpy as np
import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity.adaptivity.checkpoint.fingerprint import differences, fingerprint
from aposteriori_elasticity.output.fields import field_grid
from aposteriori_elasticity.quantities.probes import probed
from aposteriori_elasticity.solver.stresses import elastic_strains
from tests.guarantee.curved.shells import rollers, shell
from tests.problem.bodies import LAW, box, nodal_error, problem_on
from trials.warped import quarter_ring, warped_box

E, NU, ALPHA = LAW.E, LAW.nu, 0.3
STEEL = ae.Material(LAW, expansion=ALPHA)


def assert_sharp(problem, exact, known):
    result = ae.adapt(problem, quantities=list(known))
    assert result.guaranteed
    assert 1 <= result.estimate.bound / ae.true_error(problem, result.solution, exact) < 1.3
    for quantity, value in known.items():
        interval = result.quantities[quantity.name]
        assert interval.lower <= value <= interval.upper, quantity.name
    return result


def ring(model):
    """A, B and C of u_r = A r log r + B r + C / r, for T = log r between the radii 1 and 2."""
    nu, alpha = (NU, ALPHA) if model == "plane stress" else (NU / (1 - NU), (1 + NU) * ALPHA)
    third = (2 * np.log(2) - 3 / 4) / 3
    A = (1 + nu) * alpha / 2
    return A, (1 - nu) * alpha * third - A / 2, 2 * A * third + A / 2


@pytest.mark.mpi
@pytest.mark.parametrize("model", ["plane stress", "plane strain"])
def test_a_heated_ring(model):
    A, B, C = ring(model)
    exact = [f"{x} * ({A / 2} * log(x^2 + y^2) + {B} + {C} / (x^2 + y^2))" for x in "xy"]
    problem = ae.Problem(
        shell(2, 0.35),
        STEEL,
        model=model,
        degree=2,
        supports=rollers(2),
        loads=[ae.Temperature("log(x^2 + y^2) / 2")],
    )
    cut = A * (2 * np.log(2) - 3 / 4) + 1.5 * B + C * np.log(2)
    known = {ae.MeanDisplacement("cut", where="y = 0", component="x"): cut}
    quantities = [ae.MeanStress("zz", component="zz"), ae.Probe("rim", (2, 0), "stress", "zz")]
    assert_sharp(problem, exact, known)
    found = ae.adapt(problem, quantities=quantities).quantities
    # The stresses in the plane have no mean, and the hoop stress at the rim is E' α' (mean − T).
    mean = 4 / 3 * np.log(2) - 1 / 2
    rim = E * ALPHA * (NU * (mean - np.log(2)) / (1 - NU) - np.log(2))
    blocked = model == "plane strain"
    assert found["zz"].value + found["zz"].geometry == pytest.approx(
        -blocked * E * ALPHA * mean, abs=3e-6
    )
    assert found["rim"].value == pytest.approx(blocked * rim, rel=0.01)


def test_the_geometry_estimate_of_a_heated_ring():
    # A free ring stores the energy −∫σ:ε₀ / 2, and σ_rr + σ_θθ = Eα (mean − T).
    mean, log = 4 / 3 * np.log(2) - 1 / 2, np.log(2)
    exact = E * ALPHA**2 * np.pi / 4 * (2 * log**2 - 2 * log + 3 / 4 - 1.5 * mean**2)
    loads = [ae.Temperature("log(x^2 + y^2) / 2")]
    problem = problem_on(shell(2, 0.35), STEEL, degree=3, supports=rollers(2), loads=loads)
    result = ae.adapt(
        problem.with_straight_cells(), quantities=[ae.MeanStress("xx", component="xx")]
    )
    # The mean stress is zero on any shape, though the stress that the gaps add is not.
    assert abs(result.quantities["xx"].geometry) < 3e-5
    level = result.levels[0]
    assert level.geometry == pytest.approx(exact - level.potential_energy, rel=0.1)


@pytest.mark.mpi
def test_a_bimetal_strip():
    # Far from the ends ε_xx = a + k y, with no force and no moment. The end gets that stress.
    moduli, alphas = np.array([2.0, 5.0]), np.array([0.3, 0.1])
    powers = np.array([np.diff(np.array([0, 0.5, 1]) ** n) / n for n in (1, 2, 3)]) * moduli
    sums = powers.sum(axis=1)
    a, k = np.linalg.solve([sums[:2], sums[1:]], powers[:2] @ alphas)
    swelling = f"{(1 + NU) * alphas[0]} * min(y, 0.5) + {(1 + NU) * alphas[1]} * max(y - 0.5, 0)"
    exact = [f"({a} + {k} * y) * x", f"{swelling} - {NU} * ({a} + {k / 2} * y) * y - {k / 2} * x^2"]
    layers = ["y <= 0.5", "y >= 0.5"]
    materials = [
        ae.Material(ae.Linear(E=modulus, nu=NU), where=layer, expansion=alpha)
        for modulus, alpha, layer in zip(moduli, alphas, layers, strict=True)
    ]
    ends = [
        ae.Traction(where=f"x = 1 and {layer}", value=[f"{modulus} * ({a - alpha} + {k} * y)", 0])
        for modulus, alpha, layer in zip(moduli, alphas, layers, strict=True)
    ]
    # Curved cells inside the layers keep the exact solution out of the space.
    body = warped_box((4, 4), 2, lambda x: x + 0.02 * np.sin(np.pi * x * [1, 2]).prod(1)[:, None])
    problem = problem_on(
        body, materials, degree=2, supports=[ae.Support(1, ux=0)], loads=[ae.Temperature(1), *ends]
    )
    known = {
        ae.MeanStress("lower", where=layers[0], component="xx"): 2 * (a + k / 4 - alphas[0]),
        ae.Reaction("wall", 1, "x"): 0.0,
        ae.Functional("stretch", [ae.Prestress([[1, 0], [0, 0]])]): a + k / 2,
    }
    assert_sharp(problem, exact, known)


@pytest.mark.mpi
@pytest.mark.parametrize("shape", ["straight", "curved"])
def test_a_block_with_a_thermoelastic_potential(shape):
    # u = ∇φ with φ = x⁴/12 + y²z²/4 solves the problem if T is a multiple of Δφ.
    exact = ["x^3 / 3", "y * z^2 / 2", "y^2 * z / 2"]
    heat = ae.Temperature(f"{(1 - NU) / (1 + NU) / ALPHA} * (x^2 + (y^2 + z^2) / 2)")
    bend = 0.05 * (shape == "curved")
    body = warped_box((2, 2, 2), 2, lambda x: x + bend * np.sin(np.pi * x).prod(1, keepdims=True))
    # The stress is 2μ (∇∇φ − Δφ I).
    rows = ["-(y^2 + z^2) / 2", 0, 0], [0, "-x^2 - y^2 / 2", "z"], [0, "y", "-x^2 - z^2 / 2"]
    loads = [
        ae.Traction(face, [f"{E / (1 + NU)} * ({entry})" for entry in row])
        for face, row in zip((2, 4, 6), rows, strict=True)
    ]
    problem = problem_on(body, STEEL, degree=2, supports=rollers(3), loads=[heat, *loads])
    mean = -E / (1 + NU) / 3
    known = {ae.MeanStress("xx", component="xx"): mean, ae.Reaction("wall", 1, "x"): -mean}
    assert_sharp(problem, exact, known)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["free", "pinned", "multigrid", "curved", "nonlinear"])
def test_a_freely_expanding_body_ends_at_once_with_no_stress(kind):
    law = ae.Damage(E=E, nu=NU, yield_stress=0.1, tangent_modulus=0.2)
    material = ae.Material(law if kind == "nonlinear" else LAW, expansion=[0.3, 0.1])
    pins = [ae.Support(where="x = 0 and y = 0", displacement=[0, 0])]
    problem = problem_on(
        shell(2, 0.35) if kind == "curved" else box(2, 6),
        material,
        supports={"free": [], "pinned": pins}.get(kind, rollers(2)),
        loads=[ae.Temperature(2)],
    )
    solver = ae.SolverOptions(method="multigrid" if kind == "multigrid" else "auto")
    result = ae.adapt(problem, 1e-3, solver=solver)
    assert result.converged and result.guaranteed and len(result.levels) == 1
    assert result.peak.value < 1e-10 and any("almost freely" in note for note in result.notes)
    assert np.abs(field_grid(result).point_data["balanced_stress"]).max(initial=0) < 1e-9
    if kind not in ("free", "pinned"):
        assert nodal_error(result.solution.u, lambda x: [0.6 * x[0], 0.2 * x[1]]) < 1e-10


def test_a_held_block_in_plane_strain_has_the_stress_and_energy_of_the_solid():
    alphas, lmbda, mu = np.array([0.1, 0.2, 0.4]), 0.8, 0.8
    stress = -3 * (lmbda * alphas.sum() + 2 * mu * alphas)
    problem = ae.Problem(
        box(2),
        ae.Material(LAW, expansion=alphas),
        model="plane strain",
        thickness=2,
        supports=[ae.Support(where=f"{x} = {c}", **{f"u{x}": 0}) for x in "xy" for c in (0, 1)],
        loads=[ae.Temperature(1), ae.Temperature(2)],
    )
    result = ae.adapt(problem, quantities=[ae.MeanStress("zz", component="zz")])
    assert result.quantities["zz"].value == pytest.approx(stress[2])
    assert result.reactions["x = 1"] == pytest.approx([2 * stress[0], 0])
    assert result.solution.potential_energy == pytest.approx(-3 * stress @ alphas)


@pytest.mark.parametrize("heat", ["sin(40 * x)", "exp(-(300 * (x - 0.37))^2)", "part"])
def test_a_temperature_that_the_mesh_does_not_resolve_enters_the_bound(heat):
    # With uy = 0 on both sides and a free end, ε_xx = (1 + ν) α T(x).
    load = ae.Temperature(1, where="x < 0.37") if heat == "part" else ae.Temperature(heat)
    supports = [*rollers(2), ae.Support(where="y = 1", uy=0)]
    problem = problem_on(box(2, 3), STEEL, supports=supports, loads=[load])
    x = (np.arange(200_000) + 0.5) / 200_000
    T = {"s": np.sin(40 * x), "e": np.exp(-((300 * (x - 0.37)) ** 2)), "p": x < 0.37}[heat[0]]
    tip = ae.MeanDisplacement("tip", where="x = 1", component="x")
    result = ae.adapt(problem, quantities=[tip], sweeps=0)
    error = (2 * result.solution.potential_energy - E * ALPHA**2 * np.mean(T**2)) ** 0.5
    assert result.guaranteed
    assert error <= result.estimate.bound < 2.5 * error
    assert result.quantities["tip"].value == pytest.approx((1 + NU) * ALPHA * T.mean(), rel=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", [ae.Damage, ae.HenckyMises])
def test_a_heated_bar_that_yields_between_walls(kind):
    # The bar is free across, so each fibre follows the uniaxial curve at the strain −αT(y).
    law = kind(E=1, nu=0, yield_stress=0.3, tangent_modulus=0.25)
    supports = [*rollers(2), ae.Support(where="x = 1", ux=0)]
    material, loads = ae.Material(law, expansion=1), [ae.Temperature("y^2")]
    problem = problem_on(box(2, 4), material, supports=supports, loads=loads)
    result, root = ae.adapt(problem), 0.3**0.5
    # Beyond yield, plastic flow keeps the volume. It widens the bar by half the plastic strain.
    beyond = f"(max(y, {root})^3 / 3 - 0.3 * max(y, {root}) + {0.2 * root})"
    exact = [0, f"y^3 / 3 + {0.375 * (kind is ae.HenckyMises)} * {beyond}"]
    assert result.guaranteed
    assert 1 <= result.estimate.bound / ae.true_error(problem, result.solution, exact) < 1.5
    force = 1 / 3 - 0.75 * (1 / 3 - 0.3 + 0.2 * root)
    assert result.reactions["x = 1"][0] == pytest.approx(-force, rel=3e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("bend", [0, 0.02])
def test_a_heated_layer_that_yields_in_plane_strain(bend):
    # The layer is held along x and z, so σ_xx = σ_zz = −q and ε_yy = 3T − 2q. Up to yield q = T.
    # Then q grows by 2/11 of ε_yy, and so by 2/5 of T.
    law = ae.HenckyMises(E=1, nu=0, yield_stress=0.25, tangent_modulus=0.25)
    material, loads = ae.Material(law, expansion=1), [ae.Temperature("y^2")]
    supports = [*rollers(2), ae.Support(where="x = 1", ux=0)]
    body = warped_box((6, 6), 2, lambda x: x + bend * np.sin(np.pi * x).prod(1, keepdims=True))
    problem = ae.Problem(
        body, material, model="plane strain", degree=2, supports=supports, loads=loads
    )
    means = [ae.MeanStress(axes, component=axes) for axes in ("xx", "zz")]
    result = ae.adapt(problem, quantities=means)
    beyond = "(max(y, 0.5)^3 / 3 - max(y, 0.5) / 4 + 1 / 12)"
    exact = [0, f"y^3 / 3 + 1.2 * {beyond}"]
    assert result.guaranteed
    assert 1 <= result.estimate.bound / ae.true_error(problem, result.solution, exact) < 1.3
    q = 1 / 3 - 0.6 / 6
    assert result.reactions["x = 1"][0] == pytest.approx(-q, rel=1e-3)
    for mean in result.quantities.values():
        assert mean.value == pytest.approx(-q, rel=1e-3)
        assert abs(mean.value + q) <= mean.error_estimate < 0.02 * q
    # The energy density is 2 ∫q dT.
    energy = 1 / 5 - 0.6 * (31 / 160 - 7 / 48 + 1 / 32)
    assert result.solution.potential_energy == pytest.approx(energy, rel=2e-3)


def test_the_bound_of_another_displacement():
    body = warped_box((2, 6), 2, quarter_ring)
    supports = [ae.Support(3, uy=0), ae.Support(4, ux=0)]
    problem = problem_on(body, STEEL, degree=2, supports=supports, loads=[ae.Temperature(1)])
    unmoved = dolfinx.fem.Function(problem.space)
    error = ae.true_error(problem, unmoved, [f"{ALPHA} * x", f"{ALPHA} * y"])
    assert 1 <= ae.estimate(problem, unmoved).bound / error < 1.001


def test_the_fingerprint_knows_the_temperature_and_the_expansion():
    def of(expansion, *loads):
        material = ae.Material(LAW, expansion=expansion)
        return fingerprint(problem_on(box(2), material, supports=rollers(2), loads=loads), [])

    heated = of(1, ae.Temperature("x"))
    assert not differences(of(None), of(1))
    for other in (of(1), of(2, ae.Temperature("x")), of(1, ae.Temperature("y"))):
        assert differences(heated, other) == differences(other, heated) == ["loads"]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("law", "expansion", "value", "message"),
    [
        (LAW, None, 1, "load 1: A temperature needs an expansion, and material 1 has none"),
        (LAW, [1, 2], 1, "material 1: expansion has 2 entries.*x, y and z"),
        (LAW, "x", 1, "material 1: expansion holds 'x'"),
        (LAW, 1, [1, 2], "load 1: .*Give a single value"),
        (LAW, 1, "sqrt(x - 0.5)", "load 1: .*not a finite number"),
        (ae.Linear(stiffness=np.eye(3)), 1, 1, "Give the 6×6 stiffness"),
        (ae.Carreau(kappa=1, a=1, b=1), [1, 1, 2], 1, "with one expansion for all axes"),
        (ae.Damage(E=1, nu=0, curve=[(1, 1), (3, 2)]), 1, 1, "only if it is HenckyMises"),
    ],
)
def test_bad_input(law, expansion, value, message):
    material, loads = ae.Material(law, expansion=expansion), [ae.Temperature(value)]
    with pytest.raises(ae.InputError, match=message):
        ae.Problem(box(2), material, model="plane strain", loads=loads)


def test_nafems_le11():
    planes = {"plane x = 0": "ux", "plane y = 0": "uy", "base": "uz", "top": "uz"}
    problem = ae.Problem(
        ae.read_mesh(ae.example_mesh("le11.geo")),
        ae.Material(ae.Linear(E=210e3, nu=0.3), expansion=2.3e-4),
        degree=3,
        supports=[ae.Support(plane, **{axis: 0}) for plane, axis in planes.items()],
        loads=[ae.Temperature("sqrt(x^2 + y^2) + z")],
    )
    solution, probe = ae.solve(problem), ae.Probe("A", (1, 0, 0), "stress", "zz")
    stress = probed(solution, elastic_strains(problem, solution.u), probe).value
    assert stress == pytest.approx(-105, rel=0.01)
