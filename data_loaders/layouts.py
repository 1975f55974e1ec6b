"""What a table of strings means: a matrix (wide), or a list of cells (long).

A guess is made only where the file leaves little doubt. Otherwise the message names the setting
that decides.
"""

import re
import unicodedata

import numpy as np
import pandas as pd

from bmc.arrays import Floats
from bmc.errors import InputError, require
from bmc.observations import Observations
from data_loaders.dataset import Dataset, Labels, WideTable
from data_loaders.text_table import TextTable

_LONG_HEADER = re.compile(
    r"(row|user|i)[ _]?(id)?,(col|column|item|movie|film|j)[ _]?(id)?,(value|rating|count|score|y)"
)
_NAME_HEADER = re.compile(r"(.*[ _.])?(id|index|name|row|sample)|.*[a-z](Id|ID)|ID|Id", re.DOTALL)
_MOST_LONG_FIELDS = 5


def _whole(numbers: Floats) -> bool:
    return bool(np.all(numbers == np.round(numbers)))


def _ascending_whole(numbers: Floats) -> bool:
    return len(numbers) > 1 and _whole(numbers) and bool(np.all(np.diff(numbers) > 0))


def guess_layout(table: TextTable) -> str:
    fields = table.cells.shape[1]
    if _LONG_HEADER.fullmatch(",".join(cell.strip().lower() for cell in table.cells[0, :3])):
        return "long"
    if not 3 <= fields <= _MOST_LONG_FIELDS or len(table.cells) < 3:
        return "wide"
    words, pairs = table.words[1:], pd.DataFrame(table.cells[1:, :2])
    named = words[:, :2].mean(axis=0) > 0.5
    if named[1] and (fields == 3 or pairs[0].duplicated().any()):
        return "long"
    coded = [named[k] or _whole(table.numbers[1:, k]) for k in (0, 1)]
    if not (all(coded) and pairs[0].duplicated().any() and pairs[1].duplicated().any()):
        return "wide"
    if fields == 3 and (named[0] or not pairs.duplicated().any()):
        return "long"
    raise InputError(
        f"{table.path} could be a matrix of {fields} columns, or a list of cells as row, column, "
        "value. Set data.layout=wide or data.layout=long."
    )


def read_long(table: TextTable, header: bool | None) -> Dataset:
    """The first three fields are row, column and value. A line with no value is a gap."""
    require(
        table.cells.shape[1] >= 3,
        f"{table.path} has two columns, but data.layout=long needs row, column and value.",
    )
    start = int(table.words[0, 2] if header is None else header)
    cure = "Correct it, or leave it empty."
    values = table.values(slice(start, None), slice(2, 3), cure)[:, 0]
    pairs, lines = pd.DataFrame(table.cells[start:, :2]), table.line_numbers[start:]
    filled = ~((pairs == "").all(axis=1).to_numpy() & np.isnan(values))
    pairs, lines, values = pairs[filled], lines[filled], values[filled]
    for line in lines[(pairs == "").any(axis=1)][:1]:
        raise InputError(f"{table.path}, line {line}: a label is empty. Name its row and column.")
    for index in np.flatnonzero(pairs.duplicated())[:1]:
        row, column = pairs.iloc[index]
        raise InputError(
            f"{table.path}, line {lines[index]}: row {row!r} and column {column!r} already have "
            "a value. Keep one line for each cell."
        )
    known = ~np.isnan(values)
    everything = Dataset.from_triplets(pairs[0], pairs[1], np.where(known, values, 0.0))
    for labels in everything.row_labels, everything.column_labels:
        _require_distinct(table, labels)
    observations = everything.observations.take(np.flatnonzero(known))
    return Dataset(observations, everything.row_labels, everything.column_labels)


def read_wide(table: TextTable, header: bool | None, row_names: bool | None) -> Dataset:
    if header is None:
        header = _guess_header(table, row_names)
    if row_names is None:
        row_names = _guess_row_names(table, header)
    table = _without_padding(table, header, row_names)
    lines, fields = slice(int(header), None), slice(int(row_names), None)
    cure = "Correct it or leave it empty. Only the first line and column may hold names."
    matrix = table.values(lines, fields, cure)
    names = table.cells[lines, 0] if row_names else None
    row_labels = np.arange(len(matrix)).astype(str) if names is None else names
    column_labels: Labels = (
        table.cells[0, fields] if header else np.arange(matrix.shape[1]).astype(str)
    )
    text = WideTable(table.cells[0].tolist() if header else None, names, table.cells[lines, fields])
    return Dataset(Observations.from_dense(matrix), row_labels, column_labels, table=text)


def _without_padding(table: TextTable, header: bool, row_names: bool) -> TextTable:
    """Where rows or columns have names, an empty one with no name is a spreadsheet's leftover."""
    filled = table.cells != ""
    width = 1 + np.flatnonzero(filled.any(axis=0)).max(initial=0) if header else None
    return table.take(filled.any(axis=1) | (not row_names), slice(width))


def _require_distinct(table: TextTable, labels: Labels) -> None:
    first: dict[str, str] = {}
    for label in labels:
        other = first.setdefault(unicodedata.normalize("NFC", label.strip()), label)
        require(
            other == label,
            f"{table.path} has the labels {other!a} and {label!a}, which look alike. "
            "Spell them the same, or rename one.",
        )


def _guess_header(table: TextTable, row_names: bool | None) -> bool:
    words, first = table.words, table.numbers[0, 1:]
    if words[0, 1:].any():
        # One word among measurements is a slip in a line of data.
        numbers = first[~np.isnan(first)]
        return words[0].sum() >= len(numbers) or _ascending_whole(numbers)
    names_below = words[1:, 0].mean() > 0.5 if len(words) > 1 else False
    corner_empty = table.cells[0, 0].strip() == ""
    if names_below and corner_empty:
        return True
    if not np.all(np.diff(first) > 0) or len(first) < 2:
        return False
    # The first line rises throughout, as years, doses and column numbers do.
    if words[0, 0] and not names_below:
        return True
    if corner_empty and _ascending_whole(first) and _ascending_whole(table.numbers[1:, 0]):
        return True
    counted = _ascending_whole(table.numbers[0, int(bool(words[0, 0] or row_names)) :])
    below = table.numbers[1:, 1:]
    require(
        not (counted and not _whole(below[~np.isnan(below)])) and not (words[0, 0] and counted),
        f"The first line of {table.path} could be column names or data. "
        "Set data.header=true or data.header=false.",
    )
    return False


def _guess_row_names(table: TextTable, header: bool) -> bool:
    words = table.words[int(header) :, 0]
    if words.sum() > (~np.isnan(table.numbers[int(header) :, 0])).sum():
        return True
    if not header:
        return False
    corner = table.cells[0, 0].strip()
    if not corner or _NAME_HEADER.fullmatch(corner) or _NAME_HEADER.fullmatch(corner.lower()):
        return True
    numbers = table.numbers[1:, 0]
    require(
        not (len(numbers) > 4 and _ascending_whole(numbers)),
        f"The first column of {table.path}, {corner!r}, could be row names or data. "
        "Set data.row_names=true or data.row_names=false.",
    )
    return False
