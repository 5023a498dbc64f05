# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # From a STEP file to a verdict
#
# Is the stress in a steel bracket below 70 MPa everywhere? Lengths are in mm.
# One leg is bonded to a wall at $x = 0$, and the end of the other is pushed down with 300 N.
#
# A face is named by a point near it. `aposteriori inspect meshes/bracket.step --page faces.html`
# writes a view in which a click on a face gives such a point.

# %%
import aposteriori_elasticity as ae

problem = ae.Problem(
    ae.read_mesh("../meshes/bracket.step"),
    ae.Linear(E=210e3, nu=0.3),
    supports=[ae.Support(near=(0, 15, 25), displacement=(0, 0, 0))],
    loads=[ae.Force(near=(80, 15, 5), value=(0, 0, -300))],
)

# %% [markdown]
# ## Ask the question
#
# A quantity with a `limit` gets a verdict: within, exceeded or undecided. If it is the `goal`, the
# run ends as soon as that verdict is known. A `HotSpot` finds the highest stress by itself. This
# takes about half a minute.

# %%
peak = ae.HotSpot("peak", limit=70)
bracket = ae.adapt(problem, quantities=[peak], goal="peak")
bracket

# %% [markdown]
# The whole interval is within the limit, so no finer mesh can change the answer. It holds a
# quadratic fit of the exact stress in a small ball in the fillet. A much finer solution peaks at
# 46.1 MPa there. The rim of the bonded face is singular, and the search passes over it.

# %%
interval = bracket.quantities["peak"]
assert interval.verdict == "within" and interval.lower <= 46.1 <= interval.upper <= 70
assert 14 < interval.region["point"][0] < 19

# %% [markdown]
# ## Look at the part
#
# In the view below the picture, drag to turn the bracket, and click to read a value.

# %%
bracket.plot("hot spot")
