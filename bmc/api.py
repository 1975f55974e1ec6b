"""The public functions. They take arrays, DataFrames and sparse matrices. See docs/python.md."""

import dataclasses
import warnings
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from threadpoolctl import threadpool_limits

from bmc import catalogue
from bmc.arrays import Floats
from bmc.completion import new_rows, posterior
from bmc.completion.draws import Draws, Prediction
from bmc.completion.models import FactorModel
from bmc.diagnostics import MONITORED
from bmc.errors import ConvergenceWarning, InputError, require
from bmc.interpolative import posterior as interpolative
from bmc.interpolative.models import GBT, Decomposition
from bmc.labels import locate
from bmc.mcmc.chains import threads_for
from bmc.memory import require_memory
from bmc.observations import LARGEST_VALUE, Cells, Classes, Observations
from bmc.reduction.models import ReductionModel
from bmc.reduction.summaries import aligned
from bmc.samf.models import SAMF

Matrix: TypeAlias = ArrayLike | pd.DataFrame | sparse.sparray | sparse.spmatrix
Table: TypeAlias = Floats | pd.DataFrame


@dataclasses.dataclass(frozen=True)
class _Data:
    """A user's matrix. Only a DataFrame has labels of its own."""

    observations: Observations
    labels: tuple[pd.Index, pd.Index] | None

    @classmethod
    def of(cls, data: Any, empty: bool = False) -> "_Data":
        labels = (data.index, data.columns) if isinstance(data, pd.DataFrame) else None
        cells = _sparse_cells(data) if sparse.issparse(data) else _dense_cells(data)
        require(empty or len(cells), "The data hold no numbers. Mark only the gaps with NaN.")
        require(
            np.abs(cells.values).max(initial=0) < LARGEST_VALUE,
            f"The data hold values beyond {LARGEST_VALUE:g}. Correct them, or change their units.",
        )
        return cls(cells, labels)

    def like(self, matrix: Floats) -> Table:
        return pd.DataFrame(matrix, *self.labels) if self.labels else matrix

    def places(self, axis: int, wanted: Any) -> Any:
        known = self.labels[axis] if self.labels else pd.RangeIndex(self.observations.shape[axis])
        wanted = wanted if pd.api.types.is_list_like(wanted) else [wanted]
        return locate(known, wanted, ("row", "column")[axis])

    def gaps(self) -> tuple[Floats, Cells]:
        shape = self.observations.shape
        require_memory(
            60 * shape[0] * shape[1],
            "Filling a {:,} × {:,} matrix".format(*shape),
            "Call predict() for the cells that you want.",
        )
        matrix = self.observations.dense()
        return matrix, Cells.where(np.isnan(matrix))


def _dense_cells(data: Any) -> Observations:
    if isinstance(data, pd.DataFrame):
        for name, kind in data.dtypes.items():
            require(
                pd.api.types.is_numeric_dtype(kind),
                f"The column {name!r} holds {kind}, not numbers. Drop it, or make it the index.",
            )
        data = data.to_numpy(na_value=np.nan)
    require(not np.iscomplexobj(data), "The data are complex. Fit their two parts separately.")
    try:
        matrix: Floats = np.ma.filled(np.ma.asarray(data, float), np.nan)
    except (TypeError, ValueError):
        raise InputError("The data are not a matrix of numbers. Mark gaps with NaN.") from None
    require(matrix.ndim == 2, f"The data have {matrix.ndim} dimensions. Give a matrix.")
    return Observations.from_dense(np.asarray(matrix))


def _sparse_cells(data: Any) -> Observations:
    """The stored entries, zeros among them, are the observed cells."""
    require(data.ndim == 2 and data.dtype.kind != "c", "Give a matrix of real numbers.")
    entries = sparse.coo_array(data, dtype=float, copy=True)
    entries.sum_duplicates()
    require(entries.nnz == data.tocoo().nnz, "The matrix stores a cell twice. Keep one value.")
    known = ~np.isnan(entries.data)
    return Observations(entries.row[known], entries.col[known], entries.data[known], entries.shape)


