"""The Dirichlet lifting z for supports that prescribe u·n, where n need not be an axis.

It is built as in `lifting`, from the nodes up to the facets. At each point, z takes the shortest
step that meets all conditions of the entity at once. So it meets both where two supports meet.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.estimators.dirichlet.lifting import (
    DirichletLifting,
    facet_conditions,
    nodal_values,
)
from aposteriori_elasticity.numerics.fields import CellField
from aposteriori_elasticity.numerics.polynomials import node_points, orthonormal, scalar_element
from aposteriori_elasticity.numerics.simplex import Simplices, facets_contain, parts
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.problem.supports.constraints import Prescribed
from aposteriori_elasticity.problem.supports.directed import Directed
from aposteriori_elasticity.solver.weak_supports import SupportTractions

# Directions that differ by less than this angle count as one.
_PARALLEL = 1e-6


class _Condition(NamedTuple):
    """A condition u·n = g on the facets `members`. `at(cells, points, u)` returns n and g − u·n."""

    members: Bools
    at: Callable[[Ints, Floats, Floats], tuple[Floats, Floats]]


class DirectedLifting(DirichletLifting):
    """The lifting of a problem with weak supports. The constructor is collective.

    The last axis of `owner_bc` runs over the conditions. It is 0 where one applies, or else −1.

    Args:
        problem: The problem.
        u: A displacement in its space.
        tractions: The tractions of the weak supports at u. They hold the motions of the rigid
            faces.
        shifts: Given only for an adjoint problem. It maps the index of a condition to a vector s,
            and that condition is then u·n = s·n. The others are u·n = 0, and u is taken to meet the
            supports along the axes.
    """

    def __init__(
        self, problem: Problem, u: dolfinx.fem.Function, tractions: SupportTractions,
        shifts: Mapping[int, Floats] | None = None,
    ) -> None:  # fmt: skip
        body, dim, degree = problem.body, problem.dim, problem.degree
        self.problem, self.degree, self._tractions = problem, degree, tractions
        self._shifts, self._conflict = shifts, 0.0
        plain = facet_conditions(problem)
        held = {k: c for k, c in enumerate(tractions.weak.conditions) if c.stiffness is None}
        self.conditions = [*plain, *held.values()] if shifts is None else []  # type: ignore[list-item]
        self._all = [_Condition(body.members(c.group), partial(self._plain, c)) for c in plain]
        self._all += [_Condition(c.members, partial(self._directed, k, c)) for k, c in held.items()]
        applies = [self._applies(entity_dim) for entity_dim in range(dim)]
        self.cells = np.flatnonzero(applies[0].any(axis=(1, 2)))
        self.geometry = Simplices(body.cells.corners[self.cells])
        self.owner_bc = [each[self.cells] - 1 for each in applies]
        self.powers = {k: np.zeros(self.owner_bc[k].shape[:2], int) for k in range(1, dim)}

        nodes, found = node_points(dim, degree), nodal_values(u, degree, self.cells)
        steps = np.zeros_like(found)
        with parallel.errors_shared(body.comm):
            for entity_dim, owners in enumerate(self.owner_bc):
                chosen = np.array(scalar_element(dim, degree).entity_dofs[entity_dim], dtype=int)
                rows, local = np.nonzero((owners >= 0).any(axis=2) & (chosen.size > 0))
                at = rows[:, None], chosen[local]
                steps[at] = self._step(owners[rows, local], rows, nodes[at[1]], found[at], 0.0)
        self.size = parallel.global_max(body.comm, np.abs([found, found + steps]))
        to_modes = np.linalg.inv(orthonormal(degree, nodes))
        self._u, self.polynomial = (CellField(degree, to_modes @ v) for v in (found, steps))

    def has_conflict(self) -> bool:
        """Whether the conditions contradict each other at a point visited so far. Collective."""
        return (
            parallel.global_max(self.problem.body.comm, self._conflict) > 2 * _PARALLEL * self.size
        )

    def on_entities(self, entity_dim: int, rows: Ints, local: Ints, points: Floats) -> Floats:
        earlier = self.polynomial.values(rows, points)
        if entity_dim == 2:
            earlier = earlier + self._extensions(1, rows, points, within=parts(3, 2)[local])
        owners, u = self.owner_bc[entity_dim][rows, local], self._u.values(rows, points)
        inside = np.count_nonzero(points, axis=2) > entity_dim
        return self._step(owners, rows, points, u, earlier) * inside[..., None]

    def _step(
        self, owners: Ints, rows: Ints, points: Floats, u: Floats, earlier: Floats | float
    ) -> Floats:
        """Return the shortest m with which u + `earlier` + m meets the conditions `owners`."""
        earlier, terms = np.broadcast_to(earlier, u.shape), []
        steps, gram = np.zeros(u.shape), np.zeros((*u.shape, u.shape[2]))
        for number in np.flatnonzero((owners >= 0).any(axis=0)) if u.size else ():
            some = np.flatnonzero(owners[:, number] >= 0)
            n, misses = self._all[number].at(self.cells[rows[some]], points[some], u[some])
            misses = misses - np.vecdot(n, earlier[some])
            steps[some] += misses[..., None] * n
            gram[some] += n[..., None] * n[..., None, :]
            terms.append((some, n, misses))
        # Where the directions are orthogonal, the Gram matrix is a projection and changes nothing.
        oblique = np.abs(gram @ gram - gram).max(axis=(2, 3), initial=0) > 1e-14
        inverses = np.linalg.pinv(gram[oblique], _PARALLEL**2, hermitian=True)
        steps[oblique] = (inverses @ steps[oblique][..., None])[..., 0]
        for some, n, misses in terms:
            self._conflict = max(self._conflict, np.abs(misses - np.vecdot(n, steps[some])).max())
        return steps

    def _applies(self, entity_dim: int) -> Ints:
        """Return 1 where a sub-entity lies in the facets of a condition. Collective."""
        body, dim = self.problem.body, self.problem.dim
        contains = facets_contain(dim, entity_dim)
        flags = np.stack([condition.members @ contains for condition in self._all], axis=2)
        return body.entity_max(entity_dim, flags.astype(np.int8))

    def _plain(
        self, entry: Prescribed, cells: Ints, points: Floats, u: Floats
    ) -> tuple[Floats, Floats]:
        n = np.broadcast_to(np.eye(self.problem.dim)[entry.component], u.shape)
        if self._shifts is not None:
            return n, np.zeros(u.shape[:2])
        given = entry.coefficient.values(self.problem.body, cells, points)[..., 0]
        return n, given - u[..., entry.component]

    def _directed(
        self, number: int, entry: Directed, cells: Ints, points: Floats, u: Floats
    ) -> tuple[Floats, Floats]:
        n = entry.directions(cells, points)
        given: Floats
        if entry.is_rigid:
            given = self._tractions.weak.face_motions(entry, cells, points) @ self._tractions.motion
        elif self._shifts is None:
            given = entry.coefficient.values(self.problem.body, cells, points)[..., 0]
        else:
            given = n @ self._shifts.get(number, np.zeros(self.problem.dim))
        return n, given - np.vecdot(n, u)
