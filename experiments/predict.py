"""`bmc predict`: listed cells, or new rows, from a finished run."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bmc.arrays import Indices
from bmc.completion.prediction.new_rows import in_batches
from bmc.errors import require
from bmc.labels import as_text, locate
from bmc.memory import require_memory
from bmc.models import Capability, Model, Prediction
from bmc.observations import Cells, Observations
from bmc.observer import Observer
from bmc_data_loaders.dataset import Dataset
from bmc_data_loaders.formats.text_table import Labels
from bmc_data_loaders.tables.requests import read_cells, read_rows
from bmc_experiments.jobs.stored import StoredRun
from bmc_experiments.outputs import completed
from bmc_experiments.outputs.files import write_frame


class _Fitted(NamedTuple):
    """A stored run, with its labels as the text that files hold."""

    name: str
    model: Model
    predictor: Any
    rows: Labels
    columns: Labels
    classes: Labels


def predict(
    folder: Path, cells: Path | None, rows: Path | None, output: Path, observer: Observer
) -> list[Path]:
    """Returns the files that it wrote."""
    require(bool(cells) != bool(rows), "Give either --cells FILE or --rows FILE.")
    run = StoredRun.read(folder)
    require(
        run.predictor,
        f"{folder} has no fit.npz with draws to predict from. Fit a table with `bmc run` and a "
        "model that predicts cells, such as model=h-svd.",
    )
    require(output.suffix != ".xlsx", f"--output is written as CSV. Name it {output.stem}.csv.")
    require(output.parent.is_dir(), f"There is no folder {output.parent}. Choose another --output.")
    fit = _Fitted(run.name, run.model, run.predictor, *map(as_text, run.axes[:3]))
    with threadpool_limits(1), observer.compiling():
        if cells:
            _require_new(output)
            row_labels, column_labels = read_cells(cells, fit.rows, fit.columns)
            return [_listed(fit, row_labels, column_labels, output, observer)]
        assert rows
        new = read_rows(rows, fit.columns, run.settings["data"], run.precedent)
        return _new_rows(fit, new, output)


def _require_new(*paths: Path) -> None:
    for path in paths:
        require(not path.exists(), f"{path} exists. Delete it, or choose another --output.")


def _unknown(rows: np.ndarray, columns: np.ndarray) -> Labels:
    return np.array(["", "row", "column", "both"], object)[rows + 2 * columns]


def _listed(fit: _Fitted, rows: Labels, columns: Labels, output: Path, observer: Observer) -> Path:
    cells = Cells(locate(fit.rows, rows, "row"), locate(fit.columns, columns, "column"))
    unknown = _unknown(cells.rows == len(fit.rows), cells.columns == len(fit.columns))
    if len(unseen := np.flatnonzero(unknown != "")):
        observer.notice(
            f"{len(unseen):,} of {len(rows):,} cells, such as ({rows[unseen[0]]!r}, "
            f"{columns[unseen[0]]!r}), have a label that the fit never saw. They get the prior's "
            "prediction, and are marked under `unknown`."
        )
    found = fit.predictor.predict(cells)._asdict()
    write_frame(
        output, pd.DataFrame({"row": rows, "column": columns} | found | {"unknown": unknown})
    )
    return output


def _new_rows(fit: _Fitted, new: Dataset, output: Path) -> list[Path]:
    """Every fitted column of every new row, and then any column that only the new rows have."""
    draws, width, count = fit.predictor, len(fit.columns), len(new.row_labels)
    require(
        Capability.NEW_ROWS in fit.model.capabilities,
        f"model={fit.name} keeps no draws to place new rows by. Use --cells, "
        "or fit a model with chains, such as model=h-svd.",
    )
    places = locate(fit.columns, new.column_labels, "column")
    require(places.min() < width, "No column of the new rows was in the fit. Name them as it did.")
    given = _in_fitted_columns(new, places, width, fit.model)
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
        "classes": Capability.CLASSES in fit.model.capabilities,
    }
    wanted["workbook"] = bool(new.table and new.table.sheet)
    paths = {kind: path for kind, path in paths.items() if wanted[kind]}
    _require_new(*paths.values())

    found, chances = np.empty((4, count, len(columns))), []
    for batch, own in in_batches(draws, given):
        rows, picks = np.indices(found[0, batch].shape).reshape(2, -1)
        found[:, batch] = np.reshape(
            own.predict(Cells(rows, columns[picks])), found[:, batch].shape
        )
        chances += [own.class_probabilities()] if "classes" in paths else []

    places[unseen] = width + np.arange(len(unseen))
    observed = np.full(found.shape[1:], np.nan)
    observed[new.observations.rows, places[new.observations.columns]] = new.observations.values
    empty = np.bincount(given.rows, minlength=count) == 0
    table = {
        "row": np.repeat(new.row_labels, len(columns)),
        "column": np.tile(np.append(fit.columns, new.column_labels[unseen]), count),
        "observed": observed.ravel(),
    }
    table |= Prediction(*found.reshape(4, -1))._asdict()
    table["unknown"] = _unknown(empty[:, None], columns == width).ravel()
    write_frame(output, pd.DataFrame(table))
    gaps = new.gaps()
    for path in (paths[kind] for kind in ("filled", "workbook") if kind in paths):
        completed.write_filled(path, new, gaps, found[0][gaps.rows, places[gaps.columns]])
    if chances:
        each = np.vstack(chances)
        table = {"row": new.row_labels, "predicted": fit.classes[each.argmax(axis=1)]}
        table |= {f"p({name})": p for name, p in zip(fit.classes, each.T, strict=True)}
        write_frame(paths["classes"], pd.DataFrame(table))
    return list(paths.values())


def _in_fitted_columns(new: Dataset, places: Indices, width: int, model: Model) -> Observations:
    known = places[places < width]
    require(len(set(known)) == len(known), "The new rows name a column twice. Keep only one.")
    cells = new.observations.take(np.flatnonzero(places[new.observations.columns] < width))
    cells = replace(cells, columns=places[cells.columns], shape=(cells.shape[0], width))
    if len(cells):
        model.check_values(cells.values)
    return cells
