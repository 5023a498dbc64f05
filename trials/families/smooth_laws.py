"""Waves in a body with a smooth nonlinear law, held or sliding at values that the elements miss.

UFL derives the loads from the stress.
"""

from typing import Any

import numpy as np
import ufl

import aposteriori_elasticity as ae
from trials.blocks import random_block
from trials.chance import Rng, log_uniform, pick
from trials.laws import DAMAGE_LAWS, SHEAR, SHEAR_LAWS, random_nonlinear, random_poisson
from trials.quadrature import measures
from trials.trial import Trial
from trials.truth import Solid, integral_of
from trials.waves import random_waves

WEIGHT = 2

_KINDS = {
    kind: weight
    for kind, weight in (DAMAGE_LAWS | SHEAR_LAWS).items()
    if not kind.endswith(("bilinear", "table"))
}


def draw(rng: Rng) -> Trial:
    block = random_block(rng, dim=2)
    law = random_nonlinear(rng, pick(rng, _KINDS), random_poisson(rng), "plane strain")
    waves = random_waves(rng, block, law.yield_strain * log_uniform(rng, 0.3, 3), most=3)
    in_plane = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    A, B = ufl.as_matrix(law.A[in_plane].tolist()), ufl.as_matrix(law.B[in_plane].tolist())

    def stress(x: Any) -> Any:
        strain = ufl.sym(ufl.grad(ufl.as_vector([component(x) for component in waves.given()])))
        entries = ufl.as_vector([strain[i, j] for i, j in np.ndindex(2, 2)])
        s = A * entries + law.W.secant(ufl.dot(entries, B * entries)) * B * entries
        return ufl.as_matrix([[s[0], s[1]], [s[2], s[3]]])

    def traction(face: int) -> ae.Traction:
        return ae.Traction(face, lambda x: stress(x) * ufl.as_vector(block.normal(face).tolist()))

    def sliding(face: int) -> ae.Support:
        n, (ux, uy) = block.normal(face).tolist(), waves.given()
        return ae.Support(face, normal=lambda x: n[0] * ux(x) + n[1] * uy(x))

    constrained = rng.choice(block.faces, rng.integers(2, 5), replace=False).tolist()
    loads = [traction(face) for face in block.faces if face not in constrained]
    loads.append(ae.BodyForce(lambda x: -ufl.div(stress(x))))
    supports = [ae.Support(constrained, waves.given())]
    for face in block.faces:
        if face not in constrained and rng.random() < 0.5:
            supports.append(sliding(face))
            loads.append(ae.Pressure(face, law.modulus(SHEAR) * law.yield_strain * rng.normal()))
    problem = block.problem(rng, law.given, model="plane strain", supports=supports, loads=loads)
    # With a limit, a mean displacement has an interval under a nonlinear law too.
    facets = block.facet_corners(face := pick(rng, block.faces))
    quantity, length = ae.MeanDisplacement("mean", face, "x", limit=1.0), measures(facets).sum()
    known = integral_of(quantity, facets, lambda x: waves.displacement(x)[..., 0] / length)
    return Trial(problem, Solid([law]).against_exact(waves.strain), [known], f"{block}; {law}")
