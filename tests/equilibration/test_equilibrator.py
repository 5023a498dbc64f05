"""The theorems of the reconstruction, checked pointwise on random meshes, supports and data."""

from itertools import islice, permutations

import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial import Delaunay

from aposteriori_elasticity.equilibration.elements import moment_sizes, on_facet, stress_element
from aposteriori_elasticity.equilibration.equilibrator import Equilibrator, LoadMoments
from aposteriori_elasticity.equilibration.patch import patches
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.numerics.polynomials import (
    hats_and_bubbles,
    orthonormal,
    orthonormal_gradients,
)
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import Simplices
from aposteriori_elasticity.numerics.tensors import from_mandel, rigid_motions

SHAPES = [(2, 2), (2, 3), (2, 4), (3, 2), (3, 3)]


class Sample:
    """A mesh with cells of either orientation, random supports, and two anisotropic materials."""

    def __init__(self, dim, degree, seed):
        self.dim, self.degree, self.random = dim, degree, np.random.default_rng(seed)
        grid = np.indices([6 - dim] * dim).reshape(dim, -1).T
        self.points = grid + self.random.uniform(-0.3, 0.3, grid.shape)
        cells = Delaunay(self.points).simplices.astype(np.int64)
        self.vertices = self.random.permuted(cells, axis=1)
        self.geometry = Simplices(self.points[self.vertices])
        self.sides = {}
        for cell, row in enumerate(self.vertices):
            for facet in range(dim + 1):
                self.sides.setdefault(frozenset(np.delete(row, facet)), []).append((cell, facet))
        self.constrained = np.zeros((len(cells), dim + 1, dim), dtype=bool)
        for sides in self.sides.values():
            constrained = self.random.random(dim) < (0.3 if len(sides) == 1 else 0.02)
            for side in sides:
                self.constrained[side] = constrained
        self.sizes = moment_sizes(dim, degree)
        roots = self.random.normal(size=(2, self.sizes.rigid, self.sizes.rigid))
        self.compliances = roots @ roots.swapaxes(1, 2) + np.eye(self.sizes.rigid)
        self.materials = self.random.integers(2, size=len(cells))
        self.stress = self.random.normal(size=(len(cells), self.sizes.in_cell, self.sizes.rigid))

    def equilibrator(self, comm=MPI.COMM_SELF, cells=slice(None), budget=(1e9, 1e9)):
        ends = np.linspace(0, len(self.points), comm.size + 1).astype(int)
        return Equilibrator(
            comm, Simplices(self.geometry.corners[cells]), self.vertices[cells],
            range(*ends[comm.rank : comm.rank + 2]), self.constrained[cells], self.compliances,
            self.materials[cells], self.degree, budget,
        )  # fmt: skip

    def equilibrated_loads(self):
        """The load moments that are in equilibrium with the random stress of degree p − 1."""
        dim, degree, geometry = self.dim, self.degree, self.geometry
        count = len(geometry)
        points, weights = rule(dim, 2 * degree)
        moments = -divergence(from_mandel(self.stress), degree - 1, geometry, points)
        tests = hats_and_bubbles(degree - 1, points)
        inner = np.einsum("c,q,qa,qk,cqi->caki", geometry.volumes, weights, points, tests, moments)
        points, weights = rule(dim - 1, 2 * degree + 1)
        outer = []
        for facet in range(dim + 1):
            hats = on_facet(points, facet)
            areas, normals = geometry.facets(np.arange(count), np.full(count, facet))
            values = from_mandel(orthonormal(degree - 1, hats) @ self.stress)
            tractions = np.einsum("c,cqij,cj->cqi", areas, values, normals)
            tests = hats_and_bubbles(degree, points)
            outer.append(np.einsum("q,qa,qk,cqi->caki", weights, hats, tests, tractions))
        cells, facets = np.tile(np.arange(count), dim + 1), np.repeat(np.arange(dim + 1), count)
        return LoadMoments(cells, facets, np.concatenate(outer)), LoadMoments(
            cells[:count], dim + 1, inner
        )


def divergence(tensors, degree, geometry, points):
    slopes = orthonormal_gradients(degree, points)
    return np.einsum("cmij,rqm,crj->cqi", tensors, slopes, geometry.inverse_jacobians)


