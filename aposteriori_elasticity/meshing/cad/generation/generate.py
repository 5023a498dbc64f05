"""Generate the first mesh of a geometry with gmsh."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import gmsh
import numpy as np

from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.cad import gmsh_model
from aposteriori_elasticity.meshing.cad.generation.curvature import (
    ATTEMPTS,
    FOR_THIN_WALLS,
    Attempt,
    Rating,
)
from aposteriori_elasticity.meshing.cad.generation.fit import fits_geometry
from aposteriori_elasticity.meshing.cad.generation.model_repair import (
    mesh_finer_at,
    quadratic_mesh,
    repair,
)
from aposteriori_elasticity.meshing.cad.generation.repair import POOR
from aposteriori_elasticity.meshing.cad.geometry import Cad, CadFile
from aposteriori_elasticity.meshing.raw.mesh import RawMesh
from aposteriori_elasticity.runtime.limits import MAX_CELLS
from aposteriori_elasticity.runtime.worker import JobError, isolated

# The typical area or volume of a cell that gmsh makes for the size 1.
CELL_MEASURE = {2: 0.43, 3: 0.2}
_TRIAL_CELLS = 5000
# The curved edges of poor cells are shortened by this factor, up to this many times.
_SHORTER, _LOCAL_ROUNDS = 0.6, 3
_FEW = 0.01


def first_mesh(cad: Cad, size: float | None, curved: bool = False) -> tuple[RawMesh, Cad | None]:
    """Return a mesh of `cad`, and `cad` itself or None if it has no usable geometry.

    A mesh whose cells will be `curved` follows the curvature. If gmsh fails, or makes cells that
    would curve badly, it tries again with more care. The best of its meshes is returned.
    """

    def mesh_by(attempt: Attempt | None) -> tuple[Rating, tuple[RawMesh, Cad | None]]:
        try:
            return isolated(_first_mesh, cad, size, attempt)
        except JobError as error:
            raise InputError(
                f"gmsh could not read or mesh the geometry: {str(error).rstrip('.')}. "
                "Open it in gmsh to find the fault, or try another mesh_size."
            ) from None

    return best_of(ATTEMPTS, mesh_by) if curved else mesh_by(None)[1]


def best_of[T](attempts: Sequence[Attempt], mesh_by: Callable[[Attempt], tuple[Rating, T]]) -> T:
    """Return the first good mesh of these attempts and those for thin walls, or else the best."""
    made: list[tuple[Rating, T]] = []
    failures = []
    for attempt in (*attempts, *FOR_THIN_WALLS):
        if attempt in FOR_THIN_WALLS and not (made and min(m[0] for m in made).has_thin_walls):
            break
        try:
            made.append(mesh_by(attempt))
        except InputError as error:
            failures.append(error)
            continue
        if made[-1][0].is_good:
            break
    if not made:
        raise failures[0]
    return min(made, key=lambda pair: pair[0])[1]


def _first_mesh(
    cad: Cad, size: float | None, attempt: Attempt | None
) -> tuple[Rating, tuple[RawMesh, Cad | None]]:
    with cad.opened():
        scale = gmsh.option.getNumber("Mesh.ScalingFactor")
        if scale == 1:
            if gmsh_model.has_nodes() and size is None:  # The script has made its own mesh.
                attempt = None
            mesh, usable = _mesh_of_model(cad, size, attempt)
            if not (attempt and usable):
                return Rating(), (mesh, usable)
            rating, best = _fit_to_curve(attempt)
            return rating, (replace(best, notes=mesh.notes), usable)
        mesh = _mesh_of_model(cad, size and size / abs(scale), None)[0]
        note = (
            f"The mesh was scaled by Mesh.ScalingFactor = {scale:g}, as when gmsh saves it. The "
            "geometry was not, so refinement keeps the shape of the mesh."
        )
        mesh = replace(mesh, points=scale * mesh.points, notes=(*mesh.notes, note))
        return Rating(), (mesh, None)


def _fit_to_curve(attempt: Attempt) -> tuple[Rating, RawMesh]:
    """Repair the model's mesh, and make it finer where cells stay poor. Return the best mesh."""
    dim = gmsh.model.getDimension()
    made, edges = [], np.empty((0, 2, dim))
    while (mesh := quadratic_mesh()) is not None:
        # Without grading, many poor cells are a sign that the others are badly shaped too.
        if attempt.is_graded or np.mean(mesh.bending > POOR) <= _FEW:
            mesh = repair(mesh)
        rating, poor = Rating.of(mesh), mesh.poor_edges()
        if len(poor) and not attempt.is_graded:  # The graded attempt is to follow.
            return rating._replace(poor_share=max(rating.poor_share, _FEW)), simplex_mesh(dim)
        made.append((rating, gmsh_model.current_mesh()))
        if not len(poor) or len(made) > _LOCAL_ROUNDS or rating.has_thin_walls:
            break
        edges = np.concatenate([edges, poor])
        lengths = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1)
        try:
            mesh_finer_at(edges.mean(axis=1), _SHORTER * lengths)
            simplex_mesh(dim)
        except Exception:  # gmsh raises nothing more specific.
            break
    return min(made, key=lambda pair: pair[0]) if made else (Rating(), gmsh_model.current_mesh())


