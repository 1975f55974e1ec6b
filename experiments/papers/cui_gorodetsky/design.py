"""The paper's experiments, and how much each budget spends on them."""

from collections.abc import Iterable
from typing import NamedTuple

from bmc_experiments.papers.cui_gorodetsky import published
from bmc_experiments.papers.study import Outcome, Study

TITLES = {
    "synthetic-1": "Case 1",
    "synthetic-2": "Case 2",
    "synthetic-3": "Case 3",
    "mice": "Mice",
    "movielens": "MovieLens",
}


class Experiment(NamedTuple):
    data: str
    rate: float
    model: str
    sampler: str
    rank: int = 0  # 0 for the paper's

    @property
    def synthetic(self) -> bool:
        return self.data.startswith("synthetic")


class Spending(NamedTuple):
    repeats: int
    warmup: int
    draws: int | None  # None goes on until the chains converge, or reach their limit
    max_depth: int = 10


def spending(experiment: Experiment, budget: str) -> Spending:
    synthetic = experiment.synthetic
    if budget == "paper":
        return Spending(30 if synthetic else 10, 2000, 8000)
    if budget == "smoke":
        return Spending(1, 2, 8, 3)
    # Chains that would take an hour to converge, or never do, get a fixed length.
    if experiment.sampler == "geodesic-nuts":
        if not synthetic:
            return Spending(2, 20, 50, 7)
        is_slow = experiment.data == "synthetic-2" or experiment.rank
        return Spending(3, 100, 400 if is_slow else None)
    if synthetic:
        return Spending(3, 300, None)
    return Spending(2, 150, None if experiment.model == "h-svd" else 450)


def overrides(experiment: Experiment, budget: str) -> list[str]:
    plan = spending(experiment, budget)
    settings = {
        "data": experiment.data,
        "model": experiment.model,
        "sampler": experiment.sampler,
        "data.train_fraction": experiment.rate,
        "model.rank": experiment.rank or (10 if experiment.synthetic else 20),
        "sampler.chains": 2,
        "sampler.warmup": plan.warmup,
        "sampler.draws": plan.draws or "null",
    }
    if experiment.model == "s-svd":
        settings["model.knee"] = 1  # the paper's softplus, whatever the data's units
    if experiment.sampler == "geodesic-nuts":
        settings["sampler.max_depth"] = plan.max_depth
    return [f"{key}={value}" for key, value in settings.items()]


def paper_experiments(study: Study) -> list[Experiment]:
    """Every case, rate and model, with the paper's sampler."""
    cases = study.chosen(TITLES)
    return [
        Experiment(data, rate, model, "gibbs" if model == "ab" else "geodesic-nuts")
        for data, rate, model in published.MAD
        if data in cases
    ]


def run_all(study: Study, experiments: Iterable[Experiment]) -> dict[Experiment, Outcome]:
    distinct = list(dict.fromkeys(experiments))
    plans = [(overrides(e, study.budget), spending(e, study.budget).repeats) for e in distinct]
    return dict(zip(distinct, study.run(plans), strict=True))


def _described(experiments: list[Experiment]) -> str:
    """Their samplers and data. h-svd has lengths of its own, so it goes by its own name."""
    methods = dict.fromkeys(e.model if e.model == "h-svd" else e.sampler for e in experiments)
    cases = dict.fromkeys(TITLES[e.data] for e in experiments)
    return f"{', '.join(methods)} on {' and '.join(cases)}"


def budget_notes(study: Study, outcomes: dict[Experiment, Outcome]) -> list[str]:
    """What was really run, overrides included, and how much of it converged."""
    verdicts: dict[str, list[bool]] = {}
    plans: dict[str, list[Experiment]] = {}
    for experiment, outcome in outcomes.items():
        if outcome.runs:
            sampler = outcome.runs[0].job.sampler
            plan = f"{len(outcome.runs)} × {sampler.chains} × "
            plan += f"({sampler.warmup} + {sampler.draws or 'as many as it takes'})"
            if (depth := getattr(sampler, "max_depth", 10)) < 10:
                plan += f" of under {2**depth} steps"
            plans.setdefault(plan, []).append(experiment)
            own = verdicts.setdefault(experiment.sampler, [])
            own += [run.metrics["converged"] for run in outcome.runs]
    parts = [f"{_described(own)}, {plan}" for plan, own in plans.items()]
    counts = [f"{sum(each)} of {len(each)} by {name}" for name, each in verdicts.items()]
    return [
        f"Made by `{study.command}`. Repeats × chains × (warm-up + draws): "
        f"{'; '.join(parts) or 'none'}. The paper has 30 or 10 repeats of 10,000 iterations.",
        f"Runs that converged: {', '.join(counts) or 'none'}.",
        "Chains of geodesic-nuts start where row-gibbs moves have brought them, so the accuracy of "
        "a short one owes much to its start.",
    ]
