"""Subdivide simplices until quadrature cannot miss a feature of a formula."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.formulas.enclosures.encloser import Encloser
from aposteriori_elasticity.formulas.enclosures.enclosure import Enclosure
from aposteriori_elasticity.numerics.integration import Domain
from aposteriori_elasticity.numerics.subcells import Subcells

type Formula = Callable[[Subcells, Encloser], list[Enclosure]]
"""A function that gives the enclosures of a formula's components on some subcells."""

_MOST_SUBCELLS = {1: 200_000, 2: 40_000, 3: 20_000}
_MOST_ROUNDS, _STRICT_ROUNDS, _PLAIN_ROUNDS, _FEW_SUBCELLS = 44, 16, 1, 1000
# An unresolved part is ignored below the first of these fractions of the formula's largest value.
# Above the second it is a spike.
_NEGLIGIBLE, _SPIKE = 1e-10, 1e-3
# It must also be below the first of these fractions of the integral. Above the second it is divided
# even when the budget is spent.
_NEGLIGIBLE_INTEGRAL, _WORTH_MORE_WORK = 1e-12, 1e-8
_TINY = 1e-280
# A survey of this many subcells costs hardly more than that of one.
_CHEAP_SURVEY = 100


@np.errstate(all="ignore")
def divide(
    domain: Domain, pieces: Subcells, formula: Formula, is_pointwise: bool
) -> tuple[Subcells, Subcells]:
    """Cut subcells along the flat switches of a formula, and halve those where it is unresolved.

    When the budget of subcells is spent, curved switches are cut along their chords. Collective:
    the ranks share one budget.

    Args:
        domain: The simplices that the subcells lie in.
        pieces: The subcells to divide.
        formula: The formula to resolve.
        is_pointwise: Whether a spike matters however narrow it is, as in Dirichlet data.

    Returns:
        The new subcells, and those that are still unresolved. The `shares` of the latter are
        weighted by their unresolved values, so that `Domain.fraction_of` gives the fraction of the
        formula's integral that may be missed.
    """
    comm, children = domain.comm, 2**pieces.dim
    budget = full_budget = _MOST_SUBCELLS[pieces.dim] + parallel.global_sum(comm, len(pieces))
    done, hidden, done_size, peak = pieces[:0], pieces[:0], 0.0, _TINY
    total_measure = parallel.global_sum(comm, domain.measures) or 1.0
    rounds = 0
    while True:
        is_lenient = rounds >= _STRICT_ROUNDS or budget < 0.75 * full_budget
        with parallel.errors_shared(comm):
            found = [_survey(formula, chunk, is_lenient) for chunk in pieces.chunks(4)]
        sizes, unresolved, remaining, flat = np.concatenate(found, axis=1)
        measures = domain.measures[pieces.rows] * pieces.shares
        size = done_size + parallel.global_sum(comm, sizes * measures)
        mean, peak = max(size / total_measure, _TINY), parallel.global_max(comm, sizes, peak)
        is_unresolved = unresolved > _NEGLIGIBLE * peak
        is_unresolved |= unresolved * measures > _NEGLIGIBLE_INTEGRAL * mean * total_measure
        is_last = ~is_unresolved | (rounds == _MOST_ROUNDS)
        is_last[~is_last] = ~domain.can_halve(pieces[~is_last])
        # The smallest subcells lead adaptive quadrature to a pole, and it estimates that error.
        is_spike = is_pointwise & (remaining > _SPIKE * peak)
        remaining = np.select([is_last & np.isinf(remaining), is_spike], [mean, np.inf], remaining)
        chords_suffice = (remaining < _SPIKE * unresolved) & (
            remaining * measures < _NEGLIGIBLE_INTEGRAL * size
        )
        to_cut, to_halve = ~is_last & (flat > 0), ~is_last & (flat == 0) & ~chords_suffice
        needed = parallel.global_sum(comm, to_halve) * children + parallel.global_sum(comm, to_cut)
        if needed > budget:
            # The budget is spent. Only a few subcells that matter to the integral are still halved.
            matters = to_halve & (remaining * measures > _WORTH_MORE_WORK * size)
            to_halve = matters & (parallel.global_sum(comm, matters) * children <= _FEW_SUBCELLS)
            to_cut &= budget > -full_budget
        stays = ~to_cut & ~to_halve
        hidden += replace(pieces, shares=pieces.shares * remaining)[stays & is_unresolved]
        done_size += parallel.global_sum(comm, (sizes * measures)[stays])
        done = (
            pieces[~is_unresolved]
            + _cut(formula, pieces[stays & is_unresolved], is_lenient, True)
            + done
        )
        if not parallel.global_any(comm, ~stays):
            break
        pieces = _cut(formula, pieces[to_cut], is_lenient, False) + pieces[to_halve].halved()
        rounds += 1
        # What is still unresolved after some halvings is mostly a point singularity, which would
        # take all the strict rounds. So a few subcells are halved several times before a survey.
        while (
            _PLAIN_ROUNDS < rounds < _STRICT_ROUNDS
            and parallel.global_sum(comm, len(pieces)) * children <= _CHEAP_SURVEY
            and not (
                parallel.global_any(comm, to_cut)
                or parallel.global_any(comm, ~domain.can_halve(pieces))
            )
        ):
            pieces, rounds = pieces.halved(), rounds + 1
        budget -= parallel.global_sum(comm, len(pieces))
    return done, replace(hidden, shares=np.fmin(hidden.shares, 1e12 * mean) / mean)


