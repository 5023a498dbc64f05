import shutil
import tempfile
from pathlib import Path

import pytest
from mpi4py import MPI

import aposteriori_elasticity  # noqa: F401  It must come before DOLFINx.


@pytest.fixture
def shared_path():
    """An empty folder that is the same on every rank."""
    comm = MPI.COMM_WORLD
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield folder
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def use_double_precision(monkeypatch):
    """A function that makes all later patches exact, for comparisons to more than five digits."""
    return lambda: monkeypatch.setattr(
        "aposteriori_elasticity.equilibration.patch.precision._MOST_CONDITION", 0
    )
