"""Data from Python: an array, a DataFrame or a sparse matrix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bmc.arrays import Floats
from bmc.errors import InputError, require
from bmc.labels import Axes, as_text
from bmc.memory import require_memory
from bmc.observations import LARGEST_VALUE, Classes, Observations
from bmc_data_loaders.dataset import Dataset, WideTable


def dataset_of(data: Any, classes: Any = None) -> Dataset:
    """A dense matrix is a wide table, and a sparse one is a list of cells."""
    cells = _sparse_cells(data) if sparse.issparse(data) else _dense_cells(data)
    require(
        np.abs(cells.values).max(initial=0) < LARGEST_VALUE,
        f"The data hold values beyond {LARGEST_VALUE:g}. Correct them, or change their units.",
    )
    require_memory(
        64 * sum(cells.shape),
        "A {:,} × {:,} matrix".format(*cells.shape),
        "Leave out its empty rows and columns.",
    )
    codes, names = pd.factorize(pd.Series([] if classes is None else classes), sort=True)
    header, row_names = None, None
    if isinstance(data, pd.DataFrame):
        axes = Axes(data.index, data.columns, names)
        rows, columns = as_text(data.index), as_text(data.columns)
        row_names = rows
        header = ["" if data.index.name is None else str(data.index.name), *columns]
    else:
        axes = Axes(pd.RangeIndex(cells.shape[0]), pd.RangeIndex(cells.shape[1]), names, False)
        rows, columns = map(np.arange, cells.shape)
    table = None
    if not sparse.issparse(data):
        table = WideTable(header, row_names, cells.dense(), np.arange(len(columns)))
    dataset = Dataset(cells, rows, columns, table=table, axes=axes)
    if classes is None:
        return dataset
    require(len(codes) == len(rows), f"Give a class for each of the {len(rows)} rows.")
    return dataset.with_classes(Classes(codes, len(names)), tuple(as_text(names)))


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
