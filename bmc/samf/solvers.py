"""`mean-update` and `standard-vb`. Both sweep over the terms and then update the noise."""

import math
import time
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bmc.arrays import Floats
from bmc.errors import require
from bmc.models import Sampler
from bmc.observations import Observations
from bmc.samf.iterative import Factor, IterativeLowRank, IterativeParts
from bmc.samf.terms import LowRank, LowRankTerm, Problem, Term, exact_terms, parts_of

LEAST_NOISE = 1e-12  # of the mean square. Below it a Gram matrix holds only rounding.
# No order is best on all data. Each has its mirror image here, so transposing changes nothing.
_ORDERS = ("RCSEL", "CRSEL", "RCLSE", "CRLSE", "LRCSE", "LCRSE")
_TRIAL_CELLS, _LEAST_TRIAL = 1e7, 10  # an order's trial is of this many cells, or sweeps
_PURE_NOISE = 0.5 * math.log(2 * math.pi * math.e)  # the free energy of a cell, with no terms
_START_SWEEPS = 100
_SMALL_NOISE = 1e-4


class Sweep(NamedTuple):
    free_energy: float
    noise_variance: float
    rank: int
    seconds: float


class Descent:
    """Terms in the order of their updates, and the course of their free energy."""

    def __init__(self, problem: Problem, terms: dict[str, Term], noise: float = 1.0) -> None:
        self.problem, self.terms, self.noise = problem, terms, noise
        self.residual = problem.values - sum(term.fitted for term in terms.values())
        if problem.seen is not None:
            self.residual *= problem.seen
        self.sweeps: list[Sweep] = []
        self.converged = False

    @property
    def free_energy(self) -> float:
        return self.sweeps[-1].free_energy

    @property
    def low_rank(self) -> LowRankTerm | None:
        term = self.terms.get("L")
        return term if isinstance(term, LowRankTerm) else None

    def sweep(self) -> None:
        """Lemma 1 gives the noise, and equation 45 the free energy."""
        began, cells, terms = time.perf_counter(), self.problem.cells, self.terms.values()
        for term in terms:
            term.update(self.residual, self.noise)
        squares = float(np.vdot(self.residual, self.residual) + sum(t.spread for t in terms))
        self.noise = max(squares / cells, LEAST_NOISE)
        energy = 0.5 * (cells * math.log(2 * math.pi * self.noise) + squares / self.noise)
        energy += float(sum(term.divergence for term in terms))
        seconds = time.perf_counter() - began + (self.sweeps[-1].seconds if self.sweeps else 0)
        self.sweeps.append(Sweep(energy, self.noise, getattr(self.low_rank, "rank", 0), seconds))

    def run(self, most_sweeps: int, tolerance: float) -> "Descent":
        """Until a sweep lowers the free energy by less than that share of its whole fall.

        The fall is from pure noise, so it depends on neither the units nor the start. It counts as
        at least a nat for each cell.
        """
        cells = self.problem.cells
        while not self.converged and len(self.sweeps) < most_sweeps:
            before = self.free_energy if self.sweeps else math.inf
            self.sweep()
            fall = max(_PURE_NOISE * cells - self.free_energy, cells)
            self.converged = abs(before - self.free_energy) < tolerance * fall
        return self


@dataclass(frozen=True, kw_only=True)
class Solver(Sampler):
    tolerance: float = 1e-5
    max_sweeps: int = 1000

    def __post_init__(self) -> None:
        require(
            0 <= self.tolerance < math.inf,
            f"sampler.tolerance is {self.tolerance}. Set it to 0 or more.",
        )
        require(
            self.max_sweeps >= 1, f"sampler.max_sweeps is {self.max_sweeps}. Set it to 1 or more."
        )

    def solve(self, problem: Problem, letters: str, rng: np.random.Generator) -> Descent:
        raise NotImplementedError

    def _best_order(self, problem: Problem, letters: str, most_sweeps: int) -> Descent:
        """Each order gets a trial, to convergence if the matrix is small, and the best goes on."""
        orders = dict.fromkeys("".join(c for c in order if c in letters) for order in _ORDERS)
        trial = min(most_sweeps, max(_LEAST_TRIAL, int(_TRIAL_CELLS / problem.values.size)))
        trials = (
            Descent(problem, exact_terms(order, problem)).run(trial, self.tolerance)
            for order in orders
        )
        return min(trials, key=lambda found: found.free_energy).run(most_sweeps, self.tolerance)


class MeanUpdate(Solver):
    """Algorithm 1."""

    name = "mean-update"

    def resolved(self, observations: Observations) -> Solver:
        require(
            observations.is_complete,
            "sampler=mean-update needs every cell, but some are missing or held out. "
            "Use sampler=standard-vb.",
        )
        return self

    def solve(self, problem: Problem, letters: str, rng: np.random.Generator) -> Descent:
        return self._best_order(problem, letters, self.max_sweeps)


@dataclass(frozen=True, kw_only=True)
class StandardVB(Solver):
    """Section 4.2, from one of the three starts of section 5.1 or from a rough mean update.

    After a mean update the sparse terms keep their exact updates, which hold with gaps too.
    """

    name = "standard-vb"
    start: Literal["mean-update", "random", "ml", "ml-small-noise"] = "mean-update"

    def solve(self, problem: Problem, letters: str, rng: np.random.Generator) -> Descent:
        if self.start == "mean-update":
            rough = self._best_order(problem, letters, _START_SWEEPS)
            terms, noise = rough.terms, rough.noise
            if isinstance(low_rank := rough.low_rank, LowRank):
                terms["L"] = IterativeLowRank.like(low_rank)
        else:
            terms = {letter: self._new_term(letter, problem, rng) for letter in letters}
            noise = _SMALL_NOISE if self.start == "ml-small-noise" else 1.0
        return Descent(problem, terms, noise).run(self.max_sweeps, self.tolerance)

    def _new_term(self, letter: str, problem: Problem, rng: np.random.Generator) -> Term:
        values, rank = problem.values, problem.rank
        if letter == "L":
            means: list[Floats] = [rng.standard_normal((lines, rank)) for lines in values.shape]
            if self.start != "random":
                left, sizes, right = np.linalg.svd(values, full_matrices=False)
                means = [side[:, :rank] * np.sqrt(sizes[:rank]) for side in (left, right.T)]
            return IterativeLowRank(problem, *map(Factor.diagonal, means))
        parts = parts_of(letter, problem)
        squares = np.bincount(parts.ravel(), values.ravel() ** 2)
        b, fitted = np.asarray(squares**0.25, float), values.copy()
        if self.start == "random":
            b = rng.standard_normal(len(b))
            fitted = b[parts] * rng.standard_normal(values.shape)
        seen = 1 if problem.seen is None else problem.seen
        return IterativeParts(problem, parts, b, fitted * seen)


class Automatic(Solver):
    name = "auto"

    def resolved(self, observations: Observations) -> Solver:
        chosen = MeanUpdate if observations.is_complete else StandardVB
        return chosen(tolerance=self.tolerance, max_sweeps=self.max_sweeps)
