"""Tables 1 and 2: the paper's figures, ours by its samplers, and then `row-gibbs` and `h-svd`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bmc_experiments.outputs.pages import number, plus_minus, spread, write_table
from bmc_experiments.papers.cui_gorodetsky import published
from bmc_experiments.papers.cui_gorodetsky.design import (
    TITLES,
    Experiment,
    budget_notes,
    paper_experiments,
    run_all,
)
from bmc_experiments.papers.study import Finished, Outcome, Study

Measure = Callable[[Finished], float | None]
Line = tuple[Experiment, dict[str, Outcome | None]]
_QUANTILES = ("q01", "q50", "q99")
_MARK = "*"
_COLUMNS = (
    "Ours is the row's model by the paper's sampler (gibbs for ab, geodesic-nuts otherwise), and "
    "row-gibbs is the same posterior by that sampler. h-svd is a model of its own, the same in "
    "every row of a case and rate. ± is the standard deviation over repeats. "
    f"{_MARK} marks a figure from chains that did not converge in every repeat."
)


def _columns(experiment: Experiment) -> dict[str, Experiment | None]:
    by_rows = experiment._replace(sampler="row-gibbs")
    return {
        "Ours": experiment,
        "row-gibbs": None if experiment.model == "ab" else by_rows,
        "h-svd": by_rows._replace(model="h-svd"),
    }


def _gather(study: Study) -> tuple[list[Line], list[str]]:
    """The table's lines, and the notes that both tables carry."""
    wanted = {experiment: _columns(experiment) for experiment in paper_experiments(study)}
    outcomes = run_all(study, (e for columns in wanted.values() for e in columns.values() if e))
    lines = [
        (experiment, {name: outcomes[e] if e else None for name, e in columns.items()})
        for experiment, columns in wanted.items()
    ]
    reasons = sorted({f"Not run: {o.not_run}." for o in outcomes.values() if o.not_run})
    return lines, [*budget_notes(study, outcomes), *reasons, _COLUMNS]


def _metric(*keys: str) -> Measure:
    def measure(run: Finished) -> float | None:
        value: Any = run.metrics
        for key in keys:
            value = value[key]
        return value

    return measure


def _values(outcome: Outcome | None, measure: Measure) -> list[float]:
    return [v for v in map(measure, outcome.runs if outcome else []) if v is not None]


def _cell(outcome: Outcome | None, *measures: Measure) -> str:
    if outcome is None or outcome.not_run:
        return "not run" if outcome else "-"
    texts = [plus_minus(v) if (v := _values(outcome, m)) else "unknown" for m in measures]
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"


def _cells(outcomes: dict[str, Outcome | None], *measures: Measure) -> dict[str, str]:
    """A figure is marked if any of the runs behind it did not converge."""
    return {name: _cell(o, *measures) + _MARK * _unconverged(o) for name, o in outcomes.items()}


def _unconverged(outcome: Outcome | None) -> bool:
    return not all(_values(outcome, _metric("converged")))


def _heading(experiment: Experiment) -> dict[str, str]:
    rate = f"{experiment.rate:.0%}"
    return {"Data": TITLES[experiment.data], "Rate": rate, "Model": experiment.model}


def _record(
    study: Study, line: Line, printed: dict[str, Any], measures: Mapping[str, Measure]
) -> dict:
    experiment, outcomes = line
    ours = outcomes["Ours"]
    assert ours is not None
    record = {
        "data": experiment.data,
        "rate": experiment.rate,
        "model": experiment.model,
        "budget": study.budget,
        "repeats": len(ours.runs),
        "status": f"not run: {ours.not_run}" if ours.not_run else "run",
    } | {f"published_{key}": value for key, value in printed.items()}
    for name, outcome in outcomes.items():
        for key, measure in measures.items():
            if key.startswith("baseline") and outcome is not ours:
                continue
            column = (
                key if key.startswith("baseline") else f"{name.lower()}_{key}".replace("-", "_")
            )
            values = _values(outcome, measure)
            record[column], record[f"{column}_sd"] = spread(values) if values else (None, None)
    return record


def _mixing(outcome: Outcome | None) -> str:
    rhats = _values(outcome, _metric("rhat_max"))
    if not outcome or not rhats:
        return _cell(outcome, _metric("rhat_max"))
    converged = sum(run.metrics["converged"] for run in outcome.runs)
    ess = spread(_values(outcome, _metric("ess_median")))[0]
    return f"{converged} of {len(outcome.runs)}; R-hat {spread(rhats)[0]:.2f}; ESS {number(ess)}"


