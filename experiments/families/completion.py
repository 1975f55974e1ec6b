"""The figures of a completion model's chains. Its tables are those that every run has."""

from pathlib import Path
from typing import Any

import numpy as np

from bmc.api.plan import Result
from bmc.manifolds.subspaces import projection_distance, projection_mean
from bmc_experiments.outputs import figures

FILES: tuple[str, ...] = ("distance.png",)


def write(result: Result, folder: Path) -> dict[str, Any]:
    return {}


def signal_units(result: Result) -> str:
    model: Any = result.model
    return model.signal_units(result.estimate.detail.problem) or result.plan.dataset.units


def draw(result: Result, folder: Path, title: str) -> None:
    model: Any = result.model
    dataset, posterior = result.plan.dataset, result.estimate.detail
    if posterior is None:  # a baseline has no chains
        return
    cells = [
        f"Row {str(dataset.row_labels[i])[:20]}, column {str(dataset.column_labels[j])[:20]}"
        for i, j in zip(*result.plan.monitored.take(slice(3)), strict=True)
    ]
    units = dataset.units, signal_units(result)
    figures.draw_chains(folder, title, posterior.traces, cells, units)
    if model.has_subspace:
        side, frames = model.subspaces(posterior.problem, posterior.kept)
        mean, draws = projection_mean(frames), posterior.kept_draws
        distances = np.reshape([projection_distance(mean, x) for x in frames], (-1, len(draws)))
        figures.draw_distances(folder / "distance.png", title, side, draws, distances)
