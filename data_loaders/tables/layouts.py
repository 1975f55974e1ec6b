"""What a table of strings means: a matrix (wide), or a list of cells (long).

A guess is made only where the file leaves little doubt. Otherwise the message names the setting
that decides.
"""

import re

import numpy as np
from scipy.sparse import coo_array

from bmc.arrays import Indices
from bmc.errors import InputError
from bmc_data_loaders.formats.text_table import TextTable, identifies, whole

_LONG_HEADER = re.compile(
    r"(row|user|i)[ _]?(id)?,(col|column|item|movie|film|j)[ _]?(id)?,(value|rating|count|score|y)"
)
MOST_LONG_FIELDS = 5
_MOST_DOUBTFUL_FIELDS = 10
_UNIX_TIMES = 6e8, 4e9  # 1989 to 2096


def without_index(table: TextTable) -> TextTable:
    """pandas and R put a nameless column of line numbers before a list of cells."""
    first = table.take(slice(1))
    indexed = table.shape[1] > 3 and not first.filled[0, 0] and first.words[0, 1:].all()
    if indexed and identifies(table.take(slice(1, None), slice(1)).numbers[:, 0]):
        return table.take(fields=slice(1, None))
    return table


def has_long_header(table: TextTable) -> bool:
    return bool(_LONG_HEADER.fullmatch(",".join(without_index(table).first_line()[:3]).lower()))


def any_pair_repeats(rows: Indices, columns: Indices) -> bool:
    """Grouping by row and then by column orders the pairs, in a quarter of the time of a sort."""
    if not len(rows):
        return False
    cells = coo_array((np.ones(len(rows), bool), (rows, columns)))
    cells.has_canonical_format = True  # or SciPy would sort each row
    ordered = cells.tocsr().tocsc()
    ordered.sum_duplicates()
    return ordered.nnz < len(rows)


def guess_layout(table: TextTable, pairs: TextTable | None = None, unique: bool = False) -> str:
    """`table` may be only a file's head, if `pairs` has the labels of all lines but the first.

    `unique` says that no pair repeats, where that is already known.
    """
    if has_long_header(table):
        return "long"
    bare = without_index(table)
    table = bare if bare.shape[1] == 3 else table
    lines, fields = table.shape
    if not 3 <= fields <= _MOST_DOUBTFUL_FIELDS or lines < 3:
        return "wide"
    pairs = pairs or table.take(slice(1, None), slice(2))
    counts = [_tally(codes, len(pairs.texts)) for codes in pairs.codes.T]
    words = np.isnan(pairs.text_numbers) & ~pairs.text_missing
    named = [2 * count[words].sum() > count.sum() for count in counts]
    repeats = np.array([count.sum() / np.count_nonzero(count) for count in counts])
    coded = all(named[k] or whole(pairs.text_numbers[counts[k] > 0]) for k in (0, 1))
    if fields > MOST_LONG_FIELDS:
        if not (named[1] and repeats.min() >= 2) or any_pair_repeats(*pairs.codes.T):
            return "wide"
    elif named[1] and (fields == 3 or repeats[0] > 1):
        return "long"
    elif repeats.min() == 1 or not (coded or (named[0] and fields == 3)):
        return "wide"
    elif coded and (fields == 3 or _is_timed(table)):
        # Under a header of other names, whole numbers that seldom repeat are as likely measured.
        listed = repeats.min() >= 2 or not (table.header or table.take(slice(1)).words[0, 2])
        if named[0] or (listed and (unique or not any_pair_repeats(*pairs.codes.T))):
            return "long"
    raise InputError(
        f"{table.path} could be a matrix of {fields} columns, or a list of cells as row, column, "
        "value. Set data.layout=wide or data.layout=long."
    )


def _tally(codes: Indices, size: int) -> np.ndarray:
    """In blocks, since `bincount` first widens all that it is given."""
    blocks = np.array_split(codes, 1 + len(codes) // max(2**18, 4 * size))
    return np.sum([np.bincount(block, minlength=size) for block in blocks], axis=0)


def _is_timed(table: TextTable) -> bool:
    """Whether a fourth and last field holds Unix times, as in every edition of MovieLens."""
    times = table.take(slice(1, 100), slice(3, None)).numbers
    within = (_UNIX_TIMES[0] < times) & (times < _UNIX_TIMES[1])
    return table.shape[1] == 4 and whole(times) and bool(within.all())
