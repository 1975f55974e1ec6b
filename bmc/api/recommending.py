"""Each row's best columns among those that it has no value for, a block of rows at a time."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bmc.arrays import Floats, Indices
from bmc.completion.prediction.draws import Draws
from bmc.errors import require
from bmc.observations import Cells, Observations

FIELDS = "row", "rank", "column", "mean", "sd", "lower", "upper"
_BLOCK_CELLS = 2_000_000
# Where the expected value is not linear in the predictor, the predictor only draws up a shortlist.
_SPARE_PER_PLACE, _SPARE = 10, 100


def recommendations(
    predictor: Any,
    seen: Observations,
    labels: tuple[Any, Any],
    top: int,
    table: Observations | None,
    are_new: bool = False,
) -> Iterator[pd.DataFrame]:
    """`labels` are those of every row to serve and every column to offer, which `seen` may lack.

    `table` is the fitted data, if they were fitted as a mixed table.
    """
    require(isinstance(top, Integral) and top >= 1, f"top is {top}. Set it to 1 or more.")
    offered = np.ones(len(labels[1]), bool)
    if table:  # a category has no order, and a column with no values is never filled
        offered[: table.shape[1]] = ~table.categories() & (table.column_counts() > 0)
    lines, size = seen.by_row(), max(_BLOCK_CELLS // len(offered), 1)
    starts = np.pad(lines.starts, (0, len(labels[0]) - seen.shape[0]), "edge")
    parts = predictor.with_rows(seen) if are_new else [(slice(0, len(labels[0])), predictor)]
    for batch, own in parts:
        for first in range(batch.start, batch.stop, size):
            rows = np.arange(first, min(first + size, batch.stop))
            free, ends = np.tile(offered, (len(rows), 1)), starts[first : rows[-1] + 2]
            free[np.repeat(rows - first, np.diff(ends)), lines.others[ends[0] : ends[-1]]] = False
            with threadpool_limits(1):
                cells, ranks = _best(own, rows - batch.start, free, top)
                found = own.predict(cells) if len(ranks) else np.empty((4, 0))
            places = labels[0][cells.rows + batch.start], ranks, labels[1][cells.columns]
            yield pd.DataFrame(dict(zip(FIELDS, (*places, *found), strict=True)))


def _best(predictor: Any, rows: Indices, free: np.ndarray, top: int) -> tuple[Cells, Indices]:
    """The cells, row by row and the best first, and their ranks from 1."""
    scores = np.zeros(free.shape)
    if isinstance(predictor, Draws):
        scores = np.where(free, _summed_predictors(predictor, rows, free.shape[1]), -np.inf)
        count = min(top if predictor.is_linear else top * _SPARE_PER_PLACE + _SPARE, free.shape[1])
        listed = np.zeros_like(free)
        np.put_along_axis(listed, np.argpartition(-scores, count - 1)[:, :count], True, axis=1)
        free = free & listed
    places = Cells.where(free)
    cells = Cells(rows[places.rows].astype(np.uint32), places.columns)
    if not len(cells.rows):
        return cells, np.empty(0, int)
    # The predictor parts the means that tie at the top of their scale.
    order = np.lexsort((-scores[places], -predictor.moments(cells)[0], cells.rows))
    ranks = 1 + np.arange(len(order)) - np.searchsorted(cells.rows, cells.rows)
    return cells.take(order[ranks <= top]), ranks[ranks <= top]


def _summed_predictors(draws: Draws, rows: Indices, width: int) -> Floats:
    """Over the draws, of shape (rows, columns). Several draws at once make one product."""
    found, lefts, rights = np.zeros((len(rows), width)), [], []
    for count, state in enumerate(draws.of_lines(rows, np.arange(width)), 1):
        own, other, scales = state.rows, state.columns, state.columns.scales[:, None]
        lefts += [own.factor * state.singular_values, own.offsets, np.ones(len(rows))]
        rights += [scales * other.factor, scales, state.mean + other.offsets]
        if count % 10 == 0 or count == len(draws.states):
            found += np.column_stack(lefts) @ np.column_stack(rights).T
            lefts, rights = [], []
    return found
