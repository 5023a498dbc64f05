"""The random choices that all families share. Expensive kinds of problem are drawn less often."""

from collections.abc import Collection
from typing import Any

import numpy as np

type Rng = np.random.Generator


def pick(rng: Rng, choices: Collection[Any]) -> Any:
    """One of the choices. A dict gives each its weight."""
    weights = np.array(list(choices.values()) if isinstance(choices, dict) else [1] * len(choices))
    return list(choices)[rng.choice(len(choices), p=weights / weights.sum())]


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def dimension(rng: Rng) -> int:
    return pick(rng, {2: 9, 3: 1})


def degree(rng: Rng, dim: int) -> int:
    return pick(rng, {2: 6, 3: 3, 4: 1} if dim == 2 else {2: 16, 3: 3, 4: 1})


def model(rng: Rng, dim: int) -> str | None:
    return pick(rng, ["plane strain", "plane stress"]) if dim == 2 else None


def rotation(rng: Rng, size: int) -> np.ndarray:
    """An orthogonal matrix, which may also reflect."""
    return np.linalg.qr(rng.normal(size=(size, size)))[0]
