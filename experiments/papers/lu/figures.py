"""Figures 3 and 4: the data's values, convergence, autocorrelation, and the error against K."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bmc.arrays import Floats
from bmc_experiments.outputs.figures import figure, plot_autocorrelation
from bmc_experiments.outputs.pages import write_gallery
from bmc_experiments.papers.lu import design
from bmc_experiments.papers.study import Finished, Study

_TRACED = "aggressive-gibbs", "collapsed-gibbs"
_COMPARED = *_TRACED, "randomized-id", "pivoted-qr"
_SIZE, _ERROR = (3.5, 2.7), "mean squared error (sd²)"


def _traces(runs: list[Finished]) -> Floats:
    """Of shape (chain, iteration), with the chains of every repeat."""
    tables = [pd.read_csv(run.folder / "trace.csv") for run in runs]
    return np.vstack([t.pivot(index="chain", columns="iteration", values="mse") for t in tables])


def _plot_errors(
    panel: Axes, runs: design.Runs, name: str, ranks: tuple[int, ...], key: str
) -> None:
    for method in _COMPARED:
        means = [np.mean([run.metrics[key] for run in runs[name, k, method]]) for k in ranks]
        panel.plot(ranks, means, marker="o", ms=3, label=method)
    if key == "mse":
        bounds = [runs[name, k, "pivoted-qr"][0].metrics["svd_bound"] for k in ranks]
        panel.plot(ranks, bounds, color="0.5", linestyle="--", label="SVD bound")
    cells = "all cells" if key == "mse" else "observed cells"
    panel.set(xlabel="K", xticks=ranks, ylabel=_ERROR, title=f"{name}, {cells}")


def reproduce(study: Study) -> list[Path]:
    names, notes = design.available(study)
    runs = design.run(study, names, list(_COMPARED), extra=True)
    ranks = {name: design.ranks(study, name, extra=True) for name in names}
    paths = [study.path(f"figure{number}.png") for number in ("3", "4a", "4b", "4c")]
    budget, width = f"({study.budget} budget)", len(names)

    with figure(paths[0], "Figure 3. The observed values", 1, width, _SIZE) as axes:
        for panel, name in zip(axes[0], names, strict=True):
            panel.hist(runs[name, ranks[name][0], "pivoted-qr"][0].job.train.values, 40)
            panel.set(title=name, xlabel="value (standard deviations)", ylabel="cells")
    with (
        figure(paths[1], f"Figure 4a. Convergence {budget}", 2, width, _SIZE) as falls,
        figure(
            paths[2], f"Figure 4b. Autocorrelation of the error {budget}", 2, width, _SIZE
        ) as lags,
    ):
        for row, column in product(range(2), range(width)):
            name, method, panel, draws = names[column], _TRACED[row], falls[row, column], {}
            for rank in ranks[name]:
                traces = _traces(repeats := runs[name, rank, method])
                panel.semilogx(np.arange(traces.shape[1]) + 1, traces.mean(0), label=f"K = {rank}")
                draws[f"K = {rank}"] = traces[:, repeats[0].job.sampler.warmup :, None]
            panel.set(title=f"{name}, {method}", xlabel="iteration", ylabel=_ERROR)
            panel.legend(fontsize=7)
            plot_autocorrelation(lags[row, column], draws, f"{name}, {method}")
    with figure(paths[3], f"Figure 4c. Error against K {budget}", 2, width, _SIZE) as axes:
        for row, column in product(range(2), range(width)):
            name, key = names[column], ("mse", "mse_observed")[row]
            _plot_errors(axes[row, column], runs, name, ranks[name], key)
        axes[0, 0].legend(fontsize=7)

    notes.append("collapsed-gibbs starts where its search ends, so its error has no fall to show.")
    return write_gallery(study.path("README.md"), "Lu, figures 3 and 4", paths, notes)
