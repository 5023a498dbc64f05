"""The effectivity index over Newton's iterates, for each nonlinear law in 2D and 3D.

The loads are derived from known displacements. "cubic" is clamped on one side and has yielded
everywhere. "front" is in simple shear, and the edge of its yielded zone cuts through the cells.
"""

from benchmarks.harness.table import Row
from benchmarks.problems.manufactured import (
    BILINEAR,
    SMOOTH,
    TABULATED,
    cubic,
    effectivities,
    front,
)

# The solution, its laws, the dimension, and the cells to a side. With a tabulated law, the loads
# of "cubic" would jump inside the cells.
CASES = [
    (cubic, BILINEAR | SMOOTH, 2, 5),
    (front, BILINEAR | TABULATED, 2, 5),
    (cubic, BILINEAR | SMOOTH, 3, 5),
    (front, BILINEAR | TABULATED, 3, 2),
]


def rows() -> list[Row]:
    found = []
    for make, laws, dim, cells in CASES:
        for name, law in laws.items():
            indices = effectivities(*make(law(), dim, cells))
            measure = f"{name}, {make.__name__}, {dim}D: least effectivity index"
            detail = f"first {indices[0]:.3f}, last {indices[-1]:.3f}; {len(indices) - 1} solves"
            found.append(Row(measure, min(indices), detail))
    return found
