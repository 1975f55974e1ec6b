"""One run: fit, score beside the baseline, and write the folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bmc.completion.column_mean import ColumnMean, ColumnMeanFit
from bmc.completion.components import components_used
from bmc.completion.models import FactorModel
from bmc.completion.posterior import Posterior, load_kernels, sample
from bmc.diagnostics import Mixing
from bmc.kernels.compiler import on_compile
from bmc.mcmc.chains import Progress
from bmc.observations import Cells
from experiments import figures, outputs, verdict
from experiments.job import Job, stream
from experiments.run_folder import recorded, write_json
from experiments.scoring import Intervals, intervals, score

MONITORED = 200
_CALIBRATION_CELLS = 5000


class Observer:
    """Told what a run is doing. This one is silent."""

    def notice(self, text: str) -> None:
        pass

    @contextmanager
    def sampling(self, chains: int, warmup: int) -> Iterator[Progress | None]:
        yield None


def describe(job: Job) -> str:
    model, sampler, data = (job.settings[group]["name"] for group in ("model", "sampler", "data"))
    data = Path(str(job.settings["data"]["path"])).name if data == "file" else data
    return f"{model} on {data}" if sampler == "none" else f"{model} by {sampler} on {data}"


def execute(job: Job, folder: Path, observer: Observer, draw: bool = True) -> dict[str, Any]:
    """Fill the folder, with figures if `draw`, and return what its metrics.json holds."""
    train, test = job.train, job.test
    data = {
        "sha256": job.dataset.digest(),
        "shape": train.shape,
        "fitted": len(train),
        "held_out": len(test),
    }
    observer.notice(_summary(job))
    with recorded(folder, job.settings, data), threadpool_limits(1):
        gaps = _gaps(job)
        cells = Cells(*(np.concatenate(pair) for pair in zip(test.cells, gaps, strict=True)))
        monitored = (test if len(test) else train).cells.take(slice(MONITORED))
        baseline = ColumnMean().fit(train, cells)
        fit: Posterior | ColumnMeanFit = baseline
        if isinstance(job.model, FactorModel):
            fit = _sample(job, job.model, cells, monitored, observer)

        held = slice(len(test))
        bounds, baseline_bounds = _intervals(job, fit), _intervals(job, baseline)
        if draw:
            _draw_calibration(job, folder, bounds, baseline_bounds)
        metrics: dict[str, Any] = {"warnings": []}
        if len(test):
            metrics = score(test.values, fit.mean[held], bounds) | metrics
            metrics["baseline"] = score(test.values, baseline.mean[held], baseline_bounds)
        else:
            bounds = Intervals(*np.empty((4, 0)))
        outputs.write_predictions(
            folder / "predictions.csv", job.dataset, test, fit.mean[held], fit.sd[held], bounds
        )
        if job.dataset.table:
            rest = slice(len(test), None)
            outputs.write_completed(folder, job.dataset.table, gaps, fit.mean[rest], fit.sd[rest])
        if isinstance(fit, Posterior):
            metrics |= _judge_chains(job, fit)
            path = folder / "posterior.nc"
            outputs.write_posterior(path, fit.traces, job.dataset, monitored, bounds.mad)
            if draw:
                _draw_chains(job, folder, fit, monitored)
        write_json(folder / "metrics.json", metrics)
    return metrics


def _summary(job: Job) -> str:
    (rows, columns), table = job.train.shape, job.dataset.table
    reading = ""
    if table:
        header = "a header" if table.header else "no header"
        names = "no row names" if table.row_names is None else "row names"
        reading = f"read as wide with {header} and {names}, "
    elif job.settings["data"]["name"] == "file":
        reading = "read as long (row, column, value), "
    return (
        f"{describe(job)}: {reading}{rows:,} × {columns:,}, "
        f"{len(job.train):,} cells to fit and {len(job.test):,} held out"
    )


def _gaps(job: Job) -> Cells:
    """The empty cells of a wide file."""
    if not job.dataset.table:
        return job.train.cells.take(slice(0))
    empty = np.ones(job.train.shape, bool)
    empty[job.dataset.observations.cells] = False
    return Cells(*(indices.astype(np.uint32) for indices in np.nonzero(empty)))


def _sample(
    job: Job, model: FactorModel, cells: Cells, monitored: Cells, observer: Observer
) -> Posterior:
    sampler, seed = job.sampler, stream(job.settings, "chains")
    notice = "Compiling kernels. This takes up to a minute, and later runs reuse them."
    with on_compile(lambda: observer.notice(notice)):
        load_kernels(model, sampler)
    with observer.sampling(sampler.chains, sampler.warmup) as progress:
        return sample(model, sampler, job.train, cells, monitored, seed, job.threads, progress)


def _intervals(job: Job, fit: Posterior | ColumnMeanFit) -> Intervals:
    """On fitted cells if none is held out."""
    cells = job.test if len(job.test) else job.train.take(slice(_CALIBRATION_CELLS))
    return intervals(fit, cells, np.random.default_rng(stream(job.settings, "scoring")))


def _draw_calibration(job: Job, folder: Path, ours: Intervals, theirs: Intervals) -> None:
    kind = "held-out cells" if len(job.test) else "fitted cells, which flatter: none is held out"
    coverages = {job.settings["model"]["name"]: ours.coverage, "column-mean": theirs.coverage}
    path = folder / "calibration.png"
    figures.draw_calibration(path, describe(job), coverages, f"{len(ours.mad):,} {kind}")


def _judge_chains(job: Job, posterior: Posterior) -> dict[str, Any]:
    mixed, effort = posterior.mixing, posterior.effort
    metrics: dict[str, Any] = mixed._asdict() if mixed else dict.fromkeys(Mixing._fields)
    metrics |= {
        "draws": posterior.traces["monitored"].shape[1],
        "divergences": effort.divergences,
        "rank": posterior.problem.rank,
        "components_used": components_used(posterior.problem, posterior.kept),
        "seconds": {"warmup": effort.warmup, "sampling": effort.sampling},
        "sampling_cpu_seconds": effort.sampling_cpu,
    }
    warnings = verdict.convergence_warnings(mixed, metrics, job.settings)
    metrics["converged"] = not warnings
    metrics["warnings"] = warnings + verdict.rank_warnings(metrics, job.train.shape)
    return metrics


def _draw_chains(job: Job, folder: Path, posterior: Posterior, monitored: Cells) -> None:
    dataset, prior = job.dataset, posterior.problem.prior
    cells = [
        f"Row {str(dataset.row_labels[i])[:20]}, column {str(dataset.column_labels[j])[:20]}"
        for i, j in zip(*monitored.take(slice(3)), strict=True)
    ]
    units = dataset.units, dataset.units if prior.has_noise else "log odds"
    figures.draw_chains(folder, describe(job), posterior.traces, cells, units)
