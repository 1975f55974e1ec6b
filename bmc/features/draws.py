"""Predictions of `f-svd`, from a chain's present state or from the kept draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.completion.prediction.draws import Draws, batches, checked_moments, share_of
from bmc.completion.predictor import predictors
from bmc.completion.state import State, noise_sds
from bmc.errors import require
from bmc.features.levels import chances_above
from bmc.features.populations import Picked, even_lots
from bmc.features.problem import Extras, Setting
from bmc.models import Prediction
from bmc.observations import Cells, Observations, Timetable

# What picks the lenders of the lines with no cells: a draw's number, or for a joint draw a stream.
Turn = int | np.random.Generator


class Lookup:
    """Some cells, ready to be predicted from draw after draw."""

    def __init__(self, setting: Setting, cells: Cells, timetable: Timetable | None) -> None:
        self.levels, populations = setting.levels, (setting.rows, setting.columns)
        found = [np.unique(lines, return_inverse=True) for lines in cells]
        self.picked = [Picked(own, x) for own, (x, _) in zip(populations, found, strict=True)]
        self.cells = Cells(*(places.astype(np.uint32) for _, places in found))
        times = timetable.of(cells) if timetable else np.full(len(cells.rows), np.nan)
        self.periods = setting.calendar.places(self.picked[0].numbers[self.cells.rows], times)

    def latents(self, state: State, extras: Extras, turn: Turn) -> tuple[Floats, Floats]:
        """The mean and sd of each cell's latent. A period that was not fitted adds to the sd."""
        state = restricted(self.picked, state, extras, turn)
        x, sds = predictors(state, self.cells), noise_sds(state, self.cells)
        if len(self.periods):
            scales = state.columns.scales[self.cells.columns]
            x += scales * np.append(extras.time_offsets, 0)[self.periods].sum(axis=0)
            sds = np.sqrt(sds**2 + scales**2 * (extras.time_spreads**2 @ (self.periods < 0)))
        return x, sds

    def expected(self, state: State, extras: Extras, turn: Turn) -> Floats:
        x, sds = self.latents(state, extras, turn)
        if not len(self.levels):
            return x
        return self.levels[0] + np.diff(self.levels) @ chances_above(extras.cuts, x, sds)


def restricted(picked: list[Picked], state: State, extras: Extras, turn: Turn) -> State:
    """The state of just these rows and columns."""
    lots = [
        even_lots(turn, side) if isinstance(turn, int) else turn.random(len(own.empty))
        for side, own in enumerate(picked)
    ]
    return state._replace(
        rows=picked[0].side(state.rows, extras.row_guess, lots[0]),
        columns=picked[1].side(state.columns, extras.column_guess, lots[1]),
    )


@dataclass(frozen=True, kw_only=True)
class FeatureDraws(Draws):
    """A cell gets its offsets in time if the `timetable` has it."""

    setting: Setting
    extras: list[Extras]
    timetable: Timetable | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.setting.rows.size, self.setting.columns.size

    @property
    def levels(self) -> Floats:
        return self.setting.levels

    @property
    def is_linear(self) -> bool:
        return not len(self.levels)

    @property
    def is_timed(self) -> bool:
        return bool(self.setting.calendar.seconds)

    def each(self) -> Iterator[tuple[State, Extras, int]]:
        return zip(self.states, self.extras, range(len(self.states)), strict=True)

    def of_chain(self, chain: int, chains: int) -> "FeatureDraws":
        return replace(super().of_chain(chain, chains), extras=share_of(self.extras, chain, chains))

    def of_lines(self, rows: Indices, columns: Indices) -> Iterator[State]:
        picked = [Picked(self.setting.rows, rows), Picked(self.setting.columns, columns)]
        return (restricted(picked, *draw) for draw in self.each())

    def moments(self, cells: Cells) -> tuple[Floats, Floats]:
        lookup = Lookup(self.setting, cells, self.timetable)
        mean, sd = checked_moments(len(cells.rows), (lookup.expected(*x) for x in self.each()))
        return self.limits.clip(self.unit * mean, cells.columns), self.unit * sd

    def probabilities(self, cells: Cells) -> Floats:
        """Of shape (cells, levels)."""
        found = np.zeros((len(self.levels) + 1, len(cells.rows)))
        for batch in batches(cells):
            lookup = Lookup(self.setting, cells.take(batch), self.timetable)
            for draw in self.each():
                found[1:-1, batch] += chances_above(draw[1].cuts, *lookup.latents(*draw))
        found[0] = len(self.states)
        return (found[:-1] - found[1:]).T.clip(0) / len(self.states)

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        if len(self.levels):  # evenly spaced quantiles
            shares = rng.permutation((np.arange(self.replicates) + 0.5) / self.replicates)
            passed = np.zeros((len(cells.rows), self.replicates), np.uint8)
            for totals in self.probabilities(cells).cumsum(axis=1).T[:-1]:
                passed += totals[:, None] < shares
            return self.limits.clip(self.levels[passed], cells.columns)
        lookup = Lookup(self.setting, cells, self.timetable)
        found = np.stack([lookup.latents(*draw) for draw in self.each()], axis=2)
        x, sds = np.tile(found, -(-self.replicates // len(self.states)))
        return self.limits.clip(self.unit * self.likelihood.replicate(rng, x, sds), cells.columns)

    def predict(self, cells: Cells) -> Prediction:
        return Prediction(*self.moments(cells), *self.interval(cells, 0.9)[1:])

    def imputations(self, rng: np.random.Generator, cells: Cells, count: int) -> Iterator[Floats]:
        lookup = Lookup(self.setting, cells, self.timetable)
        for index in self.far_apart(count):
            state, extras = self.states[index], self.extras[index]
            z = rng.normal(*lookup.latents(state, extras, rng))
            values = self.levels[np.searchsorted(extras.cuts, z)] if len(self.levels) else z
            yield self.limits.clip(self.unit * values, cells.columns)

    def folded_in(self, rows: Observations) -> "FeatureDraws":
        from bmc.features.new_rows import fold_in

        return fold_in(self, rows)


def at_times(predictor: Any, cells: Cells, times: Floats | None) -> Any:
    """The predictor, told these cells' times if it has offsets in time."""
    if not isinstance(predictor, FeatureDraws) or times is None:
        return predictor
    require(len(times) == len(cells.rows), "Give a time for every cell.")
    timetable, known = Timetable.listing(cells, times), cells.rows < predictor.shape[0]
    known &= cells.columns < predictor.shape[1]  # all unknown labels share one number
    require(
        not timetable or np.array_equal(timetable.of(cells)[known], times[known], equal_nan=True),
        "A cell is listed at two times. Predict it for one time at a time.",
    )
    return replace(predictor, timetable=timetable)


def level_probabilities(predictor: Any, cells: Cells) -> dict[float, Floats]:
    """By the levels' values. It is empty unless the likelihood is ordinal."""
    if not isinstance(predictor, FeatureDraws) or predictor.is_linear:
        return {}
    return dict(zip(predictor.levels.tolist(), predictor.probabilities(cells).T, strict=True))
