"""Find how much memory this process and its children may still take."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# For each version of Linux's control groups: the folder, the files with the limits, the file with
# the usage, and the prefix of the lines on the file cache in memory.stat.
_VERSION_1 = ("sys/fs/cgroup/memory", ("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_")
_VERSION_2 = ("sys/fs/cgroup", ("memory.max", "memory.high"), "memory.current", "")


def available_bytes(root: Path = Path("/")) -> int | None:
    """Return the least of the free memory and the limits of a container, a job queue or `ulimit`.

    Memory that only caches files counts as free. Return None if the system tells nothing.
    """
    return min([*_free(root), *_left_in_control_groups(root), *_process_limits()], default=None)


def _free(root: Path) -> Iterator[int]:
    if found := re.search(r"^MemAvailable: *(\d+) kB", _text(root / "proc/meminfo"), re.MULTILINE):
        yield int(found[1]) * 1024
        return
    with suppress(AttributeError, ValueError, OSError):  # macOS tells only the total.
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 2 // 3


def _left_in_control_groups(root: Path) -> Iterator[int]:
    """Yield the room under each limit of this process's control group and of those above it."""
    groups = re.findall(r"^\d+:(|.*\bmemory\b.*?):/(.*)", _text(root / "proc/self/cgroup"), re.M)
    for controllers, group in groups:
        mount, limits, usage, prefix = _VERSION_1 if controllers else _VERSION_2
        for folder in (root / mount / part for part in (Path(group), *Path(group).parents)):
            statistics = _text(folder / "memory.stat")
            cached = re.findall(rf"^{prefix}(?:in)?active_file (\d+)", statistics, re.MULTILINE)
            used = max(int(_text(folder / usage) or 0) - sum(map(int, cached)), 0)
            for limit in filter(str.isdigit, (_text(folder / name) for name in limits)):
                yield max(int(limit) - used, 0)


def _process_limits() -> Iterator[int]:
    """Yield the limits of `ulimit -v` and `-d`. Each is taken as meant for the whole run."""
    with suppress(ImportError):
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit


def _text(path: Path) -> str:
    with suppress(OSError, ValueError):
        return path.read_text().strip()
    return ""
