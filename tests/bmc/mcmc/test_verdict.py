"""The verdict on draws whose faults are known."""

import numpy as np
import pytest
from scipy import signal

from bmc.completion.samplers.row_gibbs import RowGibbs
from bmc.mcmc import verdict
from bmc.mcmc.diagnostics import LEAST_ESS, Mixing, mixing, rhat_of_moments
from bmc.mcmc.moments import Moments
from bmc.mcmc.verdict import Evidence


@pytest.fixture
def draws():
    return np.random.default_rng(0).normal(size=(4, 500, 40))


def complaint(draws, all_cells=1.0, length=None):
    found = Evidence.of({"monitored": draws}, all_cells)
    sampler = RowGibbs(draws=length)
    text = verdict.complaint(found, draws, 0, sampler, "row-gibbs", "the cell")
    assert found.converged == (not text)
    return text


def autoregressive(draws, correlation):
    return signal.lfilter([1], [1, -correlation], draws, axis=1)


def test_independent_draws_pass(draws):
    assert complaint(draws) == ""


def test_two_modes_are_caught_and_longer_chains_are_not_advised(draws):
    draws[:2, :, 7] += 4
    assert "separate modes" in (text := complaint(draws)) and "sampler.draws" not in text


def test_slow_chains_are_told_how_long_to_run(draws):
    slow = autoregressive(draws, 0.98)
    assert "sampler.draws=null" in complaint(slow, length=100)
    assert "move slowly" in (text := complaint(slow)) and "separate" not in text


def test_a_few_slow_quantities_fail_though_the_median_passes(draws):
    draws[..., :4] = autoregressive(draws[..., :4], 0.95)
    assert mixing(draws).ess_median > 1000 and "effective sample size" in complaint(draws)


def test_draws_that_alternate_are_judged_by_their_tails(draws):
    found = mixing(autoregressive(draws, -0.99))
    assert found.ess_q05 > 1000 and found.tail_ess_q05 < LEAST_ESS
    assert not found._replace(rhat_max=1.0).converged


@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_one_value_that_is_not_finite_fails(draws, fault):
    draws[1, 2, 3] = fault
    assert "not finite" in complaint(draws)


def test_a_mode_missed_in_a_cell_that_is_not_monitored_is_caught(draws):
    chains = [Moments(40) for _ in draws]
    for index, (moments, chain) in enumerate(zip(chains, draws, strict=True)):
        for draw in chain:
            moments.add(draw + 3 * (index == 0) * (np.arange(40) == 5))
    rhats = rhat_of_moments(chains)
    assert np.flatnonzero(rhats > 1.05).tolist() == [5]
    assert "means of a cell" in complaint(draws, rhats.max())


@pytest.mark.parametrize(
    ("passing", "last"), [({250, 375}, 375), ({250, 500, 750}, 750), ({375, 750}, 2000)]
)
def test_one_lucky_pass_does_not_stop_a_run(passing, last):
    def look(count):
        return Evidence({"monitored": Mixing(*[500] * 4, 1.0 if count in passing else 1.1)}, 1.0)

    rounds = list(verdict.rounds(2500, look))
    assert [draw for each in rounds for draw in each] == list(range(last))


@pytest.mark.parametrize("rhat, last", [(1.5, 1000), (1.1, 2000)])
def test_a_glance_saves_the_looks_and_stops_chains_that_stay_apart(rhat, last):
    rounds = verdict.rounds(2500, lambda _: pytest.fail("It looked."), lambda _: rhat)
    assert list(rounds)[-1].stop == last
