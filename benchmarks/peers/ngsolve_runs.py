"""The same problems in NGSolve, on one thread. This runs in a process without DOLFINx."""

from collections.abc import Iterator
from itertools import count
from time import perf_counter
from typing import Any

import netgen.meshing
import netgen.occ
import ngsolve as ng
import numpy as np

ng.SetNumThreads(1)
ng.ngsglobals.msg_level = 0

# The package's own solver iterates to 1e-10.
_TOLERANCE = 1e-8


def _mesh(path: str) -> ng.Mesh:
    """Read a mesh from an archive of points, cells, and the facets of each named boundary."""
    arrays = dict(np.load(path))
    points, cells = arrays.pop("points"), arrays.pop("cells")
    dim = points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - dim)))))
    mesh.AddElements(dim=dim, index=mesh.AddRegion("body", dim=dim), data=cells, base=0)
    for name, facets in arrays.items():
        mesh.AddElements(dim=dim - 1, index=mesh.AddRegion(name, dim=dim - 1), data=facets, base=0)
    return ng.Mesh(mesh)


def _meshed(path: str, held: float, loaded: float) -> ng.Mesh:
    """A coarse Netgen mesh of a STEP file, whose two named faces lie at these values of x."""
    shape = netgen.occ.OCCGeometry(path).shape
    for name, x in (("held", held), ("loaded", loaded)):
        min(shape.faces, key=lambda face: abs(face.center.x - x)).name = name
    return ng.Mesh(netgen.occ.OCCGeometry(shape).GenerateMesh(curvaturesafety=1))


def _corner_traction(exponent: float, Q: float) -> ng.CoefficientFunction:
    """The traction of the classical L-shape's mode, whose bisector is (−1, 1)."""
    lam, r, theta = exponent, ng.sqrt(ng.x**2 + ng.y**2), ng.atan2(-ng.x - ng.y, ng.y - ng.x)
    first, third = (lam - 1) * theta, (lam - 3) * theta
    mean, half = 2 * ng.cos(first), Q * (lam + 1) * ng.cos(first) + (lam - 1) * ng.cos(third)
    shear = (lam - 1) * ng.sin(third) + Q * (lam + 1) * ng.sin(first)
    stress = ng.CF((mean + shear, half, half, mean - shear), dims=(2, 2))
    return lam * r ** (lam - 1) * stress * ng.specialcf.normal(2)


class _Elasticity:
    """The boundary "held" is clamped, and "loaded" carries a traction."""

    def __init__(self, case: dict[str, Any], degree: int, method: str) -> None:
        self.is_curved, self.degree, self.method = "step" in case, degree, method
        self.mesh = _meshed(**case["step"]) if self.is_curved else _mesh(case["mesh"])
        self.mu, self.lam, dim = case["mu"], case["lambda"], self.mesh.dim
        given = case["traction"]
        self.traction = (
            _corner_traction(**given) if isinstance(given, dict) else ng.CF(tuple(given))
        )
        self.identity = ng.Id(dim)

    def stress(self, u: Any) -> ng.CoefficientFunction:
        strain = ng.Sym(ng.Grad(u))
        return 2 * self.mu * strain + self.lam * ng.Trace(strain) * self.identity

    def solve(self) -> tuple[ng.GridFunction, float]:
        """The displacement, and the square of its energy norm."""
        mesh, dim = self.mesh, self.mesh.dim
        if self.is_curved:
            mesh.Curve(self.degree)
        space = ng.H1(mesh, order=self.degree, dim=dim, dirichlet="held")
        u, v = space.TnT()
        energy = ng.InnerProduct(self.stress(u), ng.Sym(ng.Grad(v))).Compile() * ng.dx
        if "held" not in mesh.GetBoundaries():
            energy += 1e-9 * u * v * ng.ds("loaded")
        is_direct, condense = self.method == "cholesky", self.degree > dim
        a = ng.BilinearForm(energy, symmetric=True, symmetric_storage=is_direct, condense=condense)
        a.Assemble()
        f = ng.LinearForm(self.traction * v * ng.ds("loaded", bonus_intorder=4)).Assemble()
        solution, free = ng.GridFunction(space), space.FreeDofs(condense)
        if is_direct:
            inverse = a.mat.Inverse(free, inverse="sparsecholesky")
        else:
            preconditioner = _TwoLevel(a.mat, free, mesh.nv)
            inverse = ng.la.CGSolver(a.mat, preconditioner, tol=_TOLERANCE, maxiter=2000)
        solution.vec.data = inverse * f.vec
        if condense:  # The unknowns inside the cells have no load, and follow from the others.
            solution.vec.data += a.harmonic_extension * solution.vec
        return solution, ng.InnerProduct(f.vec, solution.vec)

    def indicators(self, solution: ng.GridFunction) -> np.ndarray:
        """The Zienkiewicz–Zhu indicators: the squared distance from the stress to its average."""
        dim, stress = self.mesh.dim, self.stress(solution)
        averaged = ng.GridFunction(ng.H1(self.mesh, order=self.degree, dim=dim * dim))
        averaged.Set(stress.Reshape((dim * dim,)).Compile())
        jump = stress - averaged.Reshape((dim, dim))
        square = ng.InnerProduct(jump, jump).Compile()
        return np.array(ng.Integrate(square, self.mesh, order=2 * self.degree, element_wise=True))

    def refine(self, squares: np.ndarray, fraction: float) -> None:
        """Refine the cells that Dörfler's criterion marks."""
        falling = np.sort(squares)[::-1]
        least = falling[np.searchsorted(falling.cumsum(), fraction * falling.sum())]
        mesh = self.mesh.ngmesh
        cells = mesh.Elements2D() if self.mesh.dim == 2 else mesh.Elements3D()
        cells.NumPy()["refine"] = squares >= least
        self.mesh.Refine()


