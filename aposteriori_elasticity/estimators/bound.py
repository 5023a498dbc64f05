"""The error bound, assembled from its terms.

    e² ≤ Σ_T (η_gap + η_osc / √m)² + Σ_T L ‖ε(z)‖²_C

η_gap is the duality gap between the displacement and an equilibrated stress, η_osc is the
oscillation of the loads, and z lifts the error in the Dirichlet data. The tangent of the law lies
between m C and L C. For a linear law m = L = 1. In a curved cell the stress is in equilibrium
only up to a remainder η_rem, which is added to η_osc.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import hypot
from typing import Self

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.curved.equilibrated import EquilibratedStress
from aposteriori_elasticity.estimators import fields
from aposteriori_elasticity.estimators.reconstruction import StressReconstruction, Sweeps
from aposteriori_elasticity.estimators.terms import BoundTerms
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors

ETA_NAMES = ("disc", "lin", "projection", "quad", "osc", "dirichlet")

# An equilibrium defect is harmless below this fraction of the bound.
_NEGLIGIBLE = 1e-6
# The bound is raised by this multiple of the equilibrium defect. On thin cells, round-off can
# shift the bound by up to 20 times the defect.
_MARGIN = 100
# A body that expands freely has no stress. Its bound is compared with this fraction of ‖ε₀‖_C.
_THERMAL_FLOOR = 1e-3
# Nor has one that moves rigidly. Its bound is compared with this multiple of the round-off.
_ROUND_OFF_FLOOR = 1e7

_INACCURATE = (
    "The displacement does not balance the loads to round-off: the imbalance is {:.1e} of the "
    'bound. Solve more accurately, for instance with the solver method "direct".'
)
_LOOSE_PATCHES = (
    "A support holds only some components on a curve or face that is a single cell wide, and the "
    "stress cannot be equilibrated there: the imbalance is {:.1e} of the bound. Refine the mesh "
    "on that support."
)


class Eta(Mapping[str, float]):
    """The components of an estimate, by name. `eta.disc` is the same as `eta["disc"]`."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> float:
        raise AttributeError(f"eta has no part {name!r}. Its parts are {', '.join(self)}.")

    def __getitem__(self, name: str) -> float:
        return float(self.__dict__[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)

    def __len__(self) -> int:
        return len(self.__dict__)

    def __repr__(self) -> str:
        return f"Eta({self.__dict__})"


@dataclass(frozen=True, eq=False)
class Estimate:
    """A bound on the error of a displacement, in the energy norm.

    Attributes:
        bound: An upper bound on the error, if `guaranteed` is true.
        relative_bound: bound / reference_norm.
        energy_norm: The energy norm of the displacement, (∫σ(u_h):ε(u_h))^(1/2).
        guaranteed: Whether every assumption of the bound holds.
        notes: The reasons why the bound is not guaranteed, if any, and then any other notes.
        eta: The components of the estimate before any sweep. Each is the root of a sum of squares
            over the cells. In curved cells "osc" includes η_rem, which the sweeps change a little.
        sweeps: The number of global conjugate gradient iterations that sharpened the bound.
        imbalance: The equilibrium defect, divided by the larger of the energy norm and the bound.
        paper_bound: The bound as Botti and Riedlbeck state it, with the "afw" reconstruction.
        cell_bounds: The contribution of each owned cell. Their squares add up to the square of the
            bound.
        gaps: η_gap on each owned cell.
        oscillation: (η_osc + η_rem) / √m on each owned cell.
        curved_stress: σ_h in the curved cells, or None if the body has none.
        thickness: The thickness that the norms are for, in 2D. `gaps`, `oscillation` and `terms`
            are always for a unit thickness.
    """

    bound: float
    relative_bound: float
    energy_norm: float
    guaranteed: bool
    notes: tuple[str, ...]
    eta: Eta
    sweeps: int
    imbalance: float
    paper_bound: float | None
    cell_bounds: Floats = field(repr=False)
    moments: Floats = field(repr=False)
    terms: BoundTerms = field(repr=False)
    gaps: Floats = field(repr=False)
    oscillation: Floats = field(repr=False)
    curved_stress: EquilibratedStress | None = field(repr=False)
    thickness: float = field(default=1.0, repr=False)

    @classmethod
    def of(cls, terms: BoundTerms, moments: Floats, gaps: Floats | None = None) -> Self:
        """Build the estimate for the correction δ with these moments. Collective.

        Pass `gaps` if `terms.gap(moments)` is already known.
        """
        problem, energy_norm = terms.equilibration.problem, terms.energy_norm
        gaps = terms.gap(moments) if gaps is None else gaps
        comm, oscillation, imbalance = problem.body.comm, terms.oscillation, terms.imbalance
        curved_stress = None
        if terms.curved is not None:
            curved_stress = terms.equilibration.fitted(terms.curved.reconstruction, moments)
            gaps, oscillation, cells = gaps.copy(), oscillation.copy(), problem.body.curved.cells
            gaps[cells] = terms.curved.gap(curved_stress)
            m = np.array([law.m if law.m > 0 else 1.0 for law in problem.laws])
            oscillation[cells] += curved_stress.remainders / np.sqrt(m)[problem.cell_laws[cells]]
            imbalance = hypot(imbalance, parallel.global_norm(comm, curved_stress.imbalances))
        cell_bounds = np.hypot(gaps + oscillation, terms.dirichlet)
        relative_defect = _ratio(imbalance, parallel.global_norm(comm, cell_bounds))
        cell_bounds *= 1 + _MARGIN * min(_NEGLIGIBLE, relative_defect)
        bound = parallel.global_norm(comm, cell_bounds)
        violations = tuple(dict.fromkeys(terms.violations))
        harmless = _NEGLIGIBLE * bound + terms.round_off
        if not np.isfinite(bound):
            violations += (
                "The bound is not finite. Check the sizes of the loads and the stiffness.",
            )
        elif not violations and not imbalance <= harmless:
            cause = _LOOSE_PATCHES if terms.equilibration.has_loose_patches else _INACCURATE
            violations += (cause.format(_ratio(imbalance, bound)),)
        squares = [np.sum(np.square(eta)) for eta in _cell_eta(terms, curved_stress).values()]
        norms = np.sqrt(parallel.allreduce_sum(comm, squares)).tolist()
        return cls(
            bound=bound,
            relative_bound=_ratio(bound, max(energy_norm, _least_norm(terms))),
            energy_norm=energy_norm,
            guaranteed=not violations,
            notes=violations + terms.notes,
            eta=Eta(dict(zip(ETA_NAMES, norms, strict=True))),
            sweeps=0,
            imbalance=_ratio(imbalance, max(energy_norm, bound)),
            paper_bound=terms.paper_bound,
            cell_bounds=cell_bounds,
            moments=moments,
            terms=terms,
            gaps=gaps,
            oscillation=oscillation,
            curved_stress=curved_stress,
        )

    @classmethod
    def after_sweeps(
        cls, terms: BoundTerms, moments: Floats, sweeps: Sweeps, gaps: Floats | None = None
    ) -> Self:
        """Build the estimate as `of` does, and sharpen it. Collective."""
        if sweeps == 0 or (terms.curved is None and terms.sharpen is None):
            return cls.of(terms, moments, gaps).sharpened(sweeps)
        # It is costly to fit curved cells or to enclose a nonlinear gap, so the sweeps come first.
        moments, count = terms.swept(moments, sweeps)
        return replace(cls.of(terms, moments), sweeps=count)

    def sharpened(self, sweeps: Sweeps = "auto") -> Self:
        """Return the estimate after further sweeps. Its bound is never larger. Collective."""
        moments, count = self.terms.swept(self.moments, sweeps)
        if count == 0:
            return self
        # The sweeps minimise only one term of the bound, so the whole bound could have grown.
        swept = self.of(self.terms, moments).for_thickness(self.thickness)
        better = min(swept, self, key=lambda estimate: estimate.bound)
        return replace(better, sweeps=self.sweeps + count)

    def for_thickness(self, thickness: float) -> Self:
        """Return the estimate with each norm integrated over this thickness."""
        if thickness == self.thickness:
            return self
        factor = (thickness / self.thickness) ** 0.5
        return replace(
            self,
            bound=factor * self.bound,
            energy_norm=factor * self.energy_norm,
            eta=Eta({name: factor * norm for name, norm in self.eta.items()}),
            paper_bound=self.paper_bound and factor * self.paper_bound,
            cell_bounds=factor * self.cell_bounds,
            thickness=thickness,
        )

    @property
    def problem(self) -> Problem:
        return self.equilibration.problem

    @property
    def reference_norm(self) -> float:
        """The norm that a tolerance is a fraction of: `energy_norm`, or a floor if unstressed."""
        return max(self.energy_norm, self.thickness**0.5 * _least_norm(self.terms))

    @property
    def equilibration(self) -> StressReconstruction:
        return self.terms.equilibration

    @property
    def projected_stress(self) -> CellTensors:
        return self.terms.projected_stress

    @property
    def base(self) -> Floats:
        """`projected_stress` as one array. This was its name and its form in version 0.1."""
        return self.projected_stress.on_twins()

    @property
    def cell_eta(self) -> dict[str, Floats]:
        """The components of the estimate on each owned cell."""
        parts = _cell_eta(self.terms, self.curved_stress)
        return {name: self.thickness**0.5 * part for name, part in parts.items()}

    @cached_property
    def indicators(self) -> dolfinx.fem.Function:
        """The error indicators `cell_bounds`, as a DG0 function. Collective."""
        return fields.cell_function(self.problem.body, self.cell_bounds, "indicator")

    @cached_property
    def stress(self) -> dolfinx.fem.Function:
        """The equilibrated stress σ_h, projected on degree p in each cell. Collective.

        Note:
            σ_h itself is a polynomial on each of the d + 1 subcells of a cell: see `stress_at`.
            The projection has the same moments, but its tractions are not quite continuous.
        """
        return fields.tensor_function(
            self.problem.body, self.problem.degree, self.stress_on_subcells
        )

    def stress_on_subcells(self, cells: Ints) -> Floats:
        """The coefficients of σ_h on some owned cells. See `StressReconstruction.stresses`.

        In a curved cell σ_h is no polynomial, and they are those of its projection.
        """
        coefficients = self.equilibration.stresses(self.projected_stress, self.moments, cells)
        if self.curved_stress is not None:
            places, rows = self.problem.body.curved.find(cells)
            coefficients[places] = self.curved_stress.projection[rows]
        return coefficients

    def stress_at(self, cells: Ints, subcells: Ints, points: Floats) -> Floats:
        """σ_h as Mandel vectors (n, q, components), in one subcell of each of n owned cells.

        Args:
            cells: The cells.
            subcells: For each cell, the number of the subcell. Subcell f lies on facet f.
            points: Barycentric coordinates in the subcells, with the shape (n or 1, q, d + 1).
        """
        coefficients = self.stress_on_subcells(cells)[np.arange(len(cells)), subcells]
        values = orthonormal(self.problem.degree, points) @ coefficients
        if self.curved_stress is not None:
            places, rows = self.problem.body.curved.find(cells)
            own_points = np.broadcast_to(points, (len(cells), *points.shape[-2:]))[places]
            values[places] = self.curved_stress.at(rows, subcells[places], own_points)
        return values


def _cell_eta(terms: BoundTerms, curved_stress: EquilibratedStress | None) -> dict[str, Floats]:
    zeros = np.zeros(len(terms.oscillation))
    eta = {name: terms.cell_eta.get(name, zeros) for name in ETA_NAMES}
    if curved_stress is not None:
        eta["osc"] = eta["osc"].copy()
        eta["osc"][curved_stress.elements.curved.cells] += curved_stress.remainders
    return eta


def _least_norm(terms: BoundTerms) -> float:
    """The floor of `Estimate.reference_norm`, for a unit thickness."""
    if (thermal := terms.equilibration.problem.thermal) is not None and thermal.norm:
        return _THERMAL_FLOOR * thermal.norm
    return _ROUND_OFF_FLOOR * terms.noise if terms.energy_norm <= terms.noise else 0.0


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else (0.0 if part == 0 else float("inf"))
