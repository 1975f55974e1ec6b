"""A fit on the held-out cells: its scores beside the column mean's, and predictions.csv."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmc.completion.baselines import ColumnMean, NormalFit
from bmc.completion.posterior import Posterior
from bmc.observations import Observations
from experiments.job import Job, stream
from experiments.outputs import write_frame
from experiments.scoring import Intervals, intervals, score


def beside_baseline(
    job: Job, fit: Posterior | NormalFit, cells: Observations
) -> tuple[Intervals, Intervals]:
    """The fit's intervals at the cells, and the column mean's."""
    ours, theirs = (np.random.default_rng(stream(job.settings, "scoring")) for _ in range(2))
    baseline = ColumnMean().fit(job.train, cells.cells, theirs)
    return intervals(fit, cells, ours), intervals(baseline, cells, theirs)


def write(
    job: Job, folder: Path, fit: Posterior | NormalFit
) -> tuple[dict[str, Any], tuple[Intervals, Intervals]]:
    """Returns the scores, if any cell is held out, and the intervals behind them.

    The held-out cells are the first of those that the fit was asked for.
    """
    test, dataset = job.test, job.dataset
    mean, sd = fit.mean[: len(test)], fit.sd[: len(test)]
    ours, theirs = bounds = beside_baseline(job, fit, test)
    table = {
        "row": dataset.row_labels[test.rows],
        "column": dataset.column_labels[test.columns],
        "observed": test.values,
        "mean": mean,
        "sd": sd,
        "lower": ours.lower,
        "upper": ours.upper,
    }
    write_frame(folder / "predictions.csv", pd.DataFrame(table))
    if not len(test):
        return {}, bounds
    baseline = score(test.values, job.train.column_means()[test.columns], theirs)
    return score(test.values, mean, ours) | {"baseline": baseline}, bounds
