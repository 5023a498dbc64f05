# %% [markdown]
# # NAFEMS LE1: an elliptic membrane, bisected with new vertices put on the ellipses
#
# A quarter of the ring between two ellipses is in plane stress, and obeys
# $-\operatorname{div} \sigma(u) = 0$ with Hooke's law. Its outer edge is pulled outwards, so that
# $\sigma n = 10\,n$ there. The benchmark asks for $\sigma_{yy}$ at D, the end of the long axis of
# the inner ellipse. The units are mm and MPa.
#
# Run it with `python demos/le1.py [--out DIR]`, alone or under `mpirun -n 4`.

# %%
import argparse
import sys
from pathlib import Path

import aposteriori_elasticity as ae

parser = argparse.ArgumentParser()
parser.add_argument("--out", type=Path, default="out/le1")
out = parser.parse_known_args()[0].out

# %% [markdown]
# ## The problem
#
# The edges AB and CD are lines of symmetry. A negative pressure pulls outwards.

# %%
problem = ae.Problem(
    ae.read_mesh(ae.example_mesh("le1.geo")),
    ae.Linear(E=210e3, nu=0.3),
    model="plane stress",
    supports=[ae.Support("AB", ux=0), ae.Support("CD", uy=0)],
    loads=[ae.Pressure("BC", -10)],
)

# %% [markdown]
# ## The adaptive run

# %%
probe = ae.Probe("stress yy at D", (2000, 0), "stress", "yy")
result = ae.run(problem, tolerance=1e-3, out=out, quantities=[probe])

# %% [markdown]
# ## What the results mean
#
# Bisection alone would keep the boundary of the first mesh, which only approximates the ellipses.
# The mesh came from a geometry file, so each new boundary vertex was moved onto its ellipse.

# %%
PUBLISHED = 92.7

first, last = (result.levels[k].quantities[probe.name]["value"] for k in (0, -1))
if problem.body.mesh.comm.rank == 0:
    print(f"\nStress yy at D: {last:.2f} MPa. NAFEMS gives {PUBLISHED}.")
    print(f"They differ by {abs(last / PUBLISHED - 1):.2%}. The first mesh gave {first:.1f}.")

if not result.converged:
    sys.exit(3)  # A limit on the levels or the unknowns came before the tolerance.
