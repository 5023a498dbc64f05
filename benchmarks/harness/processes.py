"""Run a measurement in fresh processes, so that its memory and its libraries are its own."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]


def find_program(name: str) -> str:
    """Find a program beside this Python, or else on the search path."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return shutil.which(name, path=search) or name


def in_process(function: Callable[..., Any] | str, *arguments: Any, ranks: int = 1) -> Any:
    """Call a function in new processes, and return the result of the rank that has one.

    The function may be named as "module:function". Its arguments and its result must fit JSON.
    """
    if not isinstance(function, str):
        module = sys.modules[function.__module__].__spec__
        function = f"{module.name}:{function.__name__}"
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder) / "result.json"
        command = [find_program("mpirun"), "-n", str(ranks)] if ranks > 1 else []
        # Under mpi4py's runner, one rank's failure ends the others.
        command += [sys.executable, "-m", "mpi4py", "-m", "benchmarks.harness.processes"]
        command += [function, json.dumps(arguments), str(record)]
        subprocess.run(command, cwd=ROOT, timeout=3600, check=True)
        return json.loads(record.read_text())


def peak_memory() -> int:
    """The peak resident memory of this process, in bytes."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would count the memory of the parent too.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    home, _, name = sys.argv[1].partition(":")
    if (result := getattr(import_module(home), name)(*json.loads(sys.argv[2]))) is not None:
        Path(sys.argv[3]).write_text(json.dumps(result))
