"""Each quantity as the work of a virtual load: Q(u_h + v) = Q(u_h) + ∫f̃·v + ∫g̃·v + ∫S:ε(v)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import located
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.laws.law import ModelLaw, model_rows, squares
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import Rule, rule
from aposteriori_elasticity.problem.conditions import BodyForce, Load, Traction
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.quantities.adjoint.linearisation import Linearisation
from aposteriori_elasticity.quantities.adjoint.prestress import projected_prestress
from aposteriori_elasticity.quantities.adjoint.reaction import lifting_of
from aposteriori_elasticity.quantities.adjoint.weak_supports import weak_reaction
from aposteriori_elasticity.quantities.components import axis, stress_weights
from aposteriori_elasticity.quantities.kinds import (
    Functional,
    MeanDisplacement,
    MeanStress,
    Prestress,
    Reaction,
)
from aposteriori_elasticity.quantities.regions import (
    described,
    region_notes,
    selected,
    terms_of,
)
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.projection import batches, products
from aposteriori_elasticity.solver.stresses import law_at, strain_coefficients, weights_at


@dataclass(frozen=True, eq=False)
class VirtualLoad:
    """The load of a quantity's adjoint problem.

    Attributes:
        value: The finite element value Q(u_h).
        loading: The body force f̃ and the traction g̃.
        forces: The nodal forces of `loading`.
        prestress: The tensor S, projected like a stress.
        remainder: The A-norm of S minus that projection, on each owned cell. A reaction has none,
            because its adjoint's gap is measured with w − χ.
        joint_norms: A function that returns ‖δ̃ + S − ΠS‖_A for the adjoint's estimate, on each
            owned cell where that is known, and infinity on the others.
        lifting: For a reaction, the field χ with S = σ′ε(χ).
        shifts: For a reaction of weak supports, see `AdjointSupports`.
        virtual_strain: If Q is a functional of the stress, the strain s with S = σ′s.
        region: See `Interval.region`.
        constants: For a mean, see `Integrands`.
        needs_bounds: Whether a wide guaranteed interval is of more use than an estimate.
        is_fit: See `Integrands`.
        value_error: A margin for the error of quadrature in `value`.
        obstacle: The reason why the adjoint problem has no solution of finite energy, if known.
        violations: The failed assumptions that prevent a guaranteed interval.
        notes: Messages that do not affect the guarantee.
    """

    value: float
    loading: Loading | None = None
    forces: Floats | None = None
    prestress: CellTensors | None = None
    remainder: Floats | float = 0.0
    joint_norms: Callable[[Estimate], Floats] | None = None
    lifting: dolfinx.fem.Function | None = None
    shifts: Mapping[int, Floats] = field(default_factory=dict)
    virtual_strain: CellTensors | None = None
    region: Mapping[str, Any] | None = None
    constants: tuple[EntityList, Floats] | None = None
    needs_bounds: bool = False
    is_fit: bool = False
    value_error: float = 0.0
    obstacle: str | None = None
    violations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def virtual_load(
    state: Linearisation,
    quantity: MeanDisplacement | MeanStress | Reaction | Functional,
    label: str,
) -> VirtualLoad:
    """Return the value of a quantity, and its derivative as a load. Collective."""
    if isinstance(quantity, Functional):
        return _functional(state, quantity, label)
    body, group = selected(state.problem.body, quantity, label)
    with located(label):
        if isinstance(quantity, Reaction):
            assert group is not None
            load = _reaction(state, body, group, axis(quantity.component, body.dim))
        elif isinstance(quantity, MeanStress):
            load = _mean_stress(state, body, group, stress_weights(quantity.component, body.dim))
        else:
            load = _mean_displacement(state, body, group, axis(quantity.component, body.dim))
    return replace(load, notes=region_notes(body, group))


def _of_loads(
    state: Linearisation, body: Body, placed: Sequence[tuple[Load, Group | None]]
) -> VirtualLoad:
    loading = Loading(body, state.problem.degree, placed)
    forces = loading.nodal_forces(state.problem.space).array.copy()
    value = state.work(forces, state.solution.u.x.array)
    return VirtualLoad(value, loading, forces, violations=loading.violations)


def _mean_displacement(
    state: Linearisation, body: Body, group: Group | None, i: int
) -> VirtualLoad:
    """Return a unit force along axis i, spread evenly over the region."""
    entities = EntityList.of_group(body, group)
    region = described(entities)
    density = np.eye(body.dim)[i] / region["measure"]
    force = BodyForce(density) if entities.dim == body.dim else Traction(value=density)
    load = _of_loads(state, body, [(force, group)])
    constants = np.full(len(entities), -load.value / region["measure"])
    return replace(load, region=region, constants=(entities, constants))


def _mean_stress(
    state: Linearisation, body: Body, group: Group | None, weights: Floats
) -> VirtualLoad:
    """Return the load of Q = ∫_ω m·σ(ε) / |ω|, which is S = m·σ′ / |ω| in ω."""
    problem, entities = state.problem, EntityList.of_group(body, group)
    region = described(entities)
    weights = weights / region["measure"]
    cell_rule = rule(problem.dim, state.quadrature)
    tests = cell_rule.weights * orthonormal(problem.degree - 1, cell_rule.points).T
    prestress, virtual_strain = state.strains.zeros_like(), state.strains.zeros_like()
    strain = weights[model_rows(prestress.straight.shape[2])]
    integrals, remainder = np.zeros((2, len(state.strains)))

    def tensor_at(law: ModelLaw, cells: Ints, points: Floats) -> Floats:
        """S at points: (cells, points, components)."""
        if law.is_linear:
            return np.tile(weights @ law.full_stiffness, (len(cells), len(points), 1))
        return weights @ law_at(problem, "full_tangent", state.strains, cells, points)

    def integrate(cells: Ints, stress_rule: Rule) -> None:
        stresses = law_at(problem, "full_stress", state.strains, cells, stress_rule.points)
        integrals[cells] = (weights_at(problem, cells, stress_rule) * (stresses @ weights)).sum(1)

    is_curved = entities.in_curved_cells
    for law, cells in batches(problem, len(cell_rule.weights), entities.cells[~is_curved]):
        if law.is_linear:
            prestress.straight[cells, 0] = weights @ law.full_stiffness
        else:
            prestress.straight[cells] = tests @ tensor_at(law, cells, cell_rule.points)
        virtual_strain.straight[cells, 0] = strain
        integrate(cells, rule(problem.dim, problem.degree - 1) if law.is_linear else cell_rule)
    # For a linear law the stress times det F is a polynomial, which this rule integrates exactly.
    curved_rule = CurvedElements(body.curved, problem.degree).rule(state.quadrature)
    for law, cells in batches(problem, len(curved_rule.weights), entities.cells[is_curved]):
        rows = body.curved.find(cells)[1]
        elements = CurvedElements(body.curved[rows], problem.degree)
        S = tensor_at(law, cells, curved_rule.points)
        prestress.curved[rows] = elements.projected_stress(S, state.quadrature)
        rest = S - elements.stresses_at(prestress.curved[rows], curved_rule.points)
        volumes = weights_at(problem, cells, curved_rule)
        remainder[cells] = np.sqrt(np.abs(np.vecdot(squares(rest, law.compliance), volumes)))
        constant = np.tile(strain, (len(cells), len(elements.rule().weights), 1))
        virtual_strain.curved[rows] = elements.projected_strain(constant)
        integrate(cells, curved_rule)
    value = parallel.global_sum(body.comm, integrals)
    # With a nonlinear law or a temperature the integrand is not S:ε. The rest counts as a constant.
    rest = (integrals - products(problem, prestress, state.total_strains))[entities.cells]
    constants = entities, rest / entities.measures - value / region["measure"]
    return VirtualLoad(
        value,
        prestress=prestress,
        remainder=remainder,
        virtual_strain=virtual_strain,
        region=region,
        constants=constants,
    )


def _reaction(state: Linearisation, body: Body, group: Group, i: int) -> VirtualLoad:
    """Return the load of Q = ∫σ(u):ε(χ) − ℓ(χ).

    χ is 1 in direction i on this support, and 0 on the other supports.
    """
    problem = state.problem
    tractions = state.tractions if group.dim == body.dim - 1 else None
    weak, facets = weak_reaction(tractions, body.members(group), i), body.members(group)
    lifting, obstacle = dolfinx.fem.Function(problem.space), None
    if not weak.shifts or parallel.global_any(body.comm, problem.constrained[facets, i]):
        lifting, obstacle = lifting_of(problem, EntityList.of_group(body, group), i)
    value = state.work(state.residual, lifting.x.array) + weak.value
    if obstacle := obstacle or weak.obstacle:
        return VirtualLoad(value, obstacle=obstacle)
    strains = strain_coefficients(problem, lifting)
    region = described(EntityList.of_group(body, group))
    return VirtualLoad(
        value,
        prestress=state.response(strains),
        lifting=lifting,
        shifts=weak.shifts,
        virtual_strain=strains,
        region=region,
    )


def _functional(state: Linearisation, functional: Functional, label: str) -> VirtualLoad:
    problem = state.problem
    placed: list[tuple[Load, Group | None]] = []
    body, prestress = problem.body, state.strains.zeros_like()
    remainder, violations, notes = np.zeros(len(prestress)), [], list[str]()
    terms = list(terms_of(functional, label))
    # A later `where` may split the labels of an earlier group, so create all groups first.
    for k, (term, name) in enumerate(terms):
        body, group = selected(body, term, name)
        if group is not None and term.on is None:
            terms[k] = replace(term, on=group.name, where=None, near=None), name
    for term, name in terms:
        group = selected(body, term, name)[1]
        notes += region_notes(body, group)
        if isinstance(term, Prestress):
            entities = EntityList.of_group(body, group)
            projection, norms, reasons = projected_prestress(state, entities, term.value, name)
            prestress += projection
            remainder += norms
            violations += reasons
        else:
            placed.append((term, group))
    with located(label):
        load = _of_loads(state, body, placed)
    works = products(problem, prestress, state.total_strains)
    value = load.value + parallel.global_sum(body.comm, works)
    return replace(
        load, value=value, prestress=prestress, remainder=remainder,
        violations=(*load.violations, *violations), notes=tuple(notes),
    )  # fmt: skip
