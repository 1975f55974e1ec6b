"""Figures 6 to 13."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bmc.arrays import Floats, Indices
from bmc.samf.descent import Sweep
from bmc_experiments.outputs.figures import figure, plot_bars
from bmc_experiments.outputs.separation_figures import Film, plot_frame, plot_segments

Bars = dict[str, dict[str, Floats]]  # by the panel's title and label, of shape (repeats, names)
Layers = dict[str, tuple[Floats, Floats]]  # each method's background and foreground
_FRAME_SIZE = 3, 2.4


def draw_convergence(
    path: Path,
    title: str,
    sweeps: list[list[Sweep]],
    cells: int,
    rank: int,
    terms: list[str],
    errors: dict[str, Floats],
) -> None:
    """Each solver's course towards the true `rank`, and errors of shape (matrices, terms)."""
    with figure(path, title, 2, 2, (5, 3.3)) as axes:
        *courses, bars = axes.flat
        for own in sweeps:
            energies, _, ranks, seconds = np.transpose(own)
            for panel, trace in zip(courses, (energies / cells, seconds, ranks), strict=True):
                panel.plot(np.arange(len(trace)) + 1, trace)
        for panel, label in zip(courses, ("free energy per cell", "seconds", "rank"), strict=True):
            panel.set(xlabel="sweep", ylabel=label)
        courses[2].axhline(rank, color="0.5", linestyle=":", linewidth=0.8)
        plot_bars(bars, terms, errors)
        bars.set(ylabel="relative error")
        bars.figure.legend(*bars.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def draw_free_energy(path: Path, title: str, names: Sequence[str], excesses: Bars) -> None:
    with figure(path, title, 2, 2, (6, 3.2)) as axes:
        for panel, (terms, series) in zip(axes.flat, excesses.items(), strict=True):
            plot_bars(panel, names, series)
            panel.set(title=terms, ylabel="above the mean update's, per cell")
        panel.figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def draw_selection(path: Path, title: str, names: Sequence[str], excesses: Bars) -> None:
    with figure(path, title, 1, 2) as axes:
        for panel, (label, series) in zip(axes[0], excesses.items(), strict=True):
            plot_bars(panel, names, series)
            panel.set(
                title=label, xlabel="true terms", ylabel="free energy per cell, above the least"
            )
            panel.legend(title="fitted terms")


def draw_robustness(path: Path, title: str, terms: Sequence[str], kappas: Bars) -> None:
    grid = -(-len(kappas) // 4), min(len(kappas), 4)
    with figure(path, title, *grid, (3.4, 2.8)) as axes:
        for panel in axes.flat[len(kappas) :]:
            panel.remove()
        for panel, (name, series) in zip(axes.flat, kappas.items(), strict=False):
            plot_bars(panel, terms, series)
            panel.set(title=name, ylabel="κ")
        panel.figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _plot_layers(axes: np.ndarray, film: Film, layers: Layers) -> None:
    for panels, (name, (background, foreground)) in zip(axes, layers.items(), strict=True):
        plot_frame(panels[0], film, background, f"{name}: background")
        plot_frame(panels[1], film, foreground, f"{name}: foreground", signed=True)


def draw_frame(
    path: Path, title: str, film: Film, pixels: Floats, segments: Indices, layers: Layers
) -> None:
    """A frame and its segments, above a row for each method."""
    with figure(path, title, 1 + len(layers), 2, _FRAME_SIZE) as axes:
        plot_frame(axes[0, 0], film, pixels, "frame")
        plot_segments(axes[0, 1], film, segments, "segments")
        _plot_layers(axes[1:], film, layers)


def draw_layers(path: Path, title: str, film: Film, layers: Layers) -> None:
    with figure(path, title, len(layers), 2, _FRAME_SIZE) as axes:
        _plot_layers(axes, film, layers)


def draw_segment_sizes(
    path: Path, title: str, film: Film, sizes: dict[int, tuple[Indices, Floats]]
) -> None:
    """For each k, the segments above the foreground."""
    with figure(path, title, 2, len(sizes), _FRAME_SIZE) as axes:
        for panels, (k, (segments, foreground)) in zip(axes.T, sizes.items(), strict=True):
            plot_segments(panels[0], film, segments, f"segments at k = {k}")
            plot_frame(panels[1], film, foreground, "foreground", signed=True)
