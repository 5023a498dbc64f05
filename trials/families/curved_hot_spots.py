"""A hot spot in waves, on a hollow, round or saddle-shaped face or on its rim.

The face is a paraboloid, which curved cells follow exactly. So the fit on the meshed body is known.
"""

from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

import aposteriori_elasticity as ae
from trials import chance, curved
from trials.chance import Rng, log_uniform, pick
from trials.curved import Shape
from trials.fits import Place, known_fit
from trials.laws import random_linear, random_modulus
from trials.trial import Trial
from trials.warped import warped_box
from trials.waves import random_waves

WEIGHT = 4


def draw(rng: Rng) -> Trial:
    dim = pick(rng, {2: 8, 3: 1})
    counts = tuple(rng.integers(2, 9, 2)) if dim == 2 else (2, 2, 2)
    order, size = pick(rng, [2, 3]) if dim == 2 else 2, log_uniform(rng, 1e-2, 1e2)
    point, axes = size * rng.normal(size=dim), chance.rotation(rng, dim)
    on_face = np.append(rng.random(dim - 1) < 0.3, True)
    shares = np.where(on_face, 1, rng.uniform(0.3, 0.7, dim))
    turned = chance.rotation(rng, 2) if dim == 3 else np.ones((1, 1))
    bend = turned.T * rng.uniform(-0.8, 0.8, dim - 1) @ turned

    def warp(x: np.ndarray) -> np.ndarray:
        s = x - shares
        s[:, -1] += np.vecdot(s[:, :-1] @ bend, s[:, :-1])
        return point + size * s @ axes

    body = warped_box(counts, order, warp, MPI.COMM_SELF)
    name = f"A face of order {order} and size {size:.3g}, with the bend {bend.tolist()}"
    shape = Shape(body, range(1, 2 * dim + 1), point, np.full(dim, 2 * size), name)
    model = chance.model(rng, dim)
    law = random_linear(rng, random_modulus(rng), model)
    waves = random_waves(rng, shape, 1e-3, power=pick(rng, {None: 2, 3: 1, 4: 2, 5: 2}))

    def stress(x: Any) -> Any:
        rows = (waves.traction(law, normal) for normal in np.eye(dim))
        return ufl.as_matrix([[entry(x) for entry in row] for row in rows])

    held = list(shape.faces) if rng.random() < 0.3 else [1]
    loads = [ae.BodyForce(waves.body_force(law))]
    for face in (face for face in shape.faces if face not in held):
        loads += curved.surface_loads(face, stress, 0, np.ones(dim))
    supports = [ae.Support(held, displacement=waves.given())]
    problem = shape.problem(rng, law.given, model=model, supports=supports, loads=loads)

    # The ball meets only the faces that its centre is on. The opposite face is bent too.
    room = np.where(on_face, 0.6, np.minimum(shares, 1 - shares)).min()
    place = Place(point, size * room * log_uniform(rng, 0.4, 1), axes, on_face, bend / size)
    known = known_fit(rng, law, model, waves, place)
    return Trial(problem, curved.against_exact(law, waves.strain), [known], f"{shape}; {law}")
