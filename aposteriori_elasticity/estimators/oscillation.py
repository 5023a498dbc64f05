"""Data oscillation η_osc: the part of the loads that a polynomial stress cannot equilibrate.

See docs/theory/data-terms.md for the derivation and the constants.
"""

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.equilibration.curved.equilibrated import oscillation_factors
from aposteriori_elasticity.numerics.curved.constants import (
    CELL_CONSTANTS,
    regular_edges,
    regular_measure,
)
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.problem import Problem

FACET_CONSTANTS = {2: 1.39, 3: 1.40}
"""K_F: on the regular simplex, v is within K_F ‖ε(v)‖ of a rigid motion in L² of one facet."""


def oscillation(problem: Problem, loading: Loading | None = None) -> Floats:
    """Return η_osc on each owned cell, for `loading` or else for the problem's loads.

        η_osc,T = ‖J‖² c^(−1/2) [K_T ‖J⁻¹r‖_T + K_F Σ_F (|F||T̂| / (|F̂||T|))^(1/2) ‖J⁻¹r_F‖_F]

    Here r = f − Π_{p−1} f, and r_F = g − Π_p g in the unconstrained components. J maps the regular
    simplex T̂ to T, and c is the smallest eigenvalue of C. In a curved cell, T is its
    straight twin, r = f − Π_p f, and `oscillation_factors` replace K_T ‖J‖² and K_F ‖J‖².
    """
    dim, geometry = problem.dim, problem.body.cells
    least = np.array([np.linalg.eigvalsh(law.stiffness)[0] for law in problem.laws])
    etas, curved = np.zeros(len(geometry)), problem.body.curved
    for load in (loading or problem.loading).loads:
        if load.remainder is None:
            continue
        entities, cells = load.entities, load.entities.cells
        J = geometry.jacobians[cells] @ np.linalg.inv(regular_edges(dim))
        inverse = regular_edges(dim) @ geometry.inverse_jacobians[cells]
        factors = np.linalg.eigvalsh(J @ J.swapaxes(1, 2))[:, -1]
        on_facets = entities.dim < dim
        factors *= (FACET_CONSTANTS if on_facets else CELL_CONSTANTS)[dim]
        places, rows = curved.find(cells)
        if len(rows):
            of_curved = oscillation_factors(curved, problem.degree, problem.body.distortion)
            factors[places] = of_curved[on_facets][rows]
        factors /= np.sqrt(least[problem.cell_laws[cells]])
        if on_facets:
            ratios = entities.domain.measures / geometry.volumes[cells]
            ratios *= regular_measure(dim) / regular_measure(dim - 1)
            factors *= np.sqrt(ratios)
            inverse *= ~problem.constrained[cells, entities.local][:, None, :]
        metric = inverse.swapaxes(1, 2) @ inverse
        squares = np.einsum("cij,cij->c", metric, load.remainder.values)
        squares += np.abs(metric).max(axis=(1, 2)) * load.remainder.margins
        etas += np.bincount(cells, factors * np.sqrt(np.abs(squares)), len(etas))
    return etas + thermal_oscillation(problem) if loading is None else etas


def thermal_oscillation(problem: Problem) -> Floats:
    """Return what the projection of the thermal strain adds to η_osc on each owned cell.

    It changes η_gap by at most √L ‖ε₀ − ε̄₀‖_C, or L / √m times that norm if the law has no
    energy. The bound divides η_osc by √m. In plane strain the laws do not see ε₀, and the remainder
    is the load of the stress C(ε₀ − ε̄₀).
    """
    if problem.thermal is None:
        return np.zeros(len(problem.cell_laws))
    if problem.model == "plane strain":
        return problem.thermal.remainders
    factors = [
        (law.L * law.m) ** 0.5 if law.has_energy and law.m > 0 else law.L for law in problem.laws
    ]
    return np.array(factors)[problem.cell_laws] * problem.thermal.remainders
