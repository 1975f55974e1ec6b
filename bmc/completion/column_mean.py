"""The baseline: every cell is its column's mean."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bmc.arrays import Floats
from bmc.completion.posterior import REPLICATES
from bmc.completion.units import overall_scale
from bmc.likelihoods import Gaussian
from bmc.observations import Cells, Observations


@dataclass(frozen=True)
class ColumnMeanFit:
    """`mean` and `sd` are of the expected value at the cells asked for."""

    mean: Floats
    sd: Floats
    column_means: Floats
    predictive_sds: Floats

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        means = np.repeat(self.column_means[cells.columns, None], REPLICATES, axis=1)
        return Gaussian().replicate(rng, means, self.predictive_sds[cells.columns, None])


@dataclass(frozen=True, kw_only=True)
class ColumnMean:
    samplers: ClassVar[tuple[str, ...]] = ("none",)
    rank: int | None = None  # ignored, so that a sweep over models can set it

    def check(self, observations: Observations) -> None:
        """Any data will do."""

    def fit(self, observations: Observations, cells: Cells) -> ColumnMeanFit:
        """A column's variance gets one extra cell at the overall variance, so none is zero."""
        columns, means = observations.columns, observations.column_means()
        scale = overall_scale(observations.values, centred=True)
        residuals = (observations.values - means[columns]) / scale
        counts = np.maximum(np.bincount(columns, minlength=len(means)), 1)
        sds = scale * np.sqrt((np.bincount(columns, residuals**2, len(means)) + 1) / counts)
        errors = sds / np.sqrt(counts)
        return ColumnMeanFit(
            means[cells.columns], errors[cells.columns], means, np.hypot(sds, errors)
        )
