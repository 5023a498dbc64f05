"""An enclosure contains its formula, for random formulas on random triangles."""

import numpy as np
import pytest

from aposteriori_elasticity.formulas.enclosures.encloser import Encloser
from aposteriori_elasticity.formulas.enclosures.enclosure import Enclosure
from aposteriori_elasticity.formulas.tape import Tape, erf
from aposteriori_elasticity.numerics.polynomials import multi_indices

UNARY = [np.abs, np.sqrt, np.exp, np.log, np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh,
         np.arcsin, np.arccos, np.arctan, erf]  # fmt: skip
BINARY = [np.add, np.add, np.multiply, np.multiply, np.divide, np.minimum, np.maximum, np.arctan2]


def random_step(steps, random, depth):
    def draw():
        return random_step(steps, random, depth - 1)

    if depth == 0:
        term = steps.input("xy", (random.integers(2),))
        term = steps.apply(np.multiply, steps.number(random.normal()), term)
        return steps.apply(np.add, term, steps.number(random.normal() / 2))
    match random.integers(6):
        case 0 | 1:
            return steps.apply(UNARY[random.integers(len(UNARY))], draw())
        case 2:
            return steps.apply(np.power, draw(), steps.number(random.choice([-2, 2, 3, 1.5, -0.5])))
        case 3:
            return steps.apply(np.where, steps.apply(np.less, draw(), draw()), draw(), draw())
    return steps.apply(BINARY[random.integers(len(BINARY))], draw(), draw())


@pytest.mark.parametrize("degree", [1, 2])
@np.errstate(all="ignore")
def test_values_and_slopes_stay_within_their_enclosures(degree):
    random, resolved = np.random.default_rng(degree), 0
    lattice = multi_indices(2, degree) / degree
    points = random.dirichlet([0.5] * 3, 60)

    def inputs(at):
        return np.einsum("qk,ikn->iqn", at, corners) ** degree

    for _ in range(150):
        sizes = 10 ** random.uniform(-3, 0, 40)
        corners = random.uniform(-1, 1, (2, 1, 40)) + random.normal(size=(2, 3, 40)) * sizes
        steps = Tape()
        step = random_step(steps, random, random.integers(1, 4))
        every = steps.run(lambda _, i: inputs(points)[i], range(step + 1))
        [found] = steps.run(
            lambda _, i: Enclosure.of_polynomial(2, degree, inputs(lattice)[i], 4.0),
            [step],
            Encloser(is_lenient=False),
        )
        values = every[step]
        is_defined = np.isfinite(np.broadcast_arrays(*every)).all(axis=(0, 1))
        values = np.where(is_defined, values, np.nan)
        slack = 1e-9 * (1 + np.abs(values))
        assert not ((values < found.range.low - slack) | (values > found.range.high + slack)).any()
        linear = points @ np.broadcast_to(found.linear, (3, 40))
        assert not (np.abs(values - linear) > found.radius * (1 + 1e-9) + slack).any()
        distances = np.abs(np.diff(points, axis=0)).sum(axis=1, keepdims=True) / 2
        changes = found.slope * distances + found.unresolved[0] + slack[1:]
        # At a singularity that is left to the quadrature, the slope stands for the whole range.
        changes = np.where(found.slope == found.range.high - found.range.low, np.inf, changes)
        is_regular = (np.abs(np.broadcast_arrays(*every)) < 1e3).all(axis=(0, 1))
        assert not ((np.abs(np.diff(values, axis=0)) > changes) & is_regular).any()
        resolved += np.sum(is_defined & (found.unresolved[0] == 0))
    assert resolved > 3000
