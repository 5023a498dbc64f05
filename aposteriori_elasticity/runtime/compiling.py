"""Compile forms so that no run, alive or killed, can block another.

FFCx marks a compilation in progress with a file. A killed run leaves that file behind, and every
later run waits for it. Here each form has its own cache folder, with a lock that the system
releases when its process ends. Unfinished files found under that lock can safely be deleted.
"""

from pathlib import Path
from typing import Any

import cffi
import dolfinx
import ufl
from ffcx.naming import compute_signature
from mpi4py import MPI

from aposteriori_elasticity import parallel
from aposteriori_elasticity.errors import ComputationError
from aposteriori_elasticity.runtime import progress
from aposteriori_elasticity.runtime.cache import cache_folder, locked

_COMPILER_FLAGS = ["-O2", "-g0", "-fno-math-errno"]
_loaded: set[Path] = set()


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    """Compile a form like `dolfinx.fem.form`, or load it from the cache. Collective.

    Each rank works independently, so no lock is held while waiting for another rank, and the ranks
    need not share a file system. Among ranks that share one, the first compiles and the rest wait.
    """
    options = {"scalar_type": dolfinx.default_scalar_type}
    with parallel.errors_shared(parallel.persistent_comm(form.ufl_domains()[0].ufl_cargo().comm)):
        name = compute_signature([form], str(sorted(options.items())))
        folder = cache_folder("forms") / name
        jit_options = {"cache_dir": folder, "cffi_extra_compile_args": _COMPILER_FLAGS}
        if folder not in _loaded or not folder.exists():
            try:
                _compile_under_lock(folder, form, options, jit_options)
            except cffi.VerificationError as error:
                raise ComputationError(
                    f"The C compiler is missing or failed ({error}). Forms need one, with Python's "
                    "headers. On Debian or Ubuntu: sudo apt-get install gcc libc6-dev python3-dev"
                ) from error
            except OSError as error:
                raise ComputationError(
                    f"Compiled forms cannot be kept in {folder.parent}: {error.strerror or error}. "
                    "Make room there, or set XDG_CACHE_HOME to another folder."
                ) from error
            _loaded.add(folder)
    return dolfinx.fem.form(form, jit_options=jit_options, jit_comm=MPI.COMM_SELF)


def _compile_under_lock(
    folder: Path, form: ufl.Form, options: dict[str, Any], jit_options: dict[str, Any]
) -> None:
    if not any(folder.glob("*.c.cached")):
        progress.announce("compiling")
    with locked(folder / "lock"):
        for name in {path.name.partition(".")[0] for path in folder.glob("libffcx*")}:
            parts = list(folder.glob(f"{name}.*"))
            if not {".c", ".so", ".cached"} <= {part.suffix for part in parts}:
                for part in parts:
                    part.unlink(missing_ok=True)
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, options, jit_options)
