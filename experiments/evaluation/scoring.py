"""Scores on held-out cells, once for every model."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bmc.arrays import Floats
from bmc.completion.models.units import root_mean_square
from bmc.completion.prediction.draws import batches, central_bounds
from bmc.observations import Cells, Observations

LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
FOREGROUND_THRESHOLD = 25.5


class Replicator(Protocol):
    """The part of a `Predictor` that a peer in a benchmark has too."""

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        """New observations, of shape (cells, draws)."""


@dataclass(frozen=True)
class Intervals:
    """For each cell the 90% interval and the MAD; for each of `LEVELS` the share covered."""

    lower: Floats
    upper: Floats
    mad: Floats
    coverage: Floats


def intervals(predictor: Replicator, cells: Observations, rng: np.random.Generator) -> Intervals:
    """The MAD of a cell is the median over draws of |predictive draw − value|."""
    lower, upper, mad = np.empty((3, len(cells)))
    covered = np.zeros(len(LEVELS))
    for batch in batches(cells.cells):
        values = cells.values[batch, None]
        draws = np.sort(predictor.replicate(rng, cells.cells.take(batch)), axis=1)
        low, high = central_bounds(draws, LEVELS)
        slack = 1e-12 * np.abs(values)  # a rating's step times its count may round differently
        covered += ((low - slack <= values) & (values <= high + slack)).sum(axis=0)
        lower[batch], upper[batch] = low[:, LEVELS.index(0.9)], high[:, LEVELS.index(0.9)]
        mad[batch] = np.sort(np.abs(draws - values), axis=1)[:, draws.shape[1] // 2]
    return Intervals(lower, upper, mad, covered / max(len(cells), 1))


def _quantiles(values: Floats) -> dict[str, float]:
    return {f"q{q:02}": float(np.percentile(values, q)) for q in (1, 50, 99)}


def score(observed: Floats, mean: Floats, bounds: Intervals) -> dict[str, Any]:
    errors = np.abs(mean - observed)
    rmse = root_mean_square(errors)
    return {
        "rmse": rmse,
        "mse": rmse * rmse,
        "mae": float(errors.mean()),
        "coverage90": float(bounds.coverage[LEVELS.index(0.9)]),
        "mad": _quantiles(bounds.mad),
        "abs_error": _quantiles(errors),
    }


def level_scores(observed: Floats, chances: dict[float, Floats]) -> dict[str, float]:
    """Of each level's probability at each cell.

    For the calibration error, all these probabilities are put into ten bins of equal width. It is
    the mean gap between a bin's probabilities and its share of hits, weighted by the probabilities.
    """
    stated, hits = np.array(list(chances.values())), np.equal.outer(list(chances), observed)
    bins = (10 * stated).astype(int).clip(max=9).ravel()
    counts, sums, found = (np.bincount(bins, x) for x in (None, stated.ravel(), hits.ravel()))
    return {
        "log_loss": float(-np.log((stated * hits).sum(axis=0).clip(1e-12)).mean()),
        "calibration_error": float(np.average(np.abs(sums - found) / counts.clip(1), weights=sums)),
    }


def foreground_scores(foreground: Floats, truth: Floats) -> dict[str, float]:
    """Pixel by pixel, over the frames where the truth is not NaN.

    A pixel counts as found if it differs from the background by a tenth of the grey scale. The
    average precision ranks the pixels by that difference, and so needs no threshold.
    """
    from sklearn.metrics import average_precision_score

    known = ~np.isnan(truth)
    sizes, real = np.abs(foreground[known]), truth[known] > 0
    if not real.any():
        return {}
    found = sizes > FOREGROUND_THRESHOLD
    hits = int(np.sum(found & real))
    return {
        "precision": hits / max(int(found.sum()), 1),
        "recall": hits / int(real.sum()),
        "f_measure": 2 * hits / int(found.sum() + real.sum()),
        "average_precision": float(average_precision_score(real, sizes)),
    }


def relative_errors(terms: dict[str, Floats], truth: dict[str, Floats]) -> dict[str, float]:
    """Of the terms that a simulation knows."""
    return {
        name: root_mean_square(terms[name] - true) / root_mean_square(true)
        for name, true in truth.items()
        if name in terms and true.any()
    }
