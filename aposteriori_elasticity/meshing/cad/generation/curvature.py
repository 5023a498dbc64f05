"""Settings for a first mesh whose cells can be curved, from the coarsest to the most careful.

The functions work on gmsh's current model.
"""

from typing import NamedTuple, Self

import gmsh
import numpy as np

from aposteriori_elasticity.meshing.cad.generation.repair import POOR, QuadraticMesh
from aposteriori_elasticity.meshing.cad.projection import curved_in_model

# Curvature asks for no cell below this share of the body, so that a tiny fillet costs little.
_SMALLEST_SIZE = 1 / 2000
_MESH_ADAPT = 1

SCRIPT_OPTIONS = tuple(
    f"Mesh.{name}"
    for name in ("Algorithm", "MeshSizeFromCurvature", "LcIntegrationPrecision", "MeshSizeMin")
)


class Attempt(NamedTuple):
    """One way to mesh.

    Attributes:
        edges_per_turn: The least number of edges on a full circle.
        is_graded: Whether small cells on a curve or a face spread into their surroundings. It takes
            more cells, but without it a thin rod has no inner vertices.
        is_robust: Whether to mesh surfaces by gmsh's slowest algorithm, with no smallest size.
    """

    edges_per_turn: int
    is_graded: bool = True
    is_robust: bool = False

    def apply(self, is_script: bool) -> None:
        """Set gmsh's options. A script keeps its own, but for those in `SCRIPT_OPTIONS`."""
        option, set_option = gmsh.option.getNumber, gmsh.option.setNumber
        if self.is_robust:
            set_option("Mesh.Algorithm", _MESH_ADAPT)
        if not curved_in_model():
            return
        name = "Mesh.MeshSizeFromCurvature"
        set_option(name, max(self.edges_per_turn, option(name)))
        # gmsh's own kernel differentiates numerically, and a finer integration then never ends.
        set_option("Mesh.LcIntegrationPrecision", 1e-4)
        is_ours = not (is_script or self.is_robust)
        if is_ours or has_apex():
            limit_small_sizes(option("Mesh.MeshSizeMax"))
        if is_ours and gmsh.model.getDimension() == 3:
            set_option("Mesh.MeshSizeExtendFromBoundary", self.is_graded)


def has_apex() -> bool:
    """Whether a face may come to a point, as a cone does. Its curvature has no bound there."""
    model, smallest = gmsh.model, 1e-9 * _diameter()
    for _, curve in model.getEntities(1):
        if any(model.getType(2, face) != "Sphere" for face in model.getAdjacencies(1, curve)[0]):
            (low,), (high,) = model.getParametrizationBounds(1, curve)
            points = np.reshape(model.getValue(1, curve, np.linspace(low, high, 4)), (4, 3))
            if np.ptp(points, axis=0).max() < smallest:
                return True
    return False


def limit_small_sizes(needed: float) -> None:
    """Keep curvature from asking for tiny cells, but allow the size that is `needed`."""
    smallest = min(_SMALLEST_SIZE * _diameter(), needed)
    name = "Mesh.MeshSizeMin"
    gmsh.option.setNumber(name, max(smallest, gmsh.option.getNumber(name)))


def _diameter() -> float:
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return float(np.linalg.norm(high - low))


ATTEMPTS = (Attempt(8, is_graded=False), Attempt(8), Attempt(12), Attempt(16, is_robust=True))
FOR_THIN_WALLS = (Attempt(32), Attempt(64), Attempt(128))
"""An edge on a thin curved wall must be short, or it bulges by as much as its cell is high."""


class Rating(NamedTuple):
    """The share of a mesh's volume that would be in poor cells when curved, and its size."""

    poor_share: float = 0.0
    cells: int = 0

    @classmethod
    def of(cls, mesh: QuadraticMesh) -> Self:
        """Rate a mesh. If any cell would be invalid, the whole mesh counts as poor."""
        corners = mesh.points[mesh.cells]
        volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        share = volumes[mesh.bending > POOR].sum() / volumes.sum()
        return cls(1.0 if np.isinf(mesh.bending).any() else float(share), len(volumes))

    @property
    def has_thin_walls(self) -> bool:
        """Whether a small mesh has too many poor cells for a few tight corners to explain."""
        return 0.1 < self.poor_share < 1 and self.cells < 2000

    @property
    def is_good(self) -> bool:
        """A few tiny cells may be poor, as no mesh is free of them where two faces are tangent."""
        return self.poor_share <= 1e-3
