"""Offsets in time: one for each row and day, and within it one for each five minutes.

They add to the row's own offset, and each length of period has a learned spread.
"""

from typing import NamedTuple, Self

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.completion.state import Side
from bmc.completion.updates.scales import draw_scale
from bmc.kernels.compiler import kernel

PERIODS = (86_400, 300)  # seconds. Each is a whole number of the next.
SPREAD_RATE = 3.0  # of the spreads' exponential prior
_BITS = 36  # of a key, that number the period


def _keys(rows: Indices, times: Floats, seconds: int) -> Indices:
    """Cells with no time have a period of their own."""
    periods = np.nan_to_num(times // seconds + 2 ** (_BITS - 1)).clip(0, 2**_BITS - 1)
    return rows.astype(np.int64) << _BITS | periods.astype(np.int64)


class Calendar(NamedTuple):
    """The periods in which each row has fitted cells, for each length of period."""

    seconds: tuple[int, ...] = ()
    keys: tuple[Indices, ...] = ()  # ascending

    @classmethod
    def of(cls, rows: Indices, times: Floats) -> tuple[Self, list[Indices], Indices]:
        """Also gives each period's parent, a longer period or a row, and each cell's shortest.

        A length that splits no period of the one before is left out.
        """
        seconds, keys, parents, places = list[int](), list[Indices](), list[Indices](), rows
        for length in PERIODS:
            found, inverse = np.unique(_keys(rows, times, length), return_inverse=True)
            if not keys or len(found) > len(keys[-1]):
                parents.append(np.empty(len(found), np.int64))
                parents[-1][inverse], places = places, inverse.astype(np.uint32)
                seconds.append(length)
                keys.append(found)
        return cls(tuple(seconds), tuple(keys)), parents, places

    def places(self, rows: Indices, times: Floats) -> Indices:
        """Of shape (lengths, cells), among all the periods. −1 for one that was not fitted."""
        found, first = np.full((len(self.keys), len(rows)), -1), 0
        for own, length, keys in zip(found, self.seconds, self.keys, strict=True):
            if len(keys):
                wanted = _keys(rows, times, length)
                places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
                hits = (keys[places] == wanted) & ~np.isnan(times)
                own[hits], first = first + places[hits], first + len(keys)
        return found


@kernel
def _draw_spread(rng: np.random.Generator, old: float, sums: Floats) -> float:
    return draw_scale(rng, old, (1.0, SPREAD_RATE, 0.0), sums)


class TimeOffsets:
    saved = "offsets", "spreads"

    def __init__(self, parents: list[Indices]) -> None:
        self.parents, self.spreads = parents, np.full(len(parents), 0.1)
        self.offsets = tuple(np.zeros(len(own)) for own in parents)

    def totals(self, of_rows: Floats) -> list[Floats]:
        """Running sums down the tree, from the rows to the shortest periods."""
        found = [of_rows]
        for parents, offsets in zip(self.parents, self.offsets, strict=True):
            found.append(found[-1][parents] + offsets)
        return found

    def update(self, rng: np.random.Generator, sums: Floats, rows: Side, centres: Floats) -> None:
        """Draw the rows' offsets and all within them together, as one can stand in for another.

        A shortest period's total t has the log likelihood t sums[1] − t² sums[0] / 2. On the way up
        the tree, each spread is drawn with its own and the shorter periods integrated out.
        """
        totals, messages = self.totals(rows.offsets), [sums]
        for k in reversed(range(len(self.parents))):
            (weights, pulls), parents = messages[0], self.parents[k]
            about = np.array([weights, pulls - weights * totals[k][parents]])
            self.spreads[k] = _draw_spread(rng, self.spreads[k], about)
            passed = messages[0] / (1 + self.spreads[k] ** 2 * weights)
            messages.insert(0, np.array([np.bincount(parents, x, len(totals[k])) for x in passed]))
        total = centres + _deviations(rng, messages[0], centres, rows.offset_precision[0])
        rows.offsets[:] = total
        for k, parents in enumerate(self.parents):
            above = total[parents]
            self.offsets[k][:] = _deviations(rng, messages[k + 1], above, self.spreads[k] ** -2)
            total = above + self.offsets[k]


def _deviations(rng: np.random.Generator, sums: Floats, centres: Floats, prior: float) -> Floats:
    precisions = sums[0] + prior
    noise = rng.standard_normal(len(centres)) * np.sqrt(precisions)
    return (sums[1] - sums[0] * centres + noise) / precisions
