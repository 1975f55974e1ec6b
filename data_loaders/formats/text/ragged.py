"""Lines of unequal length, made into a rectangle where nothing is in doubt.

Titles, comments, trailing separators and R's header, which is one field short, are understood.
Any other short or long line is refused, since nothing says which of its fields is astray.
"""

import re
from dataclasses import replace

import numpy as np

from bmc.arrays import Indices
from bmc.errors import InputError
from bmc_data_loaders.formats.limits import require_cells
from bmc_data_loaders.formats.text.decimals import words_and_numbers
from bmc_data_loaders.formats.text_table import TextTable, counted, whole

_COMMENT = re.compile(r"#(?!\d)")  # but #4 is a name


def squared(pool: TextTable, codes: Indices, widths: Indices, titled: bool) -> TextTable:
    """`pool` has the strings and line numbers. Lines take `widths` of the codes, 0 for a blank."""
    if widths.min() == widths.max():
        return _with(pool, codes.reshape(len(widths), -1), slice(None))
    widths = widths.astype(np.int64)
    starts = np.cumsum(widths) - widths
    places = np.arange(1, len(codes) + 1) - np.repeat(starts, widths)
    used = np.maximum.reduceat(np.where(codes > 0, places, 0), starts)  # to the last filled field
    comment = np.array([bool(_COMMENT.match(text)) for text in pool.texts])[codes[starts]]
    counts = widths[(used > 0) & ~comment] if ((used > 0) & ~comment).any() else widths
    tally = np.bincount(counts[len(counts) // 2 :])
    usual = int(np.flatnonzero(tally == tally.max())[-1])
    needed = max(1, used[widths == usual].max())
    fits = (widths >= needed) & (used <= usual) & ((used > 0) | (widths == usual))
    first = int(np.argmax(fits & (used > 0)))
    fits[:first] = False

    def refusal(line: int) -> InputError:
        other = first + np.argmax(widths[first:] == usual)
        return InputError(
            f"{pool.path}, line {pool.line_numbers[line]}: {counted(widths[line], 'field')}, but "
            f"line {pool.line_numbers[other]} has {usual}. Give every line as many fields"
            + (", or set data.skip_lines to pass over titles." if line <= first else ".")
        )

    def line_at(line: int) -> TextTable:
        return _with(pool, codes[None, starts[line] : starts[line] + used[line]], np.array([line]))

    # A line such as `#a,1.5` is a row cut short, and no comment.
    for line in (first + np.flatnonzero((~fits & (used > 0))[first:])).tolist():
        if not comment[line] or words_and_numbers(line_at(line))[1].any():
            raise refusal(line)
    width = int(used[fits].max())
    require_cells(pool.path, int(fits.sum()) * width, 50)
    within = np.arange(width) < widths[fits, None]
    body = np.zeros(within.shape, codes.dtype)
    body[within] = codes[np.repeat(fits, widths) & (places <= width)]
    table, above = _with(pool, body, fits), np.flatnonzero(used[:first] > 0).tolist()

    # R's header, in a file whose lines all end with a separator
    short = np.flatnonzero((used == width - 1) & (widths == usual - 1) & fits)
    if len(short) and (used[first : short[0]] <= 1).all() and len(body) > 1:
        below = table.take(table.line_numbers > pool.line_numbers[short[0]])
        if named := _under(line_at(short[0]), below):
            table, above = named, np.flatnonzero(used[: short[0]] > 0).tolist()
    elif above and not comment[above[-1]] and used[above[-1]] == width - 1 and not _headed(table):
        if named := _under(line_at(above[-1]), table):
            table, above = named, above[:-1]
        elif width > 2:
            raise refusal(above[-1])
    for line in above:
        numeric = words_and_numbers(line_at(line))[1].any()
        if not titled or (numeric and not comment[line] and not _headed(table)):
            raise refusal(line)
    return table.noting(f"{counted(len(above), 'title line')} skipped") if above else table


def _with(pool: TextTable, codes: Indices, lines: np.ndarray | slice) -> TextTable:
    fields = 1 + np.arange(codes.shape[1])
    return replace(pool, codes=codes, line_numbers=pool.line_numbers[lines], field_numbers=fields)


def _headed(table: TextTable) -> bool:
    """Whether the first line has words where the next ones have none, or a blank corner."""
    head = table.take(slice(20))
    if head.header or not head.filled[0, 0]:
        return True
    words, _ = words_and_numbers(head)
    unlike = words[0] & ~words[1:].any(axis=0)
    return len(head.codes) > 1 and bool(unlike.any())


def _under(names: TextTable, body: TextTable) -> TextTable | None:
    """The body with a header that lacks its corner, if its first field can be row names."""
    first = body.take(body.filled.any(axis=1), slice(1))
    words, _ = words_and_numbers(names)
    keyed = words_and_numbers(first)[0].any() or (words.all() and whole(first.numbers))
    alike = words.mean() > 0.5 or not words.any()
    if not (
        len(first.codes) and keyed and alike and len(np.unique(first.codes)) == len(first.codes)
    ):
        return None
    codes = np.vstack([np.insert(names.codes, 0, 0, axis=1), body.codes])
    lines = np.append(names.line_numbers, body.line_numbers)
    return replace(body, codes=codes, line_numbers=lines, header=True)
