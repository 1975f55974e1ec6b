"""Models that need no sampler, and the plainest of them: every cell is its column's mean."""

from dataclasses import dataclass

import numpy as np

from bmc.arrays import Floats
from bmc.completion.posterior import REPLICATES
from bmc.completion.units import overall_scale
from bmc.likelihoods import Gaussian
from bmc.models import Model
from bmc.observations import Cells, Observations


@dataclass(frozen=True)
class NormalFit:
    """`mean` and `sd` are of the expected value at the cells asked for.

    The two matrices give every cell's normal predictive distribution.
    """

    mean: Floats
    sd: Floats
    centres: Floats
    predictive_sds: Floats

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        means = np.repeat(self.centres[cells][:, None], REPLICATES, axis=1)
        return Gaussian().replicate(rng, means, self.predictive_sds[cells][:, None])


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
        matrices = (np.broadcast_to(x, observations.shape) for x in (means, np.hypot(sds, errors)))
        return NormalFit(means[cells.columns], errors[cells.columns], *matrices)
