"""A clamped block under a total force and moment at its far end, its weight and a spin."""

import numpy as np

import aposteriori_elasticity as ae
from trials import chance, laws
from trials.blocks import random_block
from trials.chance import Rng, log_uniform, pick
from trials.trial import Known, Trial
from trials.truth import Solid

WEIGHT = 8


def draw(rng: Rng) -> Trial:
    block = random_block(rng)
    dim, model = block.dim, chance.model(rng, block.dim)
    if rng.random() < 0.85 or dim == 3:
        law = laws.random_linear(rng, E := laws.random_modulus(rng), model)
        size = 1e-3 * E
    else:
        kinds = laws.DAMAGE_LAWS | (laws.SHEAR_LAWS if model == "plane strain" else {})
        law = laws.random_nonlinear(rng, pick(rng, kinds), laws.random_poisson(rng), model)
        size = law.modulus(laws.SHEAR) * law.yield_strain * log_uniform(rng, 0.2, 1.5)
    thickness = log_uniform(rng, 1e-2, 1e2) if dim == 2 else 1.0
    density, along, length = log_uniform(rng, 1e-9, 1e3), block.axes[0], block.lengths[0]

    # The stress along the block is a + b·y at its end, where y is the vector from the end's
    # centroid.
    end = block.origin + block.lengths / 2 @ block.axes + length / 2 * along
    area, sides, across = thickness * block.lengths[1:].prod(), block.lengths[1:], block.axes[1:]
    a, b, weight = size * rng.normal(), size * rng.normal(size=dim - 1) / sides, size * rng.normal()
    force, at = a * area * along, end + length * rng.normal(size=dim)
    moment = _cross((area * b * sides**2 / 12) @ across, along) - _cross(at - end, force)
    loads = [
        ae.Force(2, force, moment=moment, at=at),
        ae.Gravity(weight / (density * length) * along),
    ]
    # A spin pulls along each axis of the block that is across its own, which is the last in 3D.
    spin, hub = size * rng.random() / length**2, block.local(end) * rng.uniform(-1, 2, dim)
    axis = block.axes[2] if dim == 3 else None
    loads.append(ae.Spin((spin / density) ** 0.5, axis, block.origin + hub @ block.axes))
    # Face 3 is free, so a pressure on face 4 takes the sideways pull.
    pulled = spin * (block.lengths[:2] ** 2 / 2 - hub[:2] * block.lengths[:2])
    loads.append(ae.Pressure(4, pulled[1]))
    supports = [ae.Support(1, [0] * dim)]

    def stress(x: np.ndarray) -> np.ndarray:
        to_end = (end - x) @ along
        axial = a + (x - end) @ (b @ across) + weight * to_end / length
        s = block.local(x)[..., :2]
        parts = -spin * (s**2 / 2 - hub[:2] * s)
        parts[..., 0] += axial + pulled[0]
        axes = np.pad(block.axes[:2], [(0, 0), (0, 3 - dim)])
        return np.einsum("...a,ai,aj->...ij", parts, axes, axes)

    material = ae.Material(law.given, density=density)
    keywords = {"thickness": thickness} if dim == 2 else {}
    problem = block.problem(rng, material, model=model, supports=supports, loads=loads, **keywords)
    error = Solid([law]).against_nested(stress)
    reaction = -(a + weight + pulled[0]) * area * along[0]
    known = Known(ae.Reaction("reaction", 1, "x"), reaction, 1e-9 * size * area)
    description = f"{block}; {law}; thickness {thickness:.3g}"
    return Trial(problem, lambda *given: thickness * error(*given), [known], description)


def _cross(arm: np.ndarray, force: np.ndarray) -> np.ndarray:
    return np.cross(arm, force) if len(arm) == 3 else arm[0] * force[1] - arm[1] * force[0]
