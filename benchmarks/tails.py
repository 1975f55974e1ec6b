"""`h-svd` beside the last release: its error, its intervals, and its speed in the tails."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks import peers, release
from benchmarks.fits import Scores, job_for, speeds
from benchmarks.isolation import CORES, alone
from benchmarks.release import NOW, RELEASE
from benchmarks.report import Report, Target, averaged
from benchmarks.samplers import cell
from bmc_experiments.outputs.draws import read_draws

DATA = {name: settings for name, (settings, _) in peers.DATA.items()}
DATA["Metabolites"] = "data=metabolite"
# The error of a posterior mean hardly depends on the chains' length, so both get the same.
EQUAL_LENGTH = "sampler.chains=2 sampler.warmup=200 sampler.draws=400"
ONE_CHAIN = "data=movielens sampler.chains=1 sampler.warmup=300 sampler.draws=1500"
SPEEDS = {
    "ms per iteration": "milliseconds",
    "Bulk ESS/s": "ess_per_second",
    "Tail ESS/s": "tail_ess_per_second",
    "ESS/s, singular values": "singular_ess_per_second",
}


def _speed(version: str, seed: int, folder: Path) -> Scores:
    seconds = release.run(version, f"{ONE_CHAIN} seed={seed}", folder, CORES[:1])["seconds"]
    draws = (read_draws(folder, name) for name in ("monitored", "singular_values"))
    return speeds(next(draws), next(draws), seconds["sampling"])


def measure(seeds: Sequence[int]) -> Report:
    for settings in DATA.values():
        job_for(settings, 0)  # missing data are reported at once
    fits, races = list[dict[str, Any]](), list[dict[str, Any]]()
    with tempfile.TemporaryDirectory() as name:
        release.compile_kernels(scratch := Path(name), ["h-svd"])
        for seed in seeds:
            races.append(
                {"version": "myFM", "seed": seed} | alone(peers.fit, peers.TIMED, "myFM", seed)
            )
            for version in NOW, RELEASE:
                place = {"version": version, "seed": seed}
                races.append(place | _speed(version, seed, scratch / f"race{len(races)}"))
                for data, settings in DATA.items():
                    words = f"{settings} {EQUAL_LENGTH} seed={seed}"
                    found = release.run(version, words, scratch / f"fit{len(fits)}")
                    fits.append(
                        place | {"data": data} | {k: found[k] for k in ("rmse", "coverage90")}
                    )

    scores = pd.DataFrame(fits).groupby(["data", "version"])
    speed = pd.DataFrame(races).groupby("version", sort=False)
    rmse, coverage = scores.rmse.mean(), scores.coverage90.mean()
    tail, values = speed.tail_ess_per_second.mean(), speed.singular_ess_per_second.mean()
    targets = [
        *(
            Target(f"RMSE over {RELEASE}'s, {d}", rmse[d, NOW] / rmse[d, RELEASE], most=1)
            for d in peers.DATA
        ),
        *(Target(f"Coverage, {d}", coverage[d, NOW], 0.88, 0.92) for d in DATA),
        Target("Tail ESS/s over myFM's", tail[NOW] / tail["myFM"], 5),
        Target(f"ESS/s of the singular values over {RELEASE}'s", values[NOW] / values[RELEASE], 3),
    ]
    tables = {
        "Held-out cells": [
            {"Data": data}
            | {
                f"{title}, {version}": cell(scores.get_group((data, version))[key])
                for title, key in (("RMSE", "rmse"), ("Coverage", "coverage90"))
                for version in (NOW, RELEASE)
            }
            for data in DATA
        ],
        "Speed on MovieLens, one chain on one core": [
            {"Sampler": version} | {title: cell(group[key]) for title, key in SPEEDS.items()}
            for version, group in speed
        ],
    }
    notes = [
        f"Rank 20. {averaged(seeds, 'split')} Errors and coverage are from "
        f"`{EQUAL_LENGTH}`. The 90% "
        "intervals of held-out cells are made as those of gaps.csv are.",
        "Speeds are medians over 200 held-out cells, or over the singular values, from 1,500 draws "
        "of ours and 500 of myFM's. The latter have few effective draws, so theirs is rough.",
    ]
    return Report("Errors, intervals and tails", targets, tables, fits + races, notes, ("myfm",))
