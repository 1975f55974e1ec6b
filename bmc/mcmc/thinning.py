"""Keeping a bounded number of a chain's draws, when it is not known how long it will run."""

from collections.abc import Callable

from bmc.arrays import Floats
from bmc.mcmc.snapshots import Final


class Thinned:
    """At the end of each round, the kept draws are about evenly spaced over all."""

    saved = "planned", "due", "kept", "draws"

    def __init__(self, most: int) -> None:
        self.most, self.planned = most, 0
        self.due: list[int] = []  # the draws that are still to be kept, the last first
        self.kept: list[Final] = []
        self.draws: list[int] = []

    @property
    def arrays(self) -> list[Floats]:
        return [final.array for final in self.kept]

    def offer(self, draw: int, draws: range, array: Callable[[], Floats]) -> None:
        """`draws` are those of the present round."""
        if draw == self.planned:
            self._make_room(draws)
        if self.due and draw == self.due[-1]:
            self.kept.append(Final(array()))
            self.draws.append(self.due.pop())

    def _make_room(self, draws: range) -> None:
        staying = min(self.most * draws.start // draws.stop, len(self.kept))
        picks = [(k + 1) * len(self.kept) // staying - 1 for k in range(staying)]
        self.kept, self.draws = [self.kept[k] for k in picks], [self.draws[k] for k in picks]
        self.planned, count = draws.stop, min(self.most - staying, len(draws))
        self.due = [draws.stop - 1 - k * len(draws) // count for k in range(count)]
