"""Groups of cells for the segment term: from a user's file, or by segmenting frames."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from bmc.arrays import Floats
from bmc.errors import InputError, require
from bmc.observations import Partition
from data_loaders.frames import from_video_extra
from data_loaders.text_table import read_table


def read_partition(path: Path, shape: tuple[int, int]) -> Partition:
    """A table or .npy array of the matrix's shape. A table may have a header and row names."""
    if path.suffix == ".npy":
        try:
            cells = np.load(path, mmap_mode="r")
        except (OSError, ValueError, EOFError):
            raise InputError(f"Cannot read {path} as an array. Save it with numpy.save.") from None
    else:
        table = read_table(path, least_fields=1)
        cells = np.char.strip(table.cells.astype(str)).astype(object)
        cells[cells == ""] = None
        lines, fields = np.subtract(cells.shape, shape)
        # One line or column too many is taken for names only if it could hold them.
        named = [len(set(first)) == len(first) for first in (cells[0], cells[:, 0])]
        if {lines, fields} <= {0, 1} and (named[0] or not lines) and (named[1] or not fields):
            cells = cells[lines:, fields:]
    require(
        cells.shape == shape,
        f"{path} is {' × '.join(map(str, cells.shape))}, but the data are {shape[0]} × {shape[1]}. "
        "Give a group for each cell.",
    )
    codes, names = pd.factorize(np.ravel(cells))
    for row, column in np.argwhere(codes.reshape(shape) < 0)[:1] + 1:
        raise InputError(f"{path}: row {row}, column {column} has no group. Give each cell one.")
    return Partition(codes.reshape(shape), tuple(map(str, names)))


def segment(frames: Floats, k: float, smoothing: float, least_size: int) -> Partition:
    """Felzenszwalb and Huttenlocher's segments of frames of shape (height, width, frames).

    scikit-image's `scale` is their k for an image that runs from 0 to 1. Their program holds a grey
    frame as three equal channels, which makes every difference √3 times as large.
    """
    felzenszwalb = from_video_extra("skimage.segmentation").felzenszwalb
    white = max(255.0, frames.max())
    codes, first = np.empty(frames.shape, np.uint32), 0
    with warnings.catch_warnings(action="ignore"):
        for index in range(frames.shape[2]):
            found = felzenszwalb(
                frames[..., index] / white, k / math.sqrt(3), smoothing, least_size
            )
            codes[..., index], first = first + found, first + found.max() + 1
    return Partition(codes.reshape(-1, frames.shape[2]))
