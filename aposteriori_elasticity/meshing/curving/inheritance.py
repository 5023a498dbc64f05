"""Give the cells that come from splitting curved ones the shape that they had in their parents."""

from dataclasses import replace

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.curving.mending import FLATTENED
from aposteriori_elasticity.numerics.curved.cells import CurvedCells, shape_functions
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.numerics.simplex import Simplices

# The straight twin of a child keeps at least this share of its volume when its vertices move.
_LEAST_VOLUME = 0.1
_SHORTEST_STEP = 1 / 16
_ROUND_OFF = 1e-12


def inherited(child: Body, degree: int, cells: Ints, corners: Floats, shifts: Floats) -> Body:
    """Curve a mesh that was made by splitting the straight twins of another. Collective.

    The coordinates of `child.mesh` change in place, so use only the body that is returned. Its
    cells may be too strongly curved, until `fit_for_degree` has seen them.

    Args:
        child: The straight body that the split made.
        degree: The degree of the parents' shapes.
        cells: The owned cells of `child` whose parents are curved, in rising order.
        corners: Their vertices, as barycentric points of their parents.
        shifts: The shifts of their parents: (cells, nodes, d).
    """
    dim, nodes, geometry = child.dim, node_points(child.dim, degree), child.mesh.geometry
    moves = shape_functions(degree, corners) @ shifts
    own = shape_functions(degree, nodes @ corners) @ shifts - nodes @ moves
    own[:, : dim + 1] = 0

    at_vertices = np.full((len(geometry.x), dim), -np.inf)
    at_vertices[geometry.dofmaps[0][cells]] = moves
    at_vertices = parallel.shared_maximum(child.comm, geometry.index_map(), at_vertices)
    at_vertices[np.isinf(at_vertices)] = 0
    steps = _step_lengths(child, at_vertices)
    geometry.x[:, :dim] += steps * at_vertices
    notes = child.notes
    if parallel.global_any(child.comm, (steps < 1) & (at_vertices != 0)) and not child.follows_cad:
        notes = tuple(dict.fromkeys((*notes, FLATTENED)))
    child = replace(child, notes=notes)

    sizes = np.abs(shifts).max(axis=(1, 2), initial=0)
    kept = np.abs(own).max(axis=(1, 2), initial=0) > _ROUND_OFF * sizes
    twins = Simplices(child.cells.corners[cells[kept]])
    return child.with_curved(CurvedCells(cells[kept], twins, degree, own[kept]))


def _step_lengths(body: Body, moves: Floats) -> Floats:
    """Return the share of its move that each vertex can make without collapsing a twin."""
    geometry = body.mesh.geometry
    vertices = geometry.dofmaps[0][: len(body.labels)]
    vertices = vertices[moves.any(axis=1)[vertices].any(axis=1)]
    points, steps = geometry.x[:, : body.dim], np.ones((len(moves), 1))
    before = Simplices(points[vertices]).determinants

    def collapsed() -> Bools:
        return Simplices((points + steps * moves)[vertices]).determinants / before < _LEAST_VOLUME

    while parallel.global_any(body.comm, flat := collapsed()):
        touched = np.zeros(len(moves), dtype=np.int8)
        touched[vertices[flat]] = 1
        steps[parallel.shared_maximum(body.comm, geometry.index_map(), touched) > 0] /= 2
        steps[steps < _SHORTEST_STEP] = 0
    return steps
