"""The limits that Linux's control groups put on this process, as in a container or a Slurm job.

A limit on any group above the process's own holds for it too. Both versions of the interface may be
mounted at once.
"""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""


def _numbers(*paths: Path) -> list[int]:
    """No limit is written as max, or as −1."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdigit()]


def _folders(controller: str) -> Iterator[Path]:
    """Of the process's group, and of each visible one above it."""
    groups: dict[str, PurePosixPath] = {}  # by controller, which is "" in version 2
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, names, group = line.split(":", 2)
        groups |= dict.fromkeys(names.split(","), PurePosixPath(group))
    for line in _text(_PROCESS / "mountinfo").splitlines():
        (root, mount), (kind, *_, options) = line.split()[3:5], line.partition(" - ")[2].split()
        is_first = kind == "cgroup" and controller in options.split(",")
        own = groups.get(controller) if is_first else groups.get("") if kind == "cgroup2" else None
        if own:
            inner = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
            yield from (Path(mount, part) for part in (inner, *inner.parents))


def free_bytes() -> float:
    """What is left under the tightest limit. Cached files can be dropped, and count as free."""
    least = math.inf
    for folder in _folders("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            if allowed := _numbers(folder / limit):
                counts = dict(line.split() for line in _text(folder / "memory.stat").splitlines())
                cached = sum(int(counts.get(f"{prefix}{x}active_file", 0)) for x in ("", "in"))
                least = min(least, allowed[0] - max(sum(_numbers(folder / usage)) - cached, 0))
    return max(least, 0)


def cores() -> float:
    """The tightest quota of processor time."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    found = (_numbers(*(folder / name for name in names)) for folder in _folders("cpu"))
    return min((own[0] / own[1] for own in found if len(own) == 2), default=math.inf)
