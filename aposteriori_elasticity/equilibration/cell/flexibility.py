"""The complementary energy of a cell as a quadratic form in its moments, bubbles eliminated."""

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.cell.matrices import MassWork, set_matrices
from aposteriori_elasticity.equilibration.cell.metrics import (
    GROUP,
    GroupWork,
    Metrics,
    element_tables,
    set_metrics,
)
from aposteriori_elasticity.equilibration.cell.stress import apply_flexibility
from aposteriori_elasticity.equilibration.elements import StressElement
from aposteriori_elasticity.equilibration.layout import Cells
from aposteriori_elasticity.numerics.simplex import Simplices
from aposteriori_elasticity.numerics.tensors import times_material, to_mandel


class Flexibility:
    """The flexibility matrix F of each cell: xᵀFx = min ∫|Nσ|² over stresses with moments x.

    Args:
        element: The stress element.
        geometry: The geometry of the cells.
        cells: The same cells, in the form that kernels take.
        norms: The matrix N of each material, acting on the element's components. It is a root of
            the compliance, or the identity.
        materials: The material index of each cell.
    """

    def __init__(
        self, element: StressElement, geometry: Simplices, cells: Cells, norms: Floats,
        materials: Ints, ) -> None:  # fmt: skip
        self.element, self._cells, self._norms, self._materials = element, cells, norms, materials
        self._sizes, self._tables = sizes, tables = element_tables(element)
        count, bubbles = sizes.components, sizes.bubbles
        self.matrix_shape = (sizes.dim + 1, sizes.dim + 1, sizes.facet_entries, sizes.facet_entries)
        self._work = GroupWork(
            weights=np.zeros((GROUP, sizes.pairs)),
            moments=np.zeros((GROUP, sizes.dofs, sizes.dim)),
            stress=np.zeros((GROUP, count, sizes.points)),
            rooted=np.zeros((GROUP, count, sizes.points)),
            pulled=np.zeros((GROUP, count, sizes.points)),
            bubble=np.zeros((GROUP, bubbles)),
            bubble_mass=np.zeros((GROUP, bubbles, bubbles)),
            vector=np.zeros(max(count, bubbles)),
            square=np.zeros((sizes.dim, sizes.dim)),
        )
        self._metrics = Metrics(
            np.ascontiguousarray(geometry.inverse_jacobians),
            np.empty((len(geometry), count, count)),
            np.empty((len(geometry), bubbles * (bubbles + 1) // 2)),
        )
        self._scales = np.abs(geometry.determinants) ** -0.5
        shapes = geometry.jacobians, self._scales
        set_metrics(sizes, tables, *shapes, norms, materials, self._metrics, self._work)

    def _fill(self, moments: Floats, cells: Ints | None, **given: Floats) -> None:
        cells = np.arange(len(moments), dtype=np.int32) if cells is None else cells
        sizes = self._sizes
        moments = np.ascontiguousarray(moments).reshape(len(cells), sizes.dofs, sizes.dim)
        apply_flexibility(
            sizes,
            self._tables,
            self._metrics,
            cells,
            moments,
            given.get("added", np.empty((0, sizes.in_cell, sizes.components))),
            given.get("gradients", moments[:0]),
            given.get("energies", np.empty(0)),
            given.get("stresses", np.empty((0, sizes.points, sizes.components))),
            self._work,
        )

    def gradients(self, moments: Floats, cells: Ints | None = None) -> Floats:
        """Return Fx for each row x of `moments`. By default the rows belong to the first cells."""
        gradients = np.empty(moments.shape)
        self._fill(moments, cells, gradients=gradients)
        return gradients

    def energies(self, moments: Floats, plus: Floats | None = None) -> Floats:
        """Return xᵀFx on the first cells, computed as a sum of squares.

        With `plus`, return ∫|N(σ + plus)|² for the same minimising stress σ. The offset `plus`
        holds Mandel vectors in the basis `orthonormal` of degree p − 1.
        """
        count, arrays = len(moments), {"energies": np.empty(len(moments))}
        if plus is not None:
            maps = to_mandel(self.element.components).T @ self._norms.swapaxes(1, 2)
            added = times_material(plus, maps, self._materials[:count])
            arrays["added"] = added / (self.element.scale * self._scales[:count, None, None])
        self._fill(moments, None, **arrays)
        return arrays["energies"]

    def stresses(self, moments: Floats, cells: Ints) -> Floats:
        """Return the stress on `orthonormal`: (cells, subcells, polynomials, components)."""
        sizes, subcells = self._sizes, len(self.element.subcells)
        rooted = np.empty((len(moments), sizes.points, sizes.components))
        self._fill(moments, cells.astype(np.int32), stresses=rooted)
        back = np.linalg.inv(self._norms).swapaxes(1, 2)
        stresses = times_material(rooted, back, self._materials[cells])
        stresses *= self.element.scale * self._scales[cells, None, None]
        return stresses.reshape(len(moments), subcells, sizes.points // subcells, sizes.components)

    def works(self, strains: Floats, cells: Ints) -> Floats:
        """Apply the transpose of `stresses`: each unit moment's work on these strains."""
        sizes, element, metrics = self._sizes, self.element, self._metrics
        count, roots = len(cells), metrics.roots[cells]
        bubble_roots = np.zeros((count, sizes.bubbles, sizes.bubbles))
        bubble_roots[:, *np.tril_indices(sizes.bubbles)] = metrics.bubble_roots[cells]
        rows = strains.reshape(count, sizes.points, sizes.components)
        rooted = times_material(rows, np.linalg.inv(self._norms), self._materials[cells])
        pulled = roots.swapaxes(1, 2) @ rooted.swapaxes(1, 2)
        on_bubbles = (pulled.reshape(count, -1) @ element.bubbles.T)[..., None]
        weights = (bubble_roots.swapaxes(1, 2) @ (bubble_roots @ on_bubbles))[..., 0]
        pulled -= roots.swapaxes(1, 2) @ roots @ (weights @ element.bubbles).reshape(pulled.shape)
        works = (pulled.reshape(count, -1) @ element.lift.T).reshape(count, -1, sizes.dim)
        scales = 1 / (element.scale * self._scales[cells, None, None])
        return scales * works @ metrics.inverse_jacobians[cells]

    def matrices(self, cells: Ints, places: Ints, store: Floats, work: MassWork) -> None:
        """Write each cell's facet blocks of F, in shared order, to `store[places[cell]]`."""
        order = self._cells.orders, self._cells.dofs
        set_matrices(self._sizes, self._metrics, *order, cells, places, store, work)
