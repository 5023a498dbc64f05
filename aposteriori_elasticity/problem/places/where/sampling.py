"""Find out where a condition holds by testing it at a lattice of points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.numerics.polynomials import multi_indices
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.places.entities import EntityList

# A band along the boundary of an entity is thin if it takes less than this fraction of its height.
THIN = 0.02
# The number of points to spend on all subcells, and the highest lattice degree by dimension.
_SAMPLES, _FINEST_LATTICE = 300_000, {1: 256, 2: 32, 3: 12}

type Predicate = Callable[[Ints, Floats], Bools]
"""Whether a condition holds at barycentric points (n, q, k + 1) of n rows of an `EntityList`."""


class Sampled(NamedTuple):
    """The result of sampling, with one entry for each subcell.

    Attributes:
        shares: The fraction of its interior points at which the condition holds.
        is_mixed: Whether the condition holds at some interior points and fails at others.
        has_band: Whether the condition differs near a corner from the interior.
    """

    shares: Floats
    is_mixed: Bools
    has_band: Bools


def sampled(entities: EntityList, subcells: Subcells, holds: Predicate) -> Sampled:
    """Test a lattice of points in each subcell. Fewer subcells get a finer lattice. Collective."""
    comm, dim = entities.body.comm, entities.dim
    degree = int((_SAMPLES / max(parallel.global_sum(comm, len(subcells)), 1)) ** (1 / dim))
    lattice, shifted, near_corners = _points(dim, min(max(degree, 3), _FINEST_LATTICE[dim]))
    points = np.vstack([lattice, shifted, near_corners])
    # The points stay further from the boundary of an entity than `numpy.isclose` reaches.
    distance = 3e-5 * np.abs(entities.body.bounding_box).max()
    lengths = np.linalg.norm(np.ptp(entities.domain.corners, axis=1), axis=1)
    margins = distance * lengths ** (dim - 1) / entities.domain.measures
    found = []
    with parallel.errors_shared(comm):
        for chunk in subcells.chunks(len(points)):
            inner = np.maximum(points, np.minimum(margins[chunk.rows, None, None], 1))
            flags = holds(chunk.rows, inner / inner.sum(axis=2, keepdims=True) @ chunk.each_corners)
            one, other, at_corners = np.split(flags, [len(lattice), 2 * len(lattice)], axis=1)
            # A point counts only if its shifted twin agrees, so no equation is met by chance.
            ins, outs = (one & other).sum(axis=1), (~one & ~other).sum(axis=1)
            has_band = (at_corners != (ins > 0)[:, None]).any(axis=1)
            found.append((ins / np.maximum(ins + outs, 1), ins * outs > 0, has_band))
    return Sampled(*map(np.concatenate, zip(*found, strict=True)))


def _points(dim: int, degree: int) -> tuple[Floats, Floats, Floats]:
    """An interior lattice, a slightly shifted copy of it, and a point near each corner."""
    size = dim + 1
    lattice = np.array(multi_indices(dim, degree)) / degree * (1 - size * THIN) + THIN
    shift = np.sqrt([2, 3, 5, 7][:size]) % 1
    return lattice, lattice + (shift - shift.mean()) * THIN, np.eye(size) * (1 - size * 1e-3) + 1e-3
