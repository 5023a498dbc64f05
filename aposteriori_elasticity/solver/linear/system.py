"""The discrete equations of a problem, factorised or preconditioned once for many loads."""

import dolfinx
import numpy as np
from petsc4py import PETSc

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import ComputationError, InputError
from aposteriori_elasticity.numerics.fields import owned_dofs
from aposteriori_elasticity.problem.nodes import new_vector
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.solver.linear import petsc
from aposteriori_elasticity.solver.linear.cell_matrices import CurvedModuli
from aposteriori_elasticity.solver.linear.matrices import Matrices
from aposteriori_elasticity.solver.linear.methods import (
    Method,
    accuracy,
    fallback_order,
    petsc_options,
)
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.weak_supports import rigid_face_forces

_UNKNOWN_TYPE = 86  # PETSc's error code
_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}


class LinearSystem:
    """The system K u = f with the problem's Dirichlet conditions. Every method is collective.

    K is assembled on the first solve, and kept with its factors until `reset`.

    Args:
        problem: Gives the space, the supports and the stiffness at zero strain.
        options: The choice of solver.
        form: A compiled, symmetric and positive form on `problem.space` to take K from instead,
            such as a tangent. It covers the straight cells only: see `reset`.

    Attributes:
        iterations: The number of iterations of the last solve.
        notes: Messages if multigrid fell back to a factorisation, or an option had no effect.
    """

    def __init__(
        self,
        problem: Problem,
        options: SolverOptions | None = None,
        form: dolfinx.fem.Form | None = None,
    ) -> None:
        options = options or SolverOptions()
        self.problem, self.options = problem, options
        self.iterations = 0
        self.notes: tuple[str, ...] = ()
        self._given = options.given
        self._methods = fallback_order(problem, options)
        self._comm = problem.body.comm
        petsc.collect_garbage(self._comm)
        self._constrained = _constrained_and_pinned(problem)
        self._matrices = Matrices(
            self._comm, problem, form, self._constrained, CurvedModuli.stiffness(problem)
        )
        self._ksp: PETSc.KSP | None = None
        self._face_modes: tuple[Floats, Floats] | None = None

    @property
    def method(self) -> str:
        """The solver in use: "multigrid", "direct", or "petsc" if the options name another."""
        names = {Method.DIRECT: "direct", Method.GIVEN: "petsc"}
        return names.get(self._methods[0], "multigrid")

    @property
    def accuracy(self) -> float:
        """The relative tolerance of the solver in use."""
        return accuracy(self.problem, self._methods[0])

    def solve(
        self,
        forces: dolfinx.la.Vector,
        *,
        supports: float = True,
        guess: dolfinx.fem.Function | None = None,
    ) -> dolfinx.fem.Function:
        """The displacement under nodal `forces`, which are already summed over the ranks.

        Args:
            forces: The right-hand side. Its entries at constrained unknowns are ignored.
            supports: A factor on the prescribed displacements. False makes them zero.
            guess: The initial guess of an iterative solver.

        Note:
            If the body is free to move, inertia relief removes the resultant of `forces`, and the
            result is orthogonal in L² to the rigid modes.

        Raises:
            ComputationError: If the solver fails.
        """
        problem, modes = self.problem, self.problem.rigid_modes
        u = dolfinx.fem.Function(problem.space, name="displacement")
        rhs = forces.array.copy() if modes is None else modes.equilibrated(forces.array)
        constrained, values = problem.constraints.unknowns, supports * problem.constraints.values
        if parallel.global_any(self._comm, values):
            u.x.array[constrained] = values
            rhs += self._matrices.lifting(u)
        if guess is not None:
            u.x.array[:] = guess.x.array
        u.x.array[self._constrained] = rhs[self._constrained] = 0
        owned = owned_dofs(problem.space)
        self._solve(rhs[:owned], u.x.array[:owned], guess is not None)
        if problem.weak is not None and problem.weak.rigid_faces:
            self._release_rigid_faces(u.x.array[:owned])
        u.x.scatter_forward()
        u.x.array[constrained] = values
        if modes is not None:
            modes.remove_from(u.x.array)
            u.x.array[constrained] = values
        return u

    def reset(self, curved: CurvedModuli | None = None) -> None:
        """Free the matrix and its factors. The next solve assembles the form again.

        `curved` replaces the moduli of the curved cells, which are at first those of C.
        """
        self._matrices.curved = curved or self._matrices.curved
        self._face_modes = None
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None

    def _release_rigid_faces(self, unknowns: Floats) -> None:
        """Add the motion of the rigid faces to a solution in which the matrix held them still.

        Each of their 3 or 6 unknowns costs one solve, whose result is kept with the factors.
        """
        assert self.problem.weak is not None
        if self._face_modes is None:
            forces = rigid_face_forces(self.problem)
            forces[:, self._constrained] = 0
            forces = forces[:, : len(unknowns)]
            modes = np.zeros_like(forces)
            for rhs, mode in zip(forces, modes, strict=True):
                self._solve(rhs, mode, from_guess=False)
            self._face_modes = forces, modes
        forces, modes = self._face_modes
        held = parallel.allreduce_sum(self._comm, forces @ modes.T)
        works = parallel.allreduce_sum(self._comm, forces @ unknowns)
        unknowns += np.linalg.solve(self.problem.weak.motion_stiffness - held, works) @ modes

    def _solve(self, rhs: Floats, unknowns: Floats, from_guess: bool) -> None:
        if not parallel.global_any(self._comm, rhs):
            unknowns[:], self.iterations = 0, 0
            return
        while failure := self._attempt(rhs, unknowns, from_guess):
            self.reset()
            if len(self._methods) == 1:
                suspects = "the petsc_options" if self._given else "the mesh and the supports"
                raise ComputationError(f"The linear solver failed: {failure}. Check {suspects}.")
            del self._methods[0]
            if self._methods[0] is Method.DIRECT:
                self.notes += ("Multigrid converged too slowly, so the matrix was factorised.",)

    def _attempt(self, rhs: Floats, unknowns: Floats, from_guess: bool) -> str | None:
        """Solve into `unknowns`. On failure, leave them unchanged and return the cause."""
        try:
            with petsc.temporary_options(
                petsc_options(self.problem, self._methods[0], self._given)
            ):
                if is_new := self._ksp is None:
                    progress.announce("assembling")
                    self._ksp = self._matrices.solver(self._methods[0], self.options)
                    self._ksp.setFromOptions()
                progress.announce("solving")
                result = petsc.solve(self._ksp, rhs, unknowns if from_guess else None)
                if is_new and (keys := petsc.unused_options(self._given)):
                    self.notes = (f"PETSc ignored {', '.join(keys)} in petsc_options. Misspelt?",)
        except PETSc.Error as error:
            lines = [line.partition("] ")[2] for line in str(error).splitlines()]
            cause = " ".join(line for line in lines if line and "() at " not in line) or str(error)
            if error.ierr == _UNKNOWN_TYPE and self._given:
                self.reset()
                raise InputError(f"petsc_options: {cause}") from None
            return cause
        self.iterations = self._ksp.getIterationNumber()
        if (reason := self._ksp.getConvergedReason()) <= 0:
            return f"{_REASONS.get(reason, reason)} after {self.iterations} iterations"
        if parallel.global_any(self._comm, ~np.isfinite(result)):
            return "the displacement is not finite"
        unknowns[:] = result
        return None


def _constrained_and_pinned(problem: Problem) -> Ints:
    """The constrained unknowns, and those pinned to remove the rigid modes, with ghosts."""
    if problem.rigid_modes is None:
        return problem.constraints.unknowns
    marks = new_vector(problem.space)
    marks.array[problem.constraints.unknowns] = marks.array[problem.rigid_modes.pins] = 1
    marks.scatter_forward()
    return np.flatnonzero(marks.array)
