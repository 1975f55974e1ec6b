"""A filled table as a workbook, with the filled cells marked. Text is always written as text."""

import datetime
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xlsxwriter
from xlsxwriter.exceptions import InvalidWorksheetName

from bmc.arrays import Floats
from bmc.errors import require
from bmc_data_loaders.dataset import WideTable
from bmc_data_loaders.formats.text_table import Labels
from bmc_experiments.outputs.files import replacing

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
_STYLES: dict[object, dict[str, Any]] = {
    "filled": {"bg_color": "#FFF2CC", "italic": True},
    "header": {"bold": True},
    datetime.date: {"num_format": "yyyy-mm-dd"},
    datetime.datetime: {"num_format": "yyyy-mm-dd hh:mm:ss"},
    datetime.time: {"num_format": "hh:mm:ss"},
    datetime.timedelta: {"num_format": "[h]:mm:ss"},
}


class Sheet(NamedTuple):
    name: str
    observed: Floats
    filled: Floats  # NaN where the cell is observed


class _Exact(float):
    """XlsxWriter formats a number to 16 digits, and some need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).removesuffix(".0")


def write_workbook(path: Path, table: WideTable, sheets: list[Sheet]) -> None:
    cells = _own_cells(table)
    top, left = int(table.header is not None), int(table.row_names is not None)
    require(
        len(cells) <= _MOST_ROWS and cells.shape[1] <= _MOST_COLUMNS,
        f"{path} would be {len(cells):,} × {cells.shape[1]:,}, and a sheet holds {_MOST_ROWS:,} × "
        f"{_MOST_COLUMNS:,}. Give a name that ends in .csv.",
    )
    packed = io.BytesIO()  # so that a full disk is an OSError here, and leaves nothing behind
    with xlsxwriter.Workbook(packed, {"in_memory": True}) as book:
        styles = {key: book.add_format(style) for key, style in _STYLES.items()}
        for name, observed, filled in sheets:
            try:
                sheet = book.add_worksheet(name)
            except InvalidWorksheetName:
                sheet = book.add_worksheet()
            sheet.freeze_panes(top, left)
            sheet.set_column(0, cells.shape[1] - 1, 12)
            marked, new = np.zeros(cells.shape, bool), ~np.isnan(filled)
            marked[top:, left + table.columns] = new
            cells[top:, left + table.columns] = np.where(new, filled, observed)
            for (row, column), cell in np.ndenumerate(cells):
                kind = "filled" if marked[row, column] else "header" if row < top else None
                _write(sheet, row, column, cell, styles.get(type(cell)) or styles.get(kind))
    with replacing(path) as temporary:
        temporary.write_bytes(packed.getvalue())


def _own_cells(table: WideTable) -> Labels:
    if table.originals is not None:
        return table.originals.copy()
    cells = table.cells.astype(object)
    if table.row_names is not None:
        cells = np.column_stack([table.row_names, cells])
    return np.vstack([np.array(table.header, dtype=object), cells]) if table.header else cells


def _write(sheet: Any, row: int, column: int, cell: Any, style: Any) -> None:
    if isinstance(cell, str):
        if cell.startswith("<r>") and cell.endswith("</r>"):  # XlsxWriter takes this for its XML
            sheet.write_rich_string(row, column, cell[0], cell[1], cell[2:])
        elif cell:
            sheet.write_string(row, column, cell, style)
    elif isinstance(cell, bool):
        sheet.write_boolean(row, column, cell, style)
    elif not isinstance(cell, int | float):
        sheet.write_datetime(row, column, cell, style)
    elif np.isfinite(cell):
        sheet.write_number(row, column, _Exact(cell), style)
