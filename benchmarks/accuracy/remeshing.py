"""What remeshing and snapping achieve on problems with known answers. Nothing here is timed."""

from dataclasses import replace

import aposteriori_elasticity as ae
from benchmarks.harness.table import Row
from benchmarks.problems import kirsch, lame_sphere, le1
from benchmarks.problems.l_shapes import classical_problem, l_shape
from benchmarks.problems.notched import plate

METHODS = ("remesh", "bisect")

_SIZE_FOR_50_000_CELLS = 0.0118
# The energies of the plate with a true circle, from elements of degree 3 on a much finer mesh.
_PLATE_ENERGIES = {"hencky-mises": 382.7536, "damage": 376.8718}


def rows() -> list[Row]:
    found = refining() + coarsening()
    for method in METHODS:
        found += plane_stresses(method) + sphere(method)
    for law in _PLATE_ENERGIES:
        found += shift_in_energy(law)
    return found


def refining() -> list[Row]:
    new, halved = (ae.adapt(classical_problem(l_shape()), 1e-3, method=m) for m in METHODS)
    ratio = new.levels[-1].dofs / halved.levels[-1].dofs
    return [
        Row("L-shape to 0.1%: levels", len(new.levels), _summary(new)),
        Row("L-shape to 0.1%: unknowns over bisection's", ratio, _summary(halved)),
    ]


def coarsening(mesh_size: float = _SIZE_FOR_50_000_CELLS, tolerance: float = 5e-3) -> list[Row]:
    result = ae.adapt(classical_problem(l_shape(mesh_size=mesh_size)), tolerance, method="remesh")
    first, last = result.levels[0].cells, result.levels[-1].cells
    measure = f"L-shape from {first:,} cells to {tolerance:.1%}: share of the cells"
    return [Row(measure, last / first, _summary(result))]


def plane_stresses(method: str, tolerance: float | None = None) -> list[Row]:
    found = []
    for name, demo, exact in (("Kirsch", kirsch, kirsch.EXACT), ("LE1", le1, le1.PUBLISHED)):
        aim = tolerance or demo.TOLERANCE
        result = ae.adapt(demo.problem(), aim, method=method, quantities=[demo.PROBE])
        stress = result.quantities[demo.PROBE.name].value
        found.append(_deviation(f"{name}, {method}: stress", stress, exact, result))
    return found


def sphere(method: str) -> list[Row]:
    probes = lame_sphere.PROBES
    result = ae.adapt(
        lame_sphere.problem(), lame_sphere.TOLERANCE, method=method, quantities=list(probes)
    )
    values = {p.name: (result.quantities[p.name].value, exact) for p, exact in probes.items()}
    values["energy"] = result.levels[-1].potential_energy, lame_sphere.POTENTIAL_ENERGY
    return [_deviation(f"Lamé, {method}: {k}", *pair, result) for k, pair in values.items()]


def shift_in_energy(law: str) -> list[Row]:
    """The true shift is from the first mesh's polygon, solved closely, to the true circle."""
    problem = plate(law, curved=False)
    estimated = ae.adapt(problem).levels[0].geometry
    polygon = problem.on(replace(problem.body, cad=None, cad_entities={}))
    true = _PLATE_ENERGIES[law] - ae.adapt(polygon, 2e-3).levels[-1].potential_energy
    ratio = estimated / true
    measure = f"Notched plate, {law}: `geometry` over the true shift"
    return [Row(measure, ratio, f"{estimated:.3f} and {true:.3f}")]


def _deviation(name: str, value: float, exact: float, result: ae.Result) -> Row:
    detail = f"{value:.5g}; {_summary(result)}"
    return Row(f"{name} off by %", 100 * abs(value / exact - 1), detail)


def _summary(result: ae.Result) -> str:
    if not result.converged:
        raise ae.ComputationError(result.notes[0])
    last = result.levels[-1]
    return (
        f"{len(result.levels)} levels, {last.cells:,} cells, {last.dofs:,} unknowns, "
        f"bound {100 * last.relative_bound:.2g}%"
    )
