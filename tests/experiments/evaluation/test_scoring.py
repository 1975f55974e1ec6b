import numpy as np
import pytest
from numpy.testing import assert_allclose

from bmc.completion.models.baselines import ColumnMean, NormalPredictor
from bmc.mcmc.diagnostics import mixing
from bmc.observations import Cells, Observations
from bmc_experiments.evaluation.scoring import LEVELS, intervals, score


def test_a_standard_normal_forecast_of_standard_normal_values():
    rng = np.random.default_rng(0)
    cells = Observations.from_dense(np.append(0.0, rng.normal(size=9999))[:, None])
    forecast = NormalPredictor(*np.broadcast_to([[[0.0]], [[0.0]], [[1.0]]], (3, 10**6, 1)))
    bounds = intervals(forecast, cells, rng)
    assert_allclose([-bounds.lower, bounds.upper], 1.645, atol=0.01)
    assert_allclose(bounds.coverage, LEVELS, atol=0.02)
    assert bounds.mad[0] == pytest.approx(0.6745, abs=0.005)
    scores = score(cells.values, np.zeros(len(cells)), bounds)
    found = scores["rmse"], scores["mae"], scores["abs_error"]["q50"], scores["coverage90"]
    assert_allclose(found, [1, 0.798, 0.6745, 0.9], atol=0.02)


def test_the_baseline_gives_an_empty_column_the_overall_mean():
    matrix = np.array([[1, 8, np.nan], [3, np.nan, np.nan]])
    predictor = ColumnMean().predictor(Observations.from_dense(matrix), None)
    mean, sd = predictor.moments(Cells(np.zeros(3, int), np.arange(3)))
    assert_allclose(mean, [2, 8, 4])
    assert np.all(sd > 0)


def test_mixing_tells_good_chains_from_separated_and_drifting_ones():
    draws = np.random.default_rng(0).normal(size=(2, 500, 20))
    assert mixing(draws).converged
    assert mixing(draws).ess_median == pytest.approx(1000, rel=0.1)
    assert not mixing(draws[:1] + np.linspace(0, 3, 500)[:, None]).converged
    draws[0, :, 7] += 1.5
    assert not mixing(draws).converged
    assert mixing(draws[:, :3]) is None
