"""A bar under a body force that is narrow or periodic, so that samples of it may miss it."""

import numpy as np
from scipy.special import erf

import aposteriori_elasticity as ae
from trials import chance
from trials.bars import bar_trial, planes_across
from trials.blocks import random_block
from trials.chance import Rng, log_uniform, pick
from trials.formulas import length_beyond, random_teeth
from trials.laws import isotropic, random_modulus
from trials.trial import Trial
from trials.truth import Field, Solid

WEIGHT = 3


def draw(rng: Rng) -> Trial:
    # Following a narrow feature through tetrahedra is expensive.
    block = random_block(rng, upright=True, dim=pick(rng, {2: 50, 3: 1}))
    model = chance.model(rng, block.dim)
    law = isotropic(random_modulus(rng), 0.0, model)
    force, stress, places = pick(rng, [_teeth, _peak, _hat, _ripple])(rng, block.lengths[0])
    loads = [ae.BodyForce([force, 0, 0][: block.dim])]
    solid = Solid([law], planes=planes_across(block, places))
    return bar_trial(rng, block, solid, stress, law.given, loads, model=model)


type Force = tuple[str, Field, np.ndarray]
"""A formula, its integral from x to the end of the bar, and where quadrature must cut."""


def _teeth(rng: Rng, length: float) -> Force:
    formula, ends = random_teeth(rng, length)
    return formula, lambda x: length_beyond(ends, x), ends


def _peak(rng: Rng, length: float) -> Force:
    centre, width = length * rng.uniform(0.1, 0.9), length * log_uniform(rng, 1e-4, 0.1)

    def primitive(x: np.ndarray) -> np.ndarray:
        return width * np.pi**0.5 / 2 * erf((x - centre) / width)

    places = centre + width * np.array([-6, -2, 0, 2, 6])
    return f"exp(-((x - {centre})/{width})^2)", lambda x: primitive(length) - primitive(x), places


def _hat(rng: Rng, length: float) -> Force:
    centre, width = length * rng.uniform(0.1, 0.9), length * log_uniform(rng, 1e-4, 0.1)

    def stress(x: np.ndarray) -> np.ndarray:
        t = np.clip((x - centre) / width, -1, 1)
        return width * (0.5 - t + t * np.abs(t) / 2)

    return f"max(0, 1 - abs(x - {centre})/{width})", stress, centre + width * np.array([-1, 0, 1])


def _ripple(rng: Rng, length: float) -> Force:
    count = pick(rng, [4, 6, 8, 12, 16, 24])
    k = np.pi * count / length

    def stress(x: np.ndarray) -> np.ndarray:
        return (length - x) / 2 + np.sin(2 * k * x) / (4 * k)

    return f"sin({k}*x)^2", stress, np.linspace(0, length, count + 1)
