"""From any file to a data set."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmc.errors import require
from bmc.observations import Observations
from bmc_data_loaders.dataset import Dataset, WideTable
from bmc_data_loaders.formats.dialect import Dialect
from bmc_data_loaders.formats.matrices import Matrix
from bmc_data_loaders.formats.opening import as_table, open_file
from bmc_data_loaders.formats.text.decimals import with_decimal
from bmc_data_loaders.formats.text.delimited import Text
from bmc_data_loaders.formats.text_table import TextTable, numbered
from bmc_data_loaders.tables.layouts import guess_layout, has_long_header, without_index
from bmc_data_loaders.tables.long import Repeats, from_cells, read_long
from bmc_data_loaders.tables.long_text import read_long_text
from bmc_data_loaders.tables.titles import without_titles
from bmc_data_loaders.tables.wide import find_column, read_wide
from bmc_data_loaders.tables.wording import name_fields

Ignore = Sequence[str | int] | str | int | None


def read_dataset(
    path: Path,
    dialect: Dialect,
    layout: str = "auto",
    header: bool | None = None,
    row_names: bool | None = None,
    label: str | None = None,
    ignore: Ignore = None,
    repeats: Repeats = "refuse",
) -> Dataset:
    opened, layout = open_file(path, dialect), "wide" if label else layout
    if isinstance(opened, Matrix) and (opened.is_sparse or layout != "long"):
        require(
            not (label or listed(ignore) or header or row_names),
            f"{path} is a bare matrix, so data.header, data.row_names, data.label and data.ignore "
            "do not apply. Leave them out.",
        )
        return from_matrix(opened, repeats)
    if isinstance(opened, Text) and not listed(ignore):
        found = read_long_text(opened, layout, header, dialect.decimal, repeats)
        if found:
            return found
    table = as_table(opened)
    del opened
    if dialect.skip_lines is None:
        table = without_titles(table)
    ignored = [_find_ignored(table, item) for item in listed(ignore)]
    kept = np.setdiff1d(np.arange(table.shape[1]), ignored).astype(int)
    require(len(kept), f"data.ignore leaves no column of {path}. Name fewer.")
    if layout == "auto" and has_long_header(table.take(fields=kept)):
        layout = "long"
    table = with_numbers(table, dialect.decimal, layout, kept)
    rest = table.take(fields=kept) if ignored else table
    if (guess_layout(rest) if layout == "auto" else layout) == "wide":
        return read_wide(table, header, row_names, label, ignored)
    if ignored:
        rest = rest.noting(f"{name_fields(table, ignored, table.words[0].all())} ignored")
    return read_long(rest, header, repeats)


def with_numbers(table: TextTable, decimal: str | None, layout: str, kept: np.ndarray) -> TextTable:
    """The decimal mark is judged by the cells that cannot be labels."""
    rest = table if len(kept) == table.shape[1] else table.take(fields=kept)
    if layout == "long":
        return with_decimal(table, decimal, without_index(rest).take(fields=slice(2, 3)))
    lines, fields = (slice(int(size > 1), None) for size in rest.shape)
    return with_decimal(table, decimal, rest.take(lines, fields))


def listed(ignore: Ignore) -> Sequence[str | int]:
    return [ignore] if isinstance(ignore, str | int) else ignore or []


def _find_ignored(table: TextTable, item: str | int) -> int:
    """By name, or failing that by number from 1."""
    if (
        isinstance(item, int)
        and str(item) not in table.first_line()
        and item in table.field_numbers
    ):
        return int(np.argmax(table.field_numbers == item))
    return find_column(table, str(item), "data.ignore")


def from_matrix(matrix: Matrix, repeats: Repeats) -> Dataset:
    matrix.require_numbers()
    values = matrix.values
    rows, columns = (numbered(size, matrix.first) for size in values.shape)
    if matrix.is_sparse:
        reading = (
            f"sparse, with unlisted cells as gaps, numbered from {matrix.first}; {matrix.note}"
        )
        entries = values.row, values.col, values.data.astype(float)
        return from_cells(*entries, (rows, columns), repeats, reading, lambda _: str(matrix.path))
    numbers = values.astype(float, copy=False)
    cells = values if values.dtype.kind in "iu" else numbers
    dataset = Dataset(Observations.from_dense(numbers), rows, columns)
    table = WideTable(None, None, cells, np.arange(len(columns)))
    return replace(dataset, table=table, reading=f"wide, with no labels; {matrix.note}")
