"""A load whose border crosses cells or facets, on a mesh that is not split along that border."""

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.polynomials import node_points
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.nodes import entity_nodes
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.where.subregion import Subregion


class RestrictedCoefficient(Coefficient):
    """A coefficient that is set to zero outside a subregion."""

    def __init__(self, coefficient: Coefficient, region: Subregion) -> None:
        # The two share their caches, so that the formula is still processed only once.
        vars(self).update(vars(coefficient))
        self._region = region

    def values(self, body: Body, cells: Ints, points: Floats, facets: Ints | None = None) -> Floats:
        # A curved entity lies in a plane only if all its nodes do, and not just its vertices.
        dim, q = body.dim, body.curved.degree
        if facets is None:
            nodes = node_points(dim, q)
        else:
            nodes = node_points(dim, q)[entity_nodes(dim, q, dim - 1)[facets]]
        is_inside = self._region.holds(*(body.maps.points(cells, at) for at in (nodes, points)))
        return super().values(body, cells, points, facets) * is_inside[..., None]

    def polynomial_degree(self, body: Body, *, straight: bool = False) -> None:
        return None

    def subcells(
        self, entities: EntityList, start: Subcells | None = None, *, is_pointwise: bool = False
    ) -> tuple[Subcells, Subcells]:
        whole = Subcells.whole(len(entities), entities.dim) if start is None else start
        subcells, undecided = self._region.cut(entities, whole)
        subcells, more = super().subcells(entities, subcells, is_pointwise=is_pointwise)
        return subcells, undecided + more
