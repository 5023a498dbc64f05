"""The moments of the loads, integrated once.

The solver and the patch problems use the same moments, so quadrature error cannot spoil the
equilibrium of a patch.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cache, partial
from typing import Self

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.numerics.polynomials import (
    hat_products,
    hats_and_bubbles,
    lagrange,
    multi_indices,
    node_points,
    scalar_element,
)
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.problem.conditions import BodyForce, Load
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.loads.placed_load import PlacedLoad
from aposteriori_elasticity.problem.loads.site import Site, Solid
from aposteriori_elasticity.problem.nodes import summed_at_nodes
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.selection import Selection
from aposteriori_elasticity.problem.resultants import rigid_works


@cache
def _shape_functions(dim: int, degree: int, facet: int | None) -> Floats:
    """The coefficients of a cell's shape functions in the products ψ_a φ_k, in it or on a facet."""
    element = scalar_element(dim, degree)
    if facet is None:
        points = rule(dim, 2 * degree).points
        return (
            np.linalg.pinv(hat_products(degree - 1, points), 1e-10) @ lagrange(element, points)[0]
        ).T
    points = rule(dim - 1, 2 * degree).points
    table = lagrange(element, np.insert(points, facet, 0.0, axis=1))[0]
    # The ψ_a add up to 1, so each takes the same coefficients.
    return np.tile((np.linalg.pinv(hats_and_bubbles(degree, points)) @ table).T, dim + 1)


class Loading:
    """The moments of all loads against the hat functions ψ_a times polynomials φ_k. Collective.

    Args:
        body: The body that the loads act on.
        degree: The degree p of the displacement.
        placed: Each load with its group of cells or facets. None stands for the whole body.
        solid: The thickness and the densities, which some loads depend on.
        data: A cache of the coefficients of the loads, by label, for use on several meshes.

    Attributes:
        loads: The individual loads. One that acts in straight and in curved cells comes twice.
        in_cells: (cells, m) with m[i, a, k] = ∫_T ψ_a f φ_k, where φ is `hats_and_bubbles` of
            degree p − 1. Each loaded cell comes once, in rising order.
        on_facets: (cells, facets, m) with m[i, a, k] = ∫_F ψ_a g φ_k, where a is a vertex of the
            cell, and φ is `hats_and_bubbles` of degree p on the facet's vertices in rising order.
            Each (cell, facet) comes once. An inner facet gives half to each side.
        violations: The assumptions of the bound that the loads violate.
    """

    def __init__(
        self, body: Body, degree: int, placed: Sequence[tuple[Load, Group | None]],
        solid: Solid | None = None, data: dict[str, Coefficient] | None = None,
    ) -> None:  # fmt: skip
        self.body, self.degree, self._data = body, degree, {} if data is None else data
        self._solid = solid or Solid()
        self._gather(
            part
            for number, (load, group) in enumerate(placed, start=1)
            for part in self._place(load, group, f"load {number}").by_shape()
        )

    def of_loads(self, loads: Iterable[PlacedLoad]) -> Self:
        """The moments of other loads on the same mesh. Collective."""
        loading = copy(self)
        loading._gather(loads)
        return loading

    def placed(self, load: BodyForce, label: str) -> tuple[PlacedLoad, ...]:
        """A force on the whole body, for `of_loads`. Collective."""
        return self._place(load, None, label).by_shape()

    @property
    def quadrature_error(self) -> float:
        """An estimate of the largest relative error in the moments of a load."""
        return max((load.quadrature_error for load in self.loads), default=0.0)

    def _gather(self, loads: Iterable[PlacedLoad]) -> None:
        self.loads = tuple(loads)
        self.violations = tuple(dict.fromkeys(v for load in self.loads for v in load.violations))
        dim, degree = self.body.dim, self.degree
        self.in_cells = self._summed(dim, degree - 1)
        keys, moments = self._summed(dim - 1, degree)
        cells, facets = np.divmod(keys, dim + 1)
        spread = np.zeros((len(keys), dim + 1, *moments.shape[2:]))
        spread[np.arange(dim + 1) != facets[:, None]] = moments.reshape(-1, *moments.shape[2:])
        self.on_facets = cells, facets, spread

    def _place(self, load: Load, group: Group | None, label: str) -> PlacedLoad:
        """Evaluate the force density of one load on the entities of its group."""
        body = self.body
        subregion = group.subregion if isinstance(group, Selection) else None
        site = Site(EntityList.of_group(body, group), self._solid, subregion)
        with located(label):
            density = load.force_density(site)
        if label not in self._data or self._data[label].value is not density:
            self._data[label] = Coefficient(density, load.components(body.dim), label)
        coefficient, shares = site.restricted(self._data[label]), site.shares
        if site.entities.dim == body.dim:
            return PlacedLoad(coefficient, site.entities, shares, self.degree - 1)
        if (coefficient.uses_normal(body) or load.is_pressure) and parallel.global_any(
            body.comm, shares < 1
        ):
            raise InputError(
                f'{label}: "{group}" has facets inside the body, where no normal points outwards. '
                "Give a traction by its components there, or select only the boundary."
            )
        return PlacedLoad(coefficient, site.entities, shares, self.degree)

    def _summed(self, dim: int, degree: int) -> tuple[Ints, Floats]:
        """A key for each loaded entity of dimension `dim`, and the sum of the moments on it."""
        loads = [load for load in self.loads if load.entities.dim == dim]
        keys_per_cell = 1 if dim == self.body.dim else dim + 2
        keys = [load.entities.cells * keys_per_cell + load.entities.local for load in loads]
        if len(loads) == 1:
            return keys[0], loads[0].moments
        loaded = np.unique(np.concatenate([np.zeros(0, dtype=int), *keys]))
        sums = np.zeros((len(loaded), dim + 1, len(multi_indices(dim, degree)), self.body.dim))
        for load_keys, load in zip(keys, loads, strict=True):
            sums[np.searchsorted(loaded, load_keys)] += load.moments
        return loaded, sums

    def nodal_forces(self, space: dolfinx.fem.FunctionSpace) -> dolfinx.la.Vector:
        """The work of the loads on each shape function of the displacement's space. Collective."""
        cells, forces = self._forces_in_cells()
        return summed_at_nodes(space, space.dofmap.list[cells], forces)

    def rigid_works(self) -> Floats:
        """The resultant force, followed by its moment about the origin. Collective."""
        cells, forces = self._forces_in_cells()
        points = self.body.maps.points(cells, node_points(self.body.dim, self.degree))
        return parallel.allreduce_sum(self.body.comm, rigid_works(points, forces))

    def _forces_in_cells(self) -> tuple[Ints, Floats]:
        """Cells, which may repeat, and the forces at their nodes: (cells, nodes, d)."""
        dim = self.body.dim
        shapes = partial(_shape_functions, dim, self.degree)
        cells, facets, moments = self.on_facets
        blocks = [(shapes(None), *self.in_cells)]
        blocks += [(shapes(f), cells[facets == f], moments[facets == f]) for f in range(dim + 1)]
        rows = [
            m.reshape(len(m), table.shape[1] * dim) @ np.kron(table.T, np.eye(dim))
            for table, _, m in blocks
        ]
        cells = np.concatenate([cells for _, cells, _ in blocks])
        return cells, np.concatenate(rows).reshape(len(cells), len(shapes(None)), dim)
