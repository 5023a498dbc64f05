"""A ball in which a mesh is to be fine."""

from typing import NamedTuple

from aposteriori_elasticity.arrays import Floats


class FineBall(NamedTuple):
    """The cells within `radius` of `centre` are to have edges of about the length `size`.

    The size is infinite if the errors alone are to decide. A new mesh then only follows the rim.
    """

    centre: Floats
    radius: float
    size: float
