"""A list of cells as row, column and value. A cell that is not listed is a gap."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd

from bmc.arrays import Floats, Indices
from bmc.errors import InputError, require
from bmc.observations import Observations
from bmc_data_loaders.dataset import Dataset
from bmc_data_loaders.formats.text_table import Labels, TextTable, quoted, require_distinct
from bmc_data_loaders.tables.layouts import any_pair_repeats, without_index
from bmc_data_loaders.tables.wording import name_fields, sentence

Repeats = Literal["refuse", "mean", "last"]
_BLOCK = 2**16


def read_long(table: TextTable, header: bool | None, repeats: Repeats = "refuse") -> Dataset:
    """The first three fields are row, column and value. A line with no value is a gap."""
    if not (used := table.take(fields=slice(2)).filled.any(axis=0)).all():  # a spreadsheet's margin
        table = table.take(fields=np.delete(np.arange(table.shape[1]), np.flatnonzero(~used)))
    require(
        table.shape[1] >= 3,
        f"{table.path} has too few columns: data.layout=long needs row, column and value.",
    )
    table = without_index(table)
    header = is_headed(table, header)
    body = table.take(slice(int(header), None))
    cure = "Correct it, or leave it empty. If the file is a matrix, set data.layout=wide."
    values = body.take(fields=slice(2, 3)).values(cure)[:, 0]
    return from_pairs(body.take(fields=slice(2)), values, repeats, describe(table, header))


def is_headed(table: TextTable, header: bool | None) -> bool:
    if table.header is not None:
        return table.header
    return bool(table.take(slice(1)).words[0, 2]) if header is None else header


def describe(table: TextTable, header: bool) -> str:
    row, column, value = (name_fields(table, [k], header) for k in range(3))
    rest = 3 + np.flatnonzero(table.take(slice(100), slice(3, None)).filled.any(axis=0))
    parts = [f"long, with rows from {row}, columns from {column} and values from {value}"]
    if len(rest):
        parts.append(f"{name_fields(table, rest, header)} set aside")
    return sentence([*parts, *table.notes])


def from_pairs(pairs: TextTable, values: Floats, repeats: Repeats | None, reading: str) -> Dataset:
    """Labels are numbered in order of first appearance. `repeats` is None if there are none."""
    if "" in pairs.texts and not pairs.filled.all():
        kept = pairs.filled.any(axis=1) | ~np.isnan(values)
        pairs, values = pairs.take(kept), values[kept]
        require_labelled(pairs)
    (rows, row_codes), (columns, column_codes) = map(_by_appearance, pairs.codes.T)
    labels = pairs.texts[row_codes], pairs.texts[column_codes]
    for side in labels:
        require_distinct(pairs.path, side)

    def place(t: int) -> str:
        return f"{pairs.path}, line {pairs.line_numbers[t]}"

    return from_cells(rows, columns, values, labels, repeats, reading, place)


def _by_appearance(codes: Indices) -> tuple[Indices, Indices]:
    """As `pandas.factorize`, but by a table of the codes, in blocks that stay in the cache."""
    places = np.full(int(codes.max(initial=0)) + 1, -1, np.int32)
    found, count = np.empty(len(codes), np.int32), 0
    for start in range(0, len(codes), _BLOCK):
        block, out = codes[start : start + _BLOCK], found[start : start + _BLOCK]
        new = np.flatnonzero(places.take(block, out=out, mode="clip") < 0)
        fresh = pd.unique(block[new])
        places[fresh] = np.arange(count, count := count + len(fresh))
        out[new] = places[block[new]]
    used = np.flatnonzero(places >= 0)
    return found.view(np.uint32), used[np.argsort(places[used])]


def require_labelled(pairs: TextTable) -> None:
    for line in pairs.line_numbers[~pairs.filled.all(axis=1)][:1]:
        raise InputError(f"{pairs.path}, line {line}: a label is empty. Name its row and column.")


def from_cells(
    rows: Indices,
    columns: Indices,
    values: Floats,
    labels: tuple[Labels, Labels],
    repeats: Repeats | None,
    reading: str,
    place: Callable[[int], str],
) -> Dataset:
    """NaN is a gap. A repeated cell stands where it first had a value."""
    shape = len(labels[0]), len(labels[1])
    repeated = repeats is not None and any_pair_repeats(rows, columns)
    if repeated and repeats == "refuse":
        t = int(np.argmax(pd.Index(rows.astype(np.int64) * shape[1] + columns).duplicated()))
        raise InputError(
            f"{place(t)}: row {quoted(labels[0][rows[t]])} and column "
            f"{quoted(labels[1][columns[t]])} already have a value. Keep one line for each cell, "
            "or set data.repeats to mean or last. If the file is a matrix, set data.layout=wide."
        )
    if not (known := ~np.isnan(values)).all():
        rows, columns, values = rows[known], columns[known], values[known]
    if repeated:
        cells, keys = pd.factorize(rows.astype(np.int64) * shape[1] + columns)
        grouped = pd.Series(values).groupby(cells)
        values = (grouped.mean() if repeats == "mean" else grouped.last()).to_numpy()
        rows, columns = np.divmod(keys, shape[1])
        many = np.count_nonzero(np.bincount(cells) > 1)
        reading = sentence([reading, f"the {repeats} taken of {many:,} repeated cells"])
    return Dataset(Observations(rows, columns, values, shape), *labels, reading=reading)
