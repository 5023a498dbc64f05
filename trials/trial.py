"""What a family draws: a problem, and what is known of its exact solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx

import aposteriori_elasticity as ae


@dataclass(frozen=True)
class Known:
    """A quantity, whose exact value is within `uncertainty` of `value`."""

    quantity: Any
    value: float
    uncertainty: float = 0.0


@dataclass(frozen=True)
class Trial:
    """A problem, with the means to compute its true error and its exact quantities.

    Attributes:
        problem: The problem on its first mesh.
        squared_error: Takes the problem on any mesh and a displacement on that mesh, and returns
            the square of the true error. It may underestimate that, but never overestimate it.
        quantities: The quantities whose intervals are to be checked.
        description: What a reader of a failure needs, beside the problem's size and options.
    """

    problem: ae.Problem
    squared_error: Callable[[ae.Problem, dolfinx.fem.Function], float]
    quantities: Sequence[Known] = ()
    description: str = ""
