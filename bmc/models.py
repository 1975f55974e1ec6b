"""What every model has, whatever fits it."""

from dataclasses import dataclass
from typing import ClassVar, Self

from bmc.arrays import Floats
from bmc.observations import Observations


@dataclass(frozen=True, kw_only=True)
class Model:
    """The fields are the model's settings. Every model has `rank`, so that a sweep can set it."""

    samplers: ClassVar[tuple[str, ...]] = ("none",)
    rank: int | None = None

    def check(self, observations: Observations) -> None:
        """Refuse data that the model cannot hold."""
        self.check_values(observations.values)

    def check_values(self, values: Floats) -> None:
        """The part of that which applies to new rows too."""

    def check_fitted(self, observations: Observations) -> None:
        """Refuse a split that leaves the model too little. These are the cells to fit."""

    def settled(self, observations: Observations) -> Self:
        """With the settings filled in that depend on the data, and must not on their split."""
        return self
