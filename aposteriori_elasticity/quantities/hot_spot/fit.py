"""The weighted least-squares fit of a quadratic polynomial to the stress in a ball.

The weight is w = (1 − |x − x₀|²/R²)², on the part of the ball that one material fills. The fit's
value at x₀ is ∫κσ, where the kernel κ is w times a quadratic. It depends on no mesh.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.numerics.polynomials import multi_indices
from aposteriori_elasticity.numerics.quadrature import rule
from aposteriori_elasticity.numerics.subcells import Subcells
from aposteriori_elasticity.problem.problem import Problem
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.stresses import law_at

# The second derivative of w jumps on the sphere. So cells are halved until the sphere around each
# piece has at most this share of R as its radius, in 2D and 3D.
_FINENESS = {2: 0.15, 3: 1.1}
# A curved piece lies within this multiple of the sphere through its corners and mid-edge points.
_BULGE = 1.2
_WORST_CONDITION = 1e12


class Samples(NamedTuple):
    """The points of a quadrature rule in n pieces of cells.

    Attributes:
        cells: The cell of each piece.
        points: Barycentric coordinates in those cells: (n or 1, q, d + 1).
        volumes: The true volume that each point stands for: (n, q).
        weights: The weight w: (n, q).
        monomials: The basis of the fit: (n, q, monomials).
    """

    cells: Ints
    points: Floats
    volumes: Floats
    weights: Floats
    monomials: Floats


@dataclass(frozen=True, eq=False)
class Ball:
    """The part of a ball that the material number `material` fills."""

    problem: Problem
    point: Floats
    radius: float
    material: int

    def monomials(self, x: Floats) -> Floats:
        """1, then the scaled coordinates (x − x₀)/R, then their products."""
        scaled = (x - self.point) / self.radius
        i, j = np.triu_indices(len(self.point))
        ones = np.ones_like(scaled[..., :1])
        return np.concatenate([ones, scaled, scaled[..., i] * scaled[..., j]], axis=-1)

    def weights(self, monomials: Floats) -> Floats:
        """The weight w at the points that have these `monomials`."""
        scaled = monomials[..., 1 : len(self.point) + 1]
        return np.asarray(np.maximum(1 - np.vecdot(scaled, scaled), 0) ** 2)

    def small_straight_cells(self) -> Ints:
        """The owned straight cells that meet the ball and are small enough for one rule."""
        whole = [
            pieces.rows[pieces.shares == 1] for pieces, curved, _ in self._pieces if not curved
        ]
        return np.concatenate([np.zeros(0, dtype=int), *whole])

    def samples(self, degree: int, curved_degree: int, whole: bool = False) -> Iterator[Samples]:
        """Cover the owned part of the ball, or the `whole` of each cell that meets it.

        The rules have these degrees in straight and in curved cells.
        """
        body = self.problem.body
        for pieces, is_curved, meets in self._pieces:
            if not (meets or whole):
                continue
            points, weights = rule(body.dim, curved_degree if is_curved else degree)
            for chunk in filter(len, pieces.chunks(len(weights))):
                cells, inside = chunk.rows, points @ chunk.corners
                volumes = (body.cells.volumes[cells] * chunk.shares)[:, None] * weights
                monomials = self.monomials(body.maps.points(cells, inside))
                volumes = volumes * body.maps.stretches(cells, inside)
                yield Samples(cells, inside, volumes, self.weights(monomials), monomials)

    @cached_property
    def _pieces(self) -> list[tuple[Subcells, bool, bool]]:
        """Sets of pieces, with whether their cells are curved and whether they meet the ball."""
        body, dim = self.problem.body, self.problem.dim
        distances = np.linalg.norm(body.cells.corners[:, 0] - self.point, axis=1)
        is_near = distances < self.radius + 2 * body.cells.diameters
        cells = np.flatnonzero(is_near & (self.problem.cell_laws == self.material))
        pieces, done = Subcells(cells, np.eye(dim + 1)[None], np.ones(len(cells))), []
        pieces = pieces[self._meet(pieces)[0]] if len(pieces) else pieces
        while len(pieces):
            meets, reaches = self._meet(pieces)
            is_coarse = meets & (reaches > _FINENESS[dim] * self.radius)
            is_curved = np.isin(pieces.rows, body.curved.cells)
            for curved, meeting in product((False, True), repeat=2):
                chosen = ~is_coarse & (is_curved == curved) & (meets == meeting)
                done.append((pieces[chosen], curved, meeting))
            if not is_coarse.any():
                break
            pieces = pieces[is_coarse].halved()
        return done

    def _meet(self, pieces: Subcells) -> tuple[np.ndarray, Floats]:
        """Return which pieces may meet the ball, and the radius of a sphere around each."""
        lattice = multi_indices(pieces.dim, 2) / 2
        x = self.problem.body.maps.points(pieces.rows, lattice @ pieces.corners)
        centres = x.mean(axis=1)
        reaches = _BULGE * np.linalg.norm(x - centres[:, None], axis=2).max(axis=1)
        return np.linalg.norm(centres - self.point, axis=1) < self.radius + reaches, reaches


@dataclass(frozen=True, eq=False)
class Fit:
    """The fit of a computed stress.

    Attributes:
        coefficients: The coefficients of the six Mandel components, on `Ball.monomials`.
        kernel: The coefficients of κ / w.
    """

    ball: Ball
    coefficients: Floats
    kernel: Floats

    @classmethod
    def of(cls, ball: Ball, strains: CellTensors, degrees: tuple[int, int]) -> Self:
        """Fit the stress of these strains, with the rules of `Ball.samples`. Collective.

        Both sides of the normal equations have the same rule. So a quadratic stress is fitted
        exactly, and the error of the rule acts only on what the fit leaves.
        """
        problem, count = ball.problem, len(ball.monomials(ball.point))
        sums = np.zeros((count, count + 6))
        for at in ball.samples(*degrees):
            stresses = law_at(problem, "full_stress", strains, at.cells, at.points)
            tests = (at.monomials * (at.volumes * at.weights)[..., None]).reshape(-1, count)
            sums += tests.T @ np.concatenate([at.monomials, stresses], axis=2).reshape(
                len(tests), -1
            )
        moments, loads = np.hsplit(parallel.allreduce_sum(problem.body.comm, sums), [count])
        sizes = np.linalg.eigvalsh(moments)
        if not sizes[0] * _WORST_CONDITION > sizes[-1]:
            raise InputError(
                f"The ball of radius {ball.radius:.6g} around {format_point(ball.point)} holds too "
                "thin a part of the body for a fit. Move it into the body, or change its radius."
            )
        inverse = np.linalg.inv(moments)
        return cls(ball, inverse @ loads, inverse[0])

    @property
    def stress(self) -> Floats:
        """The fitted stress at the centre."""
        return np.asarray(self.coefficients[0])

    def kernel_at(self, at: Samples) -> Floats:
        """κ at the samples: (n, q)."""
        return at.weights * (at.monomials @ self.kernel)
