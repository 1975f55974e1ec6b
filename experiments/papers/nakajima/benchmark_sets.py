"""Figures 8 and 10, on the UCI sets."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bmc.api.plan import stream
from bmc.completion.models.units import root_mean_square
from bmc.observations import Observations
from bmc.samf.terms import NAMES
from bmc_data_loaders.sources.downloads import DataUnavailableError
from bmc_data_loaders.sources.synthetic import sparse_terms
from bmc_data_loaders.sources.uci import SETS
from bmc_experiments.jobs.job import Job
from bmc_experiments.outputs.figures import figure, plot_bars
from bmc_experiments.outputs.pages import with_error, write_table
from bmc_experiments.papers.nakajima.design import (
    MEAN_UPDATE,
    MODELS,
    SOLVERS,
    energy_and_rank,
    samf,
    separation_of,
)
from bmc_experiments.papers.study import Study

_TERMS = [NAMES[letter] for letter in "LRCE"]


def _available(study: Study, notes: list[str]) -> Iterator[str]:
    failures = []
    for name in (names := study.chosen(SETS)):
        try:
            study.jobs(["model=samf", "data=uci", f"data.set={name}"], 1)
        except DataUnavailableError as error:
            failures.append(error)
            notes.append(f"{name} was not run: it is not on this machine.")
        else:
            yield name
    if len(failures) == len(names):
        raise failures[0]


def free_energy(study: Study) -> list[Path]:
    notes = [
        f"Made by `{study.command}`. A positive figure is in the mean update's favour. Each set is "
        "a matrix of measurements × samples.",
        f"The standard iteration stops at convergence or after {study.pick(3, 250, 1000)} sweeps.",
    ]
    names, records = list(_available(study, notes)), []
    rivals = [solver for solver in SOLVERS if solver != MEAN_UPDATE]
    jobs = {
        (terms, name, solver): study.jobs(
            [*samf(study, terms, solver), "data=uci", f"data.set={name}"],
            study.pick(1, 1, 10) if solver.endswith("random") else 1,
        )
        for terms, name, solver in itertools.product(MODELS, names, SOLVERS)
    }
    fits = iter(study.map(energy_and_rank, list(itertools.chain(*jobs.values()))))
    for (terms, name, solver), repeats in jobs.items():
        energies, ranks = zip(*itertools.islice(fits, len(repeats)), strict=True)
        scores = {"free_energy": np.mean(energies), "rank": ranks[0]}
        records.append({"set": name, "terms": terms, "solver": solver, **scores})
    means = np.reshape([r["free_energy"] for r in records], (len(MODELS), len(names), -1))
    excess = (means[..., 1:] - means[..., :1]).transpose(0, 2, 1)  # the mean update comes first

    path = study.path("figure8.png")
    with figure(path, f"Figure 8. Free energy ({study.budget} budget)", 2, 2, (6, 3.2)) as axes:
        for panel, terms, found in zip(axes.flat, MODELS, excess, strict=True):
            plot_bars(panel, names, dict(zip(rivals, found[:, None], strict=True)))
            panel.set(title=terms, ylabel="above the mean update's, per cell")
        panel.figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    rows = [
        {"Terms": terms, "Set": name}
        | {s: f"{e:.3f}" for s, e in zip(rivals, excess[m, :, n], strict=True)}
        for m, terms in enumerate(MODELS)
        for n, name in enumerate(names)
    ]
    wins = (excess > 0).all(axis=1)
    notes.insert(0, f"The mean update is below every start in {wins.sum()} of {wins.size} cases.")
    parts = {"Free energy per cell, above the mean update's": rows}
    return write_table(study.path("samf-uci"), "UCI sets", parts, notes, records, pictures=[path])


def _kappas(seeds: list[int], job: Job) -> np.ndarray:
    """Of shape (trials, terms): how far each term's change is from the noise that was added."""
    clean, kappas = job.train.dense() / root_mean_square(job.train.values), []
    before = separation_of(replace(job, train=Observations.from_dense(clean))).terms
    for seed in seeds:
        rng = np.random.default_rng(stream(seed, "data"))
        noise = sparse_terms(rng, job.train.shape, "CE", 0.05, 100.0)
        noisy = Observations.from_dense(clean + sum(noise.values()))
        after = separation_of(replace(job, train=noisy)).terms
        changes = (after.get(t, 0.0) - before.get(t, 0.0) - noise.get(t, 0.0) for t in _TERMS)
        kappas.append([np.mean(np.square(change)) for change in changes])
    return np.array(kappas)


def robustness(study: Study) -> list[Path]:
    count = study.pick(1, 3, 10)
    notes = [
        f"Made by `{study.command}`. Each set is scaled to a mean square of 1. Then 5% of its "
        "samples and 5% of its cells get noise of variance 100.",
        "Kappa is the mean square, over cells, of a term's change less the noise of that kind. "
        "Smaller is better. A term that a model lacks counts as zero.",
    ]
    names = list(_available(study, notes))
    trials = [
        study.jobs([*samf(study, terms), "data=uci", f"data.set={name}"], count)
        for name, terms in itertools.product(names, MODELS)
    ]
    work = partial(_kappas, [job.seed for job in trials[0]])
    fits = iter(study.map(work, [jobs[0] for jobs in trials]))
    found = {name: {terms: next(fits) for terms in MODELS} for name in names}
    labels, path = [term.replace("_", " ") for term in _TERMS], study.path("figure10.png")
    grid = -(-len(found) // 4), min(len(found), 4)
    with figure(path, f"Figure 10. Robustness ({study.budget} budget)", *grid, (3.4, 2.8)) as axes:
        for panel in axes.flat[len(found) :]:
            panel.remove()
        for panel, (name, kappas) in zip(axes.flat, found.items(), strict=False):
            plot_bars(panel, labels, kappas)
            panel.set(title=name, ylabel="κ")
        panel.figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    cases = [(name, terms, k) for name, kappas in found.items() for terms, k in kappas.items()]
    rows = [
        {"Set": name, "Terms": terms}
        | {label: with_error(k, 2) for label, k in zip(labels, kappas.T, strict=True)}
        for name, terms, kappas in cases
    ]
    records = [
        {"set": name, "terms": terms, "trial": trial} | dict(zip(_TERMS, values, strict=True))
        for name, terms, kappas in cases
        for trial, values in enumerate(kappas)
    ]
    parts = {f"Kappa: means ± standard errors over {len(cases[0][2])} trials": rows}
    stem = study.path("samf-robustness")
    return write_table(stem, "Robustness to sparse noise", parts, notes, records, pictures=[path])
