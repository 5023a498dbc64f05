"""The bilinear form of elasticity, compiled once for all meshes and materials."""

from functools import cache
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from aposteriori_elasticity.laws.law import ufl_mandel
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.tensors import COMPONENTS
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.runtime.compiling import compile_form


def strain(u: Any) -> Any:
    """ε(u) = (∇u + ∇uᵀ) / 2, as a Mandel vector in UFL."""
    return ufl_mandel(ufl.grad(u))


def stiffness_form(problem: Problem, space: dolfinx.fem.FunctionSpace) -> dolfinx.fem.Form:
    """a(u, v) = ∫ ε(v) : C ε(u) over the straight cells, with C at zero strain. Collective."""
    mesh, space = problem.body.straight_mesh, on_twins(problem.body, space)
    coordinates = mesh.ufl_domain().ufl_coordinate_element()
    compiled, symbol = _compiled(coordinates, space.ufl_element())
    stiffness = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, symbol.ufl_element()))
    table = np.array([law.stiffness.ravel() for law in problem.laws])
    nodes = stiffness.function_space.dofmap.list[: len(problem.cell_laws), 0]
    stiffness.x.array.reshape(-1, table.shape[1])[nodes] = table[problem.cell_laws]
    stiffness.x.array.reshape(-1, table.shape[1])[nodes[problem.body.curved.cells]] = 0
    return dolfinx.fem.create_form(compiled, [space, space], mesh, {}, {symbol: stiffness}, {})


def on_twins(body: Body, space: dolfinx.fem.FunctionSpace) -> dolfinx.fem.FunctionSpace:
    """`space` on the straight mesh, with the same unknowns.

    Forms are assembled there, so straight cells keep their fast kernels beside curved ones.
    """
    if space.mesh is body.straight_mesh:
        return space
    mesh, source = body.straight_mesh, space._cpp_object
    twin = dolfinx.cpp.fem.FunctionSpace_float64(mesh._cpp_object, source.element, source.dofmap)
    return dolfinx.fem.FunctionSpace(mesh, space.ufl_element(), twin)


@cache
def _compiled(coordinates: Any, element: Any) -> tuple[Any, ufl.Coefficient]:
    """The compiled form and its coefficient C. UFL is too slow to run again on every level."""
    (dim,) = element.reference_value_shape
    mesh = reference_mesh(coordinates)
    constants = basix.ufl.element("DG", mesh.basix_cell(), 0, shape=2 * (len(COMPONENTS[dim]),))
    C = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, constants))
    return compile_elasticity(mesh, element, C, ufl.dx(degree=2 * (element.degree - 1))), C


def reference_mesh(coordinates: Any) -> dolfinx.mesh.Mesh:
    """A mesh of the reference cell alone, with the coordinate element `coordinates`."""
    (dim,) = coordinates.reference_value_shape
    cell, points = np.arange(dim + 1)[None], np.eye(dim + 1, dim, -1)
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cell, ufl.Mesh(coordinates), points)


def compile_elasticity(mesh: dolfinx.mesh.Mesh, element: Any, moduli: Any, dx: Any) -> Any:
    """Compile ∫ ε(v) : moduli ε(u) dx, so that `create_form` can attach it to any mesh."""
    space = dolfinx.fem.functionspace(mesh, element)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    a = ufl.dot(strain(v), moduli * strain(u)) * dx
    form = compile_form(a)
    return dolfinx.fem.forms.CompiledForm(a, form.ufcx_form, form.module, form.code, form.dtype)
