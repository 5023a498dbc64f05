import errno
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

import aposteriori_elasticity as ae
from aposteriori_elasticity import example_mesh, parallel
from aposteriori_elasticity.adaptivity.checkpoint import checkpoint, storage
from aposteriori_elasticity.adaptivity.checkpoint.fingerprint import differences, fingerprint
from aposteriori_elasticity.adaptivity.history import History
from aposteriori_elasticity.adaptivity.tolerance import Tolerance
from aposteriori_elasticity.meshing.curving.mending import FLATTENED
from aposteriori_elasticity.problem.conditions import Material
from aposteriori_elasticity.quantities.kinds import Functional, MeanDisplacement, MeanStress
from aposteriori_elasticity.runtime import progress
from tests.adaptivity.runs import bracket, figures, l_body
from tests.guarantee.manufactured import body_of
from tests.meshing.curving.rings import script, under_pressure
from tests.problem.bodies import problem_on

COMM = MPI.COMM_WORLD
FILE = checkpoint.FILE_NAME
QUANTITIES = [MeanStress("corner", component="yy", ball=((0.5, 0.5), 0.2))]


def content(path):
    return COMM.bcast(path.read_bytes() if COMM.rank == 0 else None)


@pytest.mark.skipif(COMM.size > 1, reason="It starts its own ranks.")
def test_a_run_killed_on_two_ranks_resumes_on_three(tmp_path):
    ae.adapt(bracket())  # Compile here, not under the time limit.
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(ranks, mode):
        command = [shutil.which("mpirun", path=search), "-n", str(ranks), sys.executable]
        command += ["-m", "tests.adaptivity.checkpoint.killed_run", str(tmp_path), mode]
        done = subprocess.run(command, cwd=Path(__file__).parents[3], timeout=300, check=False)
        return done.returncode, json.loads((tmp_path / f"{mode}.json").read_text())

    status, killed = run(2, "kill")
    assert status != 0 and len(killed["levels"]) == 3 and not killed["converged"]
    status, resumed = run(3, "resume")
    assert status == 0 and resumed["converged"] and resumed["guaranteed"]
    assert resumed["levels"][:3] == killed["levels"]
    assert resumed["levels"][-1]["relative_bound"] <= 0.09
    whole = ae.adapt(bracket(), 0.09, fraction=0.6)
    assert [level["dofs"] for level in resumed["levels"]] == [level.dofs for level in whole.levels]


@pytest.mark.mpi
def test_a_tighter_tolerance_goes_on_with_the_same_regions(shared_path):
    options = {"checkpoint": shared_path, "quantities": QUANTITIES}
    first = ae.adapt(bracket(), 0.15, **options)
    seen = []
    second = ae.adapt(bracket(), 0.07, resume=True, on_level=seen.append, **options)
    assert second.converged and second.levels[-1].relative_bound <= 0.07
    assert second.as_dict()["levels"][: len(first.levels)] == first.as_dict()["levels"]
    assert len(seen[0].levels) == len(first.levels) > 1
    assert seen[0].solution.energy_norm == pytest.approx(first.solution.energy_norm, rel=1e-9)
    regions = [result.quantities["corner"].region for result in (first, second)]
    assert regions[0]["measure"] == pytest.approx(regions[1]["measure"], rel=1e-12)


@pytest.mark.mpi
def test_ranks_without_cells_save_and_resume(shared_path):
    def problem(comm):
        return bracket(body_of([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]], comm))

    ae.adapt(problem(COMM), checkpoint=shared_path)
    resumed = ae.adapt(problem(COMM), 0.1, checkpoint=shared_path, resume=True)
    assert resumed.converged and len(resumed.levels) > 1
    assert figures(resumed) == figures(ae.adapt(problem(MPI.COMM_SELF), 0.1))


@pytest.mark.mpi
def test_a_stored_checkpoint_of_format_1_resumes(shared_path):
    """The file holds two levels of this run. Never write it anew: a new format gets another."""
    stored = Path(__file__).with_name("checkpoint-format-1.npz")
    parallel.on_root(COMM, lambda: shutil.copy(stored, shared_path / FILE))
    with np.load(stored) as archive:
        header, cells = json.loads(archive["header.json"]), len(archive["cells"])
    assert header["format"] == 1 and len(header["levels"]) == 2
    options = {"checkpoint": shared_path, "resume": True, "quantities": QUANTITIES}
    seen = []
    result = ae.adapt(bracket(), 0.1, on_level=seen.append, **options)
    stored_levels = [level | {"degree": 2, "geometry_degree": 1} for level in header["levels"]]
    assert result.converged and result.as_dict()["levels"][:2] == stored_levels
    assert seen[0].problem.body.cell_count == cells
    energy = header["levels"][-1]["potential_energy"]
    assert seen[0].solution.potential_energy == pytest.approx(energy, rel=1e-9)


