"""A block in simple shear or tension, whose stress varies linearly and just passes the yield point.

Statics gives the stress, and the law then gives the strain. The yield zone may be a layer far
thinner than a cell, or most of the block.
"""

import numpy as np

import aposteriori_elasticity as ae
from trials import chance
from trials.bars import planes_across
from trials.blocks import random_block
from trials.chance import Rng, log_uniform, pick
from trials.formulas import combination, linear
from trials.laws import DAMAGE_LAWS, SHEAR_LAWS, random_nonlinear, random_poisson, symmetric
from trials.trial import Trial
from trials.truth import Solid

WEIGHT = 12


def draw(rng: Rng) -> Trial:
    # Following a kink through tetrahedra is expensive.
    block = random_block(rng, dim=pick(rng, {2: 25, 3: 1}))
    kind = pick(rng, DAMAGE_LAWS | SHEAR_LAWS)
    dim, along, length = block.dim, block.axes[0], block.lengths[0]
    model = chance.model(rng, dim) if "custom" not in kind or dim == 3 else "plane strain"
    is_pulled = kind in DAMAGE_LAWS and rng.random() < 0.5
    law = random_nonlinear(rng, kind, 0.0 if is_pulled else random_poisson(rng), model)
    direction = symmetric(np.outer(along, along if is_pulled else block.axes[1]))
    direction /= np.linalg.norm(direction)

    root = law.modulus(direction) ** 0.5
    excess = pick(rng, {log_uniform(rng, 1e-4, 0.05): 2, log_uniform(rng, 0.05, 3): 1})
    ends = root * law.W.knee * (1 + excess) * np.array([1, pick(rng, [0, rng.uniform(-1, 0.9)])])
    first, last = rng.permutation(ends)
    slope = (last - first) / length
    stress, N = linear(slope * along, first - slope * block.origin @ along), direction[:dim, :dim]
    loads = [ae.BodyForce(-slope * N @ along)]
    for face in block.faces[1:]:
        if np.linalg.norm(traction := N @ block.normal(face)) > 1e-12:
            loads.append(ae.Traction(face, combination([traction], [stress])))
    wall = ae.Support(1, [0] * dim)
    problem = block.problem(rng, law.given, model=model, supports=[wall], loads=loads)

    kinks = (root * np.outer([-1, 1], law.W.kinks) - first) / slope
    error = Solid([law], planes=planes_across(block, kinks)).against_exact(
        lambda x: law.strain_along(direction, first + slope * block.local(x)[..., 0])
    )
    return Trial(problem, error, description=f"{block}; {law}; {excess:.2g} past yield")
