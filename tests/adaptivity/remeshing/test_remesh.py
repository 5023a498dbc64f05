import os
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from aposteriori_elasticity import example_mesh, parallel
from aposteriori_elasticity.adaptivity.remeshing import geometry
from aposteriori_elasticity.adaptivity.remeshing.gathered_mesh import GatheredMesh
from aposteriori_elasticity.adaptivity.remeshing.remesh import remesh
from aposteriori_elasticity.errors import ComputationError
from aposteriori_elasticity.meshing.cad.generation.size_field import follows_sizes
from aposteriori_elasticity.meshing.raw.mesh import Block
from aposteriori_elasticity.meshing.read import read_mesh
from aposteriori_elasticity.meshing.summary import quality
from aposteriori_elasticity.problem.conditions import Support
from aposteriori_elasticity.runtime.worker import isolated
from tests.adaptivity.remeshing.shapes import (
    BLOCK,
    PLATE,
    SECTOR,
    body_from,
    corners_of,
    group_moments,
)
from tests.problem.bodies import blocks, box, problem_on

SCRIPTS = pytest.mark.parametrize("script", [PLATE, BLOCK], ids=["2d", "3d"])


def smooth_errors(body, density=lambda x: 1.0):
    """The errors of a solution whose third derivatives are `density`."""
    volumes = body.cells.volumes
    return density(body.cells.corners.mean(axis=1).T) * volumes ** (2 / body.dim + 0.5)


def remeshed(body, share, **options):
    """A new mesh, for `share` times the present error."""
    errors = smooth_errors(body)
    return remesh(
        problem_on(body), errors, share * parallel.global_norm(body.comm, errors), **options
    )


def without_cad(body):
    return replace(body, cad=None, cad_entities={})


def assert_same_groups(before, after, but=()):
    old, new = group_moments(before), group_moments(after)
    assert old.keys() == new.keys()
    for name in old.keys() - set(but):
        assert old[name][0] > 0
        assert new[name] == pytest.approx(old[name], rel=1e-9, abs=1e-12 * old[name][0]), name


def hole_radii(body):
    centre = (3, 1) if body.dim == 2 else (1, 1)
    return np.linalg.norm(corners_of(body, "hole")[:, :2] - centre, axis=1)


@pytest.mark.mpi
@SCRIPTS
def test_cad_is_followed_and_groups_survive(shared_path, script):
    body = body_from(shared_path, script)
    finer = remeshed(body, 0.4)
    assert finer.cell_count > 1.5 * body.cell_count
    assert_same_groups(body, finer, but=["hole", "matrix", "fibre", "bored"])
    assert len(hole_radii(finer)) > len(hole_radii(body))
    assert hole_radii(finer) == pytest.approx(hole_radii(body)[0], rel=1e-9)
    assert len(finer.labels) > 0.7 * finer.cell_count / body.comm.size


@SCRIPTS
def test_a_mesh_alone_keeps_its_shape_and_groups(shared_path, script):
    body = without_cad(body_from(shared_path, script))
    finer = remeshed(body, 0.4)
    coarser = remeshed(finer, 5.0)
    assert finer.cell_count > 1.5 * max(body.cell_count, coarser.cell_count)
    assert_same_groups(body, finer)
    assert_same_groups(body, coarser)


@SCRIPTS
def test_a_group_that_the_cad_lacks_stays_the_same_region(shared_path, script):
    body = body_from(shared_path, script)
    centres = body.cells.corners.mean(axis=1)
    centre = (2, 0.2) if body.dim == 2 else (3, 1.8, 0.2)
    near = np.linalg.norm(centres - centre, axis=1, keepdims=True) < 0.6
    body = body.with_group("ball", body.dim, near)
    finer = remeshed(body, 0.2)
    assert_same_groups(body, finer, but=["hole", "matrix", "fibre", "bored"])
    assert len(hole_radii(finer)) > len(hole_radii(body))
    assert hole_radii(finer) == pytest.approx(hole_radii(body)[0], rel=1e-9)


@pytest.mark.parametrize(
    ("constraint", "is_outline"),
    [
        ("", False),
        ("Transfinite Curve{1:4} = 5;", True),
        ("Transfinite Curve{1:4} = 5; Transfinite Surface{1}; Recombine Surface{1};", True),
        ("Extrude{0, 0, 1}{ Surface{1}; Layers{2}; }", True),
        ("Periodic Curve{1} = {-3};", True),
    ],
)
def test_a_script_that_prescribes_its_nodes_is_refined_all_the_same(
    shared_path, constraint, is_outline
):
    body = body_from(shared_path, SECTOR + constraint)
    assert geometry.RemeshGeometry.of(body, GatheredMesh.gathered(body)[0]).is_outline == is_outline
    finer = remeshed(body, 0.4)
    radii = [np.hypot(*b.cells.corners[b.on_boundary.any(axis=1), :, :2].T) for b in (body, finer)]
    before, after = (parallel.global_sum(body.comm, np.isclose(r, 2, rtol=1e-7)) for r in radii)
    assert after > 1.3 * before
    old, new = (parallel.global_norm(body.comm, smooth_errors(b)) for b in (body, finer))
    assert 0.2 * old < new < 0.4 * old


