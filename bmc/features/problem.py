"""`f-svd` bound to data, and the parameters that it has beyond those of `h-svd`."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.completion.state import Problem
from bmc.features.latents import Responses
from bmc.features.means import Regressors
from bmc.features.pattern import Pattern
from bmc.features.populations import Population
from bmc.features.times import Calendar


class Setting(NamedTuple):
    """What predictions need beside the draws."""

    rows: Population
    columns: Population
    pattern: Pattern  # of the rows
    calendar: Calendar
    levels: Floats  # their values; empty for Gaussian noise


class Extras(NamedTuple):
    """Of one draw. Coefficients are in the units of (U, b) and (V, c)."""

    cuts: Floats
    time_spreads: Floats
    time_offsets: Floats
    row_coefficients: Floats
    row_guess: Floats
    column_guess: Floats

    @classmethod
    def unpack(cls, vector: Floats, setting: Setting, rank: int) -> Self:
        parts = np.split(vector, np.cumsum(extra_sizes(setting, rank))[:-1])
        return cls._make([*parts[:3], *(part.reshape(-1, rank + 1) for part in parts[3:])])


def extra_sizes(setting: Setting, rank: int) -> list[int]:
    keys, given = setting.calendar.keys, setting.rows.design.width
    widths = sum(setting.pattern.sizes) + given, given, setting.columns.design.width
    scalars = len(setting.levels[1:]), len(keys), sum(map(len, keys))
    return [*scalars, *(math.prod((width, rank + 1)) for width in widths)]


@dataclass(frozen=True, kw_only=True)
class FeatureProblem(Problem):
    """Its lines are those that have cells."""

    setting: Setting
    regressors: tuple[Regressors, Regressors]
    responses: Responses | None  # None if the values are fitted as they are
    cuts: Floats  # where they start
    parents: list[Indices] = field(default_factory=list)  # of the periods

    @property
    def kept_size(self) -> int:
        return super().kept_size + sum(extra_sizes(self.setting, self.rank))
