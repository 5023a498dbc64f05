"""The terms of sliding faces, springs and rigid faces in an adjoint problem and its interval.

See docs/theory/supports.md. A reaction along the axis e moves its support by −e in the adjoint.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.estimators.dirichlet.directed import DirectedLifting
from aposteriori_elasticity.estimators.dirichlet.term import DirichletTerm, directed_term
from aposteriori_elasticity.estimators.geometry.weak_supports import Supported
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.stresses import strain_coefficients
from aposteriori_elasticity.solver.weak_supports import SupportTractions

SHARED = (
    "These facets meet others that hold the same direction, and the energy does not bound how the "
    "two share the force. Ask for their joint reaction to get an interval."
)
_HIGHEST_DEGREE = 6


class WeakReaction(NamedTuple):
    """The force along an axis of the weak supports in a region, and the adjoint's `shifts`."""

    value: float
    shifts: dict[int, Floats]
    obstacle: str | None


def weak_reaction(tractions: SupportTractions | None, region: Bools, axis: int) -> WeakReaction:
    """Return the reaction of the weak supports on the facets `region`. Collective."""
    if tractions is None:
        return WeakReaction(0.0, {}, None)
    weak, comm = tractions.weak, tractions.weak.body.comm
    inside, shifts, obstacle = region[weak.facets.cells, weak.facets.local], {}, None
    for number, entry in enumerate(weak.conditions):
        own = inside[weak.numbers == number]
        if not entry.is_rigid and parallel.global_any(comm, own):
            shifts[number] = -np.eye(weak.body.dim)[axis]
            if parallel.global_any(comm, ~own):
                obstacle = "This is only a part of a support. Ask for the reaction of all of it."
    forces = np.vecdot(weak.weights * tractions.values, weak.directions[..., axis])
    value = parallel.global_sum(comm, forces[inside & np.isin(weak.numbers, list(shifts))])
    return WeakReaction(value, shifts, obstacle)


@dataclass(frozen=True, eq=False)
class AdjointSupports:
    """The weak supports under the adjoint displacement w − χ. Members are collective.

    Attributes:
        problem: A problem that has weak supports.
        w: The adjoint displacement.
        lifting: The χ of a reaction on a plain support, or None.
        shifts: The vector by which a reaction moves each of its conditions, by their index.
        loading: The virtual loads.
    """

    problem: Problem
    w: dolfinx.fem.Function
    lifting: dolfinx.fem.Function | None
    shifts: Mapping[int, Floats]
    loading: Loading | None

    @cached_property
    def tractions(self) -> SupportTractions:
        problem, weak = self.problem, self.problem.weak
        assert weak is not None
        given = np.zeros_like(weak.given)
        for number, shift in self.shifts.items():
            given[weak.numbers == number] = weak.directions[weak.numbers == number] @ shift
        strains = strain_coefficients(problem, self._whole)
        return SupportTractions.of(
            problem, self._whole.x.array, strains, given, weak.applied(self.loading)
        )

    @cached_property
    def term(self) -> DirichletTerm:
        """The energy of a field z̃ that makes the adjoint displacement meet the supports."""
        rest = self.tractions.spring_norms(self.tractions.rest)
        if all(entry.stiffness for entry in self.tractions.weak.conditions):
            return DirichletTerm(rest)
        lifting = DirectedLifting(self.problem, self._whole, self.tractions, self.shifts)
        term = directed_term(lifting, self.tractions)
        # In an interval, z̃ and the springs' rest add as norms, and not as squares.
        return replace(term, norms=term.norms + rest)

    @property
    def supported(self) -> Supported:
        return Supported(self._whole, self.tractions, self.shifts)

    @property
    def violations(self) -> tuple[str, ...]:
        """The reasons to withdraw the interval.

        The prescribed values enter it only by their samples, so they must be polynomials.
        """
        conditions, body = self.tractions.weak.conditions, self.problem.body
        degrees = [entry.coefficient.polynomial_degree(body, straight=True) for entry in conditions]
        return (SHARED,) * bool(self.term.violations) + tuple(
            f"An interval needs the value of {entry.label} to be a polynomial of degree "
            f"{_HIGHEST_DEGREE} or less."
            for entry, degree in zip(conditions, degrees, strict=True)
            if degree is None or degree > _HIGHEST_DEGREE
        )

    @cached_property
    def _whole(self) -> dolfinx.fem.Function:
        whole = self.w.copy()
        if self.lifting is not None:
            whole.x.array[:] -= self.lifting.x.array
        return whole
