"""How much memory a process may use: that of the machine, or of its container or batch job."""

import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

# For versions 2 and 1 of Linux's control groups: the start of the group's line in /proc, the root
# of its folders, the file with its limit, and the entry of memory.stat for what it cannot give up.
_GROUPS = (
    ("0::", "sys/fs/cgroup", "memory.max", "anon"),
    (r"\d+:memory:", "sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
)


@cache
def total_memory(root: Path = Path("/")) -> int:
    """Return the bytes that this process and its neighbours on the machine may use in all."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *(limit for limit, _ in _limited_groups(root))])


def free_memory(root: Path = Path("/")) -> int:
    """Return the bytes that they can still take. Without Linux's figures, that is the total."""
    machine = 1024 * int(_after("MemAvailable:", root / "proc/meminfo") or total_memory(root) >> 10)
    return min([machine, *(limit - used for limit, used in _limited_groups(root))])


def _limited_groups(root: Path) -> Iterator[tuple[int, int]]:
    """Yield the limit and the use of the process's control group, and of each one above it."""
    for line, top, limit_file, entry in _GROUPS:
        own = Path(_after(line, root / "proc/self/cgroup").lstrip("/"))
        for folder in (root / top / group for group in (own, *own.parents)):
            if (limit := _after("", folder / limit_file)).isdigit():
                yield int(limit), int(_after(entry + " ", folder / "memory.stat") or 0)


def _after(start: str, path: Path) -> str:
    """Return the word that follows `start` on a line of the file, or "" if there is none."""
    try:
        found = re.search(rf"^{start} *(\S+)", path.read_text(errors="replace"), re.MULTILINE)
    except OSError:
        return ""
    return found[1] if found else ""
