"""A clamped block that yields under a wave of temperature, in plane strain or in 3D."""

import numpy as np

import aposteriori_elasticity as ae
from trials import laws
from trials.blocks import random_block
from trials.chance import Rng, log_uniform, pick
from trials.trial import Trial
from trials.truth import Solid
from trials.waves import random_waves

WEIGHT = 4


def draw(rng: Rng) -> Trial:
    block = random_block(rng, dim=pick(rng, {2: 30, 3: 1}))
    model = "plane strain" if block.dim == 2 else None
    kind = pick(rng, laws.shear_laws("plane stress"))
    law = laws.random_nonlinear(rng, kind, laws.random_poisson(rng), model)
    waves = random_waves(rng, block, 1.0, 4, power=pick(rng, {None: 1, 2: 2, 3: 1}))
    expansion = law.yield_strain * log_uniform(rng, 0.3, 5) / np.abs(waves.a[:, 0]).sum()

    def prestress(x: np.ndarray) -> np.ndarray:
        """These laws are linear in volume, so the temperature does the work of this stress."""
        return waves.displacement(x)[..., 0, None, None] * law.stress(expansion * np.eye(3))

    material = ae.Material(law.given, expansion=expansion)
    supports = [ae.Support(pick(rng, [(1,), (1, 2), (1, 3)]), [0] * block.dim)]
    loads = [ae.Temperature(waves.given()[0])]
    problem = block.problem(rng, material, model=model, supports=supports, loads=loads)
    return Trial(problem, Solid([law]).against_nested(prestress), [], f"{block}; {law}")
