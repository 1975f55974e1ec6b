"""A delimited text file as a rectangle of strings, and its cells as numbers."""

import codecs
import csv
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bmc.arrays import Floats, Indices
from bmc.errors import InputError, require
from data_loaders.dataset import Labels

MISSING = ("", "NA", "N/A", "#N/A", "NAN", "NULL", "?")


@dataclass(frozen=True)
class TextTable:
    path: Path
    cells: Labels  # (lines, fields), as typed
    line_numbers: Indices
    numbers: Floats  # NaN where a cell is not a number
    missing: np.ndarray

    @property
    def words(self) -> np.ndarray:
        """Where a cell is neither a number nor a gap."""
        return np.isnan(self.numbers) & ~self.missing

    def take(self, lines: np.ndarray, fields: slice) -> "TextTable":
        cells, numbers, missing = (
            a[lines, fields] for a in (self.cells, self.numbers, self.missing)
        )
        return TextTable(self.path, cells, self.line_numbers[lines], numbers, missing)

    def values(self, lines: slice, fields: slice, cure: str) -> Floats:
        """A block's numbers, with NaN in its gaps. Anything else in it is refused."""
        numbers = self.numbers[lines, fields]
        for line, field in np.argwhere(~np.isfinite(numbers) & ~self.missing[lines, fields])[:1]:
            line, field = line + lines.start, field + fields.start
            raise InputError(
                f"{self.path}, line {self.line_numbers[line]}, column {field + 1}: "
                f"{self.cells[line, field]!r} is not a finite number. {cure}"
            )
        return numbers


def read_table(path: Path) -> TextTable:
    text = _read_text(path)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=_delimiter(text), strict=True)
    lines: list[list[str]] = []
    line_numbers = []
    try:
        for fields in reader:
            if len(fields) > 1 or (fields and fields[0].strip()):
                lines.append(fields)
                line_numbers.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None
    require(lines, f"{path} is empty. Give a CSV file with a table in it.")
    for fields, number in zip(lines, line_numbers, strict=True):
        if len(fields) != len(lines[0]):
            raise InputError(
                f"{path}, line {number}: {len(fields)} fields, but line {line_numbers[0]} has "
                f"{len(lines[0])}. Give every line as many fields, with no title above the table."
            )
    require(len(lines[0]) > 1, f"{path} has one column. Separate its columns with commas.")

    cells = np.array(lines, dtype=object)
    codes, distinct = pd.factorize(cells.ravel())
    stripped = pd.Series(distinct, dtype=object).str.strip()
    missing = stripped.str.upper().isin(MISSING).to_numpy()
    numbers = np.array([_number(cell) for cell in stripped])
    shaped = (array[codes].reshape(cells.shape) for array in (numbers, missing))
    return TextTable(path, cells, np.array(line_numbers), *shaped)


def _delimiter(text: str) -> str:
    """The mark that the first lines all hold, outside quotes."""
    unquoted = "".join(text[:1_000_000].split('"')[::2])
    lines = [line for line in unquoted.splitlines() if line.strip()][:5]
    return next((mark for mark in "\t;" if all(mark in line for line in lines)), ",")


def _number(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)  # Python reads 309_1 as 3091
    except ValueError:
        return np.nan


def _read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        text = "\0"
    require("\0" not in text, f"{path} is not UTF-8 text. Save it as CSV UTF-8.")
    return text
