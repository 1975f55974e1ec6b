"""Predictions from the kept draws of a fit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from bmc.arrays import Floats, Indices
from bmc.completion.predictor import predictors
from bmc.completion.state import Side, State, noise_sds
from bmc.likelihoods import Gaussian, Likelihood
from bmc.limits import UNLIMITED, Limits
from bmc.mcmc.moments import Moments, pool
from bmc.models import Interval, Prediction
from bmc.observations import Cells, Observations

REPLICATES = 1000
_BATCH, _BATCH_ROWS = 4000, 1000
Kept = TypeVar("Kept")


def batches(cells: Cells) -> Iterator[slice]:
    """Runs of the cells, each few enough for their replicates to be in memory at once."""
    return (slice(start, start + _BATCH) for start in range(0, len(cells.rows), _BATCH))


def share_of(kept: list[Kept], chain: int, chains: int) -> list[Kept]:
    """One chain's part of a list that holds equally many entries of each chain in turn."""
    count = len(kept) // chains
    return kept[chain * count : (chain + 1) * count]


def central_bounds(ordered: Floats, levels: ArrayLike) -> tuple[Floats, Floats]:
    """The ends of the intervals that hold these shares of each cell's sorted replicates."""
    tails = np.round(ordered.shape[1] * (1 - np.asarray(levels)) / 2).astype(int)
    return ordered[:, tails], ordered[:, -1 - tails]


def checked_moments(size: int, draws: Iterable[Floats]) -> tuple[Floats, Floats]:
    moments = Moments(size)
    for draw in draws:
        moments.add(draw)
    mean, sd = pool([moments])
    if not (np.isfinite(mean).all() and np.isfinite(sd).all()):
        raise FloatingPointError("Some predictions are not finite.")
    return mean, sd


@dataclass(frozen=True)
class Draws:
    """The `Predictor` of a model with chains: an average over kept states."""

    likelihood: Likelihood
    has_noise: bool
    unit: float
    states: list[State]
    coefficients: Floats | None = None  # of the classes' log odds, (draw, 1 + rank, class)
    limits: Limits = UNLIMITED
    replicates: int = REPLICATES  # about how many new observations `replicate` draws of a cell

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.states[0].rows.factor), len(self.states[0].columns.factor)

    @property
    def rank(self) -> int:
        return len(self.states[0].singular_values)

    @property
    def is_linear(self) -> bool:
        """Whether a cell's expected value is its predictor."""
        return isinstance(self.likelihood, Gaussian)

    def of_lines(self, rows: Indices, columns: Indices) -> Iterator[State]:
        """Each state, with just these rows and columns."""
        for state in self.states:
            yield state._replace(rows=state.rows.take(rows), columns=state.columns.take(columns))

    def of_chain(self, chain: int, chains: int) -> Self:
        """The predictor of one chain alone, with its share of the replicates."""
        states = share_of(self.states, chain, chains)
        return replace(
            self, states=states, coefficients=None, replicates=-(-self.replicates // chains)
        )

    def far_apart(self, count: int) -> Indices:
        return ((np.arange(count) + 0.5) * len(self.states) / count).astype(int)

    def moments(self, cells: Cells) -> tuple[Floats, Floats]:
        """The mean and sd of each cell's expected value."""
        each = (self.likelihood.mean(predictors(state, cells)) for state in self.states)
        mean, sd = checked_moments(len(cells.rows), each)
        return self.limits.clip(self.unit * mean, cells.columns), self.unit * sd

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        """New observations, of shape (cells, about `replicates`). Each cell's stand alone."""
        repeats = -(-self.replicates // len(self.states))
        sds = np.tile(np.stack([noise_sds(state, cells) for state in self.states], 1), repeats)
        x = np.tile(np.stack([predictors(state, cells) for state in self.states], 1), repeats)
        return self.limits.clip(self.unit * self.likelihood.replicate(rng, x, sds), cells.columns)

    def interval(self, cells: Cells, level: float) -> Interval:
        found = np.empty((3, len(cells.rows)))
        for batch in batches(cells):
            replicates = np.sort(self.replicate(np.random.default_rng(0), cells.take(batch)))
            sds = self.unit * (replicates / self.unit).std(axis=1)
            found[:, batch] = sds, *central_bounds(replicates, level)
        return Interval(*found)

    def predict(self, cells: Cells) -> Prediction:
        """A cell outside the matrix, in the next row or column, gets the prior's prediction."""
        unseen = any(np.any(c >= size) for c, size in zip(cells, self.shape, strict=True))
        draws = self.with_unseen_lines() if unseen else self
        cells = Cells(*(indices.astype(np.uint32) for indices in cells))
        return Prediction(*draws.moments(cells), *draws.interval(cells, 0.9)[1:])

    def imputations(self, rng: np.random.Generator, cells: Cells, count: int) -> Iterator[Floats]:
        """Joint draws of new observations at the cells, from states that lie far apart."""
        for index in self.far_apart(count):
            x, sds = predictors(self.states[index], cells), noise_sds(self.states[index], cells)
            if self.has_noise:
                values = rng.normal(self.likelihood.mean(x), sds)
            else:
                values = self.likelihood.replicate(rng, x, sds)
            yield self.limits.clip(self.unit * values, cells.columns)

    def with_rows(self, rows: Observations) -> Iterator[tuple[slice, "Draws"]]:
        """Rows that were not in the fit: a range of them at a time, with its predictor."""
        for start in range(0, rows.shape[0], _BATCH_ROWS):
            stop = min(start + _BATCH_ROWS, rows.shape[0])
            yield slice(start, stop), self.folded_in(rows.of_rows(np.arange(start, stop)))

    def folded_in(self, rows: Observations) -> "Draws":
        from bmc.completion.prediction.new_rows import fold_in

        return fold_in(self, rows)

    def without_outliers(self) -> "Draws":
        """No row has parameters that another could take, so there is nothing to leave out."""
        return self

    def class_probabilities(self) -> Floats:
        """Of shape (rows, classes)."""
        assert self.coefficients is not None
        pairs = zip(self.states, self.coefficients, strict=True)
        each = (softmax(beta[0] + state.rows.factor @ beta[1:], axis=1) for state, beta in pairs)
        return sum(each, np.zeros(1)) / len(self.states)

    def with_unseen_lines(self) -> "Draws":
        """With one more row and column, of which nothing is known.

        Each state appears twice, with opposite draws of them, which steadies the mean.
        """
        rng, states = np.random.default_rng(0), []
        for state in self.states:
            rows, columns = (
                _with_unseen_line(rng, state.rows),
                _with_unseen_line(rng, state.columns),
            )
            states += [state._replace(rows=rows[k], columns=columns[k]) for k in (0, 1)]
        return replace(self, states=states, coefficients=None)


def _with_unseen_line(rng: np.random.Generator, side: Side) -> list[Side]:
    """The prior of a new line is the population of the fitted ones."""
    factor = rng.normal(0, np.sqrt(np.mean(side.factor**2)), side.factor.shape[1])
    offset, like = rng.normal(0, side.offsets.std()), rng.integers(len(side.offsets))
    return [
        side._replace(
            factor=np.vstack([side.factor, sign * factor]),
            offsets=np.append(side.offsets, side.offsets.mean() + sign * offset),
            noise_weights=np.append(side.noise_weights, side.noise_weights[like]),
            scales=np.append(side.scales, side.scales[like]),
        )
        for sign in (1, -1)
    ]
