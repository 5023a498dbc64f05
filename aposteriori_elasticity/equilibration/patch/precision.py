"""Choose the patches whose matrices may be factorised in single precision.

The factors only choose among self-equilibrated stresses, so their round-off cannot break
equilibrium. On an ill-conditioned patch, however, it would make the bound less sharp.
"""

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.equilibration.layout import Cells
from aposteriori_elasticity.numerics.simplex import Simplices

# Up to this condition, single precision changes a bound of degree 4 by less than 1e-3.
_MOST_CONDITION = 5000
# The volumetric compliance of rubber is tiny, but no self-equilibrated stress is a pure pressure.
# So the smallest eigenvalue of the compliance counts as this many times larger.
_VOLUMETRIC_ALLOWANCE = 100
# A cell's matrices must stay within this factor of 1, far from overflow and underflow.
_RANGE = 1e20


def well_conditioned(geometry: Simplices, cells: Cells, compliances: Floats, owned: range) -> Bools:
    """Return for each vertex in `owned` whether single precision is enough for its patch.

    A patch's condition is the fourth power of the largest condition number of its cells' maps,
    times the spread of their `compliances`, which are given by their rising eigenvalues.
    """
    lengths, inverses = (
        np.linalg.norm(maps, axis=(1, 2))
        for maps in (geometry.jacobians, geometry.inverse_jacobians)
    )
    softest = compliances[:, -1]
    stiffest = np.minimum(compliances[:, 1], _VOLUMETRIC_ALLOWANCE * compliances[:, 0])
    is_in_range = np.abs(np.log(softest)) + np.abs(np.log(lengths)) < np.log(_RANGE)
    shapes = np.where(is_in_range, (lengths * inverses / geometry.dim) ** 4, np.inf)

    members, corners = np.nonzero((cells.vertices >= owned.start) & (cells.vertices < owned.stop))
    patches, conditions = cells.vertices[members, corners] - owned.start, np.ones(len(owned))
    for values in (shapes, softest, 1 / stiffest):
        largest = np.zeros(len(owned))
        np.maximum.at(largest, patches, values[members])
        conditions *= largest
    return conditions <= _MOST_CONDITION
