"""The prior means of one side's lines. For n lines,

√n Uᵢ ~ N(Fᵢβ, I),   bᵢ ~ N(Fᵢβ₀, 1 / the offsets' precision).
"""

import math
from typing import NamedTuple

import numpy as np

from bmc.arrays import Floats
from bmc.completion.state import Side
from bmc.features.coefficients import Coefficients, gram_of
from bmc.features.design import Design
from bmc.mcmc.workers import Workers
from bmc.observations import Lines

_BLOCK = 2500  # lines in one task of a product


class Regressors(NamedTuple):
    """The pattern and then the given features, of the lines that have cells."""

    design: Design
    gram: Lines
    given_sizes: tuple[int, ...]
    given_gram: Lines
    given_sums: Floats

    @classmethod
    def of(cls, given: Design, pattern: Floats, sizes: tuple[int, ...]) -> "Regressors":
        design = given.after(pattern, sizes)
        sums = np.append(given.dense.sum(axis=0), given.sparse.sum(axis=0))
        return cls(design, gram_of(design), given.sizes, gram_of(given), sums)


class PriorMeans:
    """`guess` regresses on the given features alone, for the lines that have no pattern.

    Nothing else in the chain depends on it.
    """

    saved = "coefficients", "guess", "centres"

    def __init__(self, regressors: Regressors, side: Side, workers: Workers) -> None:
        self.regressors, self.side, self.workers = regressors, side, workers
        lines, rank = side.factor.shape
        self.coefficients = Coefficients(regressors.gram, regressors.design.sizes, rank)
        self.guess = Coefficients(regressors.given_gram, regressors.given_sizes, rank)
        self.units = np.append(np.full(rank, 1 / math.sqrt(lines)), 1.0)  # of β, in those of U, b
        self.centres = np.zeros((lines, rank + 1))  # of U, and then of b
        self.blocks = [slice(start, start + _BLOCK) for start in range(0, lines, _BLOCK)]

    def residuals(self) -> Side:
        """The side less its means, which has the prior of `h-svd`. `restore` is the way back."""
        return self.side._replace(
            factor=self.side.factor - self.centres[:, :-1],
            offsets=self.side.offsets - self.centres[:, -1],
        )

    def restore(self, factor: Floats, offsets: Floats) -> None:
        np.add(factor, self.centres[:, :-1], out=self.side.factor)
        np.add(offsets, self.centres[:, -1], out=self.side.offsets)

    def update(self, rng: np.random.Generator) -> None:
        design, side = self.regressors.design, self.side
        if not design.width:
            return
        targets = np.column_stack([side.factor, side.offsets])
        parts = self.workers.map(lambda own: design.dense[own].T @ targets[own], self.blocks)
        pulls = np.vstack([sum(parts), design.sparse.T @ targets]) / self.units
        precisions = np.append(np.ones(len(self.units) - 1), side.offset_precision)
        self.coefficients.update(rng, pulls, precisions)
        self.refresh()
        if count := len(self.guess.values):
            means, variances = targets.mean(axis=0), targets.var(axis=0) / self.units**2
            pulls = pulls[-count:] - np.outer(self.regressors.given_sums, means / self.units)
            self.guess.update(rng, pulls, 1 / (variances + 1 / (len(targets) * precisions)))

    def refresh(self) -> None:
        """Work out the centres from β."""
        design, values = self.regressors.design, self.coefficients.values * self.units
        dense, rest = np.split(values, [design.dense.shape[1]])
        self.workers.map(
            lambda own: np.matmul(design.dense[own], dense, out=self.centres[own]), self.blocks
        )
        if len(rest):
            self.centres += design.sparse @ rest

    def rescale(self, ratios: Floats) -> None:
        """Multiply the means of each component."""
        self.coefficients.values[:, :-1] *= ratios
        self.centres[:, :-1] *= ratios

    def whitened(self) -> Floats:
        """The factor's residuals above β / τ, scaled as a factor of `h-svd` with so many lines."""
        own = self.coefficients
        parts = self.residuals().factor / self.units[0], own.values[:, :-1] / own.factor_spreads
        return np.vstack(parts) / math.sqrt(sum(map(len, parts)))

    def set_whitened(self, whitened: Floats) -> None:
        residuals, values = np.split(whitened * math.sqrt(len(whitened)), [len(self.centres)])
        self.coefficients.values[:, :-1] = values * self.coefficients.factor_spreads
        self.refresh()
        self.side.factor[:] = residuals * self.units[0] + self.centres[:, :-1]
