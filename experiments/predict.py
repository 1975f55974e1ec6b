"""`bmc predict`: listed cells, or new rows, from a finished run."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bmc.arrays import Indices
from bmc.completion.draws import Draws, Prediction
from bmc.completion.new_rows import in_batches
from bmc.errors import InputError, require
from bmc.labels import locate
from bmc.memory import require_memory
from bmc.observations import Cells, Observations
from data_loaders.dataset import Dataset
from data_loaders.requests import read_cells, read_rows
from data_loaders.text_table import Labels
from experiments import completed, config, fitted, outputs
from experiments.job import build
from experiments.observer import Observer
from experiments.run_folder import read_record


def predict(
    folder: Path, cells: Path | None, rows: Path | None, output: Path, observer: Observer
) -> list[Path]:
    """Returns the files that it wrote."""
    require(bool(cells) != bool(rows), "Give either --cells FILE or --rows FILE.")
    record = read_record(folder)
    require(
        record["status"] == "complete",
        f"The run in {folder} is not finished. Run `bmc resume {folder}` first.",
    )
    require(
        (folder / "fit.npz").exists(),
        f"{folder} has no fit.npz to predict from. Fit a table with `bmc run` and a model that "
        "predicts cells, such as model=h-svd.",
    )
    require(output.suffix != ".xlsx", f"--output is written as CSV. Name it {output.stem}.csv.")
    require(output.parent.is_dir(), f"There is no folder {output.parent}. Choose another --output.")
    fit, settings = fitted.load(folder), config.completed(record["settings"])
    with threadpool_limits(1), observer.compiling():
        if cells:
            _require_new(output)
            row_labels, column_labels = read_cells(cells, fit.rows, fit.columns)
            return [_listed(fit, row_labels, column_labels, output, observer)]
        assert rows
        return _new_rows(fit, read_rows(rows, fit.columns, settings["data"]), settings, output)


def _require_new(*paths: Path) -> None:
    for path in paths:
        require(not path.exists(), f"{path} exists. Delete it, or choose another --output.")


def _unknown(rows: np.ndarray, columns: np.ndarray) -> Labels:
    return np.array(["", "row", "column", "both"], object)[rows + 2 * columns]


def _listed(
    fit: fitted.Fitted, rows: Labels, columns: Labels, output: Path, observer: Observer
) -> Path:
    cells = Cells(locate(fit.rows, rows, "row"), locate(fit.columns, columns, "column"))
    unknown = _unknown(cells.rows == len(fit.rows), cells.columns == len(fit.columns))
    if len(strange := np.flatnonzero(unknown != "")):
        observer.notice(
            f"{len(strange):,} of {len(rows):,} cells, such as ({rows[strange[0]]!r}, "
            f"{columns[strange[0]]!r}), have a label that the fit never saw. They get the prior's "
            "prediction, and are marked under `unknown`."
        )
    found = fit.predictor.predict(cells)._asdict()
    outputs.write_frame(
        output, pd.DataFrame({"row": rows, "column": columns} | found | {"unknown": unknown})
    )
    return output


def _new_rows(
    fit: fitted.Fitted, new: Dataset, settings: config.Settings, output: Path
) -> list[Path]:
    """Every fitted column of every new row, and then any column that only the new rows have."""
    draws, width, count = fit.predictor, len(fit.columns), len(new.row_labels)
    if not isinstance(draws, Draws):
        raise InputError(
            f"model={settings['model']['name']} keeps no draws to place new rows by. Use --cells, "
            "or fit a model with chains, such as model=h-svd."
        )
    places = locate(fit.columns, new.column_labels, "column")
    require(places.min() < width, "No column of the new rows was in the fit. Name them as it did.")
    given = _in_fitted_columns(new, places, width, settings)
    strangers = np.flatnonzero(places == width)
    columns = np.append(np.arange(width), places[strangers])
    require_memory(
        200 * count * len(columns),
        f"Predicting {count:,} rows of {len(columns):,} columns",
        "Split the file of rows.",
    )
    paths = {"cells": output, "filled": output.with_name(f"{output.stem}_completed.csv")}
    paths["classes"] = output.with_name(f"{output.stem}_classes.csv")
    paths["workbook"] = paths["filled"].with_suffix(".xlsx")
    wanted = {"cells": True, "filled": new.table, "classes": draws.coefficients is not None}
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

    places[strangers] = width + np.arange(len(strangers))
    observed = np.full(found.shape[1:], np.nan)
    observed[new.observations.rows, places[new.observations.columns]] = new.observations.values
    empty = np.bincount(given.rows, minlength=count) == 0
    table = {
        "row": np.repeat(new.row_labels, len(columns)),
        "column": np.tile(np.append(fit.columns, new.column_labels[strangers]), count),
        "observed": observed.ravel(),
    }
    table |= Prediction(*found.reshape(4, -1))._asdict()
    table["unknown"] = _unknown(empty[:, None], columns == width).ravel()
    outputs.write_frame(output, pd.DataFrame(table))
    gaps = completed.gaps_of(new)
    for path in (paths[kind] for kind in ("filled", "workbook") if kind in paths):
        completed.write_filled(path, new, gaps, found[0][gaps.rows, places[gaps.columns]])
    if chances:
        each = np.vstack(chances)
        table = {"row": new.row_labels, "predicted": fit.classes[each.argmax(axis=1)]}
        table |= {f"p({name})": p for name, p in zip(fit.classes, each.T, strict=True)}
        outputs.write_frame(paths["classes"], pd.DataFrame(table))
    return list(paths.values())


def _in_fitted_columns(
    new: Dataset, places: Indices, width: int, settings: config.Settings
) -> Observations:
    known = places[places < width]
    require(len(set(known)) == len(known), "The new rows name a column twice. Keep only one.")
    cells = new.observations.take(np.flatnonzero(places[new.observations.columns] < width))
    cells = replace(cells, columns=places[cells.columns], shape=(cells.shape[0], width))
    if len(cells):
        build(settings, "model").check_values(cells.values)
    return cells
