import numpy as np
import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity.problem.singularities import on_singular_edges
from tests.adaptivity.runs import bracket, l_body


@pytest.mark.mpi
def test_reentrant_edges_and_the_border_of_a_clamp_are_singular():
    problem = bracket(l_body(3, 4))
    x, y, z = np.moveaxis(corners := problem.body.cells.corners, 2, 0)
    reentrant = (corners >= 0.5).all(axis=2) & ((corners == 0.5).sum(axis=2) >= 2)
    border = (y == 0) & ((x % 1 == 0) | (z % 1 == 0))
    assert np.array_equal(on_singular_edges(problem), reentrant | border)


def test_a_hollow_sphere_with_planes_of_symmetry_has_none():
    problem = ae.Problem(
        ae.read_mesh(ae.example_mesh("lame-sphere.geo")),
        ae.Linear(E=1, nu=0.3),
        supports=[ae.Support(f"{x} = 0", **{f"u{x}": 0}) for x in "xyz"],
    )
    assert not on_singular_edges(problem).any()
