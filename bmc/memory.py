"""Refusing work that cannot fit in memory, before it starts."""

import psutil

from bmc import control_groups
from bmc.errors import require


def available_bytes() -> int:
    """What the machine has free, or what a container or a Slurm job has left if that is less."""
    return int(min(psutil.virtual_memory().available, control_groups.free_bytes()))


def require_memory(needed: float, work: str, cure: str) -> None:
    free = available_bytes()
    require(
        needed <= free,
        f"{work} needs about {gigabytes(needed)} of memory, and {gigabytes(free)} is free. {cure}",
    )


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e11 else f"{size / 1e9:.3g} GB"
