"""The words of the line that says how a file was read."""

from collections.abc import Iterable, Sequence

from bmc.arrays import Indices
from bmc_data_loaders.formats.text_table import TextTable, quoted

_MOST_NAMED = 8


def name_fields(table: TextTable, fields: Sequence[int] | Indices, header: bool) -> str:
    """By their names where they have any, and otherwise by their numbers in the file."""
    titles = table.first_line()
    names = [
        quoted(titles[k]) if header and titles[k] else f"column {table.field_numbers[k]}"
        for k in fields[:_MOST_NAMED]
    ]
    if len(fields) > _MOST_NAMED:
        names.append(f"{len(fields) - _MOST_NAMED:,} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def sentence(parts: Iterable[str]) -> str:
    return "; ".join(parts)
