# %% [markdown]
# # NAFEMS LE10: a thick plate supported on a curve, which voids the guarantee
#
# A quarter of a thick plate with an elliptic hole obeys $-\operatorname{div} \sigma(u) = 0$ with
# Hooke's law, and carries a pressure of 1 MPa on its top. The benchmark asks for $\sigma_{yy}$ at
# D, the top of the hole's edge on its long axis. The units are mm and MPa.
#
# Run it with `python demos/le10.py [--out DIR]`, alone or under `mpirun -n 4`.

# %%
import argparse
from pathlib import Path

import aposteriori_elasticity as ae

parser = argparse.ArgumentParser()
parser.add_argument("--out", type=Path, default="out/le10")
out = parser.parse_known_args()[0].out

# %% [markdown]
# ## The problem
#
# Only the curve at mid-height of the outer face is constrained along $z$. `le10.toml`, beside this
# file, states the same problem for `aposteriori run`.

# %%
problem = ae.Problem(
    ae.read_mesh(ae.example_mesh("le10-coarse.geo")),
    ae.Linear(E=210e3, nu=0.3),
    degree=4,
    supports=[
        ae.Support("plane x = 0", ux=0),
        ae.Support("plane y = 0", uy=0),
        ae.Support("rim", ux=0, uy=0),
        ae.Support("middle of the rim", uz=0),
    ],
    loads=[ae.Pressure("top", 1)],
)

# %% [markdown]
# ## The run
#
# Without a tolerance, `ae.run` solves and estimates on the given mesh alone.

# %%
probe = ae.Probe("stress yy at D", (2000, 0, 300), "stress", "yy")
result = ae.run(problem, out=out, quantities=[probe])

# %% [markdown]
# ## What the results mean
#
# The verdict is "NOT guaranteed", because the whole load rests on a curve. In 3D a curve cannot
# carry a force with finite energy. So the exact problem has no solution in the energy norm, and
# the plate sinks further with each refinement. D is far from that curve, so its stress depends
# only weakly on the mesh, but nothing certifies it.

# %%
PUBLISHED = -5.38

stress = result.quantities[probe.name].value
if problem.body.mesh.comm.rank == 0:
    print(f"\nStress yy at D: {stress:.3f} MPa. NAFEMS gives {PUBLISHED}.")
    print(f"They differ by {abs(stress / PUBLISHED - 1):.2%}.")
    print("To get a guarantee, support a strip of the outer face in place of the curve.")
