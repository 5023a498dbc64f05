"""Goal-oriented error estimation: an interval for each quantity of interest.

Let δ and δ̃ be the equilibrated minus the finite element stress in the primal and the adjoint
problem, and η_T and η̃_T their A-norms in a cell. Let b_T and b̃_T be those norms plus the
oscillations, and b and b̃ the roots of their sums of squares. Then the true Q(u) lies within

    b̃ (b/2 + η_D) + ½ Σ (b_T b̃_T − η_T η̃_T)

of Q(u_h) + ½(δ, δ̃)_A + R(w_h) + ∫(g̃ − τ_h n)·(u_D − u_h).

Here η_D is the Dirichlet term, and R is the algebraic residual of the solver.
docs/theory/intervals.md has the proof.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.estimators.geometry.shape_derivative import Integrands, geometry_shift
from aposteriori_elasticity.estimators.nonlinear.gap import DualityGap, is_convex
from aposteriori_elasticity.estimators.nonlinear.straight_model import as_straight, from_straight
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.quantities.adjoint.dirichlet_residual import DirichletResidual
from aposteriori_elasticity.quantities.adjoint.linearisation import Linearisation
from aposteriori_elasticity.quantities.adjoint.load import VirtualLoad, virtual_load
from aposteriori_elasticity.quantities.adjoint.solve import Adjoint, solve_adjoints
from aposteriori_elasticity.quantities.adjoint.weak_supports import AdjointSupports
from aposteriori_elasticity.quantities.checks import labelled
from aposteriori_elasticity.quantities.interval import Interval
from aposteriori_elasticity.quantities.kinds import Functional, HotSpot, Probe, Quantity, Reaction
from aposteriori_elasticity.quantities.probes import probed
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.projection import products, stress_norms
from aposteriori_elasticity.solver.solution import Solution
from aposteriori_elasticity.solver.stresses import (
    strain_coefficients,
    strains_at,
    stress_coefficients,
    stresses_at,
)

_ROUND_OFF = 1e-13
_SAME_STRESS = 1e-8
# An adjoint gets sweeps if they lowered the primal gap by the first factor. The second is for the
# goal's hot spot, whose adjoint is otherwise taken over from before the primal sweeps.
_GAIN_WORTH_SWEEPS, _GAIN_WORTH_SOLVING_AGAIN = 1.25, 1.05
# The norm of a stress in a curved cell is no integral of a polynomial, so it is raised a little.
_QUADRATURE_OF_NORM = 1.01
_NOT_LINEAR = (
    "The law is not linear, so the error is estimated by the tangent, and not bounded. It can be "
    "larger, above all where the mesh does not resolve a yield zone."
)


def evaluate(
    solution: Solution,
    estimate: Estimate,
    quantities: Sequence[Quantity],
    *,
    goal: str | None = None,
    is_interim: bool = False,
) -> dict[str, Interval]:
    """Compute each quantity and, where possible, bounds on its true value. Collective.

    Args:
        solution: The solution. Its factors are reused for the adjoint problems.
        estimate: The estimate of `solution`.
        quantities: The quantities. A `where` or a `ball` is evaluated on this mesh. Use
            `fix_regions` to keep the same region on refined meshes.
        goal: The name of a quantity whose adjoint gets as many sweeps as `estimate` had. Other
            adjoints get them only if they lowered the primal bound by much, as on stretched cells.
        is_interim: Whether a finer mesh or a sharper estimate follows. An interval may then be left
            wider to save adjoint problems, and has a `forecast`.
    """
    if estimate.problem is not solution.problem:
        raise InputError("The estimate is of another problem. Give estimate(problem, solution).")
    primal, intervals = _Primal(Linearisation(solution), estimate.for_thickness(1)), {}
    entries = list(labelled(quantities, solution.problem.dim))
    progress.announce("bounding the quantities")
    loads = {
        quantity.name: replace(
            virtual_load(primal.state, quantity, label), needs_bounds=quantity.limit is not None
        )
        for label, quantity in entries
        if not isinstance(quantity, Probe | HotSpot)
    }
    adjoints = primal.adjoints(
        (load, estimate.sweeps if name == goal else primal.sweeps(_GAIN_WORTH_SWEEPS))
        for name, load in loads.items()
    )
    for label, quantity in entries:
        progress.announce("bounding the quantities")
        if isinstance(quantity, Probe):
            interval = probed(solution, primal.state.strains, quantity)
        elif isinstance(quantity, HotSpot):
            with located(label):
                interval = primal.hot_spot(quantity, quantity.name == goal, is_interim)
        else:
            interval = primal.interval(loads[quantity.name], next(adjoints))
            is_total = isinstance(quantity, Reaction | Functional)
            interval = interval.times(solution.problem.thickness if is_total else 1)
        limit = None if quantity.limit is None else float(quantity.limit)
        intervals[quantity.name] = replace(interval, limit=limit)
    return intervals


class _Primal:
    """The terms from the primal problem, which the intervals of all quantities share."""

    def __init__(self, state: Linearisation, estimate: Estimate) -> None:
        self.state, self.estimate, self.comm = state, estimate, state.problem.body.comm

    def hot_spot(self, quantity: HotSpot, is_goal: bool, is_interim: bool) -> Interval:
        """Return the interval of a hot spot, which the adaptive loop may have placed already."""
        from aposteriori_elasticity.quantities.hot_spot.interval import hot_spot_interval
        from aposteriori_elasticity.quantities.hot_spot.spots import FoundHotSpot, find_spots

        if not isinstance(quantity, FoundHotSpot):
            quantity = find_spots(self.state.solution, self.estimate, quantity)
        # In 2D the further adjoints are too cheap to save. The bound misses a thermal remainder.
        problem = self.state.problem
        is_brief = is_interim and problem.dim == 3 and problem.thermal is None
        known = quantity.adjoints

        def bound(loads: Sequence[VirtualLoad], is_main: bool) -> list[Interval]:
            sweeps = self.sweeps(
                _GAIN_WORTH_SOLVING_AGAIN if is_goal and is_main else _GAIN_WORTH_SWEEPS
            )
            new = [(load, sweeps) for load in loads if (load, sweeps) not in known]
            known.update(zip(new, self.adjoints(new), strict=True))
            return [self.interval(load, known[load, sweeps], is_main) for load in loads]

        return hot_spot_interval(quantity, bound, self.estimate.bound if is_brief else None)

    def sweeps(self, least_gain: float) -> int:
        """Return the primal number of sweeps if they lowered ‖δ‖_A by this factor, or else 0."""
        return self.estimate.sweeps if self._gain_of_sweeps > least_gain else 0

    def adjoints(self, wanted: Iterable[tuple[VirtualLoad, int]]) -> Iterator[Adjoint | str]:
        return solve_adjoints(self.state, self.estimate.equilibration, wanted)

    def interval(
        self, load: VirtualLoad, adjoint: Adjoint | str, has_geometry: bool = True
    ) -> Interval:
        """Return the interval of one quantity."""
        state, problem = self.state, self.state.problem
        if isinstance(adjoint, str):
            return Interval(load.value, region=load.region, notes=(adjoint, *load.notes))
        value = load.value - state.work(state.residual, adjoint.w.x.array)
        round_off = self._round_off(adjoint)
        margin = round_off + load.value_error + adjoint.margin
        violations = adjoint.estimate.notes
        if self._dirichlet_residual is not None:
            work, error = self._dirichlet_residual.work(adjoint.estimate, adjoint.loading)
            value, margin = value + work, margin + error
        if adjoint.supports is not None:
            work, error = self._weak_terms(adjoint.supports)
            value, margin = value + work, margin + error
        if problem.is_linear:
            interval = self._bounded(value, margin, adjoint, load)
        elif load.needs_bounds and load.virtual_strain is None and self._least_slope:
            correction = abs(state.work(state.residual, adjoint.w.x.array))
            interval = self._first_order(value, margin + correction, adjoint, load)
        else:
            interval = self._estimated(value, margin, adjoint, load)
        if (problem.is_linear or interval.guaranteed) and not self.estimate.guaranteed:
            violations = (
                "The bound on the energy is not guaranteed, so neither is this.",
                *violations,
            )
        if violations and interval.guaranteed:
            interval = replace(interval, lower=None, upper=None, error_estimate=interval.half_width)
        integrands = Integrands(load.loading, load.prestress, load.constants, load.is_fit)
        if load.lifting is not None:
            # A reaction is the work of the residual on χ. The adjoint w − χ covers its integrands.
            adjoint.w.x.array[:] -= load.lifting.x.array
            integrands = Integrands()
        if adjoint.supports is not None:
            integrands = integrands._replace(supported=adjoint.supports.supported)
        u = state.solution.u
        if has_geometry and (shift := geometry_shift(problem, u, adjoint.w, integrands)):
            interval = replace(interval, geometry=shift.total, cell_geometry=shift.cells)
        notes = interval.notes + violations + load.notes
        return replace(interval, region=load.region, notes=notes, round_off=round_off)

    def _weak_terms(self, supports: AdjointSupports) -> tuple[float, float]:
        """Return the work of the adjoint's tractions on u_h·n − g, and a margin.

        The margin bounds the work of the error in the primal tractions on the adjoint's mismatch.
        """
        assert self.state.tractions is not None
        work = supports.tractions.work(self.state.tractions.mismatch, springs=False)
        stress_error = self.estimate.bound + self._gap + self._unbalanced(self.estimate)
        stress_error += parallel.global_norm(self.comm, self.estimate.terms.dirichlet)
        return work, stress_error * parallel.global_norm(self.comm, supports.term.norms)

    def _bounded(
        self, value: float, margin: float, adjoint: Adjoint, load: VirtualLoad
    ) -> Interval:
        """Return the guaranteed interval for a linear law, by the module's formula."""
        primal, dual = self.estimate, adjoint.estimate
        value += self._product(adjoint) / 2
        own, dual_own = primal.gaps + primal.oscillation, dual.gaps + dual.oscillation
        margin += parallel.global_sum(self.comm, own * dual_own - primal.gaps * dual.gaps) / 2
        margin += self._imbalance(dual) * primal.bound
        if load.joint_norms is not None:
            joint = load.joint_norms(dual) + dual.oscillation - load.remainder
            dual_own = np.minimum(dual_own, joint)
        width = float(parallel.global_norm(self.comm, dual_own) * self._primal_factor + margin)
        return Interval(
            value,
            value - width,
            value + width,
            cell_widths=self._cell_widths(width, dual_own),
            cell_factors=(primal.cell_bounds**2, dual_own**2),
        )

    def _first_order(
        self, value: float, margin: float, adjoint: Adjoint, load: VirtualLoad
    ) -> Interval:
        """Return a guaranteed interval under a nonlinear law, for a Q that is linear in u.

        The error is the work of τ_h + S on ε(u − u_h), and ‖u − u_h‖_C is at most e / √m.
        """
        dual, errors = adjoint.estimate, self.estimate.cell_bounds
        stress = dual.projected_stress
        stress = stress if load.prestress is None else stress + load.prestress
        norms = _QUADRATURE_OF_NORM * stress_norms(self.state.problem, stress) + dual.gaps
        size = parallel.global_norm(self.comm, norms) + self._unbalanced(dual)
        width = size * self.estimate.bound / self._least_slope**0.5 + margin
        shares = np.square(errors / (parallel.global_norm(self.comm, errors) or 1.0))
        return Interval(value, value - width, value + width, cell_widths=width * shares)

    @cached_property
    def _least_slope(self) -> float:
        """The least slope m, or zero with weak supports, which `_first_order` does not cover."""
        problem = self.state.problem
        return min(law.m for law in problem.laws) if problem.weak is None else 0.0

    def _estimated(
        self, value: float, margin: float, adjoint: Adjoint, load: VirtualLoad
    ) -> Interval:
        """Return the value with an estimate of its error, for a nonlinear law.

        The error is ∫ε(u − u_h):σ′ε(w − w_h), plus the work of the adjoint on the linearisation
        error of the law. The first term is at most the product of two norms. The second is only a
        rough estimate, so it is doubled.
        """
        problem = self.state.problem
        cell_errors = adjoint.estimate.cell_bounds / np.sqrt(self.state.softening)
        error = self.estimate.bound * parallel.global_norm(self.comm, cell_errors) + margin
        strains = strain_coefficients(problem, adjoint.w)
        if load.virtual_strain is not None:
            strains -= load.virtual_strain
        missed = 2 * np.abs(products(problem, self._linearisation_error, strains))
        return Interval(
            value,
            error_estimate=error + parallel.global_sum(self.comm, missed),
            notes=(_NOT_LINEAR,),
            cell_widths=self._cell_widths(error, cell_errors) + missed,
        )

    @cached_property
    def _linearisation_error(self) -> CellTensors:
        """The stress σ(ε) − σ̄ − σ′(ε − ε_h), with σ_h in place of the unknown σ(ε).

        It is large where the true solution yields and u_h does not.
        """
        state, gap = self.state, self.estimate.terms.gap
        if not (isinstance(gap, DualityGap) and is_convex(state.problem)):
            return state.stress.zeros_like()
        problem = state.problem
        strains, stress = gap.equilibrated_state(self.estimate.moments)
        strains = strains - as_straight(problem, state.strains, strains_at).straight
        stress = stress - as_straight(problem, state.stress, stresses_at).straight
        linear = np.array([law.is_linear for law in problem.laws])[problem.cell_laws]
        strains[linear] = stress[linear] = 0
        return from_straight(problem, stress, CurvedElements.projected_stress) - state.response(
            from_straight(problem, strains, CurvedElements.projected_strain)
        )

    def _product(self, adjoint: Adjoint) -> float:
        """Return (δ, δ̃)_A.

        In straight cells it comes from the norm of δ + (η/η̃) δ̃, at half the cost of the product.
        """
        if not self._gap or not adjoint.gap:
            return 0.0
        primal, dual, scale = self.estimate, adjoint.estimate, self._gap / adjoint.gap
        diagonal = primal.terms.gap(primal.moments + scale * dual.moments)
        cell_products = (diagonal**2 - primal.gaps**2 - (scale * dual.gaps) ** 2) / (2 * scale)
        if primal.curved_stress is not None and dual.curved_stress is not None:
            problem, (strains, plus) = self.state.problem, adjoint.reference
            cells = problem.body.curved.cells
            C = np.array([law.stiffness for law in problem.laws])[problem.cell_laws[cells]]
            for (rows, one), (_, other) in zip(
                primal.curved_stress.misfits(self.state.strains.curved, C),
                dual.curved_stress.misfits(
                    strains.curved, C, None if plus is None else plus.curved
                ),
                strict=True,
            ):
                cell_products[cells[rows]] = np.vecdot(one, other)
        return parallel.global_sum(self.comm, cell_products)

    def _unbalanced(self, estimate: Estimate) -> float:
        """Return the oscillation plus the equilibrium defect."""
        return parallel.global_norm(self.comm, estimate.oscillation) + self._imbalance(estimate)

    def _imbalance(self, estimate: Estimate) -> float:
        """Return the equilibrium defect that round-off and the linear solver leave."""
        fitted = estimate.curved_stress
        in_curved = np.zeros(0) if fitted is None else fitted.imbalances
        return parallel.global_norm(self.comm, in_curved) + estimate.terms.imbalance

    def _cell_widths(self, width: float, dual_errors: Floats) -> Floats:
        """Distribute a product of two norms over the cells: ab = ab Σ_T (a_T²/a² + b_T²/b²) / 2.

        A cell is then weighted by its contribution to either norm. The local products a_T b_T would
        be poor indicators: they vanish where only one of the errors is large, although that error
        widens the interval.
        """
        weights = np.zeros(len(dual_errors))
        for errors in (self.estimate.cell_bounds, dual_errors):
            weights += np.square(errors / (parallel.global_norm(self.comm, errors) or 1.0))
        return weights * width / (parallel.global_sum(self.comm, weights) or 1.0)

    def _round_off(self, adjoint: Adjoint) -> float:
        """Return a margin for round-off in the value. It matters when both errors vanish."""
        primal, dual, state = self.estimate.terms, adjoint.estimate.terms, self.state
        sums = state.work(np.abs(adjoint.forces), np.abs(state.solution.u.x.array))
        sums += state.work(np.abs(state.problem.forces.array), np.abs(adjoint.w.x.array))
        return _ROUND_OFF * sums + primal.noise * dual.energy_norm + dual.noise * primal.energy_norm

    @cached_property
    def _gap(self) -> float:
        """The primal gap η."""
        return parallel.global_norm(self.comm, self.estimate.gaps)

    @cached_property
    def _gain_of_sweeps(self) -> float:
        """The factor by which the sweeps lowered the primal ‖δ‖_A."""
        estimate = self.estimate
        if estimate.equilibration.reconstruction != "symmetric":
            return np.inf  # η_disc is then in another norm, so the gain is unknown.
        swept = parallel.global_norm(self.comm, estimate.equilibration.distances(estimate.moments))
        return estimate.eta.disc / swept if swept else 1.0

    @cached_property
    def _primal_factor(self) -> float:
        """The factor b/2 + η_D, plus the algebraic error of the solver."""
        estimate, terms, problem = self.estimate, self.estimate.terms, self.state.problem
        # `state.stress` would not do, because in curved cells it has a finer quadrature rule.
        difference = estimate.projected_stress - stress_coefficients(problem, self.state.strains)
        if self.state.tractions is not None:
            difference -= self.state.tractions.stress
        stress_difference = parallel.global_norm(self.comm, stress_norms(problem, difference))
        if stress_difference > _SAME_STRESS * estimate.energy_norm + terms.noise:
            raise InputError("The estimate is of another field. Give estimate(problem, solution).")
        own = parallel.global_norm(self.comm, estimate.gaps + estimate.oscillation)
        algebraic = self._imbalance(estimate) + stress_difference
        return own / 2 + parallel.global_norm(self.comm, terms.dirichlet) + algebraic

    @cached_property
    def _dirichlet_residual(self) -> DirichletResidual | None:
        is_inexact = parallel.global_any(self.comm, self.estimate.terms.dirichlet)
        return DirichletResidual(self.state.solution) if is_inexact else None
