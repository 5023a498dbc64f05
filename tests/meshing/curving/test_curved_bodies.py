"""Curved cells from CAD, from files and from DOLFINx, and what each change of mesh does to them."""

from dataclasses import replace

import basix.ufl
import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement import repartition
from aposteriori_elasticity.adaptivity.refinement.bisection import bisect
from aposteriori_elasticity.estimators.geometry.shape_derivative import geometry_shift
from aposteriori_elasticity.meshing.curving.curve import curve
from aposteriori_elasticity.meshing.curving.mending import FLATTENED
from aposteriori_elasticity.meshing.summary import summarise
from tests.meshing.curving.rings import (
    COMM,
    MEASURES,
    POTENTIAL_ENERGY,
    measure,
    radial_displacement,
    script,
    second_order_file,
    under_pressure,
)


def integral(density, body, degree):
    """By DOLFINx, which knows nothing of twins and shifts."""
    form = dolfinx.fem.form(density * ufl.dx(body.mesh, degree=degree))
    return COMM.allreduce(dolfinx.fem.assemble_scalar(form))


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
def test_each_degree_brings_the_body_nearer_to_its_cad(dim, shared_path):
    body = ae.read_mesh(script(shared_path, dim), curved=True)
    bodies = body, curve(body, 3), curve(body, 4)
    errors = np.abs([measure(each) / MEASURES[dim] - 1 for each in bodies])
    assert errors[0] < 1e-3 and (errors[1:] < errors[:-1] / 10).all()


@pytest.mark.mpi
@pytest.mark.parametrize(("dim", "suffix"), [(2, ".msh"), (3, ".msh"), (3, ".inp"), (3, ".med")])
def test_a_second_order_file_keeps_its_shape_when_it_is_refined(
    dim, suffix, shared_path, monkeypatch
):
    path = second_order_file(shared_path, dim, suffix)
    body = ae.read_mesh(path, curved=True)
    first = measure(body)
    assert first == pytest.approx(MEASURES[dim], rel=1e-3) and not body.notes
    assert summarise(body).groups[0].measure == pytest.approx(first, rel=1e-12)
    assert not ae.read_mesh(path, curved=False).is_curved

    monkeypatch.setattr(repartition, "_MAX_LOAD_IMBALANCE", 0)
    for _ in range(2):
        marked = body.cells.corners[:, :, 0].mean(axis=1) < 0.9
        body = repartition.rebalance(*bisect(body, marked))[0]
    assert measure(body) == pytest.approx(first, rel=1e-12)
    if suffix == ".msh":
        assert integral(1, body, 3) == pytest.approx(first, rel=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [2, 3])
def test_the_geometry_estimate_finds_what_is_left_to_the_cad(degree, shared_path):
    problem = under_pressure(ae.read_mesh(script(shared_path), curved=True), degree=degree)
    assert problem.body.curved.degree == degree
    estimated = geometry_shift(problem, ae.solve(problem).u).total
    # Degree 8 leaves no error of its own, so the rest of Lamé's energy is due to the cells' shapes.
    exact = ae.solve(problem.on(replace(problem.body, follows_cad=False), 8))
    assert estimated == pytest.approx(POTENTIAL_ENERGY - exact.potential_energy, rel=0.4)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["bisect", "remesh"])
def test_a_run_ends_within_its_tolerance_of_the_true_ring(method, shared_path):
    problem = under_pressure(ae.read_mesh(script(shared_path), curved=True), degree=2)
    result = ae.adapt(problem, 0.004, method=method)
    assert result.converged and result.guaranteed and len(result.levels) > 1
    assert result.levels[-1].dofs < 3000
    assert abs(result.solution.potential_energy / POTENTIAL_ENERGY - 1) < 0.004**2


