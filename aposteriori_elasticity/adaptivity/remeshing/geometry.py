"""The geometry that gmsh is to mesh: the body's CAD, or else the outline of its mesh."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.remeshing import moving, outline
from aposteriori_elasticity.adaptivity.remeshing.gathered_mesh import GatheredMesh
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import ComputationError, InputError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import curved_in
from aposteriori_elasticity.meshing.cad.generation.generate import CELL_MEASURE
from aposteriori_elasticity.meshing.cad.generation.size_field import follows_sizes, sized_mesh
from aposteriori_elasticity.meshing.cad.geometry import Cad
from aposteriori_elasticity.meshing.checks.cells import checked_boundary
from aposteriori_elasticity.meshing.checks.components import lowest_connected
from aposteriori_elasticity.meshing.fine_ball import FineBall
from aposteriori_elasticity.meshing.raw.labelling import label
from aposteriori_elasticity.meshing.raw.simplices import simplex_mesh
from aposteriori_elasticity.meshing.summary import quality
from aposteriori_elasticity.runtime.worker import JobError, isolated

_WORST_QUALITY = 0.02
# The relative change that is allowed in a length, area or volume. CAD files are less exact than an
# outline.
_SAME_OUTLINE, _SAME_CAD = 1e-8, 1e-5
# gmsh makes poor cells, or none, when the body is this many diameters from the origin. Only an
# outline can be shifted there.
_FAR = 100
# gmsh's tetrahedra are smaller at the surface than inside, for the same size. These are the factors
# on the volume of one that has 0 to 4 vertices there. A coarse mesh has hardly any others.
_AT_SURFACE = np.array([1.1, 1.15, 0.9, 0.62, 0.4])
# The neighbours of a singular edge move towards it by this share of the way, by degree.
_TOWARDS_EDGE = {3: 0.65, 4: 0.7}


@dataclass(frozen=True, eq=False)
class RemeshGeometry:
    """A geometry, and how the present mesh lies on it.

    Attributes:
        old: The present mesh.
        cad: The geometry that gmsh meshes. For a distant body it is shifted to the origin.
        labels: The body's label for each (dimension, tag) of `cad`.
        is_outline: Whether `cad` was rebuilt from the mesh.
        curves: The mesh edges on the geometry's curves, and the number of each edge's curve.
        corners: The mesh vertices on the geometry's points and, in 3D, on its curves.
        is_curved: Whether the new cells will be curved to `cad`.
    """

    old: GatheredMesh
    cad: Cad
    labels: dict[tuple[int, int], int]
    is_outline: bool
    curves: tuple[Ints, Ints]
    corners: Ints
    is_curved: bool = False

    @classmethod
    def of(cls, body: Body, mesh: GatheredMesh) -> Self:
        """Choose between the body's CAD and the outline of its mesh.

        The CAD is used if it lies near the origin, gmsh can mesh it to any sizes, and every label
        is one of its entities.

        Raises:
            ComputationError: If gmsh fails, or is sure to.
        """
        is_far = _origin(mesh).any()  # gmsh may never finish on such a geometry.
        labels = None if is_far else _cad_labels(body, np.unique(mesh.labels).tolist())
        if labels is not None:
            low = [mesh.labelled(dim)[0].ravel() for dim in range(mesh.dim - 1)]
            return cls(
                mesh,
                body.cad,
                labels,
                False,
                mesh.labelled(1),
                np.unique(np.hstack(low)),
                body.follows_cad,
            )
        if len(np.unique(np.column_stack([mesh.points, _components(mesh)]), axis=0)) < len(
            mesh.points
        ):
            raise ComputationError("gmsh cannot mesh the two sides of a crack.")
        # Unused labels are dropped, since they would only prevent coarsening.
        kept = [*body.cad_entities, *(k for group in body.groups for k in group.labels)]
        mesh = GatheredMesh(mesh.points, mesh.cells, mesh.labels * np.isin(mesh.labels, kept))
        entity_sets = outline.entity_sets(mesh)
        corners = np.unique(np.hstack([entity_set.rows.ravel() for entity_set in entity_sets[:-2]]))
        curves = entity_sets[1].rows, entity_sets[1].entities
        shape, labels = outline.polytope(mesh, entity_sets)
        shape = replace(shape, points=shape.points - _origin(mesh))
        return cls(mesh, shape, labels, True, curves, corners)

    def cell_sizes(self) -> Floats:
        """Return the size that gmsh must be given to make each present cell again."""
        old = self.old
        measures = old.shapes.volumes / CELL_MEASURE[old.dim]
        # The cells of an outline may come from any mesher.
        if old.dim == 3 and not self.is_outline:
            measures /= _AT_SURFACE[np.isin(old.cells, old.boundary).sum(axis=1)]
        return measures ** (1 / old.dim)

    def largest_sizes(self) -> Floats:
        """Return the largest size at each vertex for which short curves cause no thin cells."""
        edges, curves = self.curves
        lengths = np.bincount(curves, self.old.measures(edges))[curves]
        sizes = np.full(len(self.old.points), np.inf)
        np.minimum.at(sizes, edges, 2 * lengths[:, None])
        return sizes

    def meshed(
        self, sizes: Floats, expected_cells: float, balls: tuple[FineBall, ...] = ()
    ) -> GatheredMesh:
        """Return a checked and labelled new mesh, given the sizes at the old vertices.

        Raises:
            ComputationError: If gmsh fails, or its mesh is not sound.
        """
        old, origin = self.old, _origin(self.old)
        seconds = 60 + int(expected_cells + len(old.cells)) // 200
        with _gmsh_errors():
            field = old.points - origin, old.cells, sizes
            moved = [ball._replace(centre=ball.centre - origin) for ball in balls]
            raw = isolated(sized_mesh, self.cad, *field, self.is_curved, moved, seconds=seconds)
            raw.points[:, : old.dim] += origin
            mesh = simplex_mesh(raw)
            checked_boundary(mesh)
        labelling = label(raw, mesh)
        labels = np.zeros(labelling.labels.max() + 1, dtype=np.int32)
        labels[list(labelling.entities)] = [
            self.labels.get(entity, 0) for entity in labelling.entities.values()
        ]
        new = GatheredMesh(mesh.points, mesh.cells, labels[labelling.labels])
        self._check(new)
        return new

    def improved(
        self, new: GatheredMesh, singular: Ints | None, degree: int, balls: tuple[FineBall, ...]
    ) -> GatheredMesh:
        """Move vertices towards the curves with `singular` labels, and onto the rims of `balls`.

        The geometry must be no outline, since each of its entities needs a label.
        """
        if singular is not None and degree in _TOWARDS_EDGE:
            bent = curved_in(self.cad)
            curved = np.array([k for entity, k in self.labels.items() if entity in bent], dtype=int)
            new = moving.towards_curves(new, singular, curved, _TOWARDS_EDGE[degree])
        for ball in balls:
            new = moving.onto_sphere(new, ball)
        self._check(new)
        return new

    def _check(self, new: GatheredMesh) -> None:
        if np.array_equal(np.unique(self.old.points, axis=0), np.unique(new.points, axis=0)):
            raise ComputationError("gmsh made the same mesh again.")
        worst = quality(new.shapes).min()
        if worst < min(_WORST_QUALITY, float(quality(self.old.shapes).min()) / 2):
            raise ComputationError(f"gmsh made a nearly flat cell, of quality {worst:.1g}.")
        before, after = _measures(self.old), _measures(new)
        if self.is_outline:
            round_off = np.spacing(np.abs(new.points).max())
            allowed = _SAME_OUTLINE + round_off * before["boundary"] / before["body"]
        else:  # On curved CAD the measures change with the mesh.
            allowed = _SAME_CAD if curved_in(self.cad).isdisjoint(self.labels) else np.inf
        if (
            before.keys() != after.keys()
            or len(np.unique(_components(new))) != len(np.unique(_components(self.old)))
            or any(abs(after[k] / before[k] - 1) > allowed for k in before)
        ):
            raise ComputationError("gmsh's mesh does not have the shape or the groups of the body.")


def has_usable_cad(body: Body) -> bool:
    """Return whether remeshing would use the body's CAD, and not an outline. Collective."""
    present = set().union(*body.comm.allgather(np.unique(body.labels).tolist()))
    if np.abs(body.bounding_box).max() > _FAR * body.diameter:
        return False
    try:
        labels = parallel.on_root(body.comm, lambda: _cad_labels(body, present))
    except ComputationError:
        return False
    return bool(body.comm.bcast(labels is not None))


