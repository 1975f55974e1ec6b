"""Reading ten million ratings, beside plain `pandas.read_csv`."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.fits import Scores
from benchmarks.isolation import alone, gigabytes
from benchmarks.report import Report, Target
from benchmarks.samplers import cell
from bmc_data_loaders.sources.files import File

RATINGS, USERS, MOVIES = 10_000_000, 70_000, 10_000
READERS = ("bmc", "pandas.read_csv")
FILES = {"By user, with a header and times": True, "Shuffled, three bare fields": False}


def write_ratings(path: Path, count: int, as_published: bool) -> None:
    rng = np.random.default_rng(0)
    cells = rng.choice(USERS * MOVIES * count // RATINGS, count, replace=False)
    users, movies = np.divmod(np.sort(cells) if as_published else cells, MOVIES)
    ratings = {"userId": users + 1, "movieId": movies + 1, "rating": rng.integers(1, 11, count) / 2}
    if as_published:
        ratings["timestamp"] = rng.integers(8 * 10**8, 15 * 10**8, count)
    pd.DataFrame(ratings).to_csv(path, index=False, header=as_published)


def read(reader: str, path: Path) -> Scores:
    began = time.perf_counter()
    if reader == "bmc":
        File(path=str(path)).load(np.random.default_rng(0))
    else:
        pd.read_csv(path)
    return {"seconds": time.perf_counter() - began, "peak": gigabytes()}


def measure(seeds: Sequence[int]) -> Report:
    records = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ratings.csv")
        for file, as_published in FILES.items():
            write_ratings(path, RATINGS, as_published)
            records += [
                {"file": file, "reader": reader} | alone(read, reader, path)
                for _ in seeds
                for reader in READERS
            ]
    groups = pd.DataFrame(records).groupby(["file", "reader"], sort=False)
    seconds = groups.seconds.mean()
    targets = [
        Target(
            f"Time over that of pandas: {file.lower()}",
            seconds[file, READERS[0]] / seconds[file, READERS[1]],
            most=2,
        )
        for file in FILES
    ]
    rows = [
        {"File": file, "Reader": reader, "Seconds": cell(runs.seconds), "Peak GB": cell(runs.peak)}
        for (file, reader), runs in groups
    ]
    notes = [
        f"{RATINGS:,} simulated ratings by {USERS:,} users of {MOVIES:,} movies, on one core. "
        f"Means ± standard deviations over {len(seeds)} repeats.",
        "bmc is given no setting. Its time includes finding the dialect and layout, numbering the "
        "labels and every check. Peak memory is that of the whole process.",
    ]
    return Report("Reading", targets, {"Reads": rows}, records, notes, ("pandas", "pyarrow"))
