"""The disk cache of compiled kernels, in place of numba's own files.

numba notices an edit to a cached function's own file but not to its callees, so the folder is named
after a hash of every kernel source. It also trusts whatever it reads, and keeps an index that two
processes can spoil. Here each version of a kernel has a file of its own, which starts with a
checksum. So there is nothing to lock, and a damaged file is compiled again and replaced.
"""

import hashlib
import pickle
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core.serialize import dumps

import bmc
from bmc.places import cache_home

_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def cache_folder() -> str | None:
    """A writable folder that belongs to these very sources, or None if there is none."""
    # numba's own keys ignore whether indices are checked.
    settings = bmc.__version__, numba.__version__, bool(numba.config.BOUNDSCHECK)
    digest = hashlib.sha256(repr(settings).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"bmc.kernels" in source or path.parent.name == "kernels":
            digest.update(source)
    folder = cache_home() / "kernels" / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def _owners(kinds: Any) -> list[str]:
    """The modules of the named tuples among these types, which a type's name leaves out."""
    found = []
    for kind in kinds:
        if isinstance(kind, types.BaseNamedTuple):
            found.append(kind.instance_class.__module__)
        found += _owners(getattr(kind, "types", ()))
    return found


class KernelFiles:
    """The files of one function. It has the methods of numba's `IndexDataCacheFile`."""

    def __init__(self, stem: Path, stamp: object) -> None:
        self.stem, self.stamp = stem, stamp

    def _path(self, key: Any) -> Path:
        """A key is the arguments' types, the processor, and a hash of the bytecode."""
        name = repr((key, _owners(getattr(key[0], "args", key[0])), self.stamp))
        return Path(f"{self.stem}.{hashlib.sha256(name.encode()).hexdigest()[:20]}.nbc")

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        own_key, compiled = pickle.loads(content)
        return compiled if own_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        """A cache that cannot be written costs only the time to compile again."""
        path, content = self._path(key), dumps((key, compiled))
        temporary = path.with_name(uuid.uuid4().hex[:16])
        with suppress(OSError):
            try:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
                temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self.stem.parent.iterdir():
            if path.name.startswith(f"{self.stem.name}."):
                path.unlink(missing_ok=True)


def take_over(dispatcher: Any) -> None:
    """Make a function that numba caches use these files."""
    own = dispatcher._cache
    stem = Path(own.cache_path, own._impl.filename_base)
    is_hashed = dispatcher.py_func.__module__.startswith("bmc.")
    own._cache_file = KernelFiles(stem, None if is_hashed else own._impl.locator.get_source_stamp())
