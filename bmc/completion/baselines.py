"""Models that need no sampler, and the plainest of them: every cell is its column's mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from bmc.arrays import Floats
from bmc.completion.draws import REPLICATES, Prediction
from bmc.completion.units import overall_scale
from bmc.likelihoods import Gaussian
from bmc.models import Model
from bmc.observations import Cells, Observations


@dataclass(frozen=True)
class NormalFit:
    """`mean` and `sd` are of the expected value at the cells asked for.

    The matrices give the same for every cell, and the sd of its normal predictive distribution.
    """

    mean: Floats
    sd: Floats
    centres: Floats
    centre_sds: Floats
    predictive_sds: Floats

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        means = np.repeat(self.centres[cells][:, None], REPLICATES, axis=1)
        return Gaussian().replicate(rng, means, self.predictive_sds[cells][:, None])

    def imputations(self, rng: np.random.Generator, cells: Cells, count: int) -> Iterator[Floats]:
        """The cells are drawn independently, as no covariance between them is kept."""
        return (rng.normal(self.centres[cells], self.predictive_sds[cells]) for _ in range(count))

    def predict(self, cells: Cells) -> Prediction:
        """A cell outside the matrix, in the next row or column, is like any of those beside it."""
        mean, variance = self.centres, self.centre_sds**2
        noise = self.predictive_sds**2 - variance
        # A matrix of one row stands for rows that are all alike.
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
    def fit(self, observations: Observations, cells: Cells, rng: np.random.Generator) -> NormalFit:
        raise NotImplementedError


class ColumnMean(Baseline):
    def fit(self, observations: Observations, cells: Cells, rng: np.random.Generator) -> NormalFit:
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
        return NormalFit(means[cells.columns], errors[cells.columns], *matrices)
