"""The three synthetic cases of Cui and Gorodetsky, section 3."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bmc.arrays import Floats
from bmc.errors import require
from bmc.observations import Observations
from data_loaders.dataset import Dataset, Source


@dataclass(frozen=True, kw_only=True)
class _Synthetic(Source):
    rows: int = 100
    columns: int = 60
    rank: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in "rows", "columns", "rank":
            require(getattr(self, name) >= 1, f"Set data.{name} to 1 or more.")

    def matrix(self, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def gaussian_product(self, rng: np.random.Generator) -> Floats:
        left = rng.standard_normal((self.rows, self.rank))
        return left @ rng.standard_normal((self.rank, self.columns))

    def load(self, rng: np.random.Generator) -> Dataset:
        observations = Observations.from_dense(self.matrix(rng))
        return Dataset(observations, np.arange(self.rows), np.arange(self.columns))


@dataclass(frozen=True, kw_only=True)
class GaussianProduct(_Synthetic):
    """Case 1: ABᵀ with standard normal entries, and no noise."""

    scale: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.scale < math.inf, f"data.scale is {self.scale}. Set it above 0.")

    def matrix(self, rng: np.random.Generator) -> Floats:
        return self.scale * self.gaussian_product(rng)


@dataclass(frozen=True, kw_only=True)
class PositiveProduct(GaussianProduct):
    """Case 2: ABᵀ with exponential entries in A and uniform ones in B, and no noise."""

    def matrix(self, rng: np.random.Generator) -> Floats:
        left = rng.exponential(size=(self.rows, self.rank))
        return self.scale * left @ rng.random((self.rank, self.columns))


@dataclass(frozen=True, kw_only=True)
class BinomialCounts(_Synthetic):
    """Case 3: binomial counts whose log odds are as in case 1. The paper gives no k."""

    trials: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.trials >= 1, "Set data.trials to 1 or more.")

    def matrix(self, rng: np.random.Generator) -> Floats:
        return rng.binomial(self.trials, expit(self.gaussian_product(rng))).astype(float)
