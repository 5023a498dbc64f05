"""The residuals of a stress in curved cells, as loads for the patch problems."""

from functools import cache

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.equilibration.elements import moment_sizes, on_facet
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.numerics.curved.matrix_fields import times_table
from aposteriori_elasticity.numerics.polynomials import (
    hats_and_bubbles,
    orthonormal,
    orthonormal_gradients,
)
from aposteriori_elasticity.numerics.quadrature import rule


def stress_residuals(elements: CurvedElements, stress: Floats) -> tuple[Floats, Floats]:
    """The moments of −ψ_a P̄N, as (rows, facet, a, k, d), and of ψ_a div P̄, as (rows, a, k, d)."""
    twins, dim = elements.curved.twins, elements.curved.dim
    sizes, count = moment_sizes(dim, elements.degree), len(twins)
    table = _residual_table(dim, elements.degree, elements.tensor_degree)
    scaled = twins.hat_gradients * twins.volumes[:, None, None]
    fluxes = (scaled[:, None] @ elements.nominal_stress(stress)).reshape(count, dim, len(table))
    moments = np.moveaxis(times_table(fluxes, table).reshape(count, dim, dim + 1, -1), 1, 3)
    on_facets = moments[:, :, : sizes.facet_dofs].reshape(count, dim + 1, dim + 1, -1, dim)
    return on_facets.swapaxes(1, 2), moments[:, :, sizes.facet_dofs :]


@cache
def _residual_table(dim: int, degree: int, stress_degree: int) -> Floats:
    """`elements.residual_table` for a stress of any degree, as (j × m, a × dof)."""
    sizes = moment_sizes(dim, degree)
    surface, volume = (rule(k, degree + stress_degree + 1) for k in (dim - 1, dim))
    slopes = orthonormal_gradients(stress_degree, volume.points)
    table = np.zeros((dim + 1, slopes.shape[2], dim + 1, sizes.dofs))
    tests = hats_and_bubbles(degree, surface.points)
    for facet in range(dim + 1):
        points = on_facet(surface.points, facet)
        dofs = slice(facet * sizes.on_facet, (facet + 1) * sizes.on_facet)
        table[facet, ..., dofs] = dim * np.einsum(
            "q,qa,qm,qk->mak", surface.weights, points, orthonormal(stress_degree, points), tests
        )
    tests = hats_and_bubbles(degree - 1, volume.points)
    table[1:, ..., sizes.facet_dofs :] = np.einsum(
        "q,qa,jqm,qk->jmak", volume.weights, volume.points, slopes, tests
    )
    return table.reshape(-1, (dim + 1) * sizes.dofs)
