"""The size field that equidistributes the error for a target, with limited grading."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from aposteriori_elasticity.adaptivity.remeshing.error_model import ErrorModel
from aposteriori_elasticity.adaptivity.remeshing.gathered_mesh import GatheredMesh
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import ComputationError

GRADING = {2: 0.6, 3: 0.8}
"""The largest growth of the cell size per unit of distance."""

_SAFETY = 0.9  # The last step aims at this fraction of the target.
_LEAST_PROGRESS = 0.85  # After a near miss, the error must fall at least to this fraction.
# A step is planned to multiply the cells by at most this, where u is smooth and at singular edges.
_GROWTH, _SINGULAR_GROWTH = 6, 8
_MAX_COARSENING = 16
_MARGIN = 1.4  # No step aims closer than this to the error that its limits leave.
# The extreme sizes, relative to the body's diameter. gmsh places the nodes on a curve to about
# 2^-25 of its length.
_LARGEST, _SMALLEST = 0.25, 3e-8


@dataclass(frozen=True, eq=False)
class Limits:
    """The smallest and the largest size at each vertex, and the limit on the grading."""

    mesh: GatheredMesh
    min_sizes: Floats
    max_sizes: Floats

    @cached_property
    def _slopes(self) -> sparse.csr_array:
        edges, count = self.mesh.edges, len(self.mesh.points)
        rises = GRADING[self.mesh.dim] * self.mesh.measures(edges)
        upper = sparse.csr_array((rises, edges.T), (count, count + 1))
        return upper + sparse.csr_array((rises, edges.T[::-1]), upper.shape)

    def for_cell_error(self, model: ErrorModel, cell_error: float) -> Floats:
        """Return the largest admissible sizes with no squared error above `cell_error`."""
        sizes = np.full(len(self.mesh.points), np.inf)
        wanted = np.minimum(model.even_sizes(cell_error), _MAX_COARSENING * model.sizes)
        np.minimum.at(sizes, model.vertices, wanted)
        return self._limited(sizes)

    def coarsened(self, sizes: Floats, fraction: float) -> Floats:
        """Scale the sizes so that they give this fraction of the cells."""
        return self._limited(sizes / fraction ** (1 / self.mesh.dim))

    def _limited(self, sizes: Floats) -> Floats:
        sizes = np.minimum(sizes, np.minimum(self.max_sizes, _LARGEST * self.mesh.diameter))
        sizes = np.maximum(sizes, np.maximum(self.min_sizes, _SMALLEST * self.mesh.diameter))
        # h_i = min_j (h_j + grading × distance) is a shortest path from one auxiliary vertex.
        graph = sparse.vstack([self._slopes, sparse.csr_array(np.append(sizes, 0)[None])], "csr")
        return dijkstra(graph, indices=len(sizes))[:-1]

    def for_total_error(self, model: ErrorModel, aim: float) -> Floats:
        """Return the sizes that are predicted to give the error `aim`, within the limits."""
        # Refinement elsewhere cannot make up for the error that remains at the smallest sizes.
        aim = max(aim, min(_MARGIN * model.error(self.min_sizes), _LEAST_PROGRESS * model.total))
        centre = np.log(aim**2 / model.counts.sum())
        low, high = centre - 16, centre + 16
        for _ in range(11):
            middle = (low + high) / 2
            sizes = self.for_cell_error(model, np.exp(middle))
            if model.error(sizes) > aim:
                high = middle
            else:
                low = middle
        return self.for_cell_error(model, np.exp(low))


def size_field(limits: Limits, models: list[ErrorModel], target: float, max_cells: float) -> Floats:
    """Return the size at each vertex for the next step of all errors towards the `target`.

    The first of the `models` is that of the solution's own error.

    Raises:
        ComputationError: If the step needs smaller cells than gmsh can make.
    """
    mesh, errors = limits.mesh, models[0]
    models = [errors, *(model for model in models[1:] if model.total)]
    aims = _aims(models, target)
    finest = np.full(len(mesh.points), _SMALLEST * mesh.diameter)
    if _MARGIN * errors.error(finest) > aims[0]:
        raise ComputationError("A singularity needs smaller cells than gmsh can make.")
    sizes = limits.max_sizes
    for model, aim in zip(models[::-1], aims[::-1], strict=True):
        sizes = Limits(mesh, limits.min_sizes, sizes).for_total_error(model, aim)
    fraction = min(max_cells, 2 * _GROWTH * len(mesh.cells)) / errors.cell_count(sizes)
    return limits.coarsened(sizes, fraction) if fraction < 1 else sizes


def _aims(models: list[ErrorModel], target: float) -> list[float]:
    """Return the error that each model aims at in this step.

    The target is reached in equal steps, each short enough for the prediction to be trusted.
    """
    final = _SAFETY * target
    excess = np.log([max(model.total / final, 1) for model in models])
    strides = [_stride(model) for model in models]
    steps = max(np.ceil(excess / strides).max(), 1)
    aims = final * np.exp(excess * (1 - 1 / steps))
    return [
        min(aim, _LEAST_PROGRESS * model.total) if model.total > target else aim
        for aim, model in zip(aims.tolist(), models, strict=True)
    ]


def _stride(model: ErrorModel) -> float:
    """Return the logarithm of the factor by which one step may lower the error.

    Along a singular edge the error falls far more slowly with the cells than the degree allows.
    """
    smooth = np.log(_GROWTH) * np.max(model.rates) / np.max(model.dims, initial=1)
    slowness = float(np.sum(model.squares * model.dims / model.rates)) / (model.total**2 or 1)
    return float(min(smooth, np.log(_SINGULAR_GROWTH) / slowness) if slowness else smooth)
