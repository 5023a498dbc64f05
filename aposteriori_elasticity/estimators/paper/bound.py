"""The bound as Botti and Riedlbeck state it, for comparison with the guaranteed one."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.problem.problem import Problem


def paper_bound(problem: Problem, eta: Mapping[str, Floats]) -> tuple[float, tuple[str, ...]]:
    """Return the paper's bound, and a note if its assumptions fail. Collective.

        (∫σ(u − u_h):ε(u − u_h))^(1/2) ≤ 2K (η_disc + η_lin + η_quad + η_osc)

    Here η_osc,T = (h_T/π) ‖f − Π_{p−1} f‖_T, and η_quad is `projection` plus `quad`. For linear
    laws K = √2 / C_mon = μ^(−1/2), and for the others K = √2 C_gro / C_mon³.

    C_mon² and C_gro are the smallest and the largest slope of any law at any strain. The paper
    takes the slopes at zero strain, which are not valid for a law that softens.

    Args:
        problem: The problem.
        eta: The components of the estimate on each owned cell, in L², from the "afw"
            reconstruction.
    """
    comm = problem.body.comm
    spectra = [(law, np.linalg.eigvalsh(law.stiffness)) for law in problem.laws]
    least = min(law.m * values[0] for law, values in spectra)
    most = max(law.L * values[-1] for law, values in spectra)
    if least <= 0:
        return float("inf"), ("The paper's bound is infinite, as a law is not strongly monotone.",)
    constant = (2 / least) ** 0.5 * (1 if problem.is_linear else most / least)
    parts = [eta[name] for name in ("disc", "lin", "projection", "quad") if name in eta]
    total = sum(parallel.global_norm(comm, part) for part in [*parts, _oscillation(problem)])
    return float(2 * constant * total), _notes(problem, eta)


def _oscillation(problem: Problem) -> Floats:
    norms = np.zeros(len(problem.body.cells))
    for load in problem.loading.loads:
        if load.entities.dim == problem.dim and load.remainder is not None:
            squares = np.einsum("cii->c", load.remainder.values) + load.remainder.margins
            norms[load.entities.cells] += np.sqrt(squares)
    return problem.body.cells.diameters / np.pi * norms


def _notes(problem: Problem, eta: Mapping[str, Floats]) -> tuple[str, ...]:
    body, loads = problem.body, problem.loading.loads
    on_facets = [load for load in loads if load.entities.dim < problem.dim and load.remainder]
    failures: dict[str, ArrayLike] = {
        "it is for straight cells, and sees only the twins of the curved ones": body.is_curved,
        "its Korn constant √2 needs a body that is clamped all round": (
            ~problem.constrained[body.on_boundary]
        ),
        "it has no term for supports that the displacement does not meet exactly": (
            eta.get("dirichlet", 0.0)
        ),
        "it has no term for the oscillation of tractions": [
            not problem.constrained[load.entities.cells, load.entities.local].all()
            for load in on_facets
        ],
    }
    reasons = [
        reason for reason, flags in failures.items() if parallel.global_any(body.comm, flags)
    ]
    if not reasons:
        return ()
    return (f"`paper_bound` is only for comparison here: {'; '.join(reasons)}.",)