class _TwoLevel(ng.BaseMatrix):
    """Gauss–Seidel around a direct solve on the vertices' unknowns."""

    def __init__(self, matrix: ng.BaseMatrix, free: ng.BitArray, vertices: int) -> None:
        super().__init__()
        coarse = ng.BitArray(free)
        coarse[vertices:] = False
        self._matrix, self._smoother = matrix, matrix.CreateSmoother(free)
        self._coarse = matrix.Inverse(coarse, inverse="sparsecholesky")
        self._residual = matrix.CreateColVector()

    def Mult(self, right: ng.BaseVector, x: ng.BaseVector) -> None:
        x[:] = 0
        self._smoother.Smooth(x, right)
        self._residual.data = right - self._matrix * x
        x.data += self._coarse * self._residual
        self._smoother.SmoothBack(x, right)

    def Shape(self) -> tuple[int, int]:
        return self._matrix.shape

    def CreateVector(self, _column: bool) -> ng.BaseVector:
        return self._matrix.CreateColVector()


def fastest_solve(case: dict[str, Any], degree: int) -> tuple[float, float]:
    """The lesser seconds of two solves, and the energy norm. Cholesky is far slower in 3D."""
    runs = []
    for _ in range(2):
        problem, started = _Elasticity(case, degree, "two-level"), perf_counter()
        square = problem.solve()[1]
        runs.append((perf_counter() - started, square**0.5))
    return min(runs)


def _levels(
    case: dict[str, Any], degree: int, method: str, fraction: float
) -> Iterator[tuple[float, float, int, int]]:
    """The seconds so far, the true relative error, the level and the unknowns, after each solve."""
    started = perf_counter()
    problem = _Elasticity(case, degree, method)
    if not problem.is_curved:  # Both programs are given this mesh, so neither is charged for it.
        started = perf_counter()
    for level in count(1):
        solution, square = problem.solve()
        error = abs(1 - square / case["square"]) ** 0.5
        yield perf_counter() - started, error, level, problem.mesh.dim * solution.space.ndof
        problem.refine(problem.indicators(solution), fraction)


def fastest_loop(
    case: dict[str, Any], error: float, settings: list[tuple[int, str, float]]
) -> tuple[float, tuple[int, str, float], str]:
    """The least seconds to a true relative error, the settings that gave them, and the last level.

    Each setting is a degree, a solver and a Dörfler fraction. The loop stops on the true error,
    which it is given for free.
    """
    best = float("inf"), settings[0], ""
    for setting in settings:
        for seconds, reached, level, dofs in _levels(case, *setting):
            if reached <= error and seconds < best[0]:
                best = seconds, setting, f"{level} levels, {dofs:,} unknowns"
            if seconds >= best[0]:
                break
    return best
