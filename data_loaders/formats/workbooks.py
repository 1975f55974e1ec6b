"""One sheet of an xlsx or xls workbook."""

import datetime
import html
import io
import posixpath
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from bmc.errors import require
from bmc_data_loaders.formats.dialect import Dialect
from bmc_data_loaders.formats.limits import require_cells
from bmc_data_loaders.formats.text_table import TextTable, quoted
from bmc_data_loaders.formats.unpacking import Content, reading_as

_CELL = rb"<(?:\w+:)?c\s(?=[^>]*?\br=.([A-Z]+)(\d+))"
_FILLED = re.compile(_CELL + rb"[^>]*(?<!/)>")
_ERROR = re.compile(_CELL + rb"[^>]*\bt=.e.[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)")
_UNCALCULATED = re.compile(
    _CELL + rb"(?![^>]*\bt=.str)[^>]*><f[^>]*>([^<]*)</f>(?:<v\s*/>|<v></v>)?</c>"
)
_FREE_EXTENT = 5 * 10**6


def read_workbook(content: Content, dialect: Dialect) -> TextTable:
    path = content.path
    with reading_as(path, "a workbook", "Save it again as xlsx, with no password."):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content.data))
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        if dialect.sheet is None:
            names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        else:
            names = [choose(path, "sheet", [s.name for s in sheets], dialect.sheet)]
        tables = [t for name in names if (t := _read_sheet(content, book, name, dialect))]
    require(tables, f"{path} has nothing on {_listed(names)}. Check data.sheet.")
    numeric = [t for t in tables if t.shape[1] > 1 and np.isfinite(t.numbers).any()] or tables
    require(
        len(numeric) == 1,
        f"{path} has tables on the sheets {_listed([str(t.sheet) for t in numeric])}. "
        "Set data.sheet to one of them.",
    )
    table = numeric[0]
    return table.noting(f"sheet {quoted(str(table.sheet))}") if len(sheets) > 1 else table


def choose(path: Path, noun: str, names: list[str], wanted: str) -> str:
    """By name, or by number from 1."""
    choices = {str(k): name for k, name in enumerate(names, 1)} | {name: name for name in names}
    require(
        wanted in choices,
        f"{path} has no {noun} {quoted(wanted)}. Set data.sheet to one of {_listed(names)}.",
    )
    return choices[wanted]


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:12])) + ", …" * (len(names) > 12)


def _read_sheet(content: Content, book: Any, name: str, dialect: Dialect) -> TextTable | None:
    faults = _survey(content, name) if content.kind == "xlsx" else {}
    cells = np.array(book.get_sheet_by_name(name).to_python(skip_empty_area=False), dtype=object)
    if not cells.size:
        return None
    reach = np.max([cells.shape, *((i + 1, j + 1) for i, j in faults)], axis=0)
    cells = np.pad(cells, [(0, n) for n in reach - cells.shape], constant_values="")
    for place, text in faults.items():
        cells[place] = text
    filled = cells != ""
    filled[: dialect.skip_lines or 0] = False
    lines, fields = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    if not len(lines):
        return None
    cells = cells[lines][:, fields]
    typed = np.array([_text(cell, dialect.decimal or ".") for cell in cells.flat], dtype=object)
    codes, texts = pd.factorize(typed)
    table = TextTable.of(
        content.path, texts, codes.reshape(cells.shape), lines + 1, sheet=name, originals=cells
    )
    table.field_numbers[:] = fields + 1
    return table


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return str(cell)


def _survey(content: Content, name: str) -> dict[tuple[int, int], str]:
    """Check a sheet's extent, and find its errors and formulas that have no value.

    calamine makes room for every cell up to the farthest, and gives those faults as blanks.
    """
    with zipfile.ZipFile(io.BytesIO(content.data)) as archive:
        xml = archive.read(_member(archive, name))
    count, rows, letters = 0, 0, {b"A"}
    for cell in _FILLED.finditer(xml):
        count, rows = count + 1, max(rows, int(cell[2]))
        letters.add(cell[1])
    last = max(letters, key=_column)
    extent = rows * (_column(last) + 1)
    require(
        extent <= max(_FREE_EXTENT, 200 * count),
        f"{content.path}: sheet {quoted(name)} reaches row {rows:,} and column {last.decode()}, "
        f"but has only {count:,} cells. Delete the stray cells far from the table.",
    )
    require_cells(content.path, extent, 200)
    return {
        (int(row) - 1, _column(column)): prefix + html.unescape(text.decode())
        for pattern, prefix, sign in ((_ERROR, "", b">#"), (_UNCALCULATED, "=", b"</f>"))
        if sign in xml
        for column, row, text in pattern.findall(xml)
    }


def _member(archive: zipfile.ZipFile, name: str) -> str:
    book, links = (
        ElementTree.fromstring(archive.read(part))
        for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    key = next(value for key, value in sheet.items() if key.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))) - 1
