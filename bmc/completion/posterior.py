"""Running a completion model's chains, and what is kept of them.

Memory does not grow with draws × parameters. Means and standard deviations accumulate over every
draw, a few hundred quantities are traced, and a bounded number of whole states is kept.
"""

import copy
import itertools
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bmc.arrays import Floats
from bmc.completion.models import FactorModel
from bmc.completion.state import Problem, State, noise_sds, predictors, typical_noise_sd
from bmc.mcmc.chains import Chain, Effort, Progress, run_chains
from bmc.mcmc.moments import Moments, pool
from bmc.mcmc.team import Team
from bmc.observations import Cells, Observations

MOST_KEPT, LEAST_KEPT, KEPT_BYTES = 200, 20, 400e6
REPLICATES = 1000
_TRACED_ENTRIES = 4


class CompletionChain(Chain, Protocol):
    state: State

    def singular_values(self) -> Floats:
        """In descending order."""


class Sampler(Protocol):
    @property
    def chains(self) -> int: ...
    @property
    def warmup(self) -> int: ...
    @property
    def draws(self) -> int: ...
    def chain(self, problem: Problem, rng: np.random.Generator, team: Team) -> CompletionChain: ...


@dataclass(frozen=True)
class Posterior:
    """In the data's units. `mean` and `sd` are of the expected value at the cells asked for."""

    problem: Problem
    mean: Floats
    sd: Floats
    traces: dict[str, Floats]  # each (chain, draw, ...)
    kept: list[State]
    effort: Effort

    def replicate(self, rng: np.random.Generator, cells: Cells) -> Floats:
        """New observations, of shape (cells, about `REPLICATES`)."""
        repeats = -(-REPLICATES // len(self.kept))
        x = np.tile(np.stack([predictors(state, cells) for state in self.kept], 1), repeats)
        sds = np.tile(np.stack([noise_sds(state, cells) for state in self.kept], 1), repeats)
        return self.problem.unit * self.problem.likelihood.replicate(rng, x, sds)


class _Recorder:
    def __init__(self, problem: Problem, cells: Cells, monitored: Cells, draws: int, keep: int):
        self.problem, self.cells, self.monitored = problem, cells, monitored
        self.moments = Moments(len(cells.rows))
        self.draws, self.traces = draws, dict[str, Floats]()
        self.keep = set(np.linspace(draws - 1, 0, min(keep, draws), dtype=int).tolist())
        self.kept: list[State] = []

    def __call__(self, chain: CompletionChain, draw: int) -> None:
        problem, state, mean = self.problem, chain.state, self.problem.likelihood.mean
        self.moments.add(mean(predictors(state, self.cells)))
        traced = {
            "monitored": problem.unit * mean(predictors(state, self.monitored)),
            "singular_values": problem.predictor_unit * chain.singular_values(),
            "factor_entries": state.rows.factor[:_TRACED_ENTRIES, 0],
        }
        if problem.prior.has_noise:
            traced["noise_sd"] = np.float64(problem.unit * typical_noise_sd(state))
        for name, value in traced.items():
            if not draw:
                self.traces[name] = np.empty((self.draws, *value.shape))
            self.traces[name][draw] = value
        if draw in self.keep:
            self.kept.append(copy.deepcopy(state))


def sample(
    model: FactorModel,
    sampler: Sampler,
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
    keep = -(-int(np.clip(KEPT_BYTES / state_bytes, LEAST_KEPT, MOST_KEPT)) // sampler.chains)
    recorders = [
        _Recorder(problem, cells, monitored, sampler.draws, keep) for _ in range(sampler.chains)
    ]
    effort = run_chains(
        lambda rng, team: sampler.chain(problem, rng, team),
        recorders,
        sampler.warmup,
        sampler.draws,
        seed,
        threads,
        progress,
    )
    mean, sd = pool([recorder.moments for recorder in recorders])
    if not (np.isfinite(mean).all() and np.isfinite(sd).all()):
        raise FloatingPointError("The sampler produced values that are not finite.")
    traces = {name: np.stack([r.traces[name] for r in recorders]) for name in recorders[0].traces}
    kept = [state for recorder in recorders for state in recorder.kept]
    return Posterior(problem, problem.unit * mean, problem.unit * sd, traces, kept, effort)


def load_kernels(model: FactorModel, sampler: Sampler) -> None:
    """Compile, or read from the cache, every kernel of a fit, to keep that out of its timings."""
    toy = Observations.from_dense(np.array([[0.0, 1.0], [1.0, 1.0]]))
    problem = replace(model, rank=1).problem(toy)
    chain = sampler.chain(problem, np.random.default_rng(0), Team())
    for _ in itertools.islice(chain.settle(), 12):
        pass
    chain.step(True)
    _Recorder(problem, toy.cells, toy.cells, 1, 1)(chain, 0)
