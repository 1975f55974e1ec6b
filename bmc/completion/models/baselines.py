"""Models that need no sampler, and the plainest of them: every cell is its column's mean."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bmc.arrays import Floats, Indices
from bmc.completion.models.units import overall_scale
from bmc.completion.prediction.draws import REPLICATES
from bmc.likelihoods import Gaussian
from bmc.limits import UNLIMITED, Limits
from bmc.models import Capability, Estimate, Interval, Model, Prediction, Task
from bmc.observations import Cells, Observations


def normal_interval(
    centres: Floats, sds: Floats, level: float, limits: Limits, columns: Indices
) -> Interval:
    reach = special.ndtri((1 + level) / 2) * sds
    return Interval(sds, *(limits.clip(centres + sign * reach, columns) for sign in (-1, 1)))


@dataclass(frozen=True)
class NormalPredictor:
    """Independent normal cells: each one's mean, that mean's sd, and the sd of an observation."""

    centres: Floats
    centre_sds: Floats
    predictive_sds: Floats
    limits: Limits = UNLIMITED

    def moments(self, cells: Cells) -> tuple[Floats, Floats]:
        return self.limits.clip(self.centres[cells], cells.columns), self.centre_sds[cells]

    def interval(self, cells: Cells, level: float) -> Interval:
        sds = self.predictive_sds[cells]
        return normal_interval(self.centres[cells], sds, level, self.limits, cells.columns)

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        means = np.repeat(self.centres[cells][:, None], REPLICATES, axis=1)
        values = Gaussian().replicate(rng, means, self.predictive_sds[cells][:, None])
        return self.limits.clip(values, cells.columns)

    def imputations(self, rng: np.random.Generator, cells: Cells, count: int) -> Iterator[Floats]:
        """The cells are drawn independently, as no covariance between them is kept."""
        for _ in range(count):
            values = rng.normal(self.centres[cells], self.predictive_sds[cells])
            yield self.limits.clip(values, cells.columns)

    def predict(self, cells: Cells) -> Prediction:
        """A cell outside the matrix, in the next row or column, is like any of those beside it."""
        matrices = self.centres, self.centre_sds, self.predictive_sds
        # Where all rows are one and the same, as the column mean's are, one stands for them.
        alike = slice(None if any(matrix.strides[0] for matrix in matrices) else 1)
        mean, variance = self.centres[alike], self.centre_sds[alike] ** 2
        noise = self.predictive_sds[alike] ** 2 - variance
        cells = Cells(np.minimum(cells.rows, len(mean)), cells.columns)
        for axis in 0, 1:
            extras = mean.mean(axis), variance.mean(axis) + mean.var(axis), noise.mean(axis)
            mean, variance, noise = (
                np.append(matrix, np.expand_dims(extra, axis), axis)
                for matrix, extra in zip((mean, variance, noise), extras, strict=True)
            )
        sds, columns = np.sqrt(variance[cells] + noise[cells]), cells.columns
        bounds = normal_interval(mean[cells], sds, 0.9, self.limits, columns)[1:]
        return Prediction(self.limits.clip(mean[cells], columns), np.sqrt(variance[cells]), *bounds)


class Baseline(Model):
    family = "completion"
    capabilities = Capability.CELLS | Capability.IMPUTATIONS

    def predictor(self, observations: Observations, rng: np.random.Generator) -> NormalPredictor:
        raise NotImplementedError

    def fit(self, sampler: Any, task: Task) -> Estimate:
        found = self.predictor(task.observations, np.random.default_rng(task.seed))
        return Estimate(*found.moments(task.cells), {"warnings": []}, found)


class ColumnMean(Baseline):
    def predictor(self, observations: Observations, rng: np.random.Generator) -> NormalPredictor:
        """A column's variance gets one extra cell at the overall variance, so none is zero."""
        columns, means = observations.columns, observations.column_means()
        scale = overall_scale(observations.values, centred=True)
        residuals = (observations.values - means[columns]) / scale
        counts = np.maximum(np.bincount(columns, minlength=len(means)), 1)
        sds = scale * np.sqrt((np.bincount(columns, residuals**2, len(means)) + 1) / counts)
        errors = sds / np.sqrt(counts)
        centres, centre_sds, spreads = (
            np.broadcast_to(x, observations.shape) for x in (means, errors, np.hypot(sds, errors))
        )
        return NormalPredictor(centres, centre_sds, spreads)
