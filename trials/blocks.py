"""Rectangles and boxes with small, irregular meshes."""

from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import basix.ufl
import dolfinx
import meshio
import numpy as np
import ufl
from mpi4py import MPI

import aposteriori_elasticity as ae
from trials import chance
from trials.chance import Rng, log_uniform, pick
from trials.quadrature import facets_of


@dataclass(frozen=True)
class Block:
    """The points `origin` + s @ `axes`, for 0 <= s <= `lengths`.

    Face 2a + 1 is where s[a] = 0, and face 2a + 2 is opposite. Each cell is in region 1 or 2.
    """

    origin: np.ndarray
    axes: np.ndarray
    lengths: np.ndarray
    points: np.ndarray
    cells: np.ndarray
    regions: np.ndarray

    def __str__(self) -> str:
        return f"A block of {self.lengths.round(5)} at {self.origin.round(2)}"

    @property
    def dim(self) -> int:
        return len(self.lengths)

    @property
    def faces(self) -> range:
        return range(1, 2 * self.dim + 1)

    def normal(self, face: int) -> np.ndarray:
        return (-1) ** face * self.axes[(face - 1) // 2]

    def local(self, x: np.ndarray) -> np.ndarray:
        """s, at the points x (..., d)."""
        return (x - self.origin) @ self.axes.T

    def is_on(self, face: int, x: np.ndarray) -> np.ndarray:
        axis, side = divmod(face - 1, 2)
        return np.abs(self.local(x)[..., axis] / self.lengths[axis] - side) < 1e-7

    def cell_corners(self, region: int | None = None) -> np.ndarray:
        """The corners (n, d + 1, d) of all cells, or of those in a region."""
        return self.points[self.cells if region is None else self.cells[self.regions == region]]

    def facet_corners(self, face: int) -> np.ndarray:
        facets = facets_of(self.cell_corners())
        return facets[self.is_on(face, facets).all(axis=1)]

    def region_at(self, x: np.ndarray) -> np.ndarray:
        """The region of each point x (n, d)."""
        corners = self.cell_corners()
        inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        shares = (x - corners[:, :1]) @ inverses
        depths = np.minimum(shares.min(axis=2), 1 - shares.sum(axis=2))
        return self.regions[depths.argmax(axis=0)]

    def problem(
        self, rng: Rng, material: Any, from_file: float = 0.1, **keywords: Any
    ) -> ae.Problem:
        """A problem of a random degree. Face n has the tag n, and region n the tag 10 + n.

        With the probability `from_file` the mesh is read from a file. Only then may a `where` split
        it.
        """
        keywords["degree"] = chance.degree(rng, self.dim)
        if rng.random() < from_file:
            return ae.Problem(self._read_from_a_file(), material, **keywords)
        dim, mesh = self.dim, mesh_of(self.points, self.cells)
        facets, middles = boundary_of(mesh)
        faces = sum(face * self.is_on(face, middles) for face in self.faces)
        cells = np.arange(len(self.cells), dtype=np.int32)
        regions = 10 + self.regions[mesh.topology.original_cell_index]
        return ae.Problem(
            mesh,
            material,
            cell_tags=dolfinx.mesh.meshtags(mesh, dim, cells, regions.astype(np.int32)),
            facet_tags=dolfinx.mesh.meshtags(mesh, dim - 1, facets, faces.astype(np.int32)),
            **keywords,
        )

    def _read_from_a_file(self) -> ae.Body:
        facets = facets_of(self.cells)
        parts = [(facets[self.is_on(f, self.points[facets]).all(axis=1)], f) for f in self.faces]
        parts += [(self.cells[self.regions == region], 10 + region) for region in (1, 2)]
        kinds = {2: "line", 3: "triangle", 4: "tetra"}
        tags = [np.full(len(simplices), tag) for simplices, tag in parts]
        mesh = meshio.Mesh(
            self.points,
            [(kinds[simplices.shape[1]], simplices) for simplices, _ in parts],
            cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        )
        with TemporaryDirectory() as folder:
            mesh.write(path := Path(folder, "block.msh"), "gmsh22", binary=False)
            return ae.read_mesh(path, comm=MPI.COMM_SELF)


def mesh_of(points: np.ndarray, cells: np.ndarray) -> dolfinx.mesh.Mesh:
    dim = points.shape[1]
    element = basix.ufl.element("P", ["triangle", "tetrahedron"][dim - 2], 1, shape=(dim,))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), points)


def boundary_of(mesh: dolfinx.mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The facets on the boundary, and their midpoints."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    return facets, dolfinx.mesh.compute_midpoints(mesh, dim - 1, facets)[:, :dim]


def random_block(rng: Rng, *, upright: bool = False, dim: int | None = None) -> Block:
    """A block that may be stretched, graded and perturbed. Unless `upright`, it may be rotated."""
    dim = dim or chance.dimension(rng)
    counts = rng.integers(1, 5, 2) if dim == 2 else rng.permutation([1, *rng.integers(1, 3, 2)])
    steps = np.array([np.tri(dim + 1, dim, -1, int)[:, list(p)] for p in permutations(range(dim))])
    corners = np.array(list(np.ndindex(*counts)))[:, None, None] + steps
    cells = np.ravel_multi_index(corners.reshape(-1, dim).T, counts + 1).reshape(-1, dim + 1)

    grid = np.array(list(np.ndindex(*counts + 1)))
    is_inside = (grid > 0) & (grid < counts)
    grid = grid + is_inside * pick(rng, {0: 1, 0.15: 2}) * rng.uniform(-1, 1, grid.shape)
    # Grading moves whole planes of the grid, which could invert the cells of a perturbed mesh.
    grading = pick(rng, [1, 2, 3]) if (grid == grid.round()).all() else 1
    size = pick(rng, {1.0: 2, log_uniform(rng, 1e-3, 1e3): 1})
    lengths = size * rng.uniform(0.5, 2, dim)
    lengths[rng.integers(dim)] /= pick(rng, {1.0: 2, log_uniform(rng, 2, 100): 1})
    origin, axes = np.zeros(dim), np.eye(dim)
    if not upright and rng.random() < 0.5:
        origin = size * log_uniform(rng, 0.1, 100) * rng.normal(size=dim)
        axes = chance.rotation(rng, dim)
    points = origin + ((grid / counts) ** grading * lengths) @ axes

    order = rng.permutation(len(points))
    cells = rng.permuted(np.argsort(order)[cells], axis=1)
    regions = 1 + rng.permutation(len(cells)) % 2
    return Block(origin, axes, lengths, points[order], cells, regions)
