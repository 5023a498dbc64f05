"""Keep tables that are costly to make in the user's cache."""

import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from hashlib import sha256
from inspect import getfile, unwrap
from pathlib import Path
from typing import Any

import numpy as np

from aposteriori_elasticity.runtime.cache import cache_folder, locked


def kept_tables(
    name: str, compute: Callable[[], dict[str, np.ndarray]], makers: Sequence[Any] = ()
) -> dict[str, np.ndarray]:
    """Return the arrays of `compute()`, from the cache if an earlier run left them under `name`.

    They are made again after a change to the file of any of the functions `makers`. A damaged file
    fails its checksum and is replaced. A full disk costs only time.
    """
    code = b"".join(Path(getfile(unwrap(maker))).read_bytes() for maker in makers)
    path = cache_folder("tables") / f"{name}-{sha256(code).hexdigest()[:16]}.npz"
    with locked(path.with_suffix(".lock")):
        with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path) as stored:
            return dict(stored)
        tables = compute()
        with suppress(OSError):
            np.savez(path, allow_pickle=False, **tables)
        return tables
