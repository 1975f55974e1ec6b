"""How the time and memory of a fill grow with the longer side of its table."""

import time
import warnings
from collections.abc import Sequence

import numpy as np

import bmc
from benchmarks.fills import load_kernels
from benchmarks.isolation import alone, gigabytes
from benchmarks.report import Report, Target
from bmc_experiments.outputs.pages import number

SHAPES = {"rows": ((10_000, 30), (100_000, 30)), "columns": ((50, 500), (50, 5000))}
WARMUP, DRAWS = 50, 200


def fill(rows: int, columns: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(rows, 4)) @ rng.normal(size=(4, columns)) / 4
    table = np.exp(rng.normal(signal + rng.normal(size=(3, columns))[np.arange(rows) % 3] / 2, 0.3))
    table[rng.random(table.shape) < 0.1] = np.nan
    load_kernels()
    before, began = gigabytes("VmRSS"), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        bmc.fill(table, "mixture", chains=1, warmup=WARMUP, draws=DRAWS, threads=1)
    return {"seconds": time.perf_counter() - began, "gigabytes": gigabytes() - before}


def measure(seeds: Sequence[int]) -> Report:
    alone(load_kernels)
    found = {shape: alone(fill, *shape) for shapes in SHAPES.values() for shape in shapes}
    targets = [
        Target(
            f"Growth of {key} with ten times the {side}",
            found[large][key] / found[small][key],
            most=12,
        )
        for side, (small, large) in SHAPES.items()
        for key in ("seconds", "gigabytes")
    ]
    records = [{"rows": rows, "columns": columns} | own for (rows, columns), own in found.items()]
    rows = [
        {
            "Table": "{:,} × {:,}".format(*shape),
            "Seconds": number(own["seconds"]),
            "GB": number(own["gigabytes"]),
        }
        for shape, own in found.items()
    ]
    notes = [
        f"`bmc.fill` with `mixture`: one chain of {WARMUP} + {DRAWS} iterations on one core, once. "
        "The tables are simulated: skewed, in three groups, with a tenth missing. Memory is the "
        "peak over that at the start."
    ]
    return Report("Tall and wide tables", targets, {"Fills": rows}, records, notes)
