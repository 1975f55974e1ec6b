"""The data's own scales, on which the vague priors are stated.

So a change of units changes every answer by the same factor.
"""

import numpy as np
from scipy import special

from bmc.arrays import Floats
from bmc.observations import Observations


def root_mean_square(values: Floats) -> float:
    largest = np.abs(values).max()
    return float(largest * np.sqrt(np.mean((values / largest) ** 2))) if largest else 0.0


def overall_scale(values: Floats, centred: bool) -> float:
    """The spread about the mean or about zero. Constant data get their size, or failing that 1."""
    size = root_mean_square(values)
    spread = root_mean_square(values - values.mean()) if centred and np.ptp(values) else size
    return spread or 1.0


def column_scales(observations: Observations, centred: bool) -> Floats:
    """Each column's spread, shrunk toward the others' on the log scale by how few cells it has.

    A column with no spread of its own gets the typical one.
    """
    columns, count = observations.columns, observations.shape[1]
    overall = overall_scale(observations.values, centred)
    values = observations.values / overall
    deviations = values
    if centred:
        # Measured from one of the column's own values, a constant column is exactly zero.
        anchors = np.zeros(count)
        anchors[columns] = values
        deviations = values - anchors[columns]
    cells = np.bincount(columns, minlength=count)
    sums = np.bincount(columns, deviations, count)
    squares = np.bincount(columns, deviations**2, count) - centred * sums**2 / np.maximum(cells, 1)
    varied = squares > 0
    if not varied.any():
        return np.full(count, overall)

    half_freedom = (cells[varied] - centred) / 2
    logs = (np.log(squares[varied] / 2) - special.digamma(half_freedom)) / 2
    errors = special.polygamma(1, half_freedom) / 4
    centre = np.average(logs, weights=1 / (errors + logs.var()))
    between = max(np.average((logs - centre) ** 2 - errors, weights=1 / (errors + logs.var())), 0)
    shrunk = np.full(count, centre)
    shrunk[varied] += (logs - centre) * between / (between + errors)
    return overall * np.exp(shrunk)
