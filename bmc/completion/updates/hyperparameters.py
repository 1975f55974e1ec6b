"""Updates of what the lines share: the overall mean, the offsets' spread, the noise and the scales.

Every sampler of the SVD models calls these between its updates of the factors.
"""

import math

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.completion.predictor import set_coefficients
from bmc.completion.state import Prior, Side, State, draw_precision
from bmc.completion.updates.regression import (
    PRECISIONS,
    PREDICTORS,
    TILE,
    VALUES,
    Regression,
    line_weight,
    load_tile,
    new_tile,
)
from bmc.kernels.compiler import inline, inner, kernel, leaf
from bmc.kernels.lanes import WIDTH, load, padded_zeros, splat, total
from bmc.kernels.orders import shuffled
from bmc.likelihoods import Likelihood, terms

# ν is log-uniform between these. At 1 the noise is as heavy-tailed as it can be with a variance.
LEAST_SHAPE, LARGEST_SHAPE = 1.0, 1000.0


@kernel
def update_offsets(rng: np.random.Generator, prior: Prior, state: State) -> None:
    """Slide along the two directions that leave every cell as it is, then draw the precisions."""
    rows, columns = state.rows, state.columns
    b, c, w = rows.offsets, columns.offsets, columns.scales
    row_precision, column_precision = rows.offset_precision[0], columns.offset_precision[0]

    precision, pull = len(b) * row_precision, -row_precision * b.sum()
    for j in range(len(c)):
        precision += column_precision * w[j] * w[j]
        pull += column_precision * w[j] * c[j]
    shift = pull / precision + rng.standard_normal() / math.sqrt(precision)
    for i in range(len(b)):
        b[i] += shift
    for j in range(len(c)):
        c[j] -= shift * w[j]

    precision = prior.mean_precision + len(c) * column_precision
    pull = prior.mean_precision * (prior.mean_centre - state.mean[0]) + column_precision * c.sum()
    shift = pull / precision + rng.standard_normal() / math.sqrt(precision)
    state.mean[0] += shift
    for j in range(len(c)):
        c[j] -= shift

    for side in rows, columns:
        squares = np.dot(side.offsets, side.offsets)
        count = len(side.offsets)
        side.offset_precision[0] = draw_precision(rng, prior.offset_precision, count, squares)


@kernel
def noise_updates(prior: Prior) -> list[tuple[int, bool, bool]]:
    """The calls of `update_noise` in a sweep: the side (0 for rows), `weighted` and `scaled`."""
    updates = [(0, prior.row_noise, False), (1, prior.column_noise, prior.column_scales)]
    if not (prior.column_noise or prior.column_scales):
        return updates[:1]
    return updates if prior.row_noise else updates[1:]


@kernel
def measure_misfits(
    likelihood: Likelihood, regression: Regression, misfits: Floats, span: tuple[int, int]
) -> None:
    """For each line in a span write Σpe², Σpef and Σpf², into an array of shape (lines, 3).

    e is a cell's residual, f the part of x that the line's scale multiplies, and p the noise
    precision without the line's own share.
    """
    theta = padded_zeros(1, regression.features.shape[1])[0]
    _measure_misfits(likelihood, regression, misfits, span, theta, new_tile())


@leaf
def _measure_misfits(
    likelihood: Likelihood,
    regression: Regression,
    misfits: Floats,
    span: tuple[int, int],
    theta: Floats,
    tile: Floats,
) -> None:
    own, starts = regression.own, regression.lines.starts
    for line in range(span[0], span[1]):
        set_coefficients(own.scales[line], own.factor[line], own.offsets[line], theta)
        level = regression.mean + own.offsets[line]
        squares, cross, signal = splat(0.0), splat(0.0), splat(0.0)
        for first in range(starts[line], starts[line + 1], TILE):
            for t in range(0, load_tile(regression, line, first, theta, tile), WIDTH):
                x, precision = load(tile[PREDICTORS], t), load(tile[PRECISIONS], t)
                value, residual, _ = terms(likelihood, load(tile[VALUES], t), x)
                squares -= 2.0 * precision * value
                cross += precision * residual * (x - level)
                signal += precision * (x - level) * (x - level)
        for k, sums in enumerate((squares, cross, signal)):
            misfits[line, k] = total(sums) / line_weight(own, line)


@kernel
def update_noise(
    rng: np.random.Generator,
    prior: Prior,
    state: State,
    side: Side,
    starts: Indices,
    misfits: Floats,
    weighted: bool,
    scaled: bool,
) -> None:
    """Draw one side's scales and noise weights, as far as it has them, and then γ."""
    lines, weights = len(misfits), side.noise_weights
    deviances = np.empty(lines)
    for line in range(lines):
        deviances[line] = misfits[line, 0] / side.scales[line] ** 2
    if scaled:
        _update_scales(rng, prior, side, starts, misfits, weighted, deviances)
    if weighted:
        _update_noise_shape(rng, side, starts, deviances)
        shape = side.noise_shape[0]
        for line in range(lines):
            draw = rng.standard_gamma(shape + 0.5 * (starts[line + 1] - starts[line]))
            weights[line] = draw / (shape + 0.5 * deviances[line])
    squares = np.dot(weights, deviances) / state.noise_precision[0]
    state.noise_precision[0] = draw_precision(rng, prior.noise_precision, starts[-1], squares)
    if weighted:
        _rebalance(rng, prior, state, side)


