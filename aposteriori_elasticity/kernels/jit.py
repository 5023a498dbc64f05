"""Compile kernels with Numba, once for each set of sizes, and cache them on disk."""

import gc
import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from threading import Thread
from typing import Any

import numba
import numpy as np
from numba.core import caching
from numba.extending import is_jitted

from aposteriori_elasticity.errors import ComputationError
from aposteriori_elasticity.kernels.arguments import Single
from aposteriori_elasticity.kernels.passes import InlinedCompiler, KernelCompiler
from aposteriori_elasticity.kernels.views import CHECK_BOUNDS
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.runtime.cache import cache_folder, locked
from aposteriori_elasticity.runtime.worker import isolated

# Kernels allocate nothing, so they need no reference counts, which would cost more than their
# arithmetic. Sums may be reordered and fused, but infinities and NaNs keep their meaning. Numba's
# rewrites take long and serve its own arrays. Without them, x * x is faster than x**2.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "pipeline_class": InlinedCompiler}
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    # Numba would compile it again for each kind of integer, and for each constant argument.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(
        tuple(numba.intp if isinstance(k, numba.types.Integer) else k for k in kinds), named
    )
    return dispatcher


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that Python calls, with arrays, `Bundle`s, `Sizes` and numbers."""

    @wraps(function)
    def call(*arguments: P.args, **_: P.kwargs) -> R:
        return _dispatcher(function)(*_as_views(arguments))

    return call


def compile_in_background(function: Any, *arguments: Any) -> bool:
    """Let another process compile a `kernel` for these arguments. Returns False if it is cached.

    The next call of the kernel waits for that process, and compiles by itself if that failed.
    """
    dispatcher = _dispatcher(function.__wrapped__)
    signature, disk = tuple(map(numba.typeof, _as_views(arguments))), dispatcher._cache
    key = disk._index_key(signature, dispatcher.targetctx.codegen())
    if signature in dispatcher.overloads or key in disk._cache_file._load_index():
        return False

    def delegate() -> None:
        # Of several ranks, only the one that gets the lock starts a process.
        lock = Path(disk.cache_path, "background.lock")
        with suppress(OSError, ComputationError), locked(lock, wait=False):
            isolated(_compile, function, signature, preload=function.__module__)

    Thread(target=delegate, daemon=True).start()
    return True


def _compile(function: Any, signature: tuple[Any, ...]) -> None:
    _dispatcher(function.__wrapped__).compile(signature)


def _as_views(arguments: tuple[Any, ...]) -> list[Any]:
    return [Single(a) if isinstance(a, np.ndarray) else a for a in arguments]


@cache
def _dispatcher(function: Callable[..., Any]) -> Any:
    """Set a kernel up at its first call, because the functions that it calls may follow it."""
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS)(function)
    _enable_disk_cache(cache_folder("kernels") / source_digest(function), dispatcher)
    return dispatcher


def source_digest(function: Callable[..., Any]) -> str:
    """Return a hash of the files, constants, compiler and mode that a kernel depends on.

    Numba's own cache looks at the kernel's file alone. It would keep stale code in use after a
    change to a function or a constant that the kernel takes from another file.
    """
    files, constants = set(Path(__file__).parent.glob("*.py")), set()
    pending, seen = [function], {function}
    while pending:
        caller: Any = pending.pop()
        files.add(Path(caller.__code__.co_filename))
        for name in caller.__code__.co_names:
            value: Any = caller.__globals__.get(name)
            if is_jitted(value) and value.py_func not in seen:
                seen.add(value.py_func)
                pending.append(value.py_func)
            elif isinstance(value, int | float | tuple | np.ndarray):
                constants.add(pickle.dumps((name, value)))
    parts = sorted([*(file.read_bytes() for file in files), *constants])
    parts += [numba.__version__.encode(), b"checked" if CHECK_BOUNDS else b"unchecked"]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


class _Locator(caching.UserProvidedCacheLocator):
    """Omits the source's path from the cache's path, so that installs of one version share it."""

    @classmethod
    def get_suitable_cache_subpath(cls, _source: str) -> str:
        return "numba"


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would take a tenth of the time of compiling."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _enable_disk_cache(folder: Path, dispatcher: Any) -> None:
    """Cache a kernel in `folder`. This uses Numba's private API, hence the cap on its version."""
    user_settings = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = str(folder), f"{__name__}._Locator"
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = user_settings
    # The public method first sets up the whole compiler, which a cached kernel does not need.
    load = getattr(dispatcher._cache, "_load_overload", dispatcher._cache.load_overload)
    compile_unlocked = dispatcher.compile
    # Nor does any kernel need the search of all installed packages for extensions of Numba.
    dispatcher._compilation_chain_init_hook = lambda: None

    def load_or_announce(*key: Any) -> Any:
        if (loaded := load(*key)) is None:
            progress.announce("compiling the kernels")
        return loaded

    def compile_locked(signature: Any) -> Any:
        # Two processes that write Numba's index at once can swap each other's entries.
        with locked(folder / f"{dispatcher.__name__}.lock"), _without_collection():
            return compile_unlocked(signature)

    dispatcher._cache.load_overload, dispatcher.compile = load_or_announce, compile_locked
