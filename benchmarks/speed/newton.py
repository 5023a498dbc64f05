"""Newton's method stopped by the estimate, against the classical rule with one estimate a level.

Both solve the same meshes from the same guesses. Times are those of the solves and the estimates,
with the sweeps that the adaptive loop spends.
"""

import aposteriori_elasticity as ae
from benchmarks.harness.table import Row
from benchmarks.problems.l_shapes import l_shape, paper_problem
from benchmarks.problems.notched import PLATE_LAWS, bar, plate
from benchmarks.speed.stopping_criteria import compare_rules

_FRACTION = 0.7


def rows(max_levels: int = 40) -> list[Row]:
    carreau = paper_problem(l_shape(), ae.Carreau(kappa=17 / 3, a=1 / 20, b=1 / 2))
    cases = {
        "Carreau L-shape": (carreau, 0.002),
        **{f"Notched plate, {law}": (plate(law), 5e-4) for law in PLATE_LAWS},
        "Notched bar in 3D": (bar(), 0.06),
    }
    found = []
    for name, (problem, tolerance) in cases.items():
        rules = compare_rules(problem, tolerance, fraction=_FRACTION, max_levels=max_levels)
        meshes = f"{len(rules.adaptive)} levels, up to {rules.adaptive[-1]['cells']:,} cells"
        if problem.dim == 2:
            adaptive, classical = rules.totals("solves")
            detail = f"{adaptive} of {classical}; {meshes}"
            found.append(Row(f"{name}: share of the solves", adaptive / classical, detail))
            found.append(Row(f"{name}: ratio of the last bounds", rules.bound_ratio))
        adaptive, classical = rules.totals("seconds")
        detail = f"{adaptive:.1f} s of {classical:.1f} s"
        found.append(Row(f"{name}: share of the time", adaptive / classical, f"{detail}; {meshes}"))
    return found
