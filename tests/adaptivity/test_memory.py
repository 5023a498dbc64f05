"""A run ends by itself before the memory is full."""

import pytest

import aposteriori_elasticity as ae
from aposteriori_elasticity.adaptivity import memory
from tests.adaptivity.runs import bracket, l_body


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["bisect", "remesh", "uniform"])
def test_a_run_that_needs_more_memory_ends_with_a_guaranteed_level(monkeypatch, method):
    monkeypatch.setattr(memory, "free_memory", lambda: 10e6)
    result = ae.adapt(bracket(), 1e-6, method=method)
    assert result.guaranteed and not result.converged and result.levels[-1].sweeps > 0
    assert "would not fit in the 0.01 GB of free memory" in result.notes[0]
    assert 500 < result.problem.dofs < 5000


def test_singular_edges_are_named_as_the_cause():
    result = ae.adapt(bracket(l_body(3)), 1e-3, max_levels=1)
    assert (
        "edges of infinite stress" in result.notes[0] and "at a re-entrant edge" in result.notes[0]
    )
