"""Bisect the cells in some balls down to given sizes."""

from collections.abc import Sequence

import numpy as np

from aposteriori_elasticity.adaptivity.refinement.bisection import longest_edges
from aposteriori_elasticity.adaptivity.refinement.rounds import Refinement
from aposteriori_elasticity.meshing.fine_ball import FineBall

# Bisection leaves stretched cells, whose longest edge is up to this multiple of a typical one.
_LONGEST = 2.0


def resolve(mesh: Refinement, balls: Sequence[FineBall]) -> None:
    """Bisect the cells that meet each ball, until they are as small as it asks. Collective."""
    for centre, radius, size in balls:
        is_split = True
        while is_split:
            cells = mesh.body.cells
            distances = np.linalg.norm(cells.corners - centre, axis=2)
            reach = radius + cells.diameters * 0.75
            marked = (distances.mean(axis=1) < reach) & (cells.diameters > _LONGEST * size)
            is_split = mesh.split(marked[:, None] & longest_edges(mesh.body))
