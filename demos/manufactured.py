# %% [markdown]
# # The bound against the true error at every Newton iterate, for nonlinear laws in 2D and 3D
#
# In the method of manufactured solutions we choose a displacement $u$, and derive the loads
# $f = -\operatorname{div} \sigma(u)$ and $g = \sigma(u) n$ from it. The true error of each Newton
# iterate is then known, and so is the effectivity index, which is the bound divided by that error.
#
# Run it with `python demos/manufactured.py [--out DIR]`, alone or under `mpirun -n 4`.

# %%
import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

# This comes first, as the DOLFINx wheel from PyPI must load its own MPI before DOLFINx does.
import aposteriori_elasticity as ae

# isort: split
import dolfinx
import ufl
from mpi4py import MPI

parser = argparse.ArgumentParser()
parser.add_argument("--out", type=Path, default="out/manufactured")
out = parser.parse_known_args()[0].out

# %% [markdown]
# ## The laws
#
# Each law is given twice: as an object for the solver, and as a formula for the loads. So the exact
# solution owes nothing to the library. With $s = |\operatorname{dev} \varepsilon|^2$, the first
# three are $\sigma = \kappa \operatorname{tr}(\varepsilon) I + 2\mu(s) \operatorname{dev}
# \varepsilon$, and damage is $\sigma = f(\varepsilon : C\varepsilon)\, C\varepsilon$.


# %%
def softening(s: Any) -> Any:
    return 0.25 + 0.75 / (1 + s)


def hencky_mises(kappa: float, mu: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def stress(strain: Any) -> Any:
        deviator = ufl.dev(strain)
        shear = 2 * mu(ufl.inner(deviator, deviator)) * deviator
        return kappa * ufl.tr(strain) * ufl.Identity(3) + shear

    return stress


def own_energy(strain: Any) -> Any:
    s = ufl.inner(ufl.dev(strain), ufl.dev(strain))
    return 2 * ufl.tr(strain) ** 2 + s / 4 + ufl.sqrt(1 + s)


def damage(strain: Any) -> Any:
    hooke = hencky_mises(2.5, lambda s: 3 / 2.6)(strain)  # κ and μ for E = 3 and ν = 0.3.
    return softening(ufl.inner(strain, hooke)) * hooke


LAWS = {
    "hencky-mises": (ae.HenckyMises(kappa=3, shear=softening), hencky_mises(3, softening)),
    "carreau": (
        ae.Carreau(kappa=17 / 3, a=1 / 20, b=1 / 2),
        hencky_mises(17 / 3, lambda s: 1 / 20 + 1 / 2 / ufl.sqrt(1 + s)),
    ),
    "custom": (
        ae.CustomLaw(energy=own_energy, m=1 / 3, L=1),
        hencky_mises(4, lambda s: 1 / 4 + 1 / 2 / ufl.sqrt(1 + s)),
    ),
    "damage": (ae.Damage(E=3, nu=0.3, function=softening), damage),
}

# %% [markdown]
# ## The problem
#
# The body is the unit square in plane strain, or the unit cube. The exact displacement is cubic and
# vanishes at $x = 0$, where the body is clamped. All other sides carry Neumann conditions.


# %%
def exact(x: Any) -> Any:
    dim = len(x)
    bends = [x[i] ** 2 - x[(i + 1) % dim] * x[0] / 2 for i in range(dim)]
    return x[0] * ufl.as_vector([1 + bends[0] / 4, *(bend / 3 for bend in bends[1:])])


def manufactured_problem(law: Any, stress_of: Callable[[Any], Any], dim: int) -> ae.Problem:
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(MPI.COMM_WORLD, *[5] * dim)
    strain = ufl.sym(ufl.grad(exact(ufl.SpatialCoordinate(mesh))))
    # In plane strain the law acts on the 3×3 strain, whose entries out of the plane are zero.
    padded = [[strain[i, j] if max(i, j) < dim else 0 for j in range(3)] for i in range(3)]
    full = stress_of(ufl.as_matrix(padded))
    stress = ufl.as_matrix([[full[i, j] for j in range(dim)] for i in range(dim)])
    sides = [f"{axis} = {end}" for axis in "xyz"[:dim] for end in (0, 1)]
    return ae.Problem(
        mesh,
        law,
        model="plane strain" if dim == 2 else None,
        supports=[ae.Support(where=sides[0], displacement=[0] * dim)],
        loads=[
            ae.BodyForce(-ufl.div(stress)),
            ae.Traction(where=" or ".join(sides[1:]), value=stress * ufl.FacetNormal(mesh)),
        ],
    )


# %% [markdown]
# ## The effectivity index of each iterate
#
# `on_estimate` is called with each Newton iterate and its estimate. The final estimate is sharper,
# as global iterations then improve the equilibrated stress. A bound that is not guaranteed counts
# as zero.


# %%
def effectivity_indices(problem: ae.Problem) -> list[float]:
    indices = []

    def record(u: Any, estimate: ae.Estimate) -> None:
        indices.append(estimate.guaranteed * estimate.bound / ae.true_error(problem, u, exact))

    newton = ae.NewtonOptions(estimate_every_iterate=True, on_estimate=record)
    result = ae.adapt(problem, newton=newton)
    record(result.solution.u, result.estimate)
    return indices


lines, least = ["law,dim,solves,first,least,last"], float("inf")
for dim in (2, 3):
    for name, (law, stress_of) in LAWS.items():
        indices = effectivity_indices(manufactured_problem(law, stress_of, dim))
        least = min(least, *indices)
        figures = f"{indices[0]:.4f},{min(indices):.4f},{indices[-1]:.4f}"
        lines.append(f"{name},{dim},{len(indices) - 1},{figures}")

# %% [markdown]
# ## What the results mean
#
# Every index is at least 1, so the bound holds long before Newton's method has converged. It is
# closest early on, when the linearised stress is already nearly right and the displacement is not.
# `python -m benchmarks manufactured` adds the bilinear and tabulated laws.

# %%
if MPI.COMM_WORLD.rank == 0:
    for line in lines:
        print("".join(f"{entry:>14}" for entry in line.split(",")))
    print(f"\nAt every iterate the bound is at least {least:.3f} times the error.")
    out.mkdir(parents=True, exist_ok=True)
    (out / "effectivities.csv").write_text("\n".join(lines) + "\n")

if least < 1:
    sys.exit(1)
