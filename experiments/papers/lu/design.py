"""The paper's data sets, its published figures, and the runs that its tables and figures share."""

from typing import NamedTuple

from bmc_experiments.papers.study import Finished, Study, lengths


class Case(NamedTuple):
    """What the paper prints of a data set. Errors and excesses follow the order of `ranks`."""

    ranks: tuple[int, ...]
    shape: str = "-"
    gbt: tuple[float, ...] = ()
    rid: tuple[float, ...] = ()
    excess: tuple[float, ...] = ()


_FEW, _MANY = (5, 10, 15, 20), (20, 100, 150)
CASES = {
    "ccle-ec50": Case(
        _FEW, "502 × 48, 0.632", (0.35, 0.22, 0.13, 0.07), (0.5, 0.36, 0.22, 0.08),
        (0.0, 4.44e-16, 4.44e-16),
    ),
    "ccle-ic50": Case(
        _FEW, "504 × 48, 0.965", (0.3, 0.23, 0.16, 0.13), (0.45, 0.3, 0.17, 0.09),
        (1.99e-2, 4.44e-16, 6.66e-16),
    ),
    "ctrp": Case(
        _MANY, "887 × 1,090, 0.801", (0.58, 0.48, 0.47), (1.11, 1.91, 1.79),
        (4.44e-16, 2.69e-2, 1.99e-15),
    ),
    "ctrp-overlap": Case(_FEW),
    "movielens-100k": Case(
        _MANY, "943 × 2,946, 0.072", (0.06, 0.05, 0.05), (0.12, 0.24, 0.26),
        (2.22e-16, 6.66e-16, 8.88e-16),
    ),
}  # fmt: skip
METHODS = {
    "collapsed-gibbs": ["model=gbt"],
    "aggressive-gibbs": ["model=gbt", "sampler=aggressive-gibbs"],
    "gibbs": ["model=gbt", "sampler=gibbs"],
    "gbtn": ["model=gbtn"],
    "randomized-id": ["model=randomized-id"],
    "pivoted-qr": ["model=pivoted-qr"],
}
Runs = dict[tuple[str, int, str], list[Finished]]


def available(study: Study) -> tuple[list[str], list[str]]:
    """The data sets that can be had, and the notes that every page carries."""
    study.fixes("model.rank")
    names, notes = [], [f"Made by `{study.command}`."]
    for name in study.chosen(CASES):
        if reason := study.lacks([f"data={name}", "model=gbt"]):
            notes.append(f"Not run: {reason}.")
        else:
            names.append(name)
    study.require_any(names)
    if "ctrp" not in study.chosen(CASES):
        notes.append("Not run: ctrp, the paper's fourth data set.")
    remarks = {
        "ccle-ec50": "ccle-ec50 keeps, as the paper does, 426 cells that are not measurements.",
        "ctrp-overlap": "ctrp-overlap is a subset of CTRP. It is not the paper's matrix.",
    }
    return names, notes + [remarks[name] for name in names if name in remarks]


def ranks(study: Study, name: str, extra: bool = False) -> tuple[int, ...]:
    """The figures have one more K than the tables on the large matrices."""
    own = CASES[name].ranks
    return study.pick(own[:1], own, (*own, 200) if extra and own == _MANY else own)


def run(study: Study, names: list[str], methods: list[str], extra: bool = False) -> Runs:
    """One chain of the paper's length. Only methods that vary much are repeated, by default."""
    plans = {}
    for name in names:
        large = CASES[name].ranks == _MANY
        count = study.pick(1, 1 if large else 3, 10)
        for rank in ranks(study, name, extra):
            for method in methods:
                settings = [f"data={name}", f"model.rank={rank}", *METHODS[method]]
                settings += ["sampler.chains=1", *lengths(*study.pick((2, 10), *[(100, 400)] * 2))]
                plans[name, rank, method] = settings, 1 if method == "pivoted-qr" else count
    outcomes = study.run(list(plans.values()))
    return {key: outcome.runs for key, outcome in zip(plans, outcomes, strict=True)}
