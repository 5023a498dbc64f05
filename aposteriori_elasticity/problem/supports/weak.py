"""Sliding faces, springs and rigid faces, tabulated at quadrature points to be imposed weakly.

Each `Directed` condition acts on the body with a traction λn, where λ is a force per unit area of
the straight twin:

    λ = −k Π(u·n)                       for a spring, and
    λ = Π(n·σ(u)N − n·f − β (u·n − g))  if u·n = g is given, by Nitsche's method.

N is the facet's own normal, f is any load on the facet, and Π projects on degree p in it. See
docs/theory/supports.md.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.laws.law import ModelLaw
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.numerics.polynomials import (
    dual_of_hats_and_bubbles,
    hat_products,
    hats_and_bubbles,
    lagrange,
    orthonormal,
    scalar_element,
)
from aposteriori_elasticity.numerics.quadrature import Rule, rule
from aposteriori_elasticity.numerics.tensors import from_mandel, rigid_motions, to_mandel
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.loads.placed_load import PlacedLoad
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.supports.directed import Directed

# β is this multiple of the least penalty that keeps Nitsche's method stable. A larger one makes λ
# oscillate on a curved face, where no polynomial displacement slides exactly.
_PENALTY = 2
# A nonlinear law has the penalty alone. The multiple is then this for the mean of u·n − g on a
# facet, and falls to 1 for its part of degree p.
_PENALTY_OF_MEAN = 1000
_EXTRA_DEGREE = 8


class WeakSupports:
    """The weak supports of a problem on one mesh. The constructor is collective.

    Its arrays have a row for each facet of each condition, and a column for each quadrature point.

    Attributes:
        conditions: The conditions.
        numbers: The index in `conditions` of each row.
        facets: The facet of each row.
        points: The quadrature points, in the barycentric coordinates of the cells.
        weights: The area of the twin that each point stands for.
        directions: The unit vector n at each point.
        given: The prescribed value g at each point. It is zero on springs and on rigid faces.
        is_spring: Whether each row is a spring.
        moduli: The penalty β, or on a spring k times the stretch of the facet. See `resisting`.
        probes: The Mandel vectors c with n·σ(u)N = c·E, for the strain E of `CellTensors`. They
            are zero on springs, and if any law is nonlinear.
        is_nitsche: Whether `probes` is not zero on some rank.
    """

    def __init__(
        self, body: Body, degree: int, conditions: Sequence[Directed], laws: Sequence[ModelLaw],
        cell_laws: Ints,
    ) -> None:  # fmt: skip
        self.body, self.degree, self.conditions, dim = body, degree, tuple(conditions), body.dim
        self.rule_degree = 2 * degree + _EXTRA_DEGREE
        self.rule = rule(dim - 1, self.rule_degree)
        self.numbers = np.repeat(np.arange(len(conditions)), [len(c.facets) for c in conditions])
        cells, local = np.hstack([(c.facets.cells, c.facets.local) for c in conditions])
        self.facets = EntityList(body, dim - 1, cells, local)
        self._on_facets = np.array([np.insert(self.rule.points, f, 0.0, 1) for f in range(dim + 1)])
        self.points, areas = self._on_facets[local], self.facets.domain.measures
        self.weights = areas[:, None] * self.rule.weights
        self._basis = orthonormal(degree, self.rule.points)
        self.directions = self.sampled(lambda entry, *at: entry.directions(*at))
        with parallel.errors_shared(body.comm):
            self.given = self.sampled(lambda c, *at: c.coefficient.values(body, *at)[..., 0])

        springs = np.array([entry.stiffness or 0.0 for entry in conditions])[self.numbers]
        self.is_spring: Bools = springs > 0
        is_linear = all(law.is_linear for law in laws)
        self.is_nitsche = is_linear and any(entry.stiffness is None for entry in conditions)
        stiffnesses = np.array([law.stiffness for law in laws])[cell_laws[cells]]
        stretches, normals = body.maps.facets(cells, local, self.points)
        probes = to_mandel(self.directions[..., None] * normals[..., None, :]) @ stiffnesses
        inverses = self.inverse_deformations(cells, self.points)
        probes = to_mandel(inverses @ from_mandel(probes) @ inverses.swapaxes(2, 3))
        probes *= (stretches * ~self.is_spring[:, None])[..., None]
        self.probes = probes * is_linear
        slopes = np.array([law.L for law in laws])[cell_laws[cells]]
        penalties = _PENALTY * slopes * self._least_penalties(probes, np.linalg.inv(stiffnesses))
        moduli = np.where(self.is_spring[:, None], springs[:, None] * stretches, penalties[:, None])
        self.moduli = np.broadcast_to(moduli, self.weights.shape)
        # The degree of each function in `_basis`, as a fraction of p.
        sizes = [math.comb(k + dim - 1, k) for k in range(degree + 1)]
        levels = np.searchsorted(sizes, np.arange(sizes[-1]), side="right") / degree
        is_alone = ~self.is_spring[:, None] & (not is_linear)
        self._boosts = np.where(is_alone, _PENALTY_OF_MEAN ** (1 - levels) / _PENALTY, 1.0)

    def _least_penalties(self, probes: Floats, compliances: Floats) -> Floats:
        """The least β of each row that keeps the matrix positive, given C⁻¹ for each row.

        It is the largest ‖σ_N‖²_A / ∫μ², where σ_N is the stress in the cell that does the work
        ∫μ n·σ(v)N. All the rows of a cell share its energy.
        """
        body, cells, volumes = self.body, self.facets.cells, self.body.cells.volumes
        tests = self.rule.weights[:, None, None] * self._basis[..., None]
        tests = tests * self.strain_basis[:, :, None]
        stresses = np.empty((len(cells), *tests.shape[2:], probes.shape[2]))
        for facet, table in enumerate(tests):
            rows = self.facets.local == facet
            stresses[rows] = np.einsum("qim,cqn->cimn", table, probes[rows], optimize=True)
        energies = np.zeros((len(cells), stresses.shape[1], stresses.shape[1]))
        for point, weight in zip(*rule(body.dim, 2 * self.degree), strict=True):
            F = np.linalg.inv(self.inverse_deformations(cells, point[None, None]))
            on_twins = from_mandel(orthonormal(self.degree - 1, point[None])[0] @ stresses)
            values = to_mandel(F @ on_twins @ F.swapaxes(2, 3))
            products = values @ compliances @ values.swapaxes(1, 2)
            energies += weight * products / np.linalg.det(F)[..., None]
        counts = np.bincount(cells, ~self.is_spring)[cells]
        ratios = self.facets.domain.measures / volumes[cells]
        return counts * ratios * np.linalg.eigvalsh(energies)[:, -1]

    def sampled(self, function: Callable[[Directed, Ints, Floats], Floats]) -> Floats:
        """The values at all points of a function of a condition, its cells and its points."""
        return np.concatenate(
            [
                function(entry, entry.facets.cells, self.points[self.numbers == number])
                for number, entry in enumerate(self.conditions)
            ]
        )

    def inverse_deformations(self, cells: Ints, points: Floats) -> Floats:
        """F⁻¹ at points: (n, q or 1, d, d)."""
        return self.body.maps.gradients(
            cells, points, np.tile(np.eye(self.body.dim), (len(cells), 1, 1, 1))
        )

    def projected(
        self, values: Floats, rows: slice = slice(None), factors: Floats | float = 1.0
    ) -> Floats:
        """Π of values (rows, points, ...), with each coefficient multiplied by its factor.

        Π is orthogonal in the weight `moduli`.
        """
        tests = self._basis.T * (self.rule.weights * self.moduli[rows, None])
        moments = tests @ values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
        coefficients = factors * np.linalg.solve(tests @ self._basis, moments)
        return (self._basis @ coefficients).reshape(values.shape)

    def resisting(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """The traction that resists a mismatch (rows, points, ...), which is β Π or k Π of it.

        Under a nonlinear law, β is larger for the parts of lower degree.
        """
        moduli = self.moduli[rows].reshape(*values.shape[:2], *[1] * (values.ndim - 2))
        return moduli * self.projected(values, rows, self._boosts[rows, :, None])

    @cached_property
    def shapes(self) -> Floats:
        """The shape functions at the points of each facet of a cell: (d + 1, points, nodes)."""
        return lagrange(scalar_element(self.body.dim, self.degree), self._on_facets)[0]

    @cached_property
    def strain_basis(self) -> Floats:
        """The basis `orthonormal(p − 1)` at the points of each facet of a cell."""
        return orthonormal(self.degree - 1, self._on_facets)

    @cached_property
    def places(self) -> Floats:
        """The coordinates of the points."""
        return self.body.maps.points(self.facets.cells, self.points)

    @cached_property
    def rigid_faces(self) -> list[str]:
        """The labels of the rigid faces."""
        return list(dict.fromkeys(entry.label for entry in self.conditions if entry.is_rigid))

    def face_motions(self, entry: Directed, cells: Ints, points: Floats) -> Floats:
        """r·n for each rigid motion r of each rigid face: (n, q, motions of all faces)."""
        body, count = self.body, self.body.dim * (self.body.dim + 1) // 2
        motions = np.zeros((len(cells), points.shape[1], len(self.rigid_faces), count))
        if entry.is_rigid:
            y = (body.maps.points(cells, points) - body.bounding_box.mean(axis=0)) / body.diameter
            motions[:, :, self.rigid_faces.index(entry.label)] = np.einsum(
                "nqi,nqik->nqk", entry.directions(cells, points), rigid_motions(y)
            )
        return motions.reshape(*motions.shape[:2], len(self.rigid_faces) * count)

    @cached_property
    def motions(self) -> Floats:
        """`face_motions` at all points. They have degree q ≤ p, so Π leaves them as they are."""
        return self.sampled(self.face_motions)

    @cached_property
    def motion_stiffness(self) -> Floats:
        """∫β (r·n)(s·n) for each pair of `motions`. The first use is collective."""
        weighted = self.weights[..., None] * self.resisting(self.motions)
        products = np.tensordot(weighted, self.motions, ([0, 1], [0, 1]))
        return parallel.allreduce_sum(self.body.comm, products)

    @property
    def held_directions(self) -> Ints:
        """The number of prescribed directions on each facet of each owned cell, without springs."""
        counts = np.zeros(self.body.on_boundary.shape, dtype=int)
        np.add.at(counts, (self.facets.cells, self.facets.local), ~self.is_spring)
        return counts

    def resisted(self) -> tuple[Ints, Floats, Floats]:
        """The cells, places and directions of the points at which a support resists motion."""
        rows = ~np.array([entry.is_rigid for entry in self.conditions])[self.numbers]
        dim, cells = self.body.dim, np.repeat(self.facets.cells[rows], len(self.rule.weights))
        return cells, self.places[rows].reshape(-1, dim), self.directions[rows].reshape(-1, dim)

    def applied(self, loading: Loading | None) -> Floats:
        """n·f at all points, in the rows that have Nitsche's terms."""
        values, size = np.zeros_like(self.given), self.body.dim + 1
        if loading is None or not self.is_nitsche:
            return values
        cells, facets, moments = loading.on_facets
        keys, own = cells * size + facets, self.facets.cells * size + self.facets.local
        rows = np.isin(own, keys) & ~self.is_spring
        table = dual_of_hats_and_bubbles(self.degree, self.rule.points, self.rule.weights)
        forces = table @ moments[np.searchsorted(keys, own[rows])].sum(axis=1)
        values[rows] = np.vecdot(forces, self.directions[rows])
        return values / self.facets.domain.measures[:, None]

    def loading(self, loading: Loading | None, tractions: Floats) -> Loading:
        """The loads with the traction λn added, given λ at all points."""
        body, size = self.body, self.body.dim + 1
        keys, rows = np.unique(self.facets.cells * size + self.facets.local, return_inverse=True)
        samples = np.zeros((len(keys), *self.directions.shape[1:]))
        np.add.at(samples, rows, tractions[..., None] * self.directions)
        added = _SampledLoad(
            Coefficient([0.0] * body.dim, body.dim, "the traction of the supports"),
            EntityList(body, body.dim - 1, *np.divmod(keys, size)),
            np.ones(len(keys)), self.degree, self.rule, samples,
        )  # fmt: skip
        loading = loading or Loading(body, self.degree, [])
        return loading.of_loads([*loading.loads, added])


@dataclass(frozen=True, eq=False)
class _Squares:
    """The parts of an `Integral` that the oscillation reads."""

    values: Floats
    margins: Floats


@dataclass(frozen=True, eq=False)
class _SampledLoad(PlacedLoad):
    """A traction that is known at the points of the rule that the matrix was assembled with."""

    quadrature: Rule
    samples: Floats

    @property
    def violations(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def remainder(self) -> Any:
        points, weights = self.quadrature
        tests, areas = hats_and_bubbles(self.degree, points), self.entities.domain.measures
        weighted = tests.T * weights
        rest = self.samples - tests @ np.linalg.solve(weighted @ tests, weighted) @ self.samples
        squares = areas[:, None, None] * (rest.swapaxes(1, 2) * weights) @ rest
        return _Squares(squares, np.zeros(len(areas)))

    @cached_property
    def _moments(self) -> tuple[Floats, float]:
        points, weights = self.quadrature
        means = (hat_products(self.degree, points).T * weights) @ self.samples
        return self.entities.domain.measures[:, None, None] * means, 0.0
