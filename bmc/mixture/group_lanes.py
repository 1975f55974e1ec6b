"""`integrate_gaps` for eight groups at once, one in each lane.

A row has few gaps, so one group's factorisation mostly waits on its own last result.
"""

import math
from typing import NamedTuple

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.kernels.compiler import inline, inner, leaf
from bmc.kernels.lanes import WIDTH, load, padded, padded_zeros, splat, store, where_positive

_PIVOTS_PER_LOG = 8  # whose product cannot overflow
_LEAST_PIVOT = 2.0**-80


class GroupLanes(NamedTuple):
    """The first two have a line for each eight groups, in which the groups' entries alternate."""

    precisions: Floats  # lower triangles
    means: Floats
    deviations: Floats  # of the row's known latents
    block: Floats  # the lower triangle of Q[gaps, gaps], and then Qd
    known: Indices
    distances: Floats  # the two results, for each group
    log_blocks: Floats


@inline
def _at(row: int, column: int) -> int:
    """The place of an entry of a lower triangle."""
    return WIDTH * (np.int64(row) * (np.int64(row) + 1) // 2 + np.int64(column))  # type: ignore[return-value]


@inner
def group_lanes(groups: int, width: int) -> GroupLanes:
    lines, results = padded(groups) // WIDTH, padded_zeros(2, groups)
    return GroupLanes(
        padded_zeros(lines, _at(width, 0)), padded_zeros(lines, WIDTH * width),
        padded_zeros(1, WIDTH * width)[0], padded_zeros(1, _at(width + 1, 0))[0],
        np.empty(width, np.uint32), results[0], results[1],
    )  # fmt: skip


@leaf
def set_group(own: GroupLanes, k: int, precision: Floats, mean: Floats) -> None:
    triangle, means, lane = own.precisions[k // WIDTH], own.means[k // WIDTH], k % WIDTH
    for a in range(len(precision)):
        means[np.uint64(WIDTH * a + lane)], line, first = mean[a], precision[a], _at(a, 0) + lane
        for b in range(np.uint32(a + 1)):
            triangle[np.uint64(first + WIDTH * np.int64(b))] = line[b]


@leaf
def _eliminate(own: GroupLanes, count: int, first: int) -> None:
    """Factorise the block. What is left in its last corner is the distance."""
    block, product, scratch = own.block, splat(1.0), own.deviations
    store(own.log_blocks, first, splat(0.0))
    for k in range(count):
        pivot = load(block, _at(k, k))
        pivot = where_positive(pivot - _LEAST_PIVOT, pivot, _LEAST_PIVOT)
        product, inverse = product * pivot, 1.0 / pivot
        for a in range(k + 1, count + 1):
            line = _at(a, 0)
            share = inverse * load(block, line + WIDTH * k)
            for b in range(k + 1, a + 1):
                place = line + WIDTH * b
                store(block, place, load(block, place) - share * load(block, _at(b, k)))
        if k % _PIVOTS_PER_LOG == _PIVOTS_PER_LOG - 1 or k == count - 1:
            store(scratch, 0, product)
            for lane in range(WIDTH):
                own.log_blocks[first + lane] += math.log(scratch[lane])
            product = splat(1.0)
    distance = load(block, _at(count, count))
    store(own.distances, first, where_positive(distance, distance, 0.0))


@leaf
def integrate_all(own: GroupLanes, y: Floats, gaps: Indices) -> None:
    """The gaps must be in order."""
    known, d, block, count, seen = own.known, own.deviations, own.block, len(gaps), 0
    for c in range(len(known)):
        if c - seen == count or gaps[c - seen] != c:
            known[seen], seen = c, seen + 1
    for line in range(len(own.means)):
        triangle, half = own.precisions[line], splat(0.0)
        for a in range(seen):
            row = _at(known[a], 0)
            here = y[known[a]] - load(own.means[line], WIDTH * known[a])
            store(d, WIDTH * a, here)
            total = 0.5 * here * load(triangle, row + WIDTH * known[a])
            for b in range(np.uint32(a)):
                total += load(triangle, row + WIDTH * known[b]) * load(d, WIDTH * b)
            half += total * here
        store(block, _at(count, count), 2.0 * half)
        for a in range(count):
            gap, total = gaps[a], splat(0.0)
            for b in range(np.uint32(seen)):
                place = _at(max(gap, known[b]), min(gap, known[b]))
                total += load(triangle, place) * load(d, WIDTH * b)
            store(block, _at(count, a), total)
            for b in range(a + 1):
                store(block, _at(a, b), load(triangle, _at(gap, gaps[b])))
        _eliminate(own, count, WIDTH * line)
