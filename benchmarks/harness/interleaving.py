"""Compare times on a machine whose speed drifts, by interleaving the runs and taking the median."""

from collections.abc import Callable, Sequence
from statistics import median
from typing import Any


def in_turns(rounds: int, **runs: Callable[[], Any]) -> dict[str, list[Any]]:
    """Call the runs one after another, `rounds` times. Return the results of each by its name."""
    results = [{name: run() for name, run in runs.items()} for _ in range(rounds)]
    return {name: [result[name] for result in results] for name in runs}


def compared(
    ours: Sequence[float], theirs: Sequence[float], unit: str = "s", scale: float = 1
) -> tuple[float, str]:
    """Return the median ratio times `scale`, and a text with its range and the median of each."""
    ratios = [scale * one / other for one, other in zip(ours, theirs, strict=True)]
    sides = f"{median(ours):.3g} {unit} against {median(theirs):.3g} {unit}"
    return median(ratios), f"{min(ratios):.3g} to {max(ratios):.3g}; {sides}"
