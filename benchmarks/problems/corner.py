"""Fichera's corner, clamped at its base and pulled at its top."""

from typing import Any

import aposteriori_elasticity as ae

# Half the square of the exact energy norm. On meshes graded towards the singular edges, NGSolve
# gives 2.81578, 2.81652 and 2.81664 at degrees 3, 4 and 5. This is their limit, to about 2e-5.
CORNER_ENERGY = 2.81667


def corner_problem(degree: Any = 2, **mesh_options: object) -> ae.Problem:
    return ae.Problem(
        ae.read_mesh(ae.example_mesh("corner-3d.geo"), **mesh_options),
        ae.Linear(E=1.0, nu=0.3),
        degree=degree,
        supports=[ae.Support("base", displacement=(0, 0, 0))],
        loads=[ae.Traction("top", (0, 0, 1))],
    )
