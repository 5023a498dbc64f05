"""A heated quarter of a ring or a tube, whose faces slide, rest on springs or are held.

The displacement is φ t + w, with waves φ and w and the turning t about the axis. Without w it
slides along every cylinder, so the given values are polynomials and the quantities have intervals.
"""

from functools import partial
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

import aposteriori_elasticity as ae
from trials import chance, curved
from trials.chance import Rng, log_uniform, pick
from trials.curved import Points, Shape, known_integral
from trials.formulas import AXES
from trials.laws import random_linear, random_modulus, symmetric
from trials.trial import Trial
from trials.warped import quarter_ring, warped_box
from trials.waves import random_waves

WEIGHT = 6

_KINDS = {"free": 2, "slides": 4, "springs": 1, "normal springs": 1.5, "held": 1}


def draw(rng: Rng) -> Trial:
    dim = chance.dimension(rng)
    counts, order = (rng.integers(1, 4), rng.integers(4, 7), 1)[:dim], rng.integers(1, 6 - dim)
    origin, axes, outer = rng.normal(size=dim), chance.rotation(rng, dim), rng.uniform(1.5, 3)
    body = warped_box(
        counts, order, lambda x: origin + quarter_ring(x, outer) @ axes, MPI.COMM_SELF
    )
    shape = Shape(body, range(1, 2 * dim + 1), origin, np.full(dim, outer), f"Order {order}")
    model, E = chance.model(rng, dim), random_modulus(rng)
    law = random_linear(rng, E, model)
    phi, w, heat = (random_waves(rng, shape, 1e-3, 3, power=power) for power in (2, 3, 2))
    amount, expansion = pick(rng, {0: 2, 1: 1}), pick(rng, [0, 1])
    turn = np.outer(axes[1], axes[0]) - np.outer(axes[0], axes[1])
    moduli = law.stress(symmetric(np.eye(dim * dim).reshape(-1, dim, dim)))[:, :dim, :dim]
    blocked = expansion * law.stress(np.diag([1.0, 1.0, model != "plane stress"]))[:dim, :dim]

    def displacement(x: np.ndarray) -> np.ndarray:
        return phi.displacement(x)[..., :1] * ((x - origin) @ turn.T) + amount * w.displacement(x)

    def strain(x: np.ndarray) -> np.ndarray:
        slopes = (phi.slopes(x) * phi.a[:, 0]) @ phi.k
        gradient = ((x - origin) @ turn.T)[..., None] * slopes[..., None, :]
        return symmetric(gradient) + amount * w.strain(x)

    def u(x: Any) -> Any:
        turned = phi.given()[0](x) * _times(turn, x - ufl.as_vector(origin.tolist()))
        return turned + amount * ufl.as_vector([each(x) for each in w.given()])

    def stress(x: Any) -> Any:
        slopes = ufl.grad(u(x))
        terms = [*(slopes[place] for place in np.ndindex(dim, dim)), heat.given()[0](x)]
        pairs = zip(terms, [*moduli.tolist(), (-blocked).tolist()], strict=True)
        return sum((term * ufl.as_matrix(matrix) for term, matrix in pairs), ufl.zero(dim, dim))

    def normal(face: int, x: Any) -> Any:
        """The outward normal of the true ring, in UFL, or in NumPy for an array of points."""
        constant, slopes = np.zeros(dim), np.zeros((dim, dim))
        if face <= 2:
            slopes = (-1) ** face * axes[:2].T @ axes[:2]
        else:
            constant = -axes[4 - face] if face <= 4 else (-1) ** face * axes[2]
        if isinstance(x, np.ndarray):
            n = constant + (x - origin) @ slopes
            return n / np.linalg.norm(n, axis=-1, keepdims=True)
        n = _times(slopes, x - ufl.as_vector(origin.tolist()))
        return n / ufl.sqrt(ufl.dot(n, n)) if face <= 2 else ufl.as_vector(constant.tolist())

    def along_normal(face: int, x: Any) -> Any:
        return 0 if face <= 2 and not amount else ufl.dot(u(x), normal(face, x))

    def resisted(face: int, vectors: Any, x: Any) -> Any:
        """The traction with which the springs of a face resist a displacement."""
        if kinds[face] == "springs":
            return stiffness * vectors
        n = normal(face, x)
        is_array = isinstance(x, np.ndarray)
        return (
            stiffness * n * (np.vecdot(vectors, n)[..., None] if is_array else ufl.dot(vectors, n))
        )

    kinds = {face: pick(rng, _KINDS) for face in shape.faces}
    stiffness, push = E * log_uniform(rng, 1e-2, 1e3), 1e-3 * E * rng.normal()
    supports, reactions = [], {}
    loads = [ae.BodyForce(lambda x: -ufl.div(stress(x))), ae.Temperature(heat.given()[0])]
    for face, kind in kinds.items():
        loads += curved.surface_loads(face, stress, 0, np.ones(dim))
        if kind in ("held", "slides"):
            key, value = (
                ("displacement", u) if kind == "held" else ("normal", partial(along_normal, face))
            )
            supports.append(ae.Support(face, **{key: value}))
            loads.append(ae.Traction(face, lambda x, face=face: -push * normal(face, x)))
            reactions[face] = lambda x, face=face: push * normal(face, x)
        elif kind != "free":
            supports.append(ae.Spring(face, stiffness, normal=kind != "springs"))
            loads.append(ae.Traction(face, lambda x, face=face: resisted(face, u(x), x)))
            reactions[face] = lambda x, face=face: -resisted(face, displacement(x), x)
    thickness = log_uniform(rng, 1e-2, 1e2) if dim == 2 else None
    material = ae.Material(law.given, expansion=expansion)
    problem = shape.problem(
        rng, material, model=model, thickness=thickness, supports=supports, loads=loads
    )

    i, face, thickness = rng.integers(dim), pick(rng, shape.faces), thickness or 1.0
    if face in reactions and rng.random() < 0.6:
        quantity, field, scale = ae.Reaction("reaction", face, AXES[i]), reactions[face], thickness
    else:
        quantity, field = ae.MeanDisplacement("mean", face, AXES[i]), displacement
        scale = 1 / curved.integral(body, lambda _: 1.0, face)[0]
    known = known_integral(quantity, body, lambda at: scale * field(at.x)[..., i], face)

    def squared_error(problem: ae.Problem, found: dolfinx.fem.Function) -> float:
        def in_springs(face: int, at: Points) -> np.ndarray:
            error = at.values(found) - displacement(at.x)
            return np.vecdot(resisted(face, error, at.x), error)

        squares = curved.against_exact(law, strain)(problem, found)
        for face in (face for face, kind in kinds.items() if "springs" in kind):
            squares += np.subtract(*curved.integral(problem.body, partial(in_springs, face), face))
        return thickness * squares

    return Trial(
        problem, squared_error, [known], f"{shape}; {law}; {kinds}; k = {stiffness / E:.3g} E"
    )


def _times(matrix: np.ndarray, vector: Any) -> Any:
    return ufl.as_matrix(matrix.tolist()) * vector
