"""Figure 6 and table I: telling a trial's class from its spike counts."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from bmc.arrays import Floats
from bmc_experiments.outputs.draws import read_draws
from bmc_experiments.outputs.figures import figure
from bmc_experiments.outputs.pages import write_table
from bmc_experiments.papers.study import Finished, Study, chains_note, lengths

_TITLES = {
    "rat-spikes": "The rat's recording",
    "simulated-spikes": "Stand-in: a simulation",
    "mouse-spikes": "Stand-in: a mouse's visual cortex",
}
_RANKS = (2, 5)  # of the authors' cross-validation, and of their text
_PLS_COMPONENTS = 2
_PUBLISHED = {
    "supervised-epca, rank 2": 0.076,
    "Random forest": 0.103,
    "PLS-DA, then SVM": 0.111,
    "PLS-DA, then 5 nearest neighbours": 0.119,
    "PLS-DA, then LDA": 0.124,
    "Commonest class": 0.12,
}


def _our_misses(run: Finished) -> Floats:
    table = pd.read_csv(run.folder / "classes.csv", dtype=str).query("role == 'held out'")
    return (table.predicted != table.observed).to_numpy(float)


def _rival_misses(run: Finished, trees: int) -> dict[str, Floats]:
    """On the same fold. Any gap gets its column's mean."""
    train, test = run.job.train, run.job.test
    assert train.classes and test.classes
    counts = np.where(np.isnan(counts := train.dense()), train.column_means(), counts)
    fitted, held = train.classes.codes >= 0, test.classes.codes >= 0
    labels = train.classes.codes[fitted]
    indicators = np.eye(train.classes.total)[labels]
    reduced = PLSRegression(_PLS_COMPONENTS).fit(counts[fitted], indicators).transform(counts)
    rivals = {
        "Random forest": (RandomForestClassifier(trees, random_state=run.job.seed), counts),
        "PLS-DA, then SVM": (SVC(), reduced),
        "PLS-DA, then 5 nearest neighbours": (KNeighborsClassifier(5), reduced),
        "PLS-DA, then LDA": (LinearDiscriminantAnalysis(), reduced),
        "Commonest class": (DummyClassifier(), counts),
    }
    return {
        name: 1.0 * (rival.fit(x[fitted], labels).predict(x[held]) != test.classes.codes[held])
        for name, (rival, x) in rivals.items()
    }


def reproduce(study: Study) -> list[Path]:
    study.fixes("model.rank", "data.fold", "data.folds")
    folds, count, trees = study.pick((2, 1, 10), (10, 1, 500), (10, 5, 500))
    short = lengths(*study.pick((2, 8), (200, 500), (1000, 1000)))
    long = lengths(*study.pick((2, 8), (500, 2000), (5000, 5000)))
    columns: dict[str, dict[str, str]] = {}
    records: list[dict[str, Any]] = []
    notes, traced = [], {}
    for data in study.chosen(_TITLES):
        base = ["model=supervised-epca", f"data={data}", f"data.folds={folds}"]
        plans = [
            ([*base, *short, f"model.rank={rank}", f"data.fold={fold}"], count)
            for rank in _RANKS
            for fold in range(folds)
        ]
        *crossed, whole = study.run([*plans, ([*base, *long, "model.rank=5", "data.fold=null"], 1)])
        if whole.not_run:
            notes.append(f"{_TITLES[data]} was not run: {whole.not_run}.")
            continue
        traced[_TITLES[data]] = whole.runs[0]
        misses: dict[str, list[Floats]] = {}
        runs = [run for outcome in crossed for run in outcome.runs]
        for index, run in enumerate(runs):
            found = {f"supervised-epca, rank {run.metrics['rank']}": _our_misses(run)}
            if index >= len(runs) // len(_RANKS):  # the ranks share their folds
                found |= _rival_misses(run, trees)
            for name, values in found.items():
                misses.setdefault(name, []).append(values)
        # Repeats reuse the trials, so they must not shrink the standard error.
        by_fold = {
            n: np.reshape([m.mean() for m in each], (folds, -1)) for n, each in misses.items()
        }
        errors = {
            n: (e.mean(), e.std(axis=0, ddof=1).mean() / folds**0.5) for n, e in by_fold.items()
        }
        columns[_TITLES[data]] = {n: f"{mean:.3f} ± {se:.3f}" for n, (mean, se) in errors.items()}
        records += [
            {"data": data, "stand_in": data != "rat-spikes", "method": name}
            | {
                "error": mean,
                "se": se,
                "published": _PUBLISHED.get(name),
            }
            for name, (mean, se) in errors.items()
        ]
        converged = sum(run.metrics["converged"] for run in runs)
        notes.append(
            f"{_TITLES[data]}: chains of {chains_note(runs[0].job)}, and {converged} of "
            f"{len(runs)} fits converged."
        )

    rows = [
        {"Method": name, "Published, on the rat": str(_PUBLISHED.get(name, "-"))}
        | {title: column.get(name, "-") for title, column in columns.items()}
        for name in next(iter(columns.values()), _PUBLISHED)
    ]
    notes += [
        "The stand-ins cannot confirm or refute the published figures. The simulation is drawn "
        "from supervised-epca itself, which favours it.",
        f"Means ± standard errors over {folds} folds, each with its share of every class. A "
        "held-out trial's counts reach supervised-epca, but its class does not.",
        f"The rivals are scikit-learn's, untuned, with {_PLS_COMPONENTS} PLS components and "
        f"{trees} trees. Made by `{study.command}`.",
    ]
    parts = {f"Table I. Share of trials misclassified in {folds}-fold cross-validation": rows}
    pictures = [_draw(study, traced)] if traced else []
    return write_table(study.path("spikes"), "Spikes", parts, notes, records, pictures=pictures)


def _draw(study: Study, runs: dict[str, Finished]) -> Path:
    path = study.path("figure6.png")
    title = f"Figure 6. Coefficients of the components ({study.budget} budget)"
    with figure(path, title, len(runs), size=(8, 3)) as axes:
        for panel, (name, run) in zip(axes[:, 0], runs.items(), strict=True):
            for k, draws in enumerate(
                read_draws(run.folder, "coefficients", "components")[0, :, 1:, 0].T
            ):
                style = {"color": "black", "zorder": 3} if k == 0 else {"alpha": 0.7}
                panel.plot(draws, linewidth=0.6, label=f"component {k + 1}", **style)
            verdict = "" if run.metrics["converged"] else " (not converged)"
            panel.set(title=name + verdict, xlabel="kept draw of the first chain")
            panel.set_ylabel(f"log odds of '{run.job.dataset.class_names[1]}'")
            panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return path
