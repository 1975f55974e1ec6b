"""A matrix with its labels, and its split into cells to fit and cells to hold out."""

import hashlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmc.errors import require
from bmc.observations import Observations

Labels = NDArray[Any]


@dataclass(frozen=True)
class WideTable:
    """A wide file's own text, from which the filled table is written."""

    header: list[str] | None
    row_names: Labels | None
    cells: Labels  # (rows, columns) of text


@dataclass(frozen=True)
class Dataset:
    observations: Observations
    row_labels: Labels
    column_labels: Labels
    units: str = "the data's units"
    test: Observations | None = None  # where the source itself holds cells out
    table: WideTable | None = None

    @classmethod
    def from_triplets(cls, rows: Any, columns: Any, values: Any, units: str = units) -> Self:
        """Labels are numbered in order of first appearance."""
        (row_codes, row_labels), (column_codes, column_labels) = map(
            pd.factorize, (np.asarray(rows), np.asarray(columns))
        )
        shape = len(row_labels), len(column_labels)
        observations = Observations(row_codes, column_codes, np.asarray(values, float), shape)
        return cls(observations, row_labels, column_labels, units)

    def every_value(self) -> Observations:
        """With the cells that the source holds out."""
        own, test = self.observations, self.test
        if test is None:
            return own
        rows, columns = np.append(own.rows, test.rows), np.append(own.columns, test.columns)
        return Observations(rows, columns, np.append(own.values, test.values), own.shape)

    def digest(self) -> str:
        """SHA-256 of the shape, the cells and their values."""
        digest = hashlib.sha256(repr(self.observations.shape).encode())
        for part in self.observations, self.test:
            if part is not None:
                for array in part.rows, part.columns, part.values:
                    digest.update(array.tobytes())
        return digest.hexdigest()


@dataclass(frozen=True, kw_only=True)
class Source:
    """Where a data set comes from. The fractions are disjoint shares of its observed cells."""

    train_fraction: float | None = None
    test_fraction: float | None = None

    def __post_init__(self) -> None:
        train, test = self.train_fraction, self.test_fraction
        require(
            train is None or 0 < train <= 1,
            f"data.train_fraction is {train}. Set it above 0 and at most 1.",
        )
        require(
            test is None or 0 <= test < 1,
            f"data.test_fraction is {test}. Set it to at least 0 and under 1.",
        )
        require(
            (train or 0) + (test or 0) <= 1 + 1e-9,
            f"data.train_fraction={train} and data.test_fraction={test} add up to more than 1. "
            "They are disjoint shares of the observed cells, so lower one of them.",
        )

    def load(self, rng: np.random.Generator) -> Dataset:
        raise NotImplementedError

    def fetch(self) -> str:
        """Make sure that the data can be had, and say where they are."""
        self.load(np.random.default_rng(0))
        return "ready, with nothing to download"

    def split(
        self, dataset: Dataset, rng: np.random.Generator
    ) -> tuple[Observations, Observations]:
        """The cells to fit and to hold out, in random order unless they are a test file's.

        The held-out cells do not depend on the training fraction, and a smaller training set lies
        within a larger one, so runs at different sampling rates can be compared.
        """
        count = len(dataset.observations)
        order = rng.permutation(count)
        held = round((self.test_fraction or 0) * count)
        require(
            held or not self.test_fraction,
            f"data.test_fraction={self.test_fraction} of {count} cells is none. Raise it.",
        )
        fitted = order[held : held + round((self.train_fraction or 1) * count)]
        require(
            len(fitted),
            f"None of the {count} observed cells is left to fit. "
            "Raise data.train_fraction or lower data.test_fraction.",
        )
        test = dataset.observations.take(order[:held]) if dataset.test is None else dataset.test
        return dataset.observations.take(fitted), test
