"""The displacement space, and where its nodes lie in a cell."""

from functools import cache

import basix
import basix.ufl
import dolfinx
import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.polynomials import scalar_element
from aposteriori_elasticity.numerics.simplex import CELL_TYPES


@cache
def _vector_element(dim: int, degree: int) -> basix.ufl._ElementBase:
    """Each component is a `scalar_element`, which is DOLFINx's default."""
    return basix.ufl.element("Lagrange", CELL_TYPES[dim], degree, shape=(dim,))


def displacement_space(body: Body, degree: int) -> dolfinx.fem.FunctionSpace:
    """The vector Lagrange space. The d unknowns of each node are consecutive. Collective."""
    return dolfinx.fem.functionspace(body.mesh, _vector_element(body.dim, degree))


@cache
def entity_nodes(dim: int, degree: int, part_dim: int) -> Ints:
    """The local nodes on the closure of each sub-entity of dimension `part_dim` of a cell."""
    return np.array(scalar_element(dim, degree).entity_closure_dofs[part_dim])


def node_count(space: dolfinx.fem.FunctionSpace) -> int:
    """The number of nodes on this rank, ghosts included."""
    index_map = space.dofmap.index_map
    return int(index_map.size_local + index_map.num_ghosts)


def new_vector(space: dolfinx.fem.FunctionSpace) -> dolfinx.la.Vector:
    """A zero vector with one entry for each degree of freedom. Collective."""
    return dolfinx.la.vector(space.dofmap.index_map, space.dofmap.index_map_bs)


def summed_at_nodes(
    space: dolfinx.fem.FunctionSpace, nodes: Ints, rows: Floats
) -> dolfinx.la.Vector:
    """Assemble `rows` (..., d) at `nodes` (...) over all ranks, and update the ghosts."""
    vector, dim = new_vector(space), rows.shape[-1]
    for i in range(dim):
        vector.array[i::dim] = np.bincount(nodes.ravel(), rows[..., i].ravel(), node_count(space))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    vector.scatter_forward()
    return vector
