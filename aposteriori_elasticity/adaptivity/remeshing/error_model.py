"""A model of how the error depends on the cell size at each vertex, singular ones included."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from aposteriori_elasticity.adaptivity.remeshing.gathered_mesh import GatheredMesh
from aposteriori_elasticity.arrays import Bools, Floats, Ints

# Each step towards a singularity costs a whole layer of cells, so it pays to leave the innermost
# ones this many times the squared error of the others.
_SINGULAR_WEIGHT = 4.0
# In a steeply graded mesh the cells at a vertex are larger than the size that was asked for there.
_SINGULAR_BIAS = 1.35
# Above the largest exponent the stress is practically bounded. Below the smallest, as under a point
# force, a step that trusted the exponent would refine far too much.
_MAX_EXPONENT, _MIN_EXPONENT = 0.9, 0.25
_SMOOTHING_ROUNDS = 2


class Singular(NamedTuple):
    """The vertices at which u behaves like r^λ with λ < 1.

    Attributes:
        vertices: Their numbers.
        exponents: Their exponents λ.
        edges: In 3D, the singular edges between them.
    """

    vertices: Ints
    exponents: Floats
    edges: Ints | None = None

    @classmethod
    def on_edges(cls, mesh: GatheredMesh, exponents: Floats) -> Self:
        """Return the ends of the edges whose `exponents`, of shape (cells, edges), are finite."""
        is_singular, least = np.isfinite(exponents), np.ones(len(mesh.points))
        edges = mesh.parts(1)[is_singular]
        vertices = np.unique(edges)
        np.minimum.at(least, edges, exponents[is_singular, None])
        return cls(vertices, least[vertices], np.unique(edges, axis=0))


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """For the size h at vertex i, the squared error there is `squares[i]` (h / `sizes[i]`)^(2q).

    Attributes:
        vertices: The vertices that contribute to the error. A vertex may be listed twice.
        sizes: The present cell size at each vertex.
        squares: Each vertex's contribution to the squared error.
        counts: Each vertex's contribution to the number of cells, which grows as h^(−k).
        rates: The convergence rates q.
        dims: The exponents k.
    """

    vertices: Ints
    sizes: Floats
    squares: Floats
    counts: Floats
    rates: Floats | float
    dims: Floats | float

    @classmethod
    def of_cells(
        cls, mesh: GatheredMesh, cell_sizes: Floats, errors: Floats, rate: float,
        places: Singular | None = None,
    ) -> Self:  # fmt: skip
        """Model errors that fall as h^rate, or as h^λ in the cells at the singular `places`."""
        singular, exponents, edges = places or Singular(np.zeros(0, dtype=int), np.zeros(0))
        is_singular = np.isin(mesh.cells, singular)
        regular = ~is_singular.any(axis=1)
        weights = np.where(regular[:, None], 1.0, is_singular)
        weights /= weights.sum(axis=1, keepdims=True)
        counts, squares, log_sums = (
            mesh.at_vertices(weights * values[:, None])
            for values in (np.ones(len(errors)), errors**2, np.log(cell_sizes))
        )
        used = np.flatnonzero(counts)
        sizes = np.exp(log_sums / np.where(counts > 0, counts, 1))
        rates, dims = np.full(len(counts), float(rate)), np.full(len(counts), float(mesh.dim))
        if edges is None:
            sizes[singular] /= _SINGULAR_BIAS
        else:
            sizes[singular] = _mean_at_ends(edges, mesh.measures(edges))
            # The next mesh has its poor cells elsewhere, so its sizes must not follow these ones.
            for values in (counts, squares) * _SMOOTHING_ROUNDS:
                values[singular] = _mean_at_ends(edges, values[edges].mean(axis=1))
        counts[singular] *= _SINGULAR_WEIGHT
        rates[singular], dims[singular] = np.minimum(exponents, rate), mesh.dim - 2
        return cls(used, sizes[used], squares[used], counts[used], rates[used], dims[used])

    @classmethod
    def of_facets(cls, mesh: GatheredMesh, errors: Floats, curved: Bools, rate: float) -> Self:
        """Model errors that fall as h^rate of the edges marked in `curved`: (cells, edges)."""
        cells, _ = np.nonzero(curved)
        edges = mesh.parts(1)[curved]
        weights = 1 / curved.sum(axis=1)[cells]
        loaded = errors[cells] > 0
        used, ends = np.unique(edges[loaded], return_inverse=True)
        counts, squares, lengths = (
            np.bincount(ends.ravel(), np.repeat((weights * values)[loaded] / 2, 2))
            for values in (1, errors[cells] ** 2, mesh.measures(edges) ** 2)
        )
        return cls(used, np.sqrt(lengths / counts), squares, counts, rate, mesh.dim - 1.0)

    @property
    def total(self) -> float:
        """The present error."""
        return float(np.sqrt(self.squares.sum()))

    def evened(self, is_chosen: Bools) -> Self:
        """Spread the error of the chosen vertices of the mesh evenly over cells of one size.

        That is the size at which the error now arises. Large cells with little error do not count.
        """
        chosen = is_chosen[self.vertices]
        sizes, squares, counts = self.sizes.copy(), self.squares.copy(), self.counts.copy()
        if not (total := squares[chosen].sum()):
            return self
        sizes[chosen] = np.exp(squares[chosen] @ np.log(sizes[chosen]) / total)
        counts *= (self.sizes / sizes) ** self.dims
        squares[chosen] = total * counts[chosen] / counts[chosen].sum()
        return replace(self, sizes=sizes, squares=squares, counts=counts)

    def even_sizes(self, cell_error: float) -> Floats:
        """Return the sizes with which every cell has the squared error `cell_error`."""
        with np.errstate(divide="ignore", over="ignore"):
            ratios = cell_error * self.counts / self.squares
        return self.sizes * ratios ** (1 / (2 * self.rates + self.dims))

    def error(self, sizes: Floats) -> float:
        """Predict the error, given the sizes at all vertices of the mesh."""
        return float(
            np.sqrt(self.squares @ (sizes[self.vertices] / self.sizes) ** (2 * self.rates))
        )

    def cell_count(self, sizes: Floats) -> float:
        """Predict the number of cells, given the sizes at all vertices of the mesh."""
        return float(self.counts @ (self.sizes / sizes[self.vertices]) ** self.dims)


def _mean_at_ends(edges: Ints, values: Floats) -> Floats:
    """Average the values of the edges at each of their ends, in the order of the vertices."""
    _, ends, counts = np.unique(edges, return_inverse=True, return_counts=True)
    return np.asarray(np.bincount(ends.ravel(), values.repeat(2)) / counts)


def singular_vertices(mesh: GatheredMesh, corners: Ints, energies: Floats) -> Singular:
    """Return those `corners` at which u behaves like r^λ with λ < 1, and their exponents λ.

    The mean energy density within a distance r of such a vertex behaves like r^(2λ − 2). So λ
    follows from the densities in one and in two rings of cells, whatever the angle, the boundary
    conditions or the materials.
    """
    count, size = mesh.cells.shape
    starts = np.arange(0, count * size + 1, size)
    vertices_of_cells = sparse.csr_array((np.ones(count * size), mesh.cells.ravel(), starts))
    one_ring = sparse.csr_array(vertices_of_cells.T)[corners]
    two_rings = one_ring @ vertices_of_cells @ vertices_of_cells.T > 0
    amounts = np.column_stack([energies, mesh.shapes.volumes])
    with np.errstate(divide="ignore", invalid="ignore"):
        energy, volume = np.log((two_rings @ amounts) / (one_ring @ amounts)).T
        exponents = 1 + mesh.dim / 2 * (energy / volume - 1)
    singular = exponents < _MAX_EXPONENT
    return Singular(corners[singular], np.maximum(exponents[singular], _MIN_EXPONENT))
