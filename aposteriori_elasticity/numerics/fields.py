"""DOLFINx functions as one polynomial in each cell, in the basis `polynomials.orthonormal`."""

from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.numerics.polynomials import lagrange, orthonormal, orthonormal_gradients
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import CELL_TYPES, Simplices


@dataclass(frozen=True, eq=False)
class CellField:
    """A polynomial in each cell, with `coefficients` of shape (cells, basis, *value shape)."""

    degree: int
    coefficients: Floats

    def values(self, cells: Ints, points: Floats) -> Floats:
        """The values (n, q, *value shape) in n cells, at barycentric points (n or 1, q, d + 1)."""
        _, size, *shape = self.coefficients.shape
        flat = self.coefficients[cells].reshape(len(cells), size, int(np.prod(shape)))
        values = orthonormal(self.degree, points) @ flat
        return values.reshape(*values.shape[:2], *shape)

    def gradient(self, geometry: Simplices) -> "CellField":
        """The gradient in each cell, whose axis comes last."""
        lower = max(self.degree - 1, 0)
        points, weights = rule(geometry.dim, 2 * self.degree)
        table = (orthonormal(lower, points).T * weights) @ orthonormal_gradients(
            self.degree, points
        )
        slopes = np.tensordot(self.coefficients, table, axes=(1, 2))
        return CellField(lower, np.einsum("c...km,ckj->cm...j", slopes, geometry.inverse_jacobians))


def owned_dofs(space: dolfinx.fem.FunctionSpace) -> int:
    """The number of unknowns that this rank owns. They come before the ghosts in a vector."""
    return int(space.dofmap.index_map_bs * space.dofmap.index_map.size_local)


def nodal_work(space: dolfinx.fem.FunctionSpace, forces: Floats, displacement: Floats) -> float:
    """The work of nodal forces on a displacement, summed over all ranks. Collective."""
    owned = owned_dofs(space)
    comm = parallel.persistent_comm(space.mesh.comm)
    return parallel.global_sum(comm, forces[:owned] @ displacement[:owned])


def _owned_cells(mesh: dolfinx.mesh.Mesh) -> Ints:
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def _discontinuous(function: Any, mesh: dolfinx.mesh.Mesh, degree: int) -> dolfinx.fem.Function:
    """A zero DG function shaped like `function`, whose interpolation points are inside cells."""
    element = basix.ufl.element(
        "DG", CELL_TYPES[mesh.topology.dim], degree, basix.LagrangeVariant.legendre,
        shape=function.ufl_shape or None,
    )  # fmt: skip
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))


def cell_field(function: dolfinx.fem.Function, cells: Ints | None = None) -> CellField:
    """Copy a function on `cells`, or on all owned cells. Collective unless it is Lagrange."""
    space, shape = function.function_space, function.ufl_shape
    element, size = space.ufl_element(), int(np.prod(shape))
    degree, entries = element.embedded_superdegree, np.arange(size)
    if element.is_symmetric:  # It stores the lower triangle, row after row.
        columns, rows = np.sort(np.indices(shape).reshape(2, -1), axis=0)
        entries = rows * (rows + 1) // 2 + columns
    if element.is_mixed or element.family_name != "P" or space.dofmap.bs != entries[-1] + 1:
        discontinuous = _discontinuous(function, space.mesh, degree)
        discontinuous.interpolate(function)
        return cell_field(discontinuous, cells)
    points, weights = rule(space.mesh.topology.dim, 2 * degree)
    table = (orthonormal(degree, points).T * weights) @ lagrange(element.basix_element, points)[0]
    nodes = space.dofmap.list[_owned_cells(space.mesh) if cells is None else cells]
    coefficients = table @ np.take(function.x.array.reshape(-1, space.dofmap.bs), nodes, axis=0)
    if element.is_symmetric:
        coefficients = coefficients[..., entries]
    return CellField(degree, coefficients.reshape(len(nodes), len(table), *shape))


def has_same_cells(one: dolfinx.mesh.Mesh, other: dolfinx.mesh.Mesh) -> bool:
    """Whether two meshes differ at most in how their cells are curved. Collective."""
    if one._cpp_object is other._cpp_object:
        return True
    if one.topology._cpp_object is not other.topology._cpp_object:
        return False
    first, second = (
        m.geometry.x[m.geometry.dofmaps[0][:, : m.topology.dim + 1]] for m in (one, other)
    )
    differs = np.abs(first - second) > 1e-13 * np.abs(first).max(initial=0)
    return not parallel.global_any(parallel.persistent_comm(one.comm), differs)


def transferred_field(
    function: dolfinx.fem.Function, mesh: dolfinx.mesh.Mesh
) -> tuple[CellField, bool]:
    """Transfer a function to the owned cells of any mesh, and say if that was exact. Collective.

    The transfer is exact if the mesh refines the function's mesh. To check that, the function is
    projected on one degree more than its own, and the highest coefficients must vanish. As this
    test can miss a narrow feature, the transfer back must also reproduce the function.

    If the cells have only been curved anew, the function moves with them, and that counts as exact.
    """
    source = function.function_space
    if has_same_cells(source.mesh, mesh):
        return cell_field(function), True
    dim, degree = mesh.topology.dim, source.ufl_element().embedded_superdegree
    target = _project_onto(function, mesh, degree + 1)
    kept = orthonormal(degree, np.eye(dim + 1)).shape[1]
    low, high = np.split(cell_field(target).coefficients, [kept], axis=1)
    original, back = (
        cell_field(f).coefficients for f in (function, _project_onto(target, source.mesh, degree))
    )
    comm = parallel.persistent_comm(mesh.comm)
    is_exact = all(
        parallel.global_norm(comm, lost) <= 1e-9 * parallel.global_norm(comm, whole)
        for lost, whole in ((high, low), (back - original, original))
    )
    return CellField(degree, low), is_exact


def _project_onto(
    function: dolfinx.fem.Function, mesh: dolfinx.mesh.Mesh, degree: int
) -> dolfinx.fem.Function:
    """A function's projection on polynomials in the cells of another mesh. Collective."""
    source, cells = function.function_space, _owned_cells(mesh)
    target = _discontinuous(function, mesh, degree)
    # Points that were moved onto a curved boundary lie a little outside the other mesh.
    sizes = source.mesh.h(mesh.topology.dim, _owned_cells(source.mesh))
    comm = parallel.persistent_comm(mesh.comm)
    padding = 0.25 * parallel.global_sum(comm, sizes) / parallel.global_sum(comm, len(sizes))
    located = dolfinx.fem.create_interpolation_data(target.function_space, source, cells, padding)
    target.interpolate_nonmatching(function, cells, located)
    target.x.scatter_forward()
    return target
