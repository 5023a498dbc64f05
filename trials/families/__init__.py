"""The families of problems. Each file here is one, and is found by its name.

A family has a function `draw(rng)` that gives a `Trial`, and a `WEIGHT` that says how often it is
drawn. It takes all its random numbers from `rng`.
"""

from importlib import import_module
from pkgutil import iter_modules

import numpy as np

from trials.chance import pick

FAMILIES = {name: import_module(f"{__name__}.{name}") for _, name, _ in iter_modules(__path__)}


def family_of(seed: int) -> str:
    weights = {name: family.WEIGHT for name, family in FAMILIES.items()}
    return pick(np.random.default_rng(seed), weights)
