"""The rows' posteriors, and the scratch arrays of the collapsed updates."""

import math
from typing import NamedTuple

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.completion.predictor import finish_features
from bmc.completion.state import Problem, State
from bmc.kernels.compiler import inline
from bmc.kernels.dense import (
    factorise,
)
from bmc.kernels.lanes import padded_zeros

TILE = 64  # cells


class Workspace(NamedTuple):
    """Rows' coefficients are in units where their prior is N(0, I). Vectors are padded."""

    covariances: Floats  # (rows, rank + 1, ·), given all of a row's cells
    means: Floats
    rows: Floats  # (4, rows): see `rows`
    features: Floats  # φ of each column
    cells: Floats  # (4, a column's cells, ·): m, Pφ with P the whole covariance, and Cφ twice
    scalars: Floats  # (3, a column's cells): C − P over PφφᵀP, then the residual and its variance
    tile: Floats
    weights: Floats
    picks: Indices
    curvature: Floats
    vectors: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Workspace":
        (rows, columns), size = problem.shape, problem.rank + 2
        longest = max(int(np.diff(problem.by_column.starts).max()), 1)
        width = padded_zeros(1, size).shape[1]
        return cls(
            padded_zeros(rows * (size - 1), size).reshape(rows, size - 1, width),
            padded_zeros(rows, size),
            np.zeros((4, rows)),
            padded_zeros(columns, size),
            padded_zeros(4 * longest, size).reshape(4, longest, width),
            np.zeros((3, longest)),
            padded_zeros(2 * TILE, size),
            np.zeros((2, max(2 * TILE, columns))),
            np.arange(2 * TILE, dtype=np.uint32),
            padded_zeros(width, size),
            padded_zeros(8, size),
        )


@inline
def set_features(state: State, j: int, factor_row: Floats, features: Floats) -> None:
    rank, root = len(factor_row), math.sqrt(len(state.rows.factor))
    for k in range(rank):
        features[k] = factor_row[k] * state.singular_values[k] / root
    finish_features(state.columns.scales[j], rank, True, features)
    features[rank] /= math.sqrt(state.rows.offset_precision[0])


@inline
def column_precision(state: State, j: int, weight: float) -> float:
    return state.noise_precision[0] * weight / state.columns.scales[j] ** 2


@inline
def half_log_determinant(matrix: Floats, size: int, pivots: Floats) -> float:
    """Of a matrix that this factorises in place."""
    factorise(matrix, size, pivots)
    result = 0.0
    for k in range(size):
        result -= 0.5 * math.log(pivots[k])
    return result
