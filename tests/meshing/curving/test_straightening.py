"""After bisection, only the cells along the CAD stay curved."""

import numpy as np
import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement.rounds import Refinement
from aposteriori_elasticity.meshing.curving.curve import fit_for_degree
from aposteriori_elasticity.meshing.curving.dolfinx_mesh import straightened
from tests.meshing.curving.rings import MEASURES, measure, script


@pytest.mark.mpi
@pytest.mark.parametrize(("dim", "degree"), [(2, 4), (3, 2), (3, 3)])
def test_the_interior_becomes_straight_and_the_cells_still_fit(shared_path, dim, degree):
    mesh = Refinement(fit_for_degree(ae.read_mesh(script(shared_path, dim)), degree), np.inf)
    mesh.halve(np.ones(len(mesh.body.labels), dtype=bool))
    body, count = fit_for_degree(mesh.body, degree), len(mesh.body.labels)
    inherited, left = (parallel.global_sum(body.comm, len(b.curved)) for b in (mesh.body, body))
    assert left < 0.7 * inherited
    assert measure(body) == pytest.approx(MEASURES[dim], rel=3e-5)
    # The DOLFINx mesh has each node once, so its shifts are the cells' only if neighbours agree.
    shared = straightened(body.comm, body.mesh)[1].all_shifts(count, degree)
    assert shared == pytest.approx(body.curved.all_shifts(count, degree), abs=1e-9)
