"""A run that is ready to start. Whatever can be refused is refused here, before any sampling."""

import dataclasses
import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from hydra.utils import get_class

from bmc.completion.baselines import Baseline
from bmc.completion.models import FactorModel
from bmc.completion.posterior import require_room
from bmc.errors import require
from bmc.mcmc.chains import threads_for
from bmc.mcmc.snapshots import Store
from bmc.models import Model
from bmc.observations import Observations
from bmc.samf.models import SAMF
from bmc.samf.solvers import Solver
from bmc.settings import checked, construct
from data_loaders.dataset import Dataset, Source
from experiments.config import Settings

# Each use of randomness has its own stream, so runs that differ in their model share their split.
_STREAMS = ("data", "split", "chains", "scoring", "imputations")


@dataclass(frozen=True)
class Job:
    settings: Settings
    model: Model
    sampler: Any
    dataset: Dataset
    train: Observations
    test: Observations
    threads: int
    files: dict[str, str]  # the SHA-256 of each of the user's files, by its key
    store: Store | None = None

    @property
    def title(self) -> str:
        model, sampler, data = (self.settings[group] for group in ("model", "sampler", "data"))
        method = "" if sampler["name"] == "none" else f" by {sampler['name']}"
        name = Path(str(data["path"])).name if data.get("path") else data["name"]
        return f"{model['name']}{method} on {name}{self.dataset.remark}"


def stream(settings: Settings, use: str) -> np.random.SeedSequence:
    return np.random.SeedSequence(settings["seed"], spawn_key=(_STREAMS.index(use),))


def build(settings: Settings, group: str) -> Any:
    return construct(get_class(settings[group]["_target_"]), settings[group], f"{group}.")


def _fields(model: Model, keys: Iterable[str]) -> Settings:
    return {key: value for key, value in dataclasses.asdict(model).items() if key in keys}


def prepare(settings: Settings) -> Job:
    seed = checked("seed", settings["seed"], int)
    require(seed >= 0, f"seed is {seed}. Set it to 0 or more.")
    threads = threads_for(checked("threads", settings["threads"], int | None))
    checked("out", settings["out"], str | None)

    model, sampler = build(settings, "model"), build(settings, "sampler")
    require(
        settings["sampler"]["name"] in model.samplers,
        f"model={settings['model']['name']} cannot use sampler={settings['sampler']['name']}. "
        f"Choose from {', '.join(model.samplers)}.",
    )
    source: Source = build(settings, "data")
    dataset = source.load(np.random.default_rng(stream(settings, "data")))
    train, test = source.split(dataset, np.random.default_rng(stream(settings, "split")))
    model.check(everything := dataset.every_value())
    model = model.settled(everything)
    model.check_fitted(train)
    if isinstance(sampler, Solver):
        sampler = sampler.settled(train)
        settings = settings | {"sampler": {"name": sampler.name} | dataclasses.asdict(sampler)}
        settings["sampler"]["_target_"] = f"{type(sampler).__module__}.{type(sampler).__name__}"
    settings = settings | {"model": settings["model"] | _fields(model, settings["model"])}
    _require_imputable(checked("imputations", settings["imputations"], int), model, dataset)
    if isinstance(model, FactorModel):
        gaps = math.prod(train.shape) - len(dataset.observations) if dataset.table else 0
        require_room(model, sampler, train, len(test) + gaps)
    return Job(settings, model, sampler, dataset, train, test, threads, digests(settings["data"]))


def _require_imputable(count: int, model: Model, dataset: Dataset) -> None:
    require(0 <= count <= 1000, f"imputations is {count}. Set it from 0 to 1000.")
    require(
        not count or dataset.table,
        "imputations fills a wide file, and these data are not one. Leave it out, and use "
        "`bmc predict` for the cells that you want.",
    )
    require(
        not count or isinstance(model, FactorModel | Baseline | SAMF),
        "This model has no predictive distribution to draw imputations from. Use model=h-svd.",
    )


def digests(data: Settings) -> dict[str, str]:
    digests = {}
    for key in "path", "test_path", "label_path", "partition":
        if (path := Path(str(data.get(key) or "")).expanduser()).is_file():
            with path.open("rb") as file:
                digests[key] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests
