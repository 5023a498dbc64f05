"""Bodies with curved cells, and integrals over them that use only Basix and the mesh's nodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import basix
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

import aposteriori_elasticity as ae
from trials import chance
from trials.chance import Rng, log_uniform, pick
from trials.laws import Law, symmetric
from trials.trial import Known
from trials.truth import Field, excess
from trials.warped import bulge, quarter_ring, warped_box

_RING = """Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, SIZE}; Rectangle(3) = {0, 0, 0, 3, 3};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanIntersection(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};
Physical Surface(11) = {5};
For i In {1:4}
  Physical Curve(i) = {i};
EndFor"""
_PLATE = """Rectangle(1) = {0, 0, 0, 2, 2}; Disk(2) = {1.1, 0.9, 0, SIZE / 2.5, SIZE / 3};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
edges() = Abs(Boundary{Surface{3};});
Physical Surface(11) = {3};
For i In {1:5}
  Physical Curve(i) = {edges(i - 1)};
EndFor"""
_SPHERE = """Sphere(1) = {0, 0, 0, 2, 0, Pi/2, Pi/2}; Sphere(2) = {0, 0, 0, SIZE, 0, Pi/2, Pi/2};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Physical Volume(11) = {3};
For i In {1:5}
  Physical Surface(i) = {i};
