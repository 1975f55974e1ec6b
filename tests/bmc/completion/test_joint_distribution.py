"""Every model and sampler draws from its posterior, and the test that says so can fail."""

from dataclasses import replace

import pytest

from bmc.completion.models.ab import AB
from bmc.completion.models.svd import SVD, BinomialSVD, SoftplusSVD
from bmc.completion.samplers import gaussian_factors, row_gibbs
from bmc.completion.samplers import gibbs as ab
from bmc.completion.samplers.geodesic import GeodesicHmc, GeodesicNuts
from bmc.completion.samplers.gibbs import Gibbs
from bmc.completion.samplers.row_gibbs import RowGibbs
from bmc.completion.state import Gamma
from bmc.completion.updates import short_side
from tests.support.joint import assert_drifts, assert_steady, drift
from tests.support.marks import slow

HIERARCHICAL = {"offsets": True, "noise": "row-column", "column_scales": True}
MODELS = {
    "svd": SVD(rank=3),
    "svd, fixed rate, row noise": SVD(rank=2, rate=0.3, noise="row"),
    "svd, column scales alone": SVD(rank=2, column_scales=True),
    "svd, full rank": SVD(rank=5),
    "h-svd": SVD(rank=2, factors="gaussian", **HIERARCHICAL),
    "h-svd, on frames": SVD(rank=2, **HIERARCHICAL),
    "h-svd, row noise": SVD(rank=3, factors="gaussian", **HIERARCHICAL | {"noise": "row"}),
    "svd, Gaussian factors": SVD(rank=3, factors="gaussian"),
    "s-svd": SoftplusSVD(rank=3, knee=0.5),
    "s-svd, offsets and noise": SoftplusSVD(rank=2, knee=0.5, offsets=True, noise="row-column"),
    "b-svd": BinomialSVD(rank=3, trials=4),
    "b-svd, offsets": BinomialSVD(rank=2, trials=4, offsets=True),
}
MAIN_MODELS = ["svd", "h-svd", "s-svd", "b-svd", "b-svd, offsets"]
IN_CI = ["svd", "h-svd", "h-svd, on frames", "s-svd", "b-svd, offsets"]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in IN_CI)) for name in MODELS]
)
def test_row_gibbs(name):
    assert_steady(drift(MODELS[name], RowGibbs()))


@pytest.mark.parametrize("name", MAIN_MODELS)
@pytest.mark.parametrize(
    "sampler",
    [GeodesicNuts(), *slow(GeodesicHmc(steps=5))],
    ids=lambda s: s.name,
)
def test_geodesic(name, sampler):
    assert_steady(drift(MODELS[name], sampler))


def test_gibbs():
    assert_steady(drift(AB(rank=3), Gibbs()))


def test_row_gibbs_fails_without_its_correction_for_the_prior(monkeypatch):
    accept = row_gibbs.accept_blocks
    monkeypatch.setattr(row_gibbs, "accept_blocks", lambda *given: accept(*given[:-1], False))
    assert_drifts(drift(MODELS["svd"], RowGibbs()))


def test_row_gibbs_fails_with_an_update_left_out(monkeypatch):
    monkeypatch.setattr(gaussian_factors, "update_offsets", lambda *_: None)
    assert_drifts(drift(MODELS["h-svd"], RowGibbs(), replicates=20))


def test_row_gibbs_with_collapsed_sweeps_among_plain_ones():
    def rarely(chain):
        chain.cheap, chain.leverage = False, 0.0

    assert_steady(drift(MODELS["h-svd"], RowGibbs(), rarely))


def test_collapsed_sweeps_fail_if_the_rows_are_left_stale(monkeypatch):
    def sabotage(chain):
        move = chain._move
        monkeypatch.setattr(chain, "_move", lambda side, _: move(side, 0.1))

    assert_drifts(drift(MODELS["h-svd"], RowGibbs(), sabotage))


def test_plain_sweeps_fail_with_the_statistics_of_another_s(monkeypatch):
    gather = short_side.gather
    monkeypatch.setattr(short_side, "gather", lambda r, s, *rest: gather(r, 0.8 * s, *rest))
    assert_drifts(drift(MODELS["svd, Gaussian factors"], RowGibbs()))


def test_row_gibbs_fails_without_the_hastings_term_of_the_singular_values(monkeypatch):
    monkeypatch.setattr(row_gibbs.singular_values, "log_prior_and_hastings", lambda *_: 0.0)
    assert_drifts(drift(MODELS["b-svd"], RowGibbs()))


@pytest.mark.parametrize("sampler", [GeodesicNuts(), GeodesicHmc(steps=5)], ids=lambda s: s.name)
def test_geodesic_fails_with_the_rate_s_shape_off_by_one(sampler):
    def sabotage(chain):
        prior = chain.problem.prior
        wrong = Gamma(prior.rate.shape + 1, prior.rate.rate)
        chain.problem = replace(chain.problem, prior=prior._replace(rate=wrong))

    assert_drifts(drift(MODELS["svd"], sampler, sabotage))


def test_gibbs_fails_with_two_values_miscounted(monkeypatch):
    draw = ab.draw_precision
    monkeypatch.setattr(ab, "draw_precision", lambda r, p, n, squares: draw(r, p, n + 2, squares))
    assert_drifts(drift(AB(rank=3), Gibbs()))
