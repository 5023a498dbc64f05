"""The symmetric stress element on the regular simplex, with tables for its loads."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.equilibration.elements import on_facet, stress_element
from aposteriori_elasticity.numerics.curved.cells import derivative_table
from aposteriori_elasticity.numerics.curved.constants import regular_edges
from aposteriori_elasticity.numerics.curved.matrix_fields import congruence
from aposteriori_elasticity.numerics.polynomials import orthonormal, split_table
from aposteriori_elasticity.numerics.quadrature import barycentric_split, rule
from aposteriori_elasticity.numerics.simplex import Simplices
from aposteriori_elasticity.numerics.tensors import mandel_basis
from aposteriori_elasticity.runtime.tables import kept_tables


@dataclass(frozen=True, eq=False)
class RegularElement:
    """The element of degree n. Its tables act on rows from the right.

    A stress has coefficients (component, piece, polynomial), on `orthonormal(n)` of each piece. Its
    loads are the body force −div S as (d, polynomial), on `orthonormal(n − 1)`, and then the
    tractions times |F|/|T| as (d, facet, polynomial), on `orthonormal(n)`.

    Attributes:
        loads: From a stress of the element to its loads.
        lift: From loads to the least stress that has them. What they have of a resultant is taken
            off the body force, as a rigid motion.
        bubbles: The stresses without loads, in orthonormal rows.
    """

    loads: Floats
    lift: Floats
    bubbles: Floats


@cache
def regular_element(dim: int, degree: int) -> RegularElement:
    """The tables take seconds to make in 3D, so they are kept on disk until their code changes."""
    makers = _computed, stress_element, orthonormal, rule, mandel_basis, regular_edges
    name = f"regular-element-{dim}-{degree}"
    return RegularElement(**kept_tables(name, lambda: vars(_computed(dim, degree)), makers))


def _computed(dim: int, degree: int) -> RegularElement:
    element, size = stress_element(dim, degree, "symmetric"), len(mandel_basis(dim))

    def mapped(rows: Floats) -> Floats:
        stresses = congruence(regular_edges(dim)) @ rows.reshape(len(rows), size, -1)
        return stresses.reshape(len(rows), -1)

    bubbles = np.linalg.qr(mapped(element.bubbles).T)[0].T
    stresses = mapped(element.lift)
    stresses -= stresses @ bubbles.T @ bubbles
    body_forces, tractions = _load_tables(dim, degree)
    loads = np.hstack([body_forces, tractions])
    left, values, right = np.linalg.svd(stresses @ loads)
    rank = len(loads.T) - size
    lift = (right[:rank].T / values[:rank]) @ left[:, :rank].T @ stresses
    # The other right singular vectors measure the resultant.
    resultants, inside = right[rank:], len(body_forces.T)
    lift -= resultants.T @ np.linalg.pinv(resultants[:, :inside].T) @ lift[:inside]
    return RegularElement(loads, lift, bubbles)


def _load_tables(dim: int, degree: int) -> tuple[Floats, Floats]:
    corners = np.vstack([np.zeros(dim), regular_edges(dim).T])
    pieces, basis = Simplices(barycentric_split(dim) @ corners), mandel_basis(dim)
    slopes = np.einsum("srj,rmn->sjmn", pieces.inverse_jacobians, derivative_table(dim, degree))
    whole = split_table(dim, degree - 1) / (dim + 1)
    body_forces = -np.einsum("cij,sjmn,ksn->csmik", basis, slopes, whole, optimize=True)

    points, weights = rule(dim - 1, 2 * degree)
    tests = orthonormal(degree, points) * weights[:, None]
    # Piece f has the corners of facet f in the cell's own places.
    traces = np.array([orthonormal(degree, on_facet(points, f)).T @ tests for f in range(dim + 1)])
    normals = -dim * Simplices(corners[None]).hat_gradients[0]
    tractions = np.einsum("cij,fj,fmk,sf->csmifk", basis, normals, traces, np.eye(dim + 1))
    count = np.prod(body_forces.shape[:3])
    return body_forces.reshape(count, -1), tractions.reshape(count, -1)
