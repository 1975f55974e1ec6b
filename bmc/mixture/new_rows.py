"""Rows that were not in the fit: a short chain for each, which passes through the kept draws.

Every row starts from the same random numbers, so what it gets does not depend on the others.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.kernels.compiler import inner, kernel
from bmc.kernels.lanes import padded, padded_zeros
from bmc.mixture.chain import starting_scores, with_padding
from bmc.mixture.columns import ColumnState, redraw, score_of, through
from bmc.mixture.factors import draw_line
from bmc.mixture.group_moves import choose, conditional, draw_gaps, integrate_gaps, workspace
from bmc.mixture.groups import log_determinants
from bmc.mixture.layout import Known, Latents

_PASSES, _SETTLING = 200, 10  # over all draws; and unrecorded, at the start of each chain's


class Kept(NamedTuple):
    """The kept draws of the parameters, in single precision. Each owns a run of `lines`."""

    rank: int  # 0 for groups
    starts: Indices
    lines: Floats  # see each chain's `parameters`
    heights: Floats
    limits: Floats
    chains: Indices  # that each draw is from

    def without_small_groups(self, least: int) -> "Kept":
        """A row that has a group to itself could not look unlikely."""
        if self.rank:
            return self
        largest = np.repeat(
            np.maximum.reduceat(self.lines[:, 0], self.starts[:-1]), np.diff(self.starts)
        )
        kept = self.lines[:, 0] >= np.minimum(least, largest)
        return self._replace(starts=np.r_[0, kept.cumsum()][self.starts], lines=self.lines[kept])


class Parameters(NamedTuple):
    """Kept draws as the kernel takes them. A draw of groups has an entry for each."""

    rank: int
    starts: Indices
    means: Floats  # (entry, padded latent)
    matrices: Floats  # (entry, latent, padded): a precision matrix, or the loadings
    weights: Floats  # a group's log weight with its normalising constant, or the rows' shape
    precisions: Floats  # (entry, latent) of a factor model's noise
    heights: Floats
    limits: Floats
    settles: Indices  # the passes before each draw's are recorded

    @classmethod
    def of(cls, kept: Kept) -> Self:
        lines, width = kept.lines.astype(float), kept.heights.shape[1]
        starts: Indices
        if kept.rank:
            lines = lines.reshape(-1, width, kept.rank + 3)
            starts, weights, precisions = np.arange(len(lines) + 1), lines[:, 0, 0], lines[..., 1]
            means, matrices = lines[..., -1], lines[..., 2:-1]
        else:
            roots, precisions = np.zeros((len(lines), width, width)), np.empty((0, 0))
            roots[:, *np.tril_indices(width)] = lines[:, 1 + width :]
            starts, weights = kept.starts, np.log(lines[:, 0]) + log_determinants(roots) / 2
            means, matrices = lines[:, 1 : 1 + width], np.swapaxes(roots, 1, 2) @ roots
        settles = _SETTLING * (np.diff(kept.chains, prepend=-1) != 0)
        weights, precisions, heights, limits = (
            np.array(x, float, order="C") for x in (weights, precisions, kept.heights, kept.limits)
        )
        means, matrices = with_padding(means), with_padding(matrices)
        return cls(
            kept.rank, starts, means, matrices, weights, precisions, heights, limits, settles
        )

    @property
    def passes(self) -> int:
        return -(-_PASSES // len(self.settles))


@inner
def _move_in_groups(
    rng: np.random.Generator, own: Parameters, draw: int, y: Floats, gaps: Indices, mirrored: Floats
) -> int:
    """Draw the group and the gaps. `mirrored` gets the gaps that lie opposite their mean."""
    first, work = own.starts[draw], workspace(own.matrices.shape[1])
    log_weights = own.weights[first : own.starts[draw + 1]].copy()
    for k in range(len(log_weights)):
        distance, log_block = integrate_gaps(
            own.matrices[first + k], own.means[first + k], y, gaps, work
        )
        log_weights[k] -= 0.5 * (distance + log_block)
    k = first + choose(rng, log_weights)
    integrate_gaps(own.matrices[k], own.means[k], y, gaps, work)
    draw_gaps(rng, own.means[k], mirrored, gaps, work, 0.0)
    draw_gaps(rng, own.means[k], y, gaps, work, 1.0)
    for c in gaps:
        mirrored[c] = 2 * mirrored[c] - y[c]
    return k


@inner
def _move_in_factors(
    rng: np.random.Generator, own: Parameters, draw: int, y: Floats, seen: Indices, weight: float,
    means: Floats,
) -> float:  # fmt: skip
    """Draw the row's factors, which give its `means`, and then its noise weight."""
    loadings, precisions, factors = own.matrices[draw], own.precisions[draw], np.empty(own.rank)
    weights, targets = np.empty(len(seen)), np.empty(len(seen))
    for t, c in enumerate(seen):
        weights[t] = weight * precisions[c]
        targets[t] = weights[t] * (y[c] - own.means[draw, c])
    gram, scratch = padded_zeros(padded(own.rank), own.rank), padded_zeros(3, own.rank)
    draw_line(rng, loadings, seen, weights, targets, gram, scratch, factors)
    for c in range(len(means)):
        means[c] = own.means[draw, c]
        for a in range(own.rank):
            means[c] += loadings[c, a] * factors[a]
    rate = own.weights[draw]
    for c in seen:
        rate += 0.5 * precisions[c] * (y[c] - means[c]) ** 2
    return rng.standard_gamma(own.weights[draw] + 0.5 * len(seen)) / rate