EndFor"""


@dataclass(frozen=True)
class Shape:
    """A curved body within about `lengths` of `origin`. Its `faces` are groups of its facets."""

    body: ae.Body
    faces: range
    origin: np.ndarray
    lengths: np.ndarray
    name: str

    def __str__(self) -> str:
        return self.name

    @property
    def dim(self) -> int:
        return self.body.dim

    def problem(self, rng: Rng, material: Any, **keywords: Any) -> ae.Problem:
        degree = max(chance.degree(rng, self.dim), self.body.curved.degree)
        return ae.Problem(self.body, material, degree=degree if self.dim == 2 else 2, **keywords)


def random_warp(rng: Rng, dim: int | None = None) -> Shape:
    """A mesh of the second or third order, with no CAD. Refinement keeps its shape."""
    dim = dim or chance.dimension(rng)
    order = pick(rng, [2, 3]) if dim == 2 else 2
    counts = tuple(rng.integers(2, 5, 2)) if dim == 2 else (1, 2, 1)
    k, phases = rng.uniform(-2, 2, (dim, dim)), rng.uniform(0, 6, dim)
    warps = {
        "ring": partial(quarter_ring, outer=1 + log_uniform(rng, 0.4, 2)),
        "bulge": partial(bulge, height=rng.uniform(-0.1, 0.3)),
        "waves": lambda x: x + 0.1 * np.sin(x @ k + phases),
    }
    kind, size = pick(rng, list(warps)), pick(rng, {1.0: 2, log_uniform(rng, 1e-3, 1e3): 1})
    origin, axes = size * pick(rng, [0, 10]) * rng.normal(size=dim), chance.rotation(rng, dim)
    body = warped_box(counts, order, lambda x: origin + size * warps[kind](x) @ axes, MPI.COMM_SELF)
    name = f"A {kind} of order {order} and size {size:.3g}"
    return Shape(body, range(1, 2 * dim + 1), origin, np.full(dim, 2 * size), name)


def random_cad(rng: Rng) -> Shape:
    """A ring, a plate with a hole or a hollow sphere, whose cells follow the CAD."""
    shapes = {"ring": (_RING, 4), "plate": (_PLATE, 5), "sphere": (_SPHERE, 5)}
    kind, bore = pick(rng, {"ring": 15, "plate": 15, "sphere": 1}), rng.uniform(0.6, 1.6)
    (text, faces), size = shapes[kind], 1.5 if kind == "sphere" else rng.uniform(0.4, 1.2)
    path = Path(_folder().name, f"{kind}-{bore}.geo")
    path.write_text(f'SetFactory("OpenCASCADE"); SIZE = {bore};\n{text}\n')
    body = ae.read_mesh(path, mesh_size=size, curved=True, comm=MPI.COMM_SELF)
    name = f"A {kind} with a bore of {bore:.4g} and cells of {size:.4g}"
    return Shape(body, range(1, faces + 1), np.zeros(body.dim), np.full(body.dim, 2.0), name)


@cache
def _folder() -> TemporaryDirectory:
    """A folder that lasts until the process ends, because a body reads its CAD file again."""
    return TemporaryDirectory()


def surface_loads(face: int, stress: Callable[[Any], Any], pressure: Any, free: Any) -> list:
    """The traction of a UFL stress in the `free` components. A part is given as a pressure."""

    def rest(x: Any) -> Any:
        normal = ufl.FacetNormal(ufl.domain.extract_unique_domain(x))
        traction = ufl.elem_mult(stress(x) * normal, ufl.as_vector([float(f) for f in free]))
        return traction + pressure * normal

    return [ae.Traction(face, rest), *([ae.Pressure(face, pressure)] if pressure else [])]


class Points(NamedTuple):
    """A quadrature rule on n cells or facets, with q points in each.

    Attributes:
        cells: (n).
        reference: The points on the reference cell: (n, q, d).
        x: Their coordinates.
        inverses: The inverse Jacobians: (n, q, d, d).
        weights: The measure that each point stands for: (n, q).
        normals: On facets, the outward normals.
    """

    cells: np.ndarray
    reference: np.ndarray
    x: np.ndarray
    inverses: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None

    def values(self, u: dolfinx.fem.Function) -> np.ndarray:
        return self._derivatives(u)[0]

    def strain(self, u: dolfinx.fem.Function) -> np.ndarray:
        return symmetric(np.moveaxis(self._derivatives(u)[1:], 0, 3) @ self.inverses)

    def _derivatives(self, u: dolfinx.fem.Function) -> np.ndarray:
        space = u.function_space
        values = u.x.array.reshape(-1, self.x.shape[2])[space.dofmap.list[self.cells]]
        return _tabulated(space.element.basix_element, self.reference) @ values


def points_in(body: ae.Body, degree: int, face: int | None = None) -> Points:
    """A rule of this degree on the owned cells, or on the facets of a face."""
    dim, geometry = body.dim, body.mesh.geometry
    element = body.mesh.ufl_domain().ufl_coordinate_element().basix_element
    if face is None:
        cells = np.arange(len(body.labels))
        reference, weights = basix.make_quadrature(element.cell_type, degree)
        reference = reference[None]
    else:
        group = next(g for g in body.groups if g.number == face and g.dim == dim - 1)
        cells, facets = np.nonzero(body.members(group))
        at, weights = basix.make_quadrature(
            basix.CellType[("interval", "triangle")[dim - 2]], degree
        )
        corners = basix.geometry(element.cell_type)[basix.topology(element.cell_type)[dim - 1]]
        reference = (np.column_stack([1 - at.sum(axis=1), at]) @ corners)[facets]
    mapped = _tabulated(element, reference) @ geometry.x[geometry.dofmaps[0][cells], :dim]
    jacobians = np.moveaxis(mapped[1:], 0, 3)
    inverses, weights = np.linalg.inv(jacobians), np.abs(np.linalg.det(jacobians)) * weights
    if face is None:
        return Points(cells, reference, mapped[0], inverses, weights, None)
    # Facet f is where the barycentric coordinate f vanishes.
    outwards = np.vstack([np.ones(dim), -np.eye(dim)])[facets]
    normals = np.einsum("ck,cqki->cqi", outwards, inverses)
    sizes = np.linalg.norm(normals, axis=2)
    return Points(
        cells, reference, mapped[0], inverses, weights * sizes, normals / sizes[..., None]
    )


def integral(
    body: ae.Body, integrand: Callable[[Points], Any], face: int | None = None, degree: int = 16
) -> tuple[float, float]:
    """An integral over the body or a face, and its uncertainty from three rules. Collective."""
    rules = (points_in(body, degree + more, face) for more in (0, 3, 7))
    values = body.comm.allreduce(np.array([np.sum(at.weights * integrand(at)) for at in rules]))
    return float(values[-1]), 2 * float(np.ptp(values))


def known_integral(
    quantity: Any, body: ae.Body, integrand: Callable[[Points], Any], face: int | None = None
) -> Known:
    value, uncertainty = integral(body, integrand, face)
    size = integral(body, lambda at: np.abs(integrand(at)), face, 2)[0]
    return Known(quantity, value, uncertainty + 1e-9 * size)


def against_exact(law: Law, strain: Field) -> Callable[..., float]:
    """`Solid.against_exact` on curved cells."""

    def squared_error(problem: ae.Problem, u: dolfinx.fem.Function) -> float:
        def density(at: Points) -> np.ndarray:
            exact = strain(at.x)
            return excess(law, at.strain(u), exact, law.stress(exact))

        value, uncertainty = integral(problem.body, density, degree=2 * problem.degree + 6)
        return value - uncertainty

    return squared_error


def against_nested(law: Law, balanced: Field) -> Callable[..., float]:
    """`Solid.against_nested` on curved cells. The higher degree keeps the cells as they are."""

    def squared_error(problem: ae.Problem, u: dolfinx.fem.Function) -> float:
        body = replace(problem.body, follows_cad=False)
        v = ae.solve(problem.on(body, degree=max(4, problem.degree + 1))).u

        def density(at: Points) -> np.ndarray:
            return excess(law, at.strain(u), at.strain(v), balanced(at.x))

        value, uncertainty = integral(body, density, degree=20)
        return value - uncertainty

    return squared_error


def _tabulated(element: Any, reference: np.ndarray) -> np.ndarray:
    """The shape functions and their derivatives: (1 + d, n, q, functions)."""
    table = element.tabulate(1, reference.reshape(-1, reference.shape[2]))
    return table.reshape(len(table), *reference.shape[:2], element.dim)
