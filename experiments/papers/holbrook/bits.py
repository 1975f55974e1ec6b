"""Figures 1 to 3: bit strings with a fifth of their bits flipped and half of them missing.

The paper's point is how soon a chain finds the posterior. So these chains start at random, and
every iteration counts, the ones that adapt too.
"""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from bmc.arrays import Floats
from bmc.completion.predictor import predictors
from bmc.manifolds.stiefel import random_point
from bmc.manifolds.subspaces import projection_distance, projection_mean
from bmc.observations import Cells
from bmc.reduction.models import ReductionChain, ReductionModel, Start, loading_matrix
from bmc_experiments.jobs.job import Job
from bmc_experiments.outputs.figures import figure
from bmc_experiments.outputs.pages import with_error, write_table
from bmc_experiments.papers.study import Study, lengths

_LOADINGS = {"stiefel": "Stiefel", "unconstrained": "Unconstrained"}
_FIRST, _LAST = 100, 500  # the draws that the paper averages
_PUBLISHED = {"stiefel": ("10.7", "9.4"), "unconstrained": ("-", "-")}


class _Course(NamedTuple):
    """One chain, iteration by iteration. Errors are in percent of the original bits."""

    errors: Floats
    distances: Floats
    early: Floats  # the reconstruction from draws 100 to 500
    early_error: float
    late_error: float


def _iterate(job: Job) -> Iterator[ReductionChain]:
    model, rng = cast(ReductionModel, job.model), job.rng("chains")
    problem = model.problem(job.train)
    (rows, columns), rank = problem.shape, problem.rank
    left, right = random_point(rng, rows, rank), random_point(rng, columns, rank)
    values = math.sqrt(rows) * np.linspace(2.0, 1.0, rank)
    start = Start(np.zeros(columns), left, values, right, 1.0)
    chain = model.chain_from(start, problem, job.sampler, rng)
    tunings = [True] * job.sampler.warmup + [False] * job.sampler.draws
    for _ in itertools.chain(chain.initialise(), map(chain.step, tunings)):
        yield chain


def _follow(job: Job) -> _Course:
    original = job.dataset.truth["original"]
    cells = Cells.where(np.ones(original.shape, bool))
    errors, frames, (early, late) = [], [], np.zeros((2, *original.shape))
    for iteration, chain in enumerate(_iterate(job), 1):
        state = chain.state
        loadings = loading_matrix(chain.problem, state)
        leaning = expit(predictors(state, cells)).reshape(original.shape) - 0.5
        errors.append(100 * np.mean((leaning > 0) != original))
        frames.append(np.linalg.qr(loadings).Q)
        early += leaning * (_FIRST <= iteration <= _LAST)
        late += leaning * (iteration >= _FIRST)
    mean = projection_mean(frames[len(frames) // 2 :])
    distances = np.array([projection_distance(mean, frame) for frame in frames])
    early_error, late_error = (100 * np.mean((total > 0) != original) for total in (early, late))
    return _Course(np.array(errors), distances, early > 0, early_error, late_error)


def _oracle_error(job: Job) -> float:
    """Of one who knows the strings, and takes for each bit its likelier value."""
    original, seen = job.dataset.truth["original"], job.train.dense()
    strings, flips = np.unique(original, axis=0), job.settings["data"]["flips"]
    chances = np.where(seen[:, None] == strings, 1 - flips, flips)
    weights = np.where(np.isnan(seen[:, None]), 1.0, chances).prod(axis=-1)
    return 100 * float(np.mean((weights @ (strings - 0.5) > 0) != original))


def reproduce(study: Study) -> list[Path]:
    count, draws, steps = study.pick((1, 20, 5), (10, 1900, 80), (10, 9900, 80))
    shared = ["model=epca", "data=bits", "sampler=geodesic-hmc", f"sampler.steps={steps}"]
    shared += ["sampler.target_acceptance=0.7", *lengths(20, draws)]
    jobs = {name: study.jobs([*shared, f"model.loadings={name}"], count) for name in _LOADINGS}
    first = jobs["stiefel"][0]
    courses = {name: study.map(_follow, repeats) for name, repeats in jobs.items()}

    total = len(courses["stiefel"][0].errors)
    rows, records = [], []
    for name, found in courses.items():
        rows.append(
            {
                "Loadings": _LOADINGS[name],
                f"Mean of draws {_FIRST} to {min(_LAST, total)}": with_error(
                    [c.early_error for c in found], 1
                ),
                "Published": _PUBLISHED[name][0],
                f"From {_FIRST} to the end, {total:,}": with_error(
                    [c.late_error for c in found], 1
                ),
                "Published, to 10,000": _PUBLISHED[name][1],
                "A single draw": with_error([c.errors[_FIRST - 1 :].mean() for c in found], 1),
            }
        )
        records += [
            {"loadings": name, "seed": job.seed, "early_error": c.early_error}
            | {"late_error": c.late_error, "oracle_error": _oracle_error(job)}
            for job, c in zip(jobs[name], found, strict=True)
        ]
    oracle = with_error([_oracle_error(job) for job in jobs["stiefel"]], 1)
    notes = [
        f"Made by `{study.command}`. Means ± standard errors over {len(jobs['stiefel'])} data "
        f"sets, each with one chain of {total:,} iterations of {first.sampler.steps} steps.",
        "Chains start at random. The first 100 iterations adapt the step size and the speeds, for "
        "both kinds of loadings alike.",
        f"With the original strings known, the error would be {oracle}%.",
    ]
    title, parts = "Bit vectors", {"Bits that differ from the original (%)": rows}
    pictures = _draw(study, first, courses)
    return write_table(study.path("bit-vectors"), title, parts, notes, records, pictures=pictures)


def _draw(study: Study, job: Job, courses: dict[str, list[_Course]]) -> list[Path]:
    paths = [study.path(f"figure{number}.png") for number in (1, 2, 3)]
    first, budget = courses["stiefel"][0], f"({study.budget} budget)"
    iterations = np.arange(1, len(first.errors) + 1)
    with figure(paths[0], f"Figure 1. Distance of U to its mean {budget}", size=(7, 3)) as axes:
        axes[0, 0].semilogx(iterations, first.distances, linewidth=0.6)
        axes[0, 0].set(xlabel="iteration", ylabel="projection Frobenius distance", ylim=0)
    last = min(_LAST, len(iterations))
    pictures = {
        "Original": job.dataset.truth["original"],
        "Flipped, with gaps in grey": np.nan_to_num(job.train.dense(), nan=0.5),
        f"Draws {_FIRST} to {last}:\n{first.early_error:.1f}% wrong": first.early,
    }
    with figure(paths[1], f"Figure 2. Reconstruction {budget}", 1, 3, (3, 6.6)) as axes:
        for panel, (title, picture) in zip(axes[0], pictures.items(), strict=True):
            panel.imshow(picture, "gray", aspect="auto", interpolation="nearest", vmin=0, vmax=1)
            panel.set(title=title, xlabel="bit", ylabel="row")
    with figure(paths[2], f"Figure 3. Error of a single draw {budget}", size=(7, 3.4)) as axes:
        panel = axes[0, 0]
        for name, found in courses.items():
            errors = np.mean([course.errors for course in found], axis=0)
            panel.semilogx(iterations, errors, linewidth=0.8, label=_LOADINGS[name])
        panel.set(xlabel="iteration", ylabel="bits wrong (%)", ylim=0)
        panel.set_title(f"Mean over {len(found)} data sets")
        panel.legend()
    return paths
