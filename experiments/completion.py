"""A run of a model that predicts cells: fit, score beside the baseline, and write the files."""

from pathlib import Path
from typing import Any

import numpy as np

from bmc.arrays import Floats
from bmc.completion.baselines import Baseline, NormalFit
from bmc.completion.components import components_used
from bmc.completion.models import AB, FactorModel
from bmc.completion.posterior import Posterior, load_kernels, sample
from bmc.diagnostics import MONITORED
from bmc.manifolds.subspaces import projection_distance, projection_mean
from bmc.observations import Cells
from bmc.reduction.models import ReductionModel, loading_matrix
from experiments import completed, figures, fitted, held_out, outputs, reduction, verdict
from experiments.job import Job, stream
from experiments.observer import Observer
from experiments.scoring import Intervals

_CALIBRATION_CELLS = 5000


def extra_files(job: Job) -> tuple[str, ...]:
    return ("distance.png", *(reduction.FILES if isinstance(job.model, ReductionModel) else ()))


def fill(job: Job, folder: Path, observer: Observer, draw: bool) -> dict[str, Any]:
    train, test, gaps = job.train, job.test, completed.gaps_of(job.dataset)
    cells = Cells(*(np.concatenate(pair) for pair in zip(test.cells, gaps, strict=True)))
    monitored = (test if len(test) else train).cells.take(slice(MONITORED))
    rng = np.random.default_rng(stream(job.settings, "chains"))
    fit: Posterior | NormalFit
    if isinstance(job.model, Baseline):
        fit = job.model.fit(train, cells, rng)
    else:
        fit = sample_job(job, cells, monitored, observer)

    metrics, bounds = held_out.write(job, folder, fit)
    metrics["warnings"] = []
    if draw:
        _draw_calibration(job, folder, fit, bounds)
    if job.dataset.table:
        rest = slice(len(test), None)
        completed.write_completed(folder, job.dataset, gaps, fit.mean[rest], fit.sd[rest])
    fitted.write_imputations(job, folder, fit.draws if isinstance(fit, Posterior) else fit)
    if draw:
        fitted.save(job, folder, fit)
    if isinstance(fit, Posterior):
        metrics |= _judge_chains(job, fit)
        path = folder / "posterior.nc"
        outputs.write_posterior(path, fit.traces, job.dataset, monitored, bounds[0].mad)
        if draw:
            _draw_chains(job, folder, fit, monitored)
        if isinstance(job.model, ReductionModel):
            metrics |= reduction.write(job, folder, fit, draw)
    return metrics


def sample_job(job: Job, cells: Cells, monitored: Cells, observer: Observer) -> Posterior:
    model, sampler, seed = job.model, job.sampler, stream(job.settings, "chains")
    assert isinstance(model, FactorModel)
    with observer.compiling():
        load_kernels(model, sampler)
    with observer.sampling(sampler.chains, sampler.warmup) as progress:
        return sample(
            model, sampler, job.train, cells, monitored, seed, job.threads, progress, job.store
        )


def _draw_calibration(
    job: Job, folder: Path, fit: Posterior | NormalFit, bounds: tuple[Intervals, Intervals]
) -> None:
    kind, (ours, theirs) = "held-out cells", bounds
    if not len(job.test):
        kind = "fitted cells, which flatter: none is held out"
        ours, theirs = held_out.beside_baseline(job, fit, job.train.take(slice(_CALIBRATION_CELLS)))
    coverages = {job.settings["model"]["name"]: ours.coverage, "column-mean": theirs.coverage}
    path = folder / "calibration.png"
    figures.draw_calibration(path, job.title, coverages, f"{len(ours.mad):,} {kind}")


def _judge_chains(job: Job, posterior: Posterior) -> dict[str, Any]:
    mixed, effort = posterior.mixing, posterior.effort
    metrics = verdict.chain_metrics(mixed, posterior.traces["monitored"].shape[1], effort) | {
        "rank": posterior.problem.rank,
        "components_used": components_used(posterior.problem, posterior.kept),
        "sampling_cpu_seconds": effort.sampling_cpu,
    }
    if parameters := posterior.mixings.get("parameters"):
        metrics["parameters"] = parameters._asdict()
    warnings = verdict.convergence_warnings(mixed, metrics, job.settings, job.model.samplers)
    metrics["converged"] = not warnings
    metrics["warnings"] = warnings + verdict.rank_warnings(metrics, job.train.shape)
    return metrics


def _draw_chains(job: Job, folder: Path, posterior: Posterior, monitored: Cells) -> None:
    dataset = job.dataset
    cells = [
        f"Row {str(dataset.row_labels[i])[:20]}, column {str(dataset.column_labels[j])[:20]}"
        for i, j in zip(*monitored.take(slice(3)), strict=True)
    ]
    units = dataset.units, figures.predictor_units(job, posterior)
    figures.draw_chains(folder, job.title, posterior.traces, cells, units)
    if not isinstance(job.model, AB):
        side, distances = _distances(job, posterior)
        figures.draw_distances(
            folder / "distance.png", job.title, side, posterior.kept_draws, distances
        )


def _distances(job: Job, posterior: Posterior) -> tuple[str, Floats]:
    """Which subspace it is, and the distance of each kept draw's from their mean."""
    problem, kept = posterior.problem, posterior.kept
    if isinstance(job.model, ReductionModel):
        side, frames = "loadings", [np.linalg.qr(loading_matrix(problem, s)).Q for s in kept]
    elif problem.rank < problem.shape[0] < problem.shape[1] or problem.rank == problem.shape[1]:
        side, frames = "left singular vectors", [state.rows.factor for state in kept]
    else:
        side, frames = "right singular vectors", [state.columns.factor for state in kept]
    mean = projection_mean(frames)
    distances = np.array([projection_distance(mean, frame) for frame in frames])
    return side, distances.reshape(-1, len(posterior.kept_draws))
