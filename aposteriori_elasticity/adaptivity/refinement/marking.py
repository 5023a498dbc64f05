"""Dörfler (bulk) marking in parallel, without sorting or gathering the indicators."""

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats

# Indicators within this relative distance count as equal. Those of symmetric cells differ by
# round-off, which depends on the number of ranks.
_TIE = 1e-5
_BINS = 1024
_PASSES = 3
_SMALLEST_WEIGHT = 1e-30


def dorfler(comm: parallel.Comm, indicators: Floats, fraction: float) -> Bools:
    """Mark the fewest cells M with Σ_M indicators ≥ fraction Σ indicators. Collective.

    Cells that tie with a marked cell are marked too. For the energy norm, the indicators are η_T².
    The threshold is found by repeatedly narrowing a histogram of their logarithms, so the ranks
    exchange a few thousand numbers whatever the size of the mesh.
    """
    top = parallel.global_max(comm, indicators)
    if top == 0:
        return np.zeros(len(indicators), dtype=bool)
    weights = indicators / top
    missing = fraction * parallel.global_sum(comm, weights)
    depths = -np.log(np.maximum(weights, _SMALLEST_WEIGHT))
    reached, width = 0.0, 1 - np.log(_SMALLEST_WEIGHT)
    for _ in range(_PASSES):
        width /= _BINS
        bins = np.clip((depths - reached) / width, 0, _BINS - 1).astype(int)
        sums = np.cumsum(parallel.allreduce_sum(comm, np.bincount(bins, weights, minlength=_BINS)))
        last = int(np.searchsorted(sums, min(missing, sums[-1])))
        missing -= sums[last - 1] if last else 0
        reached += last * width
        depths, weights = depths[bins == last], weights[bins == last]
    return at_least(indicators, top * np.exp(-reached - width))


def at_least(indicators: Floats, threshold: float) -> Bools:
    """Mark the cells whose indicator reaches the threshold or ties with it."""
    return indicators >= threshold * (1 - _TIE)
