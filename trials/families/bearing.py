"""The force of a pin in a part of a ring or a tube, or of a sleeve on it. The other rim is held."""

from dataclasses import replace

import dolfinx
import numpy as np
from mpi4py import MPI

import aposteriori_elasticity as ae
from trials import chance, curved
from trials.chance import Rng, log_uniform, pick
from trials.curved import Points, Shape
from trials.formulas import AXES
from trials.laws import random_linear, random_modulus
from trials.trial import Known, Trial
from trials.warped import quarter_ring, warped_box

WEIGHT = 4


def draw(rng: Rng) -> Trial:
    dim, is_cut = chance.dimension(rng), rng.random() < 0.4
    # The force lies along the first axis. These are the angles of the body, in right angles.
    start, end = 0 if is_cut else -rng.uniform(1, 1.7), rng.uniform(1, 1.7)
    counts = (rng.integers(1, 4) if dim == 2 else 1, int((end - start) * rng.uniform(3, 5)), 1)
    origin, axes, outer = rng.normal(size=dim), chance.rotation(rng, dim), rng.uniform(1.5, 3)

    def warp(x: np.ndarray) -> np.ndarray:
        x[:, 1] = start + (end - start) * x[:, 1]
        return origin + quarter_ring(x, outer) @ axes

    order = rng.integers(1, 6 - dim)
    body = warped_box(counts[:dim], order, warp, MPI.COMM_SELF)
    name = f"A ring of order {order} from {90 * start:.0f}° to {90 * end:.0f}°"
    shape = Shape(body, range(1, 2 * dim + 1), origin, np.full(dim, outer), name)
    model, E = chance.model(rng, dim), random_modulus(rng)
    law, thickness = random_linear(rng, E, model), log_uniform(rng, 1e-2, 1e2) if dim == 2 else None
    (loaded, held), size = pick(rng, [(1, 2), (2, 1)]), 1e-3 * E * (thickness or 1)
    # A sleeve pushes inwards.
    size *= 1 if loaded == 1 else -1
    supports, loads = [ae.Support(held, [0] * dim)], [ae.Bearing(loaded, size * axes[0])]
    problem = shape.problem(
        rng, law.given, model=model, thickness=thickness, supports=supports, loads=loads
    )

    def squared_error(problem: ae.Problem, u: dolfinx.fem.Function) -> float:
        """The distance to a solution of higher degree, which is nearer to u than the exact one."""
        body = replace(problem.body, follows_cad=False)
        v = ae.solve(problem.on(body, degree=max(4, problem.degree + 1))).u

        def density(at: Points) -> np.ndarray:
            return 2 * law.energy(at.strain(u) - at.strain(v))

        return (thickness or 1) * np.subtract(*curved.integral(body, density, degree=12))

    # The quarter of a cosine also pushes sideways.
    i, force = rng.integers(dim), size * (axes[0] + is_cut * 2 / np.pi * axes[1])
    known = Known(ae.Reaction("reaction", held, AXES[i]), -force[i], 1e-8 * abs(size))
    return Trial(problem, squared_error, [known], f"{shape}; {law}")