@kernel
def _follow_row(
    rng: np.random.Generator, latents: Latents, own: Parameters, lows: Floats, highs: Floats,
    gaps: Indices, seen: Indices, scores: Floats, wanted: Indices, passes: int, out: Floats,
) -> None:  # fmt: skip
    """`out` gets pairs of opposite scores of the `wanted` latents. A known cell gets replicates."""
    width, weight, k = len(lows), 1.0, 0
    y, pair, means = padded_zeros(1, width)[0], np.empty((2, width)), np.empty(width)
    for draw in range(len(own.settles)):
        state = ColumnState(own.heights[draw], own.limits[draw])
        for c in range(width):
            y[c] = through(scores[c], latents.knots[c], state.heights[c], latents.knot_counts[c])
        for turn in range(-own.settles[draw], passes):
            if own.rank:
                weight = _move_in_factors(rng, own, draw, y, seen, weight, means)
            else:
                k = _move_in_groups(rng, own, draw, y, gaps, pair[1])
            for c in range(width):
                is_gap = lows[c] == -math.inf and highs[c] == math.inf
                if is_gap and not own.rank:
                    pair[0, c] = y[c]
                    continue
                if own.rank:
                    mean, sd = means[c], 1 / math.sqrt(weight * own.precisions[draw, c])
                else:
                    mean, sd = conditional(own.matrices[k], own.means[k], y, c)
                noise = sd * rng.standard_normal()
                pair[0, c], pair[1, c] = mean + noise, mean - noise
                if not is_gap and (lows[c] != highs[c] or latents.widths[c]):
                    y[c] = redraw(rng, latents, state, c, y, lows[c], highs[c], mean, sd)
                    if wanted[c] == 2 or latents.widths[c]:
                        pair[0, c] = pair[1, c] = y[c]
            place = 2 * (draw * passes + turn)
            for c in range(width):
                for side in range(2 * (turn >= 0 and wanted[c] > 0)):
                    out[c, place + side] = score_of(latents, state.heights, c, pair[side])
        for c in range(width):
            scores[c] = through(y[c], state.heights[c], latents.knots[c], latents.knot_counts[c])


def follow_rows(latents: Latents, own: Parameters, known: Known, wanted: np.ndarray) -> Floats:
    """Draws of shape (row, latent, draw). `wanted` has the shape (row, latent).

    It is 1 for a new observation of the cell, 2 for the value that it hides, and 0 for nothing.
    """
    rng = np.random.Generator(np.random.SFC64(0))
    start, is_gap = rng.bit_generator.state, known.gaps.T
    scores = starting_scores(latents, known, own.limits[0])
    lows, highs, scores = (np.ascontiguousarray(x.T) for x in (*known, scores))
    found: np.ndarray = np.zeros((*wanted.shape, 2 * own.passes * len(own.settles)), np.float32)
    for i in np.flatnonzero(wanted.any(axis=1)):
        rng.bit_generator.state = start
        gaps, seen = (np.flatnonzero(x).astype(np.uint32) for x in (is_gap[i], ~is_gap[i]))
        row = lows[i], highs[i], gaps, seen, scores[i], wanted[i]
        _follow_row(rng, latents, own, *row, own.passes, found[i])
    return found
