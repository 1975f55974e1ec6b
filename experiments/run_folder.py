"""A run's folder. docs/run-folder.md describes its files."""

import itertools
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import bmc
from bmc.errors import InputError, require
from experiments.config import GROUPS, Settings

FORMAT_VERSION = 1
RUNS = Path("results", "runs")
_PACKAGES = ("numpy", "scipy", "numba", "pandas", "arviz-stats", "hydra-core")
_RESERVED = (
    "run.json", "multirun.yaml", "metrics.json", "predictions.csv", "completed.csv",
    "completed_sd.csv", "posterior.nc", "traces.png", "autocorrelation.png", "calibration.png",
    "singular_values.png",
)  # fmt: skip


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` once the block has succeeded."""
    temporary = path.with_name(f".{path.stem}-{os.getpid()}{path.suffix}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, "utf-8")


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text("utf-8"))


def require_free(folder: Path, names: Iterable[str] = _RESERVED) -> None:
    for name in names:
        require(
            not (folder / name).exists(),
            f"{folder} already holds {name}, and bmc never overwrites a run. Set another `out`.",
        )


def new_folder(out: object, label: str) -> Path:
    """The folder `out` if it holds no run, or if that is None a new one under results/runs."""
    try:
        if out is not None:
            folder = Path(str(out)).expanduser()
            require_free(folder)
            folder.mkdir(parents=True, exist_ok=True)
            return folder
        RUNS.mkdir(parents=True, exist_ok=True)
        name = f"{datetime.now():%Y%m%d-%H%M%S}-{label}"
        for attempt in itertools.count(1):
            folder = RUNS / (name if attempt == 1 else f"{name}-{attempt}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    except OSError as error:
        raise InputError(
            f"Cannot make {error.filename}: {error.strerror}. Set `out` to a writable folder."
        ) from None
    return folder


def public_settings(settings: Settings) -> Settings:
    """Without the class paths, which are no part of the interface."""
    groups = {g: {k: v for k, v in settings[g].items() if k != "_target_"} for g in GROUPS}
    return settings | groups


@contextmanager
def recorded(folder: Path, settings: Settings, data: dict[str, Any]) -> Iterator[None]:
    """Claim the folder with its run.json, and leave there how the block ended."""
    record = {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "settings": public_settings(settings),
        "data": data,
        "versions": {"bmc": bmc.__version__} | {name: metadata.version(name) for name in _PACKAGES},
    }
    path = folder / "run.json"
    try:
        path.touch(exist_ok=False)  # of two runs that start at once, only one succeeds
    except OSError as error:
        raise InputError(f"Cannot create {path}: {error.strerror}. Set another `out`.") from None
    write_json(path, record)
    status = "failed"
    try:
        yield
        status = "complete"
    except KeyboardInterrupt:
        status = "interrupted"
        raise
    finally:
        write_json(path, record | {"status": status})
