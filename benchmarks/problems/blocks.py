"""The timed problem: a unit square or cube, clamped on one side and sheared on the other."""

from pathlib import Path

import aposteriori_elasticity as ae
from aposteriori_elasticity.runtime.cache import cache_folder, locked

E, NU = 1.0, 0.3
_CELLS_AT_UNIT_SIZE = {2: 2.31, 3: 4.75}


def mesh_file(dim: int, cells: int) -> Path:
    """An unstructured gmsh mesh of about that many cells. It is kept for later runs."""
    path = cache_folder("benchmarks") / f"block-{dim}d-{cells}.msh"
    with locked(path.with_name("meshing.lock")):  # Several ranks may ask at once.
        if not path.exists():
            _write_mesh(dim, cells, unfinished := path.with_stem("unfinished"))
            unfinished.rename(path)
    return path


def _write_mesh(dim: int, cells: int, path: Path) -> None:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    occ, size = gmsh.model.occ, (_CELLS_AT_UNIT_SIZE[dim] / cells) ** (1 / dim)
    settings = {"Mesh.MeshSizeMin": size, "Mesh.MeshSizeMax": size, "Mesh.Binary": 1}
    for name, value in (settings | {"General.Terminal": 0}).items():
        gmsh.option.setNumber(name, value)
    occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else occ.addBox(0, 0, 0, 1, 1, 1)
    occ.synchronize()
    gmsh.model.mesh.generate(dim)
    gmsh.write(str(path))
    gmsh.finalize()


def shear(dim: int) -> tuple[float, ...]:
    return (0.0,) * (dim - 1) + (1.0,)


def block_problem(body: ae.Body, degree: int | None = None) -> ae.Problem:
    return ae.Problem(
        body,
        ae.Linear(E=E, nu=NU),
        model="plane strain" if body.dim == 2 else None,
        degree=degree,
        supports=[ae.Support(where="x = 0", displacement=(0,) * body.dim)],
        loads=[ae.Traction(where="x = 1", value=shear(body.dim))],
    )
