"""The tractions of sliding faces, springs and rigid faces, and their terms in the matrix.

The notation is that of `problem.supports.weak`. With μ = Π(u·n − g), they add to the weak form

    −∫ λ v·n − ∫ μ n·σ(v)N.

The second term makes Nitsche's method symmetric. It is the work of a stress in the boundary cells.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import dolfinx
import numpy as np
from petsc4py import PETSc

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.numerics.polynomials import lagrange, orthonormal, scalar_element
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import mandel_basis
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.nodes import summed_at_nodes
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.problem.resultants import rigid_works
from aposteriori_elasticity.problem.supports.weak import WeakSupports
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.linear.cell_matrices import free_unknowns
from aposteriori_elasticity.solver.projection import stress_norms
from aposteriori_elasticity.solver.stresses import (
    elastic_strains,
    strain_coefficients,
    stress_forces,
)

_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class SupportTractions:
    """The tractions of the weak supports under one displacement. Its methods are collective.

    Attributes:
        problem: A problem that has weak supports.
        strains: The strain of the displacement.
        mismatch: μ at all points.
        values: λ at all points.
        motion: The rigid motion of each rigid face, on `WeakSupports.motions`.
        rest: The part u·n − g − μ that Π leaves out. On a spring it is not zero only if n varies.
    """

    problem: Problem
    strains: CellTensors
    mismatch: Floats
    values: Floats
    motion: Floats
    rest: Floats | float = 0.0

    @classmethod
    def of(
        cls,
        problem: Problem,
        u: Floats,
        strains: CellTensors,
        given: Floats | float = 0.0,
        applied: Floats | float = 0.0,
    ) -> Self:
        """The tractions under the nodal displacement `u`, with g = `given` and n·f = `applied`."""
        weak = _weak(problem)
        cells, local = weak.facets.cells, weak.facets.local
        traces = weak.shapes[local] @ u.reshape(-1, problem.dim)[problem.space.dofmap.list[cells]]
        whole = np.vecdot(traces, weak.directions) - given
        mismatch = weak.projected(whole)
        rest = whole - mismatch
        stresses = np.vecdot(weak.strain_basis[local] @ strains.on_twins(cells), weak.probes)
        values = weak.projected(stresses - applied) - weak.resisting(mismatch)
        motion: Floats = np.zeros(0)
        if weak.rigid_faces:
            # The load on a rigid face is among the others, so λn has no resultant there.
            works = np.tensordot(weak.weights * values, weak.motions, 2)
            works = parallel.allreduce_sum(problem.body.comm, works)
            motion = -np.linalg.solve(weak.motion_stiffness, works)
            moved = weak.motions @ motion
            mismatch, values = mismatch - moved, values + weak.resisting(moved)
        return cls(problem, strains, mismatch, values, motion, rest)

    @property
    def weak(self) -> WeakSupports:
        return _weak(self.problem)

    @cached_property
    def stress(self) -> CellTensors:
        """The stress whose work on ε(v) is −∫ μ n·σ(v)N. It has degree p − 1."""
        weak, stress = self.weak, self.strains.zeros_like()
        cells, curved = weak.facets.cells, self.problem.body.curved.cells
        shares = -weak.weights * self.mismatch / self.problem.body.cells.volumes[cells, None]
        tests = weak.strain_basis[weak.facets.local].swapaxes(1, 2)
        np.add.at(stress.straight, cells, tests @ (shares[..., None] * weak.probes))
        stress.curved[:, : tests.shape[1]] = stress.straight[curved]
        stress.straight[curved] = 0
        return stress

    @cached_property
    def forces(self) -> Floats:
        """The nodal forces of λn."""
        weak, space = self.weak, self.problem.space
        rows = weak.shapes[weak.facets.local].swapaxes(1, 2) @ self._point_forces
        return summed_at_nodes(space, space.dofmap.list[weak.facets.cells], rows).array.copy()

    @cached_property
    def internal_forces(self) -> Floats:
        """Both terms of the weak form, for each shape function v."""
        if not self.weak.is_nitsche:
            return -self.forces
        return stress_forces(self.problem, self.stress).array - self.forces

    @property
    def stress_norms(self) -> Floats:
        """‖`stress`‖_A in the straight cells, whose gap leaves it out, and 0 in the curved ones."""
        return stress_norms(self.problem, replace(self.stress, curved=0 * self.stress.curved))

    def spring_norms(self, extensions: Floats | float) -> Floats:
        """(∫ k `extensions`²)^(1/2) over the springs of each owned cell."""
        weak = self.weak
        squares = weak.is_spring * (weak.weights * weak.moduli * extensions**2).sum(axis=1)
        return np.sqrt(np.bincount(weak.facets.cells, squares, len(self.strains)))

    def spring_gaps(self, u: dolfinx.fem.Function) -> Floats:
        """The gap in each cell between the tractions of the springs and Π(u·n) of another u."""
        own = self.of(self.problem, u.x.array, self.strains)
        return self.spring_norms(own.mismatch - self.mismatch)

    def added_to(self, loading: Loading | None) -> Loading:
        """The loads, with λn as one more traction."""
        return self.weak.loading(loading, self.values)

    def rigid_works(self, name: str) -> Floats:
        """This rank's share of the force and moment of the supports with this name."""
        weak = self.weak
        rows = np.array([c.name == name and not c.is_rigid for c in weak.conditions])[weak.numbers]
        return rigid_works(weak.places[rows], self._point_forces[rows])

    def work(self, mismatch: Floats, *, springs: bool) -> float:
        """∫ λ `mismatch`, over the springs or over all the other conditions."""
        works = np.vecdot(self.weak.weights * self.values, mismatch)
        return parallel.global_sum(self.problem.body.comm, works[self.weak.is_spring == springs])

    @property
    def spring_energy(self) -> float:
        """∫ k (u·n)², which is twice the energy in the springs."""
        norms = self.spring_norms(self.mismatch + self.rest)
        return parallel.global_sum(self.problem.body.comm, norms**2)

    @property
    def potential_energy(self) -> float:
        """The energy in the springs, and the work that it would take to meet u·n = g exactly."""
        return self.spring_energy / 2 - self.work(self.mismatch, springs=False)

    @property
    def _point_forces(self) -> Floats:
        return (self.weak.weights * self.values)[..., None] * self.weak.directions


