"""A run that is ready to start. Whatever can be refused is refused here, before any sampling."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from hydra.utils import get_class
from pydantic import ConfigDict, TypeAdapter, ValidationError

from bmc.errors import InputError, require
from bmc.mcmc.chains import available_threads
from bmc.models import Model
from bmc.observations import Observations
from bmc.samf.solvers import Solver
from data_loaders.dataset import Dataset, Source
from experiments.config import Settings

# Each use of randomness has its own stream, so runs that differ in their model share their split.
_STREAMS = ("data", "split", "chains", "scoring")


@dataclass(frozen=True)
class Job:
    settings: Settings
    model: Model
    sampler: Any
    dataset: Dataset
    train: Observations
    test: Observations
    threads: int

    @property
    def title(self) -> str:
        model, sampler, data = (self.settings[group] for group in ("model", "sampler", "data"))
        method = "" if sampler["name"] == "none" else f" by {sampler['name']}"
        name = Path(str(data["path"])).name if data.get("path") else data["name"]
        return f"{model['name']}{method} on {name}{self.dataset.remark}"


def stream(settings: Settings, use: str) -> np.random.SeedSequence:
    return np.random.SeedSequence(settings["seed"], spawn_key=(_STREAMS.index(use),))


def _checked(key: str, value: Any, kind: Any) -> Any:
    try:
        adapter = TypeAdapter(kind, config=ConfigDict(coerce_numbers_to_str=True))
        # Hydra has read the numbers and booleans, so only a name that looks like one is coerced.
        return adapter.validate_python(value, strict=kind != str | None)
    except ValidationError as error:
        cure = error.errors()[0]["msg"].replace("Input", "It")
        raise InputError(f"{key} is {'null' if value is None else value}. {cure}.") from None


def build(settings: Settings, group: str) -> Any:
    """The group's dataclass, made from the settings that are its fields."""
    target, values = get_class(settings[group]["_target_"]), settings[group]
    fields = [field for field in dataclasses.fields(target) if field.name in values]
    return target(**{f.name: _checked(f"{group}.{f.name}", values[f.name], f.type) for f in fields})


def _fields(model: Model, keys: Iterable[str]) -> Settings:
    return {key: value for key, value in dataclasses.asdict(model).items() if key in keys}


def prepare(settings: Settings) -> Job:
    seed = _checked("seed", settings["seed"], int)
    require(seed >= 0, f"seed is {seed}. Set it to 0 or more.")
    threads = _checked("threads", settings["threads"], int | None)
    require(threads is None or threads >= 1, f"threads is {threads}. Set it to 1 or more, or null.")
    _checked("out", settings["out"], str | None)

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
    settings = settings | {"model": settings["model"] | _fields(model, settings["model"])}
    return Job(settings, model, sampler, dataset, train, test, threads or available_threads())
