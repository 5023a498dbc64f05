"""Find where a mesh's boundary touches itself: hanging nodes, unmerged nodes and cracks."""

from typing import NamedTuple

import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.checks.cells import Boundary, format_point
from aposteriori_elasticity.meshing.raw.simplices import SimplexMesh
from aposteriori_elasticity.numerics.simplex import CELL_TYPES, Simplices

# The tolerance for a point to lie on a facet, in the barycentric coordinates of its cell.
_NEAR = 1e-4
_FIX = "Mesh the body in one piece (in gmsh, join its parts with BooleanFragments or Coherence)."


class _Hits(NamedTuple):
    """Points that lie on facets, and the vertices of the facet between which each one lies."""

    points: Ints
    facets: Ints
    between: Bools


def hanging_node_notes(
    mesh: SimplexMesh, boundary: Boundary, *, by_design: bool
) -> tuple[str, ...]:
    """Refuse hanging nodes, and warn of sides that touch but are not joined.

    The meshes on the two sides of a crack need not match. Their nodes differ from hanging nodes
    in that the surrounding nodes are not merged either.

    Args:
        mesh: A mesh without flat cells.
        boundary: The boundary of that mesh.
        by_design: Whether the mesh was made from a geometry. Touching sides then belong to the
            geometry, and are not refused.
    """
    facets = boundary.facets
    vertices = np.unique(facets)
    probes = np.concatenate([mesh.points[vertices], mesh.points[facets].mean(axis=1)])
    hits = _hits(mesh, boundary, probes, np.concatenate([vertices, -1 - np.arange(len(facets))]))
    if by_design:
        # Beside a thin solid, nodes lie close to facets that they do not touch. Sides that do touch
        # have the centre of a facet inside another facet.
        is_contact = (hits.points >= len(vertices)) & hits.between.all(axis=1)
        hits = _Hits._make(array[is_contact] for array in hits)
    if not len(hits.points):
        return ()
    of_vertex = hits.points < len(vertices)
    on_vertex = of_vertex & (hits.between.sum(axis=1) == 1)
    touching = np.zeros(len(mesh.points), dtype=bool)
    touching[vertices[hits.points[of_vertex]]] = True
    among_merged = ~(touching[facets[hits.facets]] & hits.between).any(axis=1)
    # If a facet's centre lies on another facet, and neither has a touching node, then the two sides
    # cut a quadrilateral along different diagonals.
    centres = hits.points[~of_vertex] - len(vertices)
    among_merged[~of_vertex] &= ~touching[facets[centres]].any(axis=1)
    faulty = ~on_vertex & (among_merged | ~on_vertex.any())
    if faulty.any() and not by_design:
        first = faulty.argmax()
        fault = "a hanging node" if of_vertex[first] else "cells whose faces do not match"
        raise InputError(
            f"The mesh has {fault} at {format_point(probes[hits.points[first]])}, so the cells "
            f"there are not joined. {_FIX}"
        )
    return (
        "Parts of the mesh touch through unmerged nodes, for example at "
        f"{format_point(probes[hits.points[0]])}. No force passes there, as in a crack. If it is "
        f"not a crack: {_FIX[0].lower()}{_FIX[1:]}",
    )


def _hits(mesh: SimplexMesh, boundary: Boundary, probes: Floats, origins: Ints) -> _Hits:
    """Find the probe points that lie on facets other than their own.

    `origins` holds v for a probe at vertex v, and -1 - f for one at the centre of facet f.
    """
    points, facets = _candidates(mesh.points[boundary.facets], probes)
    is_own_facet = (boundary.facets[facets] == origins[points, None]).any(axis=1)
    is_own_facet |= origins[points] == -1 - facets
    points, facets = points[~is_own_facet], facets[~is_own_facet]
    cells = Simplices(mesh.points[np.column_stack([boundary.opposite, boundary.facets])])
    offsets = probes[points] - cells.corners[facets, 0]
    weights = np.einsum("pij,pj->pi", cells.inverse_jacobians[facets], offsets)
    on = (np.abs(1 - weights.sum(axis=1)) < _NEAR) & (weights > -_NEAR).all(axis=1)
    return _Hits(points[on], facets[on], weights[on] > _NEAR)


def _candidates(corners: Floats, probes: Floats) -> tuple[Ints, Ints]:
    """Return the pairs of a probe point and a facet whose bounding box contains it."""
    count, dim = corners.shape[:2]
    origin = corners[0, 0]
    low, high = corners.min(axis=1) - origin, corners.max(axis=1) - origin
    margin = 2 * _NEAR * (high - low).max(axis=1, keepdims=True)
    # DOLFINx's bounding box tree needs a mesh, so each box is represented by its diagonal.
    ends = np.stack([low - margin, high + margin], axis=1).reshape(-1, dim)
    element = basix.ufl.element("Lagrange", CELL_TYPES[1], 1, shape=(dim,))
    lines = np.arange(2 * count).reshape(count, 2)
    diagonals = dolfinx.mesh.create_mesh(MPI.COMM_SELF, lines, element, ends)
    tree = dolfinx.geometry.bb_tree(diagonals, 1)
    found = dolfinx.geometry.compute_collisions_points(
        tree, np.pad(probes - origin, ((0, 0), (0, 3 - dim)))
    )
    points = np.repeat(np.arange(len(probes)), np.diff(found.offsets))
    return points, diagonals.topology.original_cell_index[found.array]
