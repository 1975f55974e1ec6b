"""Figure 4: each row in turn is left out, and some of its cells are predicted from its others."""

from functools import partial
from pathlib import Path

import numpy as np

from bmc.api.plan import stream
from bmc.arrays import Floats
from bmc.mcmc.diagnostics import MONITORED
from bmc.models import Task
from bmc.observations import Observations
from bmc.reduction.baselines import FactorAnalysis
from bmc.reduction.summaries import conditional_means, predictive_moments
from bmc_experiments.jobs.job import Job
from bmc_experiments.outputs.figures import figure, plot_means
from bmc_experiments.outputs.pages import standard_error, with_error, write_table
from bmc_experiments.papers.study import Study, chains_note, lengths

_HIDDEN = np.arange(1, 17)
_ASSIGNMENTS = 100
_OURS, _RIVAL, _FLOOR = "grassmann-fa", "maximum likelihood", "column mean"


def _row_errors(job: Job, row: int, rng: np.random.Generator) -> tuple[dict[str, Floats], bool]:
    """Each method's error for each count of hidden cells, and whether the chains converged."""
    matrix = job.dataset.observations.dense()
    rest, width = np.delete(matrix, row, axis=0), matrix.shape[1]
    train = Observations.from_dense(rest)
    cells = train.cells.take(rng.permutation(len(train))[:MONITORED])
    task = Task(train, cells, cells, stream(job.seed, "chains"), job.threads)
    posterior = job.model.fit(job.sampler, task).detail
    likeliest = FactorAnalysis(rank=job.model.rank).maximum_likelihood(rest)
    moments = {
        _OURS: predictive_moments(posterior),
        _RIVAL: (likeliest.mean_, likeliest.get_covariance()),
        _FLOOR: (rest.mean(axis=0), np.eye(width)),
    }
    hidden = rng.permuted(np.arange(width) < np.repeat(_HIDDEN, _ASSIGNMENTS)[:, None], axis=1)
    errors = {}
    for name, (mean, covariance) in moments.items():
        misses = np.abs(conditional_means(mean, covariance, matrix[row], hidden) - matrix[row])
        errors[name] = misses.sum(axis=1).reshape(len(_HIDDEN), -1).mean(axis=1) / _HIDDEN
    return errors, posterior.mixed


def _in_turn(rows: int, job: Job) -> list[tuple[dict[str, Floats], bool]]:
    rng = job.rng("scoring")
    return [_row_errors(job, row, rng) for row in range(rows)]


def reproduce(study: Study) -> list[Path]:
    rows, count, *length = study.pick((3, 1, 2, 8), (38, 1, 200, 500), (38, 5, 1000, 4000))
    jobs = study.jobs(
        ["model=grassmann-fa", "data=tobamovirus", "model.rank=2", *lengths(*length)], count
    )
    found = [each for repeat in study.map(partial(_in_turn, rows), jobs) for each in repeat]
    errors = {
        name: np.reshape([each[name] for each, _ in found], (len(jobs), rows, -1)).mean(axis=0)
        for name in (_OURS, _RIVAL, _FLOOR)
    }
    gain = {f"{_OURS} minus {_RIVAL}": errors[_OURS] - errors[_RIVAL]}

    path = study.path("figure4.png")
    with figure(path, f"Figure 4. Tobamovirus ({study.budget} budget)", 1, 2, (4.6, 3.4)) as axes:
        for panel, series in zip(axes[0], (errors, gain), strict=True):
            plot_means(panel, _HIDDEN, series)
            panel.set(xlabel="cells hidden, of 18", ylabel="mean absolute error (amino acids)")
        axes[0, 1].axhline(0, color="0.5", linewidth=0.6)
    series = errors | gain
    table = [
        {"Hidden": str(hidden)} | {name: with_error(e[:, k]) for name, e in series.items()}
        for k, hidden in enumerate(_HIDDEN)
    ]
    records = [
        {"hidden": hidden, "method": name, "mae": e[:, k].mean(), "se": standard_error(e[:, k])}
        for name, e in series.items()
        for k, hidden in enumerate(_HIDDEN)
    ]
    notes = [
        f"Made by `{study.command}`, at rank {jobs[0].model.rank}, with chains of "
        f"{chains_note(jobs[0])}. {sum(ok for _, ok in found)} of {len(found)} fits converged.",
        f"Means ± standard errors over {rows} rows, each with {_ASSIGNMENTS} random choices of the "
        "hidden cells. The methods share those choices, so the last column is a paired difference.",
        "The Bayesian prediction is the conditional mean under the posterior predictive mean and "
        "covariance. Maximum likelihood is scikit-learn's FactorAnalysis.",
    ]
    parts = {"Mean absolute error, leaving one row out": table}
    stem = study.path("tobamovirus")
    return write_table(stem, "Tobamovirus", parts, notes, records, pictures=[path])
