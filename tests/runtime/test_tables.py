import numpy as np
import pytest

from aposteriori_elasticity.runtime.cache import cache_folder
from aposteriori_elasticity.runtime.tables import kept_tables


@pytest.mark.parametrize("kept", [0, 3, 400])
def test_tables_are_made_once_and_again_if_their_file_is_cut_short(kept, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    calls = []

    def compute():
        calls.append(1)
        return {"squares": np.arange(100) ** 2}

    assert [kept_tables("a", compute)["squares"][9] for _ in range(2)] == [81, 81]
    assert len(calls) == 1
    (path,) = cache_folder("tables").glob("a-*.npz")
    path.write_bytes(path.read_bytes()[:kept])
    assert [kept_tables("a", compute)["squares"][9] for _ in range(2)] == [81, 81]
    assert len(calls) == 2
