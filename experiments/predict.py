"""`bmc predict`: listed cells, or new rows, from a finished run."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bmc.arrays import Floats, Indices
from bmc.domains import Domain, domains_of, possible
from bmc.errors import require
from bmc.features.draws import at_times, level_probabilities
from bmc.labels import as_text, locate, namesakes
from bmc.memory import require_memory
from bmc.models import Capability, Prediction
from bmc.observations import Cells, Observations
from bmc.observer import Observer
from bmc_data_loaders.dataset import Dataset
from bmc_data_loaders.formats.text_table import Labels, numbered
from bmc_data_loaders.styles import Style
from bmc_data_loaders.tables.requests import Requested, read_cells, read_rows
from bmc_experiments.evaluation.held_out import named
from bmc_experiments.jobs.stored import StoredRun
from bmc_experiments.outputs import completed
from bmc_experiments.outputs.files import write_frame

_TIME_NAMES = "time", "timestamp"


class Fitted(NamedTuple):
    """A stored run, with its labels as the text that files hold."""

    run: StoredRun
    predictor: Any
    rows: Labels  # with those that have only features
    columns: Labels
    classes: Labels
    words: dict[int, dict[float, str]]
    table: Observations | None  # if it was fitted as a mixed table

    @classmethod
    def read(cls, folder: Path, output: Path) -> Self:
        run = StoredRun.read(folder)
        require(
            run.predictor,
            f"{folder} has no fit.npz with draws to predict from. Fit a table with `bmc run` and a "
            "model that predicts cells, such as model=h-svd.",
        )
        require(output.suffix != ".xlsx", f"--output is written as CSV. Name it {output.stem}.csv.")
        require(
            output.parent.is_dir(), f"There is no folder {output.parent}. Choose another --output."
        )
        axes, by_column = run.axes, Capability.MIXED in run.model.capabilities and run.stored_data
        rows, columns = (
            as_text([*own, *more]) for own, more in zip(axes[:2], axes.further, strict=True)
        )
        table = run.observations if by_column and run.observations.mixed else None
        return cls(
            run, run.predictor, rows, columns, as_text(axes.classes), axes.words or {}, table
        )

    def read_rows(self, path: Path) -> Dataset:
        require(
            Capability.NEW_ROWS in self.run.model.capabilities,
            f"model={self.run.name} keeps no draws to place new rows by. Use --cells, "
            "or fit a model with chains, such as model=h-svd.",
        )
        own = self.columns[: len(self.run.axes.columns)]
        return read_rows(path, own, self.run.settings["data"], self.run.precedent)

    def placed(self, new: Dataset) -> tuple[Indices, Observations]:
        """The place of each of the new rows' columns, and their cells in the fit's columns."""
        places, width = locate(self.columns, new.column_labels, "column"), len(self.columns)
        known = places[places < width]
        require(len(known), "No column of the new rows was in the fit. Name them as it did.")
        require(len(set(known)) == len(known), "The new rows name a column twice. Keep only one.")
        cells = new.observations.in_columns(places, width)
        if len(cells):
            self.run.model.check_values(cells.values)
        if new.table and np.array_equal(new.row_labels.astype(str), numbered(cells.shape[0])):
            return places, cells  # they have no names
        return places, replace(cells, namesakes=namesakes(self.rows, new.row_labels))

    def is_unknown(self, columns: Indices) -> np.ndarray:
        empty = self.table.column_counts() == 0 if self.table else np.zeros(len(self.columns), bool)
        return np.r_[empty, np.zeros(len(self.columns) - len(empty), bool), True][columns]

    def in_words(self, values: Floats, columns: Indices) -> np.ndarray:
        """A level by its word, where the number is only its code."""
        found = values.astype(object) if self.words else values
        for j, words in self.words.items():
            picks = np.flatnonzero((columns == j) & ~np.isnan(values))
            found[picks] = [Style(words=words).spelled(x) for x in values[picks]]
        return found

    def listing(self, predictor: Any, cells: Cells, found: Prediction) -> dict[str, np.ndarray]:
        chances = level_probabilities(predictor, cells)
        return {
            name: x if name == "sd" else self.in_words(x, cells.columns)
            for name, x in found._asdict().items()
        } | named(chances)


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


def require_new(*paths: Path) -> None:
    for path in paths:
        require(not path.exists(), f"{path} exists. Delete it, or choose another --output.")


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
