"""A file as a rectangle of strings, and its cells as numbers."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bmc.arrays import Floats, Indices
from bmc.errors import InputError
from bmc_data_loaders.formats.limits import LARGEST_VALUE, TOO_LARGE

Labels = NDArray[Any]
MISSING = ("", "NA", "N/A", "#N/A", "NAN", "NULL", "?")
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]")


@dataclass(frozen=True)
class TextTable:
    """Cells point to their strings. Within a field, equal strings share a code."""

    path: Path
    codes: Indices  # (lines, fields)
    line_numbers: Indices  # in the file, from 1
    field_numbers: Indices
    texts: Labels  # by code, as typed
    text_numbers: Floats  # by code; NaN where it is not a number
    text_missing: np.ndarray
    notes: tuple[str, ...] = ()  # what was notable about the file
    decimal: str = "."
    header: bool | None = None  # where the format itself says so
    row_names: bool | None = None
    sheet: str | None = None
    originals: Labels | None = None  # a workbook's cells, in their own types

    @classmethod
    def of(
        cls, path: Path, texts: Sequence[str], codes: Indices, line_numbers: Indices, **known: Any
    ) -> Self:
        numbers = np.fromiter(map(number, texts), float, len(texts))
        pool, missing = np.array(texts, dtype=object), np.isnan(numbers)
        missing[missing] = [is_gap(text) for text in pool[missing]]
        fields = 1 + np.arange(codes.shape[1])
        return cls(path, codes, line_numbers, fields, pool, numbers, missing, **known)

    @property
    def shape(self) -> tuple[int, int]:
        return self.codes.shape[0], self.codes.shape[1]

    @cached_property
    def cells(self) -> Labels:
        return self.texts[self.codes]

    @cached_property
    def numbers(self) -> Floats:
        return self.text_numbers[self.codes]

    @cached_property
    def missing(self) -> np.ndarray:
        return self.text_missing[self.codes]

    @cached_property
    def words(self) -> np.ndarray:
        """Where a cell is neither a number nor a gap."""
        return (np.isnan(self.text_numbers) & ~self.text_missing)[self.codes]

    @cached_property
    def filled(self) -> np.ndarray:
        return (self.texts != "")[self.codes]

    def take(self, lines: Any = slice(None), fields: Any = slice(None)) -> Self:
        """By slices, masks or indices."""
        return replace(
            self,
            codes=self.codes[lines][:, fields],
            line_numbers=self.line_numbers[lines],
            field_numbers=self.field_numbers[fields],
            originals=None if self.originals is None else self.originals[lines][:, fields],
        )

    def first_line(self) -> list[str]:
        return [text.strip() for text in self.texts[self.codes[0]]]

    def noting(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def place(self, line: int, field: int) -> str:
        return f"{self.path}, line {self.line_numbers[line]}, column {self.field_numbers[field]}"

    def values(self, cure: str) -> Floats:
        """The numbers, with NaN in the gaps. Anything else is refused."""
        for line, field in np.argwhere(~(np.abs(self.numbers) < LARGEST_VALUE) & ~self.missing)[:1]:
            text = self.texts[self.codes[line, field]]
            fault = f"is not a finite number. {cure}"
            if np.isfinite(self.numbers[line, field]):
                fault = TOO_LARGE
            elif re.fullmatch(r"\s*[-+]?\d+([.,'’\s]\d+)+\s*", text):
                fault += " If it has marks between thousands, set data.decimal to point or comma."
            raise InputError(f"{self.place(line, field)}: {quoted(text)} {fault}")
        return self.numbers


def number(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)  # Python reads 309_1 as 3091
    except ValueError:
        return number(text.replace("−", "-")) if "−" in text else np.nan


def is_gap(text: str) -> bool:
    return text.strip().upper() in MISSING


def whole(numbers: Floats) -> bool:
    return bool(np.all(numbers == np.round(numbers)))


def identifies(numbers: Floats) -> bool:
    return whole(numbers) and bool(np.all(np.diff(np.sort(numbers)) != 0))


def numbered(count: int, first: int = 0) -> Labels:
    """The labels of rows or columns that have none."""
    return np.arange(first, first + count).astype(f"U{len(str(first + count))}")


def quoted(text: str) -> str:
    """A user's text within a message: short, and with its control characters spelled out."""
    return repr(str(text) if len(text) <= 40 else text[:39] + "…")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def look(label: str) -> str:
    """The same for labels that the eye cannot tell apart."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", label).split()))


def respelled(labels: Labels, known: Iterable[str]) -> Labels:
    """With the known spelling for each label that only looks like a known one."""
    exact = set(map(str, known))
    if not (new := set(labels) - exact):
        return labels
    alike = {look(label): label for label in sorted(exact)}
    spelling = {label: alike.get(look(label), label) for label in new}
    return np.array([spelling.get(label, label) for label in labels], dtype=object)


def require_distinct(source: object, labels: Iterable[str], spacing: bool = False) -> None:
    """Refuse labels that only look the same. With `spacing`, all spaces within them do too."""
    first: dict[str, str] = {}
    labels = list(map(str, labels))
    if re.fullmatch("[!-~]*", "".join(labels)):
        return
    for label in labels:
        key = look(label) if spacing else unicodedata.normalize("NFC", label.strip())
        if (other := first.setdefault(key, label)) != label:
            raise InputError(
                f"{source}: the labels {other!a} and {label!a} look alike. "
                "Spell them the same, or rename one."
            )
