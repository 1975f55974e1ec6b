"""What a table of strings means: a matrix (wide), or a list of cells (long).

A guess is made only where the file leaves little doubt. Otherwise the message names the setting
that decides.
"""

import difflib
import re
import unicodedata

import numpy as np
import pandas as pd

from bmc.arrays import Floats
from bmc.errors import InputError, require
from bmc.observations import Observations
from data_loaders.classes import read_classes
from data_loaders.dataset import Dataset, WideTable
from data_loaders.text_table import Labels, TextTable

_LONG_HEADER = re.compile(
    r"(row|user|i)[ _]?(id)?,(col|column|item|movie|film|j)[ _]?(id)?,(value|rating|count|score|y)"
)
_NAME_HEADER = re.compile(r"(.*[ _.])?(id|index|name|row|sample)|.*[a-z](Id|ID)|ID|Id", re.DOTALL)
_MOST_LONG_FIELDS = 5


def _whole(numbers: Floats) -> bool:
    return bool(np.all(numbers == np.round(numbers)))


def _ascending_whole(numbers: Floats) -> bool:
    return len(numbers) > 1 and _whole(numbers) and bool(np.all(np.diff(numbers) > 0))


def _identifies(numbers: Floats) -> bool:
    return _whole(numbers) and len(np.unique(numbers)) == len(numbers)


def _monotone(numbers: Floats) -> np.ndarray:
    """Whether each line rises or falls throughout."""
    steps = np.diff(numbers)
    return np.all(steps > 0, axis=-1) | np.all(steps < 0, axis=-1)


def _without_index(table: TextTable) -> TextTable:
    """pandas and R put a nameless column of line numbers before a list of cells."""
    indexed = table.cells.shape[1] > 3 and not table.cells[0, 0] and table.words[0, 1:].all()
    if indexed and _identifies(table.numbers[1:, 0]):
        return table.take(slice(None), slice(1, None))
    return table


def guess_layout(table: TextTable) -> str:
    bare = _without_index(table)
    if _LONG_HEADER.fullmatch(",".join(cell.strip().lower() for cell in bare.cells[0, :3])):
        return "long"
    table = bare if bare.cells.shape[1] == 3 else table
    fields = table.cells.shape[1]
    if not 3 <= fields <= _MOST_LONG_FIELDS or len(table.cells) < 3:
        return "wide"
    pairs = pd.DataFrame(table.cells[1:, :2])
    named, repeats = table.words[1:, :2].mean(axis=0) > 0.5, len(pairs) / pairs.nunique().to_numpy()
    if named[1] and (fields == 3 or repeats[0] > 1):
        return "long"
    coded = all(named[k] or _whole(table.numbers[1:, k]) for k in (0, 1))
    if repeats.min() == 1 or not (coded or (named[0] and fields == 3)):
        return "wide"
    # Under a header of other names, whole numbers that seldom repeat are as likely measurements.
    listed = not pairs.duplicated().any() and (repeats.min() >= 2 or not table.words[0, 2])
    if fields == 3 and coded and (named[0] or listed):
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
    table = _without_index(table)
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
        require_distinct(table.path, labels)
    observations = everything.observations.take(np.flatnonzero(known))
    return Dataset(observations, everything.row_labels, everything.column_labels)


def read_wide(
    table: TextTable, header: bool | None, row_names: bool | None, label: str | None = None
) -> Dataset:
    """`label` names the column of classes, which is no part of the matrix."""
    aside = [] if label is None else [_find_column(table, label)]
    if header is None:
        header = bool(aside) or _guess_header(table, row_names)
    if row_names is None:
        row_names = aside != [0] and _guess_row_names(table, header)
    table = _without_padding(table, header, row_names)
    lines, first = slice(int(header), None), int(row_names)
    fields = np.setdiff1d(np.arange(first, table.cells.shape[1]), aside)
    cure = "Correct it or leave it empty. Only the first line and column may hold names."
    matrix = table.values(lines, fields, cure)
    names = table.cells[lines, 0] if row_names else None
    row_labels = np.arange(len(matrix)).astype(str) if names is None else names
    column_labels: Labels = (
        table.cells[0, fields] if header else np.arange(matrix.shape[1]).astype(str)
    )
    titles = table.cells[0].tolist() if header else None
    text = WideTable(titles, names, table.cells[lines, first:], fields - first)
    dataset = Dataset(Observations.from_dense(matrix), row_labels, column_labels, table=text)
    if not aside:
        return dataset
    return dataset.with_classes(*read_classes(table.take(lines, np.array(aside))))


def _find_column(table: TextTable, name: str) -> int:
    titles = [title.strip() for title in table.cells[0]]
    count = titles.count(name.strip())
    hints = [] if count else difflib.get_close_matches(name, titles, n=1)
    hint = f", such as {hints[0]!r}" if hints else ""
    require(
        count == 1,
        f"{table.path} has {count or 'no'} column{'s' * (count > 1)} named {name!r}. "
        f"Set data.label to a name that its first line has once{hint}.",
    )
    return titles.index(name.strip())


def _without_padding(table: TextTable, header: bool, row_names: bool) -> TextTable:
    """Where rows or columns have names, an empty one with no name is a spreadsheet's leftover."""
    filled = table.cells != ""
    width = 1 + np.flatnonzero(filled.any(axis=0)).max(initial=0) if header else None
    return table.take(filled.any(axis=1) | (not row_names), slice(width))


def require_distinct(source: object, labels: Labels) -> None:
    first: dict[str, str] = {}
    for label in labels:
        other = first.setdefault(unicodedata.normalize("NFC", label.strip()), label)
        require(
            other == label,
            f"{source}: the labels {other!a} and {label!a} look alike. "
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
    if len(first) < 2 or not _monotone(first):
        return False
    # The first line rises or falls throughout, as years, doses and column numbers do.
    if words[0, 0] and not names_below:
        return True
    if corner_empty and _ascending_whole(first) and _identifies(table.numbers[1:, 0]):
        return True
    block = table.numbers[:, int(bool(words[0, 0] or row_names)) :]
    line, below = block[0], block[1:]
    unlike = len(line) > 4 and _monotone(line) and 2 * _monotone(below).sum() < len(below)
    if unlike and np.array_equal(line, np.arange(len(line))):
        return True
    counted = _ascending_whole(line) and (words[0, 0] or not _whole(below[~np.isnan(below)]))
    require(
        not (unlike or counted),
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
    corner, numbers, rest = table.cells[0, 0].strip(), table.numbers[1:, 0], table.numbers[1:, 1:]
    called_so = _NAME_HEADER.fullmatch(corner) or _NAME_HEADER.fullmatch(corner.lower())
    if not corner or (called_so and _whole(numbers[~words])):
        return True
    counts = len(numbers) > 4 and _ascending_whole(numbers)
    codes = len(numbers) > 9 and _identifies(numbers) and not _whole(rest[~np.isnan(rest)])
    require(
        not (counts or codes),
        f"The first column of {table.path}, {corner!r}, could be row names or data. "
        "Set data.row_names=true or data.row_names=false.",
    )
    return False