def _median(outcome: Outcome | None, *keys: str) -> str:
    """The median MAD, as a mean over the repeats."""
    values = _values(outcome, _metric(*keys, "mad", "q50"))
    return number(spread(values)[0], 2) if values else "not run" if outcome else "-"


def table1(study: Study) -> list[Path]:
    lines, notes = _gather(study)
    ours = {f"mad_{q}": _metric("mad", q) for q in _QUANTILES}
    baseline = {f"baseline_mad_{q}": _metric("baseline", "mad", q) for q in _QUANTILES}
    others = {key: _metric(key) for key in ("rmse", "rhat_max", "ess_median", "converged")}
    baseline_rmse = _metric("baseline", "rmse")
    medians, mads, errors, mixing, records = [], [], [], [], []
    for experiment, outcomes in lines:
        heading, printed = _heading(experiment), published.MAD[experiment[:3]]
        medians.append(
            heading
            | {"Published": f"{printed[1]:g}"}
            | {name: _median(own) + _MARK * _unconverged(own) for name, own in outcomes.items()}
            | {"Baseline": _median(outcomes["Ours"], "baseline")}
        )
        mads.append(
            heading
            | {"Published": f"[{', '.join(f'{value:g}' for value in printed)}]"}
            | _cells(outcomes, *ours.values())
            | {"Baseline": _cell(outcomes["Ours"], *baseline.values())}
        )
        errors.append(
            heading
            | _cells(outcomes, others["rmse"])
            | {"Baseline": _cell(outcomes["Ours"], baseline_rmse)}
        )
        mixing.append(
            heading
            | {"Published": "mixes" if published.mixes(experiment.model) else "does not"}
            | {name: _mixing(outcome) for name, outcome in outcomes.items()}
        )
        measures = ours | others | baseline | {"baseline_rmse": baseline_rmse}
        quantiles = dict(zip(ours, printed, strict=True))
        records.append(_record(study, (experiment, outcomes), quantiles, measures))
    parts = {
        "The median error (MAD) of held-out cells, published beside ours": medians,
        "The 1%, 50% and 99% quantiles of the MAD": mads,
        "Mixing: the repeats that converged, the largest R-hat and the median ESS": mixing,
        "RMSE of the posterior mean": errors,
    }
    notes += [
        "The paper does not define its MAD. Here a held-out cell's MAD is the median over draws of "
        "the distance from a predictive draw to its value. The baseline draws from a normal with "
        "the column's mean and spread.",
        "The published MovieLens figures appear to be in doubled stars. Ours are in stars.",
        "The published synthetic rows are no better than predicting zero. At 40%, cases 1 and 2 "
        "are noiseless and determined, so a correct sampler recovers them.",
        "Mixing is judged on 200 held-out cells. The paper judges it by eye on entries of the "
        "factors, which the ab model does not identify.",
    ]
    return write_table(study.path("table1"), "Cui and Gorodetsky, table 1", parts, notes, records)


def _milliseconds(run: Finished) -> float:
    iterations = run.job.sampler.chains * run.metrics["draws"]
    return 1000 * run.metrics["sampling_cpu_seconds"] / iterations


def _draws_per_second(run: Finished) -> float | None:
    ess = run.metrics["ess_median"]
    return None if ess is None else ess / run.metrics["sampling_cpu_seconds"]


def table2(study: Study) -> list[Path]:
    lines, notes = _gather(study)
    measures = {"milliseconds": _milliseconds, "ess_per_second": _draws_per_second}
    times, rates, records = [], [], []
    for experiment, outcomes in lines:
        heading, (mean, sd) = _heading(experiment), published.MILLISECONDS[experiment[:3]]
        times.append(
            heading | {"Published": f"{mean:g} ± {sd:g}"} | _cells(outcomes, _milliseconds)
        )
        rates.append(heading | _cells(outcomes, _draws_per_second))
        printed = {"milliseconds": mean, "milliseconds_sd": sd}
        records.append(_record(study, (experiment, outcomes), printed, measures))
    parts = {
        "Processor milliseconds per iteration": times,
        "Median effective draws of held-out cells per processor second": rates,
    }
    notes += [
        "Times leave out compilation and warm-up. The published ones are from other code on "
        "another machine (a Xeon E5-2680 v4), and the paper gives no effective draws. The "
        "baseline of this table is the ab model: a column mean has no iterations.",
        "Where table 1 says that chains have not converged, their effective draws are rough.",
    ]
    return write_table(study.path("table2"), "Cui and Gorodetsky, table 2", parts, notes, records)
