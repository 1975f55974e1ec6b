"""Models that need no sampler, and the plainest of them: every cell is its column's mean."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bmc.arrays import Floats
from bmc.completion.models.units import overall_scale
from bmc.completion.prediction.draws import REPLICATES
from bmc.likelihoods import Gaussian
from bmc.models import Capability, Estimate, Model, Prediction, Task
from bmc.observations import Cells, Observations


@dataclass(frozen=True)
class NormalPredictor:
    """Independent normal cells: each one's mean, that mean's sd, and the sd of an observation."""

    centres: Floats
    centre_sds: Floats
    predictive_sds: Floats

    def moments(self, cells: Cells) -> tuple[Floats, Floats]:
        return self.centres[cells], self.centre_sds[cells]

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        means = np.repeat(self.centres[cells][:, None], REPLICATES, axis=1)
        return Gaussian().replicate(rng, means, self.predictive_sds[cells][:, None])

    def imputations(self, rng: np.random.Generator, cells: Cells, count: int) -> Iterator[Floats]:
        """The cells are drawn independently, as no covariance between them is kept."""
        return (rng.normal(self.centres[cells], self.predictive_sds[cells]) for _ in range(count))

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
        centre, reach = mean[cells], special.ndtri(0.95) * np.sqrt(variance[cells] + noise[cells])
        return Prediction(centre, np.sqrt(variance[cells]), centre - reach, centre + reach)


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
        matrices = (
            np.broadcast_to(x, observations.shape) for x in (means, errors, np.hypot(sds, errors))
        )
        return NormalPredictor(*matrices)
