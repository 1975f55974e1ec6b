"""Running the chains of `gbt` and `gbtn`, and the one decomposition that is reported of them."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bmc.arrays import Floats
from bmc.interpolative.decomposition import Decomposition
from bmc.interpolative.gram import Gram
from bmc.interpolative.samplers import CollapsedChain, GibbsChain, Problem, new_chain
from bmc.mcmc.chains import SamplingInfo, Schedule, run_chains
from bmc.models import Task

if TYPE_CHECKING:
    from bmc.interpolative.models import GBT

# Sweeps that are averaged for the posterior mean: as many as the work allows, counted in weights.
_SETTLING_SWEEPS, _LEAST_SWEEPS, _MOST_SWEEPS, _MEAN_WORK = 10, 100, 4000, 4e7


@dataclass(frozen=True)
class ColumnPosterior:
    """In the units of the scaled matrix."""

    decomposition: Decomposition
    probabilities: Floats  # of each column's being chosen, (chain, column)
    traces: dict[str, Floats]  # `mse` and `noise_variance`, each (chain, iteration), with warm-up
    swaps: int  # accepted, between columns that differ
    info: SamplingInfo


class _Recorded:
    """A chain whose error is traced from its first iteration, as in the paper's figure 4."""

    saved = "chain", "trace", "counts"

    def __init__(self, chain: GibbsChain) -> None:
        self.chain, self.initialise = chain, chain.initialise
        self.trace: list[Floats] = []
        self.counts = np.zeros(len(chain.problem.gram))

    def step(self, tuning: bool) -> bool:
        self.chain.step(tuning)
        self.trace.append(np.array([self.chain.mse, self.chain.noise_variance]))
        self.counts[self.chain.basis] += not tuning
        return False


class _Unrecorded:
    saved = ()

    def __call__(self, chain: _Recorded, draw: int, draws: range, diverged: bool) -> None:
        pass


def sample(model: "GBT", sampler: Schedule, matrix: Floats, task: Task) -> ColumnPosterior:
    began = time.perf_counter()
    problem = Problem(Gram.of(matrix), model.count(matrix.shape), model.bound, model.hierarchical)
    draws, prepared = sampler.draws or model.sampler_defaults["draws"], time.perf_counter()
    chains, info = run_chains(
        lambda rng, _: _Recorded(new_chain(problem, sampler, rng)),
        [_Unrecorded()] * sampler.chains,
        sampler.warmup,
        [range(draws)],
        task,
    )
    traces = np.moveaxis(np.array([recorded.trace for recorded in chains]), -1, 0)
    probabilities = np.array([recorded.counts for recorded in chains]) / draws
    swaps, sampled = sum(recorded.chain.swaps for recorded in chains), time.perf_counter()
    found = _reported([recorded.chain for recorded in chains])
    if not (np.isfinite(found.weights).all() and np.isfinite(traces).all()):
        raise FloatingPointError("The sampler produced values that are not finite.")
    info = info._replace(
        warmup=info.warmup + prepared - began,
        sampling=info.sampling + time.perf_counter() - sampled,
    )
    named = dict(zip(("mse", "noise_variance"), traces, strict=True))
    return ColumnPosterior(found, probabilities, named, swaps, info)


def _reported(chains: list[GibbsChain]) -> Decomposition:
    """The best columns met with their mean weights, or for the paper's samplers, a last draw."""
    collapsed = [chain for chain in chains if isinstance(chain, CollapsedChain)]
    if not collapsed:
        last = min(chains, key=lambda chain: chain.mse)
        return Decomposition(last.basis, last.weights.values.T).tidied()
    chain = min(collapsed, key=lambda chain: chain.search.least)
    chain.move_to(chain.search.best)
    total, bound = np.zeros_like(chain.weights.values), chain.problem.bound
    sweeps = int(np.clip(_MEAN_WORK / total.size, _LEAST_SWEEPS, _MOST_SWEEPS))
    for index in range(-_SETTLING_SWEEPS, sweeps):
        chain.update()
        if index >= 0:
            total += chain.weights.values
    return Decomposition(chain.basis, (total.T / sweeps).clip(-bound, bound)).tidied()


def load_kernels(model: "GBT", sampler: Schedule) -> None:
    """Compile, or read from the cache, every kernel of a fit, to keep that out of its timings."""
    problem = Problem(Gram.of(np.eye(3)), 1, model.bound, model.hierarchical)
    chain = new_chain(problem, sampler, np.random.default_rng(0))
    for _ in range(50):
        chain.step(True)
