"""Figures 2 to 20, numbered as in the paper."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from bmc_experiments.outputs.draws import read_draws
from bmc_experiments.outputs.figures import (
    figure,
    plot_autocorrelation,
    plot_singular_values,
    plot_trace,
)
from bmc_experiments.outputs.pages import write_gallery
from bmc_experiments.papers.cui_gorodetsky.design import (
    TITLES,
    Experiment,
    budget_notes,
    paper_experiments,
    run_all,
)
from bmc_experiments.papers.study import Finished, Outcome, Study

# The caption of figure 19 says S-SVD, but the paper fits B-SVD to MovieLens.
_TRACE_FIGURES = {
    7: ("synthetic-1", "ab"), 8: ("synthetic-1", "svd"),
    9: ("synthetic-2", "ab"), 10: ("synthetic-2", "s-svd"), 11: ("synthetic-2", "svd"),
    12: ("synthetic-3", "ab"), 13: ("synthetic-3", "b-svd"), 14: ("synthetic-3", "svd"),
    15: ("mice", "ab"), 16: ("mice", "s-svd"), 17: ("mice", "svd"),
    18: ("movielens", "ab"), 19: ("movielens", "b-svd"), 20: ("movielens", "svd"),
}  # fmt: skip
_HISTOGRAM_FIGURES = {
    "3": "synthetic-1", "4a": "synthetic-2", "4b": "mice", "5a": "synthetic-3", "5b": "movielens",
}  # fmt: skip
_UNITS = {"mice": "expression level", "movielens": "stars"}
_SHOWN_REPEATS = 3


class _Gallery:
    """A reproduction's figures, and a page that lists them with the budget."""

    def __init__(self, study: Study, experiments: list[Experiment]) -> None:
        self.study, self.outcomes = study, run_all(study, experiments)
        self.paths: list[Path] = []
        self.skipped: list[str] = []

    def select(self, label: object, data: str, model: str = "") -> dict[Experiment, Outcome]:
        """The outcomes behind a figure: none if it was not asked for or could not be run."""
        found = {
            e: outcome
            for e, outcome in self.outcomes.items()
            if e.data == data and model in ("", e.model)
        }
        reasons = {outcome.not_run for outcome in found.values()} - {""}
        self.skipped += [f"Figure {label} was not run: {reason}." for reason in reasons]
        return {} if reasons else found

    @contextmanager
    def figure(self, label: object, title: str, rows: int, columns: int) -> Iterator[np.ndarray]:
        path = self.study.path(f"figure{label}.png")
        title = f"Figure {label}. {title} ({self.study.budget} budget)"
        with figure(path, title, rows, columns, (3.9, 2.6)) as axes:
            yield axes
        self.paths.append(path)

    def finish(self, title: str, note: str) -> list[Path]:
        notes = [*budget_notes(self.study, self.outcomes), note, *self.skipped]
        return write_gallery(self.study.path("README.md"), title, self.paths, notes)


def _units(experiment: Experiment) -> str:
    return _UNITS.get(experiment.data, "data units")


def _plot_traces(axes: np.ndarray, experiment: Experiment, run: Finished, label: str) -> None:
    """An entry of the left factor, as in the paper, and beside it a cell, which is identified."""
    entry, cell = (read_draws(run.folder, name)[..., 0] for name in ("factor_entries", "monitored"))
    letter = "A" if experiment.model == "ab" else "U"
    plot_trace(axes[0], entry, f"{label}: {letter}[1, 1]", "entry (no units)")
    plot_trace(axes[1], cell, f"{label}: a held-out cell", _units(experiment))


def _plot_autocorrelation(axes: Axes, outcome: Outcome, title: str) -> None:
    series = {
        label: np.concatenate([read_draws(run.folder, name) for run in outcome.runs], axis=-1)
        for label, name in (("held-out cells", "monitored"), ("factor entries", "factor_entries"))
    }
    plot_autocorrelation(axes, series, title)


