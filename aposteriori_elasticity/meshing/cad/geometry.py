"""Geometry that can be reopened in gmsh, each time with the same tags and groups."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import gmsh

from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.cad import gmsh_model
from aposteriori_elasticity.meshing.cad.shapes.importing import SHAPE_FORMATS, import_shapes
from aposteriori_elasticity.meshing.formats.numbers import decoded, without_mark


class Cad(ABC):
    """A small, picklable recipe for a gmsh model."""

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Make this the current model of a private gmsh session.

        Note:
            gmsh must not be in use in the process, so call this in a job of `isolated`. A script
            leaves its sizes, fields and options in force, and its mesh if it makes one.
        """
        with gmsh_model.session():
            self._load()
            # With more threads the mesh differs from run to run.
            gmsh.option.setNumber("General.NumThreads", 1)
            for dim in (1, 2, 3):
                gmsh.option.setNumber(f"Mesh.MaxNumThreads{dim}D", 1)
            for option in ("RecombineAll", "Recombine3DAll", "SubdivisionAlgorithm"):
                gmsh.option.setNumber(f"Mesh.{option}", 0)
            gmsh.option.setNumber("Mesh.ElementOrder", 1)
            yield

    @abstractmethod
    def _load(self) -> None:
        """Build the model in an empty session."""


@dataclass(frozen=True)
class CadFile(Cad):
    """A .geo, STEP, BREP or IGES file.

    Attributes:
        digest: The hash of its content when it was first read.
        join: Solids that are nearer than this are bonded.
    """

    path: Path
    digest: str
    join: float | None = None

    @classmethod
    def at(cls, path: Path, join: float | None = None) -> Self:
        if re.search("[\ud800-\udfff]", str(path.absolute())):
            raise InputError("gmsh needs a path in UTF-8. Rename the file or its folder.")
        return cls(path.absolute(), sha256(path.read_bytes()).hexdigest(), join)

    @property
    def has_shapes(self) -> bool:
        """Whether it is a STEP, BREP or IGES file. Each entity is then a group with its tag."""
        return self.path.suffix.lower() in SHAPE_FORMATS

    def _load(self) -> None:
        if not self.path.is_file() or self != self.at(self.path, self.join):
            raise InputError(f"{self.path} has changed since it was meshed. Start the run again.")
        if self.has_shapes:
            import_shapes(self.path, self.join)
        else:
            with _normalised_script(self.path) as script:
                gmsh.parser.parse(str(script))
            gmsh.model.occ.synchronize()
            gmsh.model.geo.synchronize()


@contextmanager
def _normalised_script(path: Path) -> Iterator[Path]:
    """Yield the path of the script, or of a copy that is in UTF-8 and ends in a newline.

    Without that newline, gmsh silently drops all but the first statement of the last line.
    """
    content = path.read_bytes()
    text = decoded(without_mark(content)).removesuffix("\n") + "\n"
    if text.encode() == content:
        yield path
        return
    # Symbolic links to the files around the script keep its relative paths working.
    trail = [path.resolve(), *path.resolve().parents[:-1]][: 1 + text.count("..")]
    with TemporaryDirectory() as folder:
        copy = Path(folder)
        for step in reversed(trail):
            copy.mkdir(exist_ok=True)
            for neighbour in set(step.parent.glob("*")) - {step}:
                (copy / neighbour.name).symlink_to(neighbour)
            copy /= step.name
        copy.write_bytes(text.encode())
        yield copy
