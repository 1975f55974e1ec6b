"""A run of a model that picks columns: `gbt`, `gbtn` or one of their baselines."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmc.arrays import Floats
from bmc.diagnostics import LEAST_ESS, RHAT_LIMIT, mixing
from bmc.interpolative.models import (
    GBT,
    ColumnBaseline,
    ColumnModel,
    Decomposition,
    PivotedQR,
    svd_bound,
)
from bmc.interpolative.posterior import ColumnPosterior, load_kernels, sample
from experiments import completed, outputs, verdict
from experiments.figures import figure, plot_autocorrelation
from experiments.job import Job, stream
from experiments.observer import Observer

_MOST_BARS = 60


def extra_files(job: Job) -> tuple[str, ...]:
    return "decomposition.npz", "columns.csv", "weights.csv", "trace.csv", "probabilities.png"


def sample_job(job: Job, matrix: Floats, observer: Observer) -> ColumnPosterior:
    model, sampler, seed = job.model, job.sampler, stream(job.settings, "chains")
    assert isinstance(model, GBT)
    with observer.compiling():
        load_kernels(model, sampler)
    with observer.sampling(sampler.chains, sampler.warmup) as progress:
        return sample(model, sampler, matrix, seed, job.threads, progress, job.store)


def fill(job: Job, folder: Path, observer: Observer, draw: bool) -> dict[str, Any]:
    model, labels = job.model, job.dataset.column_labels
    assert isinstance(model, ColumnModel)
    matrix, unit = model.matrix(job.train)
    if gaps := matrix.size - len(job.train):
        filler = "zero" if model.fill == "zero" else "their column's mean"
        observer.notice(f"The {gaps:,} cells with no value are filled with {filler} (model.fill).")
    rng, began = np.random.default_rng(stream(job.settings, "chains")), time.perf_counter()
    table = pd.DataFrame({"column": labels, "index": np.arange(len(labels))})
    metrics: dict[str, Any]
    if isinstance(model, ColumnBaseline):
        found = model.fit(matrix, rng)
        metrics = {"warnings": [], "seconds": {"fitting": time.perf_counter() - began}}
    else:
        posterior = sample_job(job, matrix, observer)
        found, table["probability"] = posterior.decomposition, posterior.probabilities.mean(axis=0)
        metrics = _record_chains(job, folder, posterior, unit, draw)

    table["chosen"] = table["index"].isin(found.columns)
    table["mse"] = unit**2 * np.mean(found.residuals(matrix) ** 2, axis=0)
    outputs.write_frame(folder / "columns.csv", table)
    arrays = {"names": labels[found.columns].astype(str), "fill": model.fillers(job.train)}
    outputs.write_arrays(folder / "decomposition.npz", found._asdict() | arrays)
    weights = pd.DataFrame(found.weights, labels[found.columns], labels)
    outputs.write_frame(
        folder / "weights.csv", weights.reset_index(names="", allow_duplicates=True)
    )
    if job.dataset.table:
        _write_completed(job, folder, unit * matrix, found)
    if draw and "probability" in table:
        _draw_probabilities(job, folder, table)
    rank = len(found.columns)
    pivoted = found if isinstance(model, PivotedQR) else PivotedQR(rank=rank).fit(matrix, rng)
    return (
        _scores(job, matrix, unit, found)
        | {"rank": rank, "columns": arrays["names"].tolist(), "filled": gaps}
        | {"baseline": _scores(job, matrix, unit, pivoted)}
        | {"svd_bound": unit**2 * svd_bound(matrix, rank)}
        | metrics
    )


def _write_completed(job: Job, folder: Path, matrix: Floats, found: Decomposition) -> None:
    """A kept column explains only itself, so its gaps are as uncertain as it is wide."""
    train, gaps, residuals = job.train, completed.gaps_of(job.dataset), found.residuals(matrix)
    misses = residuals.copy()
    misses[:, found.columns] = (matrix - train.column_means())[:, found.columns]
    sds = np.sqrt(replace(train, values=misses[train.cells] ** 2).column_means())
    means = (matrix - residuals)[gaps]
    completed.write_completed(folder, job.dataset, gaps, means, sds[gaps.columns])


def _scores(job: Job, matrix: Floats, unit: float, found: Decomposition) -> dict[str, Any]:
    residuals, test = found.residuals(matrix), job.test
    scores = {
        "mse": float(unit**2 * np.mean(residuals**2)),
        "mse_observed": float(unit**2 * np.mean(residuals[job.train.cells] ** 2)),
        "max_abs_weight": float(np.abs(found.weights).max()),
    }
    if len(test):
        errors = unit * (matrix - residuals)[test.cells] - test.values
        scores["mse_held_out"] = float(np.mean(errors**2))
    return scores


def _record_chains(
    job: Job, folder: Path, posterior: ColumnPosterior, unit: float, draw: bool
) -> dict[str, Any]:
    warmup = job.sampler.warmup
    traces = {name: unit**2 * trace for name, trace in posterior.traces.items()}
    chains, iterations = np.indices(traces["mse"].shape).reshape(2, -1)
    table = {"chain": chains, "iteration": iterations, "warmup": iterations < warmup}
    table |= {name: trace.ravel() for name, trace in traces.items()}
    outputs.write_frame(folder / "trace.csv", pd.DataFrame(table))
    errors = traces["mse"][:, warmup:]
    mixed = mixing(errors[..., None])
    if draw:
        _draw_errors(job, folder, traces["mse"])
    warnings = []
    if np.ptp(errors) and not (mixed and mixed.converged):
        warnings.append(
            f"The chains' errors have not mixed (that takes an R-hat of at most {RHAT_LIMIT} and "
            f"{LEAST_ESS} effective draws), so the columns' probabilities describe only the sets "
            "that were visited. The decomposition and its error hold either way. "
            f"Try sampler.chains=8 sampler.draws={4 * max(errors.shape[1], 100)}."
        )
    return verdict.chain_metrics(mixed, errors.shape[1], posterior.effort) | {
        "mse_draws": float(errors.mean()),
        "swaps": posterior.swaps,
        "converged": not warnings,
        "warnings": warnings,
    }


def _draw_errors(job: Job, folder: Path, errors: Floats) -> None:
    warmup, label = job.sampler.warmup, f"mean squared error ({job.dataset.units}, squared)"
    with figure(folder / "traces.png", f"Error of each draw: {job.title}", 1, 2) as axes:
        for panel, first, title in zip(axes[0], (0, warmup), ("All", "After warm-up"), strict=True):
            for index, chain in enumerate(errors):
                places = np.arange(first, len(chain)) + 1
                panel.plot(places, chain[first:], linewidth=0.6, label=f"chain {index + 1}")
            panel.set(xlabel="iteration", title=title)
        axes[0, 0].set_ylabel(label, size=8)
        axes[0, 0].legend()
    with figure(folder / "autocorrelation.png", f"Autocorrelation: {job.title}") as axes:
        plot_autocorrelation(axes[0, 0], {"mean squared error": errors[:, warmup:, None]}, "")


def _draw_probabilities(job: Job, folder: Path, table: pd.DataFrame) -> None:
    shown = table.sort_values(["probability", "chosen"], ascending=False).head(_MOST_BARS)
    places, size = np.arange(len(shown)), (7, 1.2 + 0.14 * len(shown))
    with figure(folder / "probabilities.png", f"Columns: {job.title}", size=size) as axes:
        panel = axes[0, 0]
        for picks, label in (shown.chosen, "in the decomposition"), (~shown.chosen, "not in it"):
            panel.barh(places[picks], shown.probability[picks], label=label)
        panel.set_yticks(places, [str(name)[:30] for name in shown.column], size=7)
        panel.set(xlabel="probability of being chosen", xlim=(0, 1), ylim=(len(shown), -1))
        panel.set_title(f"The likeliest {len(shown)} of {len(table):,} columns")
        panel.legend(loc="lower right")
