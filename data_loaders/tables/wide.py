"""A table that is the matrix itself, perhaps with a header, row names and columns of text."""

import difflib
import re
from collections.abc import Collection, Sequence

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.errors import require
from bmc.observations import Observations
from bmc_data_loaders.dataset import Dataset, WideTable
from bmc_data_loaders.formats.text.decimals import has_comma
from bmc_data_loaders.formats.text_table import (
    TextTable,
    counted,
    identifies,
    numbered,
    quoted,
    whole,
)
from bmc_data_loaders.tables.classes import read_classes
from bmc_data_loaders.tables.wording import name_fields, sentence

_NAME_HEADER = re.compile(r"(.*[ _.])?(id|index|name|row|sample)|.*[a-z](Id|ID)|ID|Id", re.DOTALL)
_DATE = re.compile(r"\s*\d{1,4}\.\d\d?\.\d{1,4}\s*")
# A measurement that is dressed up, or has failed, such as <0.5, 12%, $1,200, 3.5 mg or #DIV/0!
_DRESSED = re.compile(
    r"\s*([<>≤≥~(]?=?\s*[-+−]?[$€£¥]?\s*[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[%‰$€£*)]*"
    r"|[-+−]?\d+[.,]\d+\s*[^\W\d][\w/]{0,5}|#[A-Z/0]+[!?]|=[A-Z]+[\d(].*)\s*"
)


def read_wide(
    table: TextTable,
    header: bool | None,
    row_names: bool | None,
    label: str | None = None,
    ignored: Sequence[int] = (),
    measured: Collection[int] = (),
) -> Dataset:
    """`label` names the column of classes. It is no part of the matrix, nor are those `ignored`.

    Other columns of text are set aside, unless they are known to be `measured`.
    """
    if not table.filled.any():
        require(not (header or row_names or label), f"{table.path} is empty. Give a table.")
        header = False
    if table.shape[1] > 2 and not (ignored or measured or table.filled[:, 0].any()):
        margin = table.take(fields=slice(int(np.argmax(table.filled.any(axis=0))), None))
        if not label and text_fields(margin.take(slice(1, None), slice(1))).any():
            table = margin
    classes = [] if label is None else [find_column(table, label, "data.label")]
    aside = [*classes, *ignored]
    if header is None or (table.header and not header):
        header = bool(table.header or classes) or _guess_header(table, row_names, ignored)
        if header and not table.filled[0].any():  # an empty line above row names is no header
            below = table.take(slice(int(np.argmax(table.filled.any(axis=1))), None))
            return read_wide(below, None, row_names, label, ignored, measured)
    if row_names is None:
        row_names = 0 not in aside and (table.row_names or _guess_row_names(table, header))
    table = _without_padding(table, header, row_names)
    body, first = table.take(slice(int(header), None)), int(row_names)
    texts = [k for k in np.flatnonzero(text_fields(body)) if k not in measured]
    others = np.arange(first, table.shape[1])
    fields = np.setdiff1d(others, [*aside, *texts]).astype(int)
    cure = (
        "Correct it or leave it empty. If the column is no measurement set data.ignore, and if "
        "the line is a title or a header, data.skip_lines or data.header."
    )
    matrix = body.take(fields=fields).values(cure)
    names = body.cells[:, 0] if row_names else None
    text = WideTable(
        table.cells[0].tolist() if header else None,
        names,
        body.cells[:, first:],
        fields - first,
        table.decimal,
        table.sheet,
        table.originals,
    )
    dataset = Dataset(
        Observations.from_dense(matrix),
        numbered(len(matrix)) if names is None else names,
        table.cells[0, fields] if header else numbered(len(fields)),
        table=text,
        reading=_describe(table, text, matrix, classes, np.setdiff1d(others, [*fields, *classes])),
    )
    if not classes:
        return dataset
    return dataset.with_classes(*read_classes(body.take(fields=np.array(classes))))


def find_column(table: TextTable, name: str, key: str) -> int:
    titles = table.first_line()
    count = titles.count(name.strip())
    hints = [] if count else difflib.get_close_matches(name, titles, n=1)
    hint = f", such as {quoted(hints[0])}" if hints else ""
    require(
        count == 1,
        f"{table.path} has {count or 'no'} column{'s' * (count > 1)} named {name!r}. "
        f"Set {key} to a name that its first line has once{hint}.",
    )
    return titles.index(name.strip())


def text_fields(body: TextTable) -> np.ndarray:
    """Which fields hold text, as opposed to numbers with something wrong among them."""
    numeric = ~np.isnan(body.numbers)
    found = body.words.sum(axis=0) > numeric.sum(axis=0)
    for k in np.flatnonzero(found):
        words = body.texts[np.unique(body.codes[body.words[:, k], k])[:1000]]
        dressed = sum(
            bool(_DRESSED.fullmatch(w.strip()[:40])) and not _DATE.fullmatch(w) for w in words
        )
        # A few words among numbers, such as n.d., stand for measurements however often they do.
        numbers = np.unique(body.numbers[numeric[:, k], k])
        coded = len(numbers) > len(words) or (len(words) <= 2 and not whole(numbers))
        found[k] = 2 * dressed <= len(words) and not coded
    return found


