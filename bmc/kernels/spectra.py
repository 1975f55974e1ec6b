"""Triangular factors and singular values of small matrices, which need no padding."""

import math

import numpy as np

from bmc.arrays import Floats
from bmc.kernels.compiler import inner, kernel
from bmc.kernels.eigenvalues import symmetric_eigenvalues
from bmc.kernels.lanes import padded_zeros

# Past this ratio of singular values, their squares would lose more than half their digits.
_SQUARING_LIMIT = 1e4


@inner
def cholesky(matrix: Floats) -> Floats:
    """The lower factor. Its last entry is not a positive number if there is none."""
    size = len(matrix)
    root = np.zeros((size, size))
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a, b]
            for k in range(b):
                rest -= root[a, k] * root[b, k]
            root[a, b] = math.sqrt(rest) if a == b else rest / root[b, b]
    return root


@inner
def lower_inverse(lower: Floats) -> Floats:
    size = len(lower)
    inverse = np.zeros((size, size))
    for a in range(size):
        inverse[a, a] = 1.0 / lower[a, a]
        for k in range(a):
            weight = lower[a, k] * inverse[a, a]
            for b in range(k + 1):
                inverse[a, b] -= weight * inverse[k, b]
    return inverse


@kernel
def graded_singular_values(gram: Floats, scales: Floats) -> Floats:
    """The singular values of X diag(scales), descending, given XᵀX. Zeros if X is singular."""
    size = len(scales)
    work, values = padded_zeros(size + 3, size), np.empty(size)
    for a in range(size):
        for b in range(size):
            work[a, b] = scales[a] * gram[a, b] * scales[b]
    if symmetric_eigenvalues(work, values) and values[-1] * _SQUARING_LIMIT**2 > values[0]:
        for a in range(size):
            values[a] = math.sqrt(values[a])
        return values

    root = cholesky(gram)
    if not 0 < root[-1, -1] < np.inf:
        return np.zeros(size)
    product = np.empty((size, size))
    for a in range(size):
        for b in range(size):
            product[a, b] = root[b, a] * scales[b]
    return np.linalg.svd(product)[1]
