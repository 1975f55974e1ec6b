"""The small algebra against NumPy and SciPy. Inner kernels need a compiled caller."""

import numpy as np
import scipy.linalg
from hypothesis import example, given
from hypothesis import strategies as st
from numba import njit
from numpy.testing import assert_allclose
from scipy.special import expit

from bmc.kernels.dense import add_rows, factorise, solve
from bmc.kernels.eigenvalues import SPARE_ROWS, symmetric_eigenvalues
from bmc.kernels.exponential import expm
from bmc.kernels.lanes import WIDTH, load, padded_zeros, store
from bmc.kernels.logistic import softplus_and_logistic
from bmc.kernels.products import gram, product

rngs = st.integers(0, 2**32).map(np.random.default_rng)
sizes = st.integers(1, 27)


def pad(matrix):
    result = padded_zeros(*matrix.shape)
    result[:, : matrix.shape[1]] = matrix
    return result


@njit
def _products(left, right, picks, weights, sums):
    add_rows(left, picks, weights, sums)
    return product(left, right), gram(left)


@given(rngs, st.integers(1, 300), sizes, sizes, st.integers(0, 9))
def test_products(rng, rows, inner, columns, count):
    left, right = rng.normal(size=(rows, inner)), rng.normal(size=(inner, columns))
    picks, weights = rng.integers(rows, size=count), rng.normal(size=count)
    sums = padded_zeros(1, inner)[0]
    result, squares = _products(pad(left), pad(right), picks, weights, sums)
    assert_allclose(result[:, :columns], left @ right, atol=1e-11)
    assert_allclose(squares[:inner, :inner], left.T @ left, atol=1e-11)
    assert_allclose(sums[:inner], weights @ left[picks], atol=1e-11)


@njit
def _solved(matrix, vector, noise):
    pivots = np.empty(len(vector))
    factorise(matrix, len(vector), pivots)
    solve(matrix, len(vector), pivots, vector, noise)
    return vector


@given(rngs, sizes)
def test_solve_gives_the_mean_and_covariance_of_a_gaussian(rng, size):
    root, vector = rng.normal(size=(size, size)), rng.normal(size=size)
    precision = np.eye(size) + root @ root.T
    mean = _solved(pad(precision), vector.copy(), np.zeros(size))
    spread = np.array([_solved(pad(precision), np.zeros(size), unit) for unit in np.eye(size)])
    assert_allclose(precision @ mean, vector, atol=1e-11)
    assert_allclose(spread.T @ spread, np.linalg.inv(precision), atol=1e-12)


@njit
def _eigenvalues(work):
    return symmetric_eigenvalues(work)


@example(np.random.default_rng(0), 5, 0)  # a lane splits where its pivot is zero
@given(rngs, sizes, st.integers(-20, 20))
def test_eigenvalues_with_repeated_and_zero_ones_in_some_lanes(rng, size, power):
    roots = rng.normal(size=(WIDTH, size, size))
    matrices = roots @ roots.transpose(0, 2, 1)
    matrices[:3] = np.eye(size), np.diag(rng.random(size)), np.ones((size, size)) + np.eye(size)
    matrices[3] = 0
    work = np.zeros((size + SPARE_ROWS, size, WIDTH))
    work[:size] = matrices.transpose(1, 2, 0) * 10.0**power
    assert _eigenvalues(work)
    assert_allclose(np.sort(work[-1].T) / 10.0**power, np.linalg.eigvalsh(matrices), atol=1e-11)


@given(rngs, sizes, st.floats(0, 30))
def test_matrix_exponential(rng, size, scale):
    matrix = rng.normal(size=(size, size))
    matrix = scale * (matrix - matrix.T) + matrix / size
    assert_allclose(expm(pad(matrix))[:, :size], scipy.linalg.expm(matrix), atol=1e-10)


@njit
def _logistic(x):
    values, slopes = np.empty(WIDTH), np.empty(WIDTH)
    value, slope = softplus_and_logistic(load(x, 0))
    store(values, 0, value)
    store(slopes, 0, slope)
    return values, slopes


@given(st.lists(st.floats(-5, 5) | st.floats(-1e4, 1e4), min_size=WIDTH, max_size=WIDTH))
def test_softplus_and_logistic_to_double_precision(x):
    values, slopes = _logistic(np.array(x))
    assert_allclose(values, np.logaddexp(0, x), rtol=1e-14, atol=1e-300)
    assert_allclose(slopes, expit(x), rtol=1e-14, atol=1e-300)
