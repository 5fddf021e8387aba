"""The cores and memory that this process may use, which a container may set below the machine's."""

import math
import os
from collections.abc import Iterator
from pathlib import Path


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control group and of those above it."""
    for line in _words(root / "proc/self/cgroup", "\n"):
        _, controllers, place = line.split(":", 2)
        if controllers == "" or controller in controllers.split(","):  # version 2, or version 1
            own = Path(place.lstrip("/"))
            for group in (own, *own.parents):
                yield root / "sys/fs/cgroup" / controllers / group


def _words(path: Path, separator: str | None = None) -> list[str]:
    try:
        return [word for word in path.read_text().split(separator) if word]
    except (OSError, ValueError):
        return []


def _numbers(*paths: Path) -> list[int]:
    """`max` and -1, which mean no limit, are left out."""
    return [int(word) for path in paths for word in _words(path) if word.isdecimal()]


def cores(root: Path = Path("/")) -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = [count or 1]
    for group in _groups(root, "cpu"):
        share = _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(share) == 2:
            quota, period = share
            allowed.append(math.ceil(quota / period))
    return min(allowed)


def free_memory(root: Path = Path("/")) -> int:
    """In bytes."""
    import psutil

    free = [int(psutil.virtual_memory().available)]
    for group in _groups(root, "memory"):
        limit = _numbers(group / "memory.max", group / "memory.limit_in_bytes")
        used = _numbers(group / "memory.current", group / "memory.usage_in_bytes")
        if limit and used:
            words = _words(group / "memory.stat")
            counts = dict(zip(words[::2], words[1::2], strict=False))
            reclaimable = int(counts.get("total_inactive_file") or counts.get("inactive_file") or 0)
            free.append(max(0, limit[0] - used[0] + reclaimable))
    return min(free)
