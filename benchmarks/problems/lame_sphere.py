"""Lamé's hollow sphere under pressure, with its solution in closed form.

An eighth of the sphere, with the radii a = 1 and b = 2, carries the inner pressure p = 1. With
k = p a³ / (b³ − a³), the hoop stress is k (1 + b³/2r³), and the radial displacement is
k r [(1 − 2ν) + (1 + ν) b³/2r³] / E.
"""

from math import pi

import aposteriori_elasticity as ae

TOLERANCE = 0.01
E, NU, OUTER = 1000.0, 0.3, 2.0

INNER_DISPLACEMENT = ((1 - 2 * NU) + (1 + NU) * OUTER**3 / 2) / (OUTER**3 - 1) / E
INNER_HOOP_STRESS = (1 + OUTER**3 / 2) / (OUTER**3 - 1)
POTENTIAL_ENERGY = -INNER_DISPLACEMENT * pi / 4  # Half the work of p on the area π/2.
PROBES = {
    ae.Probe("inner displacement", (1, 0, 0), "displacement", "x"): INNER_DISPLACEMENT,
    ae.Probe("inner hoop stress", (1, 0, 0), "stress", "yy"): INNER_HOOP_STRESS,
}


def problem() -> ae.Problem:
    return ae.Problem(
        ae.read_mesh(ae.example_mesh("lame-sphere.geo")),
        ae.Linear(E=E, nu=NU),
        supports=[ae.Support("x = 0", ux=0), ae.Support("y = 0", uy=0), ae.Support("z = 0", uz=0)],
        loads=[ae.Pressure("inner", 1)],
    )
