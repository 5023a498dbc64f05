"""Run gmsh, the file readers and the renderer in a separate process.

gmsh has one global state, which the user may be using too. On damaged files, gmsh and meshio also
print, exit, crash, loop or fill the memory. In a separate process, each of those becomes one error.

A small server lives as long as its caller and forks for each job. So every job starts from the same
clean state, and imports happen only once. Only jobs that follow each other within the same context,
such as an open CAD model, share a process. `multiprocessing` is not used, because it would either
fork a process that has initialised MPI or run the user's script again.
"""

import atexit
import os
import pickle
import resource
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from importlib import import_module
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple, NoReturn

from aposteriori_elasticity.errors import ComputationError, InputError
from aposteriori_elasticity.runtime.limits import half_of_memory
from aposteriori_elasticity.runtime.stack import import_failure

_LAUNCHER_VARIABLES = ("PMI", "OMPI_", "HYDRA_")
_one_job_at_a_time = threading.Lock()


class JobError(ComputationError):
    """An isolated job crashed, passed a limit, or raised anything but an `InputError`."""


class _Request(NamedTuple):
    job: Callable[..., Any]
    arguments: tuple[Any, ...]
    memory: int
    seconds: int | None
    context: bytes | None


def isolated[T](
    job: Callable[..., T],
    *arguments: Any,
    memory: int | None = None,
    seconds: int | None = None,
    preload: str | None = None,
    within: Callable[[], AbstractContextManager[Any]] | None = None,
) -> T:
    """Return `job(*arguments)`, computed in a fresh process with no output. Not collective.

    Args:
        job: A function of a module that imports neither DOLFINx nor MPI.
        arguments: The job's arguments. They and the result must be picklable, and paths absolute.
        memory: The memory limit in bytes. The default is half of the machine's memory.
        seconds: The limit on processor time. By default there is none.
        preload: A module that the job imports. Jobs that name it share a server, which imports it
            only once.
        within: Makes a context for the job to run in. It stays open for the next job, if that has
            the same one. So the job must not change it.
    """
    context = pickle.dumps(within) if within else None
    request = pickle.dumps(_Request(job, arguments, memory or half_of_memory(), seconds, context))
    with _one_job_at_a_time:
        connection = _server(os.getpid(), preload)
        try:
            connection.send_bytes(request)
            outcome: T | Exception = connection.recv()
        except BaseException as error:
            connection.close()  # The server then ends the job and itself.
            _server.cache_clear()
            if isinstance(error, EOFError | OSError):
                raise ComputationError("The process that handles meshes ended early.") from error
            raise
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


@cache
def _server(owner: int, preload: str | None) -> Connection:
    """Start a server and return the connection to it.

    The process id `owner` is part of the cache key, so a fork of the caller gets its own server.
    """
    ours, theirs = Pipe()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    search_path = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
    environment |= {"PYTHONPATH": os.pathsep.join(search_path), "OPENBLAS_NUM_THREADS": "1"}
    code = f"import {__name__} as m; m._serve({theirs.fileno()}, {preload!r})"
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env=environment,
            start_new_session=True,  # Ctrl-C must reach the caller only.
        )
    atexit.register(process.poll)
    atexit.register(ours.close)
    return ours


def _serve(descriptor: int, preload: str | None) -> None:
    if preload:
        with suppress(Exception):  # The job will meet the error again, and report it.
            import_module(preload)
    caller, child = Connection(descriptor), None
    with suppress(EOFError):
        while True:
            message = caller.recv_bytes()
            try:
                request = pickle.loads(message)
            except Exception as error:
                caller.send(ComputationError(import_failure(error)))
                continue
            if child is None or not child.takes(request, message):
                child = _Child(caller, request)
            caller.send_bytes(child.answer(caller))


class _Child:
    """A fork of the server, which starts on one request."""

    def __init__(self, caller: Connection, request: _Request) -> None:
        self._connection, theirs = Pipe()
        self._context, self._pid = request.context, os.fork()
        if self._pid == 0:
            caller.close()
            self._connection.close()
            _work(theirs, request)
        theirs.close()

    def takes(self, request: _Request, message: bytes) -> bool:
        """Pass on a further request of the child's context, or else end the child."""
        if self._connection.closed:
            return False
        with suppress(OSError):
            if request.context == self._context:
                self._connection.send_bytes(message)
                return True
        self._end()
        return False

    def answer(self, caller: Connection) -> bytes:
        """Wait for the pickled outcome. The child lives on only after a success in a context."""
        if caller in select.select([caller, self._connection], [], [])[0]:
            os.kill(self._pid, signal.SIGKILL)  # The caller has closed its connection.
            raise EOFError
        try:
            answer = self._connection.recv_bytes()
        except (EOFError, OSError):
            causes = {0: "it was told to exit", -signal.SIGXCPU: "it did not come to an end"}
            cause = causes.get(self._end(), "it crashed or ran out of memory")
            return pickle.dumps(JobError(cause))
        if self._context is None or isinstance(pickle.loads(answer), Exception):
            self._end()
        return answer

    def _end(self) -> int:
        """Let the child end, and return its exit status."""
        self._connection.close()
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])


def _work(results: Connection, request: _Request) -> NoReturn:
    try:
        _lower_limit(resource.RLIMIT_CORE, 0)
        _lower_limit(resource.RLIMIT_DATA, request.memory)
        usual = resource.getrlimit(resource.RLIMIT_CPU)

        def start_clock() -> None:
            resource.setrlimit(resource.RLIMIT_CPU, usual)
            if request.seconds is not None:
                _lower_limit(resource.RLIMIT_CPU, round(process_time()) + request.seconds)

        start_clock()
        with pickle.loads(request.context)() if request.context else nullcontext():
            while True:
                results.send(request.job(*request.arguments))
                try:
                    request = results.recv()
                except EOFError:
                    os._exit(0)
                start_clock()
    except InputError as error:
        results.send(error)
    except ImportError as error:
        results.send(ComputationError(import_failure(error)))
    except MemoryError:
        results.send(JobError("it asks for more memory than is allowed"))
    except Exception as error:
        results.send(JobError(" ".join(str(error).split())[:300] or type(error).__name__))
    finally:
        os._exit(1)


def _lower_limit(kind: int, value: int) -> None:
    soft, hard = resource.getrlimit(kind)
    resource.setrlimit(kind, (value if soft == resource.RLIM_INFINITY else min(soft, value), hard))
