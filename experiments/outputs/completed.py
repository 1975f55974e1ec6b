"""The user's own table, given back with its gaps filled."""

import csv
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmc.arrays import Floats
from bmc.models import Interval
from bmc.observations import Cells
from bmc_data_loaders.dataset import Dataset, WideTable
from bmc_experiments.outputs.files import replacing, write_frame
from bmc_experiments.outputs.workbook import Sheet, write_workbook


def write_completed(
    folder: Path, dataset: Dataset, gaps: Cells, mean: Floats, sd: Floats, interval: Interval
) -> None:
    """Observed cells keep their very text. They have an sd of 0, and are their own bounds."""
    table = _table(dataset)
    means, sds = _spread(dataset, gaps, mean), _spread(dataset, gaps, sd)
    _write_csv(folder / "completed.csv", table, _lines(table, means))
    _write_csv(folder / "completed_sd.csv", table, _lines(table, sds, observed="0"))
    labels = {"row": dataset.row_labels[gaps.rows], "column": dataset.column_labels[gaps.columns]}
    listing = labels | {"value": mean} | interval._asdict() | {"probability": np.nan}
    write_frame(folder / "gaps.csv", pd.DataFrame(listing))
    if table.sheet is not None:
        observed = dataset.observations.dense()
        others = {
            "sd": (np.zeros(sds.shape), sds),
            "lower": (observed, _spread(dataset, gaps, interval.lower)),
            "upper": (observed, _spread(dataset, gaps, interval.upper)),
        }
        sheets = [
            Sheet(name + " 2" * (table.sheet.lower() == name), *cells)
            for name, cells in others.items()
        ]
        sheets.insert(0, Sheet(table.sheet, observed, means))
        write_workbook(folder / "completed.xlsx", table, sheets)


def write_filled(path: Path, dataset: Dataset, gaps: Cells, values: Floats) -> None:
    """One filled table: a workbook if the path ends in .xlsx, and otherwise CSV."""
    table, filled = _table(dataset), _spread(dataset, gaps, values)
    if path.suffix.lower() == ".xlsx":
        sheet = Sheet(table.sheet or "completed", dataset.observations.dense(), filled)
        write_workbook(path, table, [sheet])
    else:
        _write_csv(path, table, _lines(table, filled))


def write_imputations(folder: Path, dataset: Dataset, tables: Iterable[Floats], count: int) -> None:
    """`tables` gives `count` sets of values for the gaps."""
    folder.mkdir(exist_ok=True)
    gaps = dataset.gaps()
    for number, values in enumerate(tables, 1):
        write_filled(folder / f"completed_{number:0{len(str(count))}}.csv", dataset, gaps, values)


def write_matrix(path: Path, dataset: Dataset, matrix: Floats) -> None:
    """A value for every cell, laid out like the user's file if that is wide."""
    if dataset.table:
        _write_csv(path, dataset.table, _lines(dataset.table, matrix))
    else:
        table = pd.DataFrame(matrix, dataset.row_labels, dataset.column_labels)
        with replacing(path) as temporary:
            table.to_csv(temporary)


def _table(dataset: Dataset) -> WideTable:
    assert dataset.table, "Only a wide file has a table to fill."
    return dataset.table


def _spread(dataset: Dataset, gaps: Cells, values: Floats) -> Floats:
    """With NaN wherever the table's own cell stays."""
    matrix = np.full(dataset.observations.shape, np.nan)
    matrix[gaps] = values
    return matrix


def _lines(table: WideTable, filled: Floats, observed: str | None = None) -> Iterator[list[Any]]:
    for row, values in enumerate(filled):
        cells, new = table.cells[row].astype(object), ~np.isnan(values)
        if observed is not None:
            cells[table.columns] = observed
        cells[table.columns[new]] = [
            repr(value).replace(".", table.decimal) for value in values[new].tolist()
        ]
        yield [*([] if table.row_names is None else [table.row_names[row]]), *cells]


def _write_csv(path: Path, table: WideTable, lines: Iterable[list[Any]]) -> None:
    """Decimal commas go with semicolons, as the spreadsheets that write them expect."""
    delimiter = ";" if table.decimal == "," else ","
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        plain, quoting = (
            csv.writer(file, delimiter=delimiter, lineterminator="\n", quoting=rule)
            for rule in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
        )
        for line in itertools.chain([table.header] if table.header else [], lines):
            # The writer may leave a lone carriage return unquoted.
            (quoting if "\r" in "".join(map(str, line)) else plain).writerow(line)