def tractions_under(
    problem: Problem, u: dolfinx.fem.Function, load: float = 1.0
) -> SupportTractions | None:
    """The tractions with `load` times the given values, or None without weak supports."""
    if problem.weak is None:
        return None
    strains = elastic_strains(problem, u, load)
    given, applied = problem.weak.given, problem.weak.applied(problem.loading)
    return SupportTractions.of(problem, u.x.array, strains, load * given, load * applied)


def weak_forces(problem: Problem, u: dolfinx.fem.Function, load: float = 1.0) -> Floats | float:
    """The `internal_forces` of `tractions_under`, or 0 without weak supports. Collective."""
    tractions = tractions_under(problem, u, load)
    return 0.0 if tractions is None else tractions.internal_forces


def add_to_matrix(problem: Problem, matrix: PETSc.Mat, constrained: Ints) -> None:
    """Add the facet matrices, except for the `constrained` unknowns. Rigid faces are held still."""
    weak, space = _weak(problem), problem.space
    is_free = free_unknowns(space, constrained)
    for start in range(0, len(weak.facets), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        nodes = space.dofmap.list[weak.facets.cells[rows]].astype(PETSc.IntType)
        free, local = is_free[nodes].reshape(len(nodes), 1, -1), weak.facets.local[rows]
        traces = weak.shapes[local][..., None] * weak.directions[rows, :, None]
        traces = weak.projected(traces.reshape(*traces.shape[:2], -1), rows) * free
        tests = (weak.weights[rows, :, None] * traces).swapaxes(1, 2)
        values = tests @ weak.resisting(traces, rows)
        if weak.is_nitsche:
            probes = weak.strain_basis[local][..., None] * weak.probes[rows, :, None]
            strains = _shape_strains(problem, weak.facets.cells[rows]) * free
            mixed = tests @ probes.reshape(*probes.shape[:2], -1) @ strains
            values -= mixed + mixed.swapaxes(1, 2)
        matrix.setValuesBlockedLocalRCV(
            nodes, nodes, values.reshape(len(nodes), -1), PETSc.InsertMode.ADD_VALUES
        )
    matrix.assemble()


def rigid_face_forces(problem: Problem) -> Floats:
    """The right-hand side that moves the rigid faces by each of their motions. Collective."""
    weak = _weak(problem)
    zero = strain_coefficients(problem, dolfinx.fem.Function(problem.space))
    return np.array(
        [
            -SupportTractions(problem, zero, -g, weak.resisting(g), np.zeros(0)).internal_forces
            for g in np.moveaxis(weak.motions, 2, 0)
        ]
    )


def _shape_strains(problem: Problem, cells: Ints) -> Floats:
    """E of each shape function, projected on degree p − 1: (cells, coefficients, unknowns)."""
    dim, degree, body = problem.dim, problem.degree, problem.body
    points, weights = rule(dim, 2 * degree + body.curved.degree - 3)
    F = np.linalg.inv(_weak(problem).inverse_deformations(cells, points))
    F = np.broadcast_to(F, (len(cells), len(weights), dim, dim))
    tests = orthonormal(degree - 1, points) * weights[:, None]
    table = np.einsum("qm,rqa->qmar", tests, lagrange(scalar_element(dim, degree), points, 1)[1:])
    slopes = np.einsum("crk,sjk->crjs", body.cells.inverse_jacobians[cells], mandel_basis(dim))
    strains = np.einsum("cijmar,crjs->cmsai", np.tensordot(F, table, (1, 0)), slopes, optimize=True)
    return strains.reshape(len(cells), -1, table.shape[2] * dim)


def _weak(problem: Problem) -> WeakSupports:
    assert problem.weak is not None
    return problem.weak
