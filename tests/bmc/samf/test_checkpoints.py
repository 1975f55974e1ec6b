"""A fit of `samf` that is stopped after any sweep ends with the numbers of an unbroken one."""

import numpy as np
import pytest

from bmc.observations import Observations
from bmc.samf import course
from bmc.samf.models import SAMF
from bmc.samf.solvers import MeanUpdate, StandardVB
from bmc_experiments.jobs.checkpoints import Checkpoints

CASES = {
    "orders": ("LRCE", MeanUpdate(max_sweeps=9), False),
    "sums": ("auto", MeanUpdate(max_sweeps=3), False),
    "gaps": ("LRE", StandardVB(max_sweeps=12, tolerance=1e-3), True),
    "random starts": ("auto", StandardVB(start="random", max_sweeps=5), True),
}


class Stopping(Checkpoints):
    """Stops the fit before its fifth save, so that each try loses a sweep."""

    calls = 0

    def save(self, chain, snapshot):
        self.calls += 1
        if self.calls == 5:
            raise KeyboardInterrupt
        super().save(chain, snapshot)


@pytest.mark.parametrize("case", CASES)
def test_it_carries_on_exactly(monkeypatch, tmp_path, case):
    monkeypatch.setattr("bmc.mcmc.chains.CHECKPOINT_SECONDS", 0.0)
    monkeypatch.setattr(course, "_WORK_PER_SAVE", 0)
    monkeypatch.setattr("os.fsync", lambda _: None)
    (terms, solver, has_gaps), rng = CASES[case], np.random.default_rng(0)
    table = rng.normal(rng.normal(size=(30, 2)) @ rng.normal(size=(2, 12)), 0.1)
    table[3] += rng.normal(0, 5, 12)
    table[rng.random(table.shape) < 0.03] += 9
    table[rng.random(table.shape) < 0.1 * has_gaps] = np.nan

    def fit(store):
        data = Observations.from_dense(table)
        found = SAMF(terms=terms).separate(data, solver, np.random.default_rng(1), store)
        arrays = [x.tolist() for x in (*found.terms.values(), found.low_rank_sd)]
        return arrays, [own[:3] for own in found.sweeps], found.candidates, found.order

    resumed, stops = None, 0
    while resumed is None and stops < 200:
        try:
            resumed = fit(Stopping(tmp_path))
        except KeyboardInterrupt:
            stops += 1
    assert stops > 5 and resumed == fit(None)
