"""The class of each row: from text, and with a fold held out."""

from pathlib import Path

import numpy as np

from bmc.errors import require
from bmc.observations import Classes
from data_loaders.text_table import TextTable, read_table


def read_classes(column: TextTable) -> tuple[Classes, tuple[str, ...]]:
    """The classes in a table of one field, and their names in order. A gap is an unknown class."""
    known = ~column.missing[:, 0]
    texts = np.char.strip(column.cells[known, 0].astype(str))
    keys = texts if column.words.any() else column.numbers[known, 0]  # so 1 is 1.0, and 9 < 10
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    require(
        len(firsts) <= max(10, len(texts) // 2),
        f"{column.path}: the {len(texts)} labels take {len(firsts)} values, so they are names or "
        "measurements. Give labels that sort the rows into a few classes.",
    )
    codes = np.full(len(known), -1)
    codes[known] = inverse
    return Classes(codes, len(firsts)), tuple(texts[firsts].tolist())


def read_class_file(path: Path, rows: int) -> tuple[Classes, tuple[str, ...]]:
    """A label on each line, in the order of the rows, with or without a header."""
    table = read_table(path, least_fields=1)
    lines, fields = table.cells.shape
    headed = lines == rows + 1 and table.words[0, 0] and table.cells[0, 0] not in table.cells[1:]
    require(
        fields == 1 and lines - headed == rows,
        f"{path} has {lines} lines of {fields} field{'s' * (fields > 1)}, but the data have {rows} "
        "rows. Give one label on each line, and NA where it is unknown.",
    )
    return read_classes(table.take(slice(lines - rows, None), slice(None)))


def hold_out(
    classes: Classes, fold: int, folds: int, rng: np.random.Generator
) -> tuple[Classes, Classes]:
    """The classes to fit and those held out. Each fold has its share of every class."""
    known = rng.permutation(np.flatnonzero(classes.codes >= 0))
    require(
        len(known) >= folds,
        f"data.folds is {folds}, but only {len(known)} rows have a class. Lower data.folds.",
    )
    held = np.zeros(len(classes.codes), bool)
    held[known[np.argsort(classes.codes[known], kind="stable")][fold::folds]] = True
    fitted, hidden = (np.where(mask, classes.codes, -1) for mask in (~held, held))
    return Classes(fitted, classes.total), Classes(hidden, classes.total)
