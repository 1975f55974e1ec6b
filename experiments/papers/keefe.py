"""Keefe, Hannig and Marron. The paper has no experiment, so these are ours."""

from pathlib import Path

import numpy as np
import pandas as pd

from bmc.manifolds.subspaces import geodesic_distance, projection_mean
from bmc_experiments.outputs.draws import read_draws
from bmc_experiments.outputs.figures import figure
from bmc_experiments.outputs.pages import with_error, write_table
from bmc_experiments.papers.study import Finished, Study, chains_note, lengths

_SAMPLERS = {
    "geodesic-nuts": ["sampler=geodesic-nuts"],
    "householder-nuts": ["sampler=householder-nuts"],
    "householder-nuts, no pivot": ["sampler=householder-nuts", "sampler.pivot=false"],
}
_TABLES = {
    "Recovery, and the coverage of 90% intervals (%)": {
        "Error of D (%)": ("error_d", 1),
        "Distance of U (radians)": ("distance_u", 3),
        "Covers D": ("covers_d", 1),
        "Covers U": ("covers_u", 1),
        "Covers V": ("covers_v", 1),
        "Covers the noise sd": ("covers_noise", 1),
    },
    "Speed": {
        "ESS/s": ("ess_per_second", 0),
        "Iterations that diverged (%)": ("divergent", 1),
        "Largest R-hat": ("rhat_max", 3),
    },
}


def _covered(draws: np.ndarray, truth: np.ndarray | float) -> float:
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return 100 * float(np.mean((lower <= truth) & (truth <= upper)))


def _score(run: Finished) -> dict[str, float]:
    truth, metrics = run.job.dataset.truth, run.metrics
    rank = len(truth["scales"])
    u, d, v = (read_draws(run.folder, name, "components")[..., :rank] for name in truth)
    signs = np.sign(np.sum(v.mean(axis=(0, 1)) * truth["loadings"], axis=0))
    return {
        "error_d": 100 * np.abs(d.mean(axis=(0, 1)) / truth["scales"] - 1).mean(),
        "distance_u": geodesic_distance(projection_mean(list(np.concatenate(u))), truth["scores"]),
        "covers_d": _covered(d, truth["scales"]),
        "covers_u": _covered(u * signs, truth["scores"]),
        "covers_v": _covered(v * signs, truth["loadings"]),
        "covers_noise": _covered(read_draws(run.folder, "noise_sd"), 1.0),
        "ess_per_second": (metrics["ess_median"] or 0) / metrics["sampling_cpu_seconds"],
        "divergent": 100 * metrics["divergences"] / (metrics["draws"] * len(d)),
        "rhat_max": metrics["rhat_max"] or np.inf,
    }


def reproduce(study: Study) -> list[Path]:
    study.fixes("model.rank", "data.strength")
    count, *length = study.pick((1, 2, 8), (20, 300, 1000), (200, 1000, 4000))
    shared = ["model=bayes-svd", "model.scale=1.0", "data=synthetic-svd", *lengths(*length)]
    cases = [
        (strength, name) for strength in study.pick([3], [1, 3], [1, 3, 10]) for name in _SAMPLERS
    ]
    outcomes = study.run(
        [([*shared, f"data.strength={s}", *_SAMPLERS[n]], count) for s, n in cases]
    )
    records = [
        {"strength": strength, "sampler": name, "seed": run.job.seed} | _score(run)
        for (strength, name), outcome in zip(cases, outcomes, strict=True)
        for run in outcome.runs
    ]
    groups = pd.DataFrame(records).groupby(["strength", "sampler"], sort=False)
    parts = {
        caption: [
            {"Strength": str(strength), "Sampler": name}
            | {label: with_error(group[key], digits) for label, (key, digits) in columns.items()}
            for (strength, name), group in groups
        ]
        for caption, columns in _TABLES.items()
    }
    first = outcomes[0].runs[0]
    rows, columns = first.job.train.shape
    notes = [
        f"Made by `{study.command}`. Means ± standard errors over {len(outcomes[0].runs)} matrices "
        f"of {rows} × {columns} at rank {first.metrics['rank']}, with noise of sd 1 and a tenth of "
        f"the cells held out. Chains are {chains_note(first.job)}.",
        "The strength is the least singular value over the noise's largest, and each next value is "
        "1.5 times the last. The prior is the paper's half-Cauchy(0, 1).",
        "The distance is the geodesic one from the posterior's mean subspace to the true one. "
        "ESS/s is the median over held-out cells, per second of processor time.",
        "With no pivot the coordinates are the paper's. A chain seldom crosses a jump of that map, "
        "so it can miss part of the posterior.",
    ]
    pictures = [_draw(study, first)]
    return write_table(
        study.path("bayes-svd"), "Bayes SVD", parts, notes, records, pictures=pictures
    )


def _draw(study: Study, run: Finished) -> Path:
    path, truth = study.path("recovery.png"), run.job.dataset.truth
    title = f"One matrix at strength {run.settings['data']['strength']} ({study.budget} budget)"
    rank = len(truth["scales"])
    draws = {name: read_draws(run.folder, name, "components")[..., :rank] for name in truth}
    signs = np.sign(np.sum(draws["loadings"].mean(axis=(0, 1)) * truth["loadings"], axis=0))
    with figure(path, title, 1, 3, (3.6, 3.4)) as axes:
        for panel, letter, name in zip(axes[0], "UDV", truth, strict=True):
            found = draws[name] * (1 if letter == "D" else signs)
            low, middle, high = np.quantile(found, [0.05, 0.5, 0.95], axis=(0, 1)).reshape(3, -1)
            bars = middle - low, high - middle
            panel.errorbar(truth[name].ravel(), middle, bars, fmt="o", ms=2, linewidth=0.5)
            panel.axline((middle[0], middle[0]), slope=1, color="0.5", linewidth=0.6)
            panel.set(
                title=f"Entries of {letter}", xlabel="truth", ylabel="median and 90% interval"
            )
    return path
