"""Balance the loads on a free body, if their imbalance comes from the geometry or the quadrature.

Loads that balance on the CAD do not quite balance on a mesh of it, and then no solution exists. A
body force of the form of a rigid motion takes up the difference. The bound is for the problem with
that force, and the geometry estimate counts its effect.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aposteriori_elasticity.arrays import Bools, Floats
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import is_curved
from aposteriori_elasticity.meshing.curving.from_cad import curved_to_cad
from aposteriori_elasticity.numerics.tensors import rigid_motions
from aposteriori_elasticity.problem.conditions import BodyForce
from aposteriori_elasticity.problem.loads.forces import AppliedLoads
from aposteriori_elasticity.problem.loads.site import by_cell
from aposteriori_elasticity.problem.supports.rigid_modes import BALANCED, RigidModes

# These are fractions of the sum of the sizes of the nodal forces. An imbalance below the first is
# round-off, and no mesh explains one above the second.
_ROUND_OFF, _LARGEST = 1e-12, 0.1
# The quadrature error of the loads is only estimated, so this multiple of it is allowed.
_MARGIN = 10
# Loads balance on the CAD if cells of a higher degree leave less than this share of the imbalance.
_LEFT = 0.1

type Assemble = Callable[[Body, int], AppliedLoads]
"""A function that integrates the loads on a body with the same cells, in some degree."""


@dataclass
class Balancer:
    """Balances the loads of one problem on each of its meshes.

    Attributes:
        balances_on_cad: Whether the loads balance on the true geometry, once that is known.
    """

    balances_on_cad: bool | None = None

    def balanced(
        self, applied: AppliedLoads, modes: RigidModes, assemble: Assemble
    ) -> AppliedLoads:
        """Add a balancing body force, if the mesh explains the imbalance. Collective."""
        imbalances = modes.imbalances(applied.forces.array)
        if imbalances.max() <= _ROUND_OFF:
            return applied
        allowed = min(BALANCED + _MARGIN * applied.loading.quadrature_error, _LARGEST)
        is_geometric = imbalances > allowed
        if is_geometric.any() and self.balances_on_cad is None:
            self.balances_on_cad = _balances_on_cad(modes, imbalances, is_geometric, assemble)
        if is_geometric.any() and not self.balances_on_cad:
            return applied
        force = _rigid_force(modes, -modes.accelerations(applied.forces.array))
        notes: tuple[str, ...] = ()
        if imbalances.max() > BALANCED:
            cause = "geometry" if is_geometric.any() else "quadrature"
            counted = " Its effect counts as `geometry`." if is_geometric.any() else ""
            notes = (
                f"The error of the {cause} puts the loads out of balance by {imbalances.max():.1e} "
                f"of their size. A body force takes that up, and the bound includes it.{counted}",
            )
        return applied.with_balancing(force, notes)


def _balances_on_cad(
    modes: RigidModes, imbalances: Floats, parts: Bools, assemble: Assemble
) -> bool:
    """Whether the imbalance of these parts nearly vanishes on a far better geometry."""
    body = modes.body
    if imbalances.max() > _LARGEST or not is_curved(body):
        return False
    degree = max(body.curved.degree + 2, 4)
    better = body.with_curved(curved_to_cad(body, degree))
    applied = assemble(better, degree)
    modes = replace(modes, body=better, space=applied.space, degree=degree)
    return bool((modes.imbalances(applied.forces.array) < _LEFT * imbalances)[parts].all())


def _rigid_force(modes: RigidModes, amounts: Floats) -> BodyForce:
    """The body force that is a rigid motion in each part, with these coefficients."""
    dim = modes.body.dim
    slopes = np.einsum("jik,pk->pij", rigid_motions(np.eye(dim))[..., dim:], amounts[:, dim:])
    slopes = slopes.reshape(len(amounts), -1) / modes.sizes[:, None]
    table = np.hstack([amounts[:, :dim], modes.centres, slopes])
    row = by_cell(modes.body, table, modes.part_of_cell)

    def force(x: Any) -> list[Any]:
        arms = [x[j] - row[dim + j] for j in range(dim)]
        return [
            row[i] + sum(row[(2 + i) * dim + j] * arms[j] for j in range(dim)) for i in range(dim)
        ]

    return BodyForce(force)
