"""The cache of compiled kernels notices a change in anything that a kernel depends on."""

import importlib
import os
import subprocess
import sys

import pytest

from aposteriori_elasticity.kernels.jit import source_digest

SOURCES = {
    "outer": "from middle import twice\nfrom numbers_used import OFFSET\n"
    "def outer(x):\n    return twice(x) + OFFSET\n",
    "middle": "from aposteriori_elasticity.kernels.jit import inlined\nfrom inner import once\n"
    "@inlined\ndef twice(x):\n    return once(once(x))\n",
    "inner": "from aposteriori_elasticity.kernels.jit import inlined\n"
    "@inlined\ndef once(x):\n    return x + 1\n",
    "numbers_used": "OFFSET = 1\nUNUSED = 7\n",
}


def digest_of(folder, sources):
    folder.mkdir()
    for name, text in sources.items():
        (folder / f"{name}.py").write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        try:
            return source_digest(importlib.import_module("outer").outer)
        finally:
            for name in sources:
                del sys.modules[name]


@pytest.mark.parametrize(
    ("name", "old", "new", "matters"),
    [
        ("inner", "x + 1", "x + 2", True),
        ("numbers_used", "OFFSET = 1", "OFFSET = 2", True),
        ("numbers_used", "UNUSED = 7", "UNUSED = 8", False),
    ],
)
def test_the_digest_follows_calls_and_constants_into_other_files(tmp_path, name, old, new, matters):
    changed = SOURCES | {name: SOURCES[name].replace(old, new)}
    before, after = digest_of(tmp_path / "a", SOURCES), digest_of(tmp_path / "b", changed)
    assert (before != after) == matters


BACKGROUND = """
import threading
import numpy as np
from aposteriori_elasticity.equilibration.patch.memory import _count_uses
from aposteriori_elasticity.kernels.jit import compile_in_background
from aposteriori_elasticity.runtime import progress

patches, uses, changes = np.array([[0, 1, 5]]), np.zeros(1, int), np.zeros(3, int)
arguments = patches, 0, 2, uses, changes
assert compile_in_background(_count_uses, *arguments)
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
assert not compile_in_background(_count_uses, *arguments)
with progress.listening(lambda step, _: exit(step)):
    _count_uses(*arguments)
assert uses == [2]
"""


def test_a_kernel_that_another_process_compiled_is_only_loaded(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-c", BACKGROUND], env=environment, check=True, timeout=120)
