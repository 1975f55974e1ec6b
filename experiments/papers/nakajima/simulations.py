"""Figures 6, 7 and 9, on simulated matrices."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmc.samf.models import Separation
from bmc_experiments.evaluation.scoring import relative_errors
from bmc_experiments.jobs.job import Job
from bmc_experiments.outputs.figures import figure, plot_bars
from bmc_experiments.outputs.pages import with_error, write_table
from bmc_experiments.papers.nakajima.design import (
    MEAN_UPDATE,
    SOLVERS,
    energy_and_rank,
    samf,
    separation_of,
    synthetic,
)
from bmc_experiments.papers.study import Study

_CASES = {6: (40, 100, 10, "LRCE", 0.05), 7: (100, 300, 20, "LE", 0.1)}
_ALM = "inexact ALM"


def _record(job: Job, found: Separation) -> dict[str, Any]:
    truth, cells = job.dataset.truth, len(job.train)
    whole, true = (sum(terms.values()) for terms in (found.terms, truth))
    return {
        "seed": job.seed,
        "rank": found.rank,
        "free_energy": found.sweeps[-1].free_energy / cells if found.sweeps else np.nan,
        "seconds": found.seconds,
        "overall": np.linalg.norm(whole - true) / np.linalg.norm(true),
    } | relative_errors(found.terms, truth)


def convergence(study: Study) -> list[Path]:
    count, parts, records, pictures = study.pick(1, 10, 100), {}, [], []
    notes = [
        f"Made by `{study.command}`. Means ± standard errors over matrices, which the solvers "
        "share. The traces are of the first.",
        "An error is the Frobenius distance from the true term, over that term's size. A broken "
        "row or column hides its part of the low-rank term, which keeps that error up in figure 6.",
        "The mean update tries several orders of the terms. Its seconds include them all, and its "
        "traces are of the best.",
    ]
    for number, case in _CASES.items():
        rows, columns, rank, terms, _ = case
        methods = {name: samf(study, terms, name) for name in SOLVERS} | {_ALM: ["model=pcp"]}
        found, firsts = [], {}
        for name, settings in methods.items():
            jobs = study.jobs([*settings, *synthetic(*case)], count)
            fits = study.map(separation_of, jobs)
            found += [
                {"figure": number, "method": name} | _record(*x)
                for x in zip(jobs, fits, strict=True)
            ]
            firsts[name] = fits[0]
        records += found
        table = pd.DataFrame(found)
        errors = ["overall", *firsts[MEAN_UPDATE].terms]
        groups = dict(list(table.groupby("method", sort=False)))
        best = groups[MEAN_UPDATE].free_energy.to_numpy()
        parts[f"Figure {number}: {terms} on {rows} × {columns}, rank {rank}"] = [
            {
                "Method": name,
                "Found the rank": f"{np.sum(group['rank'] == rank)} of {len(group)}",
                "Rank": with_error(group["rank"], 1),
                "Free energy per cell": with_error(group.free_energy),
                "Mean update lower": (
                    "-"
                    if name in (MEAN_UPDATE, _ALM)
                    else f"{np.sum(best < group.free_energy)} of {len(group)}"
                ),
                "Seconds": with_error(group.seconds, 2),
            }
            | {f"Error, {key.replace('_', ' ')}": with_error(group[key]) for key in errors}
            for name, group in groups.items()
        ]
        ratio = groups[MEAN_UPDATE].low_rank.mean() / groups[_ALM].low_rank.mean()
        notes.append(f"Figure {number}: the mean update's low-rank error is {ratio:.2f} of ALM's.")
        path, title = (
            study.path(f"figure{number}.png"),
            f"Figure {number}. {terms} ({study.budget} budget)",
        )
        with figure(path, title, 2, 2, (5, 3.3)) as axes:
            _plot_courses(axes.ravel(), firsts, rows * columns, rank)
            plot_bars(
                axes[1, 1], errors, {name: g[errors].to_numpy() for name, g in groups.items()}
            )
            axes[1, 1].set(ylabel="relative error")
            axes[0, 0].figure.legend(
                *axes[1, 1].get_legend_handles_labels(), loc="outside lower center", ncols=5
            )
        pictures.append(path)
    stem, title = study.path("samf-convergence"), "The mean update beside the standard iteration"
    return write_table(stem, title, parts, notes, records, pictures=pictures)


def _plot_courses(axes: Any, fits: dict[str, Separation], cells: int, rank: int) -> None:
    for found in fits.values():
        if found.sweeps:
            energies, _, ranks, seconds = np.transpose(found.sweeps)
            for panel, trace in zip(axes, (energies / cells, seconds, ranks), strict=False):
                panel.plot(np.arange(len(trace)) + 1, trace)
    for panel, label in zip(axes, ("free energy per cell", "seconds", "rank"), strict=False):
        panel.set(xlabel="sweep", ylabel=label)
    axes[2].axhline(rank, color="0.5", linestyle=":", linewidth=0.8)


def selection(study: Study) -> list[Path]:
    count, models, (rows, columns) = study.pick(1, 10, 100), ("LE", "LC", "LR"), (150, 200)
    variances = {"ζ = 100": 100, "ζ = 100 LM": 100 * rows * columns}
    path, records, table = study.path("figure9.png"), [], []
    with figure(path, f"Figure 9. Model selection ({study.budget} budget)", 1, 2) as axes:
        for panel, (label, variance) in zip(axes[0], variances.items(), strict=True):
            excess = []
            for true in models:
                data = [*synthetic(rows, columns, 20, true, 0.1), f"data.variance={variance}"]
                jobs = [j for t in models for j in study.jobs([*samf(study, t), *data], count)]
                found = [energy for energy, _ in study.map(energy_and_rank, jobs)]
                energies = np.reshape(found, (len(models), -1))
                records += [
                    {"variance": variance, "true": true, "fitted": job.settings["model"]["terms"]}
                    | {"seed": job.seed, "free_energy": energy}
                    for job, energy in zip(jobs, found, strict=True)
                ]
                right = np.argmin(energies, axis=0) == models.index(true)
                excess.append(energies - np.min(energies, axis=0))
                table.append(
                    {"Strength": label.replace("ζ", "zeta"), "True terms": true}
                    | {terms: with_error(e) for terms, e in zip(models, energies, strict=True)}
                    | {"Chosen rightly": f"{right.sum()} of {len(right)}"}
                )
            plot_bars(
                panel, models, dict(zip(models, np.transpose(excess, (1, 2, 0)), strict=True))
            )
            panel.set(
                title=label, xlabel="true terms", ylabel="free energy per cell, above the least"
            )
            panel.legend(title="fitted terms")
    notes = [
        f"Made by `{study.command}`. Means ± standard errors over matrices of {rows} × {columns} "
        "at rank 20. A tenth of the cells, columns or rows get noise of variance zeta.",
    ]
    parts = {"Free energy per cell": table}
    stem = study.path("samf-selection")
    return write_table(stem, "Choosing the terms", parts, notes, records, pictures=[path])
