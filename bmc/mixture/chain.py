"""What the two chains of `mixture` share: the latents, and the moves within a column."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.kernels.lanes import padded_zeros
from bmc.mixture.columns import ColumnPrior, ColumnState, update_columns
from bmc.mixture.layout import Known, Latents, Layout
from bmc.observations import Observations


@dataclass(frozen=True)
class Problem:
    latents: Latents
    known: Known
    prior: ColumnPrior = ColumnPrior()  # noqa: RUF009  It is a tuple.

    @classmethod
    def of(cls, layout: Layout, observations: Observations) -> Self:
        return cls(layout.latents, layout.known(observations))

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and the latents."""
        return self.known.lows.shape[1], self.known.lows.shape[0]

    @cached_property
    def gaps(self) -> np.ndarray:
        """Of shape (row, latent): the cells of which nothing is known."""
        return np.ascontiguousarray(self.known.gaps.T)


class LogNormal(NamedTuple):
    median: float
    sd: float

    def log_density(self, x: Floats | float) -> Floats:
        """Of log x, up to a constant."""
        return -0.5 * (np.log(x / self.median) / self.sd) ** 2


def with_padding(array: Floats) -> Floats:
    found = padded_zeros(array.size // array.shape[-1], array.shape[-1])
    found = found.reshape(*array.shape[:-1], -1)
    found[..., : array.shape[-1]] = array
    return found


def metropolis(
    rng: np.random.Generator,
    likelihood: Callable[[float], float],
    prior: LogNormal,
    value: float,
    level: float | None = None,
) -> tuple[float, float]:
    """A step of a random size. `level` is the log likelihood at `value`, and is returned too."""
    level = likelihood(value) if level is None else level
    proposed = float(value * np.exp(np.exp(-2.5 * rng.random()) * rng.standard_normal()))
    other = likelihood(proposed)
    gain = other - level + prior.log_density(proposed) - prior.log_density(value)
    return (proposed, other) if gain > -rng.standard_exponential() else (value, level)


def listed(mask: np.ndarray) -> tuple[Indices, Indices]:
    """Where each row's entries start in the list of a mask's true columns, and that list."""
    return np.r_[0, mask.sum(axis=1).cumsum()], np.nonzero(mask)[1].astype(np.uint32)


def starting_scores(latents: Latents, known: Known, limits: Floats) -> Floats:
    """Of shape (latent, row): scores, or a category's latents, that agree with what is known."""
    lows, highs = known.lows, np.where(np.isnan(known.highs), limits[:, :1], known.highs)
    least = np.where(lows > -np.inf, lows, np.minimum(highs, 1.0) - 1)
    most = np.where(highs < np.inf, highs, np.maximum(lows, -1.0) + 1)
    scores = np.where(known.gaps, 0.0, (least + most) / 2)
    for c in np.flatnonzero(latents.widths):
        chosen = np.where(lows[c] == c - latents.firsts[c] + 1, 0.7, -0.7) - latents.offsets[c]
        scores[c] = np.where(known.gaps[c], 0.0, chosen)
    return scores


class LatentChain:
    """`means` and `sds` are those of each latent given all else, when it was last moved."""

    saved: tuple[str, ...] = "rng", "latents", "columns"

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, (rows, width) = problem, rng, problem.shape
        limits, (lows, highs) = np.zeros((width, 2)), problem.known
        for c in np.flatnonzero(np.isnan(highs).any(axis=1)):
            seen = highs[c, np.isfinite(highs[c])]
            limits[c] = np.quantile(seen, 0.02) if len(seen) else 0.0, 0.2
        self.columns = ColumnState(problem.latents.knots.copy(), limits)
        self.latents = (padded_zeros(rows, width),)  # in a tuple, so that it is restored in place
        self.y[:, :width] = starting_scores(problem.latents, problem.known, limits).T
        self.means, self.sds = np.zeros_like(lows), np.ones_like(lows)

    @property
    def y(self) -> Floats:
        """The latents, of shape (row, padded latent)."""
        return self.latents[0]

    def update_columns(self, first: int, stop: int) -> None:
        own = self.problem
        given = own.prior, own.latents, own.known, self.columns, self.y, self.means, self.sds
        update_columns(self.rng, *given, first, stop)

    def initialise(self) -> Iterator[None]:
        yield from ()

    def step(self, tuning: bool) -> bool:
        raise NotImplementedError

    def traced(self) -> dict[str, Floats]:
        raise NotImplementedError

    def parameters(self) -> Floats:
        """What a new row needs of this draw, in single precision: see `new_rows`."""
        raise NotImplementedError
