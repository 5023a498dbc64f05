"""A change of temperature, and the thermal strain ε₀ = αT that it causes.

The stress is σ(ε − ε₀). The solver and the patch problems work with a projection ε̄₀, which is
stored like the strain of a displacement. The norm of ε₀ − ε̄₀ enters the bound as oscillation. See
docs/theory/temperature.md.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Self

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.laws.law import ModelLaw
from aposteriori_elasticity.meshing.body import Body, Group
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.numerics.polynomials import multi_indices, orthonormal
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.problem.conditions import Load, Near, On, Value, Where
from aposteriori_elasticity.problem.data.coefficient import Coefficient
from aposteriori_elasticity.problem.expansion import Expansions
from aposteriori_elasticity.problem.loads.site import Site, Solid
from aposteriori_elasticity.problem.places.entities import EntityList
from aposteriori_elasticity.problem.places.selection import Selection

_RESOLVED, _ROUND_OFF = 1e-6, 1e-14
# The quadrature error of the remainder is added to the remainder, so few digits are needed.
_REMAINDER_AIM, _REMAINDER_RESOLVED = 1e-3, 0.3
_SPARE_DEGREES = 4


@dataclass(frozen=True, eq=False)
class Temperature(Load):
    """A change of temperature, in the whole body unless it is given a place.

    Each heated `Material` needs an `expansion`. Where two temperatures overlap, they add.

    Attributes:
        value: The rise above the temperature at which the body is free of stress.
    """

    kind = "temperature"

    value: Value
    _: KW_ONLY
    on: On | None = None
    where: Where | None = None
    near: Near | None = None

    def dimensions(self, dim: int) -> Sequence[int]:
        return [dim]

    def components(self, dim: int) -> int:
        return 1


class Heated(NamedTuple):
    """One temperature, and the cells that have it."""

    coefficient: Coefficient
    entities: EntityList

    @classmethod
    def of(cls, coefficient: Coefficient, body: Body, group: Group | None, solid: Solid) -> Self:
        subregion = group.subregion if isinstance(group, Selection) else None
        site = Site(EntityList.of_group(body, group), solid, subregion)
        return cls(site.restricted(coefficient), site.entities)


@dataclass(frozen=True, eq=False)
class ThermalStrain:
    """The projected temperature T̄ and thermal strain ε̄₀ on one mesh, for a unit thickness.

    Attributes:
        heated: The temperatures as they were given.
        expansions: The effect of a unit of temperature, with a row for each owned cell.
        temperatures: T̄ on `orthonormal(degree)` in each owned cell. It has the mean of T there.
        degree: The degree of T̄. It is `CurvedElements.tensor_degree`, or p − 1 if all cells are
            straight. In a straight cell, the coefficients above degree p − 1 are zero.
        straight: ε̄₀ in the straight cells, as in `CellTensors`.
        curved: ε̄₀ in the curved cells, as in `CellTensors`.
        remainders: An upper bound on ‖ε₀ − ε̄₀‖_C in each owned cell.
        lost_energies: The energy of ε₀ less that of its projection, in each owned cell.
        norm: An approximation of ‖ε̄₀‖_C over the body.
        violations: The assumptions of the bound that the temperatures violate.
    """

    heated: tuple[Heated, ...]
    expansions: Expansions
    temperatures: Floats
    degree: int
    straight: Floats
    curved: Floats
    remainders: Floats
    lost_energies: Floats
    norm: float
    violations: tuple[str, ...]

    @classmethod
    def of(
        cls, heated: Sequence[Heated], degree: int, expansions: Expansions,
        laws: Sequence[ModelLaw], cell_laws: Ints,
    ) -> Self:  # fmt: skip
        """Project the temperatures for a displacement of this degree. Collective."""
        body = heated[0].entities.body
        top = CurvedElements(body.curved, degree).tensor_degree if body.is_curved else degree - 1
        temperatures = np.zeros((len(cell_laws), len(multi_indices(body.dim, top))))
        missed, violations = np.zeros(len(cell_laws)), list[str]()
        for coefficient, entities in heated:
            _refuse_missing_expansion(coefficient.label, entities, expansions, cell_laws)
            violations += coefficient.violations(body)
            is_curved = entities.in_curved_cells
            for rows, own_degree in ((~is_curved, degree - 1), (is_curved, top)):
                if parallel.global_any(body.comm, rows):
                    projection, norms, reasons = _projected(coefficient, entities[rows], own_degree)
                    temperatures[entities.cells[rows], : projection.shape[1]] += projection
                    missed[entities.cells[rows]] += norms
                    violations += reasons

        expansions = Expansions(*(np.nan_to_num(table)[cell_laws] for table in expansions))
        alphas, stiffnesses = expansions.strains, np.array([law.stiffness for law in laws])
        moduli = np.einsum("ci,cij,cj->c", alphas, stiffnesses[cell_laws], alphas)
        straight = (
            temperatures[:, : len(multi_indices(body.dim, degree - 1)), None] * alphas[:, None]
        )
        straight[body.curved.cells] = 0
        curved, bent = _in_curved_cells(body, degree, temperatures, alphas, stiffnesses, cell_laws)
        remainders = np.sqrt(moduli) * missed
        remainders[body.curved.cells] += bent
        squares = moduli * body.cells.volumes * np.square(temperatures).sum(axis=1)
        return cls(
            tuple(heated), expansions, temperatures, top, straight, curved, remainders,
            lost_energies=(moduli / 2 + expansions.energies) * missed**2,
            norm=parallel.global_sum(body.comm, squares) ** 0.5,
            violations=tuple(dict.fromkeys(violations)),
        )  # fmt: skip

    def projected_at(self, cells: Ints, points: Floats) -> Floats:
        """T̄ (n, q, 1) at barycentric points (q, d + 1) or (n, q, d + 1) of n owned cells."""
        return orthonormal(self.degree, points) @ self.temperatures[cells, :, None]

    def variation_at(self, cells: Ints, points: Floats) -> Floats:
        """αT̄ less its mean in the cell, (n, q, components), at points as for `projected_at`."""
        variation = self.projected_at(cells, points) - self.temperatures[cells, :1, None]
        return variation * self.expansions.strains[cells, None]

    def exact_at(self, cells: Ints, points: Floats) -> Floats:
        """ε₀ (n, q, components), with no projection, at points (n or 1, q, d + 1)."""
        points = np.broadcast_to(points, (len(cells), *points.shape[-2:]))
        values = np.zeros((*points.shape[:2], 1))
        for coefficient, entities in self.heated:
            rows = np.isin(cells, entities.cells)
            values[rows] += coefficient.values(entities.body, cells[rows], points[rows])
        return values * self.expansions.strains[cells, None]


def _refuse_missing_expansion(
    label: str, entities: EntityList, expansions: Expansions, cell_laws: Ints
) -> None:
    counts = np.bincount(cell_laws[entities.cells], minlength=len(expansions.energies))
    is_heated = parallel.allreduce_sum(entities.body.comm, counts) > 0
    for number in np.flatnonzero(is_heated & np.isnan(expansions.energies))[:1] + 1:
        raise InputError(
            f"{label}: A temperature needs an expansion, and material {number} has none. Give it "
            "one, such as expansion = 1.2e-5 for steel in kelvin, or 0 if it does not expand."
        )


def _projected(
    coefficient: Coefficient, entities: EntityList, degree: int
) -> tuple[Floats, Floats, list[str]]:
    """Return T̄, a bound on ‖T − T̄‖ and any violation, in cells all straight or all curved."""
    body, domain, is_straight = entities.body, entities.domain, entities.are_straight
    given = coefficient.polynomial_degree(body, straight=is_straight)
    stretch = 0 if is_straight else body.dim * (body.curved.degree - 1)
    pieces, hidden = coefficient.subcells(entities)

    def sampled(rows: Ints, corners: Floats, order: int) -> tuple[Floats, Floats, Floats]:
        """The temperature, the basis and the true weights, at the points of a rule."""
        (points, weights), cells = rule(body.dim, order), entities.cells[rows]
        points = points @ corners
        weights = (weights * body.maps.stretches(cells, points))[..., None]
        return coefficient.values(body, cells, points), orthonormal(degree, points), weights

    def moments(rows: Ints, corners: Floats, order: int) -> Floats:
        values, basis, weights = sampled(rows, corners, order)
        return ((values * weights).swapaxes(1, 2) @ basis)[:, 0]

    order, exact = degree + stretch + (given or 0), given is not None
    first = domain.integrate(moments, order, exact=exact, pieces=pieces)
    projection = first.values / domain.measures[:, None]
    if not is_straight:
        points, weights = rule(body.dim, 2 * degree + stretch)
        basis, stretches = orthonormal(degree, points), body.maps.stretches(entities.cells, points)
        masses = np.tensordot(weights * stretches, basis[:, :, None] * basis[:, None], 1)
        projection = np.linalg.solve(masses, projection[..., None])[..., 0]
    if given is not None and given <= degree:
        return projection, np.zeros(len(projection)), []

    def squares(rows: Ints, corners: Floats, order: int) -> Floats:
        values, basis, weights = sampled(rows, corners, order)
        return (weights * (values - basis @ projection[rows, :, None]) ** 2).sum(axis=(1, 2))

    size = parallel.global_sum(body.comm, domain.measures @ np.square(projection))
    second = domain.integrate(
        squares, 2 * max(degree, given or 0) + stretch, exact=exact, tolerance=_REMAINDER_AIM,
        least_floor=_ROUND_OFF**2 * size, pieces=pieces,
    )  # fmt: skip
    violations = []
    is_hidden = domain.fraction_of(hidden) > _RESOLVED
    if is_hidden or not (first.is_resolved(_RESOLVED) and second.is_resolved(_REMAINDER_RESOLVED)):
        violations.append(
            f"{coefficient.label.capitalize()} could not be integrated accurately. Let the mesh "
            "follow its jumps, refine where it is rough, or round off its peak."
        )
    return projection, np.sqrt(np.abs(second.values) + second.margins), violations


def _in_curved_cells(
    body: Body, degree: int, temperatures: Floats, alphas: Floats, stiffnesses: Floats,
    cell_laws: Ints,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Return ε̄₀, the projection of αT̄ as a strain, and ‖αT̄ − ε̄₀‖_C in each curved cell."""
    curved, top = body.curved, CurvedElements(body.curved, degree).tensor_degree
    strains = np.empty((len(curved), len(multi_indices(body.dim, top)), alphas.shape[1]))
    norms = np.empty(len(curved))
    points, weights = rule(body.dim, 2 * top + _SPARE_DEGREES)
    for rows in curved.batches(len(weights)) if len(curved) else ():
        elements, cells = CurvedElements(curved[rows], degree), curved.cells[rows]
        wanted = temperatures[cells, :, None] * alphas[cells, None]
        strains[rows] = elements.projected_strain(orthonormal(top, elements.rule().points) @ wanted)
        rest = orthonormal(top, points) @ wanted - elements.strains_at(strains[rows], points)
        densities = np.vecdot(rest @ stiffnesses[cell_laws[cells]], rest)
        norms[rows] = np.sqrt(np.abs(np.vecdot(densities, elements.weights_at(points, weights))))
    return strains, norms
