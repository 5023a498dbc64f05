"""Kirsch's plate, in which a hole triples the stress.

An infinite plate with a hole of radius 1 is pulled along x with a stress of 1. A quarter of a
square is cut out of it, and its cut edges carry Kirsch's exact stresses. So the stress σ_xx at the
top of the hole is exactly 3.
"""

from typing import Any

import ufl

import aposteriori_elasticity as ae

TOLERANCE = 1e-3
EXACT = 3.0
PROBE = ae.Probe("stress at the hole", (0, 1), "stress", "xx")


def exact_stress(x: Any) -> Any:
    """From Airy's function φ = [r² − 2 ln r − (r − 1/r)² cos 2θ] / 4."""
    r2 = x[0] ** 2 + x[1] ** 2
    airy = (r2 - ufl.ln(r2) - (1 - 1 / r2) ** 2 * (x[0] ** 2 - x[1] ** 2)) / 4
    return ufl.cofac(ufl.grad(ufl.grad(airy)))


def problem(thickness: float | None = None) -> ae.Problem:
    return ae.Problem(
        ae.read_mesh(ae.example_mesh("kirsch.geo")),
        ae.Linear(E=1000.0, nu=0.3),
        model="plane stress",
        thickness=thickness,
        supports=[ae.Support("left", ux=0), ae.Support("bottom", uy=0)],
        loads=[
            ae.Traction("right", lambda x: exact_stress(x)[:, 0]),
            ae.Traction("top", lambda x: exact_stress(x)[:, 1]),
        ],
    )
