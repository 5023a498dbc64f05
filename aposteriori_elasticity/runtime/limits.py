"""Limits on the size of input, which keep a bad file from using up the machine's memory."""

import math
import os
from pathlib import Path

from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.runtime.memory import total_memory

MAX_FILE_BYTES = 2 * 2**30
MAX_CELLS = 20_000_000


def checked_size(path: Path) -> int:
    """Return a file's size in bytes. Refuses a missing, unreadable, empty or oversized file."""
    if not path.is_file():
        cause = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"The file {path.absolute()} {cause}. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError("The file may not be read. Check its permissions.")
    size = path.stat().st_size
    if size == 0:
        raise InputError("The file is empty. Export it again.")
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"The file has {size / 2**30:.1f} GiB, and the limit is {MAX_FILE_BYTES // 2**30} GiB. "
            "Start from a coarser mesh, and let adaptivity refine it."
        )
    return size


def half_of_memory() -> int:
    """Return half of the machine's memory in bytes, the most that a reader or mesher may use."""
    return total_memory() // 2


def reading_allowance(size: int) -> tuple[int, int]:
    """Return the bytes and processor seconds allowed for reading a file of `size` bytes."""
    return min(2**30 + 200 * size, half_of_memory()), 10 + math.ceil(5e-6 * size)
