"""The paper's solvers, and fits that need no folder."""

from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from bmc.samf.models import Separation
from experiments.job import Job
from experiments.separation import fit_job
from experiments.study import Study

MEAN_UPDATE = "mean update"
SOLVERS = {
    MEAN_UPDATE: ["sampler=mean-update"],
    "standard, random": ["sampler=standard-vb", "sampler.start=random"],
    "standard, ML": ["sampler=standard-vb", "sampler.start=ml"],
    "standard, ML with small noise": ["sampler=standard-vb", "sampler.start=ml-small-noise"],
}
MODELS = ("LRCE", "LCE", "LRE", "LE")


def samf(study: Study, terms: str, solver: str = MEAN_UPDATE) -> list[str]:
    """The standard iteration gets the paper's 250 sweeps, unless it converges sooner."""
    study.fixes("model.terms")
    sweeps = study.pick(3, 1000 if solver == MEAN_UPDATE else 250, 1000)
    return ["model=samf", f"model.terms={terms}", *SOLVERS[solver], f"sampler.max_sweeps={sweeps}"]


def synthetic(rows: int, columns: int, rank: int, terms: str, share: float) -> list[str]:
    sizes = {"rows": rows, "columns": columns, "rank": rank, "terms": terms, "share": share}
    return ["data=sparse-additive", *(f"data.{key}={value}" for key, value in sizes.items())]


def fit_all(study: Study, jobs: Sequence[Job], detail: str) -> list[Separation]:
    study.observer.notice(f"{jobs[0].title}: {detail}")
    with threadpool_limits(1):
        return [fit_job(job) for job in jobs]
