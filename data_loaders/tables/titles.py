"""Titles in a rectangle: a spreadsheet pads them to the width of the table below."""

import numpy as np

from bmc.errors import require
from bmc_data_loaders.formats.text.decimals import words_and_numbers
from bmc_data_loaders.formats.text_table import TextTable, counted

_MOST_TITLES = 50


def without_titles(table: TextTable) -> TextTable:
    if table.header is not None or table.shape[1] < 2:
        return table
    head = table.take(slice(4 * _MOST_TITLES))
    words, numeric = words_and_numbers(head)
    count = _above_names(head.filled, words, numeric) or _alone(head, words, numeric)
    titles = int(head.filled[:count].any(axis=1).sum())
    table = table.take(slice(count, None))
    if count and table.sheet is not None:  # a title may stand beside the table too
        table = table.take(fields=table.filled.any(axis=0))
    return table.noting(f"{counted(titles, 'title line')} skipped") if titles else table


def _above_names(filled: np.ndarray, words: np.ndarray, numeric: np.ndarray) -> int:
    """The number of sparse lines above one that has words over the columns of numbers."""
    counts, left = filled.sum(axis=1), np.argmax(filled.any(axis=0))
    for line in range(1, min(_MOST_TITLES, len(filled) - 1)):
        if counts[line - 1] and not filled[line - 1, left]:
            break
        measured = numeric[line + 1 :].any(axis=0) & ~words[line + 1 :].any(axis=0)
        measured &= np.arange(filled.shape[1]) != left
        most = counts[:line].max()
        sparse = most <= max(1, min(counts[line] - 1, max(2, counts[line] // 2)))
        if sparse and 2 * words[line, measured].sum() > measured.sum():
            return line
    return 0


def _alone(head: TextTable, words: np.ndarray, numeric: np.ndarray) -> int:
    """The number of first lines with a lone word, if these cannot be rows that are all gaps."""
    filled = head.filled
    lone = ~filled[:, 1:].any(axis=1) & (words[:, 0] | ~filled[:, 0])
    count = int(np.argmin(lone))
    if not words[:count, 0].any():
        return 0
    names = words[count:, 0].sum() >= numeric[count:, 0].sum()
    spaced = not filled[count - 1].any() or (
        head.sheet is not None and head.line_numbers[count] > head.line_numbers[count - 1] + 1
    )
    if not names or spaced or not filled[count, 0] or words[count, 1:].all():
        return count
    require(
        head.sheet is None,
        f"{head.path}, line {head.line_numbers[0]} could be a title, or a row that is all gaps. "
        f"Set data.skip_lines={head.line_numbers[count] - 1} or data.skip_lines=0.",
    )
    return 0
