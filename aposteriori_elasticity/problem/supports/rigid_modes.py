"""Solve on a body that is free to move: check its loads, pin it, and choose one solution."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import dolfinx
import numpy as np
from mpi4py import MPI

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.numerics.curved.cells import shape_functions
from aposteriori_elasticity.numerics.polynomials import lagrange, node_points, scalar_element
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.tensors import rigid_motions
from aposteriori_elasticity.problem.nodes import node_count, summed_at_nodes

# Loads balance if their resultant is below this fraction of the sum of the nodal forces' sizes.
BALANCED = 1e-8


def sums_by_part(comm: parallel.Comm, count: int, parts: Ints, rows: Floats) -> Floats:
    """The sum over all ranks of the rows of each part: (count, ...). Collective."""
    columns = rows.reshape(len(rows), prod(rows.shape[1:])).T
    sums = np.stack([np.bincount(parts, column, count) for column in columns], axis=1)
    return parallel.allreduce_sum(comm, sums).reshape(count, *rows.shape[1:])


@dataclass(frozen=True, eq=False)
class RigidModes:
    """The rigid motions that the supports leave free. Every method is collective.

    Attributes:
        part_of_cell: The connected part of the body that each owned cell is in.
        centres: The centroid of each part.
        sizes: The radius of gyration of each part, roughly.
        motions: For each part, columns of coefficients on `rigid_motions((x − centre) / size)`:
            translations first, then rotations. A column is a free motion, or zero.
    """

    body: Body
    space: dolfinx.fem.FunctionSpace
    degree: int
    part_of_cell: Ints
    centres: Floats
    sizes: Floats
    motions: Floats

    def refuse_unbalanced(self, forces: Floats) -> None:
        """Raise `InputError`, with the motion named, if nodal `forces` do work on a free motion."""
        work, shares = self._unbalanced_work(forces)
        unbalanced = np.argwhere(shares > BALANCED)
        if not len(unbalanced):
            return
        part, k = min(unbalanced.tolist(), key=lambda at: (*self.centres[at[0]], at[1]))
        who = "The body"
        if len(self.centres) > 1:
            who = f"The loose part around {self._point(part, np.zeros(self.body.dim))}"
        net = f"force of {work[part, k]:.6g}"
        if k >= self.body.dim:
            net = f"moment of {work[part, k] * self.sizes[part]:.6g}"
        raise InputError(
            f"{who} is free to move by {self._describe(part, k)}, and its loads do not balance: "
            f"they leave a {net}. Add a support against that motion, or balance the loads."
        )

    def imbalances(self, forces: Floats) -> Floats:
        """The largest work of nodal `forces` on a free motion of each part, over their size."""
        return self._unbalanced_work(forces)[1].max(axis=1)

    def accelerations(self, forces: Floats) -> Floats:
        """The free motion of each part whose inertia, at unit density, balances nodal `forces`."""
        return self._amounts(self._work(forces.reshape(-1, self.body.dim)))

    def equilibrated(self, forces: Floats) -> Floats:
        """The nodal `forces` minus the inertia forces of the rigid acceleration that they cause."""
        return forces - self._weighted_field(self.accelerations(forces)).ravel()

    def remove_from(self, displacement: Floats) -> None:
        """Subtract the free motion that is nearest to `displacement` in L²."""
        moments = np.einsum("ni,nik->nk", displacement.reshape(-1, self.body.dim), self._weighted)
        amounts = self._amounts(np.einsum("pk,pkm->pm", self._sums(moments), self.motions))
        displacement -= np.einsum("nik,nk->ni", self._basis, amounts[self._nodes[0]]).ravel()

    @cached_property
    def pins(self) -> Ints:
        """Owned degrees of freedom at vertices, one for each free motion, that remove all of them.

        Each is chosen where the remaining motions are largest, as in QR with column pivoting.
        """
        comm, dim, count = self.body.comm, self.body.dim, len(self.centres)
        vertices = np.unique(self.space.dofmap.list[:, : dim + 1])
        vertices = vertices[vertices < self.space.dofmap.index_map.size_local]
        unknowns = (dim * vertices[:, None] + np.arange(dim)).ravel()
        parts = self._nodes[0][unknowns // dim]
        rows = self._basis[vertices] @ self.motions[self._nodes[0][vertices]]
        rows = rows.reshape(len(unknowns), self.motions.shape[2])
        free, pins = self.motions.any(axis=1).sum(axis=1), []
        for k in range(free.max()):
            scores, best = np.square(rows).sum(axis=1), np.zeros(count)
            np.maximum.at(best, parts, scores)
            comm.Allreduce(MPI.IN_PLACE, best, op=MPI.MAX)
            ties = np.flatnonzero((scores == best[parts]) & (free[parts] > k))
            found, first = np.unique(parts[ties], return_index=True)
            winners = np.full(count, -1)
            winners[found] = comm.rank
            comm.Allreduce(MPI.IN_PLACE, winners, op=MPI.MAX)
            chosen = ties[first[winners[found] == comm.rank]]
            units = rows[chosen] / np.sqrt(scores[chosen, None])
            stopped = sums_by_part(comm, count, parts[chosen], units)[parts]
            rows -= stopped * np.einsum("nk,nk->n", rows, stopped)[:, None]
            pins.append(unknowns[chosen])
        return np.concatenate(pins)

    @cached_property
    def _corners(self) -> Floats:
        """The corners of each cell, in the scaled coordinates of its part."""
        centres, sizes = self.centres[self.part_of_cell], self.sizes[self.part_of_cell]
        return (self.body.cells.corners - centres[:, None]) / sizes[:, None, None]

    def _places(self, cells: Ints, points: Floats) -> Floats:
        """Barycentric points of some cells, in the scaled coordinates of their parts."""
        curved, places = self.body.curved, points @ self._corners[cells]
        at, rows = curved.find(cells)
        shifts = shape_functions(curved.degree, points) @ curved.shifts[rows]
        places[at] += shifts / self.sizes[self.part_of_cell[cells[at]], None, None]
        return places

    @cached_property
    def _nodes(self) -> tuple[Ints, Floats]:
        """The part of each node, and its place in that part's coordinates."""
        rows = np.full((node_count(self.space), 1 + self.body.dim), -np.inf)
        nodes = self.space.dofmap.list[: len(self.part_of_cell)]
        rows[nodes, 0] = self.part_of_cell[:, None]
        points = node_points(self.body.dim, self.degree)
        rows[nodes, 1:] = self._places(np.arange(len(nodes)), points)
        rows = parallel.shared_maximum(self.body.comm, self.space.dofmap.index_map, rows)
        return rows[:, 0].astype(np.int64), rows[:, 1:]

    @cached_property
    def _basis(self) -> Floats:
        """All rigid motions r at each node: (nodes, d, motions)."""
        return rigid_motions(self._nodes[1])

    @cached_property
    def _weighted(self) -> Floats:
        """The integral of each rigid motion against each shape function, shaped like `_basis`."""
        dim, nodes = self.body.dim, self.space.dofmap.list[: len(self.part_of_cell)]
        # The places have the degree q of the mesh, and det F has the degree d (q − 1).
        q, cells = self.body.curved.degree, self.body.curved.cells
        points, weights = rule(dim, self.degree + q + dim * (q - 1))
        tests = lagrange(scalar_element(dim, self.degree), points)[0].T * weights
        in_cells = [tests @ np.ones((len(points), dim)), tests @ points @ self._corners]
        in_cells = [self.body.cells.volumes[:, None, None] * means for means in in_cells]
        if len(cells):
            volumes = self.body.cells.volumes[cells, None] * self.body.maps.stretches(cells, points)
            in_cells[0][cells] = tests @ volumes[..., None]
            in_cells[1][cells] = tests @ (volumes[..., None] * self._places(cells, points))
        masses, moments = (
            summed_at_nodes(self.space, nodes, rows).array.reshape(-1, dim).copy()
            for rows in in_cells
        )
        weighted = rigid_motions(moments)
        weighted[:, :, :dim] *= masses[:, :, None]
        return weighted

    @cached_property
    def _masses(self) -> Floats:
        """∫ r·s for the free motions of each part, with 1 on the diagonal for zero columns."""
        products = self._sums(np.einsum("nik,nil->nkl", self._basis, self._weighted))
        unused = ~self.motions.any(axis=1)[:, None] * np.eye(self.motions.shape[2])
        return self.motions.swapaxes(1, 2) @ products @ self.motions + unused

    def _amounts(self, moments: Floats) -> Floats:
        """The coefficients, in each part, of the free motion u with ∫ u·r = `moments`."""
        return (self.motions @ np.linalg.solve(self._masses, moments[..., None]))[..., 0]

    def _weighted_field(self, amounts: Floats) -> Floats:
        return np.einsum("nik,nk->ni", self._weighted, amounts[self._nodes[0]])

    def _work(self, forces: Floats) -> Floats:
        """The work of nodal forces on each free motion of each part."""
        resultants = self._sums(np.einsum("ni,nik->nk", forces, self._basis))
        return np.einsum("pk,pkm->pm", resultants, self.motions)

    def _unbalanced_work(self, forces: Floats) -> tuple[Floats, Floats]:
        """`_work`, and its share of the sum of the forces' sizes, which is 0 for round-off."""
        forces = forces.reshape(-1, self.body.dim)
        work, scales = self._work(forces), self._sums(np.linalg.norm(forces, axis=1))
        shares = np.abs(work) / np.where(scales > 0, scales, 1)[:, None]
        noise = 64 * np.spacing(np.abs(self.body.bounding_box).max()) / self.sizes
        return work, np.where(shares > noise[:, None], shares, 0.0)

    def _sums(self, rows: Floats) -> Floats:
        """The sum of nodal rows over the nodes of each part."""
        owned, parts = self.space.dofmap.index_map.size_local, self._nodes[0]
        return sums_by_part(self.body.comm, len(self.centres), parts[:owned], rows[:owned])

    def _describe(self, part: int, k: int) -> str:
        """Free motion `k` of a part, in words."""
        dim = self.body.dim
        translation, rotation = np.split(self.motions[part, :, k], [dim])
        if k < dim:
            return f"translation along {_direction(translation)}"
        if dim == 2:
            centre = rotation[0] * np.array([-translation[1], translation[0]])
            return f"rotation about {self._point(part, centre)}"
        through = self._point(part, np.cross(rotation, translation))
        return f"rotation about the axis along {_direction(rotation)} through {through}"

    def _point(self, part: int, offset: Floats) -> str:
        point = self.centres[part] + self.sizes[part] * offset
        point[np.abs(point) < 1e-9 * self.sizes[part]] = 0
        return format_point(point)


def _direction(unit: Floats) -> str:
    is_axis = np.abs(unit).max() > 1 - 1e-12
    return "xyz"[np.abs(unit).argmax()] if is_axis else format_point(unit.round(4))
