"""The update of all rows given the columns, or the reverse, shared out among a chain's threads."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.completion.state import Problem, Side, State
from bmc.completion.updates.hyperparameters import MISFITS, floors_of, measure_misfits
from bmc.completion.updates.line_moves import Proposal, Tuning, move_lines
from bmc.completion.updates.regression import Regression, regress
from bmc.mcmc.workers import Workers
from bmc.observations import Lines

Result = TypeVar("Result")
_NO_CENTRES = np.empty((0, 0))


def cut_into_spans(starts: Indices) -> list[tuple[int, int]]:
    """Ranges of lines with about equal work, each long enough to outweigh a call from Python."""
    work = starts + 20 * np.arange(len(starts))
    count = 2 ** int(np.clip(np.log2(work[-1] / 30_000), 0, 6))
    edges = np.unique(np.searchsorted(work, np.linspace(0, work[-1], count + 1))).tolist()
    return list(pairwise(edges))


class SideUpdate:
    saved = "curvatures", "proposal", "streams"

    def __init__(
        self,
        problem: Problem,
        state: State,
        lines: Lines,
        sides: tuple[Side, Side],
        rng: np.random.Generator,
        workers: Workers,
    ) -> None:
        self.problem, self.state, self.lines, self.workers = problem, state, lines, workers
        self.own, self.other = sides
        self.floors = floors_of(problem.noise_floors, int(self.own is state.columns))
        self.curvatures = np.ones(0 if problem.likelihood.is_quadratic() else len(lines.values))
        count = len(self.own.factor)
        self.proposal = Proposal(self.own.factor.copy(), np.zeros(count), np.ones(count))
        self.spans = cut_into_spans(lines.starts)
        self.streams = rng.spawn(len(self.spans))

    @classmethod
    def pair(
        cls, problem: Problem, state: State, rng: np.random.Generator, workers: Workers
    ) -> tuple["SideUpdate", "SideUpdate"]:
        """The rows' update and the columns'."""
        return (
            cls(problem, state, problem.by_row, (state.rows, state.columns), rng, workers),
            cls(problem, state, problem.by_column, (state.columns, state.rows), rng, workers),
        )

    def regression(self, mixing: Floats) -> Regression:
        offsets = self.problem.prior.offsets
        return regress(
            self.lines, self.curvatures, self.own, self.other, self.state, mixing, offsets
        )

    def for_spans(self, work: Callable[..., Result], *arguments: Any) -> list[Result]:
        """work(*arguments, span) for every span of lines."""
        return self.workers.map(lambda span: work(*arguments, span), self.spans)

    def misfits(self, mixing: Floats) -> Floats:
        """See `measure_misfits`."""
        found = np.empty((len(self.own.factor), MISFITS))
        arguments = self.problem.likelihood, self.regression(mixing), self.floors, found
        self.for_spans(measure_misfits, *arguments)
        return found

    def move(
        self,
        mixing: Floats,
        whitening: tuple[Floats, Floats],
        tuning: Tuning,
        centres: Floats = _NO_CENTRES,
    ) -> None:
        """Fill `proposal` with a move of every line. See `move_lines`."""
        prior = whitening, centres, self.problem.prior.offsets
        arguments = self.problem.likelihood, self.regression(mixing), *prior, tuning, self.proposal
        tasks = list(zip(self.streams, self.spans, strict=True))
        self.workers.map(lambda task: move_lines(task[0], *arguments, task[1]), tasks)