def names_rows(title: str) -> bool:
    return bool(_NAME_HEADER.fullmatch(title) or _NAME_HEADER.fullmatch(title.lower()))


def _describe(
    table: TextTable, text: WideTable, matrix: Floats, classes: list[int], aside: Indices
) -> str:
    header, names = text.header is not None, text.row_names
    rows = "no row names" if names is None else f"row names from {name_fields(table, [0], header)}"
    parts = [f"wide, with {'a' if header else 'no'} header and {rows}"]
    if classes:
        parts.append(f"classes from {name_fields(table, classes, header)}")
    if len(aside):
        parts.append(f"{name_fields(table, aside, header)} set aside")
    for axis, noun in enumerate(("column", "row")):
        if empty := int(np.isnan(matrix).all(axis=axis).sum()):
            parts.append(f"{counted(empty, noun)} with no value")
    if not header and names is not None and len(matrix) > 1 and np.isnan(matrix[0]).all():
        parts.append(f"if {quoted(names[0])} is a title and no row, set data.skip_lines")
    if _ends_in_totals(matrix):
        parts.append("its last row is the sum of the others, so remove it if it is a total")
    labels = [*(text.header or ()), *(() if names is None else names[:100])]
    if table.decimal == "." and any(map(has_comma, labels)):
        parts.append("numbers with commas taken as names (data.decimal=comma reads them)")
    return sentence([*parts, *table.notes])


def _ends_in_totals(matrix: Floats) -> bool:
    if len(matrix) < 4 or not np.nan_to_num(matrix[-1]).any():
        return False
    seen = ~np.isnan(matrix[-1])
    return np.allclose(np.nansum(matrix[:-1], axis=0)[seen], matrix[-1, seen], 1e-4, 0)


def _without_padding(table: TextTable, header: bool, row_names: bool) -> TextTable:
    """Where rows or columns have names, an empty one with no name is a spreadsheet's leftover."""
    filled = table.filled
    width = 1 + np.flatnonzero(filled.any(axis=0)).max(initial=0) if header else None
    return table.take(filled.any(axis=1) | (not row_names), slice(width))


def _ascending_whole(numbers: Floats) -> bool:
    return len(numbers) > 1 and whole(numbers) and bool(np.all(np.diff(numbers) > 0))


def _monotone(numbers: Floats) -> np.ndarray:
    """Whether each line rises or falls throughout."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(numbers)
    return np.all(steps > 0, axis=-1) | np.all(steps < 0, axis=-1)


def _guess_header(table: TextTable, row_names: bool | None, ignored: Sequence[int]) -> bool:
    # A column of text has a word at its top either way, so it tells nothing.
    telling = ~text_fields(table.take(slice(1, None)))
    telling[list(ignored)] = False
    telling[0] = True
    table = table if telling.all() else table.take(fields=telling)
    if table.shape[1] == 1:
        return bool(table.words[0, 0])
    words, first = table.words, table.numbers[0, 1:]
    if words[0, 1:].any():
        # One word among measurements is a slip in a line of data.
        numbers = first[~np.isnan(first)]
        return words[0].sum() >= len(numbers) or _ascending_whole(numbers)
    names_below = words[1:, 0].mean() > 0.5 if len(words) > 1 else False
    corner_empty = table.first_line()[0] == ""
    if names_below and corner_empty:
        return True
    if len(first) < 2 or not _monotone(first):
        return False
    # The first line rises or falls throughout, as years, doses and column numbers do.
    if words[0, 0] and not names_below:
        return True
    if corner_empty and _ascending_whole(first) and identifies(table.numbers[1:, 0]):
        return True
    block = table.numbers[:, int(bool(words[0, 0] or row_names)) :]
    line, below = block[0], block[1:]
    unlike = len(line) > 4 and _monotone(line) and 2 * _monotone(below).sum() < len(below)
    if unlike and np.array_equal(line, np.arange(len(line))):
        return True
    counts = _ascending_whole(line) and (words[0, 0] or not whole(below[~np.isnan(below)]))
    require(
        not (unlike or counts),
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
    corner, numbers, rest = table.first_line()[0], table.numbers[1:, 0], table.numbers[1:, 1:]
    padded = any(re.fullmatch(r"0\d+", text) for text in table.cells[1:, 0])  # then NA is a name
    if not corner or (names_rows(corner) and (padded or whole(numbers[~words]))):
        return True
    counts = len(numbers) > 4 and _ascending_whole(numbers)
    codes = len(numbers) > 9 and identifies(numbers) and not whole(rest[~np.isnan(rest)])
    require(
        not (counts or codes),
        f"The first column of {table.path}, {quoted(corner)}, could be row names or data. "
        "Set data.row_names=true or data.row_names=false.",
    )
    return False
