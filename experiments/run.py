"""One run: claim the folder, and let the model's family fill it."""

import shlex
import shutil
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from bmc.errors import require
from bmc.interpolative.models import ColumnModel
from bmc.models import Model
from bmc.samf.models import SeparationModel
from experiments import completion, config, interpolation, separation
from experiments.checkpoints import Checkpoints
from experiments.job import Job, digests, prepare
from experiments.observer import Observer
from experiments.run_folder import (
    PARTIAL,
    WriteError,
    claim,
    locked,
    new_record,
    public_settings,
    read_json,
    read_record,
    recorded,
    require_free,
    write_json,
)

_LOOSE = "out", "threads"  # the settings that change no number
_CHECKPOINTS = "checkpoints"
_FAMILIES = {SeparationModel: separation, ColumnModel: interpolation, Model: completion}


def execute(job: Job, folder: Path, observer: Observer) -> dict[str, Any]:
    """Fill a new folder, and return what its metrics.json holds."""
    _require_free(job, folder)  # before the lock leaves a file there
    with locked(folder):
        return _start(job, folder, observer, True)


def finish(
    job: Job, folder: Path, observer: Observer, draw: bool = True, wait: bool = False
) -> dict[str, Any]:
    """Do whatever is left of the job: all of it, the rest from its checkpoints, or nothing.

    Without `draw` it leaves out the figures and fit.npz.
    """
    with locked(folder, wait):
        if not (folder / "run.json").exists():
            return _start(job, folder, observer, draw)
        record = read_record(folder)
        stored = public_settings(config.completed(record["settings"]))
        if any(stored[k] != v for k, v in public_settings(job.settings).items() if k not in _LOOSE):
            require_free(folder)  # it is another run's
        if record["status"] == "complete":
            return read_json(folder / "metrics.json")
        _require_unchanged(folder, record, _fingerprint(job))
        for leftover in [*folder.glob(f"{PARTIAL}*"), *folder.glob(f"{_CHECKPOINTS}/{PARTIAL}*")]:
            leftover.unlink()
        store = Checkpoints(folder / _CHECKPOINTS)
        if store.usable():
            observer.notice(f"Carrying on from the checkpoints in {folder}.")
        else:
            observer.notice(f"{folder} has no checkpoint to carry on from, so it starts again.")
            store.clear()
        return _fill(job, folder, record, observer, draw)


def recall(folder: Path) -> Job:
    """The job of a run."""
    record = read_record(folder)
    settings = config.completed(record["settings"])
    with chdir(home_of(record, settings)):
        if files := digests(settings["data"]):  # a file that is gone gets the reader's message
            _require_unchanged(folder, record, {"files": files})
        return prepare(settings)


def home_of(record: dict[str, Any], settings: config.Settings) -> Path:
    """The folder where a run or a sweep began, unless it or the data have left."""
    began, path = Path(record.get("directory", ".")), settings["data"].get("path") or "."
    return began if began.is_dir() and (began / Path(str(path)).expanduser()).exists() else Path()


def _require_unchanged(folder: Path, record: dict[str, Any], now: dict[str, Any]) -> None:
    require(
        all(record.get(key, found) == found for key, found in now.items()),
        f"The data have changed since the run in {folder} began. Put them back as they were, "
        "or start a new run.",
    )


def is_complete(folder: Path) -> bool:
    return (folder / "run.json").exists() and read_record(folder)["status"] == "complete"


def _family(job: Job) -> ModuleType:
    return next(module for kind, module in _FAMILIES.items() if isinstance(job.model, kind))


def _fingerprint(job: Job) -> dict[str, Any]:
    data = {
        "sha256": job.dataset.digest(),
        "shape": list(job.train.shape),
        "fitted": len(job.train),
        "held_out": len(job.test),
    }
    return {"data": data, "files": job.files}


def _require_free(job: Job, folder: Path) -> None:
    require_free(folder)
    require_free(folder, (_CHECKPOINTS, "fit.npz", "imputations", *_family(job).extra_files(job)))


def _start(job: Job, folder: Path, observer: Observer, draw: bool) -> dict[str, Any]:
    _require_free(job, folder)
    record = new_record(job.settings) | {"title": job.title} | _fingerprint(job)
    claim(folder / "run.json", record)
    return _fill(job, folder, record, observer, draw)


def _fill(
    job: Job, folder: Path, record: dict[str, Any], observer: Observer, draw: bool
) -> dict[str, Any]:
    observer.notice(_summary(job))
    store = Checkpoints(folder / _CHECKPOINTS)
    try:
        with recorded(folder, record), threadpool_limits(1):
            store.folder.mkdir(exist_ok=True)
            metrics = _family(job).fill(replace(job, store=store), folder, observer, draw)
            write_json(folder / "metrics.json", metrics)
    except WriteError as error:
        raise WriteError(
            f"{error} Any checkpoint is whole. Free some space or mend the folder's permissions, "
            f"then run `bmc resume {shlex.quote(str(folder))}`."
        ) from None
    shutil.rmtree(store.folder, ignore_errors=True)
    return metrics


def _summary(job: Job) -> str:
    (rows, columns), dataset = job.train.shape, job.dataset
    reading = share = ""
    if dataset.reading:
        reading = f"read as {dataset.reading}; "
        observed = len(dataset.observations) + len(dataset.test or ())
        percent = 100 * observed / (rows * columns)
        share = f"{percent if percent == 100 else min(percent, 99.9):.3g}% observed, "
    elif dataset.frame_shape:
        reading = "frames of {1} × {0} pixels as columns, ".format(*dataset.frame_shape)
    classes = ""
    if job.train.classes:
        codes, total = job.train.classes
        classes = f"; {(codes >= 0).sum():,} rows keep their label, in {total} classes"
    return (
        f"{job.title}: {reading}{rows:,} × {columns:,}, {share}"
        f"{len(job.train):,} cells to fit and {len(job.test):,} held out{classes}"
    )
