"""Eigenvalues of a small symmetric matrix, several times faster than LAPACK at this size.

`row-gibbs` needs a few hundred such solutions in every sweep, one after another.
"""

import math

from bmc.arrays import Floats
from bmc.kernels.compiler import inline, leaf
from bmc.kernels.dense import add_scaled, clear, dot, transform
from bmc.kernels.lanes import WIDTH, load, padded, store

_TOLERANCE = 2.0**-104  # on squares, so the square of machine precision
_MOST_ITERATIONS = 50


@leaf
def symmetric_eigenvalues(work: Floats, values: Floats) -> bool:
    """Write the eigenvalues in descending order, and say whether they converged.

    `work` holds the padded matrix and three spare rows, and is destroyed.
    """
    size = len(values)
    squares = work[size + 2]
    _tridiagonalise(work, values, squares)
    for last in range(size - 1, 0, -1):
        iterations = 0
        while not squares[last] <= _TOLERANCE * abs(values[last] * values[last - 1]):
            if iterations == _MOST_ITERATIONS:
                return False
            _qr_step(values, squares, last)
            iterations += 1
    for k in range(1, size):
        while k > 0 and values[k] > values[k - 1]:
            values[k], values[k - 1] = values[k - 1], values[k]
            k -= 1
    return True


@inline
def _tridiagonalise(work: Floats, diagonal: Floats, squares: Floats) -> None:
    """By Householder reflections, last row first. squares[k] is the square of entry (k, k − 1)."""
    size = len(diagonal)
    for k in range(size - 1, 0, -1):
        width = padded(k)
        v, p = work[size][:width], work[size + 1][:width]
        clear(v)
        for b in range(k):
            v[b] = work[k, b]
        diagonal[k], squares[k] = work[k, k], dot(v, v)
        if k == 1 or squares[k] == 0.0:
            continue
        length = math.copysign(math.sqrt(squares[k]), v[k - 1])
        weight = 1.0 / (squares[k] + length * v[k - 1])
        v[k - 1] += length
        transform(v[:k], work, p)
        add_scaled(-0.5 * weight * dot(p, v), v, p)
        for b in range(0, width, WIDTH):
            along_v, along_p = weight * load(v, b), weight * load(p, b)
            for a in range(k):
                store(work[a], b, load(work[a], b) - v[a] * along_p - p[a] * along_v)
    diagonal[0] = work[0, 0]


@inline
def _qr_step(diagonal: Floats, squares: Floats, last: int) -> None:
    """One step with Wilkinson's shift, in the root-free form of Pal, Walker and Kahan."""
    half_gap = 0.5 * (diagonal[last - 1] - diagonal[last])
    reach = half_gap + math.copysign(math.sqrt(half_gap**2 + squares[last]), half_gap)
    shift = diagonal[last] - squares[last] / reach
    cosine, sine, gamma = 1.0, 0.0, diagonal[0] - shift
    pivot = gamma * gamma
    for k in range(last):
        square = squares[k + 1]
        radius = pivot + square
        squares[k] = sine * radius
        old_cosine, old_gamma = cosine, gamma
        cosine, sine = (pivot / radius, square / radius) if radius > 0.0 else (1.0, 0.0)
        gamma = cosine * (diagonal[k + 1] - shift) - sine * old_gamma
        diagonal[k] = old_gamma + diagonal[k + 1] - gamma
        pivot = gamma * gamma * (radius / pivot) if pivot > 0.0 else old_cosine * square
    squares[last] = sine * pivot
    diagonal[last] = shift + gamma
