"""Figure 5: the error of filled gaps, with 10% to 80% of the metabolite matrix missing."""

from pathlib import Path

import numpy as np

from bmc_experiments.outputs.figures import figure, plot_means
from bmc_experiments.outputs.pages import with_error, write_table
from bmc_experiments.papers.study import Study, chains_note, lengths

# The paper gives variational PCA every component. It does better with fewer, so both are shown.
_METHODS = {
    "ppca, rank 7": ("ppca", 7),
    "h-svd, rank 20": ("h-svd", 20),
    "vb-pca, rank 20": ("vb-pca", 20),
    "vb-pca, rank 51": ("vb-pca", 51),
}


def reproduce(study: Study) -> list[Path]:
    study.fixes("model.rank", "data.test_fraction")
    count, *length = study.pick((1, 2, 8), (3, 200, 800), (100, 1000, 4000))
    percents = study.pick([10, 80], *[list(range(10, 90, 10))] * 2)
    methods = dict(list(_METHODS.items())[: study.pick(3, 4, 4)])
    cases = [(name, percent) for name in methods for percent in percents]
    plans = []
    for name, percent in cases:
        model, rank = methods[name]
        settings = ["data=metabolite", f"data.test_fraction={percent / 100}"]
        plans.append(
            ([*settings, f"model={model}", f"model.rank={rank}", *lengths(*length)], count)
        )
    study.jobs(plans[0][0], 1)  # without the data there is nothing to show
    runs = {case: outcome.runs for case, outcome in zip(cases, study.run(plans), strict=True)}

    errors = {
        name: np.array([[run.metrics["mae"] for run in runs[name, p]] for p in percents]).T
        for name in methods
    }
    first = next(iter(methods))
    floor = np.array([[r.metrics["baseline"]["mae"] for r in runs[first, p]] for p in percents]).T
    path = study.path("figure5.png")
    with figure(path, f"Figure 5. Metabolites ({study.budget} budget)", size=(6.4, 4)) as axes:
        plot_means(axes[0, 0], np.array(percents), errors)
        axes[0, 0].set(xlabel="cells missing (%)", ylabel="mean absolute error (log ratio)")

    def best(kind: bool, k: int) -> np.ndarray:
        group = (e[:, k] for name, e in errors.items() if name.startswith("vb-pca") == kind)
        return min(group, key=np.mean)

    table = [
        {"Missing": f"{percent}%"}
        | {name: with_error(e[:, k], 4) for name, e in (errors | {"column mean": floor}).items()}
        | {"Our better minus vb-pca's better": with_error(best(False, k) - best(True, k), 4)}
        for k, percent in enumerate(percents)
    ]
    records = [
        {"method": name, "missing": percent / 100, "seed": run.job.seed}
        | {key: run.metrics.get(key) for key in ("mae", "coverage90", "converged")}
        for (name, percent), repeats in runs.items()
        for run in repeats
    ]
    converged = ", ".join(
        f"{verdicts.count(True)} of {len(verdicts)} for {name}"
        for name in methods
        if None not in (verdicts := [r["converged"] for r in records if r["method"] == name])
    )
    notes = [
        f"Made by `{study.command}`. Means ± standard errors over {len(floor)} random sets of "
        "gaps, which the methods share. The paper has 100.",
        f"Chains are {chains_note(runs[first, percents[0]][0].job)}.",
        f"Runs that converged: {converged}.",
        "vb-pca is the vbpca-py package with its default settings.",
    ]
    parts = {"Mean absolute error of the filled cells": table}
    stem = study.path("metabolite")
    return write_table(stem, "Metabolites", parts, notes, records, pictures=[path])
