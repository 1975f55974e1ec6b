"""Running the chains of `mixture`, and what is kept of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from bmc.arrays import Floats
from bmc.mcmc import verdict
from bmc.mcmc.chains import Schedule, run_chains
from bmc.mcmc.diagnostics import LEAST_DRAWS, rhat_of_moments
from bmc.mcmc.moments import Moments, pool, shifts
from bmc.mcmc.thinning import Thinned
from bmc.mixture.chain import LatentChain
from bmc.mixture.columns import expected_values, read_cells
from bmc.mixture.layout import Layout
from bmc.mixture.new_rows import Kept
from bmc.mixture.predictor import MixtureDraws, summarised
from bmc.mixture.tails import stretch_tails
from bmc.models import Estimate, Task

# Of all chains together: the least and the most draws to keep, and the bytes that they aim at.
KEPT_SCORES, KEPT_PARAMETERS = (200, 1000, 10e6), (20, 100, 20e6)
_MOST_CELL_DRAWS = 1.5e8  # an open-ended run stops before draws × latents × rows passes this
_POINTS = ndtri((np.arange(6) + 0.5) / 6)
_POINTS /= _POINTS.std()
_BATCH = 20_000


def kept_count(limits: tuple[int, int, float], size: float) -> int:
    least, most, budget = limits
    return int(np.clip(budget / (4 * max(size, 1)), least, most))


class _Recorder:
    """Values are divided by their columns' units, so that no square overflows."""

    saved = "values", "expected", "traces", "scores", "parameters", "rhats"

    def __init__(self, layout: Layout, task: Task, chains: int, parameter_size: int) -> None:
        self.layout = layout
        self.rows, self.firsts, self.has = layout.places(task.cells)
        self.monitored = layout.places(task.monitored)
        keys = task.observations.keys
        self.has_gaps = not np.isin(keys(task.monitored), keys(task.observations.cells)).all()
        self.units = layout.units[task.cells.columns[self.has]]
        self.constants = layout.values(np.zeros(len(task.monitored.rows)), task.monitored.columns)
        self.values, self.expected = Moments(len(self.rows)), Moments(len(self.rows))
        self.traces: dict[str, list[Floats]] = {}
        self.scores = Thinned(-(-kept_count(KEPT_SCORES, len(self.rows)) // chains))
        self.parameters = Thinned(-(-kept_count(KEPT_PARAMETERS, parameter_size) // chains))
        self.rhats: dict[str, float] = {}

    def __call__(self, chain: LatentChain, draw: int, draws: range, diverged: bool) -> None:
        given = self.layout.latents, self.layout.tables, chain.columns.heights
        scores, values = read_cells(*given, chain.y, self.rows, self.firsts)
        self.values.add(values / self.units)
        means, sds = chain.means[self.firsts, self.rows], chain.sds[self.firsts, self.rows]
        expected = expected_values(*given, self.firsts, means, sds, _POINTS)
        is_gap = chain.problem.gaps[self.rows, self.firsts]
        self.expected.add(np.where(is_gap, expected, values) / self.units)
        rows, firsts, has = self.monitored
        monitored = self.constants.copy()
        monitored[has] = read_cells(*given, chain.y, rows, firsts)[1]
        if not self.has_gaps:  # a known cell never moves, so a new observation of it stands in
            latents = chain.rng.normal(chain.means[firsts, rows], chain.sds[firsts, rows])
            monitored[has] = expected_values(*given, firsts, latents, 0 * latents, _POINTS[:1])
        for name, value in (chain.traced() | {"monitored": monitored}).items():
            self.traces.setdefault(name, []).append(value)
        self.scores.offer(draw, draws, lambda: scores.astype(np.float32))
        self.parameters.offer(draw, draws, lambda: _packed(chain))


def _packed(chain: LatentChain) -> Floats:
    parts = *chain.columns, chain.parameters()
    return np.concatenate([part.ravel() for part in parts], dtype=np.float32)


def _kept(recorders: list[_Recorder], chain: LatentChain, rank: int) -> Kept:
    vectors = [vector for recorder in recorders for vector in recorder.parameters.arrays]
    shapes = *(part.shape for part in chain.columns), (-1, chain.parameters().shape[1])
    ends = np.cumsum([part.size for part in chain.columns])
    heights, limits, lines = (
        [np.split(vector, ends)[k].reshape(shape) for vector in vectors]
        for k, shape in enumerate(shapes)
    )
    chains = np.repeat(np.arange(len(recorders)), len(vectors) // len(recorders))
    starts = np.cumsum([0, *map(len, lines)])
    return Kept(rank, starts, np.concatenate(lines), np.array(heights), np.array(limits), chains)


def _untied(draws: Floats) -> Floats:
    """Ranks, with ties in a random order. R-hat and the ESS are functions of ranks alone."""
    flat = draws.reshape(-1, draws.shape[2])
    order = np.random.default_rng(0).permutation(len(flat))
    ranks = np.empty(flat.shape)
    ranks[order] = flat[order].argsort(axis=0, kind="stable").argsort(axis=0)
    return np.where(np.isfinite(draws), ranks.reshape(draws.shape), np.nan)


def _bulk_rhats(ranks: Floats) -> Floats:
    """Split R-hat of normal scores, for all quantities at once. `rhats` is slower, and no lower."""
    half, count = ranks.shape[1] // 2, ranks.shape[0] * ranks.shape[1]
    if half < LEAST_DRAWS:
        return np.ones(ranks.shape[2])
    scores = ndtri((np.concatenate([ranks[:, :half], ranks[:, -half:]]) + 0.625) / (count + 0.25))
    ratios = scores.mean(axis=1).var(axis=0, ddof=1) / scores.var(axis=1, ddof=1).mean(axis=0)
    return np.nan_to_num(np.sqrt(1 - 1 / half + ratios), nan=1.0)


def sample(
    layout: Layout,
    new_chain: Callable[[np.random.Generator], LatentChain],
    rank: int,
    parameter_size: int,
    sampler: Schedule,
    task: Task,
) -> Estimate:
    """Convergence is judged by the draws of the missing values themselves."""
    recorders = [
        _Recorder(layout, task, sampler.chains, parameter_size) for _ in range(sampler.chains)
    ]
    looks: dict[int, verdict.Evidence] = {}

    def trace(name: str, draws: int | None = None) -> Floats:
        return np.array([recorder.traces[name][:draws] for recorder in recorders])

    def all_cells() -> Floats:
        return rhat_of_moments([recorder.values for recorder in recorders])

    def look(draws: int) -> verdict.Evidence:
        if draws not in looks:
            figure = verdict.remembered(recorders, draws, lambda: all_cells().max(initial=1))
            looks[draws] = verdict.Evidence.of(
                {"monitored": _untied(trace("monitored", draws))}, figure
            )
        return looks[draws]

    def glance(draws: int) -> float:
        return _bulk_rhats(_untied(trace("monitored", draws))).max(initial=1)

    most = _MOST_CELL_DRAWS / (task.observations.shape[0] * len(layout.owners))
    rounds = verdict.rounds(min(max(most, 375), verdict.MOST_DRAWS), look, glance)
    rounds = iter([range(sampler.draws)]) if sampler.draws else rounds
    chains, info = run_chains(
        lambda rng, _: new_chain(rng), recorders, sampler.warmup, rounds, task
    )

    predictor = _predictor(layout, task, recorders, _kept(recorders, chains[0], rank))
    traces = {name: trace(name) for name in recorders[0].traces}
    evidence, untied = look(recorders[0].values.count), _untied(traces["monitored"])
    cells, place = task.monitored, int(_bulk_rhats(untied).argmax())
    if evidence.mixed and not evidence.converged:
        cells, place = task.cells.take(np.flatnonzero(recorders[0].has)), int(all_cells().argmax())
    where = task.describe(cells.rows[place], cells.columns[place])
    simpler = "model.rank" if rank else "model.groups"
    fault = verdict.complaint(evidence, untied, 0, sampler, sampler.name, where, simpler)
    metrics: dict[str, Any] = verdict.chain_metrics(
        evidence.mixings["monitored"], untied.shape[1], info
    )
    metrics |= {
        "rhat_all_cells": evidence.rhat_all_cells,
        "sampling_cpu_seconds": info.sampling_cpu,
        "converged": not fault,
        "warnings": [fault] if fault else [],
    }
    metrics |= {"rank": rank} if rank else {"groups": round(float(np.median(traces["groups"])))}
    mean, sd = predictor.centres
    chain_shifts = np.zeros((len(recorders), len(mean)))
    drawn, units = recorders[0].has, recorders[0].units
    chain_shifts[:, drawn] = units * shifts([recorder.expected for recorder in recorders])
    return Estimate(mean, sd, metrics, predictor, traces, chain_shifts=chain_shifts)


def _predictor(layout: Layout, task: Task, recorders: list[_Recorder], kept: Kept) -> MixtureDraws:
    cells, (has, units) = task.cells, (recorders[0].has, recorders[0].units)
    draws = [array for recorder in recorders for array in recorder.scores.arrays]
    scores: np.ndarray = np.zeros((len(has), len(draws)), np.float32)
    centres = np.zeros((2, len(has)))
    for k, draw in enumerate(draws):
        scores[has, k] = draw
    stretch_tails(np.random.default_rng(task.seed), layout, task.observations, cells, scores)
    centres[0] = layout.values(centres[0], cells.columns)
    centres[:, has] = units * np.array(pool([recorder.expected for recorder in recorders]))
    if not np.isfinite(centres[:, has]).all():
        raise FloatingPointError("The sampler produced values that are not finite.")
    special = np.flatnonzero(layout.is_category[cells.columns] | task.observations.too_low(cells))
    for start in range(0, len(special), _BATCH):
        own = cells.take(picks := special[start : start + _BATCH])
        values = layout.values(scores[picks], own.columns)
        centres[:, picks] = summarised(layout, task.observations, own, values, *centres[:, picks])
    return MixtureDraws(layout, task.observations, kept, cells, scores, centres)
