"""The adjoint problem a(v, w) = Q(v), solved and equilibrated with the primal factors."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import batched
from typing import NamedTuple

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.errors import ComputationError
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.estimators.linear import curved_gaps
from aposteriori_elasticity.estimators.oscillation import oscillation
from aposteriori_elasticity.estimators.reconstruction import Correction, StressReconstruction
from aposteriori_elasticity.estimators.terms import BoundTerms, CurvedTerms
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.nodes import new_vector
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.quantities.adjoint.linearisation import Linearisation
from aposteriori_elasticity.quantities.adjoint.load import VirtualLoad
from aposteriori_elasticity.quantities.adjoint.weak_supports import AdjointSupports
from aposteriori_elasticity.quantities.kinds import HotSpot, Probe, Quantity
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.linear.iterative_refinement import LinearSolution, refined_solve
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.projection import stress_norms
from aposteriori_elasticity.solver.round_off import round_off
from aposteriori_elasticity.solver.stresses import stress_forces

_NO_LOAD = 1e-8
# The adjoints that are equilibrated together are all in memory, so their number is limited.
_TOGETHER = 6


@dataclass(frozen=True, eq=False)
class Adjoint:
    """The solution of an adjoint problem.

    Attributes:
        w: The adjoint displacement w_h, which is zero on the Dirichlet boundary.
        forces: The nodal forces of the whole virtual load.
        estimate: The bound on the error of w_h. Its stress is τ̄ = Cε(w_h) − S, which is the stress
            in equilibrium with f̃ and g̃.
        gap: The adjoint gap η̃ = ‖δ̃‖_A.
        reference: A strain ε and a stress S̄ with which δ̃ = τ_h + S̄ − Cε in the curved cells.
        loading: f̃ and g̃, with the tractions of any weak supports.
        supports: The weak supports under w_h, if there are any.
        margin: What the remainder of the thermal strain may add to the quantity through w_h and S.
    """

    w: dolfinx.fem.Function
    forces: Floats
    estimate: Estimate
    gap: float
    reference: tuple[CellTensors, CellTensors | None]
    loading: Loading | None
    supports: AdjointSupports | None
    margin: float


class _Displaced(NamedTuple):
    """An adjoint problem that is solved, and whose `stress` τ̄ is yet to be equilibrated.

    `size` is its energy norm, as a scale for round-off. The rest is as in `Adjoint`.
    """

    solved: LinearSolution
    forces: Floats
    size: float
    stress: CellTensors
    loading: Loading | None
    supports: AdjointSupports | None


def solve_adjoints(
    state: Linearisation,
    equilibration: StressReconstruction,
    wanted: Iterable[tuple[VirtualLoad, int]],
) -> Iterator[Adjoint | str]:
    """Yield the adjoint of each load, with its number of sweeps, or why it has none. Collective.

    Their stresses pass through the patches together, several at a time.
    """
    for some in batched(wanted, _TOGETHER):
        found = [_or_reason(_displaced, state, load) for load, _ in some]
        cases = [(each.stress, each.loading) for each in found if not isinstance(each, str)]
        corrections = iter(equilibration.equilibrate_all(cases) if cases else ())
        for (load, sweeps), each in zip(some, found, strict=True):
            if isinstance(each, str):
                yield each
            else:
                yield _or_reason(_estimated, equilibration, load, each, next(corrections), sweeps)


def _or_reason[T](step: Callable[..., T], *arguments: object) -> T | str:
    try:
        return step(*arguments)
    except ComputationError as failure:
        return f"The adjoint problem was not solved. {failure}"


def _displaced(state: Linearisation, load: VirtualLoad) -> _Displaced | str:
    """Solve for w_h, or return the reason why no solution of finite energy exists."""
    problem, comm = state.problem, state.problem.body.comm
    if load.obstacle:
        return load.obstacle
    prestress = load.prestress
    forces = new_vector(problem.space) if prestress is None else stress_forces(problem, prestress)
    if load.forces is not None:
        forces.array[:] += load.forces
    if _loads_rigid_mode(state, forces.array):
        return (
            "The supports leave a rigid motion free that changes this quantity, so it has no "
            "interval. Hold that motion on a part of the boundary, or ask for a difference."
        )
    if problem.weak is not None:
        at_rest = AdjointSupports(
            problem, dolfinx.fem.Function(problem.space), load.lifting, load.shifts, load.loading
        )
        forces.array[:] -= at_rest.tractions.internal_forces
    solved = refined_solve(state.system, forces, response=state.response)
    w, stress = solved.u, solved.stress
    if label := _loaded_pin(state, solved.residual, forces.array):
        return (
            f"This quantity depends on {label}, which holds no facet. The energy does not bound "
            "a displacement there, so it has no interval. Hold a part of the boundary instead."
        )
    size = parallel.global_norm(comm, stress_norms(problem, stress))
    size += _force_scale(state, forces.array)
    if prestress is not None:
        size += parallel.global_norm(comm, stress_norms(problem, prestress))
        stress -= prestress
    loading, supports = load.loading, None
    if problem.weak is not None:
        supports = AdjointSupports(problem, w, load.lifting, load.shifts, loading)
        loading, stress = supports.tractions.added_to(loading), stress + supports.tractions.stress
    return _Displaced(solved, forces.array.copy(), size, stress, loading, supports)


def _estimated(
    equilibration: StressReconstruction, load: VirtualLoad, displaced: _Displaced,
    correction: Correction, sweeps: int,
) -> Adjoint:  # fmt: skip
    """Bound the error of w_h, given the `correction` that equilibrates its stress."""
    problem, (solved, forces, size, stress, loading, supports) = equilibration.problem, displaced
    zeros = np.zeros(len(stress))
    load_oscillation = zeros if loading is None else oscillation(problem, loading)
    if supports is not None:
        load_oscillation += supports.tractions.stress_norms
    # In curved cells a projected stress is not exactly Cε, so use the strain wherever there is one.
    strains, plus = solved.strains, load.prestress
    if not problem.is_linear:
        strains, plus = strains.zeros_like(), -1.0 * stress
    elif load.lifting is not None and load.virtual_strain is not None:
        strains, plus = strains - load.virtual_strain, None
    gaps = partial(curved_gaps, problem, strains, plus=plus)
    terms = BoundTerms(
        equilibration,
        stress,
        gap=equilibration.norms,
        oscillation=load_oscillation + load.remainder,
        dirichlet=zeros,
        cell_eta={},
        energy_norm=size,
        imbalance=correction.imbalance,
        violations=load.violations + solved.violations + (supports.violations if supports else ()),
        noise=round_off(problem, solved.u, forces),
        curved=None if correction.curved is None else CurvedTerms(correction.curved, gaps),
    )
    sharpened, _ = equilibration.sharpen(correction.moments, sweeps)
    estimate = Estimate.of(terms, sharpened)
    gap = parallel.global_norm(problem.body.comm, estimate.gaps)
    margin = _thermal_margin(problem, solved.stress, load)
    return Adjoint(solved.u, forces, estimate, gap, (strains, plus), loading, supports, margin)


def _thermal_margin(problem: Problem, stress: CellTensors, load: VirtualLoad) -> float:
    """Bound the work of `stress` and of S on ε₀ − ε̄₀. In straight cells they do none."""
    if problem.thermal is None or not problem.body.is_curved:
        return 0.0
    sizes = stress_norms(problem, stress) + load.remainder
    if load.prestress is not None:
        sizes += stress_norms(problem, load.prestress)
    works = (sizes * problem.thermal.remainders)[problem.body.curved.cells]
    return parallel.global_sum(problem.body.comm, works)


def _absolute_sum(state: Linearisation, forces: Floats) -> float:
    return state.work(forces, np.sign(forces))


def _force_scale(state: Linearisation, forces: Floats) -> float:
    """Return a typical energy norm for these forces, as a scale for round-off.

    It is positive even if the forces act directly on the supports, so that w_h = 0.
    """
    problem = state.problem
    stiffest = max(float(law.stiffness.max()) for law in problem.laws)
    return (
        state.work(forces, forces) / stiffest / problem.body.diameter ** (problem.dim - 2)
    ) ** 0.5


def _loads_rigid_mode(state: Linearisation, forces: Floats) -> bool:
    if (free := state.problem.rigid_modes) is None:
        return False
    inertia = forces - free.equilibrated(forces)
    return _absolute_sum(state, inertia) > _NO_LOAD * _absolute_sum(state, forces)


def _loaded_pin(state: Linearisation, residual: Floats, forces: Floats) -> str | None:
    """Return the label of the first support on points, or 3D curves, that carries virtual load."""
    problem, constraints = state.problem, state.problem.constraints
    pins = [k for k, entry in enumerate(problem.prescribed) if entry.group.dim < problem.dim - 1]
    if not pins:
        return None
    least = _NO_LOAD * _absolute_sum(state, forces)
    for k in pins:
        carried, unknowns = np.zeros_like(forces), constraints.unknowns[constraints.owner_bc == k]
        carried[unknowns] = residual[unknowns]
        if _absolute_sum(state, carried) > least:
            return problem.prescribed[k].label
    return None


# In 2D, another right-hand side costs seven times more with multigrid than with a factorisation.
# With 0, 1, 2, and 3 or more adjoints, factorising is faster up to these numbers of unknowns.
_FACTOR_PAYS_UP_TO = (0, 160_000, 500_000, 1_000_000)


def solver_for(
    problem: Problem, options: SolverOptions, quantities: Sequence[Quantity]
) -> SolverOptions:
    """Return the options for a linear problem, with "direct" for "auto" if that is faster."""
    adjoints = sum(3 if isinstance(q, HotSpot) else not isinstance(q, Probe) for q in quantities)
    pays = problem.dim == 2 and problem.dofs <= _FACTOR_PAYS_UP_TO[min(adjoints, 3)]
    is_open = options.method == "auto" and not options.petsc_options
    return replace(options, method="direct") if pays and is_open else options
