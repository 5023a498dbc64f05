"""The equilibrated stress of curved cells, checked by quadrature on the true cells."""

from functools import cache

import numpy as np
import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity.equilibration.curved.local_fit import split_rule
from aposteriori_elasticity.estimators.oscillation import oscillation
from aposteriori_elasticity.numerics.fields import cell_field
from aposteriori_elasticity.numerics.polynomials import (
    hats_and_bubbles,
    orthonormal,
    orthonormal_gradients,
)
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import from_mandel, mandel_basis, rigid_motions
from tests.guarantee.curved.shells import problem_on, radius, shell

WEIGHT = np.array([1.0, -0.5, 0.3])
MESHES = [(2, 1.0, 2), (2, 0.6, 3), (2, 0.3, 4), (3, 0.7, 2)]


@cache
def estimated(dim, size, degree):
    loads = [ae.Pressure(where=radius(1), value=1.0), ae.BodyForce(WEIGHT[:dim])]
    problem = problem_on(shell(dim, size), degree, loads)
    return ae.estimate(problem, ae.solve(problem), sweeps=3)


def stresses(estimate, cells, subcell, points):
    return estimate.stress_at(cells, np.full(len(cells), subcell), points[None])


def facet_forces(estimate, order):
    """x, the force and the area vector at each quadrature point: (cells, facet, points, d)."""
    body, degree = estimate.problem.body, estimate.problem.degree
    cells, (points, weights) = np.arange(len(body.cells)), rule(body.dim - 1, order)
    tests = hats_and_bubbles(degree, points)
    dual = weights[:, None] * tests @ np.linalg.inv((tests.T * weights) @ tests)
    found = []
    for facet in range(body.dim + 1):
        local, at = np.full(len(cells), facet), np.insert(points, facet, 0, axis=1)[None]
        stretches, normals = body.maps.facets(cells, local, at)
        areas = body.cells.facets(cells, local)[0][:, None] * stretches * weights
        sigma = from_mandel(stresses(estimate, cells, facet, at[0]))
        forces = (sigma @ normals[..., None])[..., 0] * areas[..., None]
        forces[body.curved.cells] = dual @ estimate.curved_stress.tractions[:, facet]
        found.append((body.maps.points(cells, at), forces, normals * areas[..., None]))
    return [np.stack(arrays, axis=1) for arrays in zip(*found, strict=True)]


@pytest.mark.parametrize("mesh", MESHES)
def test_each_true_cell_is_in_balance_of_force_and_moment(mesh):
    estimate = estimated(*mesh)
    body, order = estimate.problem.body, 4 * mesh[2]
    x, forces, _ = facet_forces(estimate, order)
    cells, (points, weights) = np.arange(len(body.cells)), rule(body.dim, order)
    volumes = body.cells.volumes[:, None] * body.maps.stretches(cells, points[None]) * weights
    motions = rigid_motions(body.maps.points(cells, points[None]))
    resultants = np.einsum("cq,i,cqir->cr", volumes, WEIGHT[: body.dim], motions)
    resultants += np.einsum("cfqi,cfqir->cr", forces, rigid_motions(x))
    assert np.abs(resultants).max() < 1e-11


@pytest.mark.parametrize("mesh", MESHES)
def test_tractions_are_continuous_and_meet_the_pressure(mesh):
    problem = estimated(*mesh).problem
    body = problem.body
    x, forces, areas = facet_forces(estimated(*mesh), 4 * mesh[2])
    on_bore = body.on_boundary & (np.linalg.norm(x, axis=3).max(axis=2) < 1.05)
    forces += on_bore[..., None, None] * areas
    # Both cells at a facet see the same x, and a product of two coordinates tests more than rigid
    # motions do. The pressure is met only up to degree p, so it is tested with x alone.
    waves = np.where(body.on_boundary[..., None], 1 + x[..., 0], (1 + x[..., 0]) * (2 + x[..., 1]))
    works = np.einsum("cfq,cfqi->cfi", waves, forces) * ~problem.constrained
    facets = body.entities(body.dim - 1)
    jumps = np.zeros((facets.max() + 1, body.dim))
    np.add.at(jumps, facets, works)
    assert np.abs(jumps).max() < 1e-11 < 1e-2 < np.abs(works).max()


@pytest.mark.parametrize("mesh", MESHES)
def test_the_remainder_covers_what_the_stress_leaves_unbalanced(mesh):
    """The dual norm of the residual comes from a Neumann problem of high degree in the cell."""
    estimate = estimated(*mesh)
    problem, body, dim = estimate.problem, estimate.problem.body, mesh[0]
    degree, stiffness = 10 if dim == 2 else 6, problem.laws[0].stiffness
    order = 2 * degree + 1
    (points, weights), in_subcell = split_rule(dim, order), rule(dim, order).points
    slopes = np.moveaxis(orthonormal_gradients(degree, points), 0, 2)
    on_facet, forces = rule(dim - 1, order).points, facet_forces(estimate, order)[1]
    traces = [orthonormal(degree, np.insert(on_facet, f, 0, axis=1)) for f in range(dim + 1)]
    by_bending = body.curved.cells[np.argsort(-body.distortion.bending)]
    for cell in by_bending[[0, 1, len(by_bending) // 2, -1], None]:
        volumes = body.cells.volumes[cell] * body.maps.stretches(cell, points[None])[0] * weights
        on_twin = slopes @ body.cells.inverse_jacobians[cell[0]]
        gradients = body.maps.gradients(cell, points[None], on_twin[None])[0]
        B = (gradients[:, None] @ mandel_basis(dim)).reshape(len(points), len(stiffness), -1)
        sigma = np.concatenate([stresses(estimate, cell, k, in_subcell)[0] for k in range(dim + 1)])
        loads = np.outer(volumes @ orthonormal(degree, points), WEIGHT[:dim])
        loads += np.einsum("fqm,fqi->mi", traces, forces[cell[0]])
        residual = loads.ravel() - np.tensordot(volumes[:, None] * sigma, B, 2)
        root = np.concatenate(np.linalg.cholesky(stiffness).T @ B * volumes[:, None, None] ** 0.5)
        energies, modes = (part[..., len(stiffness) :] for part in np.linalg.eigh(root.T @ root))
        dual_norm = np.linalg.norm(residual @ modes / energies**0.5)
        assert 1 <= estimate.oscillation[cell[0]] / dual_norm < 200
    assert (estimate.oscillation > oscillation(problem))[body.curved.cells].all()


@pytest.mark.parametrize("mesh", MESHES[1:])
def test_the_stress_field_is_symmetric_and_has_the_mean_of_the_loads(mesh):
    """For a stress in equilibrium, ∫σ = ∫ x ⊗ f + ∫ x ⊗ t. The right side must be symmetric."""
    estimate = estimated(*mesh)
    body, dim = estimate.problem.body, mesh[0]
    x, forces, _ = facet_forces(estimate, 4 * mesh[2])
    cells, (points, weights) = np.arange(len(body.cells)), rule(dim, 4 * mesh[2])
    volumes = body.cells.volumes[:, None] * body.maps.stretches(cells, points[None]) * weights
    wanted = np.einsum("cfqi,cfqj->ij", x, forces)
    wanted += np.outer(np.tensordot(volumes, body.maps.points(cells, points[None])), WEIGHT[:dim])
    assert wanted == pytest.approx(wanted.T, abs=1e-10)
    values = cell_field(estimate.stress).values(cells, points[None])
    assert np.tensordot(volumes, values) == pytest.approx(wanted, abs=2e-3 * np.abs(wanted).max())