def _survey(formula: Formula, pieces: Subcells, is_lenient: bool) -> Floats:
    """Four figures for each subcell, as an array (4, subcells).

    The rows are a lower estimate of the formula's magnitude, its unresolved contribution, what
    would remain of that after a cut along chords, and the number of flat switches that cross.
    """
    encloser, rows = Encloser(is_lenient), np.zeros((4, len(pieces)))
    components, near_switches = formula(pieces, encloser), np.zeros(len(pieces))
    for levels, uncertain in encloser.switches.values():
        near_switches += uncertain
        rows[3] += levels.any(axis=0) & (uncertain == 0)
    for each in components:
        size = np.abs(each.linear).mean(axis=0) - each.radius - each.round_off
        rows[0] += np.nan_to_num(np.fmax(each.range.least, size), posinf=0.0)
        rows[1] += each.unresolved[0]
        rows[2] += each.unresolved[1] + np.fmax(
            np.minimum(near_switches, 1) * each.unresolved[0], 0
        )
    return np.fmin(rows, np.inf)  # NaN means unknown, and becomes infinite.


def _cut(formula: Formula, pieces: Subcells, is_lenient: bool, along_chords: bool) -> Subcells:
    """Cut subcells along the flat switches, and along chords of the others if `along_chords`."""

    def cut(chunk: Subcells) -> Subcells:
        encloser, shape = Encloser(is_lenient), (chunk.dim + 1, len(chunk))
        formula(chunk, encloser)
        inner = Subcells.whole(len(chunk), chunk.dim)
        for levels, uncertain in encloser.switches.values():
            given = np.broadcast_to(levels * (along_chords | (uncertain == 0)), shape).T[inner.rows]
            levels = np.einsum("nij,nj->ni", inner.each_corners, given)
            # The same plane may occur twice. Round-off must not cut off slivers the second time.
            levels *= np.abs(levels) > 1e-15 * np.abs(given).max(axis=1, keepdims=True)
            inner = inner.cut(levels)
        outer = chunk[inner.rows]
        return Subcells(outer.rows, inner.each_corners @ outer.corners, inner.shares * outer.shares)

    return reduce(Subcells.__add__, map(cut, pieces.chunks(4))) if len(pieces) else pieces
