"""Assembly of the matrices that each linear solver needs."""

from dataclasses import dataclass

import dolfinx
import dolfinx.fem.petsc
from petsc4py import PETSc

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.problem.nodes import new_vector
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.linear import petsc
from aposteriori_elasticity.solver.linear.cell_matrices import CurvedModuli
from aposteriori_elasticity.solver.linear.forms import stiffness_form
from aposteriori_elasticity.solver.linear.methods import Method
from aposteriori_elasticity.solver.linear.multigrid import CoarseLevel, coarse_level
from aposteriori_elasticity.solver.linear.options import SolverOptions
from aposteriori_elasticity.solver.linear.straight_cells import add_stiffness
from aposteriori_elasticity.solver.stresses import strain_coefficients
from aposteriori_elasticity.solver.weak_supports import SupportTractions, add_to_matrix


@dataclass(eq=False)
class Matrices:
    """Assembles the form `tangent`, or the stiffness if that is None.

    The rows and columns of the `constrained` unknowns have only a diagonal entry. A form covers the
    straight cells, and the moduli `curved` cover the others.
    """

    comm: parallel.Comm
    problem: Problem
    tangent: dolfinx.fem.Form | None
    constrained: Ints
    curved: CurvedModuli

    def lifting(self, u: dolfinx.fem.Function) -> Floats:
        """The forces −K u of a u that is zero except at constrained unknowns. Collective."""
        form = self.tangent or stiffness_form(self.problem, self.problem.space)
        forces = new_vector(self.problem.space)
        values = self._function(form, self.problem.space)
        values.x.array[:] = u.x.array
        condition = petsc.dirichlet_bc(values, self.constrained)
        dolfinx.fem.apply_lifting(forces.array, [form], [[condition]])
        forces.scatter_reverse(dolfinx.la.InsertMode.add)
        if self.problem.weak is not None:
            strains = strain_coefficients(self.problem, u)
            forces.array[:] -= SupportTractions.of(self.problem, u.x.array, strains).internal_forces
        return forces.array - (self.curved.forces(u) if self.problem.body.is_curved else 0.0)

    def solver(self, method: Method, options: SolverOptions) -> PETSc.KSP:
        """A KSP that owns the matrices of `method`. The caller sets its options. Collective."""
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOptionsPrefix(petsc.PREFIX)
        matrix = self._assembled(self.problem.space, self.constrained)
        if method is Method.GIVEN:
            matrix = petsc.convert(matrix, "aij")
            petsc.attach_rigid_motions(matrix, self.problem.space)
        elif method is not Method.DIRECT:
            level = coarse_level(self.comm, self.problem, self.constrained)
            coarse = self._coarse(matrix, level)
            if method is Method.ALGEBRAIC:
                coarse = petsc.convert(coarse, "aij")
                petsc.attach_rigid_motions(coarse, level.space)
            if "mg_levels_pc_type" in options.given:  # PETSc's smoothers need both triangles.
                matrix = petsc.convert(matrix, "baij")
            pc = ksp.getPC()
            pc.setType("mg")
            pc.setMGLevels(2)
            pc.setMGInterpolation(1, level.prolongation)
            pc.getMGCoarseSolve().setOperators(coarse)
            coarse.destroy()
            level.prolongation.destroy()
        ksp.setOperators(matrix)
        matrix.destroy()
        return ksp

    def _assembled(self, space: dolfinx.fem.FunctionSpace, constrained: Ints) -> PETSc.Mat:
        """The matrix on the problem's space. If it is only that of C, any degree will do."""
        matrix = petsc.empty_matrix(self.comm, space)
        if self.tangent is None and space.ufl_element().degree > 2:  # A table is then faster.
            add_stiffness(self.problem, matrix, constrained, self._diagonal())
        else:
            form = self.tangent or stiffness_form(self.problem, space)
            condition = petsc.dirichlet_bc(self._function(form, space), constrained)
            dolfinx.fem.petsc.assemble_matrix(matrix, form, [condition], self._diagonal())
            matrix.assemble()
        if self.problem.body.is_curved:
            self.curved.add_to(matrix, space, constrained)
        if self.problem.weak is not None:
            add_to_matrix(self.problem, matrix, constrained)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def _coarse(self, fine: PETSc.Mat, level: CoarseLevel) -> PETSc.Mat:
        """The Galerkin coarse matrix PᵀAP. If A is only that of C, assembling again is cheaper."""
        if self.tangent is None and self.problem.weak is None:
            return self._assembled(level.space, level.constrained)
        unblocked = fine.convert("aij", PETSc.Mat())
        coarse = unblocked.ptap(level.prolongation)
        unblocked.destroy()
        first, last = coarse.getOwnershipRange()
        rows = first + level.constrained[level.constrained < last - first]
        coarse.zeroRowsColumns(rows.astype(PETSc.IntType), self._diagonal())
        coarse.setOption(PETSc.Mat.Option.SPD, True)
        return coarse

    def _function(
        self, form: dolfinx.fem.Form, space: dolfinx.fem.FunctionSpace
    ) -> dolfinx.fem.Function:
        """A zero function in the form's own copy of `space`, which is on the straight mesh."""
        mesh, own = self.problem.body.straight_mesh, form.function_spaces[0]
        return dolfinx.fem.Function(dolfinx.fem.FunctionSpace(mesh, space.ufl_element(), own))

    def _diagonal(self) -> float:
        """The diagonal entry of constrained rows. It has the units and the scale of the others."""
        body, dim = self.problem.body, self.problem.dim
        cell_size = body.diameter / body.cell_count ** (1 / dim)
        return max(float(law.stiffness.max()) for law in self.problem.laws) * cell_size ** (dim - 2)
