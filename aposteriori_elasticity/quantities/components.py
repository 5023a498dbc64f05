"""Components of displacements and stresses, by name."""

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError, check_choice
from aposteriori_elasticity.numerics.tensors import mandel_basis

AXES = "xyz"
VON_MISES = "von mises"


def _checked(component: str | None, choices: list[str]) -> str:
    if component is None:
        raise InputError(f"Give its `component`: one of {', '.join(choices)}.")
    check_choice("component", component, choices)
    return component


def axis(component: str | None, dim: int) -> int:
    """Return the index of the component "x", "y" or "z"."""
    return AXES.index(_checked(component, list(AXES[:dim])))


def stress_weights(component: str | None, dim: int) -> Floats:
    """Return the vector m for which a stress component is m·σ.

    σ is given by its six Mandel components. The component "zz" exists in 2D too.
    """
    choices = [i + j for i in AXES[:dim] for j in AXES[:dim]] + ["zz"] * (dim == 2)
    i, j = map(AXES.index, _checked(component, choices))
    return mandel_basis(3)[:, i, j]


def von_mises(stresses: Floats) -> Floats:
    """Return the von Mises stress (3/2 dev σ : dev σ)^½ from the six Mandel components of σ."""
    xx, yy, zz, *shear = np.moveaxis(stresses, -1, 0)
    normal = (xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2
    return np.sqrt(normal / 2 + 1.5 * sum(component**2 for component in shear))


def stress_size(stresses: Floats, component: str, dim: int) -> Floats:
    """Return the von Mises stress, or the absolute value of another component."""
    if component == VON_MISES:
        return von_mises(stresses)
    return np.abs(stresses @ stress_weights(component, dim))
