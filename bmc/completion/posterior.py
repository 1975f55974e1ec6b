"""Running a completion model's chains, and what is kept of them.

Memory does not grow with draws × parameters. Means and standard deviations accumulate over every
draw, a few hundred quantities are traced, and a bounded number of whole states is kept.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.completion.models import FactorModel
from bmc.completion.state import (
    FactorChain,
    Problem,
    State,
    noise_sds,
    predictors,
    typical_noise_sd,
)
from bmc.diagnostics import Mixing, mixing
from bmc.mcmc.chains import Effort, Progress, Schedule, run_chains
from bmc.mcmc.moments import Moments, pool
from bmc.mcmc.team import Team
from bmc.observations import Cells, Observations

LEAST_KEPT, KEPT_BYTES = 20, 400e6
REPLICATES = 1000
_TRACED_ENTRIES = 4
# An open-ended run doubles its draws from the first count, within both limits. The second is on
# draws × fitted cells: one on time would make the numbers depend on the machine.
_FIRST_DRAWS, _MOST_DRAWS, _MOST_CELL_DRAWS = 500, 8000, 1.5e8


@dataclass(frozen=True)
class Posterior:
    """In the data's units. `mean` and `sd` are of the expected value at the cells asked for."""

    problem: Problem
    mean: Floats
    sd: Floats
    traces: dict[str, Floats]  # each (chain, draw, ...)
    kept: list[State]  # chain after chain
    kept_draws: Indices  # which draws those are, the same in every chain
    mixings: dict[str, Mixing | None]  # of each trace that the model is judged by
    effort: Effort

    @property
    def mixing(self) -> Mixing | None:
        return self.mixings["monitored"]

    @property
    def mixed(self) -> bool:
        return all(found and found.converged for found in self.mixings.values())

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        """New observations, of shape (cells, about `REPLICATES`)."""
        repeats = -(-REPLICATES // len(self.kept))
        x = np.tile(np.stack([predictors(state, cells) for state in self.kept], 1), repeats)
        sds = np.tile(np.stack([noise_sds(state, cells) for state in self.kept], 1), repeats)
        return self.problem.unit * self.problem.likelihood.replicate(rng, x, sds)


class _Recorder:
    def __init__(self, problem: Problem, cells: Cells, monitored: Cells, keep: int):
        self.problem, self.cells, self.monitored = problem, cells, monitored
        self.moments = Moments(len(cells.rows))
        self.traces: dict[str, list[Floats]] = {}
        self.most_kept, self.keep = keep, set[int]()
        self.kept: dict[int, State] = {}

    def expect(self, draws: range) -> None:
        """Make room for the first draws, or for as many again, with the kept ones evenly spaced."""
        self.kept = dict(list(self.kept.items())[1::2])
        count = min(self.most_kept - len(self.kept), len(draws))
        self.keep = {draws.stop - 1 - k * len(draws) // count for k in range(count)}

    def __call__(self, chain: FactorChain, draw: int) -> None:
        problem, state, mean = self.problem, chain.state, self.problem.likelihood.mean
        self.moments.add(mean(predictors(state, self.cells)))
        traced = chain.traced()
        traced |= {
            "monitored": problem.unit * mean(predictors(state, self.monitored)),
            "singular_values": problem.predictor_unit * traced["singular_values"],
            "factor_entries": state.rows.factor[:_TRACED_ENTRIES, 0].copy(),
        }
        if problem.prior.has_noise:
            traced["noise_sd"] = np.array(problem.unit * typical_noise_sd(state))
        for name, value in traced.items():
            self.traces.setdefault(name, []).append(value)
        if draw in self.keep:
            self.kept[draw] = copy.deepcopy(state)


def sample(
    model: FactorModel,
    sampler: Schedule,
    observations: Observations,
    cells: Cells,
    monitored: Cells,
    seed: np.random.SeedSequence,
    threads: int = 1,
    progress: Progress | None = None,
) -> Posterior:
    """Fit a model, with the moments of `cells` and every draw of `monitored`."""
    model.check(observations)
    problem = model.problem(observations)
    state_bytes = 8 * sum(problem.shape) * (problem.rank + 3)
    keep = -(
        -min(max(int(KEPT_BYTES / state_bytes), LEAST_KEPT), model.most_kept) // sampler.chains
    )
    recorders = [_Recorder(problem, cells, monitored, keep) for _ in range(sampler.chains)]
    mixed: dict[str, Mixing | None] = {}

    def trace(name: str) -> Floats:
        return np.array([recorder.traces[name] for recorder in recorders])

    def rounds() -> Iterator[range]:
        most = sampler.draws or min(_MOST_DRAWS, _MOST_CELL_DRAWS / len(observations))
        draws = range(sampler.draws or _FIRST_DRAWS)
        while True:
            for recorder in recorders:
                recorder.expect(draws)
            yield draws
            mixed.update({name: mixing(trace(name)) for name in model.judged})
            if all(m is None or m.converged for m in mixed.values()) or 2 * draws.stop > most:
                return
            draws = range(draws.stop, 2 * draws.stop)

    _, effort = run_chains(
        lambda rng, team: model.chain(problem, sampler, rng, team),
        recorders,
        sampler.warmup,
        rounds(),
        seed,
        threads,
        progress,
    )
    mean, sd = pool([recorder.moments for recorder in recorders])
    if not (np.isfinite(mean).all() and np.isfinite(sd).all()):
        raise FloatingPointError("The sampler produced values that are not finite.")
    traces = {name: trace(name) for name in recorders[0].traces}
    kept = [state for recorder in recorders for state in recorder.kept.values()]
    unit, kept_draws = problem.unit, np.array(list(recorders[0].kept))
    return Posterior(problem, unit * mean, unit * sd, traces, kept, kept_draws, mixed, effort)


def load_kernels(model: FactorModel, sampler: Schedule) -> None:
    """Compile, or read from the cache, every kernel of a fit, to keep that out of its timings."""
    toy = model.toy()
    problem = replace(model, rank=1).problem(toy)
    chain = model.chain(problem, sampler, np.random.default_rng(0), Team())
    for _ in chain.settle():
        pass
    chain.step(True)
    _Recorder(problem, toy.cells, toy.cells, 1)(chain, 0)
