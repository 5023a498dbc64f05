"""A load, a prescribed displacement or an exact solution, evaluated at points in cells."""

from copy import copy
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from ufl import classes

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError, located
from aposteriori_elasticity.formulas.enclosures.encloser import Encloser
from aposteriori_elasticity.formulas.enclosures.enclosure import STEEPEST, Enclosure
from aposteriori_elasticity.formulas.enclosures.subdivision import divide
from aposteriori_elasticity.formulas.ufl_numpy import UflEvaluator
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.fields import CellField
from aposteriori_elasticity.numerics.polynomials import multi_indices
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.conditions import Value
from aposteriori_elasticity.problem.data.expressions import as_ufl_vector, check_value
from aposteriori_elasticity.problem.data.functions import field_of, numbers_of
from aposteriori_elasticity.problem.places.entities import EntityList

# Comparing more pairs of simplices than this costs more than enclosing the formula again.
_MOST_PAIRS = 20_000


@dataclass(frozen=True, eq=False)
class _OnMesh:
    """The evaluator of a coefficient on one mesh, and the Functions and gradients that it reads.

    `is_exact` says whether the Functions were transferred to this mesh without loss. `as_read` has
    a copy of the values of each Constant and Function.
    """

    evaluator: UflEvaluator
    fields: dict[Any, CellField]
    is_exact: bool
    as_read: dict[Any, Floats]

    def degree_of(self, node: Any, geometry_degree: int) -> float:
        """The degree of one of the evaluator's inputs, in the barycentric coordinates of a cell.

        It is infinite for a normal or a gradient in a curved cell, which are not polynomials.
        """
        if isinstance(node, classes.SpatialCoordinate):
            return geometry_degree
        if geometry_degree > 1 and isinstance(node, classes.FacetNormal | classes.Grad):
            return np.inf
        return self.fields[node].degree if node in self.fields else 0


