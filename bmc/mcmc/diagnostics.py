"""Whether chains have mixed. Draws have shape (chain, draw, quantity)."""

import warnings
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from bmc.arrays import Floats

# The limit is on the largest of some 200 estimates, which chance alone takes past the usual 1.01.
RHAT_LIMIT = 1.05
LEAST_ESS = 100
DIVERGENCE_LIMIT = 0.01
LEAST_DRAWS = 8
MONITORED = 200  # cells that a fit is judged by


class Mixing(NamedTuple):
    """Rank-normalised R-hat and bulk effective sample size (Vehtari et al. 2021)."""

    ess_median: float
    ess_q05: float
    rhat_max: float

    @property
    def converged(self) -> bool:
        return self.rhat_max <= RHAT_LIMIT and self.ess_median >= LEAST_ESS


def mixing(draws: Floats) -> Mixing | None:
    """Diagnostics over the quantities that vary, or None if the draws are too few to tell."""
    draws = draws[:, :, np.ptp(draws, axis=(0, 1)) > 0]
    if draws.shape[1] < LEAST_DRAWS or not draws.shape[2]:
        return None
    half = draws.shape[1] // 2
    # R-hat needs two chains, so a lone chain is compared with itself.
    chains = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half, -1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        sizes = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")
        rhats = array_stats.rhat(chains, chain_axis=0, draw_axis=1)
    if not (np.isfinite(sizes).all() and np.isfinite(rhats).all()):
        return None
    return Mixing(float(np.median(sizes)), float(np.quantile(sizes, 0.05)), float(rhats.max()))


def autocorrelation(draws: Floats, lags: int) -> Floats:
    """Of shape (quantity, lag), averaged over chains. A quantity that never moves gives 1."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        each = array_stats.autocorr(np.moveaxis(draws, 1, -1), axis=-1)[..., : lags + 1]
    return np.nan_to_num(each, nan=1.0).mean(axis=0)
