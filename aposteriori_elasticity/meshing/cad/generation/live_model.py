"""Read a gmsh model that the user built in Python, and leave it unchanged."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import gmsh

from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.cad import gmsh_model
from aposteriori_elasticity.meshing.cad.generation.curvature import (
    ATTEMPTS,
    SCRIPT_OPTIONS,
    Attempt,
    Rating,
)
from aposteriori_elasticity.meshing.cad.generation.fit import fits_geometry
from aposteriori_elasticity.meshing.cad.generation.generate import (
    best_of,
    check_cell_count,
    first_mesh,
    without_geometry,
)
from aposteriori_elasticity.meshing.cad.generation.model_repair import quadratic_mesh, repair
from aposteriori_elasticity.meshing.cad.geometry import Cad
from aposteriori_elasticity.meshing.raw.mesh import GroupKey, RawMesh
from aposteriori_elasticity.runtime.worker import JobError, isolated

type _Entity = tuple[int, int]

_MARK = "tag "
_AS_IT_IS = Attempt(0)


@dataclass(frozen=True)
class CadCopy(Cad):
    """An exported gmsh model, with the information that the export loses.

    Attributes:
        suffix: ".xao" for OpenCASCADE's shapes, ".geo" for those of the built-in kernel.
        content: The exported file. In XAO, each entity's name holds its tag.
        groups: The physical groups, with the tags of their entities.
        embedded: Pairs of an entity and one that is embedded in it.
    """

    suffix: str
    content: bytes = field(repr=False)
    groups: tuple[tuple[GroupKey, tuple[int, ...]], ...]
    embedded: tuple[tuple[_Entity, _Entity], ...]

    @classmethod
    def of_current_model(cls) -> Self:
        with TemporaryDirectory() as folder, _named_by_tag():
            script = Path(folder, "model.geo_unrolled")
            gmsh.write(str(script))
            shapes = next(Path(folder).glob("*.xao"), None)
            suffix, content = ".xao" if shapes else ".geo", (shapes or script).read_bytes()
        groups = tuple((key, tuple(tags)) for key, tags in gmsh_model.physical_groups().items())
        return cls(suffix, content, groups, _embedded())

    def _load(self) -> None:
        with TemporaryDirectory() as folder:
            path = Path(folder, "model" + self.suffix)
            path.write_bytes(self.content)
            gmsh.merge(str(path))
        for key in gmsh_model.physical_groups():
            gmsh.model.removePhysicalName(key.name or "")
        gmsh.model.removePhysicalGroups()
        _restore_tags()
        for (dim, name, number), tags in self.groups:
            gmsh.model.addPhysicalGroup(dim, tags, number, name or "")
        for host, (dim, tag) in sorted(set(self.embedded) - set(_embedded())):
            gmsh.model.mesh.embed(dim, [tag], *host)


def mesh_of_live_model(size: float | None, curved: bool) -> tuple[RawMesh, Cad | None]:
    """Return the model's mesh, or a new one of the given size, and a copy of its geometry."""
    if not gmsh.isInitialized() or gmsh.model.getDimension() < 2:
        raise InputError(
            "There is no surface or volume. Build the model and synchronize it, and call "
            "read_mesh before gmsh.finalize."
        )
    with _silenced():
        cad = _faithful_copy() if gmsh_model.has_geometry() else None
        if size is not None and cad is None:
            raise InputError("The model cannot be meshed again. Leave out mesh_size.")
        if cad is not None and gmsh_model.has_nodes():
            with _meshed():
                if not fits_geometry():
                    return without_geometry(size)
        if cad is not None and size is not None:
            return first_mesh(cad, size, curved)
        if curved and cad is not None and not gmsh_model.has_nodes():
            return best_of((_AS_IT_IS, *ATTEMPTS[1:]), _mesh_by), cad
        with _meshed():
            mesh = gmsh_model.current_mesh()
    if cad is None and gmsh_model.has_geometry():
        note = "gmsh could not export the geometry, so refinement will not follow it."
        mesh = replace(mesh, notes=(*mesh.notes, note))
    return mesh, cad


def _mesh_by(attempt: Attempt) -> tuple[Rating, RawMesh]:
    """Mesh the model with the user's sizes, and with an attempt's rule for curvature on top."""
    options = {name: gmsh.option.getNumber(name) for name in SCRIPT_OPTIONS}
    try:
        if attempt is not _AS_IT_IS:
            attempt.apply(is_script=True)
        with _meshed():
            mesh = quadratic_mesh()
            return Rating.of(repair(mesh)) if mesh else Rating(), gmsh_model.current_mesh()
    finally:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)


@contextmanager
def _meshed() -> Iterator[None]:
    """Mesh the model for the duration of the block, unless it has cells already.

    This happens in the user's session, which alone has the size fields and callbacks.
    """
    if gmsh_model.has_cells():
        yield
        return
    dim = gmsh.model.getDimension()
    # If the user has meshed the boundary, that mesh is kept afterwards.
    made = gmsh.model.getEntities(dim) if gmsh_model.has_nodes() else []
    try:
        try:
            check_cell_count(dim)
            gmsh.model.mesh.generate(dim)
        except InputError:
            raise
        except Exception as error:  # gmsh raises nothing more specific.
            raise InputError(f"gmsh could not mesh it: {error}. Repair the geometry.") from None
        yield
    finally:
        gmsh.model.mesh.clear(made)


def _faithful_copy() -> Cad | None:
    """Return a copy of the model, or None if the copy lacks entities.

    That happens to a model that uses both of gmsh's geometry kernels.
    """
    cad = CadCopy.of_current_model()
    try:
        return cad if isolated(_entities, cad) == gmsh.model.getEntities() else None
    except JobError:
        return None


def _entities(cad: Cad) -> list[_Entity]:
    with cad.opened():
        return sorted(gmsh.model.getEntities())


def _embedded() -> tuple[tuple[_Entity, _Entity], ...]:
    hosts = [entity for entity in gmsh.model.getEntities() if entity[0] > 1]
    return tuple((host, guest) for host in hosts for guest in gmsh.model.mesh.getEmbedded(*host))


def _restore_tags() -> None:
    names = {entity: gmsh.model.getEntityName(*entity) for entity in gmsh.model.getEntities()}
    tags = {e: int(name.removeprefix(_MARK)) for e, name in names.items() if name.startswith(_MARK)}
    # Renumber in two steps, because a wanted tag may still be in use.
    aside = max([0, *tags.values(), *(tag for _, tag in names)])
    for (dim, tag), wanted in tags.items():
        gmsh.model.setTag(dim, tag, aside + wanted)
    for (dim, _), wanted in tags.items():
        gmsh.model.setTag(dim, aside + wanted, wanted)


@contextmanager
def _named_by_tag() -> Iterator[None]:
    names = {entity: gmsh.model.getEntityName(*entity) for entity in gmsh.model.getEntities()}
    try:
        for dim, tag in names:
            gmsh.model.setEntityName(dim, tag, f"{_MARK}{tag}")
        yield
    finally:
        for entity, name in names.items():
            gmsh.model.setEntityName(*entity, name)


@contextmanager
def _silenced() -> Iterator[None]:
    before = gmsh.option.getNumber("General.Terminal")
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    finally:
        gmsh.option.setNumber("General.Terminal", before)
