"""Refusing work that cannot fit in memory, before it starts."""

from pathlib import Path

import psutil

from bmc.errors import require

_GROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def available_bytes() -> int:
    """What the machine has free, or a container's limit if that is less."""
    texts = (path.read_text().strip() for path in map(Path, _GROUP_LIMITS) if path.is_file())
    return min([psutil.virtual_memory().available, *(int(t) for t in texts if t.isdigit())])


def require_memory(needed: float, work: str, cure: str) -> None:
    free = available_bytes()
    require(
        needed <= free,
        f"{work} needs about {gigabytes(needed)} of memory, and {gigabytes(free)} is free. {cure}",
    )


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e11 else f"{size / 1e9:.3g} GB"
