"""The moves within a column, given the mean and sd of each of its latents given all else.

A row of latents is `y`. A column's spline takes each of its `knots` to a height, is linear between
them, and carries on its first and last segments beyond them.
"""

import math
from typing import NamedTuple

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.kernels import truncated_normal
from bmc.kernels.compiler import inline, inner, kernel, leaf
from bmc.mixture.layout import Known, Latents, Tables

_FAR = 1e3  # in sds: stands for an infinite end


class ColumnPrior(NamedTuple):
    """Normal sds. All are centred on 0, but for the softness."""

    height: float = 1.0  # of the first knot's, less its score
    slope: float = 1.0  # of each segment's logarithm
    bend: float = 0.3  # of the change in that from one segment to the next
    limit: float = 3.0  # of the score that is as likely to be a gap as not
    softness: float = 1.5  # of the logarithm of the sd of the cells' own limits
    log_softness: float = -1.5  # and its mean


class ColumnState(NamedTuple):
    heights: Floats  # (latent, knot)
    limits: Floats  # (latent, 2): the mean and sd of the cells' limits; the sd is 0 for no low gaps


@inline
def _segment(x: float, nodes: Floats, count: int) -> int:
    found = 0
    for m in range(1, count - 1):
        found += x >= nodes[m]
    return found


@inline
def through(x: float, sources: Floats, targets: Floats, count: int) -> float:
    """The spline from knots to heights, or its inverse."""
    if count == 0:
        return x
    m = _segment(x, sources, count)
    slope = (targets[m + 1] - targets[m]) / (sources[m + 1] - sources[m])
    return targets[m] + slope * (x - sources[m])


@inline
def _within(rng: np.random.Generator, mean: float, sd: float, low: float, high: float) -> float:
    low, high = max(low, min(high, mean) - _FAR * sd), min(high, max(low, mean) + _FAR * sd)
    return truncated_normal.draw(rng, mean, sd, low, high) if low < high else low


@inline
def _rival(latents: Latents, c: int, y: Floats) -> float:
    """The largest utility among the other levels of latent c's category."""
    best = 0.0
    for other in range(latents.firsts[c], latents.firsts[c] + latents.widths[c]):
        if other != c:
            best = max(best, y[other] + latents.offsets[other])
    return best


@inline
def score_of(latents: Latents, heights: Floats, c: int, y: Floats) -> float:
    """The score of the column that starts at latent c, or the number of its level."""
    if not latents.widths[c]:
        return through(y[c], heights[c], latents.knots[c], latents.knot_counts[c])
    level, best = 0, 0.0
    for k in range(latents.widths[c]):
        if y[c + k] + latents.offsets[c + k] > best:
            level, best = k + 1, y[c + k] + latents.offsets[c + k]
    return float(level)


@leaf
def agrees(latents: Latents, heights: Floats, c: int, y: Floats, low: float, high: float) -> bool:
    """Whether latent c of a row gives what is known of its cell, which is no low gap."""
    return low <= score_of(latents, heights, latents.firsts[c], y) <= high


@leaf
def redraw(
    rng: np.random.Generator, latents: Latents, state: ColumnState, c: int, y: Floats,
    low: float, high: float, mean: float, sd: float,
) -> float:  # fmt: skip
    """A new latent c for a cell whose score lies between `low` and `high`."""
    if low == -math.inf and high == math.inf:
        return mean + sd * rng.standard_normal()
    knots, heights, count = latents.knots[c], state.heights[c], latents.knot_counts[c]
    if latents.widths[c]:
        chosen = latents.firsts[c] + int(low) - 1
        if chosen == c:
            low, high = _rival(latents, c, y) - latents.offsets[c], math.inf
        else:
            utility = y[chosen] + latents.offsets[chosen] if low else 0.0
            low, high = -math.inf, utility - latents.offsets[c]
    else:
        if math.isnan(high):  # a low gap: first its own limit, which lies above it
            score, (centre, softness) = through(y[c], heights, knots, count), state.limits[c]
            high = _within(rng, centre, softness, score, math.inf) if softness else math.inf
        low, high = through(low, knots, heights, count), through(high, knots, heights, count)
    return _within(rng, mean, sd, low, high)


@leaf
def _spline_density(prior: ColumnPrior, knots: Floats, heights: Floats, sums: Floats) -> float:
    """The log density of the heights. `sums` has a column a segment: see `_update_spline`."""
    found, before = -0.5 * ((heights[0] - knots[0]) / prior.height) ** 2, 0.0
    for m in range(len(heights) - 1):
        left, right = heights[m], heights[m + 1]
        if right <= left:
            return -math.inf
        slope = math.log((right - left) / (knots[m + 1] - knots[m]))
        found += (sums[0, m] - 1) * slope - 0.5 * (slope / prior.slope) ** 2
        found -= 0.5 * ((slope - before) / prior.bend) ** 2 if m else 0.0
        found += left * (sums[4, m] - 0.5 * left * sums[1, m] - right * sums[2, m])
        found += right * (sums[5, m] - 0.5 * right * sums[3, m])
        before = slope
    return found


