"""A run of a model that splits a matrix into terms: `samf` or `pcp`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmc.arrays import Floats
from bmc.completion.baselines import NormalFit
from bmc.completion.units import root_mean_square
from bmc.samf.models import Separation, SeparationModel
from experiments import completed, fitted, held_out, outputs, separation_figures
from experiments.job import Job, stream
from experiments.observer import Observer
from experiments.scoring import foreground_scores

FILES = (
    "components.npz", "sweeps.csv", "cleaned.csv", "flagged.csv", "terms.png", "panel.png",
    "animation.gif",
)  # fmt: skip
_SPARSE = ("row", "column", "element", "segment")


def extra_files(job: Job) -> tuple[str, ...]:
    return FILES


def fit_job(job: Job) -> Separation:
    assert isinstance(job.model, SeparationModel)
    rng = np.random.default_rng(stream(job.settings, "chains"))
    return job.model.fit(job.train, job.sampler, rng)


def sparse_part(found: Separation) -> Floats:
    terms = [found.terms[name] for name in _SPARSE if name in found.terms]
    return sum(terms[1:], terms[0]) if terms else np.zeros_like(found.terms["low_rank"])


def cleaned(job: Job, found: Separation) -> Floats:
    """The low-rank term, or if there is none, what the sparse ones leave."""
    if "low_rank" in found.terms:
        return found.terms["low_rank"]
    return np.nan_to_num(job.train.dense() - sparse_part(found))


def relative_errors(job: Job, found: Separation) -> dict[str, float]:
    """Of the terms that a simulation knows."""
    return {
        name: root_mean_square(found.terms[name] - true) / root_mean_square(true)
        for name, true in job.dataset.truth.items()
        if name in found.terms and true.any()
    }


def fill(job: Job, folder: Path, observer: Observer, draw: bool) -> dict[str, Any]:
    if not job.train.is_complete:
        observer.notice(
            "Some cells are missing or held out, so standard-vb fits them: mean-update cannot."
        )
    with observer.compiling():
        found = fit_job(job)
    dataset, metrics = job.dataset, _describe(job, found)
    arrays = dict(found.terms)
    if found.low_rank_sd is not None:
        arrays["low_rank_sd"] = found.low_rank_sd
    if dataset.frame_shape:
        arrays |= {"frame_shape": np.array(dataset.frame_shape), "frames": dataset.column_labels}
    outputs.write_arrays(folder / "components.npz", arrays)
    if found.sweeps:
        outputs.write_frame(folder / "sweeps.csv", pd.DataFrame(found.sweeps))
        metrics |= _predict(job, folder, found, draw)
    if not dataset.frame_shape:
        completed.write_matrix(folder / "cleaned.csv", dataset, cleaned(job, found))
        flagged = _flagged(job, found)
        outputs.write_frame(folder / "flagged.csv", flagged)
        metrics["flagged"] = {
            n: int((flagged.term == n).sum()) for n in found.terms if n in _SPARSE
        }

    if errors := relative_errors(job, found):
        metrics["relative_errors"] = errors
    if "foreground" in dataset.truth:
        metrics["foreground"] = foreground_scores(sparse_part(found), dataset.truth["foreground"])
    if draw:
        separation_figures.draw(job, folder, found, cleaned(job, found), sparse_part(found))
    return metrics


def _describe(job: Job, found: Separation) -> dict[str, Any]:
    warnings = []
    if not found.converged:
        warnings.append(
            f"The free energy was still falling after {len(found.sweeps)} sweeps. "
            f"Try sampler.max_sweeps={4 * len(found.sweeps)}."
        )
    if found.sweeps and found.rank == (limit := found.rank_limit) < min(job.train.shape):
        more = min(2 * limit, *job.train.shape)
        warnings.append(f"The fit used all {limit} components. Try model.rank={more}.")
    values = np.abs(job.train.values)
    if found.is_exact and found.sweeps[-1].noise_variance ** 0.5 > 0.01 * np.median(values) > 0:
        warnings.append(
            f"The value {job.train.values[values.argmax()]:.6g} dwarfs the others, whose structure "
            "is lost in rounding. Correct it or leave it empty."
        )
    metrics: dict[str, Any] = {
        "rank": found.rank,
        "converged": found.converged,
        "warnings": warnings,
        "seconds": {"fitting": found.seconds},
    }
    if found.sweeps:
        metrics |= {
            "noise_variance": 0.0 if found.is_exact else found.sweeps[-1].noise_variance,
            "free_energy": found.sweeps[-1].free_energy,
            "order": found.order,
            "sweeps": len(found.sweeps),
            "candidates": found.candidates,
        }
    return metrics


def _predict(job: Job, folder: Path, found: Separation, keep: bool) -> dict[str, Any]:
    """A cell that was not fitted is predicted as a clean one."""
    test, table, mean = job.test, job.dataset.table, cleaned(job, found)
    sd = np.zeros(mean.shape) if found.low_rank_sd is None else found.low_rank_sd
    if table:
        gaps = completed.gaps_of(job.dataset)
        completed.write_completed(folder, job.dataset, gaps, mean[gaps], sd[gaps])
    noise = found.sweeps[-1].noise_variance ** 0.5
    fit = NormalFit(mean[test.cells], sd[test.cells], mean, sd, np.hypot(sd, noise))
    fitted.write_imputations(job, folder, fit)
    if keep and not job.dataset.frame_shape:
        fitted.save(job, folder, fit)
    return held_out.write(job, folder, fit)[0]


def _flagged(job: Job, found: Separation) -> pd.DataFrame:
    """The parts that are not zero: for each term, the largest first."""
    rows, columns = job.dataset.row_labels, job.dataset.column_labels
    values, clean = job.train.dense(), cleaned(job, found)
    noise = found.sweeps[-1].noise_variance ** 0.5 if found.sweeps else np.nan
    least = 1e-3 * noise if found.sweeps else 0.0  # the standard iteration never quite reaches zero
    tables = [
        pd.DataFrame(columns=["term", "row", "column", "group", "observed", "cleaned", "size"])
    ]
    for name, term in found.terms.items():
        squares, seen = (term / (unit := np.abs(term).max() or 1.0)) ** 2, ~np.isnan(values)
        if name == "element":
            i, j = np.nonzero(term)
            part = {
                "row": rows[i],
                "column": columns[j],
                "observed": values[i, j],
                "cleaned": clean[i, j],
            }
            means = squares[i, j]
        elif name == "segment" and job.train.segments:
            codes, names = job.train.segments()
            sums, counts = (np.bincount(codes.ravel(), x.ravel()) for x in (squares, seen))
            part, means = {"group": np.array(names)}, sums / counts.clip(1)
        elif name in ("row", "column"):
            axis = int(name == "row")
            part, means = (
                {name: rows if axis else columns},
                squares.sum(axis) / seen.sum(axis).clip(1),
            )
        else:
            continue
        table = pd.DataFrame(part, dtype=object).assign(term=name, size=unit * np.sqrt(means))
        tables.append(
            table[table["size"] > least].sort_values("size", ascending=False, kind="stable")
        )
    table = pd.concat(tables)
    return table.assign(size_over_noise=table["size"] / noise)
