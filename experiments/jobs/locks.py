"""Keeping two processes out of one folder."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bmc.errors import InputError, require

PATIENCE_SECONDS = 3600.0  # for a holder that writes nothing. A live run saves checkpoints.
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP  # as some network file systems answer


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    """The lock ends with its process, however that ends.

    Where the file system has no such locks, the work goes on without one. A marker file in its
    place would outlive a killed job, and keep out the job that comes to resume it.
    """
    lock = FileLock(folder / ".lock", fallback_to_soft=False)
    try:
        _acquire(lock, folder, wait)
    except OSError as error:
        require(
            error.errno in _NO_LOCKS,
            f"Cannot write in {folder}: {error.strerror}. Make it writable, or use a copy of it.",
        )
    try:
        yield
    finally:
        lock.release()


def _acquire(lock: FileLock, folder: Path, wait: bool) -> None:
    while True:
        before = _last_change(folder)
        with suppress(Timeout):
            lock.acquire(timeout=PATIENCE_SECONDS if wait else 0)
            return
        if not wait or _last_change(folder) == before:
            silence = f", and has written nothing for {PATIENCE_SECONDS / 60:.0f} minutes"
            raise InputError(
                f"Another process is running {folder}{silence * wait}. Wait for it, or stop it. "
                f"If its machine has gone down, delete {folder / '.lock'}."
            )


def _last_change(folder: Path) -> list[int]:
    """Every file is written under another name first, which touches the folder that it is in."""
    found = []
    for path in folder, folder / "checkpoints":
        with suppress(OSError):
            found.append(path.stat().st_mtime_ns)
    return found
