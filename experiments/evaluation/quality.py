"""columns_quality.csv: how well each column's hidden cells came back."""

import numpy as np
import pandas as pd

from bmc.arrays import Floats
from bmc.auto.trials import Recovered
from bmc.completion.models.units import root_mean_square
from bmc.domains import by_column, domains_of
from bmc_data_loaders.dataset import Dataset

_LEAST_HIDDEN, _USELESS = 8, 0.97


def columns_quality(dataset: Dataset, found: Recovered | None) -> pd.DataFrame:
    """The error is the RMSE, or for a category or a binary column the share that is wrong."""
    data = dataset.observations
    kinds = np.array([domain.kind for domain in domains_of(data)])
    nominal, figures = np.isin(kinds, ["binary", "category"]), np.full((3, len(kinds)), np.nan)
    hidden = np.bincount(found.hidden.columns if found else [], minlength=len(kinds))
    for j, picks in by_column(found.hidden.columns) if found else ():
        assert found
        truth, guesses = found.hidden.values[picks], (found.filled[picks], found.baseline[picks])
        figures[:2, j] = [_error(guess, truth, nominal[j]) for guess in guesses]
        if not nominal[j]:
            figures[2, j] = np.mean((found.lower[picks] <= truth) & (truth <= found.upper[picks]))
    ratios = np.divide(
        figures[0], figures[1], out=np.full(len(kinds), np.nan), where=figures[1] > 0
    )
    return pd.DataFrame(
        {
            "column": dataset.column_labels,
            "kind": kinds,
            "gaps": data.shape[0] - data.column_counts(),
            "hidden": hidden,
            "measure": np.where(nominal, "share wrong", "rmse"),
            "error": figures[0],
            "baseline_error": figures[1],
            "error_ratio": ratios,
            "coverage90": figures[2],
        }
    )


def _error(guess: Floats, truth: Floats, nominal: bool) -> float:
    return float(np.mean(guess != truth)) if nominal else root_mean_square(guess - truth)


def unpredictable(quality: pd.DataFrame) -> list[str]:
    """The columns with gaps that came back no better than their mean or commonest level."""
    told = (quality.gaps > 0) & (quality.hidden >= _LEAST_HIDDEN)
    return [str(name) for name in quality.column[told & (quality.error_ratio > _USELESS)]]
