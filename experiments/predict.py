"""`bmc predict`: listed cells, or new rows, from a finished run."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bmc.arrays import Floats, Indices
from bmc.domains import Domain, domains_of, possible
from bmc.errors import require
from bmc.labels import as_text, locate
from bmc.memory import require_memory
from bmc.models import Capability, Model, Prediction
from bmc.observations import Cells, Observations
from bmc.observer import Observer
from bmc_data_loaders.dataset import Dataset
from bmc_data_loaders.formats.text_table import Labels
from bmc_data_loaders.styles import Style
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
    words: dict[int, dict[float, str]]
    table: Observations | None  # if it was fitted as a mixed table

    def is_unknown(self, columns: Indices) -> np.ndarray:
        empty = self.table.column_counts() == 0 if self.table else np.zeros(len(self.columns), bool)
        return np.append(empty, True)[columns]

    def in_words(self, values: Floats, columns: Indices) -> np.ndarray:
        """A level by its word, where the number is only its code."""
        found = values.astype(object) if self.words else values
        for j, words in self.words.items():
            picks = np.flatnonzero((columns == j) & ~np.isnan(values))
            found[picks] = [Style(words=words).spelled(x) for x in values[picks]]
        return found

    def listing(self, found: Prediction, columns: Indices) -> dict[str, np.ndarray]:
        return {
            name: x if name == "sd" else self.in_words(x, columns)
            for name, x in found._asdict().items()
        }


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
    is_mixed = (
        Capability.MIXED in run.model.capabilities and run.stored_data and run.observations.mixed
    )
    names, table = map(as_text, run.axes[:3]), run.observations if is_mixed else None
    fit = _Fitted(
        run.name,
        run.model,
        run.predictor,
        next(names),
        next(names),
        next(names),
        run.axes.words or {},
        table,
    )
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
    unknown = _unknown(cells.rows == len(fit.rows), fit.is_unknown(cells.columns))
    if len(unseen := np.flatnonzero(unknown != "")):
        observer.notice(
            f"{len(unseen):,} of {len(rows):,} cells, such as ({rows[unseen[0]]!r}, "
            f"{columns[unseen[0]]!r}), have a label that the fit never saw. They get the prior's "
            "prediction, and are marked under `unknown`."
        )
    found = fit.listing(fit.predictor.predict(cells), cells.columns)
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
    for batch, own in draws.with_rows(given):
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
        "observed": fit.in_words(observed.ravel(), every := np.tile(columns, count)),
    }
    table |= fit.listing(Prediction(*found.reshape(4, -1)), every)
    table["unknown"] = _unknown(empty[:, None], fit.is_unknown(columns)).ravel()
    write_frame(output, pd.DataFrame(table))
    if new.table:
        new, gaps, values = _filled(fit, new, given, places, found[0])
        for path in (paths[kind] for kind in ("filled", "workbook") if kind in paths):
            completed.write_filled(path, new, gaps, values)
    if chances:
        each = np.vstack(chances)
        table = {"row": new.row_labels, "predicted": fit.classes[each.argmax(axis=1)]}
        table |= {f"p({name})": p for name, p in zip(fit.classes, each.T, strict=True)}
        write_frame(paths["classes"], pd.DataFrame(table))
    return list(paths.values())


def _filled(
    fit: _Fitted, new: Dataset, given: Observations, places: Indices, means: Floats
) -> tuple[Dataset, Cells, Floats]:
    """The new rows' gaps and their values. A mixed table gets only possible ones."""
    gaps = new.gaps()
    if not fit.table:
        return new, gaps, means[gaps.rows, places[gaps.columns]]
    domains, width = [*domains_of(fit.table), Domain("empty")], len(fit.columns)
    if censored := new.observations.censored:
        limited = Cells(*censored[:2]).take(np.flatnonzero(censored.beyond_a_limit))
        gaps = Cells(*map(np.append, gaps, limited))
    gaps = gaps.take(np.flatnonzero(~fit.is_unknown(places.clip(max=width))[gaps.columns]))
    cells = Cells(gaps.rows, places[gaps.columns])
    new = new.as_mixed([domains[j] for j in places.clip(max=width)])
    return new, gaps, possible(domains, means[cells], cells, given)


def _in_fitted_columns(new: Dataset, places: Indices, width: int, model: Model) -> Observations:
    known = places[places < width]
    require(len(set(known)) == len(known), "The new rows name a column twice. Keep only one.")
    cells = new.observations.in_columns(places, width)
    if len(cells):
        model.check_values(cells.values)
    return cells
