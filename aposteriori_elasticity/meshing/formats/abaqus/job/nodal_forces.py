"""Turn the forces of *CLOAD back into the total forces on faces that they stand for.

Under a force on a node, the exact solution has no finite energy. But preprocessors write a load on
a face as forces on its nodes. Once that load is recovered, the error can be bounded.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.formats.abaqus.job.couplings import Coupling
from aposteriori_elasticity.meshing.formats.abaqus.job.job import Job, reals
from aposteriori_elasticity.meshing.formats.abaqus.job.steps import Steps, in_force
from aposteriori_elasticity.meshing.formats.abaqus.job.transforms import transforms_of
from aposteriori_elasticity.meshing.raw.mesh import Block, row_numbers
from aposteriori_elasticity.meshing.raw.shapes import SHAPES, corner_lists
from aposteriori_elasticity.numerics.tensors import rigid_motions

type Line = tuple[Ints, int, float]
"""A data line: its nodes, its direction (from 0) and its force."""

# The share of a uniform traction that each node of a face gets, by its shape and number of nodes.
_SHARES = {
    ("line", 2): [1 / 2] * 2,
    ("line", 3): [1 / 6] * 2 + [2 / 3],
    ("triangle", 3): [1 / 3] * 3,
    ("triangle", 6): [0] * 3 + [1 / 3] * 3,
    ("quad", 4): [1 / 4] * 4,
    ("quad", 8): [-1 / 12] * 4 + [1 / 3] * 4,
}
# The case gets a remark if the traction differs from the nodal forces by over the first fraction.
# If its size is under the second fraction of theirs, they largely cancel, and are left out.
_ALIKE, _CANCELLING = 0.02, 0.7
_NEGLIGIBLE, _MOST_POINTS = 1e-7, 20


def add_nodal_forces(job: Job, steps: Steps, couplings: list[Coupling]) -> None:
    """Add the loads on faces, on couplings and on points."""
    cards, faces = _cards(job, steps), _boundary_faces(job)
    transforms, systems = transforms_of(job)

    def gathered(lines: list[Line]) -> tuple[Floats, Bools]:
        """Return the forces and moments along x, y and z, and mark the nodes that are listed."""
        forces, listed = np.zeros((len(systems), 6)), np.zeros(len(systems), dtype=bool)
        for nodes, direction, value in lines:
            forces[nodes, direction] += value
            listed[nodes] = True
        for index, transform in enumerate(transforms):
            rows = np.flatnonzero(listed & (systems == index))
            axes = transform.axes(job.deck.points[rows])
            forces[rows] = (forces[rows].reshape(-1, 2, 3) @ axes).reshape(-1, 6)
        return forces, listed

    everything = gathered([line for lines in cards for line in lines])[0]
    for coupling in couplings:
        _add_coupled(job, coupling, everything)
    everything[job.in_body, : job.dim] = 0
    if everything.any():
        job.leave_out(
            "Part of *CLOAD",
            "it is off the body, out of its plane, or a moment on one of its nodes.",
        )

    def on_faces(lines: list[Line]) -> tuple[Floats, list[Block], Bools]:
        """Return the forces on the body, the faces that they cover, and the other loaded nodes."""
        forces, listed = gathered(lines)
        forces = forces[:, : job.dim] * job.in_body[:, None]
        covered, rest = _covered(faces, listed), forces.any(axis=1)
        for block in covered:
            rest[block.nodes] = False
        return forces, covered, rest

    for lines in cards:
        parts = _runs(lines)
        if not all(covered and not rest.any() for _, covered, rest in map(on_faces, parts)):
            parts = [lines]
        for forces, covered, rest in map(on_faces, parts):
            for connected in _connected_sets(covered, len(forces)):
                _add_total(job, connected, forces)
            if rest.any():
                _add_concentrated(job, rest, forces)


def _cards(job: Job, steps: Steps) -> list[list[Line]]:
    """Return each card's lines. Forces add up within a step, and replace those of earlier ones."""
    cards: list[list[Line]] = []
    for step in in_force(steps, "cload"):
        new: list[list[Line]] = []
        replaced = np.zeros((len(job.deck.points), 6), dtype=bool)
        for card in step:
            numbers = ((job.nodes(word), *reals(rest, 2)) for word, *rest in card.lines())
            new.append([(nodes, int(k) - 1, float(value)) for nodes, k, value in numbers])
            for nodes, direction, _ in new[-1]:
                replaced[nodes, direction] = True
        cards = [[(n[~replaced[n, k]], k, value) for n, k, value in old] for old in cards] + new
    return cards


