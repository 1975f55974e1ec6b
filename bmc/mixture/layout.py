"""A table as the kernels take it: a latent for each ordered column, and several for a category."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from bmc.arrays import Floats, Indices
from bmc.domains import Domain, by_column, domains_of
from bmc.mixture.margins import MOST_KNOTS, Margin
from bmc.observations import Cells, Observations

LOW_GAP = np.nan  # in `highs`: a gap that lies under a limit of its own, which is not known


class Latents(NamedTuple):
    """What each latent stands for.

    A category of L levels has L − 1 latents in a row. Its level is the largest of 0 and each latent
    plus its offset, which makes it a multinomial probit.
    """

    firsts: Indices  # the first latent of the same column
    widths: Indices  # of a category, its count of latents; otherwise 0
    offsets: Floats
    knots: Floats  # (latent, MOST_KNOTS) scores
    knot_counts: Indices  # 0 where the latent is the score


class Known(NamedTuple):
    """Of shape (latent, row): the ends of each cell's scores, or twice the number of its level."""

    lows: Floats
    highs: Floats

    @property
    def gaps(self) -> np.ndarray:
        return (self.lows == -np.inf) & (self.highs == np.inf)


class Tables(NamedTuple):
    """The margins of all latents, one after another."""

    starts: Indices
    scores: Floats
    values: Floats


@dataclass(frozen=True)
class Layout:
    domains: list[Domain]
    margins: list[Margin]
    offsets: Floats  # of each latent

    @classmethod
    def of(cls, observations: Observations) -> Self:
        domains, margins, offsets = domains_of(observations), [], list[float]()
        censored, low = observations.censored, observations.low_gaps
        limits = dict(by_column(censored.columns)) if censored else {}
        unseen = np.bincount(low.columns if low else [], minlength=len(domains))
        for j, (domain, values) in enumerate(
            zip(domains, observations.column_values(), strict=True)
        ):
            if domain.kind == "empty":
                margins.append(Margin(np.array([0.0, 1.0]), np.full(2, np.nan), np.empty(0)))
            elif domain.levels:
                margins.append(Margin.of_levels(domain, values))
            else:
                ends = (
                    np.array([x[limits[j]] for x in censored[2:]])
                    if censored and j in limits
                    else np.empty((2, 0))
                )
                above, below = np.isfinite(ends).sum(axis=1)
                margins.append(
                    Margin.of_numbers(
                        domain, values, ends[np.isfinite(ends)], below + unseen[j], above
                    )
                )
            if domain.kind == "category":
                counts = 0.5 + (values == np.array(domain.levels)[:, None]).sum(axis=1)
                offsets += ndtri(counts[1:] / (counts[1:] + counts[0])).tolist()
            else:
                offsets += [0.0] * _width(domain)
        return cls(domains, margins, np.array(offsets))

    @cached_property
    def widths(self) -> Indices:
        """The count of each column's latents. One with a single value, or none, has none."""
        return np.array([_width(domain) for domain in self.domains], np.int64)

    @cached_property
    def firsts(self) -> Indices:
        return self.widths.cumsum() - self.widths

    @cached_property
    def owners(self) -> Indices:
        """The column of each latent."""
        return np.repeat(np.arange(len(self.widths)), self.widths)

    @cached_property
    def is_category(self) -> np.ndarray:
        """With an entry for a column beyond the last."""
        return np.array([*(domain.kind == "category" for domain in self.domains), False])

    @cached_property
    def units(self) -> Floats:
        """About each column's sd, by which values are divided before they are squared."""
        spans = np.array(
            [np.ptp(margin.value(np.array([-2.0, 2.0]))) / 4 for margin in self.margins]
        )
        return np.append(np.where(spans > 0, spans, 1.0), 1.0)

    @cached_property
    def latents(self) -> Latents:
        owners = self.owners
        knots, counts = np.zeros((len(owners), MOST_KNOTS)), np.zeros(len(owners), np.int64)
        for c, j in enumerate(owners):
            counts[c] = len(own := self.margins[j].knots)
            knots[c, : len(own)] = own
        widths = self.widths[owners] * self.is_category[owners]
        return Latents(self.firsts[owners], widths, self.offsets, knots, counts)

    @cached_property
    def tables(self) -> Tables:
        own = [self.margins[j] for j in self.owners]
        starts = np.cumsum([0, *(len(margin.scores) for margin in own)])
        return Tables(starts, *(np.concatenate([[], *(x[k] for x in own)]) for k in (0, 1)))

    def known(self, data: Observations) -> Known:
        """Of the fitted rows, or of new ones."""
        shape = len(self.domains), data.shape[0]
        lows, highs = np.full(shape, -np.inf), np.full(shape, np.inf)
        if data.low_gaps:
            rows, columns = data.low_gaps
            measured = np.array([not domain.levels for domain in self.domains])[columns]
            highs[columns[measured], rows[measured]] = LOW_GAP
        for j, picks in by_column(data.columns):
            domain, rows, values = self.domains[j], data.rows[picks], data.values[picks]
            if domain.kind == "category":
                seen = np.isin(values, domain.levels)
                lows[j, rows[seen]] = highs[j, rows[seen]] = np.searchsorted(
                    domain.levels, values[seen]
                )
            elif self.widths[j]:
                lows[j, rows], highs[j, rows] = self.margins[j].intervals(domain, values)
        if censored := data.censored:
            for j, picks in by_column(censored.columns):
                if self.widths[j] and not self.is_category[j]:
                    margin, rows = self.margins[j], censored.rows[picks]
                    low, high = censored.lows[picks], censored.highs[picks]
                    lows[j, rows] = np.where(low > -np.inf, margin.greatest_score(low), low)
                    highs[j, rows] = np.where(high < np.inf, margin.least_score(high), high)
        return Known(lows[self.owners], highs[self.owners])

    def places(self, cells: Cells) -> tuple[Indices, Indices, np.ndarray]:
        """The row and first latent of those of the cells that have one, and which those are."""
        has = self.widths[cells.columns] > 0
        return cells.rows[has].astype(np.int64), self.firsts[cells.columns[has]], has

    def values(self, scores: Floats, columns: Indices) -> Floats:
        """`scores` have an entry for each of `columns`, or a row of them."""
        found = np.empty(scores.shape)
        for j, picks in by_column(columns):
            found[picks] = self.margins[j].value(scores[picks])
        return found


def _width(domain: Domain) -> int:
    if domain.kind == "empty" or len(domain.levels) == 1:
        return 0
    return len(domain.levels) - 1 if domain.kind == "category" else 1
