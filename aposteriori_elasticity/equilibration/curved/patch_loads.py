"""The data of the patch problems in curved cells, and the tractions that their solution gives."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.equilibration.curved.local_fit import Fit, fit_stress
from aposteriori_elasticity.equilibration.curved.residuals import stress_residuals
from aposteriori_elasticity.equilibration.curved.statics import CurvedStatics
from aposteriori_elasticity.equilibration.equilibrator import LoadMoments
from aposteriori_elasticity.numerics.curved.cells import CurvedCells
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.numerics.curved.matrix_fields import times_table
from aposteriori_elasticity.numerics.polynomials import multi_indices, split_table


class CellLoads(NamedTuple):
    """The moments of the loads in each curved cell, weighted by each hat function ψ_a.

    Attributes:
        on_facets: The moments of the tractions: (rows, facet, a, k, d).
        in_cells: The moments of the body force: (rows, a, k, d).
    """

    on_facets: Floats
    in_cells: Floats

    @classmethod
    def of(cls, curved: CurvedCells, loads: tuple[LoadMoments, LoadMoments]) -> Self:
        """The curved cells' share of the loads on facets and in cells."""
        facets, cells = loads
        on_facets = np.zeros((len(curved), curved.dim + 1, *facets.values.shape[1:]))
        in_cells = np.zeros((len(curved), *cells.values.shape[1:]))
        places, rows = curved.find(facets.cells)
        on_facets[rows, np.asarray(facets.parts)[places]] = facets.values[places]
        places, rows = curved.find(cells.cells)
        in_cells[rows] = cells.values[places]
        return cls(on_facets, in_cells)


@dataclass(frozen=True, eq=False)
class CurvedReconstruction:
    """One stress and its loads in some curved cells. Nothing here is collective.

    Attributes:
        curved: The curved cells.
        degree: The degree p of the displacement.
        constrained: Whether a component is constrained on a facet: (rows, d + 1, d).
        stress: The projected stress S̄, which is in discrete equilibrium with the loads.
        body_forces: `CellLoads.in_cells`, per unit of the twin's volume.
        tractions: The moments of P̄N: (rows, facet, k, d).
    """

    curved: CurvedCells
    degree: int
    constrained: Bools
    stress: Floats
    body_forces: Floats
    tractions: Floats

    @classmethod
    def with_patch_loads(
        cls, curved: CurvedCells, degree: int, constrained: Bools, weights: Floats, stress: Floats,
        loads: tuple[LoadMoments, LoadMoments],
    ) -> tuple[Self, tuple[LoadMoments, LoadMoments]]:  # fmt: skip
        """Return the reconstruction, and the loads for the patch problems.

        Those loads include the residuals of the stress, so the patch problems must be given a zero
        stress in these cells. The `weights` come from `couple_shares.vertex_weights`.
        """
        given, data = CellLoads.of(curved, loads), CellLoads.of(curved, loads)
        tractions = np.empty_like(given.on_facets[:, :, 0])
        for rows in curved.batches(stress.shape[1]):
            batch = curved[rows]
            on_facets, in_cells = stress_residuals(CurvedElements(batch, degree), stress[rows])
            tractions[rows] = -on_facets.sum(axis=2)
            statics = CurvedStatics(batch, degree, constrained[rows])
            data.on_facets[rows], data.in_cells[rows] = statics.with_couples(
                on_facets + given.on_facets[rows], in_cells + given.in_cells[rows], weights[rows]
            )
        size = curved.dim + 1
        facets = data.on_facets.reshape(-1, *data.on_facets.shape[2:])
        replaced = (
            _replaced(curved, loads[0], curved.cells.repeat(size), np.arange(size), facets),
            _replaced(curved, loads[1], curved.cells, np.array([size]), data.in_cells),
        )
        return cls(curved, degree, constrained, stress, given.in_cells, tractions), replaced

    def __getitem__(self, rows: Ints | slice) -> Self:
        arrays = (array[rows] for array in (self.stress, self.body_forces, self.tractions))
        return type(self)(self.curved[rows], self.degree, self.constrained[rows], *arrays)

    def equilibrated_tractions(self, moments: Floats) -> Floats:
        """The moments of σ_h n, from the patches' `moments` in these cells: (rows, facet, k, d).

        On each facet σ_h n is a polynomial of degree p per unit of the twin's area. It is
        continuous, meets the loads, and holds each curved cell in balance of force and moment.
        """
        slots = self.tractions.shape[1] * self.tractions.shape[2]
        straight = moments[:, :slots].reshape(self.tractions.shape)
        return self.tractions + self._statics.true_tractions(straight)

    def imbalances(self, tractions: Floats) -> Floats:
        """The size of the resultant of each cell's loads. It is round-off or the solver's error."""
        return np.linalg.norm(self._statics.resultants(tractions, self.body_forces), axis=1)

    def fit(self, tractions: Floats, correction: Floats, compliances: Floats, degree: int) -> Fit:
        """Fit the equilibrated stress in a batch of cells.

        Args:
            tractions: The result of `equilibrated_tractions`.
            correction: The patches' δ on the twins, from `Flexibility.stresses`. S̄ + δ is a good
                first iterate, as it already has the best bubbles for the cell's shape and material.
            compliances: Each cell's C⁻¹.
            degree: The degree n of the stress element, which is at least p.
        """
        dim = self.curved.dim
        kept = min(self.stress.shape[1], len(multi_indices(dim, degree)))
        table = split_table(dim, degree)[:kept]
        target = times_table(self.stress[:, :kept].swapaxes(1, 2), table.reshape(kept, -1))
        start = target.reshape(*target.shape[:2], *table.shape[1:]).copy()
        start[..., : correction.shape[2]] += np.moveaxis(correction, 3, 1)
        return fit_stress(
            self.curved, tractions, self.body_forces, target, start, compliances, degree
        )

    @property
    def _statics(self) -> CurvedStatics:
        return CurvedStatics(self.curved, self.degree, self.constrained)


def _replaced(
    curved: CurvedCells, loads: LoadMoments, cells: Ints, parts: Ints, values: Floats
) -> LoadMoments:
    """Return `loads` with new rows for the curved cells. Each cell has the same `parts`."""
    kept = np.delete(np.arange(len(loads.cells)), curved.find(loads.cells)[0])
    kept_parts = np.broadcast_to(loads.parts, len(loads.cells))[kept]
    return LoadMoments(
        np.concatenate([loads.cells[kept], cells]),
        np.concatenate([kept_parts, np.tile(parts, len(curved))]),
        np.concatenate([loads.values[kept], values]),
    )
