import pytest

import aposteriori_elasticity as ae
from tests.adaptivity.runs import bracket


@pytest.mark.mpi
def test_the_energy_of_a_given_displacement_includes_that_of_the_springs():
    problem = bracket(supports=[ae.Spring(where="y = 0", stiffness=3.0)], thickness=2)
    solution = ae.solve(problem)
    (level,) = ae.adapt(problem, displacement=solution.u).levels
    assert level.potential_energy == pytest.approx(solution.potential_energy, rel=1e-10)
