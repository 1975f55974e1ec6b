"""The paper's solvers and its simulations."""

from bmc.samf.models import Separation
from bmc_experiments.jobs.job import Job
from bmc_experiments.papers.study import Study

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


def separation_of(job: Job) -> Separation:
    return job.run().estimate.detail


def energy_and_rank(job: Job) -> tuple[float, int]:
    """The free energy is per cell."""
    found = separation_of(job)
    return found.sweeps[-1].free_energy / len(job.train), found.rank
