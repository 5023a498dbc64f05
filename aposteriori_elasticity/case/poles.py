"""Refuse a formula in a case file that has a pole where it applies, as that is a mistake."""

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.formulas import find_pole
from aposteriori_elasticity.meshing.checks.cells import format_point
from aposteriori_elasticity.problem.places.entities import EntityList, length_tolerance
from aposteriori_elasticity.problem.problem import Problem


def refuse_poles(problem: Problem) -> None:
    """Raise InputError if a support or a load is unbounded on its place. Collective."""
    body, tolerance = problem.body, length_tolerance(problem.body)
    data = [(p.coefficient, EntityList.of_group(body, p.group)) for p in problem.prescribed]
    data += [(c.coefficient, c.facets) for c in problem.weak.conditions] if problem.weak else []
    data += [(load.coefficient, load.entities) for load in problem.loading.loads]
    data += problem.thermal.heated if problem.thermal else []
    with parallel.errors_shared(body.comm):
        for coefficient, entities in data:
            label, value = coefficient.label, coefficient.value
            for text in value if isinstance(value, list) else [value]:
                if not isinstance(text, str):
                    continue
                pole = find_pole(
                    text, body.cells.corners[entities.cells[:, None], entities.vertices]
                )
                if pole is not None:
                    point = np.where(np.abs(pole) > tolerance, pole, 0)
                    raise InputError(
                        f'{label}: The formula "{text[:80]}" is not finite at '
                        f"{format_point(point)}. Look for a division by zero or a logarithm of "
                        "zero, or round off its peak."
                    )