class Coefficient:
    """A `conditions.Value` that can be evaluated on any mesh of the body.

    Args:
        value: The number, formula, UFL expression or function that the user gave.
        size: The number of components that it must have.
        label: Its name in messages, such as "load 1".

    Note:
        Constants and Functions are read at the first use on a mesh. That use is collective if a
        Function lives on another mesh, so make it on every rank, even with no cells.
    """

    def __init__(self, value: Value, size: int, label: str) -> None:
        self.size, self.label = size, label
        self.value, self._given_size = value, size
        self._derive: Any = lambda vector: vector
        self._for_any_mesh: UflEvaluator | None = None
        self._meshes: WeakKeyDictionary[Any, _OnMesh] = WeakKeyDictionary()
        # By their dimension, the corners of simplices on which the formula needed no division.
        self._resolved: dict[int, Floats] = {}
        with located(label):
            check_value(value, size)

    def _derived(self, size: int, derive: Any) -> Self:
        coefficient = copy(self)
        coefficient.size, coefficient._resolved = size, {}
        coefficient._meshes, coefficient._for_any_mesh = WeakKeyDictionary(), None
        coefficient._derive = lambda vector: derive(self._derive(vector))
        return coefficient

    def component(self, index: int) -> Self:
        """The scalar coefficient that is one component of this one."""
        return self._derived(1, lambda vector: ufl.as_vector([vector[index]]))

    def gradient(self, body: Body) -> Self:
        """The coefficient that is the gradient of this one, flattened row by row."""
        x = ufl.SpatialCoordinate(body.mesh)

        def rows(vector: Any) -> Any:
            # UFL cannot differentiate a number, which has no mesh.
            slopes = [ufl.grad(v) if ufl.domain.extract_domains(v) else 0 * x for v in vector]
            return ufl.as_vector([entry for slope in slopes for entry in slope])

        return self._derived(self.size * body.dim, rows)

    def values(self, body: Body, cells: Ints, points: Floats, facets: Ints | None = None) -> Floats:
        """The values (n, q, size) in n owned cells, at barycentric points (n or 1, q, d + 1).

        `facets` (n) are the local facets that the points lie on. They are needed for a normal.

        Raises:
            InputError: If a value is not finite. This is raised on this rank alone.
        """
        points = points if points.ndim == 3 else points[None]
        values = self._on(body).evaluator(self._inputs(body, cells, points, facets))
        values = np.broadcast_to(values, (len(cells), points.shape[1], self.size))
        if not np.isfinite(values).all():
            row, point, _ = np.argwhere(~np.isfinite(values))[0]
            place = ", ".join(f"{x:.6g}" for x in _coordinates(body, cells, points)[row, point])
            raise InputError(
                f"{self.label}: Its value at ({place}) is not a finite number. Look for a division "
                "by zero, an overflow, or a root or logarithm of a negative number."
            )
        return values

    def polynomial_degree(self, body: Body, *, straight: bool = False) -> int | None:
        """The degree if the coefficient is a polynomial in each cell, and otherwise None.

        The variables are the barycentric coordinates, so x has the degree of the mesh. With
        `straight`, the answer holds only in the cells that are not curved.
        """
        on_mesh, q = self._on(body), 1 if straight else body.curved.degree
        degree_of = partial(on_mesh.degree_of, geometry_degree=q)
        return on_mesh.evaluator.steps.degree(degree_of, on_mesh.evaluator.outputs)

    def uses_normal(self, body: Body) -> bool:
        return any(
            isinstance(node, classes.FacetNormal) for node in self._on(body).evaluator.inputs
        )

    def uses_functions(self, body: Body) -> bool:
        return bool(self._on(body).fields)

    def may_jump_between_cells(self, body: Body) -> bool:
        """Whether it reads a discontinuous Function, or the gradient of any."""
        return any(
            isinstance(node, classes.Grad) or node.ufl_element().sobolev_space != ufl.H1
            for node in self._on(body).fields
        )

    def violations(self, body: Body) -> tuple[str, ...]:
        """A message if a Function in the coefficient had to be approximated on this mesh."""
        if self._on(body).is_exact:
            return ()
        return (
            f"{self.label.capitalize()} uses a Function on a mesh that this one does not refine, "
            'so it had to be approximated. Give a formula, or adapt with method = "bisect".',
        )

    def has_changed(self, body: Body) -> bool:
        """Whether a Constant or a Function has changed since it was read. Collective."""
        as_read = self._on(body).as_read
        same = [np.array_equal(numbers_of(node), old, True) for node, old in as_read.items()]
        return bool(as_read) and parallel.global_any(body.comm, not all(same))

    def subcells(
        self, entities: EntityList, start: Subcells | None = None, *, is_pointwise: bool = False
    ) -> tuple[Subcells, Subcells]:
        """Divide entities into subcells at the jumps, kinks, peaks and waves of the coefficient.

        The division begins from the subcells `start`, if they are given. Collective.

        Returns:
            The subcells, and those among them in which a feature may remain unresolved.
        """
        body, on_mesh = entities.body, self._on(entities.body)
        known_degree = self.polynomial_degree(body, straight=entities.are_straight)
        q = 1 if entities.are_straight else body.curved.degree
        pieces = Subcells.whole(len(entities), entities.dim) if start is None else start
        if known_degree is not None and known_degree <= STEEPEST:
            return pieces, pieces[:0]
        # What a formula of x alone does not hide in a simplex, it does not hide in its parts.
        is_of_x = on_mesh.evaluator is self._for_any_mesh and not self.uses_normal(body)
        is_plain = is_of_x and q == 1 and start is None and not is_pointwise
        if is_plain and self._was_resolved(entities):
            return pieces, pieces[:0]

        def formula(batch: Subcells, encloser: Encloser) -> list[Enclosure]:
            @cache
            def inputs(degree: int) -> tuple[dict, tuple[Ints, Floats]]:
                # The points of the whole entity come last. Their values scale the round-off.
                lattice = multi_indices(entities.dim, degree) / degree
                points = np.concatenate(np.broadcast_arrays(lattice @ batch.corners, lattice), 1)
                at = entities.cells[batch.rows], entities.in_cells(batch.rows, points)
                return self._inputs(body, *at, entities.facets(batch.rows)), at

            def enclosed(degree: int, values: Floats) -> Enclosure:
                count = len(multi_indices(entities.dim, degree))
                values = np.ascontiguousarray(np.broadcast_to(values, (len(batch), 2 * count)).T)
                size = np.abs(values).max(axis=0)
                return Enclosure.of_polynomial(entities.dim, degree, values[:count], size)

            def read(node: Any, entry: tuple[int, ...]) -> Enclosure:
                if (own := on_mesh.degree_of(node, q)) < np.inf:
                    degree = max(int(own), 1)
                    return enclosed(degree, inputs(degree)[0][node][..., *entry])
                if isinstance(node, classes.Grad):
                    # The gradient times det F is a polynomial, and so is det F.
                    degree = on_mesh.fields[node].degree + body.dim * (q - 1)
                    found, at = inputs(degree)
                    volumes = body.maps.stretches(*at)
                    scaled = enclosed(degree, found[node][..., *entry] * volumes)
                    return encloser(np.divide, scaled, enclosed(degree, volumes))
                # The normal times the stretch of the facet is a polynomial, and so is its square.
                degree = 2 * (body.dim - 1) * (q - 1)
                cells, points = inputs(degree)[1]
                areas, normals = body.maps.facets(cells, entities.local[batch.rows], points)
                length = encloser(np.sqrt, enclosed(degree, areas**2))
                scaled = enclosed(degree, areas * normals[..., entry[0]])
                return encloser(np.divide, scaled, length)

            values = on_mesh.evaluator.steps.run(read, on_mesh.evaluator.outputs, encloser)
            return [Enclosure.of_number(v) if isinstance(v, float) else v for v in values]

        pieces, hidden = divide(entities.domain, pieces, formula, is_pointwise)
        if is_plain and len(pieces) == len(entities) and not len(hidden):
            self._resolved[entities.dim] = entities.domain.corners.copy()
        return pieces, hidden

    def _was_resolved(self, entities: EntityList) -> bool:
        """Whether all the entities are parts of simplices that needed no division. Collective."""
        known = self._resolved.get(entities.dim, entities.domain.corners[:0])
        is_known = len(known) * len(entities) <= _MOST_PAIRS and entities.domain.lies_in(known)
        return not parallel.global_any(entities.body.comm, not is_known)

    def _evaluator(self, x: Any) -> UflEvaluator:
        return UflEvaluator(self._derive(as_ufl_vector(self.value, self._given_size, x)))

    def _on(self, body: Body) -> _OnMesh:
        if body.mesh not in self._meshes:
            with located(self.label):
                evaluator = self._for_any_mesh or self._evaluator(ufl.SpatialCoordinate(body.mesh))
                geometric = classes.SpatialCoordinate | classes.FacetNormal
                nodes = [node for node in evaluator.inputs if not isinstance(node, geometric)]
                found = {node: field_of(node, body) for node in nodes}
            fields = {node: field for node, (field, _) in found.items()}
            as_read = {node: numbers_of(node).copy() for node in [*evaluator.constants, *nodes]}
            self._for_any_mesh = None if as_read else evaluator
            is_exact = all(is_exact for _, is_exact in found.values())
            self._meshes[body.mesh] = _OnMesh(evaluator, fields, is_exact, as_read)
        return self._meshes[body.mesh]

    def _inputs(self, body: Body, cells: Ints, points: Floats, facets: Ints | None) -> dict:
        on_mesh, inputs = self._on(body), {}
        for node in on_mesh.evaluator.inputs:
            if node in on_mesh.fields:
                inputs[node] = on_mesh.fields[node].values(cells, points)
                if isinstance(node, classes.Grad):
                    inputs[node] = body.maps.gradients(cells, points, inputs[node])
            elif isinstance(node, classes.SpatialCoordinate):
                inputs[node] = _coordinates(body, cells, points)
            elif facets is not None:
                inputs[node] = body.maps.normals(cells, facets, points)
            else:
                raise InputError(f"{self.label}: Only a load on the boundary can use FacetNormal.")
        return inputs


def _coordinates(body: Body, cells: Ints, points: Floats) -> Floats:
    """The coordinates of barycentric points.

    A coordinate that is within round-off of a vertex's is set equal to it.
    """
    corners = body.cells.corners[cells]
    x = body.maps.points(cells, points)
    if points.all():
        return x
    # On the facet x = 1, round-off must not decide x < 1, nor spoil sqrt(1 − x).
    nearest = np.take_along_axis(corners, points.argmax(axis=2)[..., None], axis=1)
    return np.where(np.abs(x - nearest) <= 4 * np.spacing(np.abs(nearest)), nearest, x)
