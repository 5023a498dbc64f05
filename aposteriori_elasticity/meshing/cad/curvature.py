"""Settings for a first mesh whose cells can be curved, from the coarsest to the most careful.

The functions work on gmsh's current model.
"""

from typing import NamedTuple, Self

import gmsh
import numpy as np

from aposteriori_elasticity.meshing.cad.projection import curved_in_model
from aposteriori_elasticity.meshing.cad.repair import POOR, QuadraticMesh

# Curvature asks for no cell below this share of the body, so that a tiny fillet costs little.
_SMALLEST_SIZE = 1 / 2000
_MESH_ADAPT = 1

SCRIPT_OPTIONS = ("Mesh.Algorithm", "Mesh.MeshSizeFromCurvature", "Mesh.LcIntegrationPrecision")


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
        if is_script or self.is_robust:
            return
        extents = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)
        smallest = _SMALLEST_SIZE * float(np.linalg.norm(extents))
        set_option("Mesh.MeshSizeMin", min(smallest, option("Mesh.MeshSizeMax")))
        if gmsh.model.getDimension() == 3:
            set_option("Mesh.MeshSizeExtendFromBoundary", self.is_graded)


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