def _runs(lines: list[Line]) -> list[list[Line]]:
    """Split a card wherever its node numbers fall, since FreeCAD writes all faces in one card."""
    firsts = [nodes[0] if len(nodes) else 0 for nodes, _, _ in lines]
    starts = [0, *(np.flatnonzero(np.diff(firsts) < 0) + 1), len(lines)]
    return [lines[start:end] for start, end in pairwise(starts)]


def _sides(block: Block, listed: str) -> Iterator[Block]:
    """Yield the faces or the edges of elements, with their mid-side nodes."""
    shape = SHAPES[block.shape]
    edges = [set(edge) for edge in corner_lists(shape.edges)]
    for corners in corner_lists(listed):
        around = pairwise(corners if len(corners) == 2 else [*corners, corners[0]])
        middles = [shape.corners + edges.index(set(e)) for e in around if block.is_quadratic]
        kind = ("line", "triangle", "quad")[len(corners) - 2]
        yield Block(kind, block.nodes[:, corners + middles])


def _counted(sides: Iterator[Block]) -> Iterator[tuple[Block, Ints]]:
    """Yield the distinct sides of each kind, and how often each one occurs."""
    kinds: dict[tuple[str, int], list[Ints]] = {}
    for shape, nodes in sides:
        kinds.setdefault((shape, nodes.shape[1]), []).append(nodes)
    for (shape, _), lists in kinds.items():
        nodes = np.concatenate(lists)
        numbers = row_numbers(np.sort(nodes[:, : SHAPES[shape].corners], axis=1))
        _, first, counts = np.unique(numbers, return_index=True, return_counts=True)
        yield Block(shape, nodes[first]), counts


def _boundary_faces(job: Job) -> list[Block]:
    sides = (
        side
        for _, _, block in job.cells
        for side in _sides(block, getattr(SHAPES[block.shape], ("edges", "faces")[job.dim - 2]))
    )
    return [Block(shape, nodes[counts == 1]) for (shape, nodes), counts in _counted(sides)]


def _covered(faces: list[Block], listed: Bools) -> list[Block]:
    """Return the faces on which every node that a uniform traction would load is `listed`."""
    chosen = (
        Block(shape, nodes[listed[nodes[:, np.nonzero(_SHARES[shape, nodes.shape[1]])[0]]].all(1)])
        for shape, nodes in faces
    )
    return [block for block in chosen if len(block.nodes)]


