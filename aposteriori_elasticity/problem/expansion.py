"""The thermal strain of each material for a unit of temperature, in the problem's model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.laws.law import IN_PLANE, ModelLaw, model_rows
from aposteriori_elasticity.problem.conditions import Material
from aposteriori_elasticity.problem.data.expressions import constant_vector


class Expansions(NamedTuple):
    """The effect of a unit of temperature. A row is NaN if its material has no expansion.

    Plane strain blocks the expansion along z. That increases the expansion in the plane, and leaves
    a stress σ_zz and an energy even where the stress in the plane is zero.

    Attributes:
        strains: The model's strain α that leaves no stress in the plane, as Mandel vectors.
        stresses: The six components of the stress at that strain. Only plane strain has any.
        energies: The energy density at that strain.
    """

    strains: Floats
    stresses: Floats
    energies: Floats


def expansions_of(
    materials: Sequence[Material], laws: Sequence[ModelLaw], model: str, is_heated: bool
) -> Expansions:
    """Check the expansion of each material. If the problem `is_heated`, its law must allow it."""
    size = len(laws[0].stiffness)
    table = Expansions(*(np.full((len(laws), *shape), np.nan) for shape in ([size], [6], [])))
    for k, (material, law) in enumerate(zip(materials, laws, strict=True)):
        if material.expansion is None:
            continue
        with located(f"material {k + 1}"):
            free = np.pad(_along_axes(material.expansion, model), (0, 3))
            strain, stress = free[model_rows(size)], np.zeros(6)
            if model == "plane strain" and is_heated and free.any():
                blocked = _solid_stiffness(material, law, free) @ free
                strain = law.compliance @ blocked[IN_PLANE]
                stress = law.full_stiffness @ strain - blocked
                stress[IN_PLANE] = 0
        table.strains[k], table.stresses[k], table.energies[k] = strain, stress, -stress @ free / 2
    return table


def _along_axes(expansion: float | Sequence[float], model: str) -> Floats:
    """The expansion along x, y and z. That along z has no effect in plane stress."""
    count = np.size(np.array(expansion, dtype=object))
    if count not in (1, 3) and (count, model) != (2, "plane stress"):
        axes = "x and y" if model == "plane stress" else "x, y and z"
        raise InputError(f"expansion has {count} entries. Give one, or one for each of {axes}.")
    return np.resize(constant_vector("expansion", expansion, count), 3)


def _solid_stiffness(material: Material, law: ModelLaw, free: Floats) -> Floats:
    if not (law.is_linear or (material.law.is_linear_in_volume and not np.ptp(free[:3]))):
        raise InputError(
            "In plane strain, a nonlinear law can be heated only if it is HenckyMises or Carreau, "
            "with one expansion for all axes. Use plane stress, or a 3D slice with uz = 0 on both "
            "of its faces."
        )
    if np.shape(getattr(material.law, "stiffness", ())) == (3, 3):
        raise InputError(
            "A 3×3 stiffness does not say what the blocked expansion along z does in plane "
            "strain. Give the 6×6 stiffness."
        )
    return material.law.in_model("3d").stiffness
