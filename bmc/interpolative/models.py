"""`gbt` and `gbtn`, and their baselines: A ≈ A[:, columns] @ weights."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
import scipy.linalg
from scipy.linalg import interpolative

from bmc.arrays import Floats, Indices
from bmc.completion.units import overall_scale
from bmc.errors import require, require_positive
from bmc.memory import require_memory
from bmc.models import Model
from bmc.observations import Observations

_DEFAULT_RANK, _OVERSAMPLING = 10, 1.2


class Decomposition(NamedTuple):
    columns: Indices  # (K,)
    weights: Floats  # (K, N)

    def tidied(self) -> "Decomposition":
        """In the order of the matrix, with each basis column explained by itself (section 3.4)."""
        order = np.argsort(self.columns)
        columns, weights = self.columns[order], self.weights[order]
        weights[:, columns] = np.eye(len(columns))
        return Decomposition(columns, weights)

    def residuals(self, matrix: Floats) -> Floats:
        return matrix - matrix[:, self.columns] @ self.weights


@dataclass(frozen=True, kw_only=True)
class ColumnModel(Model):
    squares: ClassVar[int] = 0  # matrices of columns × columns, at the peak of a fit
    fill: Literal["zero", "column-mean"] = "column-mean"

    def __post_init__(self) -> None:
        require_positive("model.rank", self.rank)

    def check(self, observations: Observations) -> None:
        rows, columns = observations.shape
        require(
            (self.rank or 1) <= columns,
            f"model.rank is {self.rank}, but the matrix has only {columns} columns to choose from. "
            "Lower model.rank.",
        )
        require_memory(
            8 * columns * (5 * rows + self.squares * columns + 40 * (self.rank or _DEFAULT_RANK)),
            f"Choosing among {columns:,} columns of {rows:,} rows",
            "Use fewer columns, or a model that keeps the data sparse, such as model=h-svd.",
        )

    def settled(self, observations: Observations) -> Self:
        return replace(self, rank=self.count(observations.shape))

    def count(self, shape: tuple[int, ...]) -> int:
        return self.rank or max(1, min(_DEFAULT_RANK, min(shape) // 2))

    def fillers(self, observations: Observations) -> Floats:
        """What stands in each column's gaps."""
        return observations.column_means() * (self.fill == "column-mean")

    def matrix(self, observations: Observations) -> tuple[Floats, float]:
        """With its gaps filled, and divided by the unit, which is returned too."""
        unit = overall_scale(observations.values, centred=False)
        matrix = np.tile(self.fillers(observations), (observations.shape[0], 1))
        matrix[observations.cells] = observations.values
        return matrix / unit + 0.0, unit  # with no negative zeros, equal columns have equal bytes


@dataclass(frozen=True, kw_only=True)
class GBT(ColumnModel):
    """Gaussian noise, and a standard normal prior on each weight, truncated to ±bound."""

    samplers = ("collapsed-gibbs", "gibbs", "aggressive-gibbs")
    squares = 4
    hierarchical: ClassVar[bool] = False
    bound: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            1 <= self.bound < math.inf,
            f"model.bound is {self.bound:g}, but a kept column has a weight of 1 on itself. "
            "Set it to 1 or more.",
        )


class GBTN(GBT):
    """Each weight's prior has a mean and a precision of its own."""

    hierarchical = True


class ColumnBaseline(ColumnModel):
    """Least squares on columns that are chosen without sampling. Its weights have no bounds."""

    def choose(self, matrix: Floats, count: int, rng: np.random.Generator) -> Indices:
        raise NotImplementedError

    def fit(self, matrix: Floats, rng: np.random.Generator) -> Decomposition:
        columns = self.choose(matrix, self.count(matrix.shape), rng).astype(np.int64)
        weights = scipy.linalg.lstsq(matrix[:, columns], matrix, cond=1e-12)[0]
        return Decomposition(columns, weights).tidied()


class PivotedQR(ColumnBaseline):
    def choose(self, matrix: Floats, count: int, rng: np.random.Generator) -> Indices:
        # SciPy's own weights are not finite, or it fails, once K passes the rank.
        try:
            return interpolative.interp_decomp(matrix.copy(), count, rand=False)[0][:count]
        except (ValueError, np.linalg.LinAlgError):
            return _pivots(matrix, count)


class RandomizedID(ColumnBaseline):
    """Pivoted QR among 1.2 K columns taken at random, as Lu describes it."""

    def choose(self, matrix: Floats, count: int, rng: np.random.Generator) -> Indices:
        sample = rng.permutation(matrix.shape[1])[: math.ceil(_OVERSAMPLING * count)]
        return sample[_pivots(matrix[:, sample], count)]


def _pivots(matrix: Floats, count: int) -> Indices:
    return scipy.linalg.qr(matrix, mode="r", pivoting=True)[1][:count]


def svd_bound(matrix: Floats, rank: int) -> float:
    """The least mean squared error of any approximation of this rank."""
    gram = matrix @ matrix.T if len(matrix) < matrix.shape[1] else matrix.T @ matrix
    return float(np.linalg.eigvalsh(gram)[:-rank].clip(0).sum() / matrix.size)
