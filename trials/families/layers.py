"""A bar whose materials and body force are placed by `where`, with borders that cross cells."""

import numpy as np

import aposteriori_elasticity as ae
from trials import chance
from trials.bars import bar_trial, planes_across
from trials.blocks import random_block
from trials.chance import Rng, log_uniform
from trials.formulas import is_within, length_beyond, random_bands
from trials.laws import isotropic, random_modulus
from trials.trial import Trial
from trials.truth import Solid

WEIGHT = 8


def draw(rng: Rng) -> Trial:
    # Splitting makes many tetrahedra, which are expensive.
    block = random_block(rng, upright=True, dim=chance.pick(rng, {2: 25, 3: 1}))
    E = random_modulus(rng)
    model, length = chance.model(rng, block.dim), block.lengths[0]
    both = [isotropic(E * c, 0.0, model) for c in (1, log_uniform(rng, 1e-4, 1e4))]
    inside, outside, layers = random_bands(rng, length, block.points[:, 0])
    material = [ae.Material(both[0].given, where=outside), ae.Material(both[1].given, where=inside)]
    loaded, _, ends = random_bands(rng, length, np.append(block.points[:, 0], layers))
    # The elements cannot represent the solution under this force, so there is an error to bound.
    loads = [ae.BodyForce([f"4*(x/{length})^3", 0, 0][: block.dim], where=loaded)]

    def stress(x: np.ndarray) -> np.ndarray:
        return length_beyond(ends**4, x**4) / length**3

    planes = planes_across(block, np.concatenate([layers, ends]))
    solid = Solid(both, lambda x: is_within(layers, x[:, 0]).astype(int), planes)
    return bar_trial(rng, block, solid, stress, material, loads, model=model, from_file=0.9)
