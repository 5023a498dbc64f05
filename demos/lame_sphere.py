# %% [markdown]
# # Lamé's hollow sphere under pressure, remeshed in 3D and compared with the closed form
#
# A sphere with the radii $a = 1$ and $b = 2$ obeys Hooke's law, and carries the inner pressure
# $p = 1$. With $k = p a^3 / (b^3 - a^3)$, its hoop stress and radial displacement are
#
# $$\sigma_{\theta\theta} = k \Big(1 + \frac{b^3}{2r^3}\Big), \qquad
# u_r = \frac{k r}{E} \Big(1 - 2\nu + (1 + \nu) \frac{b^3}{2r^3}\Big).$$
#
# Run it with `python demos/lame_sphere.py [--out DIR]`, alone or under `mpirun -n 4`.

# %%
import argparse
import sys
from math import pi
from pathlib import Path

import aposteriori_elasticity as ae

parser = argparse.ArgumentParser()
parser.add_argument("--out", type=Path, default="out/lame-sphere")
out = parser.parse_known_args()[0].out

# %% [markdown]
# ## The problem
#
# An eighth of the sphere is meshed. On each plane of symmetry the normal displacement is zero.

# %%
E, NU, OUTER = 1000.0, 0.3, 2.0

problem = ae.Problem(
    ae.read_mesh(ae.example_mesh("lame-sphere.geo")),
    ae.Linear(E=E, nu=NU),
    supports=[ae.Support("x = 0", ux=0), ae.Support("y = 0", uy=0), ae.Support("z = 0", uz=0)],
    loads=[ae.Pressure("inner", 1)],
)

# %% [markdown]
# ## The adaptive run
#
# Two probes read the solution at a point of the inner surface.

# %%
probes = [
    ae.Probe("inner displacement", (1, 0, 0), "displacement", "x"),
    ae.Probe("inner hoop stress", (1, 0, 0), "stress", "yy"),
]
result = ae.run(problem, tolerance=0.01, out=out, method="remesh", quantities=probes)

# %% [markdown]
# ## What the results mean
#
# The curved cells miss the sphere by a small gap, and `geometry` estimates its effect on the
# potential energy. Once that is added, what remains is the error of the elements. The stress at a
# point has no bound, and converges slowest.

# %%
displacement = ((1 - 2 * NU) + (1 + NU) * OUTER**3 / 2) / (OUTER**3 - 1) / E
hoop_stress = (1 + OUTER**3 / 2) / (OUTER**3 - 1)
energy = -displacement * pi / 4  # Minus half the work of p on the area π/2.

last = result.levels[-1]
rows = {
    "inner displacement": (result.quantities["inner displacement"].value, displacement),
    "inner hoop stress": (result.quantities["inner hoop stress"].value, hoop_stress),
    "potential energy": (last.potential_energy, energy),
    "  plus `geometry`": (last.potential_energy + last.geometry, energy),
}
if problem.body.mesh.comm.rank == 0:
    print(f"\n{'':<20}{'computed':>12}{'exact':>12}{'off by':>9}")
    for name, (value, exact) in rows.items():
        print(f"{name:<20}{value:>12.5g}{exact:>12.5g}{abs(value / exact - 1):>9.2%}")

if not result.converged:
    sys.exit(3)  # A limit on the levels or the unknowns came before the tolerance.
