"""Pictures of a matrix split into terms, and of a video split into background and foreground."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageDraw

from bmc.arrays import Floats, Indices
from bmc.samf.models import Separation
from data_loaders.frames import white_level
from experiments.figures import figure
from experiments.job import Job
from experiments.run_folder import replacing

_MOST_LINES, _MOST_FRAMES = 400, 300


def draw(job: Job, folder: Path, found: Separation, clean: Floats, sparse: Floats) -> None:
    values, units = job.train.dense(), job.dataset.units
    pictures = {"data": values} | {name.replace("_", " "): x for name, x in found.terms.items()}
    pictures["what is left"] = values - sum(found.terms.values())
    grid = -(-len(pictures) // 3), 3
    with figure(folder / "terms.png", f"Terms: {job.title}", *grid, (4.2, 3.2)) as axes:
        for panel in axes.flat[len(pictures) :]:
            panel.remove()
        for panel, (name, picture) in zip(axes.flat, pictures.items(), strict=False):
            _plot_matrix(panel, picture, name, units)
    if found.sweeps:
        energies, _, ranks, _ = np.transpose(found.sweeps)
        with figure(folder / "traces.png", f"Traces: {job.title}", 1, 2) as axes:
            for panel, trace, label in zip(
                axes[0], (energies, ranks), ("free energy (nats)", "rank"), strict=True
            ):
                panel.plot(np.arange(len(trace)) + 1, trace, marker=".", markersize=3)
                panel.set(xlabel="sweep", ylabel=label, title=f"Order of the terms: {found.order}")
            axes[0, 1].yaxis.set_major_locator(MaxNLocator(integer=True))
    if job.dataset.frame_shape:
        _draw_panel(job, folder, found, (values, clean, sparse))
        _animate(job, folder / "animation.gif", (values, clean, sparse))


def _plot_matrix(panel: Axes, matrix: Floats, title: str, units: str) -> None:
    """Where cells share a pixel, it shows the largest, so that no spike is lost."""
    rows, columns = matrix.shape
    for axis, lines in enumerate(matrix.shape):
        cuts = np.arange(0, lines, -(-lines // _MOST_LINES))
        high, low = np.fmax.reduceat(matrix, cuts, axis), np.fmin.reduceat(matrix, cuts, axis)
        matrix = np.where(high >= -low, high, low)
    sizes = np.abs(matrix[np.nan_to_num(matrix) != 0])
    reach = np.quantile(sizes, 0.99) if len(sizes) else 1.0
    colours, extent = (
        colormaps["RdBu_r"].with_extremes(bad="0.6"),
        (0.5, columns + 0.5, rows + 0.5, 0.5),
    )
    image = panel.imshow(
        matrix,
        colours,
        vmin=-reach,
        vmax=reach,
        aspect="auto",
        extent=extent,
        interpolation="nearest",
    )
    panel.figure.colorbar(image, label=units)
    panel.set(title=title, xlabel="column", ylabel="row")
    panel.locator_params(integer=True, min_n_ticks=1)


def busiest_frame(sparse: Floats) -> int:
    return int(np.abs(sparse).sum(axis=0).argmax())


def plot_frame(panel: Axes, job: Job, pixels: Floats, title: str, signed: bool = False) -> None:
    """From black to the video's white. A foreground is grey where it is zero."""
    assert job.dataset.frame_shape
    white = _white(job)
    low, high = (-white / 2, white / 2) if signed else (0, white)
    panel.imshow(pixels.reshape(job.dataset.frame_shape), "gray", vmin=low, vmax=high)
    panel.set(title=title, xticks=[], yticks=[])


def plot_segments(panel: Axes, job: Job, codes: Indices, title: str) -> None:
    assert job.dataset.frame_shape
    distinct, places = np.unique(codes, return_inverse=True)
    colours = np.random.default_rng(0).random((len(distinct), 3))
    panel.imshow(colours[places].reshape(*job.dataset.frame_shape, 3), interpolation="nearest")
    panel.set(title=f"{title} ({len(distinct)})", xticks=[], yticks=[])


def _white(job: Job) -> float:
    return white_level(job.train.values)


def _draw_panel(job: Job, folder: Path, found: Separation, parts: tuple[Floats, ...]) -> None:
    """As figure 11 of the paper, for the frame with the most foreground."""
    frame = busiest_frame(parts[2])
    title = f"Frame {job.dataset.column_labels[frame]}: {job.title}"
    with figure(folder / "panel.png", title, 2, 2, (4, 3.2)) as axes:
        plot_frame(axes[0, 0], job, parts[0][:, frame], "frame")
        if "segment" in found.terms and job.train.segments:
            plot_segments(axes[0, 1], job, job.train.segments().codes[:, frame], "segments")
        else:
            left = parts[0][:, frame] - parts[1][:, frame] - parts[2][:, frame]
            plot_frame(axes[0, 1], job, left, "what is left", signed=True)
        plot_frame(axes[1, 0], job, parts[1][:, frame], "background")
        plot_frame(axes[1, 1], job, parts[2][:, frame], "foreground", signed=True)


def _animate(job: Job, path: Path, parts: tuple[Floats, ...]) -> None:
    assert job.dataset.frame_shape
    (height, width), numbers, white = (
        job.dataset.frame_shape,
        job.dataset.column_labels,
        _white(job),
    )
    pictures = []
    for frame in range(0, len(numbers), -(-len(numbers) // _MOST_FRAMES)):
        strip = np.hstack([part[:, frame].reshape(height, width) for part in parts]) / white
        strip[:, 2 * width :] += 0.5
        levels = np.pad(np.nan_to_num(255 * strip).clip(0, 255), ((14, 0), (0, 0)))
        pictures.append(picture := Image.fromarray(levels.astype(np.uint8)))
        for place, label in enumerate((f"frame {numbers[frame]}", "background", "foreground")):
            ImageDraw.Draw(picture).text((place * width + 2, 1), label, fill=255)
    with replacing(path) as temporary:
        pictures[0].save(temporary, save_all=True, append_images=pictures[1:], duration=120, loop=0)
