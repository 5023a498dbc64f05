"""The figures and notes of a run's earlier levels. Their fields are not kept."""

import gc
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

from aposteriori_elasticity.adaptivity.result import Level, Result
from aposteriori_elasticity.adaptivity.solved_level import SolvedLevel
from aposteriori_elasticity.adaptivity.tolerance import Tolerance
from aposteriori_elasticity.quantities.peak import growth_warning

# Below this many unknowns, a level's memory is not worth a pass of the garbage collector.
_DOFS_WORTH_COLLECTING = 30_000


@dataclass
class History:
    """The record of an adaptive run. Every method is collective.

    Attributes:
        tolerance: The tolerance that the run must meet.
        levels: The figures of the finished levels.
        notes: Notes for the user on how the meshes were made.
        gain: The factor by which the most recent sweeps lowered the bound.
        resumed: After a resume, the saved figures of the level that is being solved again.
        is_at_max_dofs: Whether max_dofs kept the newest mesh from being finer.
        observers: Functions that are called with the current result whenever a level is added.
    """

    tolerance: Tolerance
    levels: list[Level] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    gain: float = 1.0
    resumed: Level | None = None
    is_at_max_dofs: bool = False
    observers: list[Callable[[Result], None]] = field(default_factory=list)
    _last_added: float | None = None

    def add(self, level: SolvedLevel, limit: str | None) -> Result:
        """Record a level, and return the result so far. `limit` says why no level can follow."""
        is_last = limit is not None or self.tolerance.is_met(level)
        seconds_to_adapt = level.solution.started - (self._last_added or level.solution.started)
        saved = None if is_last else self.resumed
        self.levels.append(saved or level.figures(seconds_to_adapt))
        # A level that had its sweeps before its first bound does not show their gain.
        self.gain, self.resumed = level.gain if level.gain and level.gain > 1 else self.gain, None
        result = self._result(level, limit)
        for observer in self.observers:
            observer(result)
        self._last_added = perf_counter()
        return result

    def end_with(self, level: SolvedLevel, limit: str) -> Result:
        """Return the final result when the level added last turns out to be the last one."""
        self.levels[-1] = level.figures(self.levels[-1].seconds["adapt"])
        return self._result(level, limit)

    def free_earlier_levels(self) -> None:
        """Free the memory of earlier levels, whose objects form reference cycles."""
        if self.levels and self.levels[-1].dofs > _DOFS_WORTH_COLLECTING:
            gc.collect()

    def _result(self, level: SolvedLevel, limit: str | None) -> Result:
        """Return the result of a run that ends at `level`."""
        solution, estimate = level.solution, level.estimate
        converged = self.tolerance.is_met(level)
        notes = [*estimate.notes, *_unstressed_notes(level), *_geometry_notes(level)]
        notes += [*level.problem.notes, *solution.notes]
        notes += self.notes
        if limit and not converged:
            advice = self.tolerance.advice(level)
            aim = "a verdict" if self.tolerance.goal_has_limit else "the tolerance"
            notes.insert(0, f"The run stopped short of {aim}: {limit}.{advice}")
        if warning := growth_warning([figures.peak for figures in self.levels]):
            notes.append(warning)
        reported = "\n".join(notes)
        for name, interval in level.quantities.items():
            notes += [f"{name}: {note}" for note in interval.notes if note not in reported]
        return Result(
            tuple(self.levels),
            solution,
            estimate,
            converged=converged,
            guaranteed=estimate.guaranteed,
            notes=tuple(dict.fromkeys(notes)),
            reactions=solution.reactions,
            quantities=level.quantities,
            peak=level.peak,
            tolerance=self.tolerance.relative,
            absolute_tolerance=self.tolerance.absolute,
            goal=self.tolerance.goal,
        )


def _unstressed_notes(level: SolvedLevel) -> list[str]:
    if (norm := level.estimate.reference_norm) <= level.estimate.energy_norm:
        return []
    state, cause = "moves without strain, so check its supports", "round-off"
    if level.problem.thermal is not None:
        state, cause = "expands almost freely", "the thermal strain"
    return [
        f"The body {state}. The relative bound is a fraction of {norm:.3g}, which {cause} sets."
    ]


def _geometry_notes(level: SolvedLevel) -> list[str]:
    """Return a note on the error from approximating curved geometry, if there is any."""
    if level.geometry is None or not (size := level.geometry.norm):
        return []
    percentage = f" ({100 * size / norm:.3g}%)" if (norm := level.estimate.reference_norm) else ""
    is_curved = level.problem.body.is_curved
    cause = "The gap between the two adds" if is_curved else "Its straight facets add"
    return [
        f"The bound is for the meshed body, not for its curved geometry. {cause} an "
        f"estimated {size:.3g}{percentage}."
    ]
