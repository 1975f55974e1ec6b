"""The lines of the side that has fewer, and S, from one pass over the cells.

Under Gaussian noise a line's log likelihood is quadratic in its θ, so its gradient and curvature
are all that is needed of its cells. With Gaussian factors, each sₖ is then drawn with column k of
this side's factor integrated out. Given that column, a weak component's sₖ could hardly move.
"""

import math
from typing import NamedTuple

import numpy as np

from bmc.arrays import Floats
from bmc.completion.predictor import set_coefficients
from bmc.completion.state import Side, State
from bmc.completion.updates.regression import (
    PRECISIONS,
    PREDICTORS,
    RESULTS,
    TILE,
    VALUES,
    Regression,
    load_tile,
    new_tile,
)
from bmc.completion.updates.scales import draw_scale
from bmc.completion.updates.side import SideUpdate
from bmc.kernels.compiler import inline, kernel, leaf
from bmc.kernels.dense import add_rows, add_scaled, clear, factorise, solve
from bmc.kernels.lanes import WIDTH, load, padded_zeros, store
from bmc.kernels.products import add_gram


class Statistics(NamedTuple):
    """Of each line's log likelihood in θ, when the features lack S and θ carries it. Padded."""

    gradients: Floats
    curvatures: Floats

    @classmethod
    def of(cls, lines: int, size: int) -> "Statistics":
        gradients = padded_zeros(lines, size)
        width = gradients.shape[1]
        return cls(gradients, padded_zeros(lines * width, size).reshape(lines, width, width))


class Anchors(NamedTuple):
    """Standard normal parameters that shrink as their component's sₖ grows, to make up for it."""

    size: int  # of each component's
    squares: Floats  # their sum, for each component


def update_short_side(
    rng: np.random.Generator,
    side: SideUpdate,
    own: Side,
    found: Statistics,
    step: float,
    anchors: Anchors,
) -> None:
    """Move each line as `line_moves` does, with a = `step`, and then each of S.

    `own` is the side less any prior means. It is what moves.
    """
    values = side.state.singular_values
    regression = side.regression(np.ones((1, len(values))))
    noise = rng.standard_normal((len(own.factor), len(values) + side.problem.prior.offsets))

    def move(span: tuple[int, int]) -> None:
        gather(regression, values, found, span)
        _move_span(values, own, found, noise, step, span)

    side.for_spans(move)
    _move_values(rng, side.state, own, found, anchors)


@kernel
def gather(regression: Regression, values: Floats, out: Statistics, span: tuple[int, int]) -> None:
    """Fill in a span of lines. The regression is on the other side's bare factor."""
    theta = padded_zeros(1, regression.features.shape[1])[0]
    _gather(regression, values, out, span, theta, new_tile())


@leaf
def _gather(
    regression: Regression,
    values: Floats,
    out: Statistics,
    span: tuple[int, int],
    theta: Floats,
    tile: Floats,
) -> None:
    own, lines = regression.own, regression.lines
    for line in range(span[0], span[1]):
        set_coefficients(own.scales[line], own.factor[line], own.offsets[line], theta)
        for k in range(len(values)):
            theta[k] *= values[k]
        gradient, matrix = out.gradients[line], out.curvatures[line]
        clear(gradient)
        for a in range(len(matrix)):
            clear(matrix[a])
        # Both sums take a tile while its features are in the cache, which a long line's are not.
        for first in range(lines.starts[line], lines.starts[line + 1], TILE):
            count = load_tile(regression, line, first, theta, tile)
            for t in range(0, count, WIDTH):
                residuals = load(tile[VALUES], t) - load(tile[PREDICTORS], t)
                store(tile[RESULTS], t, load(tile[PRECISIONS], t) * residuals)
            others = lines.others[first : first + count]
            add_rows(regression.features, others, tile[RESULTS], gradient)
            add_gram(regression.features, others, tile[PRECISIONS], matrix)
        for a in range(len(matrix)):
            for b in range(a):
                matrix[a, b] = matrix[b, a]


