"""The memory that Linux grants this process. Batch systems and containers set it through control groups."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_LIMITS = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}


def memory_limit(process: Path = Path("/proc/self")) -> float:
    """In bytes: the least of its own group and of those above it. Infinite where none is set."""
    least = math.inf
    with suppress(OSError, ValueError):
        for path in _limit_files(process):
            # A group without a limit says "max", or has no such file.
            with suppress(OSError, ValueError):
                least = min(least, int(path.read_text()) or math.inf)
    return least


def _limit_files(process: Path) -> Iterator[Path]:
    groups = {}
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in (process / "mountinfo").read_text().splitlines():
        (root, mount), kind = line.split()[3:5], line.partition(" - ")[2].partition(" ")[0]
        if kind in groups:
            # A container may see only its own part of the tree.
            inner = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
            yield from (Path(mount, level, name) for level in (inner, *inner.parents) for name in _LIMITS[kind])
