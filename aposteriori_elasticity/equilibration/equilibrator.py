"""Equilibrate a stress on a distributed mesh, by summing the solutions of the patch problems."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Bools, Floats, Ints
from aposteriori_elasticity.equilibration.cell.flexibility import Flexibility
from aposteriori_elasticity.equilibration.elements import moment_sizes, stress_element
from aposteriori_elasticity.equilibration.global_cg import descend
from aposteriori_elasticity.equilibration.halo import Halo
from aposteriori_elasticity.equilibration.layout import Cells
from aposteriori_elasticity.equilibration.patch.particular import Data
from aposteriori_elasticity.equilibration.patch.patches import Patches
from aposteriori_elasticity.equilibration.patch.precision import well_conditioned
from aposteriori_elasticity.numerics.simplex import Simplices


class LoadMoments(NamedTuple):
    """The moments of the loads on facets or in cells.

    Attributes:
        cells: The cell of each row.
        parts: The local facet of each row, or d + 1 for a body force.
        values: The moments, shaped as in `Data`.
    """

    cells: Ints
    parts: Ints | int
    values: Floats


type Loads = tuple[LoadMoments, LoadMoments]
"""The loads on facets, and those in cells."""


class Correction(NamedTuple):
    """The correction δ = σ_h − σ̄ that turns σ̄ into the equilibrated stress σ_h.

    Attributes:
        moments: The moments of δ, which is linear in them: (owned cells, stress dofs, d).
        imbalance: The equilibrium defect (Σ_a h_a² ‖y_a‖² / c)^(1/2), in the units of the bound.
            Here y_a is the rigid motion that patch a had to add to the body force. The defect is
            round-off if σ̄ is in discrete equilibrium with the loads.
    """

    moments: Floats
    imbalance: float


class Equilibrator:
    """Solves the patch problems of a mesh for any number of stresses. Methods are collective.

    Args:
        comm: The MPI communicator.
        geometry: The geometry of this rank's owned cells.
        vertices: The global vertex numbers of those cells.
        owned: The vertices whose patches this rank solves.
        constrained: Whether a component has a Dirichlet condition on a facet: (cells, d + 1, d).
        compliances: The compliance C⁻¹ of each material, acting on Mandel vectors.
        materials: The material index of each cell.
        degree: The polynomial degree of the reconstruction.
        budget: The bytes of Cholesky factors to keep, in the first solve and in later ones.
        chosen: For each owned vertex, whether its patch is solved. By default all are.
    """

    def __init__(
        self, comm: parallel.Comm, geometry: Simplices, vertices: Ints, owned: range,
        constrained: Bools, compliances: Floats, materials: Ints, degree: int,
        budget: tuple[float, float], chosen: Bools | None = None,
    ) -> None:  # fmt: skip
        self._comm, self._owned, self._degree, self._budgets = comm, owned, degree, budget
        self._chosen = np.ones(len(owned), dtype=bool) if chosen is None else chosen
        self._halo = halo = Halo(comm, vertices, owned)
        corners = halo.extended(geometry.corners)
        self._geometry = geometry if len(corners) == len(geometry) else Simplices(corners)
        self._cells = Cells.of(
            self._geometry, halo.extended(vertices), halo.extended(constrained), degree
        )
        self._materials = halo.extended(materials.astype(np.int32))
        self._roots = np.ascontiguousarray(np.linalg.cholesky(compliances).swapaxes(1, 2))
        self._compliances, self._eigenvalues = compliances, np.linalg.eigvalsh(compliances)
        self._flexibilities: dict[str, Flexibility] = {}
        self._patches: dict[str, Patches] = {}

    def flexibility(self, reconstruction: str) -> Flexibility:
        """Return the cell energies: in ‖·‖_A for "symmetric", in L² for "afw". Not collective."""
        if reconstruction not in self._flexibilities:
            dim, norms, materials = self._geometry.dim, self._roots, self._materials
            if reconstruction == "afw":
                norms, materials = np.eye(dim * dim)[None], np.zeros_like(materials)
            element = stress_element(dim, self._degree, reconstruction)
            made = Flexibility(element, self._geometry, self._cells, norms, materials)
            self._flexibilities[reconstruction] = made
        return self._flexibilities[reconstruction]

    def equilibrate(
        self, reconstruction: str, stress: Floats, loads: Loads | None, vertex: int | None = None
    ) -> Correction:
        """Compute the correction of σ̄ = `stress` for the loads on facets and in cells.

        If `vertex` is given, only that vertex's patch is solved.
        """
        return self.equilibrate_all(reconstruction, [(stress, loads)], vertex)[0]

    def equilibrate_all(
        self, reconstruction: str, cases: Sequence[tuple[Floats, Loads | None]],
        vertex: int | None = None,
    ) -> list[Correction]:  # fmt: skip
        """Equilibrate several stresses, each with its loads, in one pass over the patches."""
        sides = [self._data(stress, loads) for stress, loads in cases]
        with parallel.errors_shared(self._comm):
            patches, budget = self._patches_of(reconstruction)
            largest = self._eigenvalues[:, -1][self._materials]
            solved = patches.solve(sides, largest, budget, vertex)
        return [
            Correction(self._halo.summed(moments), parallel.global_sum(self._comm, square) ** 0.5)
            for moments, square in solved
        ]

    def sweeps(self, moments: Floats) -> Iterator[float]:
        """Lower ‖δ‖²_A by global CG on `moments`, in place. Yields it first and at each step."""
        return descend(self._comm, moments, self.flexibility("symmetric").gradients, self.descent)

    def descent(self, gradients: Floats) -> Floats:
        """Apply the CG preconditioner: map an energy gradient to a self-equilibrated change."""
        patches, _ = self._patches_of("symmetric")
        return self._halo.summed(patches.descent(self._halo.extended(gradients), self._budgets[1]))

    def around(self, marked: Bools) -> tuple[Ints, "Equilibrator"]:
        """Return the owned cells that touch a `marked` one, and an equilibrator for sweeps on them.

        It has the patches of the marked cells' vertices. Its sweeps leave the tractions on the rim
        of those patches as they are, so the stress of the whole mesh stays in equilibrium.
        """
        cells, owned = self._cells, self._owned
        # The vertices of other ranks share one extra entry.
        local = cells.vertices - owned.start
        local[(local < 0) | (local > len(owned))] = len(owned)
        chosen = np.zeros(len(owned) + 1, dtype=bool)
        chosen[local[self._halo.extended(marked)]], chosen[-1] = True, False
        near = np.flatnonzero(self._halo.summed(chosen[local].any(axis=1).astype(float)))
        return near, Equilibrator(
            self._comm, Simplices(cells.corners[near]), cells.vertices[near], owned,
            cells.constrained[near], self._compliances, self._materials[near], self._degree,
            self._budgets, chosen[:-1],
        )  # fmt: skip

    def _patches_of(self, reconstruction: str) -> tuple[Patches, float]:
        """Return an element's patches, and the memory budget that the other element leaves."""
        budget = self._budgets[reconstruction in self._patches]
        if reconstruction not in self._patches:
            flexibility = self.flexibility(reconstruction)
            single = np.zeros(len(self._owned), dtype=bool)
            if reconstruction == "symmetric" and self._geometry.dim == 3:
                eigenvalues = self._eigenvalues[self._materials]
                single = well_conditioned(self._geometry, self._cells, eigenvalues, self._owned)
            self._patches[reconstruction] = Patches(
                self._cells, self._owned, flexibility, single, self._chosen
            )
        others = [p.kept_bytes for name, p in self._patches.items() if name != reconstruction]
        return self._patches[reconstruction], budget - sum(others)

    def _data(self, stress: Floats, loads: Loads | None) -> Data:
        """Extend the stress and the loads to the halo cells."""
        halo, dim = self._halo, self._geometry.dim
        sizes = moment_sizes(dim, self._degree)
        rows = np.full((len(self._geometry), dim + 2), -1, dtype=np.int32)
        counts = sizes.on_facet, sizes.in_cell
        tables: list[Floats] = [np.empty((0, dim + 1, count, dim)) for count in counts]
        for kind, (cells, parts, values) in enumerate(loads or ()):
            rows[cells, parts] = np.arange(len(cells))
            own = rows[:, : dim + 1] if kind == 0 else rows[:, dim + 1 :]
            # Each halo cell gets a row for each of its sub-entities, loaded or not.
            sent = own[halo.sent]
            dense = np.zeros((*sent.shape, *tables[kind].shape[1:]))
            dense[sent >= 0] = values[sent[sent >= 0]]
            copies = halo.send(dense).reshape(-1, *tables[kind].shape[1:])
            own[len(stress) :] = len(cells) + np.arange(len(copies)).reshape(-1, own.shape[1])
            tables[kind] = np.concatenate([values, copies]) if len(copies) else values
        return Data(halo.extended(stress), rows, *map(np.ascontiguousarray, tables))