@kernel
def _move_span(
    values: Floats, own: Side, found: Statistics, noise: Floats, step: float, span: tuple[int, int]
) -> None:
    """`noise` is standard normal, with a column for the offsets if the lines have them."""
    width = found.gradients.shape[1]
    scratch = padded_zeros(width, width), padded_zeros(4, width)
    _move_lines(values, own, found, noise, step, span, scratch)


@leaf
def _move_lines(
    values: Floats,
    own: Side,
    found: Statistics,
    normals: Floats,
    step: float,
    span: tuple[int, int],
    scratch: tuple[Floats, Floats],
) -> None:
    matrix, vectors = scratch
    spread, jump, noise, pivots = vectors[0], vectors[1], vectors[2], vectors[3]
    rank, root = len(values), math.sqrt(len(own.factor))
    size, reach = normals.shape[1], math.sqrt(step * (2.0 - step))
    offsets = size > rank
    for line in range(span[0], span[1]):
        gradient, curvature = found.gradients[line], found.curvatures[line]
        clear(jump)
        for k in range(rank):
            spread[k], jump[k] = own.scales[line] * values[k] / root, root * own.factor[line, k]
        if offsets:
            spread[rank] = 1.0 / math.sqrt(own.offset_precision[0])
            jump[rank] = own.offsets[line] / spread[rank]
        for a in range(size):
            for k in range(0, len(spread), WIDTH):
                store(matrix[a], k, spread[a] * load(spread, k) * load(curvature[a], k))
            jump[a] = step * (spread[a] * gradient[a] - jump[a])
            noise[a] = reach * normals[line, a]
        for a in range(size):
            matrix[a, a] += 1.0
        factorise(matrix, size, pivots)
        solve(matrix, size, pivots, jump, noise)
        for a in range(size):
            add_scaled(-spread[a] * jump[a], curvature[a], gradient)
        for k in range(rank):
            own.factor[line, k] += jump[k] / root
        if offsets:
            own.offsets[line] += spread[rank] * jump[rank]


@kernel
def _move_values(
    rng: np.random.Generator, state: State, own: Side, found: Statistics, anchors: Anchors
) -> None:
    _draw_values(rng, state, own, found, anchors, np.empty((2, len(own.factor))))


@leaf
def _draw_values(
    rng: np.random.Generator,
    state: State,
    own: Side,
    found: Statistics,
    anchors: Anchors,
    sums: Floats,
) -> None:
    """Draw each sₖ in turn. Each line keeps its place within its conditional."""
    values, rate, root = state.singular_values, state.rate[0], math.sqrt(len(own.factor))
    for line in range(len(own.factor)):
        _set_sums(own, found, line, 0, values[0], root, sums)
    for k in range(len(values)):
        old = values[k]
        prior = 1.0 - anchors.size, rate, 0.5 * anchors.squares[k] * old * old
        new = values[k] = draw_scale(rng, old, prior, sums)
        for line in range(len(own.factor)):
            before, after = 1.0 + old * old * sums[0, line], 1.0 + new * new * sums[0, line]
            z = root * own.factor[line, k]
            moved = (z - old * sums[1, line] / before) * math.sqrt(before / after)
            moved += new * sums[1, line] / after
            own.factor[line, k] = moved / root
            change = own.scales[line] * (new * moved - old * z) / root
            add_scaled(-change, found.curvatures[line, k], found.gradients[line])
            if k + 1 < len(values):  # while the line is in the cache
                _set_sums(own, found, line, k + 1, values[k + 1], root, sums)


@inline
def _set_sums(
    own: Side, found: Statistics, line: int, k: int, value: float, root: float, sums: Floats
) -> None:
    """A line's terms for `draw_scale`."""
    scale, curvature = own.scales[line] / root, found.curvatures[line, k, k]
    theta = own.scales[line] * own.factor[line, k] * value
    sums[0, line] = scale * scale * curvature
    sums[1, line] = scale * (found.gradients[line, k] + curvature * theta)
