"""One step of adaptivity by remeshing."""

from dataclasses import replace

import dolfinx
import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.adaptivity.refinement.snapping import OFF_THE_CAD, snap
from aposteriori_elasticity.adaptivity.remeshing.error_model import (
    ErrorModel,
    Singular,
    singular_vertices,
)
from aposteriori_elasticity.adaptivity.remeshing.gathered_mesh import GatheredMesh
from aposteriori_elasticity.adaptivity.remeshing.geometry import RemeshGeometry
from aposteriori_elasticity.adaptivity.remeshing.sizes import Limits, size_field
from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.errors import ComputationError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import on_curved
from aposteriori_elasticity.meshing.fine_ball import FineBall
from aposteriori_elasticity.numerics.simplex import parts
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.problem.singularities import ridge_exponents
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.runtime.limits import MAX_CELLS
from aposteriori_elasticity.solver.projection import products
from aposteriori_elasticity.solver.stresses import elastic_strains, stress_coefficients

# An outline's facets are divided before they are snapped, which only works while the new cells
# are larger than the gap.
_MAX_FACET_DIVISION = 3
# A step plans to use this fraction of the cell limit, since gmsh's count is hard to predict.
_FILL = 0.8
# The load of an adjoint is not smooth, so its error falls at about this share of the full rate.
_OF_RATE = 0.85


def remesh(
    problem: Problem,
    cell_errors: Floats,
    target: float,
    *,
    u: dolfinx.fem.Function | None = None,
    geometry: Floats | None = None,
    adjoint: Floats | None = None,
    balls: tuple[FineBall, ...] = (),
    max_cells: float | None = None,
) -> Body:
    """Remesh the body, with its groups, to equidistribute the error. Collective.

    Args:
        problem: The problem on the present mesh.
        cell_errors: The error of each owned cell. The squares add up to the squared error. For a
            quantity, give the square roots of the cells' widths, and of the allowed width as
            `target`.
        target: The error that is wanted in the end. A distant target takes several calls.
        u: The solution, which is used to detect singular corners.
        geometry: The `cell_errors` of a `GeometryShift`, which are to meet the target as well.
        adjoint: The errors of an adjoint solution, which are to meet the target too.
        balls: The balls of hot spots. The mesh follows their rims, and has their sizes.
        max_cells: The run's limit on the cells. A step is shortened to stay within it. Once the
            mesh has half that many cells, a step may exceed the limit, which ends the run.

    Raises:
        ComputationError: If gmsh fails, or cannot make sound cells of the sizes that are needed.
    """
    body, comm = problem.body, problem.body.comm
    if body.is_curved and not body.follows_cad:
        raise ComputationError("Only a geometry file could give a new mesh the same curved faces.")
    progress.announce("remeshing")
    energies = np.zeros(len(cell_errors)) if u is None else _energies(problem, u)
    others = [np.zeros(len(cell_errors)) if x is None else x for x in (geometry, adjoint)]
    old, arrays = GatheredMesh.gathered(
        body, cell_errors, *others, energies, on_curved(body, 1), ridge_exponents(problem)
    )
    cell_limit: float = MAX_CELLS
    if max_cells is not None:
        cell_limit = max_cells if body.cell_count < max_cells / 2 else 2 * max_cells

    def work() -> tuple[GatheredMesh, bool]:
        remesh_geometry = RemeshGeometry.of(body, old)
        rates = problem.degree, body.curved.degree
        new = _next_mesh(remesh_geometry, target, *rates, cell_limit, balls, *arrays)
        if remesh_geometry.is_outline:
            return new, True
        singular = (
            np.unique(old.labels[:, parts(3, 1)][np.isfinite(arrays[-1])])
            if body.dim == 3
            else None
        )
        moved = remesh_geometry.improved(new, singular, problem.degree, balls)
        return moved, moved is not new

    new, is_off_cad = parallel.on_root(comm, work) or (old, False)
    mesh = Body.from_arrays(comm, new.points, new.cells, new.labels)
    notes = tuple(note for note in body.notes if note != OFF_THE_CAD)
    body = replace(body, mesh=mesh.mesh, labels=mesh.labels, notes=notes)
    return snap(body) if comm.bcast(is_off_cad) else body


def _energies(problem: Problem, u: dolfinx.fem.Function) -> Floats:
    """Return ∫ σ:ε over each owned cell."""
    strains = elastic_strains(problem, u)
    return products(problem, stress_coefficients(problem, strains), strains)


def _next_mesh(
    remesh_geometry: RemeshGeometry,
    target: float,
    rate: float,
    geometry_rate: float,
    cell_limit: float,
    balls: tuple[FineBall, ...],
    cell_errors: Floats,
    shifts: Floats,
    adjoint_errors: Floats,
    energies: Floats,
    curved: Bools,
    exponents: Floats,
) -> GatheredMesh:
    old, present = remesh_geometry.old, remesh_geometry.cell_sizes()
    if old.dim == 3:
        # Bending puts the most energy at the edges of a solid, so it cannot show the singular ones.
        singular = Singular.on_edges(old, exponents)
    else:
        singular = singular_vertices(old, remesh_geometry.corners, energies)
    errors = ErrorModel.of_cells(old, present, cell_errors, rate, singular)
    # The singular vertices are those of u, whose own sizes grade the mesh towards them.
    adjoint = ErrorModel.of_cells(old, present, adjoint_errors, _OF_RATE * rate)
    # In a hot spot's ball the adjoint's errors differ only by chance, which sizes must not follow.
    for centre, radius, _ in balls:
        adjoint = adjoint.evened(np.linalg.norm(old.points - centre, axis=1) < radius)
    geometry = ErrorModel.of_facets(old, shifts, curved, geometry_rate)
    min_sizes = np.zeros(len(old.points))
    if remesh_geometry.is_outline:
        edges = old.parts(1)[curved]
        np.maximum.at(min_sizes, edges, old.measures(edges)[:, None] / _MAX_FACET_DIVISION)
    limits = Limits(old, min_sizes, remesh_geometry.largest_sizes())
    sizes = size_field(limits, [errors, adjoint, geometry], target, _FILL * cell_limit)
    fine = tuple(ball for ball in balls if np.isfinite(ball.size))
    new = remesh_geometry.meshed(sizes, errors.cell_count(sizes), fine)
    if len(new.cells) <= cell_limit:
        return new
    return remesh_geometry.meshed(
        limits.coarsened(sizes, _FILL * cell_limit / len(new.cells)), cell_limit
    )
