"""Make every curved cell valid, by letting some edges follow their curve only part of the way."""

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.curving.blending import blended_shifts
from aposteriori_elasticity.numerics.cell_maps import CellMaps
from aposteriori_elasticity.numerics.curved.cells import CurvedCells
from aposteriori_elasticity.numerics.curved.distortion import distortion
from aposteriori_elasticity.numerics.curved.korn import LARGEST_KORN_CONSTANT, largest_bending
from aposteriori_elasticity.numerics.simplex import parts

FLATTENED = (
    "Some cells were tangled or too strongly curved, and their edges were flattened a little. The "
    "result is for the body with those edges. A finer mesh at its tightest curves avoids this."
)

_SHARES = np.array([1.0, 0.7, 0.45, 0.25, 0.1, 0.0])


def flattened(body: Body, curved: CurvedCells) -> tuple[CurvedCells, Bools]:
    """Cells of which none is too bent, and the edges (cells, edges) that gave way. Collective.

    On the boundary this changes the body a little, by a gap that the estimate `geometry` counts.
    It always ends, as a cell whose edges and faces have all given way is straight.
    """
    count, last = len(body.cells), len(_SHARES) - 1
    steps: dict[int, Ints] = {
        k: np.zeros((count, len(parts(body.dim, k))), np.int8) for k in range(1, body.dim)
    }
    maps, mended = CellMaps(body.cells, curved), curved

    def target(dim: int, cells: Ints, local: Ints, points: Floats, _: Floats) -> Floats:
        straight, shares = points @ body.cells.corners[cells], _SHARES[steps[dim][cells, local]]
        return straight + shares[:, None, None] * (maps.points(cells, points) - straight)

    unproved, start, shifts = curved, None, None
    while True:
        # Korn's constants are costly. They wait until no cell fails the cheap test, as mending such
        # a cell changes its neighbours.
        bounds = distortion(unproved)
        bad = unproved.cells[~(bounds.bending <= largest_bending(body.dim))]
        if not parallel.global_any(body.comm, len(bad)):
            bad = unproved.cells[~(bounds.korn_constant <= LARGEST_KORN_CONSTANT)]
            if not parallel.global_any(body.comm, len(bad)):
                return mended, steps[1] > 0
        if shifts is None:
            start = shifts = curved.all_shifts(count, curved.degree)
        is_bad = np.isin(np.arange(count), bad)[:, None]
        steps = {k: body.entity_max(k, np.minimum(old + is_bad, last)) for k, old in steps.items()}
        chosen, before = {k: step > 0 for k, step in steps.items()}, shifts
        shifts = blended_shifts(
            body.cells, body.global_vertices, curved.degree, chosen, target, start
        )
        shifts[(np.hstack(list(steps.values())) == last).all(axis=1)] = 0
        mended = CurvedCells.of(body.cells, curved.degree, shifts)
        # A cell that is only mildly curved has passed, unless it has changed since.
        is_open = is_bad[:, 0] | (shifts != before).any(axis=(1, 2))
        is_open[bounds.strongly_curved.cells] = True
        unproved = mended[is_open[mended.cells]]