def test_a_mesh_without_cad_is_bisected_and_not_remeshed(tmp_path):
    problem = under_pressure(ae.read_mesh(second_order_file(tmp_path), curved=True), degree=2)
    result = ae.adapt(problem, 0.005, method="remesh")
    assert result.converged and any("was bisected" in note for note in result.notes)
    assert measure(result.problem.body) == pytest.approx(measure(problem.body), rel=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("source", [script, second_order_file])
def test_a_curved_edge_is_cut_where_it_crosses_the_border(source, shared_path):
    body = ae.read_mesh(source(shared_path), curved=True)
    clamp = ae.Support(where="x^2 + y^2 = 4 and x > 0.9", displacement=[0, 0])
    problem = under_pressure(body, supports=[clamp], degree=2)
    assert problem.body.cell_count > body.cell_count and not problem.violations
    held = problem.space.tabulate_dof_coordinates()[problem.constraints.unknowns // 2]
    assert -parallel.global_max(COMM, -held[:, 0], -np.inf) == pytest.approx(0.9, abs=1e-9)
    assert np.linalg.norm(held, axis=1) == pytest.approx(2, abs=1e-4)
    assert measure(problem.body) == pytest.approx(measure(body), rel=1e-4)


def test_a_border_that_curved_cells_bend_voids_the_guarantee(tmp_path):
    """The plane cuts a small circle off the sphere, and edges on the sphere leave that plane."""
    law, clamp = ae.Linear(E=1, nu=0.3), ["x^2 + y^2 + z^2 > 3.5 and z > 1.7", "z = 0"]
    body = ae.read_mesh(script(tmp_path, 3), curved=True)
    bent, flat = (
        ae.Problem(body, law, supports=[ae.Support(where=where, displacement=[0, 0, 0])])
        for where in clamp
    )
    assert "border of support 1" in bent.violations[0] and not flat.violations


@pytest.mark.mpi
def test_another_codes_displacement_is_bounded_on_its_second_order_mesh(shared_path):
    """The file holds Lamé's solution at its nodes."""
    path, result = second_order_file(shared_path), shared_path / "result.vtu"

    def write():
        mesh = meshio.read(path, "gmsh")
        radii = np.linalg.norm(mesh.points, axis=1, keepdims=True)
        u = {"u": radial_displacement(radii) * mesh.points / radii}
        meshio.write_points_cells(result, mesh.points, mesh.cells_dict, point_data=u)

    parallel.on_root(COMM, write)
    body = ae.read_mesh(result, curved=True)
    u = ae.read_displacement(result, body)
    x = u.function_space.tabulate_dof_coordinates()[:, :2]
    radii = np.linalg.norm(x, axis=1, keepdims=True)
    assert u.x.array == pytest.approx((radial_displacement(radii) * x / radii).ravel(), abs=1e-12)

    estimate = ae.estimate(under_pressure(body), u)
    x = ufl.SpatialCoordinate(body.mesh)
    r = ufl.sqrt(ufl.dot(x, x))
    strain = ufl.sym(ufl.grad(u - radial_displacement(r) * x / r))
    density = (ufl.inner(strain, strain) + 0.75 * ufl.tr(strain) ** 2) / 1.3
    error = integral(density, body, 8) ** 0.5
    assert estimate.guaranteed and error <= estimate.bound < 1.3 * error


def one_cell(middle, degree=2):
    """The unit triangle, with the middle of its long edge moved."""
    element = basix.ufl.element("Lagrange", "triangle", degree, shape=(2,))
    x, y = element.basix_element.points.T
    points = np.column_stack([x, y]) + 4 * (x * y)[:, None] * (np.array(middle) - 0.5)
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, [range(len(x))], ufl.Mesh(element), points)


def stretched(mesh, **changes):
    """A problem whose stress is the unit tensor."""
    return under_pressure(mesh, loads=[ae.Pressure(where="x > 0 and y > 0", value=-1)], **changes)


@pytest.mark.parametrize("degree", [2, 3])
def test_a_curved_dolfinx_mesh_is_used_as_it_is(degree):
    mesh = one_cell((0.6, 0.6), degree)
    problem = stretched(mesh)
    solution = ae.solve(problem)
    assert solution.u.function_space.mesh is mesh and problem.degree == degree
    area = 1 / 2 + 2 / 3 * 0.2
    assert solution.energy_norm**2 == pytest.approx(2 * 1.3 * 0.4 * area, rel=1e-10)
    mesh.geometry.x[-1] += 0.01
    assert "has been moved" in problem.violations[0]


def test_a_displacement_of_lower_degree_than_the_cells_is_refused():
    with pytest.raises(ae.InputError, match=r"curved with degree 3.*Raise `degree`"):
        stretched(one_cell((0.6, 0.6), 3), degree=2)


def test_a_tangled_cell_is_flattened_with_a_note():
    problem = stretched(one_cell((0.2, 0.2)))
    assert FLATTENED in problem.notes and np.isfinite(problem.body.distortion.bending).all()
    assert 0.5 - 2 / 3 * 0.6 < measure(problem.body) < 0.5
