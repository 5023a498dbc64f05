"""Judge and repair the mesh of gmsh's current model, by how its cells will curve."""

from itertools import combinations

import gmsh
import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.meshing.cad.generation.repair import QuadraticMesh, edge_keys
from aposteriori_elasticity.meshing.cad.projection import closest, curved_in_model, plane_of_model

_SIMPLEX_TYPES = {1: 1, 2: 2, 3: 4}  # gmsh's numbers of lines, triangles and tetrahedra
_GROWTH = 0.5  # Sizes grow by this share of the distance from a place that needs small cells.


def quadratic_mesh() -> QuadraticMesh | None:
    """Return the model's mesh, or None if nothing is curved or it has other cells than simplices.

    Its vertices are numbered by gmsh's node tags.
    """
    model, dim, curved = gmsh.model, gmsh.model.getDimension(), curved_in_model()
    if not curved or list(model.mesh.getElementTypes(dim)) != [_SIMPLEX_TYPES[dim]]:
        return None
    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(np.max(tags)) + 1, dim))
    points[tags] = np.reshape(coordinates, (-1, 3))[:, :dim]
    is_fixed = np.ones(len(points), dtype=bool)
    is_fixed[model.mesh.getNodes(dim, returnParametricCoord=False)[0]] = False

    # Curves come before faces, so an edge that lies on both is fitted to the curve.
    entities = [entity for entity in sorted(model.getEntities()) if 0 < entity[0] < dim]
    pairs = [_simplices(*e)[:, list(combinations(range(e[0] + 1), 2))] for e in entities]
    hosts = np.repeat(np.arange(len(entities)), [each.size // 2 for each in pairs])
    ends = np.concatenate([each.reshape(-1, 2) for each in pairs])
    edges, first = np.unique(edge_keys(*ends.T), return_index=True)
    middles, hosts = points[ends[first]].mean(axis=1), hosts[first]
    rows = np.array([entity in curved for entity in entities])[hosts]
    shifts = np.zeros_like(middles)
    shifts[rows] = closest(np.array(entities)[hosts[rows]], middles[rows]) - middles[rows]

    regions = [tag for _, tag in model.getEntities(dim)]
    blocks = [_simplices(dim, tag) for tag in regions]
    cells = np.concatenate(blocks)
    is_mirrored = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[is_mirrored, :2] = cells[is_mirrored, 1::-1]
    in_region = np.repeat(regions, [len(block) for block in blocks])
    return QuadraticMesh(points, cells, in_region, is_fixed, edges, np.nan_to_num(shifts))


def repair(mesh: QuadraticMesh) -> QuadraticMesh:
    """Repair the model's `quadratic_mesh`, put the result in its place, and return that."""
    repaired, mesher, dim = mesh.repaired(), gmsh.model.mesh, mesh.points.shape[1]
    if repaired is mesh:
        return mesh
    points = np.pad(repaired.points, ((0, 0), (0, 3 - dim)), constant_values=plane_of_model())
    regions = np.unique(repaired.regions).tolist()
    mesher.clear([(dim, tag) for tag in regions])
    for tag in regions:
        cells = repaired.cells[repaired.regions == tag]
        inner = np.unique(cells[~repaired.is_fixed[cells]])
        mesher.addNodes(dim, tag, inner, points[inner].ravel())
        mesher.addElementsByType(tag, _SIMPLEX_TYPES[dim], [], cells.ravel())
    return repaired


def mesh_finer_at(places: Floats, sizes: Floats) -> None:
    """Mesh the model again, with cells of at most these sizes at these places."""
    dim = places.shape[1]

    def size(_dim: int, _tag: int, x: float, y: float, z: float, usual: float) -> float:
        distances = np.sqrt(np.square(places - (x, y, z)[:dim]).sum(axis=1))
        return min(usual, float(np.maximum(sizes, _GROWTH * (sizes + distances)).min()))

    gmsh.model.mesh.setSizeCallback(size)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(dim)


def _simplices(dim: int, tag: int) -> Ints:
    nodes = gmsh.model.mesh.getElementsByType(_SIMPLEX_TYPES[dim], tag)[1]
    return np.asarray(nodes, dtype=np.int64).reshape(-1, dim + 1)
