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
# A cell keeps this share of its thickness for each radian by which the surface turns at it.
_THICKNESS_PER_TURN = 2.5


def towards_curves(mesh: GatheredMesh, curves: Ints, curved: Ints, share: float) -> GatheredMesh:
    """Move the neighbours of the curves with these labels towards them, by a share of the way.

    At a high degree nearly all the error of a singular edge is in the cells that touch it. They
    should be far thinner than the next ones, and gmsh makes no such cells. A thin cell curves
    badly, so the share is less where one of the `curved` entities turns much from facet to facet.
    """
    is_target, turns = _on_curves(mesh, curves), np.zeros(len(mesh.points))
    np.maximum.at(turns, mesh.cells, _turns(mesh, curved)[mesh.cells].max(axis=1, keepdims=True))
    shares = np.clip(1 - _THICKNESS_PER_TURN * turns, 0, share)
    starts, ends = _slides(mesh)
    chosen = is_target[ends] & ~is_target[starts]
    starts, ends = starts[chosen], ends[chosen]
    moves, counts = np.zeros_like(mesh.points), np.bincount(starts)[starts, None]
    np.add.at(moves, starts, (mesh.points[ends] - mesh.points[starts]) / counts)
    return _moved(mesh, shares[:, None] * moves)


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


def _on_curves(mesh: GatheredMesh, labels: Ints) -> Bools:
    """Mark the vertices of the curves that have these labels."""
    rows, own = mesh.labelled(1)
    return np.isin(np.arange(len(mesh.points)), rows[np.isin(own, labels)])


def _turns(mesh: GatheredMesh, labels: Ints) -> Floats:
    """Return about the angle by which the curves and faces with these labels turn at each vertex.

    The projectors P on two simplices that meet at a small angle θ have the variance θ² / 2.
    """
    turns = np.zeros(len(mesh.points))
    for dim in range(1, mesh.dim):
        rows, own = mesh.labelled(dim)
        rows, own = rows[np.isin(own, labels)], own[np.isin(own, labels)]
        spans = np.linalg.qr((mesh.points[rows[:, 1:]] - mesh.points[rows[:, :1]]).mT)[0]
        pairs = np.column_stack([rows.ravel(), own.repeat(dim + 1)])
        pairs, which, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
        sums = np.zeros((len(pairs), mesh.dim, mesh.dim))
        np.add.at(sums, which.ravel(), (spans @ spans.mT).repeat(dim + 1, axis=0))
        variances = dim - np.square(sums).sum(axis=(1, 2)) / counts**2
        np.maximum.at(turns, pairs[:, 0], np.sqrt(2 * variances.clip(0)))
    return turns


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