@pytest.mark.mpi
def test_a_run_of_format_1_keeps_the_cells_that_it_took_for_a_where(shared_path):
    """Version 0.1 wrote two levels of this run, with a jagged interface and a shorter load."""
    stored = Path(__file__).with_name("checkpoint-format-1-where.npz")
    parallel.on_root(COMM, lambda: shutil.copy(stored, shared_path / FILE))
    with np.load(stored) as archive:
        energy = json.loads(archive["header.json"])["levels"][-1]["potential_energy"]
    places = {"x + y < 0.6": 5, "x + y >= 0.6": 1}
    materials = [Material(ae.Linear(E=E, nu=0.3), where=where) for where, E in places.items()]
    loads = [ae.Traction(value=[1, 0], where="y = 1 and x < 0.4")]
    for levels in (2, 3, 4):  # The later ones resume from a file of the present format.
        problem = bracket(material=materials, loads=loads)
        result = ae.adapt(problem, 1e-6, max_levels=levels, checkpoint=shared_path, resume=True)
        assert len(result.levels) == levels and not result.estimate.guaranteed
        assert any("took a length of 0.25 for load 1" in note for note in result.notes)
        assert levels > 2 or result.solution.potential_energy == pytest.approx(energy, rel=1e-9)


def curved_ring(folder, curved=True):
    return under_pressure(ae.read_mesh(script(folder), curved=curved), degree=3)