@inner
def _rebalance(rng: np.random.Generator, prior: Prior, state: State, side: Side) -> None:
    """Trade γ against the weights with their products fixed, which the data do not see."""
    weights, shape, old = side.noise_weights, side.noise_shape[0], state.noise_precision[0]
    ratio = shape * weights.sum() / rng.standard_gamma(shape * len(weights))
    gamma = prior.noise_precision
    if math.log(rng.random()) < gamma.shape * math.log(ratio) - gamma.rate * old * (ratio - 1.0):
        state.noise_precision[0] = old * ratio
        for line in range(len(weights)):
            weights[line] /= ratio


@inner
def _update_noise_shape(
    rng: np.random.Generator, side: Side, starts: Indices, deviances: Floats
) -> None:
    """A Metropolis step on log ν with the weights integrated out, which they must be to mix."""
    old = side.noise_shape[0]
    new = old * math.exp(0.05 * 20.0 ** rng.random() * rng.standard_normal())
    if LEAST_SHAPE <= new <= LARGEST_SHAPE:
        gain = _shape_evidence(new, starts, deviances) - _shape_evidence(old, starts, deviances)
        if math.log(rng.random()) < gain:
            side.noise_shape[0] = new


@inner
def _shape_evidence(shape: float, starts: Indices, deviances: Floats) -> float:
    short_lines = np.zeros(32)  # most lines are short, and share their log-gamma
    result = len(deviances) * (shape * math.log(shape) - math.lgamma(shape))
    for line in range(len(deviances)):
        cells = starts[line + 1] - starts[line]
        result -= (shape + 0.5 * cells) * math.log(shape + 0.5 * deviances[line])
        if cells < len(short_lines):
            short_lines[cells] += 1.0
        else:
            result += math.lgamma(shape + 0.5 * cells)
    for cells in range(len(short_lines)):
        result += short_lines[cells] * math.lgamma(shape + 0.5 * cells)
    return result


@inline
def _deviance_if_scaled(side: Side, misfits: Floats, line: int, ratio: float) -> float:
    slack = 1.0 - ratio
    squares = misfits[line, 0] + slack * (2.0 * misfits[line, 1] + slack * misfits[line, 2])
    return max(squares, 0.0) / (ratio * side.scales[line]) ** 2


@inner
def _update_scales(
    rng: np.random.Generator,
    prior: Prior,
    side: Side,
    starts: Indices,
    misfits: Floats,
    weighted: bool,
    deviances: Floats,
) -> None:
    """Metropolis steps on random pairs, one scale up and one down, with the weights integrated out.

    The log scales are Gaussian and sum to zero, so that they cannot trade with S and γ.
    """
    scales, precision, shape = side.scales, side.scale_precision[0], side.noise_shape[0]
    order = shuffled(rng, len(scales))
    squares = math.log(scales[order[-1]]) ** 2 if len(order) % 2 else 0.0
    for pair in range(0, len(order) - 1, 2):
        up, down = order[pair], order[pair + 1]
        cells_up, cells_down = starts[up + 1] - starts[up], starts[down + 1] - starts[down]
        jump = 2.0 * rng.random() ** 2 * rng.standard_normal()
        jump /= math.sqrt(precision + cells_up + cells_down)
        ratio = math.exp(jump)
        log_up, log_down = math.log(scales[up]), math.log(scales[down])
        new_up = _deviance_if_scaled(side, misfits, up, ratio)
        new_down = _deviance_if_scaled(side, misfits, down, 1.0 / ratio)

        gain = jump * (cells_down - cells_up - precision * (log_up - log_down + jump))
        for cells, old, new in (
            (cells_up, deviances[up], new_up),
            (cells_down, deviances[down], new_down),
        ):
            if weighted:
                gain -= (shape + 0.5 * cells) * math.log((2 * shape + new) / (2 * shape + old))
            else:
                gain -= 0.5 * (new - old)
        allowed = min(scales[up] * ratio, scales[down] / ratio) >= prior.least_scale
        if allowed and -rng.standard_exponential() < gain:
            scales[up], scales[down] = scales[up] * ratio, scales[down] / ratio
            deviances[up], deviances[down] = new_up, new_down
            log_up, log_down = log_up + jump, log_down - jump
        squares += log_up * log_up + log_down * log_down
    side.scale_precision[0] = draw_precision(rng, prior.scale_precision, len(scales) - 1, squares)
