"""`offsets`, `soft-impute` and `als`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bmc
from bmc.completion.models import penalised
from bmc.completion.models.penalised import Factorisation, fit_offsets
from bmc.observations import Observations
from tests.support.fitting import low_rank, rms

MODELS = "offsets", "soft-impute", "als"


def factorised(matrix, weighted, penalty, rank):
    cells = Observations.from_dense(matrix)
    nothing = fit_offsets(cells, np.ones(matrix.shape[1]), np.inf, np.inf)
    nothing.mean[0], start = 0.0, np.random.default_rng(0).normal(size=(matrix.shape[1], rank))
    state = Factorisation(cells, nothing, weighted).solve(penalty, start)
    return state.rows.factor, state.columns.factor


@pytest.fixture
def precisely(monkeypatch):
    monkeypatch.setattr(penalised, "_TOLERANCE", 1e-10)
    monkeypatch.setattr(penalised, "_MOST_SWEEPS", 2000)


def test_soft_impute_finds_what_thresholding_singular_values_does(precisely):
    seen, penalty = low_rank(noise=0.5)[1], 2.0
    expected = np.zeros(seen.shape)
    for _ in range(500):
        u, s, vt = np.linalg.svd(np.where(np.isnan(seen), expected, seen), full_matrices=False)
        expected = u * (s - penalty).clip(0) @ vt
    a, b = factorised(seen, False, penalty, 20)
    assert_allclose(a @ b.T, expected, atol=1e-4)


def test_als_ends_where_its_gradient_is_zero(precisely):
    seen = low_rank(noise=0.5)[1]
    a, b = factorised(seen, True, 0.1, 4)
    residuals, observed = np.nan_to_num(seen - a @ b.T), ~np.isnan(seen)
    assert_allclose(residuals @ b, 0.1 * observed.sum(axis=1)[:, None] * a, atol=1e-4)
    assert_allclose(residuals.T @ a, 0.1 * observed.sum(axis=0)[:, None] * b, atol=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_fills_and_intervals_in_columns_of_very_different_units(model, tmp_path):
    rng, scales = np.random.default_rng(0), 10.0 ** np.linspace(-2, 3, 20)
    signal = rng.normal(size=(200, 1)) + (model != "offsets") * low_rank((200, 20))[0]
    whole, gaps = scales * rng.normal(5 + signal, 0.3), rng.random(signal.shape) < 0.3
    fit = bmc.fit(np.where(gaps, np.nan, whole), model)
    assert rms(((fit.completed() - whole) / scales)[gaps]) < 0.5
    lower, upper = fit.intervals()
    assert 0.85 < ((lower < whole) & (whole < upper))[gaps].mean() < 0.96
    fit.save(tmp_path / "run")
    assert np.array_equal(bmc.load(tmp_path / "run").completed(), fit.completed())


@pytest.mark.parametrize("model", MODELS)
def test_pure_noise_is_not_fitted(model):
    noise = np.random.default_rng(0).normal(size=(100, 30))
    gaps = np.random.default_rng(1).random(noise.shape) < 0.3
    assert rms(bmc.fit(np.where(gaps, np.nan, noise), model).completed()[gaps]) < 0.2


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.sampled_from(MODELS), st.integers(2, 6), st.integers(2, 6), st.integers(1, 4))
def test_tiny_and_constant_tables_get_finite_fills(model, rows, columns, levels):
    table = np.random.default_rng(rows).integers(levels, size=(rows, columns)).astype(float)
    table[0, 0] = np.nan
    fit = bmc.fit(table, model)
    assert np.isfinite([fit.completed(), *fit.intervals()]).all()