@pytest.mark.mpi
def test_a_stored_checkpoint_of_format_2_resumes(shared_path):
    """The file holds two levels of this run. Never write it anew: a new format gets another."""
    stored = Path(__file__).with_name("checkpoint-format-2.npz")
    parallel.on_root(COMM, lambda: shutil.copy(stored, shared_path / FILE))
    with np.load(stored) as archive:
        header = json.loads(archive["header.json"])
    assert header["format"] == 2 and header["levels"][1]["geometry_degree"] == 2
    body, seen = ae.read_mesh(stored.with_name("ring.msh"), curved=True), []
    options = {"checkpoint": shared_path, "resume": True, "on_level": seen.append}
    result = ae.adapt(under_pressure(body, degree=2), 0.005, **options)
    assert result.converged and result.as_dict()["levels"][:2] == header["levels"]
    energy = header["levels"][-1]["potential_energy"]
    assert seen[0].solution.potential_energy == pytest.approx(energy, rel=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("curved", [False, True])
def test_a_run_goes_on_with_the_kind_of_cells_that_it_stored(curved, shared_path):
    options = {"checkpoint": shared_path, "method": "uniform"}
    first = ae.adapt(curved_ring(shared_path, curved), 1e-9, max_levels=2, **options)
    seen, options = [], options | {"resume": True, "max_levels": 3}
    ae.adapt(curved_ring(shared_path), 1e-9, on_level=seen.append, **options)
    assert [result.problem.body.curved.degree for result in seen] == 2 * [3 if curved else 1]
    energy = first.solution.potential_energy
    assert seen[0].solution.potential_energy == pytest.approx(energy, rel=1e-12)
    if curved:
        with pytest.raises(ae.InputError, match="changed: curved cells"):
            ae.adapt(curved_ring(shared_path, curved=False), 1e-9, **options)


def test_a_quadratic_mesh_whose_cells_are_all_straight_resumes(tmp_path):
    mesh = dolfinx.mesh.create_unit_square(COMM, 2, 2)
    element = dolfinx.fem.coordinate_element(mesh.topology.cell_type, 2)
    problem = problem_on(
        dolfinx.fem.interpolate_geometry(mesh, element),
        supports=[ae.Support(where="x = 0", displacement=(0, 0))],
        loads=[ae.Traction(where="x = 1", value=(0, 1))],
    )
    first = ae.adapt(problem, checkpoint=tmp_path)
    again = ae.adapt(problem, checkpoint=tmp_path, resume=True)
    assert first.levels[0].geometry_degree == 1
    assert again.estimate.bound == pytest.approx(first.estimate.bound, rel=1e-8)


def test_a_resumed_run_still_says_that_a_later_mesh_was_flattened(tmp_path):
    problem = bracket()
    later = ae.adapt(problem.on(replace(problem.body, notes=(FLATTENED,))))
    history = History(Tolerance(None, None, None), list(later.levels))
    checkpoint.Checkpoint(tmp_path, problem, ()).save(history, later)
    assert FLATTENED in ae.adapt(problem, checkpoint=tmp_path, resume=True).notes


def test_a_finished_run_resumes_to_the_same_result(tmp_path):
    first = ae.adapt(bracket(), 0.15, checkpoint=tmp_path, resume=True)
    assert any("no saved level" in note for note in first.notes)
    again = ae.adapt(bracket(), 0.15, checkpoint=tmp_path, resume=True)
    assert again.converged and figures(again) == figures(first)
    assert again.estimate.bound == pytest.approx(first.estimate.bound, rel=1e-8)


@pytest.mark.parametrize("method", ["bisect", "remesh"])
def test_a_resumed_run_still_follows_the_cad(method, tmp_path):
    supports = [ae.Support("left", ux=0), ae.Support("bottom", uy=0)]
    body = ae.read_mesh(example_mesh("kirsch.geo"))
    problem = bracket(body, supports=supports, loads=[ae.Traction("right", (1, 0))])
    first = ae.adapt(problem, 0.03, method=method, checkpoint=tmp_path)
    resumed = ae.adapt(problem, 0.003, method=method, checkpoint=tmp_path, resume=True)
    assert resumed.converged and 1 < len(first.levels) < len(resumed.levels)
    assert resumed.levels[-1].geometry_norm < first.levels[-1].geometry_norm
    radii = np.linalg.norm(resumed.problem.body.cells.corners, axis=2)
    assert radii.min() == pytest.approx(1, abs=1e-9)


def test_newton_starts_from_the_saved_displacement(tmp_path):
    law = ae.HenckyMises(E=2.0, nu=0.3, yield_stress=1.0, tangent_modulus=0.4)
    first = ae.adapt(bracket(material=law), checkpoint=tmp_path)
    again = ae.adapt(bracket(material=law), checkpoint=tmp_path, resume=True)
    assert again.levels[0].newton_iterations == 1 < first.levels[0].newton_iterations


def test_an_interrupt_loses_only_the_level_in_progress(tmp_path):
    seen = []

    def interrupt(step, fraction):
        if len(seen) == 2 and step == "bounding the error":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), progress.listening(interrupt):
        ae.adapt(bracket(), 0.01, fraction=0.5, checkpoint=tmp_path, on_level=seen.append)
    with np.load(tmp_path / FILE) as saved:
        assert len(saved["cells"]) == seen[1].levels[1].cells
        assert json.loads(saved["header.json"])["levels"] == seen[1].as_dict()["levels"]


def test_what_a_kill_left_while_saving_is_not_in_the_way(tmp_path):
    first = ae.adapt(bracket(), checkpoint=tmp_path)
    (tmp_path / f".{FILE}.partial").write_bytes(content(tmp_path / FILE)[:1000])
    assert figures(ae.adapt(bracket(), checkpoint=tmp_path, resume=True)) == figures(first)
    assert [path.name for path in tmp_path.iterdir()] == [FILE]


@pytest.mark.mpi
def test_a_full_disk_leaves_the_last_level_as_it_was(shared_path, monkeypatch):
    ae.adapt(bracket(), checkpoint=shared_path)
    before = content(shared_path / FILE)
    write_header, calls = storage.npy.write_array_header_1_0, []

    def fill_up(*arguments):
        calls.append(write_header(*arguments))
        if len(calls) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(storage.npy, "write_array_header_1_0", fill_up)
    with pytest.raises(ae.ComputationError, match=r"cannot be saved.*No space left"):
        ae.adapt(bracket(pull=2.0), checkpoint=shared_path)
    assert content(shared_path / FILE) == before
    assert [path.name for path in shared_path.iterdir()] == [FILE]


@pytest.mark.mpi
def test_a_damaged_or_foreign_checkpoint_is_refused_on_every_rank(shared_path):
    path, problem = shared_path / FILE, bracket()
    ae.adapt(problem, checkpoint=shared_path)
    with pytest.raises(ae.InputError, match=r"different problem \(changed: loads\)"):
        ae.adapt(bracket(pull=1.001), checkpoint=shared_path, resume=True)
    damaged = bytearray(content(path))
    damaged[damaged.index(b"u.npy") + 500] ^= 1
    parallel.on_root(COMM, lambda: path.write_bytes(damaged))
    with pytest.raises(ae.InputError, match="damaged"):
        ae.adapt(problem, checkpoint=shared_path, resume=True)


