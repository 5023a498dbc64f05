"""Whole runs: the cheap cases of the benchmark, and each source of a geometry."""

import gmsh
import pytest

import aposteriori_elasticity as ae
from benchmarks.accuracy import remeshing
from benchmarks.problems import kirsch, le1
from tests.problem.bodies import problem_on


def test_the_l_shape_takes_few_levels_and_no_more_unknowns_than_bisection():
    levels, unknowns = remeshing.refining()
    assert levels.value <= 6 and unknowns.value <= 1


def test_a_fine_uniform_mesh_is_coarsened():
    (share,) = remeshing.coarsening(mesh_size=0.03, tolerance=0.02)
    assert share.value <= 0.1


@pytest.mark.parametrize("method", remeshing.METHODS)
def test_the_stress_at_a_curved_boundary(method):
    percentages = [row.value for row in remeshing.plane_stresses(method, tolerance=2e-3)]
    assert max(percentages) <= 0.3


def test_the_shift_in_energy_of_the_notched_plate():
    (row,) = remeshing.shift_in_energy("hencky-mises")
    assert row.value == pytest.approx(1, rel=0.15)


def test_a_limit_on_the_unknowns_is_shared_between_facets_and_cells():
    result = ae.adapt(kirsch.problem(), 1e-4, method="remesh", max_dofs=2000)
    before, last = result.levels[-2:]
    assert not result.converged
    assert 1000 < last.dofs <= 2000
    assert last.eta["disc"] < before.eta["disc"]
    assert last.geometry_norm < before.geometry_norm


def test_no_cells_are_spent_on_an_error_that_only_finer_facets_can_remove():
    """The region is not in the CAD, so a step can divide each curved edge only a few times."""
    stress = ae.MeanStress("near D", where="(x - 2000)**2 + y**2 < 600**2", component="yy")
    result = ae.adapt(le1.problem(), 1e-3, method="remesh", quantities=[stress], goal="near D")
    cells = [level.cells for level in result.levels]
    assert result.converged
    assert max(cells) == cells[-1] < 1000


def test_a_live_model_and_its_exports_are_remeshed_alike(shared_path):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        occ.cut([(2, occ.addRectangle(0, 0, 0, 4, 2))], [(2, occ.addDisk(2, 1, 0, 0.5, 0.5))])
        occ.synchronize()
        bodies = [ae.read_mesh(gmsh.model, mesh_size=0.6)]
        for name in ("plate.brep", "plate.step"):
            gmsh.write(str(shared_path / name))
            bodies.append(ae.read_mesh(shared_path / name))
    finally:
        gmsh.finalize()
    conditions = {
        "supports": [ae.Support(where="x = 0", displacement=(0, 0))],
        "loads": [ae.Traction(where="x = 4", value=(0, 1))],
    }
    results = [ae.adapt(problem_on(b, **conditions), 0.03, method="remesh") for b in bodies]
    assert all(r.converged and "bisected" not in str(r.notes) for r in results)
    energies = [result.levels[-1].potential_energy for result in results]
    assert energies == pytest.approx(3 * energies[:1], rel=1e-3)
    assert all(r.levels[-1].geometry_norm <= 0.03 * r.levels[-1].energy_norm for r in results)