def traces(study: Study) -> list[Path]:
    gallery = _Gallery(study, paper_experiments(study))
    if sparse := [item for item in gallery.select(2, "synthetic-1").items() if item[0].rate == 0.1]:
        with gallery.figure(2, "Case 1 at 10%: ab by gibbs, svd by geodesic-nuts", 2, 3) as axes:
            for row, (experiment, outcome) in zip(axes, sparse, strict=True):
                _plot_traces(row, experiment, outcome.runs[0], experiment.model)
                _plot_autocorrelation(row[2], outcome, f"{experiment.model}: all repeats")

    for label, (data, model) in _TRACE_FIGURES.items():
        if not (found := gallery.select(label, data, model)):
            continue
        first, outcome = next(iter(found.items()))
        repeats = min(_SHOWN_REPEATS, len(outcome.runs))
        title = f"{TITLES[data]}: {model} by {first.sampler}"
        with gallery.figure(label, title, 2 * len(found), repeats + 1) as axes:
            for index, (experiment, outcome) in enumerate(found.items()):
                pair, rate = axes[2 * index : 2 * index + 2], f"{experiment.rate:.0%}"
                for k, run in enumerate(outcome.runs[:repeats]):
                    _plot_traces(pair[:, k], experiment, run, f"{rate}, repeat {k + 1}")
                _plot_autocorrelation(pair[0, -1], outcome, f"{rate}: all repeats")
                values = read_draws(outcome.runs[0].folder, "singular_values")[..., 0]
                units = "log odds" if model == "b-svd" else _units(experiment)
                plot_trace(pair[1, -1], values, f"{rate}, repeat 1: largest singular value", units)
    note = (
        "Each colour is a chain. The paper traces entries of the factors, which differ between "
        "chains by sign, order or rotation even when the fit has converged. So each is shown with "
        "a held-out cell, on which samplers can be compared."
    )
    return gallery.finish("Cui and Gorodetsky: traces and autocorrelation", note)


def mad_histograms(study: Study) -> list[Path]:
    gallery = _Gallery(study, paper_experiments(study))
    for label, data in _HISTOGRAM_FIGURES.items():
        if not (found := gallery.select(label, data)):
            continue
        mads = {
            e: [read_draws(r.folder, "mad", "held_out") for r in o.runs] for e, o in found.items()
        }
        rates = sorted({experiment.rate for experiment in found})
        title = f"{TITLES[data]}: the MAD of held-out cells, mean ± sd over repeats"
        with gallery.figure(label, title, len(rates), len(found) // len(rates)) as axes:
            for row, rate in zip(axes, rates, strict=True):
                shown = [experiment for experiment in reversed(found) if experiment.rate == rate]
                top = max(np.quantile(mads[experiment], 0.995) for experiment in shown)
                edges = np.linspace(0, top, 25)
                for panel, experiment in zip(row, shown, strict=True):
                    shares = [
                        100 * np.histogram(np.minimum(mad, top), edges)[0] / len(mad)
                        for mad in mads[experiment]
                    ]
                    mean, sd = np.mean(shares, axis=0), np.std(shares, axis=0)
                    panel.bar(edges[:-1] + edges[1] / 2, mean, 0.9 * edges[1], yerr=sd)
                    panel.set(title=f"{experiment.model}, {rate:.0%}", ylabel="cells (%)")
                    panel.set_xlabel(f"MAD ({_units(experiment)})")
    note = "Panels in a row share their bins. The last bin also holds everything beyond it."
    return gallery.finish("Cui and Gorodetsky: histograms of the MAD", note)


def rank_revealing(study: Study) -> list[Path]:
    experiment = Experiment("synthetic-1", 0.4, "svd", "geodesic-nuts", rank=15)
    gallery = _Gallery(study, [experiment])
    values = read_draws(gallery.outcomes[experiment].runs[0].folder, "singular_values")
    title = f"Case 1 at 40%, of rank 10, fitted with rank {values.shape[-1]}"
    with gallery.figure(6, title, 1, 2) as axes:
        plot_singular_values(axes[0], values, _units(experiment))
    return gallery.finish("Cui and Gorodetsky: rank revealing", "The first repeat is shown.")
