"""The command line from start to end, as a user waits for it, on two cores."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.isolation import CORES
from benchmarks.report import Report, Target
from bmc.errors import require
from bmc_experiments.outputs.files import read_json
from bmc_experiments.outputs.pages import number


def _bmc(arguments: str, **variables: str) -> tuple[float, float]:
    """The seconds and peak gigabytes of a command."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "bmc_cli", *arguments.split()],
        env=os.environ | variables,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, CORES[:2]),
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    require(status == 0, f"`bmc {arguments}` failed. See its message above.")
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9


def measure(seeds: Sequence[int]) -> Report:
    waits = [_bmc("--help")[0] for _ in range(5)]
    targets = [Target("Seconds of `bmc --help`", statistics.median(waits), most=0.5)]
    rows, records = [], list[dict[str, Any]]()
    with tempfile.TemporaryDirectory() as scratch:
        for sampler in "row-gibbs", "joint-hmc", "geodesic-nuts":
            short = f"run model=b-svd sampler={sampler} sampler.warmup=1 sampler.draws=1"
            cache = f"{scratch}/{sampler}"
            first, second = (_bmc(f"{short} out={cache}-{k}", BMC_CACHE_DIR=cache)[0] for k in "12")
            targets.append(Target(f"Seconds compiling {sampler}", first - second, most=90))
        for model in "b-svd", "h-svd":
            folder = Path(scratch, model)
            _bmc(f"run model={model} sampler.warmup=1 sampler.draws=1 out={folder}-compiling")
            seconds, peak = _bmc(f"run model={model} data=movielens out={folder}")
            metrics = read_json(folder / "metrics.json")
            found = {"seconds": seconds, "peak_gb": peak}
            found |= {
                k: metrics[k] for k in ("rmse", "coverage90", "draws", "ess_median", "rhat_max")
            }
            records.append({"model": model} | found)
            rows.append({"model": model} | {k: number(v, 4) for k, v in found.items()})
    limits = {"Seconds": ("seconds", 120), "Peak GB": ("peak_gb", 2), "RMSE": ("rmse", 0.9)}
    targets += [
        Target(f"{name} of b-svd on MovieLens", records[0][key], most=most)
        for name, (key, most) in limits.items()
    ]
    notes = ["Compiling is a run with an empty cache, less the same run again."]
    tables = {"`bmc run data=movielens`, with default settings": rows}
    return Report("The command line", targets, tables, records, notes)
