"""The equilibrated stress σ_h in curved cells, and its terms of the bound."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.curved.local_fit import split_rule
from aposteriori_elasticity.equilibration.curved.patch_loads import CurvedReconstruction
from aposteriori_elasticity.numerics.curved.cells import CurvedCells, evaluated
from aposteriori_elasticity.numerics.curved.constants import boundary_constants, cell_constants
from aposteriori_elasticity.numerics.curved.deformation import Deformation
from aposteriori_elasticity.numerics.curved.distortion import Distortion
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.numerics.curved.matrix_fields import times_table
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import barycentric_split, rule

_STRONGLY_CURVED = 0.5  # From this K_T γ on, the remainder of degree p + 1 is as large as the gap.
# The fit multiplies by large tables, which are read once for each batch.
_LARGER_BATCHES = 4


class Samples(NamedTuple):
    """σ_h and ε_h at quadrature points, as (rows, points, components), and the true weights."""

    rows: Ints
    stresses: Floats
    strains: Floats
    volumes: Floats


class _Batch(NamedTuple):
    """The stress S in some curved cells.

    Its coefficients on `orthonormal(degree)` have the shape (rows, components, pieces,
    polynomials).
    """

    rows: Ints
    degree: int
    coefficients: Floats

    def values(self, points: Floats) -> Floats:
        """Evaluate S at the same points of each piece: (rows, components, pieces × points)."""
        S = times_table(self.coefficients, orthonormal(self.degree, points).T)
        return S.reshape(*S.shape[:2], S.shape[2] * S.shape[3])


@dataclass(frozen=True, eq=False)
class EquilibratedStress:
    """σ_h = F S Fᵀ / det F, where S is a polynomial on each piece of the barycentric split.

    Attributes:
        elements: The cells, and the displacement's degree.
        batches: The stress S, in batches of cells. Every stress on a mesh has the same batches.
        tractions: The result of `CurvedReconstruction.equilibrated_tractions`. σ_h n only
            approximates these tractions.
        remainders: The remainder η_rem of each cell, which counts as oscillation.
        imbalances: The resultant of each cell's loads, in the units of the bound. Their squares are
            added to the square of the patches' equilibrium defect.
    """

    elements: CurvedElements
    batches: tuple[_Batch, ...]
    tractions: Floats
    remainders: Floats
    imbalances: Floats

    @classmethod
    def of(
        cls, reconstruction: CurvedReconstruction, moments: Floats,
        corrections: Callable[[Ints], Floats], compliances: Floats, distortion: Distortion,
    ) -> Self:  # fmt: skip
        """Fit the stress to the solution of the patch problems, after any number of sweeps.

        Args:
            reconstruction: The object that made the data of the patch problems.
            moments: The moments of the correction δ in the curved cells.
            corrections: Returns δ on the twins of some owned cells, like
                `StressReconstruction.stresses`.
            compliances: The compliance C⁻¹ of each curved cell.
            distortion: The bounds on the distortion of those cells.
        """
        elements = CurvedElements(reconstruction.curved, reconstruction.degree)
        curved, tractions = elements.curved, np.empty_like(reconstruction.tractions)
        remainders, imbalances = np.empty((2, len(curved)))
        for run in curved.batches(tractions.shape[1] * tractions.shape[2]):
            some = reconstruction[run]
            tractions[run] = some.equilibrated_tractions(moments[run])
            imbalances[run] = some.imbalances(tractions[run])
        batches = []
        for rows, degree in _batches(elements, distortion):
            some, correction = reconstruction[rows], corrections(curved.cells[rows])
            stress, remainders[rows] = some.fit(
                tractions[rows], correction, compliances[rows], degree
            )
            batches.append(_Batch(rows, degree, stress))
        softness = np.sqrt(np.linalg.eigvalsh(compliances)[:, -1])
        # A cell with no finite Korn factor must make the bound infinite, even with a zero
        # remainder.
        remainders = distortion.korn_factor * softness * (remainders + np.finfo(float).tiny)
        imbalances *= softness * curved.twins.diameters / np.sqrt(curved.twins.volumes)
        return cls(elements, tuple(batches), tractions, remainders, imbalances)

    def values(self, points: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Yield the rows of each batch, and σ_h at barycentric points of each piece.

        The values have the shape (rows, pieces, points, components).
        """
        curved = self.elements.curved
        in_cells = np.concatenate(points @ barycentric_split(curved.dim))
        for batch in self.batches:
            found = Deformation.at(curved[batch.rows], in_cells).true_stresses(batch.values(points))
            yield batch.rows, np.moveaxis(found.reshape(*found.shape[:2], -1, len(points)), 1, 3)

    def at(self, rows: Ints, pieces: Ints, points: Floats) -> Floats:
        """σ_h (n, q, components) in one piece of each of n rows, at its points (n, q, d + 1)."""
        curved = self.elements.curved
        S: Floats = np.empty((len(rows), curved.dim * (curved.dim + 1) // 2, points.shape[1]))
        for batch in self.batches:
            places = np.flatnonzero(np.isin(rows, batch.rows))
            own = batch.coefficients[np.searchsorted(batch.rows, rows[places]), :, pieces[places]]
            S[places] = own @ orthonormal(batch.degree, points[places]).swapaxes(1, 2)
        if len(rows):
            in_cells = points @ barycentric_split(curved.dim)[pieces]
            S = Deformation.at(curved[rows], in_cells).true_stresses(S)
        return S.swapaxes(1, 2)

    @cached_property
    def projection(self) -> Floats:
        """σ_h projected on degree p in each piece: (rows, pieces, polynomials, components)."""
        dim, degree = self.elements.curved.dim, self.elements.degree
        points, weights = rule(dim, 2 * degree + 2)
        tests = orthonormal(degree, points).T * weights
        result = np.empty((len(self.remainders), dim + 1, len(tests), dim * (dim + 1) // 2))
        for rows, values in self.values(points):
            result[rows] = tests @ values
        return result

    def samples(
        self, strains: Floats, plus: Floats | None = None, quadrature: int = 0
    ) -> Iterator[Samples]:
        """Yield σ_h + `plus` and ε_h at the quadrature points of each piece, in batches.

        Args:
            strains: The strain E on the twins.
            plus: A projected stress S̄ to add, such as the prestress of an adjoint problem.
            quadrature: The least degree of the rule. For S of degree n, it is at least 2n + 2.
        """
        curved, m = self.elements.curved, self.elements.tensor_degree
        for batch in self.batches:
            rows, order = batch.rows, max(quadrature, 2 * batch.degree + 2)
            points, weights = split_rule(curved.dim, order)
            S = batch.values(rule(curved.dim, order).points)
            if plus is not None:
                S += evaluated(plus[rows].swapaxes(1, 2), m, points)
            deformation = Deformation.at(curved[rows], points)
            E = evaluated(strains[rows].swapaxes(1, 2), m, points)
            yield Samples(
                rows,
                deformation.true_stresses(S).swapaxes(1, 2),
                deformation.true_strains(E).swapaxes(1, 2),
                curved.twins.volumes[rows, None] * deformation.determinants * weights,
            )

    def misfits(
        self, strains: Floats, stiffnesses: Floats, plus: Floats | None = None
    ) -> Iterator[tuple[Ints, Floats]]:
        """Yield σ_h + `plus` − Cε_h in batches, scaled so that dot products are products in C⁻¹."""
        for rows, stresses, true_strains, volumes in self.samples(strains, plus):
            roots = np.linalg.cholesky(stiffnesses[rows])
            scaled = np.linalg.inv(roots) @ stresses.swapaxes(1, 2)
            scaled -= roots.swapaxes(1, 2) @ true_strains.swapaxes(1, 2)
            yield rows, (scaled * np.sqrt(volumes)[:, None]).reshape(len(roots), -1)

    def gaps(self, strains: Floats, stiffnesses: Floats, plus: Floats | None = None) -> Floats:
        """Return η_gap in each curved cell, for linear laws."""
        gaps = np.empty(len(strains))
        for rows, misfits in self.misfits(strains, stiffnesses, plus):
            gaps[rows] = np.sqrt(np.vecdot(misfits, misfits))
        return gaps


def _batches(elements: CurvedElements, distortion: Distortion) -> Iterator[tuple[Ints, int]]:
    """Yield the rows of each batch, and the degree of S in them.

    Each further degree lowers η_rem two to five times.
    """
    curved, p = elements.curved, elements.degree
    degrees = np.where(distortion.bending > _STRONGLY_CURVED, max(p + 2, 5), p + 1)
    for degree in np.unique(degrees).tolist():
        rows = np.flatnonzero(degrees == degree)
        points = len(split_rule(curved.dim, 2 * degree + 2).weights)
        yield from ((rows[run], degree) for run in curved[rows].batches(points // _LARGER_BATCHES))


def oscillation_factors(
    curved: CurvedCells, degree: int, distortion: Distortion
) -> tuple[Floats, Floats]:
    """Return the factors that replace K_T ‖J‖² and K_F ‖J‖² in η_osc, on each curved cell.

    The remainder r of a load is taken per unit of the twin's measure. It is orthogonal to degree p,
    in the cell as on its facets. In B⁻¹r = r + (B⁻¹ − I) r, the first term therefore takes the
    smaller constant.
    """
    factor, deviation = distortion.korn_factor, distortion.deviation
    low, high = cell_constants(curved.dim, degree + 1)
    low_on_facets, high_on_facets = boundary_constants(curved.dim, degree)
    return factor * (high + low * deviation), factor * (high_on_facets + low_on_facets * deviation)