def test_a_later_format_is_refused(tmp_path):
    with ZipFile(tmp_path / FILE, "w") as archive:
        archive.writestr("header.json", json.dumps({"kind": checkpoint.KIND, "format": 99}))
    with pytest.raises(ae.InputError, match="has format 99"):
        ae.adapt(bracket(), checkpoint=tmp_path, resume=True)


def test_files_that_no_run_wrote_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    np.savez(tmp_path / FILE, mine=[1, 2, 3])
    before = content(tmp_path / FILE)
    with pytest.raises(ae.InputError, match="not a checkpoint"):
        ae.adapt(bracket(), checkpoint=tmp_path)
    with pytest.raises(ae.InputError, match="cannot be the checkpoint's folder"):
        ae.adapt(bracket(), checkpoint=tmp_path / "notes.txt")
    assert content(tmp_path / FILE) == before
    (tmp_path / FILE).unlink()
    ae.adapt(bracket(), checkpoint=tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def softening(yield_stress):
    return ae.HenckyMises(E=2.0, nu=0.3, yield_stress=yield_stress, tangent_modulus=0.2)


def two_materials(first, second):
    laws = [ae.Linear(E=E, nu=0.3) for E in (1.0, 2.0)]
    return [Material(laws[0], where=first), Material(laws[1], where=second)]


def clamp(where="y = 0", **components):
    return {"supports": [ae.Support(where=where, **components or {"displacement": (0, 0)})]}


@pytest.mark.parametrize(
    ("part", "first", "second"),
    [
        ("degree", {}, {"degree": 3}),
        ("model", {}, {"model": "plane stress"}),
        ("materials", {}, {"E": 2.00001}),
        ("materials", {"material": softening(1e-3)}, {"material": softening(1.001e-3)}),
        (
            "materials",
            {"material": two_materials("x < 0.5", "x > 0.5")},
            {"material": two_materials("x > 0.5", "x < 0.5")},
        ),
        ("supports", {}, clamp("x = 0")),
        ("supports", {}, clamp(displacement=(0, "1e-12 * x"))),
        ("loads", {}, {"pull": -1.0}),
        ("loads", {}, {"loads": [ae.Traction(value=("4 * x", 0), where="y = 1")]}),
    ],
)
def test_the_fingerprint_sees_each_change(part, first, second):
    assert part in differences(*(fingerprint(bracket(**c), ()) for c in (first, second)))


def test_the_fingerprint_sees_the_mesh_and_the_quantities():
    problem = bracket()
    moved = bracket(l_body(scale=1 + 1e-12))
    assert "mesh" in differences(fingerprint(problem, ()), fingerprint(moved, ()))
    for first, second in [
        (QUANTITIES[0], replace(QUANTITIES[0], ball=((0.5, 0.5), 0.3))),
        [MeanDisplacement("u", None, "x", where=lambda x, i=i: x[i] < 0.3) for i in (0, 1)],
        [Functional("f", [ae.BodyForce(lambda x, i=i: [x[i], 0])]) for i in (0, 1)],
    ]:
        prints = [fingerprint(problem, [quantity]) for quantity in (first, first, second)]
        assert differences(*prints[:2]) == [] and differences(*prints[1:]) == ["quantities"]


@pytest.mark.mpi
def test_the_fingerprint_ignores_the_ranks_and_the_spelling():
    alone = fingerprint(bracket(l_body(comm=MPI.COMM_SELF)), QUANTITIES)
    spread = fingerprint(bracket(pull="3 / 3"), QUANTITIES)
    assert differences(spread, json.loads(json.dumps(alone))) == []


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (MeanStress("s", component="xx", ball={"radius": 0.2}), "The ball is"),
        (MeanDisplacement("u", component="x", where={"x": 0}), "where"),
        (Functional("f", [ae.BodyForce({"x": 1})]), "quantity 1"),
    ],
)
def test_an_invalid_quantity_is_refused_as_it_is_without_a_checkpoint(tmp_path, quantity, message):
    with pytest.raises(ae.InputError, match=message):
        ae.adapt(bracket(), quantities=[quantity], checkpoint=tmp_path)
