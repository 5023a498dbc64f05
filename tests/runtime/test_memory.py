"""The memory of a machine, a container or a batch job."""

import pytest

from aposteriori_elasticity.runtime.memory import free_memory, total_memory

MACHINE = {"proc/meminfo": "MemTotal:  900000 kB\nMemFree: 1 kB\nMemAvailable:   500000 kB\n"}
VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/memory.max": "3000000\n",
    "sys/fs/cgroup/job/memory.stat": "anon_thp 7\nanon 1000000\nfile 1900000\n",
}
# A container sees its own group at the root, and not under the name that /proc gives.
VERSION_1 = {
    "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/1a2b\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "3000000\n",
    "sys/fs/cgroup/memory/memory.stat": "rss 5\ntotal_rss 1000000\n",
}


def system(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize("group", [VERSION_1, VERSION_2])
def test_a_control_group_limits_the_memory(tmp_path, group):
    root = system(tmp_path, MACHINE | group)
    assert (total_memory(root), free_memory(root)) == (3_000_000, 2_000_000)


def test_without_a_limit_the_machine_decides(tmp_path):
    assert free_memory(tmp_path) == total_memory(tmp_path) > 1e9
    assert free_memory(system(tmp_path, MACHINE)) == 512_000_000
