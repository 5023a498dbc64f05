"""Where compiled code is kept between runs, and the lock that guards it."""

import atexit
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path


def cache_home() -> Path:
    """Return the package's folder in the user's cache. It may not exist or be usable."""
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "aposteriori-elasticity")


def cache_folder(name: str) -> Path:
    """Return a folder in the user's cache, or a temporary one if that is not usable.

    The folder must allow both writing and locking.
    """
    return _folder(cache_home(), name)


@cache
def _folder(home: Path, name: str) -> Path:
    try:
        folder = home.expanduser().absolute() / name
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX)
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder.
        folder = Path(tempfile.mkdtemp(prefix=f"aposteriori-{name}-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Lock a file for the block. The system releases the lock even if the process is killed.

    Without `wait`, a file that is already locked raises BlockingIOError.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
