"""From a displacement to its strain and stress, and from a stress to nodal forces.

A strain or a stress is stored as `CellTensors`. Compiled kernels work on the straight cells, and
`CurvedElements` on the curved ones.

The functions that end in `_at` give values of shape (n, q, ...) in n `cells`. Their `points` are
barycentric: (q, d + 1) if they are the same in every cell, and otherwise (n, q, d + 1).
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import comb
from typing import Literal

import dolfinx
import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.laws.law import IN_PLANE
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import Rule
from aposteriori_elasticity.numerics.tensors import times_material
from aposteriori_elasticity.problem.nodes import summed_at_nodes
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.strain_kernels import reference_tables, set_forces, set_strains

type LawOutput = Literal["stress", "full_stress", "energy", "tangent", "full_tangent"]
"""The name of a method of `ModelLaw`. Only nonlinear laws have "full_tangent"."""


def curved_batches(problem: Problem, quadrature: int = 0) -> Iterator[tuple[slice, CurvedElements]]:
    """Split the curved cells into batches. Yield the rows of each, and its elements."""
    curved = problem.body.curved
    if len(curved):
        points = len(CurvedElements(curved, problem.degree).rule(quadrature).weights)
        for rows in curved.batches(points):
            yield rows, CurvedElements(curved[rows], problem.degree)


def strain_coefficients(problem: Problem, u: dolfinx.fem.Function) -> CellTensors:
    """The coefficients of ε(u), for a displacement u in `problem.space`."""
    sizes, table, basis = reference_tables(problem.dim, problem.degree)
    inverses, nodes = problem.body.cells.inverse_jacobians, u.function_space.dofmap.list
    if nodes.shape[1] != sizes.nodes or len(nodes) < len(inverses):
        raise ValueError("The displacement is not in the problem's space.")
    strains = np.empty((len(inverses), sizes.polynomials, sizes.components))
    values = u.x.array.reshape(-1, sizes.dim)
    set_strains(sizes, table, basis, inverses, nodes, values, strains)
    curved = problem.body.curved
    polynomials = comb(CurvedElements(curved, problem.degree).tensor_degree + sizes.dim, sizes.dim)
    strains[curved.cells], in_curved = 0, np.empty((len(curved), polynomials, sizes.components))
    for rows, elements in curved_batches(problem):
        in_curved[rows] = elements.strain_coefficients(values[nodes[elements.curved.cells]])
    return CellTensors(strains, in_curved, curved)


def elastic_strains(problem: Problem, u: dolfinx.fem.Function, load: float = 1.0) -> CellTensors:
    """The coefficients of ε(u) − ε̄₀, which is the strain that the laws respond to.

    Only here does the thermal strain enter a stress. `load` is the fraction of it that is applied.
    A correction to u, or an adjoint, has only its `strain_coefficients`.
    """
    strains = strain_coefficients(problem, u)
    return strains if problem.thermal is None else strains - load * thermal_strains(problem)


def thermal_strains(problem: Problem) -> CellTensors:
    """The coefficients of ε̄₀, for a problem that has a temperature."""
    assert problem.thermal is not None
    return CellTensors(problem.thermal.straight, problem.thermal.curved, problem.body.curved)


def law_shift(problem: Problem, load: float = 1.0) -> CellTensors | None:
    """The strain s for which an elastic strain ε has the stress σ(ε + s) − Cs, or None if s = 0.

    In plane strain, a nonlinear law must see the whole deviator, of which ε̄₀ takes a part. So
    s = ε̄₀ there. See docs/theory/temperature.md.
    """
    if problem.thermal is None or problem.is_linear or problem.model != "plane strain":
        return None
    return load * thermal_strains(problem)


def shifted(problem: Problem, strains: CellTensors, load: float = 1.0) -> CellTensors:
    """The strains at which the laws are evaluated, given the elastic ones."""
    return strains if (shift := law_shift(problem, load)) is None else strains + shift


def thermal_forces(problem: Problem) -> Floats | float:
    """The nodal forces of Cε̄₀, with which a linear law resists being held. Collective."""
    if problem.thermal is None:
        return 0.0
    return stress_forces(problem, stress_coefficients(problem, thermal_strains(problem))).array


def stress_coefficients(problem: Problem, strains: CellTensors, quadrature: int = 0) -> CellTensors:
    """The coefficients of Cε, where C is the stiffness of each cell at zero strain."""
    stiffnesses = np.array([law.stiffness for law in problem.laws])

    def response(rows: slice, values: Floats) -> Floats:
        return values @ stiffnesses[problem.cell_laws[problem.body.curved.cells[rows]]]

    return CellTensors(
        times_material(strains.straight, stiffnesses, problem.cell_laws),
        curved_stress(problem, response, strains, quadrature),
        strains.curved_cells,
    )


def curved_stress(
    problem: Problem,
    response: Callable[[slice, Floats], Floats],
    strains: CellTensors,
    quadrature: int = 0,
) -> Floats:
    """S̄ in the curved cells. `response(rows, ε)` gives σ at the quadrature points of rows."""
    stress = np.empty_like(strains.curved)
    for rows, elements in curved_batches(problem, quadrature):
        stress[rows] = elements.projected(partial(response, rows), strains.curved[rows], quadrature)
    return stress


def stress_forces(problem: Problem, stress: CellTensors) -> dolfinx.la.Vector:
    """The nodal forces ∫ σ : ε(v) of a stress, summed over the ranks. Collective."""
    sizes, table, basis = reference_tables(problem.dim, problem.degree)
    cells = problem.body.cells
    rows = np.empty((len(cells), sizes.nodes, sizes.dim))
    stresses = np.ascontiguousarray(stress.straight)
    set_forces(sizes, table, basis, cells.inverse_jacobians, cells.volumes, stresses, rows)
    for batch, elements in curved_batches(problem):
        rows[elements.curved.cells] = elements.nodal_forces(stress.curved[batch])
    return summed_at_nodes(problem.space, problem.space.dofmap.list[: len(cells)], rows)


def strains_at(problem: Problem, strains: CellTensors, cells: Ints, points: Floats) -> Floats:
    """The values of a strain at points, from its coefficients on all owned cells."""
    return _values(problem, strains, cells, points, CurvedElements.strains_at)


def stresses_at(problem: Problem, stress: CellTensors, cells: Ints, points: Floats) -> Floats:
    """The values of a projected stress at points, from its coefficients on all owned cells."""
    return _values(problem, stress, cells, points, CurvedElements.stresses_at)


def _values(
    problem: Problem, tensors: CellTensors, cells: Ints, points: Floats,
    in_curved: Callable[[CurvedElements, Floats, Floats], Floats],
) -> Floats:  # fmt: skip
    values = orthonormal(problem.degree - 1, points) @ tensors.straight[cells]
    places, rows = tensors.curved_cells.find(cells)
    if len(rows):
        own_points = points[places] if points.ndim == 3 and len(points) > 1 else points
        elements = CurvedElements(tensors.curved_cells[rows], problem.degree)
        values[places] = in_curved(elements, tensors.curved[rows], own_points)
    return values


def law_at(
    problem: Problem, output: LawOutput, strains: CellTensors, cells: Ints, points: Floats
) -> Floats:
    """The stress, energy density or tangent that the material of each cell gives at points.

    `strains` are the `elastic_strains` on all owned cells. The cells may differ in material.
    """
    elastic = strains_at(problem, strains, cells, points)
    if (shift := law_shift(problem)) is None:
        values = law_of(problem, output, elastic, cells)
    else:
        s = strains_at(problem, shift, cells, points)
        values = law_of(problem, output, elastic + s, cells)
        C = np.array([law.full_stiffness for law in problem.laws])[problem.cell_laws[cells]]
        blocked = s @ C.swapaxes(1, 2)
        if output == "energy":
            values = values - np.vecdot(blocked[..., IN_PLANE], elastic + s / 2)
        elif output in ("stress", "full_stress"):
            values = values - (blocked[..., IN_PLANE] if output == "stress" else blocked)
    if (thermal := problem.thermal) is None or output not in ("full_stress", "energy"):
        return values
    # In plane strain, the blocked expansion along z adds a stress and an energy.
    temperatures, expansions = thermal.projected_at(cells, points), thermal.expansions
    if output == "energy":
        return values + expansions.energies[cells, None] * temperatures[..., 0] ** 2
    return values + expansions.stresses[cells, None] * temperatures


def law_of(problem: Problem, output: LawOutput, values: Floats, cells: Ints) -> Floats:
    """The laws' response to the `values` of the strain at points in the cells."""
    numbers = problem.cell_laws[cells]
    first = numbers[0] if len(cells) else 0
    if (numbers == first).all():
        return getattr(problem.laws[first], output)(values)
    used = np.unique(numbers)
    by_law = [getattr(problem.laws[number], output)(values[numbers == number]) for number in used]
    result = np.empty((len(cells), *by_law[0].shape[1:]))
    result[np.argsort(numbers, kind="stable")] = np.concatenate(by_law)
    return result


def weights_at(problem: Problem, cells: Ints, quadrature: Rule) -> Floats:
    """The weights (n, q) that integrate over each cell from values at the points of a rule."""
    stretches = problem.body.maps.stretches(cells, quadrature.points[None])
    return problem.body.cells.volumes[cells, None] * stretches * quadrature.weights