class Field:
    """σ̄ + δ, at barycentric points of a cell."""

    def __init__(self, sample, equilibrator, reconstruction, moments, base):
        flexibility = equilibrator.flexibility(reconstruction)
        self.sample, self.element, self.base = sample, flexibility.element, from_mandel(base)
        coefficients = flexibility.stresses(moments, np.arange(len(moments)))
        self.tensors = np.tensordot(coefficients, self.element.components, axes=1)

    def at(self, cell, subcell, points):
        own = orthonormal(
            self.sample.degree, points @ np.linalg.inv(self.element.subcells[subcell])
        )
        whole = orthonormal(self.sample.degree - 1, points)
        return np.tensordot(own, self.tensors[cell, subcell], 1) + np.tensordot(
            whole, self.base[cell], 1
        )

    def largest_jump(self):
        """The largest jump of an unconstrained traction, across facets and between subcells."""
        sample, subcells, worst = self.sample, self.element.subcells, 0.0
        points, gradients = (
            rule(sample.dim - 1, 2 * sample.degree).points,
            sample.geometry.hat_gradients,
        )
        for vertices, sides in sample.sides.items():
            total = 0.0
            for cell, facet in sides:
                hats = points @ (np.array(list(vertices))[:, None] == sample.vertices[cell])
                normal = gradients[cell, facet] / np.linalg.norm(gradients[cell, facet])
                total += self.at(cell, facet % len(subcells), hats) @ normal
            worst = max(worst, np.abs(total * ~sample.constrained[sides[0]]).max())
        for cell in range(len(gradients) if len(subcells) > 1 else 0):
            hats, normal = (
                on_facet(points, 1) @ subcells[0],
                gradients[cell, 1] - gradients[cell, 0],
            )
            jump = (self.at(cell, 0, hats) - self.at(cell, 1, hats)) @ normal
            worst = max(worst, np.abs(jump).max() / np.linalg.norm(normal))
        return worst

    def divergences(self):
        """The divergence at each subcell's quadrature points: (subcells, cells, points, d)."""
        sample, degree = self.sample, self.sample.degree
        points, corners = rule(sample.dim, 2 * degree).points, sample.geometry.corners
        return np.array([
            divergence(self.tensors[:, s], degree, Simplices(subcell @ corners), points)
            + divergence(self.base, degree - 1, sample.geometry, points @ subcell)
            for s, subcell in enumerate(self.element.subcells)
        ])  # fmt: skip


@pytest.mark.parametrize("reconstruction", ["symmetric", "afw"])
@pytest.mark.parametrize(("dim", "degree"), SHAPES)
def test_any_stress_gets_continuous_tractions_and_a_rigid_defect(dim, degree, reconstruction):
    sample = Sample(dim, degree, seed=degree)
    equilibrator = sample.equilibrator()
    moments, imbalance = equilibrator.equilibrate(reconstruction, sample.stress, None)
    field = Field(sample, equilibrator, reconstruction, moments, sample.stress)
    scale = np.abs(field.tensors).max()
    assert imbalance > 1
    assert field.largest_jump() < 1e-9 * scale

    # σ̄ is not in equilibrium, so div σ_h = −Σ y_a: a rigid motion in each cell.
    points = rule(dim, 2 * degree).points @ field.element.subcells
    for cell, values in enumerate(field.divergences().swapaxes(0, 1)):
        motions = rigid_motions(points @ sample.geometry.corners[cell]).reshape(values.size, -1)
        fit = motions @ np.linalg.lstsq(motions, values.ravel())[0]
        assert np.abs(fit - values.ravel()).max() < 1e-7 * scale


@pytest.mark.parametrize(("dim", "degree"), SHAPES)
def test_an_equilibrated_stress_is_left_as_it_is(dim, degree):
    sample = Sample(dim, degree, seed=5)
    correction = sample.equilibrator().equilibrate(
        "symmetric", sample.stress, sample.equilibrated_loads()
    )
    assert np.abs(correction.moments).max() < 1e-9
    assert correction.imbalance < 1e-10


