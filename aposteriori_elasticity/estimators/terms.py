"""The terms that a bound is computed from, for the primal problem or an adjoint one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.equilibration.curved.equilibrated import EquilibratedStress
from aposteriori_elasticity.equilibration.curved.patch_loads import CurvedReconstruction
from aposteriori_elasticity.estimators.reconstruction import StressReconstruction, Sweeps
from aposteriori_elasticity.solver.cell_tensors import CellTensors

# Below this fraction of the energy norm, a term of the bound is round-off.
_ROUND_OFF = 1e-10


class CurvedTerms(NamedTuple):
    """What the bound needs in the curved cells.

    Attributes:
        reconstruction: `Correction.curved`, from which the equilibrated stress is fitted.
        gap: The function that returns η_gap of that stress in each curved cell. It is called on
            every rank.
    """

    reconstruction: CurvedReconstruction
    gap: Callable[[EquilibratedStress], Floats]


@dataclass(frozen=True, eq=False)
class BoundTerms:
    """Everything that a bound is computed from. Arrays have a row for each owned cell.

    Attributes:
        equilibration: The solver of the patch problems.
        projected_stress: The polynomial stress σ̄. The equilibrated stress is σ_h = σ̄ + δ.
        gap: The function that returns η_gap for the moments of any correction δ that equilibrates
            σ̄. Its values in curved cells are not used.
        oscillation: The oscillation of the loads, η_osc / √m.
        dirichlet: The Dirichlet term, √L ‖ε(z)‖_C.
        cell_eta: The components of the estimate before any sweep. Missing ones are zero.
        energy_norm: The energy norm of the displacement, (∫σ(u_h):ε(u_h))^(1/2).
        imbalance: The equilibrium defect that the patch problems left. See `Correction`.
        violations: One message for each assumption of the bound that is known to fail.
        notes: Messages that do not affect the guarantee.
        paper_bound: The bound as Botti and Riedlbeck state it.
        noise: The energy norm of the round-off in u_h. It is not zero even for a rigid motion.
        sharpen: A replacement for `StressReconstruction.sharpen`, for a gap other than ‖δ‖_A.
        curved: The terms of the curved cells. It is None on every rank if the body has none.
    """

    equilibration: StressReconstruction
    projected_stress: CellTensors
    gap: Callable[[Floats], Floats]
    oscillation: Floats
    dirichlet: Floats
    cell_eta: Mapping[str, Floats]
    energy_norm: float
    imbalance: float
    violations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    paper_bound: float | None = None
    noise: float = 0.0
    sharpen: Callable[[Floats, Sweeps, float], tuple[Floats, int]] | None = None
    curved: CurvedTerms | None = None

    @property
    def round_off(self) -> float:
        """The size below which a term of the bound means nothing."""
        return _ROUND_OFF * self.energy_norm + self.noise

    def swept(self, moments: Floats, sweeps: Sweeps) -> tuple[Floats, int]:
        """Return the moments after these sweeps, and the number of sweeps. Collective."""
        return (self.sharpen or self.equilibration.sharpen)(moments, sweeps, self.round_off)
