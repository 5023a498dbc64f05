"""The equilibrated stress reconstruction for a `Problem`, and the norms of its corrections."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.equilibration.curved.couple_shares import vertex_weights
from aposteriori_elasticity.equilibration.curved.equilibrated import EquilibratedStress
from aposteriori_elasticity.equilibration.curved.patch_loads import CurvedReconstruction
from aposteriori_elasticity.equilibration.elements import RECONSTRUCTIONS, moment_sizes
from aposteriori_elasticity.equilibration.equilibrator import Equilibrator, LoadMoments, Loads
from aposteriori_elasticity.errors import InputError, check_choice
from aposteriori_elasticity.estimators import fields
from aposteriori_elasticity.problem.loads.loading import Loading
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.runtime.limits import half_of_memory
from aposteriori_elasticity.solver.cell_tensors import CellTensors

type Sweeps = int | str

# The gains of one sweep, and of the last quarter of all sweeps, below which "auto" stops.
_LEAST_GAIN, _LEAST_LATE_GAIN = 0.005, 0.03
_LEAST_EARLY_GAIN, _SMALL_TOTAL_GAIN = 0.02, 0.1
_MOST_SWEEPS = 1000
# With fewer unknowns, factors take so little memory that they are always kept.
_MANY_UNKNOWNS = 30_000
# The correction is concentrated if the cells with more than the mean energy hold this share of it,
# and if they and their neighbours are at most this share of the cells.
_MOST_ENERGY, _FEW_CELLS = 0.9, 0.3
# A patch with a weight below this cannot carry a couple. See `equilibration.curved.couple_shares`.
_LOOSE = 1e-6


def check_sweeps(sweeps: Sweeps) -> None:
    """Raise an InputError unless `sweeps` is "auto" or a count."""
    if sweeps != "auto" and not (isinstance(sweeps, int | np.integer) and sweeps >= 0):
        raise InputError(f'sweeps = {sweeps!r} is not known. Give "auto", or a count from 0 up.')


def has_settled(norms: list[float]) -> bool:
    """Return whether more sweeps would gain little, given the initial norm and each later one.

    On stretched cells, conjugate gradients cross long plateaus where a single sweep says little.
    The remaining gain is therefore estimated by the gain of the last quarter of the sweeps.
    """
    gains, late_gain = -np.diff(norms[-3:]), norms[3 * (len(norms) - 1) // 4] - norms[-1]
    is_slow = len(gains) == 2 and gains.max() < _LEAST_GAIN * norms[-1]
    return bool(is_slow and late_gain < _LEAST_LATE_GAIN * norms[-1])


def was_nearly_sharp(norms: list[float]) -> bool:
    """Return whether the first sweeps show that the patches were already near the minimum.

    Where patches are far from it, the first sweeps gain most. So if they gain little in all, there
    is no plateau, and only about 1% is left once a sweep gains under 2%.
    """
    return (
        len(norms) > 1
        and norms[-2] < (1 + _LEAST_EARLY_GAIN) * norms[-1]
        and norms[0] < (1 + _SMALL_TOTAL_GAIN) * norms[-1]
    )


class Correction(NamedTuple):
    """The correction δ = σ_h − σ̄ that turns a stress σ̄ into an equilibrated one.

    Attributes:
        moments: The moments of δ. In a curved cell, δ lies on the straight twin.
        imbalance: The equilibrium defect that the patch problems left, in the units of the bound.
        curved: What `StressReconstruction.fitted` needs to find σ_h in the curved cells. It is
            None on every rank if the body has none.
    """

    moments: Floats
    imbalance: float
    curved: CurvedReconstruction | None = None


class StressReconstruction:
    """Computes the correction δ = σ_h − σ̄ that equilibrates a stress σ̄. Collective.

    The factors of the patch problems are kept, so further stresses on the same mesh are cheap.

    A correction δ is represented by its moments, and depends linearly on them. The patch problems
    see a curved cell as its straight twin. The stress of the cell itself comes from `fitted`.
    """

    def __init__(
        self, problem: Problem, reconstruction: str = "symmetric", *, once: bool = False
    ) -> None:
        """Set `once` if a second stress is unlikely. A large mesh then keeps no factors yet."""
        check_choice("reconstruction", reconstruction, RECONSTRUCTIONS)
        self.problem, self.reconstruction = problem, reconstruction
        body, budget = problem.body, _budget(problem.body.comm)
        self._once = once and problem.dofs >= _MANY_UNKNOWNS
        self.equilibrator = Equilibrator(
            body.comm,
            body.cells,
            body.global_vertices,
            range(*body.mesh.topology.index_map(0).local_range),
            problem.constrained,
            np.array([law.compliance for law in problem.laws]),
            problem.cell_laws,
            problem.degree,
            (0 if self._once else budget, budget),
        )

    def equilibrate(
        self, stress: CellTensors, loading: Loading | None, vertex: int | None = None
    ) -> Correction:
        """Return the correction δ that brings `stress` into equilibrium with the loads.

        Given the global number of a vertex a, return only the contribution δ^a of its patch.
        """
        return self.equilibrate_all([(stress, loading)], vertex)[0]

    def equilibrate_all(
        self, cases: Sequence[tuple[CellTensors, Loading | None]], vertex: int | None = None
    ) -> list[Correction]:
        """Equilibrate several stresses, each with its loads, in one pass over the patches."""
        prepared = [self._patch_loads(stress, loading) for stress, loading in cases]
        straight = [(s.straight, loads) for (s, _), (_, loads) in zip(cases, prepared, strict=True)]
        solved = self.equilibrator.equilibrate_all(self.reconstruction, straight, vertex)
        return [Correction(*one, curved) for one, (curved, _) in zip(solved, prepared, strict=True)]

    def _patch_loads(
        self, stress: CellTensors, loading: Loading | None
    ) -> tuple[CurvedReconstruction | None, Loads]:
        """Return `Correction.curved`, and the loads with the residuals of the curved cells."""
        problem, loads = self.problem, _load_moments(self.problem, loading)
        if not problem.body.is_curved:
            return None, loads
        cells = problem.body.curved
        constrained = problem.constrained[cells.cells]
        return CurvedReconstruction.with_patch_loads(
            cells, problem.degree, constrained, self._weights, stress.curved, loads
        )

    def fitted(self, curved: CurvedReconstruction, moments: Floats) -> EquilibratedStress:
        """Return σ_h in the curved cells, from the moments of δ after any number of sweeps."""
        problem, cells = self.problem, curved.curved.cells
        compliances = np.array([law.compliance for law in problem.laws])[problem.cell_laws[cells]]
        corrections = partial(self._corrections, moments)
        return EquilibratedStress.of(
            curved, moments[cells], corrections, compliances, problem.body.distortion
        )

    def distances(self, moments: Floats, offset: CellTensors | None = None) -> Floats:
        """Return ‖δ + offset‖ on each straight twin, in this reconstruction's element and norm."""
        return self._norms(self.reconstruction, moments, offset)

    def norms(self, moments: Floats, offset: CellTensors | None = None) -> Floats:
        """Return ‖δ + offset‖_A on each straight twin, for the symmetric δ with these moments."""
        return self._norms("symmetric", moments, offset)

    def stresses(self, projected_stress: CellTensors, moments: Floats, cells: Ints) -> Floats:
        """The equilibrated stress σ_h = σ̄ + δ on some cells, given σ̄ and δ on all owned cells.

        In a curved cell this is only an approximation of the stress from `fitted`.

        Returns:
            Mandel vectors on `orthonormal(p)` of each subcell of `barycentric_split`, with the
            shape (cells, subcells, polynomials, n).
        """
        correction = self._corrections(moments, cells)
        dim, degree = self.problem.dim, self.problem.degree
        return fields.on_subcells(projected_stress.on_twins(cells), dim, degree) + correction

    def sharpen(self, moments: Floats, sweeps: Sweeps, enough: float = 0.0) -> tuple[Floats, int]:
        """Lower ‖δ‖_A by global conjugate gradients, which preserve equilibrium.

        Returns the new moments and the number of sweeps. "auto" stops when ‖δ‖_A has settled, or
        when it is at most `enough`.
        """
        check_sweeps(sweeps)
        if sweeps == 0:
            return moments, 0
        if sweeps == "auto" and self._once and (swept := self._sharpen_locally(moments, enough)):
            return swept
        moments, norms = moments.copy(), []
        most = _MOST_SWEEPS if sweeps == "auto" else int(sweeps)
        for energy in islice(self.equilibrator.sweeps(moments), most + 1):
            norms.append(max(energy, 0.0) ** 0.5)
            if sweeps == "auto" and self._is_sharp(norms, enough):
                break
            progress.announce("sharpening the bound")
        return moments, len(norms) - 1

    def _sharpen_locally(self, moments: Floats, enough: float) -> tuple[Floats, int] | None:
        """Sweep only where δ is concentrated, which spares the factors of all other patches.

        Returns None if δ is spread out, or if the sweeps gain so much that the rest may matter.
        """
        body, energies = self.problem.body, self.norms(moments) ** 2
        total = parallel.global_sum(body.comm, energies)
        is_large = energies > total / body.cell_count
        if not parallel.global_sum(body.comm, energies[is_large]) > _MOST_ENERGY * total:
            return None
        cells, local = self.equilibrator.around(is_large)
        if parallel.global_sum(body.comm, len(cells)) > _FEW_CELLS * body.cell_count:
            return None
        own, norms = moments[cells], []
        rest = parallel.global_sum(body.comm, np.delete(energies, cells))
        for energy in islice(local.sweeps(own), _MOST_SWEEPS + 1):
            norms.append(max(energy + rest, 0.0) ** 0.5)
            if norms[0] > (1 + _SMALL_TOTAL_GAIN) * norms[-1]:
                return None
            if self._is_sharp(norms, enough):
                break
        moments = moments.copy()
        moments[cells] = own
        return moments, len(norms) - 1

    def _is_sharp(self, norms: list[float], enough: float) -> bool:
        # In 3D the last percent would cost about a tenth of the run.
        is_nearly_sharp = self.problem.dim == 3 and was_nearly_sharp(norms)
        return has_settled(norms) or is_nearly_sharp or norms[-1] <= enough

    @cached_property
    def has_loose_patches(self) -> bool:
        """Whether the twins leave a patch free to turn where a curved support does not."""
        body = self.problem.body
        return body.is_curved and parallel.global_any(body.comm, self._weights < _LOOSE)

    @cached_property
    def _weights(self) -> Floats:
        body = self.problem.body
        vertices = body.entities(0), body.mesh.topology.index_map(0)
        return vertex_weights(body.cells, body.curved, self.problem.constrained, *vertices)

    def _corrections(self, moments: Floats, cells: Ints) -> Floats:
        return self.equilibrator.flexibility("symmetric").stresses(moments[cells], cells)

    def _norms(self, element: str, moments: Floats, offset: CellTensors | None) -> Floats:
        plus = None if offset is None else offset.on_twins()
        return np.sqrt(self.equilibrator.flexibility(element).energies(moments, plus))


def _load_moments(problem: Problem, loading: Loading | None) -> Loads:
    """Return the moments of the loads on facets and in cells, with no rows if there are none."""
    dim = problem.dim
    if loading is not None:
        cells, moments = loading.in_cells
        return LoadMoments(*loading.on_facets), LoadMoments(cells, dim + 1, moments)
    sizes, none = moment_sizes(dim, problem.degree), np.empty(0, dtype=int)
    return (
        LoadMoments(none, none, np.empty((0, dim + 1, sizes.on_facet, dim))),
        LoadMoments(none, none, np.empty((0, dim + 1, sizes.in_cell, dim))),
    )


def _budget(comm: parallel.Comm) -> float:
    """Return the bytes of factors that a rank may keep.

    The ranks on one machine divide a sixth of its memory equally.
    """
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = half_of_memory() / neighbours.size
    neighbours.Free()
    return share / 3
