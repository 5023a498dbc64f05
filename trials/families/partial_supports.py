"""Waves in a block that is held on a `where`: on bands of one face, or on several faces at once.

The support's values are right only on that place, so a selection that is too large gives a large
error.
"""

from math import prod
from typing import Any

import ufl

import aposteriori_elasticity as ae
from trials import chance
from trials.blocks import random_block
from trials.chance import Rng
from trials.formulas import AXES, random_bands
from trials.laws import random_linear, random_modulus
from trials.trial import Trial
from trials.truth import Solid
from trials.waves import random_waves

WEIGHT = 8


def draw(rng: Rng) -> Trial:
    on_bands = rng.random() < 0.7
    # Only in 3D can a facet on the boundary bridge two other faces.
    block = random_block(rng, upright=True, dim=None if on_bands else chance.pick(rng, [2, 3]))
    model, size = chance.model(rng, block.dim), block.lengths.max()
    law, waves = (
        random_linear(rng, random_modulus(rng), model),
        random_waves(rng, block, 1e-3, 2, power=5),
    )
    loads = [ae.BodyForce(waves.body_force(law))]
    if on_bands:
        bands, rest, ends = random_bands(rng, block.lengths[0], block.points[:, 0])
        constrained, where = [3], f"y = 0 and {bands}"

        def off(x: Any) -> Any:
            distances = (ufl.max_value(a - x[0], x[0] - b) for a, b in ends.tolist())
            return prod(ufl.max_value(0, distance) / size for distance in distances)

        traction = waves.traction(law, block.normal(3))
        loads.append(ae.Traction(where=f"y = 0 and {rest}", value=traction))
    else:
        constrained = rng.choice(
            block.faces, rng.integers(2, 2 * block.dim), replace=False
        ).tolist()
        sides = [divmod(face - 1, 2) for face in constrained]
        planes = [(axis, side * block.lengths[axis]) for axis, side in sides]
        where = " or ".join(f"{AXES[axis]} = {place}" for axis, place in planes)

        def off(x: Any) -> Any:
            return prod((x[axis] - place) / size for axis, place in planes)

    for face in block.faces:
        if face not in constrained:
            loads.append(ae.Traction(face, waves.traction(law, block.normal(face))))
    values = [lambda x, exact=exact: exact(x) + 0.01 * size * off(x) for exact in waves.given()]
    supports = [ae.Support(where=where, displacement=values)]
    problem = block.problem(
        rng, law.given, from_file=0.9, model=model, supports=supports, loads=loads
    )
    error = Solid([law]).against_exact(waves.strain)
    return Trial(problem, error, description=f"{block}; {law}; held where {where}")
