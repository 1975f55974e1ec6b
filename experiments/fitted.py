"""A finished run, as `bmc predict` and `bmc recommend` use it."""

from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from bmc.api.new_rows import in_fit
from bmc.arrays import Floats, Indices
from bmc.errors import require
from bmc.features.draws import level_probabilities
from bmc.labels import as_text, locate, namesakes
from bmc.models import Capability, Prediction
from bmc.observations import Cells, Observations
from bmc_data_loaders.dataset import Dataset
from bmc_data_loaders.formats.text_table import Labels, numbered
from bmc_data_loaders.styles import Style
from bmc_data_loaders.tables.requests import read_rows
from bmc_experiments.evaluation.held_out import named
from bmc_experiments.jobs.stored import StoredRun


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
        numbers = numbered(len(new.row_labels))
        are_named = not (new.table and np.array_equal(new.row_labels.astype(str), numbers))
        names = namesakes(self.rows, new.row_labels) if are_named else None
        return places, in_fit(self.run.model, new, places, width, names)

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


def require_new(*paths: Path) -> None:
    for path in paths:
        require(not path.exists(), f"{path} exists. Delete it, or choose another --output.")
