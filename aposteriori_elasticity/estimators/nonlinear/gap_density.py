"""An upper bound on the density of the duality gap, 2 [Ψ(ε) + Ψ*(σ) − σ:ε], at points.

For any trial strain ε*, with r = σ − σ(ε*), convexity gives

    Ψ(ε) + Ψ*(σ) − σ:ε ≤ [Ψ(ε) − Ψ(ε*) − σ(ε*):(ε − ε*)] − r:(ε − ε*) + |r|²_A / (2m).

Newton's method drives r to zero. The last term keeps the bound valid however early it stops.
"""

from typing import NamedTuple

import numpy as np

from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.laws.law import IN_PLANE, squares
from aposteriori_elasticity.laws.nonlinear.law import NonlinearLaw
from aposteriori_elasticity.laws.nonlinear.plane_stress import PlaneStressLaw
from aposteriori_elasticity.numerics.tensors import upper_places

# The fraction of the gap that the last term, and the quadrature of the bracket, may each add.
_REMAINDER = 0.005
_NOISE = 32 * np.finfo(float).eps
_MOST_HALVINGS = 12


class Density(NamedTuple):
    """The gap density at points.

    Attributes:
        values: The upper bound on the density.
        trials: The trial strains ε*.
        log_det_tangent: log det σ′ at ε and near ε*. It is empty for a law given by a curve.
    """

    values: Floats
    trials: Floats
    log_det_tangent: Floats


def gap_density(
    law: NonlinearLaw, strains: Floats, stresses: Floats, iterations: int = 20
) -> Density:
    """Bound the gap density for strains and stresses of shape (..., n).

    At most points the law is nearly affine along Newton's first step d. The bracket then lies
    between its values on the chord and on the tangent, which differ by r:d / 2.
    """
    if isinstance(law, PlaneStressLaw):
        in_3d = law.solid_strains(strains), law.solid_stresses(stresses)
        of_solid = gap_density(law.solid, *in_3d, iterations)
        return of_solid._replace(trials=of_solid.trials[..., IN_PLANE])
    *shape, size = strains.shape
    strains, stresses = strains.reshape(-1, size), stresses.reshape(-1, size)
    if branches := law.relation.branches:
        density, trials = branches.gap(strains, stresses)
        return Density(density.reshape(shape), trials.reshape(*shape, size), np.empty((*shape, 0)))
    misfit = stresses - law.stress(strains)
    step, log_det_tangent = _solve(law.tangent(strains), misfit)
    trials = strains + step
    rest = stresses - law.stress(trials)
    first, work, bend = squares(misfit, law.compliance), _dot(misfit, step), _dot(rest, step)
    extra = np.abs(bend) + squares(rest, law.compliance) / law.m
    density = work + bend + extra
    log_det_tangent = np.column_stack([log_det_tangent, log_det_tangent])
    floor = _NOISE**2 * squares(stresses, law.compliance)
    rows = np.flatnonzero(~(extra <= _REMAINDER * work + floor / law.m))
    if len(rows):
        points = _Points(*(a.take(rows, axis=0) for a in (strains, stresses, misfit, floor)))
        trial, rest = trials[rows], rest[rows]
        # A step that unloads a softened state overshoots. Restart those from the elastic strain.
        worse = np.flatnonzero(~(squares(rest, law.compliance) <= first[rows]))
        trial[worse] = points.stresses[worse] @ law.compliance / law.L
        rest[worse] = points.stresses[worse] - law.stress(trial[worse])
        density[rows], last = _iterated(law, points, trial, rest, iterations - 1)
        trials[rows] = trial
        log_det_tangent[rows, 1] = np.where(np.isnan(last), log_det_tangent[rows, 0], last)
    # The choice ε* = ε gives the upper limit. The true gap is never below the lower limit.
    density = np.maximum(np.fmin(density, first / law.m), first / law.L)
    return Density(
        density.reshape(shape), trials.reshape(*shape, size), log_det_tangent.reshape(*shape, 2)
    )


class _Points(NamedTuple):
    """The strain ε, the stress σ, the misfit σ − σ(ε), and the squared round-off in σ."""

    strains: Floats
    stresses: Floats
    misfit: Floats
    floor: Floats


def _iterated(
    law: NonlinearLaw, points: _Points, trial: Floats, rest: Floats, iterations: int
) -> tuple[Floats, Floats]:
    """Take more Newton steps, which update `trial` in place.

    Returns the bound, and log det σ′ from the last step, or NaN where no step was taken.
    """
    rows, log_det_tangent = np.arange(len(trial)), np.full(len(trial), np.nan)
    for _ in range(iterations):
        size = np.abs(_dot(points.misfit[rows], trial[rows] - points.strains[rows]))
        allowed = _REMAINDER * law.m * size + points.floor[rows]
        rows = rows[squares(rest[rows], law.compliance) > allowed]
        if not len(rows):
            break
        at, r = trial[rows], rest[rows]
        step, log_det_tangent[rows] = _solve(law.tangent(at), r)
        trial[rows], rest[rows] = _damped_step(law, at, step, points.stresses[rows], _dot(r, step))
    bregman = sum(law.bregman_divergence(points.strains, trial, _REMAINDER))
    remainder = squares(rest, law.compliance) / law.m
    return 2 * (bregman - _dot(rest, points.strains - trial)) + remainder, log_det_tangent


def _damped_step(
    law: NonlinearLaw, start: Floats, step: Floats, target: Floats, descent: Floats
) -> tuple[Floats, Floats]:
    """Halve each step until it does not far overshoot the minimum of Ψ(ε*) − σ:ε*."""
    trial = start + step
    rest = target - law.stress(trial)
    rows = np.arange(len(start))
    for _ in range(_MOST_HALVINGS):
        rows = rows[~(_dot(rest[rows], step[rows]) >= -descent[rows] / 2)]
        if not len(rows):
            break
        trial[rows] = (start[rows] + trial[rows]) / 2
        rest[rows] = target[rows] - law.stress(trial[rows])
    return trial, rest


def _solve(upper: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Solve many small positive definite systems Mx = right. Return x and log det M.

    Each M is given by its upper triangle. Elimination on whole arrays of entries is several times
    faster than calling LAPACK for each matrix.
    """
    size = right.shape[1]
    M, x, place = list(upper.T), list(right.T), upper_places(size)
    for k in range(size):
        for i in range(k + 1, size):
            factor = M[place[k, i]] / M[place[k, k]]
            x[i] = x[i] - factor * x[k]
            for j in range(i, size):
                M[place[i, j]] = M[place[i, j]] - factor * M[place[k, j]]
    for k in reversed(range(size)):
        x[k] = (x[k] - sum(M[place[k, j]] * x[j] for j in range(k + 1, size))) / M[place[k, k]]
    return np.stack(x, axis=1), np.log(np.abs([M[k] for k in place.diagonal()])).sum(axis=0)


def _dot(first: Floats, second: Floats) -> Floats:
    return (first * second) @ np.ones(first.shape[1])
