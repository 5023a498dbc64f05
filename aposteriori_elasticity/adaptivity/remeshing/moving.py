"""Move vertices of a new mesh to where they lower the error, at no cost in unknowns.

A vertex slides only along edges that lie in every face and curve that it lies in. So flat faces
and straight curves keep their shape. On curved ones the vertex must be snapped afterwards.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from aposteriori_elasticity.adaptivity.remeshing.gathered_mesh import GatheredMesh
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.fine_ball import FineBall
from aposteriori_elasticity.meshing.raw.mesh import row_numbers
from aposteriori_elasticity.meshing.summary import quality
from aposteriori_elasticity.numerics.simplex import Simplices

# No move lowers the quality of a cell below this. A move that would is shortened by the factor.
_LEAST_QUALITY, _SHORTER = 0.2, 0.85
_SHORTEST_STEP = 0.05


def towards_curves(mesh: GatheredMesh, curves: Ints, curved: Ints, share: float) -> GatheredMesh:
    """Move the neighbours of the curves with these labels towards them, by a share of the way.

    At a high degree nearly all the error of a singular edge is in the cells that touch it. They
    should be far thinner than the next ones, and gmsh makes no such cells. The cells that touch a
    `curved` entity stay as they are, since a thin cell curves badly.
    """
    is_target, is_bent = _on_entities(mesh, curves), _on_entities(mesh, curved)
    is_held = is_target.copy()
    is_held[mesh.cells[is_bent[mesh.cells].sum(axis=1) > 1]] = True
    starts, ends = _slides(mesh)
    chosen = is_target[ends] & ~is_held[starts]
    starts, ends = starts[chosen], ends[chosen]
    moves, counts = np.zeros_like(mesh.points), np.bincount(starts)[starts, None]
    np.add.at(moves, starts, share * (mesh.points[ends] - mesh.points[starts]) / counts)
    return _moved(mesh, moves)


def onto_sphere(mesh: GatheredMesh, ball: FineBall) -> GatheredMesh:
    """Move the nearer end of each edge that crosses the rim of a ball onto that rim.

    The weight of a hot spot's fit is not smooth there, which does less harm between the cells.
    """
    starts, ends = _slides(mesh)
    heights = np.linalg.norm(mesh.points - ball.centre, axis=1) - ball.radius
    here, there = heights[starts], heights[ends]
    chosen = (here * there < 0) & (np.abs(here) < np.abs(there))
    starts, ends, shares = starts[chosen], ends[chosen], here[chosen] / (here - there)[chosen]
    steps = shares[:, None] * (mesh.points[ends] - mesh.points[starts])
    order = np.argsort(np.linalg.norm(steps, axis=1))
    shortest = order[np.unique(starts[order], return_index=True)[1]]
    moves = np.zeros_like(mesh.points)
    moves[starts[shortest]] = steps[shortest]
    return _moved(mesh, moves)


def _on_entities(mesh: GatheredMesh, labels: Ints) -> Bools:
    """Mark the vertices of the curves and faces that have these labels."""
    marks = np.zeros(len(mesh.points), dtype=bool)
    for dim in range(1, mesh.dim):
        rows, own = mesh.labelled(dim)
        marks[rows[np.isin(own, labels)]] = True
    return marks


def _slides(mesh: GatheredMesh) -> tuple[Ints, Ints]:
    """Return the starts and the ends of the edges along which the start may slide."""
    count, links = len(mesh.points), []
    for dim in range(mesh.dim + 1):
        rows, labels = mesh.labelled(dim)
        # A vertex is linked to itself too, once for each entity that it lies in.
        i, j = np.divmod(np.arange((dim + 1) ** 2), dim + 1)
        links.append(
            np.column_stack([rows[:, i].ravel(), rows[:, j].ravel(), labels.repeat(len(i))])
        )
    every = np.concatenate(links)
    starts, ends, _ = every[np.unique(row_numbers(every), return_index=True)[1]].T
    shared = sparse.csr_array((np.ones(len(starts)), (starts, ends)), (count, count)).tocoo()
    starts, ends = shared.coords
    is_free = (shared.data == shared.diagonal()[starts]) & (starts != ends)
    return starts[is_free], ends[is_free]


def _moved(mesh: GatheredMesh, moves: Floats) -> GatheredMesh:
    """Make as much of each move as leaves the cells sound."""
    cells = mesh.cells[moves.any(axis=1)[mesh.cells].any(axis=1)]

    def signed_qualities(points: Floats) -> Floats:
        corners = points[cells]
        return quality(Simplices(corners)) * np.sign(np.linalg.det(np.diff(corners, axis=1)))

    before, steps = signed_qualities(mesh.points), np.ones((len(moves), 1))
    least = np.minimum(_LEAST_QUALITY, 0.99 * np.abs(before))
    while True:
        points = mesh.points + steps * moves
        spoilt = cells[signed_qualities(points) * np.sign(before) < least]
        if not len(spoilt):
            return replace(mesh, points=points)
        steps[spoilt] *= _SHORTER * (steps[spoilt] > _SHORTEST_STEP)
