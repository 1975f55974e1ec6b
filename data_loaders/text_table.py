"""A delimited text file as a rectangle of strings, and its cells as numbers."""

import codecs
import csv
import io
import itertools
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from bmc.arrays import Floats, Indices
from bmc.errors import InputError, require

Labels = NDArray[Any]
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

    def take(self, lines: np.ndarray | slice, fields: np.ndarray | slice) -> "TextTable":
        cells, numbers, missing = (
            a[lines][:, fields] for a in (self.cells, self.numbers, self.missing)
        )
        return TextTable(self.path, cells, self.line_numbers[lines], numbers, missing)

    def values(self, lines: slice, fields: Indices | slice, cure: str) -> Floats:
        """A block's numbers, with NaN in its gaps. Anything else in it is refused."""
        numbers = self.numbers[lines, fields]
        for line, field in np.argwhere(~np.isfinite(numbers) & ~self.missing[lines, fields])[:1]:
            line, field = line + lines.start, np.arange(self.cells.shape[1])[fields][field]
            raise InputError(
                f"{self.path}, line {self.line_numbers[line]}, column {field + 1}: "
                f"{self.cells[line, field]!r} is not a finite number. {cure}"
            )
        return numbers


def read_table(path: Path, least_fields: int = 2) -> TextTable:
    try:
        with path.open("rb") as raw:
            wide = raw.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            text = io.TextIOWrapper(raw, "utf-16" if wide else "utf-8-sig", newline="")
            distinct, codes, line_numbers = _parse(path, text)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as CSV UTF-8.") from None
    require(line_numbers, f"{path} is empty. Give a CSV file with a table in it.")
    places = np.asarray(codes).reshape(len(line_numbers), -1)
    require(
        places.shape[1] >= least_fields, f"{path} has one column. Separate its columns with commas."
    )
    cells = np.array(distinct, dtype=object)
    numbers = np.fromiter(map(_number, distinct), float)
    missing = np.fromiter((cell.strip().upper() in MISSING for cell in distinct), bool)
    return TextTable(
        path, cells[places], np.asarray(line_numbers), numbers[places], missing[places]
    )


def _parse(path: Path, text: TextIO) -> tuple[list[str], Sequence[int], Sequence[int]]:
    """The distinct strings, each cell's index among them, and each line's number in the file."""
    head = list(itertools.islice(text, 100))
    if "\0" in "".join(head):
        raise UnicodeError
    delimiter = _delimiter("".join(head))
    reader = csv.reader(itertools.chain(head, text), delimiter=delimiter, strict=True)
    distinct: dict[str, int] = defaultdict(itertools.count().__next__)
    codes, line_numbers, width = array("I"), array("I"), 0
    try:
        for fields in reader:
            if len(fields) < 2 and not "".join(fields).strip():
                continue
            if len(fields) != (width := width or len(fields)):
                raise InputError(
                    f"{path}, line {reader.line_num}: {len(fields)} fields, but line "
                    f"{line_numbers[0]} has {width}. Give every line as many fields, with no "
                    "title above the table."
                )
            codes.extend(map(distinct.__getitem__, fields))
            line_numbers.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None
    return list(distinct), codes, line_numbers


def _delimiter(text: str) -> str:
    """The mark that the first lines all hold, outside quotes."""
    unquoted = "".join(text.split('"')[::2])
    lines = [line for line in unquoted.splitlines() if line.strip()][:5]
    return next((mark for mark in "\t;" if all(mark in line for line in lines)), ",")


def _number(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)  # Python reads 309_1 as 3091
    except ValueError:
        return np.nan