@pytest.mark.parametrize(("dim", "degree"), SHAPES)
def test_lifting_and_sweeps_keep_the_tractions_and_the_divergence(dim, degree):
    sample = Sample(dim, degree, seed=7)
    equilibrator = sample.equilibrator()
    moments, _ = equilibrator.equilibrate("afw", sample.stress, None)
    before = Field(sample, equilibrator, "symmetric", moments, sample.stress)
    energies = list(islice(equilibrator.sweeps(moments), 6))
    after = Field(sample, equilibrator, "symmetric", moments, sample.stress)
    scale = np.abs(before.tensors).max()
    assert max(before.largest_jump(), after.largest_jump()) < 1e-9 * scale
    assert np.abs(after.divergences() - before.divergences()).max() < 1e-7 * scale
    assert np.all(np.diff(energies) < 0)
    assert equilibrator.flexibility("symmetric").energies(moments).sum() == pytest.approx(
        energies[-1]
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_energies_are_the_integrals_that_they_stand_for(dim):
    sample = Sample(dim, 2, seed=11)
    equilibrator = sample.equilibrator()
    moments, _ = equilibrator.equilibrate("symmetric", sample.stress, None)
    field = Field(sample, equilibrator, "symmetric", moments, sample.stress)
    energies = equilibrator.flexibility("symmetric").energies(moments, plus=sample.stress)
    (points, weights), basis = rule(dim, 4), field.element.components
    for cell in range(5):
        values = np.array(
            [field.at(cell, s, points @ p) for s, p in enumerate(field.element.subcells)]
        )
        assert np.abs(values - values.swapaxes(2, 3)).max() < 1e-12 * np.abs(values).max()
        mandel = np.tensordot(values, basis, axes=([2, 3], [1, 2]))
        mean = np.einsum(
            "q,sqi,ij,sqj", weights, mandel, sample.compliances[sample.materials[cell]], mandel
        )
        assert energies[cell] == pytest.approx(mean / (dim + 1) * sample.geometry.volumes[cell])


@pytest.mark.mpi
@pytest.mark.parametrize("budget", [(0, 0), (0, 1e9)])
@pytest.mark.parametrize("dim", [2, 3])
def test_neither_the_partition_nor_the_budget_changes_the_result(dim, budget):
    comm, sample = MPI.COMM_WORLD, Sample(dim, 2, seed=13)
    loads, stress = sample.equilibrated_loads(), sample.stress[::-1].copy()
    alone = sample.equilibrator()
    expected = alone.equilibrate("symmetric", stress, loads)
    expected_energies = list(islice(alone.sweeps(expected.moments), 4))

    # Scattered cells, and none on the third rank.
    mine = sample.random.integers(min(comm.size, 2), size=len(stress)) == comm.rank
    local = np.cumsum(mine) - 1
    own_loads = tuple(
        LoadMoments(local[cells[kept]], np.broadcast_to(parts, kept.shape)[kept], values[kept])
        for cells, parts, values in loads
        for kept in [mine[cells]]
    )
    shared = sample.equilibrator(comm, mine, budget)
    moments, imbalance = shared.equilibrate("symmetric", stress[mine], own_loads)
    assert list(islice(shared.sweeps(moments), 4)) == pytest.approx(expected_energies, rel=1e-9)
    assert imbalance == pytest.approx(expected.imbalance, rel=1e-10)
    assert (
        np.abs(moments - expected.moments[mine]).max(initial=0)
        < 1e-8 * np.abs(expected.moments).max()
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_stresses_that_pass_together_are_as_alone_and_share_each_factorisation(dim, monkeypatch):
    sample, batches, factorise = Sample(dim, 2, seed=13), [], patches.factorise_patches
    monkeypatch.setattr(patches, "factorise_patches", lambda *a: batches.append(factorise(*a)))
    cases = [(sample.stress, sample.equilibrated_loads()), (sample.stress[::-1].copy(), None)]
    forgetful = sample.equilibrator(budget=(0, 0))
    together, shared = forgetful.equilibrate_all("symmetric", cases), len(batches)
    for case, correction in zip(cases, together, strict=True):
        alone = forgetful.equilibrate("symmetric", *case)
        assert np.array_equal(alone.moments, correction.moments)
        assert alone.imbalance == correction.imbalance
    assert len(batches) == 3 * shared > 0


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
def test_sweeps_around_some_cells_keep_the_whole_stress_in_equilibrium(dim):
    comm, sample = MPI.COMM_WORLD, Sample(dim, 2, seed=19)
    alone, marked = sample.equilibrator(), np.arange(len(sample.stress)) == 5
    moments, _ = alone.equilibrate("symmetric", sample.stress, None)
    before = Field(sample, alone, "symmetric", moments, sample.stress)
    touching = np.isin(sample.vertices, sample.vertices[5]).any(axis=1)
    assert not touching.all()

    # Scattered cells, and none on the third rank.
    ranks = sample.random.integers(min(comm.size, 2), size=len(marked))
    mine = np.flatnonzero(ranks == comm.rank)
    near, local = sample.equilibrator(comm, mine).around(marked[mine])
    assert np.array_equal(mine[near], mine[touching[mine]])
    own, whole = moments[mine[near]], moments[touching]
    energies = list(islice(local.sweeps(own), 4))
    assert np.all(np.diff(energies) < 0)
    assert energies == pytest.approx(list(islice(alone.around(marked)[1].sweeps(whole), 4)))

    for cells, rows in comm.allgather((mine[near], own)):
        moments[cells] = rows
    after = Field(sample, alone, "symmetric", moments, sample.stress)
    scale = np.abs(before.tensors).max()
    assert after.largest_jump() < 1e-9 * scale
    assert np.abs(after.divergences() - before.divergences()).max() < 1e-7 * scale


def cube_sample(stretch=(1, 1, 1), contrast=1.0, unit=1.0, degree=2):
    """A sample on 48 cells of good shape before they are stretched, clamped on one side."""
    sample = Sample(3, degree, seed=17)
    steps = np.array(list(permutations([1, 3, 9]))).cumsum(axis=1)
    starts = np.indices([2] * 3).reshape(3, -1).T @ [1, 3, 9]
    sample.vertices = (starts[:, None, None] + np.insert(steps, 0, 0, axis=1)).reshape(-1, 4)
    sample.points = (np.indices([3] * 3).reshape(3, -1).T + 0.1 * sample.points) * stretch
    sample.geometry = Simplices(sample.points[sample.vertices])
    sample.constrained = np.zeros((48, 4, 3), dtype=bool)
    sample.constrained[:, 3] = np.all(sample.vertices[:, :3] < 9, axis=1)[:, None]
    sample.compliances = unit * np.array([np.eye(6), contrast * np.eye(6)])
    sample.materials, sample.stress = sample.materials[:48], sample.stress[:48]
    return sample


def cell_energies(sample):
    equilibrator = sample.equilibrator()
    moments, _ = equilibrator.equilibrate("symmetric", sample.stress, None)
    return equilibrator.flexibility("symmetric").energies(moments)


@pytest.mark.parametrize(
    ("options", "is_single"),
    [
        ({}, True),
        ({"degree": 3, "stretch": (1, 0.25, 0.25)}, True),
        ({"contrast": 50}, True),
        ({"unit": 1e-15}, True),
        ({"stretch": (1, 0.02, 0.02)}, False),
        ({"unit": 1e-40}, False),
    ],
)
def test_single_precision_is_used_only_where_it_costs_no_sharpness(
    options, is_single, use_double_precision
):
    chosen = cell_energies(cube_sample(**options))
    use_double_precision()
    exact = cell_energies(cube_sample(**options))
    assert np.array_equal(chosen, exact) != is_single
    assert chosen.sum() == pytest.approx(exact.sum(), rel=1e-4, abs=0)


def test_a_patch_across_very_different_materials_keeps_its_sharpness(use_double_precision):
    chosen = cell_energies(cube_sample(contrast=1e8))
    use_double_precision()
    assert chosen == pytest.approx(cell_energies(cube_sample(contrast=1e8)), rel=1e-3)


def test_round_off_in_single_precision_does_not_depend_on_the_numbering():
    sample = cube_sample()
    expected = cell_energies(sample)
    order, numbers = sample.random.permutation(48), sample.random.permutation(27)
    sample.geometry = Simplices(sample.geometry.corners[order])
    sample.vertices = numbers[sample.vertices[order]]
    for name in ("constrained", "materials", "stress"):
        setattr(sample, name, getattr(sample, name)[order])
    assert cell_energies(sample) == pytest.approx(expected[order], rel=1e-11)


def test_a_fan_of_many_cells_is_solved():
    sample, angles = Sample(2, 2, seed=0), np.linspace(0, 2 * np.pi, 300, endpoint=False)
    points = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    vertices = np.column_stack(
        [np.zeros(300, int), np.arange(300) + 1, (np.arange(300) + 1) % 300 + 1]
    )
    constrained = np.zeros((300, 3, 2), dtype=bool)
    constrained[:, 0] = True
    equilibrator = Equilibrator(
        MPI.COMM_SELF, Simplices(points[vertices]), vertices, range(301), constrained,
        sample.compliances,
        np.zeros(300, int), 2, (0, 0),
    )  # fmt: skip
    uniform = np.zeros((300, 3, 3))
    uniform[:, 0] = [1, 2, 3]
    assert np.abs(equilibrator.equilibrate("symmetric", uniform, None).moments).max() < 1e-12


def test_a_hinge_is_refused():
    points = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]) + 2.0
    vertices = np.array([[0, 1, 2], [0, 3, 4]])
    equilibrator = Equilibrator(
        MPI.COMM_SELF, Simplices(points[vertices]), vertices, range(5), np.zeros((2, 3, 2), bool),
        np.eye(3)[None], np.zeros(2, int), 2, (0, 0),
    )  # fmt: skip
    with pytest.raises(InputError, match=r"\(2, 2\).*hinge"):
        equilibrator.equilibrate("symmetric", np.zeros((2, 3, 3)), None)


@pytest.mark.parametrize(
    ("dim", "reconstruction", "free"),
    [(2, "afw", 9), (2, "symmetric", 12), (3, "afw", 48), (3, "symmetric", 66)],
)
def test_a_cell_leaves_the_known_number_of_free_unknowns(dim, reconstruction, free):
    sizes, bubbles = moment_sizes(dim, 2), len(stress_element(dim, 2, reconstruction).bubbles)
    assert dim * sizes.facet_entries - sizes.rigid + bubbles == free
