"""`row-gibbs`: the SVD models' posterior, a row at a time. docs/row-gibbs.md derives it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmc.arrays import Floats
from bmc.completion.samplers.start import BurnIn, random_state
from bmc.completion.state import Problem, State
from bmc.completion.updates import singular_values
from bmc.completion.updates.exponential_prior import accept_blocks, block_cost, draw_whitening
from bmc.completion.updates.hyperparameters import (
    measure_misfits,
    noise_updates,
    update_noise,
    update_offsets,
)
from bmc.completion.updates.line_moves import Tuning, adapted_step
from bmc.completion.updates.side import SideUpdate
from bmc.errors import require
from bmc.mcmc.chains import Schedule
from bmc.mcmc.workers import Workers

_FREE_SWEEPS = 10
_MOST_BLOCK_ACCEPTANCE = 0.9


@dataclass(frozen=True, kw_only=True)
class RowGibbs(Schedule):
    name = "row-gibbs"
    overrelaxation: float = 0.75

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            0 <= self.overrelaxation < 1,
            f"sampler.overrelaxation is {self.overrelaxation}. Set it to at least 0 and under 1.",
        )

    def chain(
        self, problem: Problem, rng: np.random.Generator, workers: Workers
    ) -> "RowGibbsChain":
        return RowGibbsChain(problem, random_state(rng, problem), self.overrelaxation, rng, workers)


class RowGibbsChain:
    saved = (
        "rng", "state", "sides", "values_step", "blocks", "free_sweeps", "tuned_sweeps",
        "burn_in",
    )  # fmt: skip

    def __init__(
        self,
        problem: Problem,
        state: State,
        overrelaxation: float,
        rng: np.random.Generator,
        workers: Workers,
    ) -> None:
        self.problem, self.state, self.rng = problem, state, rng
        self.sides = SideUpdate.pair(problem, state, rng, workers)
        self.largest_step = 1.0 + overrelaxation
        self.values_step = 1.0
        self.sweep_cost = _sweep_cost(problem)
        self.blocks = [float(min(lines, 32)) for lines in problem.shape]
        self.free_sweeps, self.tuned_sweeps, self.burn_in = 0, 0, BurnIn()

    def traced(self) -> dict[str, Floats]:
        return {"singular_values": np.sort(self.state.singular_values)[::-1]}

    def initialise(self) -> Iterator[None]:
        # Alternating least squares with noise. Judged on unfitted factors, S would fall to zero.
        values = self.state.singular_values.copy()
        while self.free_sweeps < _FREE_SWEEPS:
            for index in 0, 1:
                self._update_factor(index, Tuning(1.0, 1.0), test=False)
                self.state.singular_values[:] = values
            self.free_sweeps += 1
            yield
        yield from self.burn_in.run(lambda: self.step(True), self.state)

    def step(self, tuning: bool) -> bool:
        self.tuned_sweeps += tuning
        share = max(0.5 / math.sqrt(self.tuned_sweeps), 0.03) if tuning else 0.0
        for index in 0, 1:
            self._update_factor(index, Tuning(share, self.largest_step))
        self._update_singular_values(Tuning(share, self.largest_step))
        if self.problem.prior.offsets:
            update_offsets(self.rng, self.problem.prior, self.state)
        if self.problem.prior.has_noise:
            self._update_noise()
        return False

    def _update_factor(self, index: int, tuning: Tuning, test: bool = True) -> None:
        side, state = self.sides[index], self.state
        whitening, mixing = draw_whitening(self.rng, len(side.own.factor), state.singular_values)
        side.move(mixing, whitening, tuning)
        blocks = round(self.blocks[index]) if test else 1
        taken = accept_blocks(self.rng, side.own, side.other, state, side.proposal, blocks, test)
        if tuning.share and test:
            # More blocks are accepted more often, and pay until they take much of the time.
            cost = block_cost(state.singular_values)
            time_share = self.blocks[index] / (self.sweep_cost / cost + sum(self.blocks))
            goal = min(math.exp(-2.0 * time_share), _MOST_BLOCK_ACCEPTANCE)
            wanted = self.blocks[index] * math.exp(goal - taken)
            self.blocks[index] = min(max(wanted, 1.0), len(side.own.factor))

    def _update_singular_values(self, tuning: Tuning) -> None:
        problem, state, step = self.problem, self.state, self.values_step
        side = min(self.sides, key=lambda side: len(side.own.factor))
        regression = side.regression(np.eye(problem.rank))

        def evaluate(values: Floats, with_curvature: bool) -> list:
            arguments = problem.likelihood, regression, values, with_curvature
            parts = side.for_spans(singular_values.likelihood_terms, *arguments)
            return [sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)]

        before, gradient, curvature = evaluate(state.singular_values, True)
        new, gain, new_gradient = singular_values.propose(
            self.rng, state, gradient, curvature, step
        )
        if not problem.likelihood.is_quadratic():
            after, new_gradient, _ = evaluate(new, False)
            gain = after - before
        rest = singular_values.log_prior_and_hastings(
            state, new, (gradient, new_gradient), curvature, step
        )
        acceptance, self.values_step = adapted_step(gain, rest, problem.rank, step, tuning)
        chosen = new if self.rng.random() < acceptance else state.singular_values
        singular_values.set_singular_values(self.rng, problem.prior, state, chosen)

    def _update_noise(self) -> None:
        problem, prior, state = self.problem, self.problem.prior, self.state
        for index, weighted, scaled in noise_updates(prior):
            side = self.sides[index]
            regression = side.regression(np.diag(state.singular_values))
            misfits = np.empty((len(side.own.factor), 3))
            side.for_spans(measure_misfits, problem.likelihood, regression, misfits)
            starts = side.lines.starts
            update_noise(self.rng, prior, state, side.own, starts, misfits, weighted, scaled)


def _sweep_cost(problem: Problem) -> float:
    """Roughly the time of a sweep, in tests of a block. Timing it instead would make the numbers
    depend on the machine's load."""
    return 100 + len(problem.by_row.values) / 50 + sum(problem.shape) / 5
