"""A continuous lifting z of the Dirichlet error u_D − u.

    z = z₀ + Σ_S ρ_S^k m_S(λ_S / ρ_S)

z₀ is the piecewise polynomial that equals the error at the constrained nodes. S runs over the
Dirichlet facets, and in 3D first over their edges. λ_S are the barycentric coordinates of the
vertices of S, and ρ_S is their sum. m_S is the error on S that the earlier terms leave, so it
vanishes on the boundary of S. In a curved cell, z is the same function of the barycentric
coordinates. See docs/theory/data-terms.md.
"""

from functools import cached_property

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.numerics.curved.distortion import gradient_factors
from aposteriori_elasticity.numerics.fields import CellField
from aposteriori_elasticity.numerics.polynomials import (
    lagrange,
    node_points,
    orthonormal,
    scalar_element,
)
from aposteriori_elasticity.numerics.simplex import Simplices, facets_contain, parts, vertices_of
from aposteriori_elasticity.numerics.tensors import mandel_basis
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.problem.supports.constraints import Prescribed

_FREE = -1


def facet_conditions(problem: Problem) -> list[Prescribed]:
    """Return the Dirichlet conditions on facets, which are those that z must satisfy.

    A condition on a point, or on a curve in 3D, does not constrain a field of finite energy.
    """
    return [entry for entry in problem.prescribed if entry.group.dim == problem.dim - 1]


def nodal_values(u: dolfinx.fem.Function, degree: int, cells: Ints) -> Floats:
    """Return u at the Lagrange nodes of a given degree in some cells: (cells, nodes, d)."""
    space, dim = u.function_space, u.ufl_shape[0]
    table = lagrange(space.ufl_element().basix_element, node_points(dim, degree))[0]
    return table @ u.x.array.reshape(-1, dim)[space.dofmap.list[cells]]


def nodal_error(wanted: Floats, found: Floats, whole: Floats) -> Floats:
    """Return wanted − found, with zeros where that is only round-off.

    Round-off is measured against `whole`, the values of u at all nodes of the cell.
    """
    difference, scale = wanted - found, np.abs(whole).max(axis=(1, 2), initial=0)
    noise = 32 * np.finfo(float).eps * scale.reshape(-1, *[1] * (difference.ndim - 1))
    return np.where(np.abs(difference) > noise, difference, 0.0)


