"""`bmc predict`: listed cells, or new rows, from a finished run."""

from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bmc.arrays import Floats, Indices
from bmc.domains import Domain, domains_of, possible
from bmc.errors import require
from bmc.features.draws import at_times
from bmc.labels import locate
from bmc.memory import require_memory
from bmc.models import Capability
from bmc.observations import Cells, Observations
from bmc.observer import Observer
from bmc_data_loaders.dataset import Dataset
from bmc_data_loaders.formats.text_table import Labels
from bmc_data_loaders.tables.requests import Requested, read_cells
from bmc_experiments.fitted import Fitted, require_new
from bmc_experiments.outputs import completed
from bmc_experiments.outputs.files import write_frame

_TIME_NAMES = "time", "timestamp"


def predict(
    folder: Path, cells: Path | None, rows: Path | None, output: Path, observer: Observer
) -> list[Path]:
    """Returns the files that it wrote."""
    require(bool(cells) != bool(rows), "Give either --cells FILE or --rows FILE.")
    fit = Fitted.read(folder, output)
    with threadpool_limits(1), observer.compiling():
        if cells:
            require_new(output)
            time = [own] if (own := fit.run.precedent.get("time")) else _TIME_NAMES
            timed = getattr(fit.predictor, "is_timed", False)
            listed = read_cells(cells, fit.rows, fit.columns, time if timed else ())
            return [_listed(fit, listed, output, observer)]
        assert rows
        return _new_rows(fit, fit.read_rows(rows), output)


def _unknown(rows: np.ndarray, columns: np.ndarray) -> Labels:
    return np.array(["", "row", "column", "both"], object)[rows + 2 * columns]


def _listed(fit: Fitted, listed: Requested, output: Path, observer: Observer) -> Path:
    rows, columns, times = listed
    cells = Cells(locate(fit.rows, rows, "row"), locate(fit.columns, columns, "column"))
    unknown = _unknown(cells.rows == len(fit.rows), fit.is_unknown(cells.columns))
    if len(unseen := np.flatnonzero(unknown != "")):
        observer.notice(
            f"{len(unseen):,} of {len(rows):,} cells, such as ({rows[unseen[0]]!r}, "
            f"{columns[unseen[0]]!r}), have a label that the fit never saw. They get the prior's "
            "prediction, and are marked under `unknown`."
        )
    predictor = at_times(fit.predictor, cells, times)
    found = fit.listing(predictor, cells, predictor.predict(cells))
    write_frame(
        output, pd.DataFrame({"row": rows, "column": columns} | found | {"unknown": unknown})
    )
    return output


def _new_rows(fit: Fitted, new: Dataset, output: Path) -> list[Path]:
    """Every fitted column of every new row, and then any column that only the new rows have."""
    draws, width, count = fit.predictor, len(fit.columns), len(new.row_labels)
    places, given = fit.placed(new)
    unseen = np.flatnonzero(places == width)
    columns = np.append(np.arange(width), places[unseen])
    require_memory(
        200 * count * len(columns),
        f"Predicting {count:,} rows of {len(columns):,} columns",
        "Split the file of rows.",
    )
    paths = {"cells": output, "filled": output.with_name(f"{output.stem}_completed.csv")}
    paths["classes"] = output.with_name(f"{output.stem}_classes.csv")
    paths["workbook"] = paths["filled"].with_suffix(".xlsx")
    wanted = {
        "cells": True,
        "filled": new.table,
        "classes": Capability.CLASSES in fit.run.model.capabilities,
    }
    wanted["workbook"] = bool(new.table and new.table.sheet)
    paths = {kind: path for kind, path in paths.items() if wanted[kind]}
    require_new(*paths.values())

    means, listings, chances = np.empty((count, len(columns))), [], []
    for batch, own in draws.with_rows(given):
        rows, picks = np.indices(means[batch].shape).reshape(2, -1)
        found = own.predict(cells := Cells(rows, columns[picks]))
        means[batch] = found.mean.reshape(-1, len(columns))
        listings.append(fit.listing(own, cells, found))
        chances += [own.class_probabilities()] if "classes" in paths else []

    places[unseen] = width + np.arange(len(unseen))
    observed = np.full(means.shape, np.nan)
    observed[new.observations.rows, places[new.observations.columns]] = new.observations.values
    empty = np.bincount(given.rows, minlength=count) == 0
    table = {
        "row": np.repeat(new.row_labels, len(columns)),
        "column": np.tile(np.append(fit.columns, new.column_labels[unseen]), count),
        "observed": fit.in_words(observed.ravel(), np.tile(columns, count)),
    }
    table |= {name: np.concatenate([own[name] for own in listings]) for name in listings[0]}
    table["unknown"] = _unknown(empty[:, None], fit.is_unknown(columns)).ravel()
    write_frame(output, pd.DataFrame(table))
    if new.table:
        new, gaps, values = _filled(fit, new, given, places, means)
        for path in (paths[kind] for kind in ("filled", "workbook") if kind in paths):
            completed.write_filled(path, new, gaps, values)
    if chances:
        each = np.vstack(chances)
        table = {"row": new.row_labels, "predicted": fit.classes[each.argmax(axis=1)]}
        table |= {f"p({name})": p for name, p in zip(fit.classes, each.T, strict=True)}
        write_frame(paths["classes"], pd.DataFrame(table))
    return list(paths.values())


def _filled(
    fit: Fitted, new: Dataset, given: Observations, places: Indices, means: Floats
) -> tuple[Dataset, Cells, Floats]:
    """The new rows' gaps and their values. A mixed table gets only possible ones."""
    gaps = new.gaps()
    if not fit.table:
        return new, gaps, means[gaps.rows, places[gaps.columns]]
    domains, width = [*domains_of(fit.table), Domain("empty")], fit.table.shape[1]
    if censored := new.observations.censored:
        limited = Cells(*censored[:2]).take(np.flatnonzero(censored.beyond_a_limit))
        gaps = Cells(*map(np.append, gaps, limited))
    gaps = gaps.take(np.flatnonzero(~fit.is_unknown(places.clip(max=width))[gaps.columns]))
    cells = Cells(gaps.rows, places[gaps.columns])
    new = new.as_mixed([domains[j] for j in places.clip(max=width)])
    return new, gaps, possible(domains, means[cells], cells, given)