def _connected_sets(faces: list[Block], count: int) -> Iterator[list[Block]]:
    """Yield the connected parts of a set of faces. `count` is the number of nodes."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not faces:
        return
    ends = np.hstack([[np.repeat(n[:, 0], n.shape[1]), n.ravel()] for _, n in faces])
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))
    parts = connected_components(graph, directed=False)[1]
    for part in np.unique(parts[ends[0]]):
        blocks = (Block(shape, nodes[parts[nodes[:, 0]] == part]) for shape, nodes in faces)
        yield [block for block in blocks if len(block.nodes)]


def _nodal_areas(points: Floats, faces: list[Block]) -> Floats:
    areas = np.zeros(len(points))
    for shape, nodes in faces:
        x = points[nodes[:, : SHAPES[shape].corners]]
        if shape == "line":
            sizes = np.linalg.norm(x[:, 1] - x[:, 0], axis=1)
        else:
            sizes = np.linalg.norm(np.cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1]), axis=1) / 2
        np.add.at(areas, nodes, np.outer(sizes, _SHARES[shape, nodes.shape[1]]))
    return areas


def _add_total(job: Job, faces: list[Block], all_forces: Floats, remark: str = "") -> None:
    """Add the force and the moment of the nodal forces on connected faces."""
    rows = np.unique(np.concatenate([nodes.ravel() for _, nodes in faces]))
    forces, points = all_forces[rows], job.deck.points[rows, : job.dim]
    if not (size := np.linalg.norm(forces, axis=1).sum()):
        return
    areas = _nodal_areas(job.deck.points, faces)[rows]
    centroid, extent = areas @ points / areas.sum(), np.ptp(points, axis=0).max()
    motions = rigid_motions((points - centroid) / extent)
    totals = np.einsum("ni,nik->k", forces, motions)
    # These are the nodal forces of the traction a + b × (x − centroid) with the same totals.
    works = np.einsum("n,nik,nil->kl", areas, motions, motions)
    spread = areas[:, None] * (motions @ np.linalg.lstsq(works, totals, rcond=1e-12)[0])
    if np.linalg.norm(spread, axis=1).sum() < _CANCELLING * size:
        job.leave_out(
            f"*CLOAD on {len(rows)} nodes around {_place(centroid)}",
            "its forces largely cancel, so no total stands for them. Give a traction instead.",
        )
        return
    remark = f"the total of {forces.any(axis=1).sum()} nodal forces{remark}"
    if np.linalg.norm(spread - forces, axis=1).sum() > _ALIKE * size:
        remark += ". The deck spreads it in another way, so stresses differ near this place"
    totals[np.abs(totals) < _NEGLIGIBLE * size] = 0
    centroid[np.abs(centroid) < 1e-12 * extent] = 0
    on = job.group("*CLOAD", [Block(s, nodes[:, : SHAPES[s].corners]) for s, nodes in faces])
    job.add("load", remark, on=on, **_keys(totals[: job.dim], totals[job.dim :] * extent, centroid))


def _add_concentrated(job: Job, loaded: Bools, forces: Floats) -> None:
    """Add the forces that cover no face: on a few vertices, or else along edges."""
    remark = ", which cover no face and so void the guarantee"
    rows = np.flatnonzero(loaded)
    if job.is_vertex[rows].all() and len(rows) <= _MOST_POINTS:
        for row in rows:
            on = job.node_group("*CLOAD", np.array([row]))
            job.add("load", "a force on a point voids the guarantee", on=on, force=forces[row])
        return
    sides = (side for _, _, block in job.cells for side in _sides(block, SHAPES[block.shape].edges))
    edges = _covered([block for block, _ in _counted(sides)], loaded)
    if not edges or not np.isin(rows, np.concatenate([n.ravel() for _, n in edges])).all():
        job.leave_out(
            f"*CLOAD at {_place(job.deck.points[rows[0]])}", "its nodes make no faces or edges."
        )
        return
    for connected in _connected_sets(edges, len(forces)):
        _add_total(job, connected, forces, remark)


def _add_coupled(job: Job, coupling: Coupling, forces: Floats) -> None:
    """Add the load on a coupling's reference node, and remove it from `forces`."""
    totals = []
    for index in (0, 1, 5) if job.dim == 2 else range(6):
        node, direction = coupling.unknowns[index]
        totals.append(forces[node, direction] if node >= 0 else 0.0)
        if node >= 0:
            forces[node, direction] = 0
    if any(totals) or coupling.is_rigid:
        force, moment = np.split(np.array(totals), [job.dim])
        keys = _keys(force, moment, coupling.at[: job.dim])
        job.add("load", coupling.title, on=coupling.on, **keys, rigid=coupling.is_rigid or None)


def _place(point: Floats) -> str:
    return f"({', '.join(f'{x:.4g}' for x in point)})"


def _keys(force: Floats, moment: Floats, at: Floats) -> dict[str, Any]:
    return {"force": force, "moment": moment.squeeze() if moment.any() else None, "at": at}
