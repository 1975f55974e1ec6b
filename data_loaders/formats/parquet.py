"""A Parquet file, with the index that pandas stored as its first columns."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bmc.errors import require
from bmc_data_loaders.formats.limits import require_bytes, require_cells
from bmc_data_loaders.formats.text_table import TextTable
from bmc_data_loaders.formats.unpacking import Content, reading_as

_MOST_CELLS_A_BYTE = 200
_FREE_CELLS = 20 * 10**6


def read_parquet(content: Content, decimal: str | None) -> TextTable:
    """The names count as line 1."""
    path = content.path
    with reading_as(path, "Parquet"):
        about = pq.read_metadata(pa.BufferReader(content.data))
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        held = sum(g.column(k).num_values for g in groups for k in range(g.num_columns))
        cells = max(held, about.num_rows * about.num_columns)
        require(
            cells <= max(_FREE_CELLS, _MOST_CELLS_A_BYTE * len(content.data)),
            f"{path} declares {cells:,} cells, and the limit is {_MOST_CELLS_A_BYTE} for each of "
            "its bytes. List only the observed cells, or save it as CSV.",
        )
        require_cells(path, cells, 100)
        require_bytes(path, sum(group.total_byte_size for group in groups))
        leaves = [about.schema.column(k).path for k in range(about.num_columns)]
        file = pq.ParquetFile(pa.BufferReader(content.data), read_dictionary=leaves)
        frame = file.read(use_threads=False)
        require(frame.num_columns, f"{path} is empty. Give a file with a table in it.")
        names = frame.column_names
        stored = (frame.schema.pandas_metadata or {}).get("index_columns", [])
        index = [names.index(name) for name in stored if name in names]
        order = index + [k for k in range(len(names)) if k not in index]
        texts: list[str] = []
        codes = np.empty((frame.num_rows + 1, len(names)), np.uint32, order="F")
        for field, k in enumerate(order):
            distinct, places = _strings(frame.column(k), decimal)
            codes[0, field], codes[1:, field] = len(texts), len(texts) + 1 + places
            texts += [re.sub(r"^__index_level_\d+__$", "", names[k]), *distinct]
    lines = np.arange(1, len(codes) + 1)
    return TextTable.of(path, texts, codes, lines, header=True, row_names=bool(index) or None)


def _strings(column: pa.ChunkedArray, decimal: str | None) -> tuple[list[str], np.ndarray]:
    """The distinct values as text that reads back to the same number, and each cell's place."""
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        texts = ["" if cell is None else str(cell) for cell in column.to_pylist()]
        column = pa.chunked_array([texts], pa.string())
    coded = column.combine_chunks()
    if not pa.types.is_dictionary(coded.type):
        coded = coded.dictionary_encode()
    values = coded.dictionary
    if pa.types.is_duration(values.type) or "binary" in str(values.type):
        texts = [_plain(cell) for cell in values.to_pylist()]
    else:
        texts = values.cast(pa.large_string()).to_pylist()
    if decimal == "," and (pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)):
        texts = [text.replace(".", ",") for text in texts]
    if "" not in texts:
        texts.append("")
    return texts, coded.indices.cast(pa.int64()).fill_null(texts.index("")).to_numpy()


def _plain(cell: object) -> str:
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
