"""A large list of cells, parsed by Arrow.

The file's head is read as any other, and settles its titles, header and decimal mark. If the rest
holds anything that Arrow might take otherwise than the general reader, the file is left to that.
"""

import contextlib
import itertools
import re
from typing import Any

import numpy as np

from bmc.arrays import Indices
from bmc.errors import InputError
from bmc_data_loaders.dataset import Dataset
from bmc_data_loaders.formats.limits import LARGEST_VALUE, require_cells
from bmc_data_loaders.formats.text.decimals import with_decimal
from bmc_data_loaders.formats.text.delimited import ONE_MARK, Text, parse
from bmc_data_loaders.formats.text_table import MISSING, TextTable, identifies, whole
from bmc_data_loaders.tables.layouts import (
    MOST_LONG_FIELDS,
    any_pair_repeats,
    guess_layout,
    has_long_header,
    without_index,
)
from bmc_data_loaders.tables.long import Repeats, describe, from_pairs, is_headed
from bmc_data_loaders.tables.titles import without_titles

LEAST_BYTES = 2**20
_HEAD = 1000
_MOST_PLAIN_ID = 10**6  # from here on, hexadecimal can be as short
_GAPS = sorted({"NaN", *(f(gap) for gap in MISSING for f in (str.upper, str.lower, str.title))})


def read_long_text(
    text: Text, layout: str, header: bool | None, decimal: str | None, repeats: Repeats
) -> Dataset | None:
    if len(text.data) < LEAST_BYTES or layout == "wide":
        return None
    try:
        top = parse(text, most_lines=min(_HEAD, 20 + text.data.count(b"\n", 0, 2**17)))
        top = without_titles(top) if text.titled else top
        head = without_index(top)
        sure = layout == "long" or has_long_header(top)
        if min(head.shape) < 3 or not (sure or _may_be_long(top, head)):
            return None
        if not head.filled[:, :2].any(axis=0).all():
            return None
        head = with_decimal(head, decimal, head.take(fields=slice(2, 3)))
    except InputError:
        return None
    header = is_headed(head, header)
    found = _read_body(text, head, header)
    if found is None:
        return None
    pairs, values = found
    unique = not any_pair_repeats(*pairs.codes.T)
    below = pairs.take(slice(int(not header), None))
    if not sure and guess_layout(head, below, unique) != "long":
        return None
    return from_pairs(pairs, values, None if unique else repeats, describe(head, header))


def _may_be_long(top: TextTable, head: TextTable) -> bool:
    second = head.take(slice(1, None), slice(1, 2))
    if top.shape[1] > MOST_LONG_FIELDS or (head is not top and head.shape[1] > 3):
        return False
    return not any("," in t for t in second.cells[:, 0]) and whole(second.numbers[~second.words])


def _read_body(text: Text, head: TextTable, header: bool) -> tuple[TextTable, Any] | None:
    import pyarrow as pa  # slow to import
    from pyarrow import csv

    data, mark = text.data, text.delimiter
    if mark == "::":
        if b'"' in data:
            return None
        data, mark = data.replace(b"::", ONE_MARK.encode()), ONE_MARK
    above = int(head.line_numbers[0]) - (not header)
    ends = list(itertools.islice(re.finditer(rb"\r\n?|\n", data), above))
    start, stop = ends[-1].end() if ends else 0, len(data)
    while stop > start and data[stop - 1] in b"\r\n":
        stop -= 1
    body = np.frombuffer(data, np.uint8)[start:stop]
    blocks = np.array_split(body, 1 + len(body) // 2**18)  # several times faster than bytes.count
    lines = 1 + sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)
    require_cells(text.path, lines, 100)
    if not _is_plain(data, mark.encode(), start, stop):
        return None
    first = int(head.field_numbers[0]) - 1
    row, column, value = (f"f{first + k}" for k in range(3))
    types = {"f0": pa.int64(), row: pa.string(), column: pa.string(), value: pa.float64()}
    try:
        frame = csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start : stop + 1]),
            csv.ReadOptions(use_threads=False, block_size=2**22, autogenerate_column_names=True),
            csv.ParseOptions(delimiter=mark),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_GAPS,
                decimal_point=head.decimal,
                check_utf8=False,
            ),
        )
    except pa.ArrowException:
        return None
    values = frame[value].to_numpy()
    usable = np.count_nonzero(np.abs(values) < LARGEST_VALUE) + frame[value].null_count
    if not lines == len(values) == usable or (first and not identifies(frame["f0"].to_numpy())):
        return None
    codes, texts = np.empty((lines, 2), np.int32, order="F"), list[str]()
    for field, name in enumerate((row, column)):
        texts += _encode(frame[name], codes[:, field], len(texts))
    numbers = np.arange(above + 1, above + 1 + lines, dtype=np.uint32)
    return TextTable.of(text.path, texts, codes, numbers), values


def _encode(labels: Any, codes: Indices, first: int) -> list[str]:
    """Fill `codes` with each label's place among the distinct ones, from `first`, and give those.

    Small whole numbers, the usual ids, need no hashing. They are as typed if they take up no more
    room than their digits.
    """
    from pyarrow import compute

    ids: list[Indices] = []
    if labels[0].as_py().isdigit():  # a cast that fails throughout is slow
        with contextlib.suppress(ValueError):
            ids = [part.cast("uint32").to_numpy() for part in labels.chunks if len(part)]
    if ids and (top := max(int(part.max()) for part in ids)) < _MOST_PLAIN_ID:
        counts = np.zeros(top + 1, np.int64)
        for part in ids:
            counts += np.bincount(part, minlength=top + 1)
        present = np.flatnonzero(counts)
        texts = [str(number) for number in present.tolist()]
        room = compute.sum(compute.binary_length(labels)).as_py()
        if room == counts[present] @ np.fromiter(map(len, texts), int):
            places, start = first - 1 + np.cumsum(counts > 0, dtype=np.int32), 0
            for part in ids:
                places.take(part, out=codes[start : (start := start + len(part))], mode="clip")
            return texts
    coded = labels.dictionary_encode().combine_chunks()
    np.add(coded.indices.to_numpy(), first, out=codes)
    return coded.dictionary.to_pylist()


def _is_plain(data: bytes, mark: bytes, start: int, stop: int) -> bool:
    """Whether spaces come singly if they separate, and quotes only enclose whole fields."""
    odd = (b"  ", b"\t", b"\n ", b" \n", b" \r") if mark == b" " else ()
    if any(data.find(run, max(start - 1, 0)) >= 0 for run in odd):
        return False
    if data.find(b'"', start) < 0:
        return True
    opening = sum(data.count(before + b'"', start, stop) for before in (mark, b"\n"))
    closing = sum(data.count(b'"' + after, start, stop) for after in (mark, b"\n", b"\r"))
    opening += data.startswith(b'"', start)
    closing += data.endswith(b'"', start, stop)
    return 2 * opening == 2 * closing == data.count(b'"', start, stop)
