"""All the rows, or all the columns: those that were fitted, and those that have no cells.

A line with no cells has no pattern either. In each draw it takes the parameters of a fitted line,
moved by what the difference in their given features predicts. So its spread is that of the fitted
lines about their features.

That line is picked by the root of its count of cells. One with no cells may be rare, and like the
typical line. Or it may be new, and a cell of it like the typical cell, whose line is popular.
"""

from typing import NamedTuple, Self

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.completion.state import Side
from bmc.features.design import Design, Features


class Population(NamedTuple):
    fitted: Indices  # the lines that have cells, ascending
    shares: Floats  # the running total of their chances to be picked
    design: Design  # of the given features
    places: Indices  # in the design, of each line and then of one that has no label

    @classmethod
    def of(cls, counts: Indices, features: Features) -> Self:
        """The dense features are centred on the fitted lines."""
        (design, places, _), fitted = features, np.flatnonzero(counts)
        totals = np.sqrt(counts[fitted]).cumsum()
        dense = design.dense - design.dense[places[fitted]].mean(axis=0)
        centred = Design(dense, design.sparse, design.sizes)
        return cls(fitted, totals / totals[-1], centred, np.append(places, len(dense) - 1))

    @property
    def size(self) -> int:
        return len(self.places) - 1

    def features(self, lines: Indices) -> Design:
        return self.design.take(self.places[lines])

    def numbers(self, lines: Indices) -> Indices:
        """Each line's among the fitted ones, or −1."""
        found = np.searchsorted(self.fitted, lines).clip(max=len(self.fitted) - 1)
        return np.where(self.fitted[found] == lines, found, -1)


class Picked:
    """Some lines of a population, ready to be looked up in draw after draw."""

    def __init__(self, population: Population, lines: Indices) -> None:
        self.population, self.numbers = population, population.numbers(lines)
        self.empty = np.flatnonzero(self.numbers < 0)
        self.features = population.features(lines[self.empty])

    def side(self, fitted: Side, guess: Floats, rng: np.random.Generator, jointly: bool) -> Side:
        """Unless they are drawn `jointly`, all the lines with no cells borrow from the same one.

        Those with equal features then get equal predictions, whatever else is asked for.
        """
        donors = self.population.shares.searchsorted(rng.random(len(self.empty) if jointly else 1))
        picks = self.numbers.copy()
        picks[self.empty] = donors
        found = fitted.take(picks)
        if len(self.empty) and len(guess):
            theirs = self.population.features(self.population.fitted[donors])
            shifts = self.features.times(guess) - theirs.times(guess)
            found.factor[self.empty] += shifts[:, :-1]
            found.offsets[self.empty] += shifts[:, -1]
        return found