class Fit:
    """The posterior that `fit` returns. Tables come back as DataFrames if the data were one."""

    def __init__(self, data: _Data, model: FactorModel, found: posterior.Posterior, classes: Any):
        self._data, self._model, self._posterior, self._classes = data, model, found, classes

    @property
    def converged(self) -> bool:
        """By the limits on R-hat and effective sample size that the command line uses."""
        return self._posterior.mixed

    def completed(self) -> Table:
        """The data, with the posterior mean in each gap."""
        return self._data.like(_filled(self._data, self._posterior.draws, "mean"))

    def completed_sd(self) -> Table:
        """The posterior sd of each gap's expected value, and 0 where a value was observed."""
        return self._data.like(_filled(self._data, self._posterior.draws, "sd"))

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> Prediction:
        """For the cells (rows[t], columns[t]). An unknown label gets the prior's prediction."""
        cells = Cells(self._data.places(0, rows), self._data.places(1, columns))
        require(len(cells.rows) == len(cells.columns), "Give a row and a column for every cell.")
        shape = self._data.observations.shape
        if count := np.sum((cells.rows == shape[0]) | (cells.columns == shape[1])):
            text = f"{count} of the cells have an unknown label, and get the prior's prediction."
            warnings.warn(text, stacklevel=2)
        return self._posterior.draws.predict(cells)

    def complete_rows(self, data: Matrix) -> Table:
        """Rows that were not in the fit, with their gaps filled. They must have its columns."""
        new, width = _Data.of(data, empty=True), self._data.observations.shape[1]
        named = new.labels and self._data.labels
        order = self._data.places(1, new.labels[1]) if named and new.labels else None
        require(
            new.observations.shape[1] == width and (order is None or set(order) == {*range(width)}),
            f"The new rows do not have the fit's {width} columns. Give each, with NaN for gaps.",
        )
        order = np.arange(width) if order is None else order
        matrix, _ = new.gaps()
        ordered, wanting = matrix[:, np.argsort(order)], np.isnan(matrix).any(axis=1)
        part = ordered[wanting]
        given = Observations.from_dense(part)
        if len(given):
            self._model.check_values(given.values)
        with threadpool_limits(1):
            for batch, draws in new_rows.in_batches(self._posterior.draws, given):
                block = part[batch]
                gaps = Cells.where(np.isnan(block))
                block[gaps] = draws.moments(gaps)[0]
        ordered[wanting] = part
        return new.like(ordered[:, order])

    def imputations(self, count: int, seed: int = 0) -> list[Table]:
        """Completed tables, drawn from the posterior predictive distribution."""
        require(count >= 1, f"count is {count}. Set it to 1 or more.")
        (matrix, gaps), tables = self._data.gaps(), []
        for values in self._posterior.draws.imputations(np.random.default_rng(seed), gaps, count):
            matrix[gaps] = values
            tables.append(self._data.like(matrix.copy()))
        return tables

    def components(self) -> dict[str, Floats]:
        """A reduction model's aligned `scores`, `scales` and `loadings`, as (chain, draw, ...)."""
        require(
            isinstance(self._model, ReductionModel),
            "This model has no components. Fit one that has, such as 'ppca' or 'bayes-svd'.",
        )
        found = aligned(self._posterior)
        return {"scores": found.scores, "scales": found.scales, "loadings": found.loadings}

    def class_probabilities(self) -> pd.DataFrame:
        """For `supervised-epca`: a column for each class."""
        draws, labels = self._posterior.draws, self._data.labels
        require(draws.coefficients is not None, "Fit 'supervised-epca', and give it `classes`.")
        return pd.DataFrame(draws.class_probabilities(), labels and labels[0], self._classes)


def _filled(data: _Data, draws: Draws, moment: str) -> Floats:
    matrix, gaps = data.gaps()
    matrix = matrix if moment == "mean" else np.zeros(matrix.shape)
    matrix[gaps] = draws.moments(gaps)[moment == "sd"]
    return matrix


def fit(
    data: Matrix,
    model: str = "h-svd",
    *,
    sampler: str | None = None,
    classes: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    **settings: Any,
) -> Fit:
    """Sample a completion or reduction model. NaN marks a gap, as does an entry not stored.

    `settings` are the model's and the sampler's, such as `rank`, `chains` and `draws`. `classes`
    gives `supervised-epca` a label for each row, with None or NaN where it is not known.
    """
    own, (chosen, schedule) = _Data.of(data), catalogue.build(FactorModel, model, sampler, settings)
    cells, names = own.observations, None
    if classes is not None:
        codes, names = pd.factorize(pd.Series(classes), sort=True)
        require(
            len(codes) == cells.shape[0], f"Give a class for each of the {cells.shape[0]} rows."
        )
        cells = dataclasses.replace(cells, classes=Classes(codes, len(names)))
    chosen.check(cells)
    chosen = chosen.settled(cells)
    chosen.check_fitted(cells)
    posterior.require_room(chosen, schedule, cells, MONITORED)
    picking, chains = _seed(seed).spawn(2)
    picks = np.random.default_rng(picking).choice(len(cells), min(len(cells), MONITORED), False)
    watched = cells.cells.take(picks)
    found = posterior.sample(
        chosen, schedule, cells, watched, watched, chains, threads_for(threads)
    )
    if not found.mixed:
        _warn("The chains have not converged. Raise `warmup` and `draws`.")
    return Fit(own, chosen, found, names)


def separate(
    data: Matrix, *, sampler: str | None = None, seed: int = 0, **settings: Any
) -> dict[str, Table]:
    """Split a matrix by `samf` into `low_rank`, `row`, `column` and `element` terms."""
    own, (model, solver) = _Data.of(data), catalogue.build(SAMF, "samf", sampler, settings)
    model.check(cells := own.observations)
    with threadpool_limits(1):
        found = model.fit(cells, solver.settled(cells), np.random.default_rng(_seed(seed)))
    if not found.converged:
        _warn("The free energy was still falling. Raise `max_sweeps`.")
    return {name: own.like(term) for name, term in found.terms.items()}


def select_columns(
    data: Matrix,
    rank: int,
    model: str = "gbt",
    *,
    sampler: str | None = None,
    seed: int = 0,
    threads: int | None = None,
    **settings: Any,
) -> Decomposition:
    """`rank` columns, by position, and bounded weights: data ≈ data[:, columns] @ weights."""
    cells = _Data.of(data).observations
    chosen, schedule = catalogue.build(GBT, model, sampler, settings | {"rank": rank})
    chosen.check(cells)
    matrix, threads = chosen.matrix(cells)[0], threads_for(threads)
    with threadpool_limits(1):
        return interpolative.sample(chosen, schedule, matrix, _seed(seed), threads).decomposition


def _seed(seed: int) -> np.random.SeedSequence:
    require(seed >= 0, f"seed is {seed}. Set it to 0 or more.")
    return np.random.SeedSequence(seed)


def _warn(text: str) -> None:
    warnings.warn(text, ConvergenceWarning, stacklevel=3)