def test_a_sphere_is_meshed_from_its_cad():
    assert isolated(follows_sizes, read_mesh(example_mesh("lame-sphere.geo")).cad)


@pytest.mark.parametrize(("dim", "n"), [(2, 8), (3, 4)])
@pytest.mark.parametrize("seed", range(2))
def test_random_regions_survive(dim, n, seed):
    """They touch each other and the boundary at single points and edges."""
    body, rng = problem_on(box(dim, n)).body, np.random.default_rng(seed)
    for name, part, share in [("cells", dim, 0.1), ("facets", dim - 1, 0.02), ("points", 0, 0.01)]:
        body = body.with_group(name, part, rng.random(body.entities(part).shape) < share)
    assert_same_groups(body, remeshed(body, 0.5))


@pytest.mark.parametrize("dim", [2, 3])
def test_bodies_with_voids_and_separate_parts(dim):
    ring = [corner for corner in np.ndindex(*dim * [3]) if corner != dim * (1,)]
    body = blocks([*ring, (4, *(dim - 1) * [0])])
    body = body.with_group("all", dim, np.ones((len(body.labels), 1), dtype=bool))
    assert_same_groups(body, remeshed(body, 0.5))


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e4)])
def test_units_and_origin_do_not_matter(scale, shift):
    mesh = box(2, 6)
    expected = remeshed(problem_on(mesh).body, 0.3).cell_count
    mesh.geometry.x[:, :2] = scale * mesh.geometry.x[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]] + shift
    assert remeshed(problem_on(mesh).body, 0.3).cell_count == pytest.approx(expected, rel=0.1)


@pytest.mark.mpi
def test_the_mesh_does_not_depend_on_the_ranks(shared_path):
    bodies = [body_from(shared_path, PLATE, comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)]
    shared, alone = (remeshed(without_cad(body), 0.3) for body in bodies)
    assert shared.cell_count == alone.cell_count


@pytest.mark.mpi
def test_ranks_without_cells_and_a_where():
    problem = problem_on(box(2, 1), supports=[Support(where="x = 0", displacement=(0, 0))])
    errors = smooth_errors(problem.body)
    body = remesh(problem, errors, 0.1 * parallel.global_norm(problem.body.comm, errors))
    assert body.cell_count > 10
    assert_same_groups(problem.body, problem.on(body).body)


@pytest.mark.parametrize(("dim", "n", "share"), [(2, 12, 0.25), (2, 40, 4.0), (3, 7, 0.5)])
def test_the_error_lands_near_the_target_and_is_spread_evenly(dim, n, share):
    def density(x):
        return np.exp(4 * x[0])

    def unevenness(errors):
        return np.std(np.log(errors))

    problem = problem_on(box(dim, n))
    before = smooth_errors(problem.body, density)
    target = share * np.linalg.norm(before)
    body = remesh(problem, before, target)
    after = smooth_errors(body, density)
    assert 0.65 * target < np.linalg.norm(after) < target
    assert unevenness(after) < 0.5 * unevenness(before)
    assert quality(body.cells).min() > 0.2


def test_the_limit_on_cells_shortens_a_step():
    body = problem_on(box(2, 12)).body
    assert 700 < remeshed(body, 0.1, max_cells=1000).cell_count <= 1000


def test_no_error_at_all_gives_a_coarse_mesh_and_then_no_other():
    body = remesh(problem_on(box(2, 12)), np.zeros(288), 1.0)
    assert body.cell_count < 50
    with pytest.raises(ComputationError, match="same mesh"):
        remesh(problem_on(body), np.zeros(body.cell_count), 1.0)


def _crashing(job, *arguments, **limits):
    return isolated(os.abort)


def _endless(job, *arguments, **limits):
    return isolated(sum, range(10**15), seconds=1)


def _folded(job, *arguments, **limits):
    raw = isolated(job, *arguments, **limits)
    raw.points[-1, :2] += 0.4 * np.sign(0.5 - raw.points[-1, :2])
    return raw


def _holed(job, *arguments, **limits):
    raw = isolated(job, *arguments, **limits)
    return replace(raw, elements=[Block(b.shape, b.nodes[1:]) for b in raw.elements])


@pytest.mark.parametrize(
    ("mesher", "message"),
    [
        pytest.param(_crashing, "crashed", marks=pytest.mark.mpi),
        (_endless, "end"),
        (_folded, "overlap"),
        (_holed, "shape"),
    ],
)
def test_a_failure_of_gmsh_is_raised_on_every_rank(monkeypatch, mesher, message):
    monkeypatch.setattr(geometry, "isolated", mesher)
    with pytest.raises(ComputationError, match=message):
        remeshed(problem_on(box(2, 4)).body, 0.3)


def test_a_geometry_file_that_has_changed(shared_path):
    body = body_from(shared_path, PLATE)
    body.cad.path.write_text(PLATE + "\n// changed")
    with pytest.raises(ComputationError, match="changed"):
        remeshed(body, 0.5)
