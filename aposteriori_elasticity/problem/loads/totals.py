"""Loads that are given by their totals: a force and a moment on faces, and the force of a pin.

Each is spread as a traction w(x) A (1, y), where w is a scalar weight, y is the position relative
to the faces, and the matrix A is found again on each mesh. So the total is right on every mesh.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError, check_flag
from aposteriori_elasticity.meshing.body import KINDS, Body
from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.numerics.fields import cell_field
from aposteriori_elasticity.numerics.tensors import rigid_motions
from aposteriori_elasticity.problem.conditions import Load, Near, On, Value, Where
from aposteriori_elasticity.problem.cylinder import Cylinder, fit_cylinder
from aposteriori_elasticity.problem.data.expressions import constant_vector
from aposteriori_elasticity.problem.loads.site import Site

# A place has no lever arm across a direction in which it is thinner than this, for its length.
_SHORTEST_LEVER = 1e-6
# A bearing force may lean towards the axis by this angle. The cosine pressure on the given faces
# may miss the direction of the force by the second one, as it does on a coarse mesh.
_LEANING, _UNEVEN = 0.01, 0.05
# A body may reach beyond a plane of symmetry by this fraction of the cylinder's radius.
_BEYOND_CUT = 0.05


@dataclass(frozen=True, eq=False)
class Spread:
    """A traction that has a given total on the loaded faces. It is a function of UFL's x.

    An affine field is a matrix (d, d + 1) that multiplies (1, y), with y = (x − `origin`) / `size`.

    Attributes:
        site: The loaded faces.
        weight: The scalar factor w of the traction.
        origin: The origin of y.
        size: The unit of y.
        shapes: The affine fields that the traction is a combination of: (m, d, d + 1).
        motions: The rigid motions on which the work of the traction is given: (m, d, d + 1).
        works: The work of each of w `shapes` (columns) on each of `motions` (rows).
        amounts: The factor of each of `shapes`.
        follows_centroid: Whether the force acts at the centroid, wherever that is on a mesh.
    """

    site: Site
    weight: Callable[[Any], Any]
    origin: Floats
    size: float
    shapes: Floats
    motions: Floats
    works: Floats
    amounts: Floats
    follows_centroid: bool = False

    def __call__(self, x: Any) -> list[Any]:
        y = [1.0, *((x[i] - float(c)) / self.size for i, c in enumerate(self.origin))]
        matrix = np.tensordot(self.amounts, self.shapes, 1).tolist()
        return [self.weight(x) * sum(a * b for a, b in zip(row, y, strict=True)) for row in matrix]

    def affine(self, x: Floats) -> Floats:
        """(1, y) at points x (..., d)."""
        return _affine(x, self.origin, self.size)

    def mean_motion(self, v: dolfinx.fem.Function) -> Floats:
        """The rigid motion on which any change of `amounts` works as it does on v. Collective."""

        def products(cells: Ints, points: Floats) -> Floats:
            y = self.affine(self.site.body.maps.points(cells, points))
            values = cell_field(v, cells).values(np.arange(len(cells)), points)
            return values[..., None] * y[..., None, :]

        works = np.tensordot(self.shapes, self.site.integral(self.weight, products, roughly=True))
        return np.tensordot(np.linalg.lstsq(self.works.T, works)[0], self.motions, 1)


@dataclass(frozen=True, eq=False)
class Force(Load):
    """A total force and moment on faces, spread as a traction of the form a + b × (x − centroid).

    The faces deform unless they are `rigid`. In 2D the totals are for the problem's thickness.

    Attributes:
        value: The force, in numbers. It may be left out if there is a moment.
        moment: The moment about `at`: three numbers, or one in 2D, where it is anticlockwise.
        at: The point where the force acts, which may be off the body. The default is the centroid
            of the faces.
        rigid: Whether the faces move as one rigid body. They must then touch no support.

    Note:
        On points, or on curves in 3D, it voids the guarantee.
    """

    kind = "force"

    on: On | None = None
    value: Value = None
    _: KW_ONLY
    moment: float | Sequence[float] | None = None
    at: Sequence[float] | None = None
    rigid: bool = False
    where: Where | None = None
    near: Near | None = None

    def __post_init__(self) -> None:
        check_flag("rigid", self.rigid)

    def dimensions(self, dim: int) -> Sequence[int]:
        return [dim - 1] if self.rigid else super().dimensions(dim)

    def force_density(self, site: Site) -> Spread:
        dim = site.body.dim
        middle, size = site.body.bounding_box.mean(axis=0), site.body.diameter
        moments = _second_moments(site, _uniform, middle, size)
        if not moments[0, 0] > 0:
            raise InputError("Its place is empty, so nothing carries the force. Widen the place.")
        centroid = middle + size * moments[0, 1:] / moments[0, 0]
        moments = _second_moments(site, _uniform, centroid, size)
        # With y scaled to the faces, the forces and the moments are equally well conditioned.
        radius = np.sqrt(np.trace(moments[1:, 1:]) / moments[0, 0])
        scales = np.append(1.0, np.full(dim, 1 / radius if radius > _SHORTEST_LEVER**2 else 1.0))
        moments, size = moments * np.outer(scales, scales), size / scales[1]

        force, moment = self.totals(centroid)
        wanted = np.append(force, moment / size) / site.solid.thickness
        motions = _affine_motions(dim)
        works = _works(motions, motions, moments)
        amounts = np.linalg.lstsq(works, wanted, rcond=_SHORTEST_LEVER**2)[0]
        if np.linalg.norm(lost := wanted - works @ amounts) > 1e-8 * np.linalg.norm(wanted):
            lost = np.where(np.abs(lost) > 1e-6 * np.abs(lost).max(), lost, 0)[dim:]
            raise InputError(
                f"Its {KINDS[dim][site.entities.dim]} have no lever arm for a moment of "
                f"{format_point(lost * size * site.solid.thickness)} about their centroid "
                f"{format_point(centroid)}. Put the load on a face, or change `moment` or `at`."
            )
        return Spread(
            site, _uniform, centroid, size, motions, motions, works, amounts, self.at is None
        )

    def totals(self, centroid: Floats) -> tuple[Floats, Floats]:
        """The force, and the moment about the centroid of the faces. Both are arrays."""
        dim = len(centroid)
        if self.value is None and self.moment is None:
            raise InputError("It has no value. Give a force, a moment or both.")
        force: Floats = np.zeros(dim)
        moment: Floats = np.zeros(2 * dim - 3)
        if self.value is not None:
            force = constant_vector("The force", self.value, dim)
        if self.moment is not None:
            moment = constant_vector("The moment", self.moment, len(moment))
        if self.at is not None:
            arm = constant_vector("`at`", self.at, dim) - centroid
            moment = moment + force @ rigid_motions(arm)[:, dim:]
        return force, moment


@dataclass(frozen=True, eq=False)
class Bearing(Load):
    """The force of a pin in a hole, or of a sleeve on a shaft.

    It is a pressure that goes like the cosine, on the half of the cylinder that the force pushes
    on. In 2D the force is for the problem's thickness.

    Attributes:
        value: The total force, in numbers. It must be at right angles to the axis.

    Note:
        If the body is cut by the plane through the axis and the force, give half of the pin's
        force. The pressure then also pushes across that plane, with 2/π of what is given.
    """

    kind = "bearing"

    on: On | None = None
    value: Value = None
    _: KW_ONLY
    where: Where | None = None
    near: Near | None = None

    def dimensions(self, dim: int) -> Sequence[int]:
        return [dim - 1]

    def force_density(self, site: Site) -> Value:
        dim, known = site.body.dim, site.solid.cylinders
        force = constant_vector("The force", self.value, dim) / site.solid.thickness
        if parallel.global_any(site.body.comm, site.shares < 1):
            raise InputError("It has facets inside the body. Select only the wall of a hole.")
        if self not in known:
            known[self] = fit_cylinder(site.entities)
        cylinder = known[self]
        if not force.any():
            return force
        if abs(force @ cylinder.axis) > _LEANING * np.linalg.norm(force):
            raise InputError(
                f"The force has a part along the axis {format_point(cylinder.axis.round(4) + 0.0)}"
                ", which a pressure cannot carry. Give that part as a load of its own, by `force`."
            )
        # The pressure pushes along `inwards` @ y. The cosine is its part along the force.
        inwards = cylinder.across if cylinder.is_hole else -cylinder.across
        along = cylinder.across @ force / np.linalg.norm(cylinder.across @ force)
        cosine = _clipped(site.body, inwards @ along / cylinder.radius, cylinder.centre)
        force = force + 2 / np.pi * (force @ along) * _across_cut(site.body, cylinder, along)
        moments = _second_moments(site, cosine, cylinder.centre, cylinder.radius)
        pushed, aim = inwards @ moments[0, 1:], cylinder.across @ force
        if not pushed @ aim > np.cos(_UNEVEN) * np.linalg.norm(pushed) * np.linalg.norm(aim):
            raise InputError(
                "Its faces do not cover the half of the cylinder that the force pushes on. Select "
                "all faces of the hole. If a plane of symmetry cuts it, the force must lie in that "
                "plane."
            )
        # The mesh is not quite symmetric. Small uniform fields across the force make up for that.
        motions = _affine_motions(dim)[:dim]
        shapes = np.zeros_like(motions)
        shapes[0, :, 1:], shapes[1:, :, 0] = inwards, np.linalg.svd(along[None])[2][1:]
        works = _works(motions, shapes, moments)
        amounts = np.linalg.solve(works, force)
        return Spread(
            site, cosine, cylinder.centre, cylinder.radius, shapes, motions, works, amounts
        )


def _clipped(body: Body, slopes: Floats, centre: Floats) -> Callable[[Any], Any]:
    """max(0, `slopes` · (x − `centre`)), with its kink placed by the vertices alone. Collective.

    The kink is then flat on the twins of curved facets, so that quadrature can follow it with a
    single cut. It moves by less than a facet bulges, where the function nearly vanishes.
    """
    level = dolfinx.fem.Function(dolfinx.fem.functionspace(body.mesh, ("Lagrange", 1)))
    level.interpolate(lambda x: (x[: body.dim].T - centre) @ slopes)
    terms = list(enumerate(zip(slopes.tolist(), centre.tolist(), strict=True)))
    return lambda x: ufl.conditional(level > 0, sum(s * (x[i] - c) for i, (s, c) in terms), 0.0)


def _across_cut(body: Body, cylinder: Cylinder, along: Floats) -> Floats:
    """The direction in which a bearing pushes across a plane of symmetry, or zero. Collective.

    That plane holds the axis and the direction `along`. The whole body lies on one side of it.
    """
    normal = along[::-1] * [-1, 1] if body.dim == 2 else np.cross(cylinder.axis, along)
    for side in (normal, -normal):
        beyond = parallel.global_max(body.comm, (cylinder.centre - body.cells.corners) @ side)
        if beyond < _BEYOND_CUT * cylinder.radius:
            return side if cylinder.is_hole else -side
    return 0 * normal


def _uniform(x: Any) -> float:
    return 1.0


def _affine(x: Floats, origin: Floats, size: float) -> Floats:
    return np.insert((x - origin) / size, 0, 1.0, axis=-1)


def _affine_motions(dim: int) -> Floats:
    """The unit translations and rotations as affine fields: (motions, d, d + 1)."""
    motions = rigid_motions(np.eye(dim + 1, dim, -1))
    motions[1:] -= motions[0]
    return motions.transpose(2, 1, 0)


def _second_moments(site: Site, weight: Value, origin: Floats, size: float) -> Floats:
    """∫ w (1, y) (1, y)ᵀ over the site. Collective."""

    def products(cells: Ints, points: Floats) -> Floats:
        y = _affine(site.body.maps.points(cells, points), origin, size)
        return y[..., None] * y[..., None, :]

    return site.integral(weight, products)


def _works(motions: Floats, shapes: Floats, second_moments: Floats) -> Floats:
    return np.einsum("kia,jib,ab->kj", motions, shapes, second_moments)