def _cad_labels(body: Body, present: Iterable[int]) -> dict[tuple[int, int], int] | None:
    """Return the label of each entity of the CAD, or None if gmsh cannot mesh it with these."""
    used = [k for k in present if k]
    labels = {body.cad_entities[k]: k for k in used if k in body.cad_entities}
    is_usable = body.cad is not None and len(labels) == len(used) and _follows_sizes(body.cad)
    return labels if is_usable else None


def _origin(mesh: GatheredMesh) -> Floats:
    """Return the shift that brings a distant body to the origin without round-off."""
    return np.where(np.abs(mesh.points[0]) > _FAR * mesh.diameter, mesh.points[0], 0)


@lru_cache(maxsize=16)
def _follows_sizes(cad: Cad) -> bool:
    with _gmsh_errors():
        return isolated(follows_sizes, cad)


@contextmanager
def _gmsh_errors() -> Iterator[None]:
    try:
        yield
    except JobError as error:
        raise ComputationError(f"gmsh failed: {error}.") from None
    except InputError as error:
        # Only the first sentence is kept. The advice after it applies to a user's own mesh.
        raise ComputationError(f"gmsh failed: {str(error).split('. ')[0]}.") from None


def _measures(mesh: GatheredMesh) -> dict[int | str, float]:
    """Return the measures of the body, of its boundary, and of the entities of each label."""
    measures: dict[int | str, float] = {
        "body": float(mesh.shapes.volumes.sum()),
        "boundary": float(mesh.measures(mesh.boundary).sum()),
    }
    for dim in range(mesh.dim + 1):
        rows, labels = mesh.labelled(dim)
        sums = np.bincount(labels, mesh.measures(rows))
        measures |= {int(k): float(sums[k]) for k in np.flatnonzero(sums)}
    return measures


def _components(mesh: GatheredMesh) -> Ints:
    """Return a number for each vertex that identifies its connected component."""
    return lowest_connected(len(mesh.points), *mesh.edges.T)
