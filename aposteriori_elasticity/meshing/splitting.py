"""Split a mesh conformingly along the zero set of a level-set function, keeping all labels."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, permutations
from weakref import WeakKeyDictionary

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.curving.curve import curve
from aposteriori_elasticity.meshing.curving.inheritance import inherited
from aposteriori_elasticity.meshing.raw.mesh import row_numbers
from aposteriori_elasticity.numerics.cell_maps import CellMaps
from aposteriori_elasticity.numerics.curved.cells import CurvedCells
from aposteriori_elasticity.numerics.simplex import Simplices, part_vertices, parts, vertices_of

type LevelSet = Callable[[Floats], Floats]
"""A level-set function: it takes points (..., d), and changes sign on the surface."""

# A vertex within this fraction of an edge from the surface is moved onto it, because a cut would
# leave a sliver. The move may cost a cell at most the second fraction of its volume.
_NEAR, _MAX_VOLUME_LOSS = 0.25, 0.6
_ORIGINS: WeakKeyDictionary[object, tuple[Floats, Ints]] = WeakKeyDictionary()


def origins(body: Body) -> tuple[Floats, Ints]:
    """Return where each owned cell lay before the mesh was split.

    The first array holds the vertices of the cell's parent. The second holds, for each vertex of
    the cell, the bit mask of the parent's sub-entity that contains it. This matters on curved
    boundaries, where a new vertex lies on the old facet and not quite on the CAD.
    """
    corners = body.cells.corners
    vertices = np.broadcast_to(parts(body.dim, 0), corners.shape[:2])
    return _ORIGINS.get(body.straight_mesh, (corners, vertices))


def roots(level: LevelSet, starts: Floats, ends: Floats) -> Floats:
    """Find the zero of the level set on each segment by bisection, as a fraction of its length.

    The level set must be negative at `starts`.
    """
    fractions = np.zeros(starts.shape[:-1])
    for step in 0.5 ** np.arange(1, 54):
        fractions += step * (level(starts + (fractions + step)[..., None] * (ends - starts)) < 0)
    return fractions


def split(
    body: Body, level: LevelSet, edges: Bools, tolerance: float, planes: Floats, may_move: bool
) -> Body:
    """Insert a vertex wherever the surface crosses one of the marked edges. Collective.

    The new mesh does not depend on the number of ranks, down to the last bit. A curved edge is cut
    where it crosses the surface itself, and not where its chord does.

    Args:
        body: The body to split. It is returned unchanged if no edge is crossed.
        level: The level-set function of the surface.
        edges: Which edges of each owned cell may be split.
        tolerance: A vertex within this distance of the surface counts as lying on it.
        planes: Planes as rows (normal, offset). A vertex that lies on one stays on it.
        may_move: Whether vertices may move at all. If not, the new mesh refines the old one.
    """
    comm, geometry, degree = body.comm, body.straight_mesh.geometry, body.curved.degree
    nodes = geometry.index_map().local_to_global(geometry.dofmaps[0][: len(edges)].ravel())
    own = nodes.reshape(-1, body.dim + 1), body.cells.corners, body.labels, edges, *origins(body)
    route = parallel.Route(comm, np.zeros(len(edges), dtype=np.int64))
    arrays = [route.send(array) for array in (*own, body.curved.all_shifts(len(edges), degree))]

    def work() -> list[np.ndarray] | None:
        order = np.lexsort(arrays[1].mean(axis=1).T)
        return _split(
            level, tolerance, planes, _NEAR * may_move, degree, *(array[order] for array in arrays)
        )

    made = parallel.on_root(comm, work)
    if comm.bcast(made is None):
        return body
    nothing = [np.empty((0, body.dim)), *arrays[:3:2], *arrays[4:], arrays[1]]
    points, cells, labels, *of_cells = made or nothing
    new = Body.from_arrays(comm, points, cells, labels)
    rows = new.source_rows
    corners, parent_masks, shifts, twins = (parallel.fetch_rows(comm, a, rows) for a in of_cells)
    _ORIGINS[new.mesh] = corners, parent_masks
    new = replace(body, mesh=new.mesh, labels=new.labels)
    if not body.is_curved:
        return new
    cells = np.flatnonzero(shifts.any(axis=(1, 2)))
    in_parents = _barycentric(Simplices(twins[cells]), new.cells.corners[cells])
    new = inherited(new, degree, cells, in_parents, shifts[cells])
    # With CAD the new inner edges can be straight, and then they lie in a plane that was cut along.
    return curve(new.straightened(), degree) if body.follows_cad else new


def _barycentric(cells: Simplices, points: Floats) -> Floats:
    """Return the barycentric coordinates of points (cells, n, d), with exact zeros on facets."""
    coordinates = (points - cells.corners[:, :1]) @ cells.hat_gradients.swapaxes(1, 2)
    coordinates[..., 0] += 1
    return np.where(np.abs(coordinates) < 1e-9, 0.0, coordinates)


def _split(
    level: LevelSet, tolerance: float, planes: Floats, reach: float, degree: int,
    nodes: Ints, corners: Floats, labels: Ints, marked: Bools, parents: Floats, parent_masks: Ints,
    shifts: Floats,
) -> list[np.ndarray] | None:  # fmt: skip
    """Split the whole mesh.

    Returns:
        The new points, cells, labels and origins, and the shifts and vertices of the parents.
    """
    dim = corners.shape[2]
    _, first, numbers = np.unique(nodes, return_index=True, return_inverse=True)
    cells = np.argsort(np.argsort(first))[numbers].reshape(nodes.shape)
    points = corners.reshape(-1, dim)[np.sort(first)]
    ends = part_vertices(dim, 1)
    edges = np.unique(np.sort(cells[:, ends][marked], axis=1), axis=0)
    levels = level(points[edges])
    edges = np.take_along_axis(edges, levels.argsort(axis=1), axis=1)
    edges = edges[(levels.min(axis=1) < 0) & (levels.max(axis=1) > 0)]
    fractions = _crossings(level, *points[edges.T])
    twins = Simplices(corners)
    maps = CellMaps(twins, CurvedCells.of(twins, degree, shifts))
    bent, hosts, at_ends = _curved_edges(maps, cells, edges)
    if len(bent):
        fractions[bent] = _crossings(
            lambda at: level(maps.points(hosts, at[:, None])[:, 0]), *at_ends
        )
    vectors = points[edges[:, 1]] - points[edges[:, 0]]
    cuts = points[edges[:, 0]] + fractions[:, None] * vectors
    lengths = np.linalg.norm(vectors, axis=1)
    fractions = np.column_stack([fractions, 1 - fractions])
    kept = ~np.isin(edges, edges[fractions * lengths[:, None] <= tolerance]).any(axis=1)
    if not kept.any():
        return None

    on_planes = np.abs(points @ planes[:, :-1].T + planes[:, -1]) <= tolerance
    blocked = _blocked(points, cells, labels)
    blocked += np.einsum("vp,pi,pj->vij", on_planes, planes[:, :-1], planes[:, :-1])
    resistance = np.einsum("evij,ej->evi", blocked[edges], vectors / lengths[:, None])
    resistance[bent] = np.inf
    rows, sides = np.nonzero(kept[:, None] & (fractions < reach) & (abs(resistance) < 1e-12).all(2))
    order = np.argsort(fractions[rows, sides] * lengths[rows], kind="stable")
    near, shortest = np.unique(edges[rows, sides][order], return_index=True)
    points, movers = _moved(points, cells, near, cuts[rows[order][shortest]])

    left = np.flatnonzero(kept & ~np.isin(edges, movers).any(axis=1))
    # All cells cut their edges in the same order, so the mesh stays conforming. Cutting the longest
    # edges first gives the best shapes.
    left = left[np.argsort(-lengths[left], kind="stable")]
    children, labels, parent_masks, sources = _cut(
        cells, labels, parent_masks, edges[left], len(points)
    )
    of_parents = parents[sources], parent_masks, shifts[sources], points[cells[sources]]
    return [np.vstack([points, cuts[left]]), children, labels, *of_parents]


def _crossings(level: LevelSet, starts: Floats, ends: Floats) -> Floats:
    """Like `roots`, but in the middle of the tolerance band, in which the level set may vanish."""
    return roots(level, starts, ends) / 2 + (1 - roots(lambda x: -level(x), ends, starts)) / 2


def _curved_edges(maps: CellMaps, cells: Ints, edges: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the rows of the curved `edges`, a cell at each, and their barycentric ends in it."""
    dim, base = cells.shape[1] - 1, int(cells.max()) + 1
    pairs = np.array(list(permutations(range(dim + 1), 2)))
    keys = (cells[maps.curved.cells][:, pairs] @ [base, 1]).ravel()
    _, rows, places = np.intersect1d(edges @ [base, 1], keys, return_indices=True)
    hosts = maps.curved.cells[places // len(pairs)]
    ends = np.eye(dim + 1)[pairs[places % len(pairs)]]
    middles = ends.mean(axis=1, keepdims=True)
    shifts = maps.points(hosts, middles) - middles @ maps.straight.corners[hosts]
    bent = np.linalg.norm(shifts[:, 0], axis=1) > 1e-9 * maps.straight.diameters[hosts]
    return rows[bent], hosts[bent], ends[bent].swapaxes(0, 1)


def _blocked(points: Floats, cells: Ints, labels: Ints) -> Floats:
    """Return a matrix for each vertex whose null space holds the moves it may make.

    Those are the moves that change neither the shape of the body nor any group.
    """
    dim = points.shape[1]
    blocked = np.zeros((len(points), dim, dim))
    rows, marks = np.sort(cells, axis=1), labels[:, -1]
    for size in range(dim, 0, -1):
        # A side restricts the moves if it has a label, or does not lie between two simplices of the
        # same label.
        sides = rows[:, list(combinations(range(size + 1), size))].reshape(-1, size)
        masks = parts(dim, size - 1)
        own = labels[:, masks]
        labelled = np.sort(cells[:, [vertices_of(mask) for mask in masks]][own > 0], axis=1)
        listed = np.concatenate([sides, labelled])
        _, first, numbers = np.unique(row_numbers(listed), return_index=True, return_inverse=True)
        of_sides, around = numbers[: len(sides)], marks.repeat(size + 1)
        marks = np.zeros(len(first), dtype=labels.dtype)
        marks[numbers[len(sides) :]] = own[own > 0]
        is_tagged = (marks > 0) | (np.bincount(of_sides, minlength=len(first)) != 2)
        is_tagged[of_sides[around != around[first[of_sides]]]] = True
        rows, marks = listed[first[is_tagged]], marks[is_tagged]
        spans = np.linalg.qr((points[rows[:, 1:]] - points[rows[:, :1]]).swapaxes(1, 2))[0]
        np.add.at(blocked, rows, (np.eye(dim) - spans @ spans.swapaxes(1, 2))[:, None])
    return blocked


def _moved(points: Floats, cells: Ints, movers: Ints, targets: Floats) -> tuple[Floats, Ints]:
    """Make the moves that flatten no cell. Return the points and the vertices that moved."""
    cells = cells[np.isin(cells, movers).any(axis=1)]
    before = Simplices(points[cells]).determinants
    while True:
        moved = points.copy()
        moved[movers] = targets
        degraded = Simplices(moved[cells]).determinants / before < 1 - _MAX_VOLUME_LOSS
        if not degraded.any():
            return moved, movers
        # In each such cell the longest move is given up first.
        lengths = np.linalg.norm(moved - points, axis=1)[cells[degraded]]
        harmless = ~np.isin(movers, cells[degraded][lengths == lengths.max(axis=1, keepdims=True)])
        movers, targets = movers[harmless], targets[harmless]


def _cut(cells: Ints, labels: Ints, parent_masks: Ints, edges: Ints, count: int) -> list[Ints]:
    """Cut edge i at the new vertex `count` + i. Also returns the old cell of each new one."""
    ends = np.array(list(combinations(range(cells.shape[1]), 2)))
    masks, base = np.arange(labels.shape[1]), count + len(edges)
    keys = np.append(np.sort(edges, axis=1) @ [base, 1], base**2)
    order = np.argsort(keys)
    arrays, done = [cells, labels, parent_masks, np.arange(len(cells))], []
    while len(arrays[0]):
        own = np.sort(arrays[0][:, ends], axis=2) @ [base, 1]
        cut_order = order[np.searchsorted(keys, own, sorter=order)]
        cut_order[keys[cut_order] != own] = len(edges)
        is_cut = cut_order.min(axis=1) < len(edges)
        done.append([array[~is_cut] for array in arrays])
        # Each of the two children has the new vertex in the place of one end of the edge.
        cells, labels, parent_masks, sources = (np.concatenate([a[is_cut]] * 2) for a in arrays)
        pairs, each = ends[cut_order[is_cut].argmin(axis=1)], np.arange(len(cells))
        gone, stays = pairs.T.ravel(), pairs.T[::-1].ravel()
        cells[each, gone] = count + np.tile(cut_order[is_cut].min(axis=1), 2)
        parent_masks[each, gone] |= parent_masks[each, stays]
        # A sub-entity with the new vertex but without the other end of the edge lies inside a
        # higher-dimensional sub-entity of the parent, so it loses its label.
        labels[(masks >> gone[:, None]) & ~(masks >> stays[:, None]) & 1 == 1] = 0
        arrays = [cells, labels, parent_masks, sources]
    return [np.concatenate(arrays) for arrays in zip(*done, strict=True)]
