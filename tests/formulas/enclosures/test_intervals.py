"""An interval contains every value of its operation, and little else."""

import numpy as np
import pytest

from aposteriori_elasticity.formulas.enclosures.intervals import (
    _INCREASING,
    _RULES,
    Interval,
    enclose,
)

LOGICAL = (np.logical_and, np.logical_or, np.logical_not)


def drawn(random, is_truth):
    """Intervals, some with whole ends, and points in them that include the ends."""
    ends = random.normal(size=(2, 400)) * 3
    ends[:, :200] = ends[:, :200].round()
    low, high = np.sort(1.0 * (ends > 0) if is_truth else ends + 0.0, axis=0)
    t = random.uniform(-0.2, 1.2, (500, 400))
    points = np.clip(low + t * (high - low), low, high)
    return Interval(low, high), points.round() if is_truth else points


def assert_holds(interval, values):
    slack = 1e-12 * np.abs(values)
    with np.errstate(invalid="ignore"):
        assert not ((values + slack < interval.low) | (values - slack > interval.high)).any()


@pytest.mark.parametrize("operation", [*_INCREASING, *_RULES], ids=lambda f: f.__name__)
def test_an_interval_contains_every_value(operation):
    random, count = np.random.default_rng(0), getattr(operation, "nin", 1)
    truths = [True, False, False] if operation is np.where else [operation in LOGICAL] * count
    intervals, points = zip(*(drawn(random, is_truth) for is_truth in truths), strict=True)
    with np.errstate(all="ignore"):
        values = 1.0 * operation(*points)
    result = enclose(operation, *intervals)
    assert_holds(result, values)
    if len(truths) == 1:
        known = np.isfinite(values).all(axis=0) & np.isfinite(result).all(axis=0)
        assert np.allclose(result.high[known], values.max(axis=0)[known], atol=0.2)
        assert np.allclose(result.low[known], values.min(axis=0)[known], atol=0.2)


@pytest.mark.parametrize("power", [-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 2.5])
def test_a_fixed_power_contains_every_value(power):
    interval, points = drawn(np.random.default_rng(1), False)
    with np.errstate(all="ignore"):
        assert_holds(enclose(np.power, interval, power), points ** float(power))
    assert enclose(np.power, Interval(-1.0, 2.0), 2) == (0, 4)