class DirichletLifting:
    """The lifting z. The constructor is collective. A row is an index into `cells`.

    Attributes:
        cells: The owned cells that touch a Dirichlet facet, even at one vertex. Elsewhere z = 0.
        geometry: The straight twins of those cells.
        degree: The polynomial degree of z₀.
        polynomial: The field z₀, indexed by row.
        size: The largest displacement in any of these cells.
        owner_bc: For each dimension, an array (rows, sub-entities, d). It holds the index in
            `conditions` of the condition that prescribes each component, or −1 if none does.
        powers: For each dimension from 1 up, the power k of each sub-entity: (rows, sub-entities).
            It is 0 where m_S = 0. In 3D, all cells at an edge must use the same power.
    """

    def __init__(self, problem: Problem, u: dolfinx.fem.Function, degree: int) -> None:
        self.problem, self.degree, self.conditions = problem, degree, facet_conditions(problem)
        body, dim = problem.body, problem.dim
        owner_bc = [self._owner_bc(entity_dim) for entity_dim in range(dim)]
        self.cells = np.flatnonzero((owner_bc[0] != _FREE).any(axis=(1, 2)))
        self.geometry = Simplices(body.cells.corners[self.cells])
        self.owner_bc = [each[self.cells] for each in owner_bc]
        self.powers = {k: np.zeros(owner_bc[k][self.cells].shape[:2], int) for k in range(1, dim)}

        nodes, found = node_points(dim, degree), nodal_values(u, degree, self.cells)
        at_nodes = np.full(found.shape, _FREE)
        for entity_dim, of_entities in enumerate(self.owner_bc):
            for part, chosen in enumerate(scalar_element(dim, degree).entity_dofs[entity_dim]):
                at_nodes[:, chosen] = of_entities[:, part, None]
        wanted = found.copy()
        with parallel.errors_shared(body.comm):
            for number, entry in enumerate(self.conditions):
                rows, chosen = np.nonzero(at_nodes[..., entry.component] == number)
                values = entry.coefficient.values(body, self.cells[rows], nodes[chosen, None])
                wanted[rows, chosen, entry.component] = values[:, 0, 0]
        self.size = parallel.global_max(body.comm, np.abs([wanted, found]))
        to_modes = np.linalg.inv(orthonormal(degree, nodes))
        self._interpolant = CellField(degree, to_modes @ wanted)
        self.polynomial = CellField(degree, to_modes @ nodal_error(wanted, found, found))

    @cached_property
    def stiffnesses(self) -> Floats:
        """For each row, a matrix M (d², d²) with ‖ε(z)‖²_C ≤ ∫ ∇z·M∇z over the straight twin.

        In a straight cell the two are equal. In a curved one, ε:Cε ≤ λ_max(C) |∇z|², and the map
        raises ∫|∇z|² by at most the largest det F ‖F⁻¹‖².
        """
        problem, curved = self.problem, self.problem.body.curved
        laws = np.array([law.stiffness for law in problem.laws])
        numbers = problem.cell_laws[self.cells]
        basis = mandel_basis(problem.dim).reshape(-1, problem.dim**2)
        matrices: Floats = (basis.T @ laws @ basis)[numbers]
        places, rows = curved.find(self.cells)
        if len(places):
            largest = np.linalg.eigvalsh(laws)[numbers[places], -1] * gradient_factors(curved[rows])
            matrices[places] = largest[:, None, None] * np.eye(problem.dim**2)
        return matrices

    def _owner_bc(self, entity_dim: int) -> Ints:
        """For each sub-entity, find the first condition whose facets contain it. Collective."""
        body, dim, count = self.problem.body, self.problem.dim, len(self.conditions)
        contains = facets_contain(dim, entity_dim)
        ranks = np.zeros((len(body.labels), contains.shape[1], dim), dtype=np.int32)
        for number, entry in reversed(list(enumerate(self.conditions))):
            cells, facets = np.nonzero(body.members(entry.group))
            which, inside = np.nonzero(contains[facets])
            ranks[cells[which], inside, entry.component] = count - number
        highest = body.entity_max(entity_dim, ranks)
        return np.where(highest > 0, count - highest, _FREE)

    def on_entities(self, entity_dim: int, rows: Ints, local: Ints, points: Floats) -> Floats:
        """Return m_S (n, q, d) at points of S, in the cell's coordinates (n, q, d + 1)."""
        body, owner_bc = self.problem.body, self.owner_bc[entity_dim][rows, local]
        values = -self._interpolant.values(rows, points)
        for number in np.unique(owner_bc[owner_bc != _FREE]):
            entry = self.conditions[number]
            chosen = owner_bc[:, entry.component] == number
            wanted = entry.coefficient.values(body, self.cells[rows[chosen]], points[chosen])
            values[chosen, :, entry.component] += wanted[..., 0]
        if entity_dim == 2:
            values -= self._extensions(1, rows, points, within=parts(3, 2)[local])
        # m_S is set to zero on the boundary of S, so data that disagree there show up as a jump.
        inside = np.count_nonzero(points, axis=2) > entity_dim
        return values * inside[..., None] * (owner_bc != _FREE)[:, None]

    def _extensions(
        self, entity_dim: int, rows: Ints, points: Floats, within: Ints | int = -1
    ) -> Floats:
        """Sum ρ_S^k m_S(λ_S / ρ_S) over the S of one dimension in the sub-entity `within`."""
        dim = self.problem.dim
        total = np.zeros((*points.shape[:2], dim))
        for local, part in enumerate(parts(dim, entity_dim)):
            powers = self.powers[entity_dim][rows, local]
            chosen = np.flatnonzero((powers > 0) & ((part & ~np.asarray(within)) == 0))
            if len(chosen):
                corners = np.isin(np.arange(dim + 1), vertices_of(part))
                rho = points[chosen] @ corners[:, None]
                feet = np.where(rho > 0, points[chosen], 1.0) * corners
                feet /= feet.sum(axis=2, keepdims=True)
                values = self.on_entities(
                    entity_dim, rows[chosen], np.full(len(chosen), local), feet
                )
                total[chosen] += rho ** powers[chosen, None, None] * values
        return total

    def values(self, rows: Ints, points: Floats) -> Floats:
        """Return z (n, q, d) at barycentric points (n or 1, q, d + 1)."""
        points = np.broadcast_to(points, (len(rows), *points.shape[-2:]))
        extensions = sum(self._extensions(entity_dim, rows, points) for entity_dim in self.powers)
        return self.polynomial.values(rows, points) + extensions
