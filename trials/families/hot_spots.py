"""A hot spot in waves: inside the body, or on a face, an edge or a corner of it."""

from collections.abc import Callable
from itertools import combinations_with_replacement, product

import numpy as np

import aposteriori_elasticity as ae
from trials import chance
from trials.blocks import random_block
from trials.chance import Rng, log_uniform, pick
from trials.formulas import AXES
from trials.laws import random_linear, random_modulus
from trials.trial import Known, Trial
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
    i, j = np.sort(rng.integers(dim, size=2))
    # A 3×3 stiffness in plane strain does not give the stress zz, which von Mises needs.
    has_zz = np.shape(getattr(law.given, "stiffness", ())) != (3, 3)
    component = "von mises" if has_zz and rng.random() < 0.5 else AXES[i] + AXES[j]

    def value(order: int) -> float:
        stress = fitted(
            lambda s: law.stress(waves.strain(point + radius * s @ block.axes)), on_face, order
        )
        if model == "plane stress":
            stress[2] = stress[:, 2] = 0
        deviator = stress - np.trace(stress) / 3 * np.eye(3)
        return np.sqrt(1.5 * np.sum(deviator**2)) if component == "von mises" else stress[i, j]

    quantity, fine = ae.HotSpot("hot spot", point, radius, component), value(24)
    known = Known(quantity, fine, abs(fine - value(18)))
    return Trial(problem, Solid([law]).against_exact(waves.strain), [known], f"{block}; {law}")


def fitted(
    stress: Callable[[np.ndarray], np.ndarray], halved: np.ndarray, order: int
) -> np.ndarray:
    """The fit at the centre of the unit ball, which has only s < 0 along the `halved` axes.

    In polar coordinates the integrands are smooth, and Gauss's rule converges fast.
    """
    dim, (nodes, weights) = len(halved), np.polynomial.legendre.leggauss(order)
    grid = np.array(list(np.ndindex(dim * (order,))))
    r, *angles = ((nodes[grid] + 1) / 2 * [1, np.pi / 2, np.pi / 2][:dim]).T
    weights = weights[grid].prod(axis=1) * r ** (dim - 1) * (1 - r**2) ** 2
    s = r * np.array([np.cos(angles[0]), np.sin(angles[0])])
    if dim == 3:
        s = np.array([*s * np.sin(angles[1]), r * np.cos(angles[1])])
        weights *= np.sin(angles[1])
    signs = np.array(list(product(*([-1] if half else [-1, 1] for half in halved))))
    s, roots = (signs[:, None] * s.T).reshape(-1, dim), np.tile(weights, len(signs))[:, None] ** 0.5
    factors = combinations_with_replacement([np.ones(len(s)), *s.T], 2)
    basis = np.column_stack([first * second for first, second in factors])
    return np.linalg.lstsq(roots * basis, roots * stress(s).reshape(-1, 9))[0][0].reshape(3, 3)