@inner
def _update_spline(
    rng: np.random.Generator, prior: ColumnPrior, knots: Floats, heights: Floats, y: Floats,
    lows: Floats, highs: Floats, means: Floats, sds: Floats,
) -> None:  # fmt: skip
    """Metropolis steps on the heights, with every cell but the gaps keeping its score.

    A latent is (1 − t) h[m] + t h[m + 1], so the heights have a tridiagonal Gaussian likelihood,
    times a Jacobian: each segment's slope to the power of its count of cells.
    """
    count, sums, old = len(knots), np.zeros((6, len(knots))), heights.copy()
    for i in range(len(y)):
        if lows[i] > -math.inf or highs[i] != math.inf:
            m, weight = _segment(y[i], heights, count), 1.0 / sds[i] ** 2
            t = (y[i] - heights[m]) / (heights[m + 1] - heights[m])
            sums[0, m] += 1.0
            sums[1, m] += weight * (1 - t) * (1 - t)
            sums[2, m] += weight * (1 - t) * t
            sums[3, m] += weight * t * t
            sums[4, m] += weight * (1 - t) * means[i]
            sums[5, m] += weight * t * means[i]
    density = _spline_density(prior, knots, heights, sums)
    for turn in range(2 * count):
        m = turn % count
        held, information = heights[m], 10.0
        for k in range(max(m - 1, 0), min(m + 1, count - 1)):
            information += sums[1 if k == m else 3, k] + sums[0, k] / (knots[k + 1] - knots[k]) ** 2
        heights[m] += 2.0 * rng.standard_normal() / math.sqrt(information)
        proposed = _spline_density(prior, knots, heights, sums)
        if proposed - density > -rng.standard_exponential():
            density = proposed
        else:
            heights[m] = held
    for i in range(len(y)):
        if lows[i] > -math.inf or highs[i] != math.inf:
            y[i] = through(y[i], old, heights, count)


@leaf
def _limit_density(
    prior: ColumnPrior, centre: float, softness: float, scores: Floats, highs: Floats
) -> float:
    """A cell is a gap with the probability Φ((centre − score) / softness)."""
    found = (centre / prior.limit) ** 2 + (
        (math.log(softness) - prior.log_softness) / prior.softness
    ) ** 2
    found *= -0.5
    for i in range(len(scores)):
        if not math.isnan(scores[i]):
            z = (centre - scores[i]) / softness
            found += truncated_normal.log_mass(-z if math.isnan(highs[i]) else z, math.inf)
    return found


@inner
def _update_limit(
    rng: np.random.Generator, prior: ColumnPrior, limit: Floats, scores: Floats, highs: Floats
) -> None:
    """Metropolis steps of any size, as the cut may be sharp or barely there."""
    density = _limit_density(prior, limit[0], limit[1], scores, highs)
    for _ in range(3):
        size = math.exp(-4.0 * rng.random())
        centre = limit[0] + size * rng.standard_normal()
        softness = limit[1] * math.exp(math.sqrt(size) * rng.standard_normal())
        proposed = _limit_density(prior, centre, softness, scores, highs)
        if proposed - density > -rng.standard_exponential():
            limit[0], limit[1], density = centre, softness, proposed


@kernel
def update_columns(
    rng: np.random.Generator, prior: ColumnPrior, latents: Latents, known: Known,
    state: ColumnState, y: Floats, means: Floats, sds: Floats, first: int, stop: int,
) -> None:  # fmt: skip
    """Move the latents from `first` up to `stop`. `means` and `sds` are (latent, row)."""
    own, scores = np.empty(len(y)), np.empty(len(y))
    for c in range(first, stop):
        lows, highs, count = known.lows[c], known.highs[c], latents.knot_counts[c]
        for i in range(len(y)):
            if lows[i] != highs[i] or latents.widths[c]:
                y[i, c] = redraw(
                    rng, latents, state, c, y[i], lows[i], highs[i], means[c, i], sds[c, i]
                )
            own[i] = y[i, c]
        if state.limits[c, 1]:
            for i in range(len(y)):
                counts = lows[i] > -math.inf or highs[i] != math.inf
                score = through(own[i], state.heights[c], latents.knots[c], count)
                scores[i] = score if counts else math.nan
            _update_limit(rng, prior, state.limits[c], scores, highs)
        if count:
            knots, heights = latents.knots[c, :count], state.heights[c, :count]
            _update_spline(rng, prior, knots, heights, own, lows, highs, means[c], sds[c])
            for i in range(len(y)):
                y[i, c] = own[i]


@inline
def _value(tables: Tables, c: int, score: float) -> float:
    low, high = tables.starts[c], tables.starts[c + 1] - 1
    score = min(max(score, tables.scores[low]), tables.scores[high])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if tables.scores[middle] <= score else (low, middle)
    share = (score - tables.scores[low]) / max(tables.scores[high] - tables.scores[low], 1e-300)
    return tables.values[low] + share * (tables.values[high] - tables.values[low])


@kernel
def read_cells(
    latents: Latents, tables: Tables, heights: Floats, y: Floats, rows: Indices, firsts: Indices
) -> Floats:
    """The scores and the values of some cells, each given by its row and its first latent."""
    found = np.empty((2, len(rows)))
    for t in range(len(rows)):
        found[0, t] = score_of(latents, heights, firsts[t], y[rows[t]])
        found[1, t] = _value(tables, firsts[t], found[0, t])
    return found


@kernel
def expected_values(
    latents: Latents, tables: Tables, heights: Floats, firsts: Indices, means: Floats, sds: Floats,
    points: Floats,
) -> Floats:  # fmt: skip
    """Of ordered cells with normal latents, by equal weights on standard normal `points`."""
    found = np.zeros(len(firsts))
    for t, c in enumerate(firsts):
        for z in points:
            score = through(
                means[t] + z * sds[t], heights[c], latents.knots[c], latents.knot_counts[c]
            )
            found[t] += _value(tables, c, score) / len(points)
    return found
