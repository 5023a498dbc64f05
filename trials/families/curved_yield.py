"""A clamped body with curved cells that yields, against a solve of higher degree."""

from typing import Any

import numpy as np
import ufl

import aposteriori_elasticity as ae
from trials import curved, laws
from trials.chance import Rng, log_uniform, pick
from trials.trial import Trial

WEIGHT = 3


def draw(rng: Rng) -> Trial:
    shape = curved.random_cad(rng) if rng.random() < 0.2 else curved.random_warp(rng, dim=2)
    while shape.dim == 3:  # A solve of degree 4 would take too long.
        shape = curved.random_cad(rng)
    kind = pick(rng, laws.DAMAGE_LAWS | laws.SHEAR_LAWS)
    law = laws.random_nonlinear(rng, kind, laws.random_poisson(rng), "plane strain")
    size = law.modulus(laws.SHEAR) * law.yield_strain * log_uniform(rng, 0.2, 1.5)
    # The loads are in equilibrium with a stress that is linear in x.
    terms, length = size / 2 * laws.symmetric(rng.normal(size=(3, 2, 2))), shape.lengths.max()

    def stress(x: Any) -> Any:
        factors = [1.0, *((x[i] - shape.origin[i]) / length for i in range(2))]
        parts = zip(factors, terms[:, :2, :2].tolist(), strict=True)
        return sum((f * ufl.as_matrix(term) for f, term in parts), ufl.zero((2, 2)))

    def balanced(x: np.ndarray) -> np.ndarray:
        return terms[0] + np.tensordot((x - shape.origin) / length, terms[1:], 1)

    clamped = pick(rng, shape.faces)
    loads = [ae.BodyForce(-np.einsum("aia->i", terms[1:, :2, :2]) / length)]
    for face in shape.faces:
        if face != clamped:
            loads += curved.surface_loads(face, stress, pick(rng, [0, size]), [True, True])
    supports = [ae.Support(clamped, [0, 0])]
    problem = shape.problem(rng, law.given, model="plane strain", supports=supports, loads=loads)
    return Trial(problem, curved.against_nested(law, balanced), description=f"{shape}; {law}")
