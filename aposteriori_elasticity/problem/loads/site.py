"""The place where a load acts on one mesh, and the properties of the body that it may need."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.quadrature import Rule, rule
from aposteriori_elasticity.problem.conditions import Load, Value
from aposteriori_elasticity.problem.cylinder import Cylinder
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.loads.partial_load import RestrictedCoefficient
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.where.subregion import Subregion

_AT_A_POINT = Rule(np.ones((1, 1)), np.ones(1))
_FIXED_DEGREE, _ACCURACY = 14, 1e-10

type Integrand = Callable[[Ints, Floats], Floats]
"""A function from n cells and barycentric points (n, q, d + 1) in them to values (n, q, ...)."""


@dataclass(frozen=True, eq=False)
class Solid:
    """The properties of a problem that its loads may depend on.

    Attributes:
        thickness: The thickness of a 2D body, and 1 in 3D.
        densities: The density of each material, or NaN if it has none.
        cell_materials: The index of each owned cell's material.
        cylinders: The cylinder that each load acts on, if it needs one. All meshes share this.
    """

    thickness: float = 1.0
    densities: Floats = field(default_factory=lambda: np.full(1, np.nan))
    cell_materials: Ints | None = None
    cylinders: dict[Load, Cylinder] = field(default_factory=dict)

    def mass(self, body: Body) -> float | None:
        """The mass of the body, or None if a material has no density. Collective."""
        if np.isnan(self.densities).any():
            return None
        masses = self.densities[self.cell_materials] * EntityList.all_cells(body).measures
        return self.thickness * parallel.global_sum(body.comm, masses)


@dataclass(frozen=True, eq=False)
class Site:
    """The place of one load on one mesh.

    Attributes:
        entities: The loaded entities. Only a facet inside the body has more than one row.
        solid: The properties of the body.
        subregion: The part of the entities that is loaded, if it is not all of them.
    """

    entities: EntityList
    solid: Solid
    subregion: Subregion | None = None

    @property
    def body(self) -> Body:
        return self.entities.body

    @property
    def shares(self) -> Floats:
        """The fraction of the load that each row takes: half on an inner facet. Collective."""
        if self.entities.dim != self.body.dim - 1:
            return np.ones(len(self.entities))
        return np.where(self.body.on_boundary[self.entities.cells, self.entities.local], 1.0, 0.5)

    def restricted(self, coefficient: Coefficient) -> Coefficient:
        """The coefficient, set to zero where the load does not act."""
        return RestrictedCoefficient(coefficient, self.subregion) if self.subregion else coefficient

    def integral(self, weight: Value, integrand: Integrand, *, roughly: bool = False) -> Floats:
        """The integral of a scalar `weight` times a smooth `integrand`. Collective.

        On points it is a sum. It is as accurate as the integrals of the loads, unless `roughly`.
        """
        entities, body, shares = self.entities, self.body, self.shares
        coefficient = self.restricted(Coefficient(weight, 1, "its weight"))

        def means(rows: Ints, corners: Floats, degree: int) -> Floats:
            points, weights = rule(entities.dim, degree) if entities.dim else _AT_A_POINT
            points = np.broadcast_to(points @ corners, (len(rows), *points.shape))
            at = entities.cells[rows], entities.in_cells(rows, points)
            weights = weights * shares[rows, None] * entities.stretches(rows, points)
            weights = weights * coefficient.values(body, *at, entities.facets(rows))[..., 0]
            return np.einsum("nq,nq...->n...", weights, integrand(*at))

        if roughly or entities.dim < body.dim - 1:
            sizes = entities.domain.measures if entities.dim else np.ones(len(entities))
            whole = means(np.arange(len(entities)), np.eye(entities.dim + 1), _FIXED_DEGREE)
            return parallel.allreduce_sum(body.comm, np.tensordot(sizes, whole, 1))
        pieces = coefficient.subcells(entities)[0]
        integral = entities.domain.integrate(means, 2, tolerance=_ACCURACY, pieces=pieces)
        return parallel.allreduce_sum(body.comm, integral.values.sum(axis=0))


def by_cell(body: Body, table: Floats, rows: Ints) -> Any:
    """The vector `table[rows[c]]` in each owned cell c, for use in UFL. Collective."""
    if (table == table[0]).all():
        return table[0].tolist()
    space = dolfinx.fem.functionspace(body.mesh, ("DG", 0, table.shape[1:]))
    function = dolfinx.fem.Function(space)
    function.x.array.reshape(-1, table.shape[1])[space.dofmap.list[: len(rows), 0]] = table[rows]
    function.x.scatter_forward()
    return function
