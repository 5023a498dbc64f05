"""The exact fit of a hot spot, by Gauss's rule in polar coordinates. It uses no mesh."""

from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

import aposteriori_elasticity as ae
from trials.chance import Rng
from trials.formulas import AXES
from trials.laws import Law
from trials.trial import Known
from trials.waves import Waves


class Place(NamedTuple):
    """A ball, of which the body holds only s < 0 along those `axes` that are `halved`.

    With `bend`, the last of these faces is the paraboloid s = t · bend t over the other axes t.
    """

    point: np.ndarray
    radius: float
    axes: np.ndarray
    halved: np.ndarray
    bend: np.ndarray | None = None


def known_fit(rng: Rng, law: Law, model: str | None, waves: Waves, place: Place) -> Known:
    """A hot spot of a random component, and its value for the stress of the waves."""
    i, j = np.sort(rng.integers(len(place.point), size=2))
    # A 3×3 stiffness in plane strain does not give the stress zz, which von Mises needs.
    has_zz = np.shape(getattr(law.given, "stiffness", ())) != (3, 3)
    component = "von mises" if has_zz and rng.random() < 0.5 else AXES[i] + AXES[j]

    def value(order: int) -> float:
        s, weights = _rule(place, order)
        stresses = law.stress(waves.strain(place.point + place.radius * s @ place.axes))
        factors = combinations_with_replacement([np.ones(len(s)), *s.T], 2)
        basis = np.column_stack([first * second for first, second in factors])
        roots = np.sqrt(weights)[:, None] * (1 - np.sum(s**2, axis=1, keepdims=True))
        stress = np.linalg.lstsq(roots * basis, roots * stresses.reshape(-1, 9))[0][0].reshape(3, 3)
        if model == "plane stress":
            stress[2] = stress[:, 2] = 0
        deviator = stress - np.trace(stress) / 3 * np.eye(3)
        return np.sqrt(1.5 * np.sum(deviator**2)) if component == "von mises" else stress[i, j]

    quantity, fine = ae.HotSpot("hot spot", place.point, place.radius, component), value(24)
    return Known(quantity, fine, abs(fine - value(18)))


def _rule(place: Place, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights for the body's part of the ball, scaled to the radius 1.

    Each orthant has its own rule, whose polar angle runs from the last axis to the face.
    """
    dim, (nodes, weights) = len(place.point), np.polynomial.legendre.leggauss(order)
    grid = np.array(list(np.ndindex(dim * (order,))))
    r, polar, *turn = (nodes[grid].T + 1) / 2
    weights = weights[grid].prod(axis=1) * r ** (dim - 1)
    across = np.column_stack(
        [np.sin(np.pi / 2 * t) for t in (1 - turn[0], turn[0])] if turn else [r**0]
    )
    bend = np.zeros((dim - 1, dim - 1)) if place.bend is None else place.radius * place.bend
    orthants = []
    for *signs, side in product(*([-1] if half else [-1, 1] for half in place.halved)):
        t = signs * across
        rise = r * np.vecdot(t @ bend, t)
        # The face is where the sine of the latitude is `rise` times the square of its cosine.
        extent = np.pi / 2 + np.arcsin(2 * rise / (1 + np.sqrt(1 + 4 * rise**2)))
        sines, cosines = np.sin(polar * extent), np.cos(polar * extent)
        s = r[:, None] * np.column_stack([sines[:, None] * t, side * cosines])
        orthants.append((s, weights * extent * sines ** (dim - 2)))
    points, weights = zip(*orthants, strict=True)
    return np.concatenate(points), np.concatenate(weights)
