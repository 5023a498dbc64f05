"""The stiffness matrix from the reference table, against that of the compiled form."""

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity.solver.linear import petsc
from aposteriori_elasticity.solver.linear.cell_matrices import CurvedModuli
from aposteriori_elasticity.solver.linear.forms import stiffness_form
from aposteriori_elasticity.solver.linear.matrices import Matrices
from aposteriori_elasticity.solver.linear.straight_cells import add_stiffness


@pytest.mark.mpi
@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (2, 4), (3, 3)])
def test_the_table_gives_the_matrix_of_the_form(dim, degree):
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(MPI.COMM_WORLD, *dim * [2])
    mesh.geometry.x[:, 1] += 0.3 * np.sin(2 * mesh.geometry.x.sum(axis=1))
    problem = ae.Problem(
        mesh,
        ae.Linear(E=3.0, nu=0.35),
        model="plane strain" if dim == 2 else None,
        degree=degree,
        supports=[ae.Support(where="x = 0", ux=0)],
    )
    comm, held = problem.body.comm, problem.constraints.unknowns
    form = stiffness_form(problem, problem.space)
    matrices = Matrices(comm, problem, form, held, CurvedModuli.stiffness(problem))
    wanted = matrices._assembled(problem.space, held)
    found = petsc.empty_matrix(comm, problem.space)
    add_stiffness(problem, found, held, matrices._diagonal())
    wanted, found = (petsc.convert(matrix, "aij") for matrix in (wanted, found))
    found.axpy(-1, wanted)
    assert found.norm() < 1e-13 * wanted.norm()
