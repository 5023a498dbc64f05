"""Time a small case and `--help`, against the imports that no run can avoid."""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.harness.processes import ROOT, find_program
from benchmarks.harness.table import Row

_BARE = "import aposteriori_elasticity, dolfinx.fem.petsc, gmsh"
_HEAVY = {"dolfinx", "petsc4py", "mpi4py", "gmsh", "numba", "numpy", "scipy", "pyvista"}


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        reference, case = ROOT / "tests/reference", Path(folder) / "cook.toml"
        text = (reference / "cook.toml").read_text()
        text = text.replace('"cook.msh"', f"'{reference}/cook.msh'")
        case.write_text(f"{text}\n[output]\npictures = false\n")
        run = _seconds(find_program("aposteriori"), "run", str(case), "--out", f"{folder}/out")
    bare, helping = (
        _seconds(sys.executable, "-c", _BARE),
        _seconds(find_program("aposteriori"), "--help"),
    )
    command = [sys.executable, "-X", "importtime", "-m", "aposteriori_elasticity", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    heavy = _HEAVY & {line.rpartition("|")[2].strip() for line in lines}
    measure = "A small case, start to end ÷ importing DOLFINx's PETSc layer and gmsh"
    return [
        Row(measure, run / bare, f"{run:.2f} s against {bare:.2f} s"),
        Row("Heavy imports of `--help`", len(heavy), f"{helping:.2f} s"),
    ]


def _seconds(*command: str) -> float:
    times = []
    for _ in range(6):
        started = perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        times.append(perf_counter() - started)
    return min(times)
