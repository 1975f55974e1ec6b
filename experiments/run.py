"""One run: claim the folder, and let the model's family fill it."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bmc.interpolative.models import ColumnModel
from bmc.models import Model
from bmc.samf.models import SeparationModel
from experiments import completion, interpolation, separation
from experiments.job import Job
from experiments.observer import Observer
from experiments.run_folder import recorded, require_free, write_json

_FAMILIES = {SeparationModel: separation, ColumnModel: interpolation, Model: completion}


def execute(job: Job, folder: Path, observer: Observer, draw: bool = True) -> dict[str, Any]:
    """Fill the folder, with figures if `draw`, and return what its metrics.json holds."""
    data = {
        "sha256": job.dataset.digest(),
        "shape": job.train.shape,
        "fitted": len(job.train),
        "held_out": len(job.test),
    }
    family = next(module for kind, module in _FAMILIES.items() if isinstance(job.model, kind))
    require_free(folder, family.extra_files(job))
    observer.notice(_summary(job))
    with recorded(folder, job.settings, data), threadpool_limits(1):
        metrics = family.fill(job, folder, observer, draw)
        write_json(folder / "metrics.json", metrics)
    return metrics


def _summary(job: Job) -> str:
    (rows, columns), table = job.train.shape, job.dataset.table
    reading = ""
    if table:
        header = "a header" if table.header else "no header"
        names = "no row names" if table.row_names is None else "row names"
        reading = f"read as wide with {header} and {names}, "
    elif job.dataset.frame_shape:
        reading = "frames of {1} × {0} pixels as columns, ".format(*job.dataset.frame_shape)
    elif job.settings["data"]["name"] == "file":
        reading = "read as long (row, column, value), "
    classes = ""
    if job.train.classes:
        codes, total = job.train.classes
        classes = f"; {(codes >= 0).sum():,} rows keep their label, in {total} classes"
    return (
        f"{job.title}: {reading}{rows:,} × {columns:,}, "
        f"{len(job.train):,} cells to fit and {len(job.test):,} held out{classes}"
    )
