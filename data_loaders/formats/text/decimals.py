"""Decimal commas, and marks between thousands."""

import re
from dataclasses import replace

import numpy as np

from bmc.errors import InputError
from bmc_data_loaders.formats.text_table import TextTable, number, quoted

_WITH_COMMA = re.compile(r"\s*[-+−]?\d*,\d+([eE][-+]?\d+)?\s*")
_OR_THOUSANDS = re.compile(r"\s*[-+−]?[1-9]\d{0,2},\d{3}\s*")
_GROUPED = {
    decimal: re.compile(
        rf"\s*[-+−]?[1-9]\d{{0,2}}([{other}'’\s])\d{{3}}(\1\d{{3}})*([{decimal}]\d*)?\s*"
    )
    for decimal, other in (".,", ",.")
}


def with_decimal(table: TextTable, decimal: str | None, evidence: TextTable) -> TextTable:
    """Unless `decimal` is given, the cells of `evidence` decide it, and no thousands are marked."""
    grouped = decimal is not None
    decimal = decimal or _guess(evidence)
    if decimal == "." and not grouped:
        return table
    numbers = np.fromiter((_read(text, decimal, grouped) for text in table.texts), float)
    table = replace(table, text_numbers=numbers, decimal=decimal)
    return table.noting("decimal commas") if decimal == "," else table


def has_comma(text: str) -> bool:
    return bool(_WITH_COMMA.fullmatch(text))


def words_and_numbers(table: TextTable) -> tuple[np.ndarray, np.ndarray]:
    """Where each is, while the decimal mark is not yet known."""
    words = table.words.copy()
    words[words] = [not has_comma(text) for text in table.cells[words]]
    return words, ~words & ~table.missing


def _read(text: str, decimal: str, grouped: bool) -> float:
    if grouped and (found := _GROUPED[decimal].fullmatch(text)):
        text = text.replace(found[1], "")
    if decimal == ".":
        return number(text)
    return np.nan if "." in text else number(text.replace(",", "."))


def _guess(table: TextTable) -> str:
    """The commoner mark. A number with the other one is then refused where it stands."""
    counts = np.bincount(table.codes.ravel(), minlength=len(table.texts))
    unread = np.isnan(table.text_numbers)
    commas = [k for k in np.flatnonzero(unread & (counts > 0)) if has_comma(table.texts[k])]
    if not commas:
        return "."
    points = sum(counts[k] for k in np.flatnonzero(~unread) if "." in table.texts[k])
    if points >= counts[commas].sum():
        return "."
    if all(_OR_THOUSANDS.fullmatch(text) for text in table.texts[commas]):
        line, field = np.argwhere(table.codes == commas[0])[0]
        raise InputError(
            f"{table.place(line, field)}: the comma in {quoted(table.texts[commas[0]])} could mark "
            "decimals or thousands. Set data.decimal=comma or data.decimal=point."
        )
    return ","
