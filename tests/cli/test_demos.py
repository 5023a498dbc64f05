import ast
import json
import re
import runpy
import sys

import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity.examples import shipped_folder
from aposteriori_elasticity.quantities.probes import probed
from aposteriori_elasticity.solver.stresses import strain_coefficients

DEMOS = shipped_folder("demos")


def test_every_demo_is_listed_with_a_description(desk):
    assert desk.command("demo") == 0
    listed = re.findall(r"(?m)^(\S+)  +\S.*\.$", desk.out)
    assert listed == [path.stem.replace("_", "-") for path in sorted(DEMOS.glob("[!_]*.py"))]


@pytest.mark.parametrize("script", sorted(DEMOS.glob("*.py")), ids=lambda path: path.stem)
def test_a_demo_uses_the_public_api_alone(script):
    libraries = {"dolfinx", "matplotlib", "mpi4py", "numpy", "ufl", *sys.stdlib_module_names}
    for node in ast.walk(ast.parse(script.read_bytes())):
        if isinstance(node, ast.Import):
            for alias in node.names:
                is_package = (alias.name, alias.asname) == ("aposteriori_elasticity", "ae")
                assert is_package or alias.name.split(".")[0] in libraries
        elif isinstance(node, ast.ImportFrom):
            assert not node.level and node.module.split(".")[0] in libraries
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            assert getattr(node.value, "id", None) != "ae" or node.attr in ae.__all__


def test_the_l_shape_runs_and_reports_its_effectivity_indices(desk):
    assert desk.command("demo", "l-shape", "--out", "-my folder") == 0
    report = json.loads((desk.path / "-my folder" / "report.json").read_bytes())
    assert report["converged"] and "Guaranteed" in desk.out
    assert all(1 <= level["effectivity"] < 3 for level in report["levels"])


def test_run_calls_the_users_callback_and_takes_quantities_from_a_generator(desk):
    problem, seen = ae.load_case("case.toml").problem, []
    quantities = (ae.MeanDisplacement(name, "tip", name) for name in "xy")
    options = {"quiet": True, "pictures": False, "on_level": seen.append}
    result = ae.run(problem, out="out/case", quantities=quantities, **options)
    assert [one.levels for one in seen] == [result.levels]
    assert list(desk.report["quantities"]) == ["x", "y"]
    assert "y: mean displacement y" in (desk.results / "report.html").read_text(encoding="utf-8")


def test_an_unknown_example_mesh_is_refused_with_a_suggestion():
    with pytest.raises(ae.InputError, match=r"l-shape\.geo"):
        ae.example_mesh("lshape.geo")


def test_the_bound_on_a_plain_script_is_close_to_its_error():
    demo = runpy.run_path(str(DEMOS / "own_solution.py"))
    u, relative_bound = demo["cantilever"](1)
    coarse = ae.Problem(
        u.function_space.mesh,
        ae.Linear(mu=demo["MU"], lmbda=demo["LAMBDA"]),
        model="plane strain",
        supports=[ae.Support(where="x = 0", displacement=(0, 0))],
        loads=[ae.BodyForce(demo["WEIGHT"])],
    )
    norm, fine = ae.estimate(coarse, u).energy_norm, ae.adapt(coarse, 0.01).levels[-1]
    # For Galerkin solutions, the squares of the error and of the norm add up to a constant.
    error_at_least = (fine.energy_norm**2 - norm**2) ** 0.5
    assert 1 <= relative_bound * norm / error_at_least <= 1.5


def test_le10_gives_the_published_stress_and_no_guarantee():
    case = ae.load_case(DEMOS / "le10.toml")
    solution, (probe,) = ae.solve(case.problem), case.options["quantities"]
    strains = strain_coefficients(case.problem, solution.u)
    assert probed(solution, strains, probe).value == pytest.approx(-5.38, rel=0.005)
    assert "curve" in solution.violations[0]
