"""A hot spot in waves: inside the body, or on a face, an edge or a corner of it."""

import numpy as np

import aposteriori_elasticity as ae
from trials import chance
from trials.blocks import random_block
from trials.chance import Rng, log_uniform, pick
from trials.fits import Place, known_fit
from trials.laws import random_linear, random_modulus
from trials.trial import Trial
from trials.truth import Solid
from trials.waves import random_waves

WEIGHT = 8


def draw(rng: Rng) -> Trial:
    block = random_block(rng, dim=pick(rng, {2: 8, 3: 1}))
    dim, model = block.dim, chance.model(rng, block.dim)
    law = random_linear(rng, random_modulus(rng), model)
    waves = random_waves(rng, block, 1e-3, power=pick(rng, {None: 2, 3: 1, 4: 2, 5: 2}))
    held = list(block.faces) if rng.random() < 0.3 else [1]
    loads = [ae.BodyForce(waves.body_force(law))]
    loads += [
        ae.Traction(f, waves.traction(law, block.normal(f))) for f in block.faces if f not in held
    ]
    supports = [ae.Support(held, displacement=waves.given())]
    problem = block.problem(rng, law.given, model=model, supports=supports, loads=loads)

    # The ball meets only the faces that its centre is on, so the body holds whole orthants of it.
    on_face = rng.random(dim) < 0.5
    shares = np.where(on_face, 1, rng.uniform(0.3, 0.7, dim))
    room = block.lengths * np.where(on_face, 1, np.minimum(shares, 1 - shares))
    point = block.origin + (shares * block.lengths) @ block.axes
    radius = room.min() * log_uniform(rng, 0.2, 1)
    known = known_fit(rng, law, model, waves, Place(point, radius, block.axes, on_face))
    return Trial(problem, Solid([law]).against_exact(waves.strain), [known], f"{block}; {law}")
