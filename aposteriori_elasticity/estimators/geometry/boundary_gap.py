"""The gap between the facets of a mesh, flat or curved, and the CAD geometry."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import dolfinx
import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad import curved
from aposteriori_elasticity.meshing.curving.from_cad import curved_to_cad
from aposteriori_elasticity.numerics.curved.cells import (
    evaluated,
    nodal_gradients,
    shape_functions,
)
from aposteriori_elasticity.numerics.fields import cell_field
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.simplex import Simplices, parts, vertices_of

# The gaps are cached, because the solution and every adjoint need the same ones.
_cache: WeakKeyDictionary[Body, tuple[Ints, Ints, Floats]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class BoundaryGap:
    """The shape velocity V that moves the facets onto the CAD geometry.

    Row i is facet `facets[i]` of the owned cell `cells[i]`. In that cell V is a polynomial, with
    the values `nodal[i]` at the `node_points` of its degree. Arrays are indexed first by facet
    and then by quadrature point. `degree` is the degree of the quadrature rule.
    """

    body: Body
    cells: Ints
    facets: Ints
    nodal: Floats
    degree: int

    @classmethod
    def of(cls, body: Body, degree: int) -> Self:
        """Find the boundary and interface facets that deviate from the CAD. Collective."""
        if body not in _cache:
            _cache[body] = _nodal_gaps(body)
        return cls(body, *_cache[body], degree)

    def rows(self, chosen: Bools | Ints) -> Self:
        """Return the gap on the chosen facets only."""
        rows = self.cells[chosen], self.facets[chosen], self.nodal[chosen]
        return type(self)(self.body, *rows, self.degree)

    @cached_property
    def points(self) -> Floats:
        """The quadrature points, in the barycentric coordinates of the cells."""
        on_facet = rule(self.body.dim - 1, self.degree).points
        placed = [np.insert(on_facet, f, 0.0, axis=1) for f in range(self.body.dim + 1)]
        return np.array(placed)[self.facets]

    @cached_property
    def areas(self) -> Floats:
        """The areas of the facets' straight twins."""
        return self.body.cells.facets(self.cells, self.facets)[0]

    @cached_property
    def normals(self) -> Floats:
        """The unit normals that point out of the cells: (facets, points or 1, d)."""
        return self.body.maps.normals(self.cells, self.facets, self.points)

    @cached_property
    def shape_velocity(self) -> Floats:
        """V at the quadrature points."""
        return self._velocity_at(self.points)

    @cached_property
    def gaps(self) -> Floats:
        """The normal gap γ = V·n. It is positive where the CAD lies outside the cell."""
        return (self.shape_velocity * self.normals).sum(axis=2)

    @cached_property
    def stretches(self) -> Floats:
        """The ratio of area on the CAD to area on the facet."""
        twins, degree = Simplices(self.body.cells.corners[self.cells]), _degree_of_gap(self.body)
        on_twins = evaluated(nodal_gradients(twins, degree, self.nodal), degree - 1, self.points)
        slopes = self.body.maps.gradients(self.cells, self.points, np.moveaxis(on_twins, 3, 1))
        across = self.normals[..., None] * self.normals[..., None, :]
        identity = np.eye(self.body.dim)
        tangents = (identity + slopes) @ (identity - across)
        return np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents + across))

    def moved(self, shifts: Floats) -> Floats:
        """Return the shifted quadrature points in barycentric form. They may leave the cells."""
        on_twins = self.body.cells.hat_gradients[self.cells, None]
        hats = self.body.maps.gradients(self.cells, self.points, on_twins)
        return self.points + (hats @ shifts[..., None])[..., 0]

    def integral(self, values: Floats) -> Floats:
        return self.areas * (
            (values * self._densities) @ rule(self.body.dim - 1, self.degree).weights
        )

    @cached_property
    def _densities(self) -> Floats:
        """The area of the facet over that of its twin."""
        return self.body.maps.facets(self.cells, self.facets, self.points)[0]

    def _velocity_at(self, points: Floats, rows: Ints | slice = slice(None)) -> Floats:
        return shape_functions(_degree_of_gap(self.body), points) @ self.nodal[rows]

    def side_areas(self, edges: Bools) -> Floats:
        """Return the outward area vector ∮ t × V of the gap's sides over some edges, in 3D.

        `edges` marks those edges, and has the shape (owned cells, 6).
        """
        hats, result = self.body.cells.hat_gradients[self.cells], np.zeros((len(self.cells), 3))
        normals = self.body.cells.facets(self.cells, self.facets)[1]
        on_edge, weights = rule(1, _degree_of_gap(self.body))
        for edge, part in enumerate(parts(3, 1)):
            ends, (first, second) = vertices_of(part), vertices_of(15 - part)
            rows = np.flatnonzero(edges[self.cells, edge] & np.isin(self.facets, (first, second)))
            opposite = hats[rows, first + second - self.facets[rows]]
            along = 2 * self.areas[rows, None] * np.cross(opposite, normals[rows])
            mean_move = weights @ self._velocity_at(on_edge @ np.eye(4)[ends], rows)
            result[rows] += np.cross(along, mean_move)
        return result


class Trace(NamedTuple):
    """A displacement and its gradient at the quadrature points of a `BoundaryGap`."""

    values: Floats
    gradients: Floats

    @classmethod
    def of(cls, function: dolfinx.fem.Function, boundary: BoundaryGap) -> Self:
        field, rows = cell_field(function, boundary.cells), np.arange(len(boundary.cells))
        gradient = field.gradient(Simplices(boundary.body.cells.corners[boundary.cells]))
        on_straight = gradient.values(rows, boundary.points)
        gradients = boundary.body.maps.gradients(boundary.cells, boundary.points, on_straight)
        return cls(field.values(rows, boundary.points), gradients)

    def along(self, shifts: Floats) -> Floats:
        """Return the directional derivative of the displacement along `shifts`."""
        return np.einsum("nqij,nqj->nqi", self.gradients, shifts)


def _degree_of_gap(body: Body) -> int:
    """The degree of V. That of the cells plus one would miss the gap of a circular arc."""
    return body.curved.degree + 2 if body.is_curved else 2


def _nodal_gaps(body: Body) -> tuple[Ints, Ints, Floats]:
    """Return the cells and facets that deviate from the CAD, and V at the nodes of those cells."""
    dim, degree = body.dim, _degree_of_gap(body)
    facet_parts, edge_parts = parts(dim, dim - 1), parts(dim, 1)
    holds = facet_parts & edge_parts[:, None] == edge_parts[:, None]
    tagged = body.on_boundary | (body.labels[:, facet_parts] > 0)
    cells, facets = np.nonzero(tagged & (curved.on_curved(body, 1) @ holds))
    on_cad = curved_to_cad(body, degree, curved.vertex_gaps(body))
    return cells, facets, on_cad.shifts_of(cells, degree) - body.curved.shifts_of(cells, degree)