def _mesh_of_model(
    cad: Cad, size: float | None, attempt: Attempt | None
) -> tuple[RawMesh, Cad | None]:
    dim = gmsh.model.getDimension()
    if dim < 2:
        raise InputError("The geometry has no surface or volume. Add one, or export it again.")
    if gmsh_model.has_geometry() and gmsh_model.has_nodes() and not gmsh_model.has_cells():
        check_cell_count(dim)
        gmsh.model.mesh.generate(dim)  # From the script's own mesh of the boundary.
    is_needed = gmsh_model.has_geometry() or size is not None
    if is_needed and gmsh_model.has_cells() and not fits_geometry():
        return without_geometry(size)
    if size is not None:
        _set_size(size)
    if attempt is not None and gmsh_model.has_geometry():
        attempt.apply(is_script=not (isinstance(cad, CadFile) and cad.has_shapes))
    if size is not None or not gmsh_model.has_cells():
        check_cell_count(dim)
        if is_needed:
            gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(dim)
    return simplex_mesh(dim), cad if gmsh_model.has_geometry() else None


def without_geometry(size: float | None) -> tuple[RawMesh, None]:
    """Return the current model's mesh alone, with a note that its geometry does not match."""
    mesh = gmsh_model.current_mesh()
    note = (
        "The mesh was changed after meshing, so the geometry no longer fits it. The mesh is taken "
        "as the body, and refinement keeps its shape."
    ) + (size is not None) * " mesh_size was not used: set the size before meshing."
    return replace(mesh, notes=(*mesh.notes, note)), None


def simplex_mesh(dim: int) -> RawMesh:
    """Return the current model's mesh, remeshed with tetrahedra if it has other solid cells."""
    mesh = gmsh_model.current_mesh()
    if any(block.dim == 3 and block.shape != "tetra" for block in mesh.elements):
        gmsh.model.mesh.clear()
        for entity in gmsh.model.getEntities():
            if entity[0] > 1:
                gmsh.model.mesh.removeConstraints([entity])
        gmsh.model.mesh.generate(dim)
        mesh = gmsh_model.current_mesh()
        if any(block.shape != "tetra" for block in mesh.elements):
            raise InputError(
                "The geometry is extruded into hexahedra or prisms. Remove Recombine from its "
                "Extrude, and it will be meshed with tetrahedra."
            )
        note = "The geometry asks for hexahedra or prisms. It was meshed with tetrahedra instead."
        mesh = replace(mesh, notes=(*mesh.notes, note))
    meshed = {piece.entity for piece in mesh.pieces if piece.dim == dim and piece.blocks}
    if missed := [tag for _, tag in gmsh.model.getEntities(dim) if tag not in meshed]:
        raise InputError(
            f"gmsh made no cells in {'volume' if dim == 3 else 'surface'} {missed[0]}. Check that "
            "its boundary is closed and does not cross itself, or try a smaller mesh_size."
        )
    return mesh


def _set_size(size: float) -> None:
    for option, value in {"Max": size, "Min": 0, "Factor": 1, "FromPoints": 0}.items():
        gmsh.option.setNumber(f"Mesh.MeshSize{option}", value)


def _largest_size() -> float:
    """Return an upper bound on the cell size, from gmsh's options and the sizes at points."""
    option = gmsh.option.getNumber
    size = option("Mesh.MeshSizeMax")
    ends = [end for end in gmsh.model.getEntities(0) if len(gmsh.model.getAdjacencies(*end)[0])]
    if ends and option("Mesh.MeshSizeFromPoints"):
        sizes = gmsh.model.mesh.getSizes(ends)
        if min(sizes) > 0:
            size = min(size, max(*sizes, option("Mesh.MeshSizeMin")))
    return float(size * option("Mesh.MeshSizeFactor"))


def check_cell_count(dim: int) -> None:
    """Refuse a cell size that would exhaust the memory, before meshing starts."""
    size = _largest_size()
    extents = np.sort(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0))
    box = np.prod(extents[-dim:])
    if box <= MAX_CELLS * CELL_MEASURE[dim] * size**dim:
        return
    # The body may fill little of its box, so measure it.
    measure = _measure(dim, (box / _TRIAL_CELLS) ** (1 / dim)) / CELL_MEASURE[dim]
    if measure > MAX_CELLS * size**dim:
        raise InputError(
            f"A mesh size of {size:g} gives more than {MAX_CELLS:,} cells, which is the limit. "
            f"The body is {extents[-1]:g} long: check the units, and try mesh_size = "
            f"{(measure / _TRIAL_CELLS) ** (1 / dim):.2g}."
        )


def _measure(dim: int, trial_size: float) -> float:
    """Return the body's area or volume, measured on a coarse mesh."""
    names = [f"Mesh.MeshSize{option}" for option in ("Min", "Max", "Factor")]
    saved = [gmsh.option.getNumber(name) for name in names]
    for name, value in zip(names, (trial_size, trial_size, 1), strict=True):
        gmsh.option.setNumber(name, value)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(dim)
    for name, value in zip(names, saved, strict=True):
        gmsh.option.setNumber(name, value)
    cells = np.concatenate(gmsh.model.mesh.getElements(dim)[1])
    return float(np.abs(gmsh.model.mesh.getElementQualities(cells, "volume")).sum())
