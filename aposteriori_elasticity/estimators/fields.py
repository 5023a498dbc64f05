"""Conversions of arrays over the owned cells, to DOLFINx functions and to subcells."""

from collections.abc import Callable

import dolfinx
import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.polynomials import orthonormal, split_table
from aposteriori_elasticity.numerics.simplex import barycentric
from aposteriori_elasticity.numerics.tensors import from_mandel

_CHUNK = 8192


def cell_function(body: Body, values: Floats, name: str) -> dolfinx.fem.Function:
    """Return a DG0 function with the given value in each owned cell. Collective."""
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(body.mesh, ("DG", 0)), name=name)
    function.x.array[function.function_space.dofmap.list[: len(values), 0]] = values
    function.x.scatter_forward()
    return function


def on_subcells(coefficients: Floats, dim: int, degree: int) -> Floats:
    """Expand cell polynomials (cells, m, n) on `orthonormal(degree)` of each subcell."""
    table = split_table(dim, degree)[: coefficients.shape[1]]
    return np.tensordot(coefficients, table, axes=(1, 0)).transpose(0, 2, 3, 1)


def tensor_function(
    body: Body, degree: int, stresses: Callable[[Ints], Floats]
) -> dolfinx.fem.Function:
    """Return the L² projection of a stress as a DG tensor function. Collective.

    `stresses` returns the coefficients of the stress on the subcells of the given cells.
    """
    dim = body.dim
    space = dolfinx.fem.functionspace(body.mesh, ("DG", degree, (dim, dim)))
    nodes = space.element.interpolation_points
    values = orthonormal(degree, barycentric(nodes))
    projection = np.tensordot(values, split_table(dim, degree), axes=1) / (dim + 1)
    function = dolfinx.fem.Function(space, name="balanced stress")
    tensors = function.x.array.reshape(-1, dim, dim)
    for start in range(0, len(body.cells), _CHUNK):
        cells = np.arange(start, min(start + _CHUNK, len(body.cells)))
        at_nodes = np.tensordot(stresses(cells), projection, axes=([1, 2], [1, 2])).swapaxes(1, 2)
        tensors[space.dofmap.list[cells]] = from_mandel(at_nodes)
    function.x.scatter_forward()
    return function
