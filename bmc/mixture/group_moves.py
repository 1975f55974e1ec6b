"""Drawing a row's group with its gaps integrated out, and then its gaps together.

Arrays over latents are padded in the sense of `lanes`.
"""

import math
from typing import NamedTuple

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.kernels.compiler import inline, inner, kernel, leaf
from bmc.kernels.dense import add_scaled, dot, factorise, transform
from bmc.kernels.lanes import WIDTH, load, padded, padded_zeros, splat, store

_LARGE = 2.0**80  # `factorise` raises pivots to 1, so it is given the block times this


class Workspace(NamedTuple):
    deviation: Floats
    product: Floats
    block: Floats
    inverse_pivots: Floats


@inner
def workspace(width: int) -> Workspace:
    vectors = padded_zeros(2, width)
    return Workspace(
        vectors[0], vectors[1], padded_zeros(padded(width + 1), width + 1), np.zeros(width + 1)
    )


@inline
def _deviate(y: Floats, mean: Floats, out: Floats) -> None:
    for k in range(0, len(out), WIDTH):
        store(out, k, load(y, k) - load(mean, k))


@leaf
def integrate_gaps(
    precision: Floats, mean: Floats, y: Floats, gaps: Indices, work: Workspace
) -> tuple[float, float]:
    """The least dᵀQd over the gaps, and log det Q[gaps, gaps], for the precision Q.

    Here d = y − mean. One factorisation of Q[gaps, gaps], bordered by Qd, gives both. It is
    left for `draw_gaps`.
    """
    d, v, block, count = work.deviation, work.product, work.block, len(gaps)
    _deviate(y, mean, d)
    for c in gaps:
        d[c] = 0.0
    transform(d[: len(precision)], precision, v)
    if not count:
        return dot(d, v), 0.0
    for a in range(count):
        line = precision[gaps[a]]
        for b in range(a // WIDTH * WIDTH, padded(count + 1), WIDTH):
            store(block[a], b, splat(0.0))
        for b in range(a, count):
            block[a, b] = _LARGE * line[gaps[b]]
        block[a, count] = _LARGE * v[gaps[a]]
    store(block[count], count // WIDTH * WIDTH, splat(0.0))
    block[count, count] = _LARGE * dot(d, v)
    factorise(block, count + 1, work.inverse_pivots)
    log_determinant, product = 0.0, 1.0
    for a in range(count):
        product *= _LARGE * work.inverse_pivots[a]
        if a % WIDTH == WIDTH - 1 or a == count - 1:
            log_determinant, product = log_determinant - math.log(product), 1.0
    return max(block[count, count] / _LARGE, 0.0), log_determinant


@leaf
def draw_gaps(
    rng: np.random.Generator, mean: Floats, y: Floats, gaps: Indices, work: Workspace, spread: float
) -> None:
    """From their normal given the rest, with its sds times `spread`, after `integrate_gaps`."""
    x, count = work.product, len(gaps)
    for a in range(count - 1, -1, -1):
        total = work.block[a, count]
        for b in range(a + 1, count):
            total += work.block[a, b] * x[b]
        inverse = work.inverse_pivots[a]
        x[a] = spread * math.sqrt(_LARGE * inverse) * rng.standard_normal() - total * inverse
        y[gaps[a]] = mean[gaps[a]] + x[a]


@leaf
def choose(rng: np.random.Generator, log_weights: Floats) -> int:
    """It overwrites the weights."""
    largest, total, last = -math.inf, 0.0, 0
    for weight in log_weights:
        largest = max(largest, weight)
    for k in range(len(log_weights)):
        if log_weights[k] > largest - 30.0:
            total, last = total + math.exp(log_weights[k] - largest), k
        log_weights[k] = total
    point = total * rng.random()
    for k in range(last):
        if point < log_weights[k]:
            return k
    return last


class Predictives(NamedTuple):
    """Each group's normal-inverse-Wishart posterior, from which a further row has a t density."""

    counts: Indices
    means: Floats
    inverses: Floats  # of the scale matrices, (group, latent, padded latent)
    log_determinants: Floats  # of the scale matrices
    mean_weight: float  # κ, the prior's count of rows for a mean
    freedom: float  # of an empty group's t
    concentration: float  # of the Dirichlet, for each group
    log_gammas: Floats  # of (freedom + m) / 2, for each m up to rows + latents


@leaf
def _shift(groups: Predictives, k: int, y: Floats, sign: int, work: Workspace) -> None:
    """Add a row to a group, or take it out, by the Sherman-Morrison formula."""
    inverse, d, v = groups.inverses[k], work.deviation, work.product
    before = groups.mean_weight + groups.counts[k]
    weight = sign * before / (before + sign)
    _deviate(y, groups.means[k], d)
    transform(d[: len(inverse)], inverse, v)
    growth = max(1.0 + weight * dot(d, v), 1e-12)
    for c in range(len(inverse)):
        add_scaled(-weight / growth * v[c], v, inverse[c])
    add_scaled(sign / (before + sign), d, groups.means[k])
    groups.log_determinants[k] += math.log(growth)
    groups.counts[k] += sign


@kernel
def update_rows(
    rng: np.random.Generator, groups: Predictives, y: Floats, members: Indices, starts: Indices,
    all_gaps: Indices,
) -> None:  # fmt: skip
    """Collapsed Gibbs sampling: the groups' weights, means and covariances are integrated out.

    One empty group stands for all of them, as in Neal's (2000) algorithm 8.
    """
    total, width = len(groups.counts), groups.inverses.shape[1]
    work, log_weights = workspace(width), np.empty(total)
    for i in range(len(y)):
        row, gaps, own = y[i], all_gaps[starts[i] : starts[i + 1]], members[i]
        seen, empties = width - len(gaps), 0
        _shift(groups, own, row, -1, work)
        for k in range(total):
            empties += groups.counts[k] == 0
        turn = int(empties * rng.random())
        for k in range(total):
            count, prior = groups.counts[k], groups.counts[k] + groups.concentration
            if not count:
                turn, prior = turn - 1, prior * empties
                if k != own if groups.counts[own] == 0 else turn != -1:
                    log_weights[k] = -math.inf
                    continue
            distance, log_block = integrate_gaps(
                groups.inverses[k], groups.means[k], row, gaps, work
            )
            share = (groups.mean_weight + count) / (groups.mean_weight + count + 1)
            log_weights[k] = (
                math.log(prior) + groups.log_gammas[count + seen] - groups.log_gammas[count]
                + 0.5 * (seen * math.log(share) - groups.log_determinants[k] - log_block)
                - 0.5 * (groups.freedom + count + seen) * math.log(1.0 + share * distance)
            )  # fmt: skip
        members[i] = k = choose(rng, log_weights)
        if len(gaps):
            distance = integrate_gaps(groups.inverses[k], groups.means[k], row, gaps, work)[0]
            count = groups.counts[k]
            squares = 2.0 * rng.standard_gamma(0.5 * (groups.freedom + count + seen))
            spread = math.sqrt((1.0 + 1.0 / (groups.mean_weight + count) + distance) / squares)
            draw_gaps(rng, groups.means[k], row, gaps, work, spread)
        _shift(groups, k, row, 1, work)


@inline
def conditional(precision: Floats, mean: Floats, y: Floats, c: int) -> tuple[float, float]:
    """The mean and sd of latent c given the rest of its row."""
    variance = 1.0 / precision[c, c]
    return y[c] - variance * (dot(precision[c], y) - dot(precision[c], mean)), math.sqrt(variance)


@kernel
def conditionals(
    precisions: Floats,
    centres: Floats,
    members: Indices,
    y: Floats,
    c: int,
    means: Floats,
    sds: Floats,
) -> None:
    for i, k in enumerate(members):
        means[i], sds[i] = conditional(precisions[k], centres[k], y[i], c)
