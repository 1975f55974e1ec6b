"""What a run of a reduction model adds to its folder: scores, loadings, scales and classes."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.ticker import MaxNLocator
from scipy import stats

from bmc.arrays import Floats
from bmc.completion.posterior import Posterior
from bmc.observations import Classes
from bmc.reduction.summaries import Components, aligned
from experiments import outputs
from experiments.figures import figure, predictor_units
from experiments.job import Job

FILES = (
    "scores.csv", "loadings.csv", "scales.csv", "columns.csv", "coefficients.csv", "classes.csv",
    "scree.png", "scores.png",
)  # fmt: skip
_MOST_POINTS, _MOST_ELLIPSES, _MOST_NAMES = 5000, 60, 40


def write(job: Job, folder: Path, posterior: Posterior, draw: bool) -> dict[str, Any]:
    """Write the tables, draws and figures, and return the scores on held-out classes."""
    dataset, found = job.dataset, aligned(posterior)
    rows, columns = {"row": dataset.row_labels}, {"column": dataset.column_labels}
    components = {"component": np.arange(1, posterior.problem.rank + 1)}
    draws: dict[str, tuple[dict[str, Any], Floats]] = {
        "scores": (rows | components, found.scores),
        "loadings": (columns | components, found.loadings),
        "scales": (components, found.scales),
    }
    metrics: dict[str, Any] = {}
    if posterior.problem.classes:
        terms = {"term": ["intercept", *(f"component {k}" for k in components["component"])]}
        classes = {"class": list(dataset.class_names[1:])}
        draws["coefficients"] = terms | classes, found.coefficients[..., 1:]
        chances = posterior.draws.class_probabilities()
        metrics = _classify(job, folder, posterior.problem.classes, chances)
    for name, (labels, values) in draws.items():
        table = summarise(labels, values)
        if name == "coefficients":
            table.insert(2, "against", dataset.class_names[0])
        outputs.write_frame(folder / f"{name}.csv", table)

    per_column = {"mean": found.means, "unit": np.broadcast_to(found.units, found.means.shape)}
    if posterior.problem.prior.has_noise:
        per_column["noise_sd"] = found.noise_sds
    parameters = np.stack(list(per_column.values()), axis=-1)
    table = summarise(columns | {"parameter": list(per_column)}, parameters)
    outputs.write_frame(folder / "columns.csv", table)
    outputs.add_draws(folder / "posterior.nc", "components", posterior.kept_draws, draws)
    if draw:
        _draw_scree(job, folder, found.scales, predictor_units(job, posterior))
        _draw_scores(job, folder, found)
    return metrics


def summarise(labels: dict[str, Any], draws: Floats) -> pd.DataFrame:
    """A line for each quantity in draws of shape (chain, draw, ...), with its 90% interval."""
    places = np.indices(draws.shape[2:]).reshape(len(labels), -1)
    table = {
        name: np.asarray(values)[place]
        for (name, values), place in zip(labels.items(), places, strict=True)
    }
    flat = draws.reshape(-1, places.shape[1])
    lower, upper = np.quantile(flat, [0.05, 0.95], axis=0)
    shifts = flat - flat[0]  # so that a constant has an sd of exactly 0
    moments = {"mean": flat[0] + shifts.mean(axis=0), "sd": shifts.std(axis=0)}
    return pd.DataFrame(table | moments | {"lower": lower, "upper": upper})


def _classify(job: Job, folder: Path, fitted: Classes, chances: Floats) -> dict[str, Any]:
    held = job.test.classes.codes if job.test.classes else np.full(len(chances), -1)
    names = np.array([*job.dataset.class_names, ""], dtype=object)  # so that −1 is blank
    table = {
        "row": job.dataset.row_labels,
        "observed": names[np.maximum(fitted.codes, held)],
        "role": np.select([fitted.codes >= 0, held >= 0], ["fitted", "held out"], "unlabelled"),
        "predicted": names[chances.argmax(axis=1)],
    }
    table |= {f"p({name})": column for name, column in zip(names, chances.T, strict=False)}
    outputs.write_frame(folder / "classes.csv", pd.DataFrame(table))
    truth, chances = held[held >= 0], chances[held >= 0]
    if not len(truth):
        return {}
    majority = np.bincount(fitted.codes[fitted.codes >= 0]).argmax()
    scores = {
        "held_out": len(truth),
        "error": float(np.mean(chances.argmax(axis=1) != truth)),
        "log_loss": float(-np.log(chances[np.arange(len(truth)), truth].clip(1e-300)).mean()),
        "majority_error": float(np.mean(truth != majority)),
    }
    return {"classification": scores}


def _draw_scree(job: Job, folder: Path, scales: Floats, units: str) -> None:
    shares = (scales / scales.max()) ** 2
    shares *= 100 / shares.sum(axis=-1, keepdims=True)
    panels = (scales, f"scale ({units})"), (shares, "share of the low-rank part's variance (%)")
    with figure(folder / "scree.png", f"Scree plot: {job.title}", 1, 2) as axes:
        for panel, (draws, label) in zip(axes[0], panels, strict=True):
            low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=(0, 1))
            bars = middle - low, high - middle
            panel.errorbar(np.arange(len(low)) + 1, middle, bars, marker="o", ms=3, capsize=2)
            panel.set(xlabel="component", ylabel=label, ylim=0, title="Median and 90% interval")
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_scores(job: Job, folder: Path, found: Components) -> None:
    rows = found.scores.shape[2]
    shown = np.unique(np.linspace(0, rows - 1, _MOST_POINTS, dtype=int))
    draws = np.concatenate(found.scores[:, :, shown])
    # Axes of like scale spin from draw to draw. That moves all rows together, and is taken out.
    left, _, right = np.linalg.svd(draws.transpose(0, 2, 1) @ draws.mean(axis=0))
    draws = draws @ (left @ right)[..., :2]
    classes = job.dataset.observations.classes
    codes = classes.codes[shown] if classes else np.zeros(len(shown), int)
    colours = np.array([f"C{code % 10}" if code >= 0 else "black" for code in codes])
    with figure(folder / "scores.png", f"Scores: {job.title}", size=(7, 5.6)) as axes:
        panel, centres = axes[0, 0], draws.mean(axis=0)
        if centres.shape[1] == 1:
            panel.vlines(
                shown + 1, *np.quantile(draws[..., 0], [0.05, 0.95], 0), colours, alpha=0.3
            )
            panel.set(xlabel="row", ylabel="score (no units)", title="Means and 90% intervals")
            centres = np.column_stack([shown + 1, centres])
        else:
            _plot_ellipses(panel, draws, colours)
        for code in np.unique(codes):
            name = job.dataset.class_names[code][:30] if classes and code >= 0 else "unlabelled"
            points = centres[codes == code].T
            panel.scatter(*points, s=9, color=colours[codes == code][0], label=f" {name}")
        if classes:
            panel.legend(title="class")
        for label, centre in zip(
            job.dataset.row_labels, centres[: rows * (rows <= _MOST_NAMES)], strict=False
        ):
            panel.annotate(str(label)[:20], centre, (3, 3), textcoords="offset points", size=7)


def _plot_ellipses(panel: Axes, draws: Floats, colours: np.ndarray) -> None:
    """The 90% region of the normal that has a row's mean and covariance."""
    picks = np.unique(np.linspace(0, draws.shape[1] - 1, _MOST_ELLIPSES, dtype=int))
    centres = draws[:, picks].mean(axis=0)
    shifts = draws[:, picks] - centres
    variances, axes = np.linalg.eigh(np.einsum("sia,sib->iab", shifts, shifts) / len(draws))
    widths, heights = 2 * np.sqrt(stats.chi2.ppf(0.9, 2) * variances.clip(0)).T
    angles = np.degrees(np.arctan2(axes[:, 1, 0], axes[:, 0, 0]))
    style: dict[str, Any] = {"facecolors": "none", "edgecolors": colours[picks], "alpha": 0.35}
    placing = {"units": "xy", "offsets": centres, "offset_transform": panel.transData}
    panel.add_collection(EllipseCollection(widths, heights, angles, **style | placing))
    reach = np.sqrt(stats.chi2.ppf(0.9, 2)) * shifts.std(axis=0)
    panel.update_datalim(np.vstack([centres - reach, centres + reach]))
    some = f" of {len(picks)} rows" * (len(picks) < draws.shape[1])
    panel.set(xlabel="score on component 1 (no units)", ylabel="score on component 2 (no units)")
    panel.set_title(f"Posterior means, and the 90% regions{some}")
