"""The runs behind a reproduction. They are named after their settings, so reproductions share
them, and one that is started again does only what is left."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import bmc
from bmc.errors import InputError, require
from data_loaders.downloads import DataUnavailableError
from experiments import config
from experiments.job import Job, prepare
from experiments.observer import Observer
from experiments.run import execute
from experiments.run_folder import RUNS, new_folder, public_settings, read_json

Amount = TypeVar("Amount")
_OWN_KEYS = ("out", "repeats", "seed", "cases")


class Finished(NamedTuple):
    folder: Path
    job: Job
    metrics: dict[str, Any]

    @property
    def settings(self) -> config.Settings:
        return self.job.settings


class Outcome(NamedTuple):
    """The repeats of one experiment, or the reason why there are none."""

    runs: list[Finished]
    not_run: str = ""


class Study:
    """Overrides go to every run, except `out`, `repeats`, `cases` and the first repeat's `seed`."""

    def __init__(self, name: str, budget: str, overrides: Sequence[str], observer: Observer):
        self.name, self.budget, self.observer = name, budget, observer
        self._given = list(overrides)
        own = config.parse_values(config.with_plain_paths(overrides))
        for group in (*config.GROUPS, "data.train_fraction"):
            require(
                group not in own, f"A reproduction chooses its own {group}. Leave `{group}` out."
            )
        self._shared = [text for text in overrides if text.partition("=")[0] not in _OWN_KEYS]
        self._repeats, self._seed = own.get("repeats"), own.get("seed", 0)
        for key, least in ("repeats", 1), ("seed", 0):
            value = own.get(key, least)
            require(
                type(value) is int and value >= least, f"Set {key} to a whole number ≥ {least}."
            )
        cases = own.get("cases")
        self._cases = cases if cases is None or isinstance(cases, list) else [cases]
        self._folder = Path(str(own.get("out") or Path("results", name))).expanduser()
        self._unavailable: dict[str, str] = {}

    @property
    def command(self) -> str:
        given = [text for text in self._given if not text.startswith("out=")]
        return " ".join(["bmc reproduce", self.name, "--budget", self.budget, *given])

    def pick(self, smoke: Amount, standard: Amount, paper: Amount) -> Amount:
        return {"smoke": smoke, "standard": standard, "paper": paper}[self.budget]

    def fixes(self, *keys: str) -> None:
        """Refuse overrides of settings that the reproduction's tables are laid out by."""
        for key in {text.partition("=")[0] for text in self._shared} & set(keys):
            raise InputError(f"This reproduction chooses its own {key}. Leave `{key}` out.")

    def path(self, name: str) -> Path:
        """Where a table or figure goes."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make {self._folder}: {error.strerror}. Set `out` to a writable folder."
            ) from None
        return self._folder / name

    def chosen(self, known: Iterable[str]) -> list[str]:
        """The data sets among the known ones that `cases` asks for."""
        known = list(known)
        for name in self._cases or []:
            config.require_known("case", str(name), known)
        return self._cases or known

    def run(self, experiments: Sequence[tuple[list[str], int]]) -> list[Outcome]:
        """The outcome of each pair of overrides and count of repeats. All are checked first."""
        self.path("")
        plans = [(config.compose([*own, *self._shared]), count) for own, count in experiments]
        reasons = [self._check(settings) for settings, _ in plans]
        outcomes = []
        for index, ((settings, count), reason) in enumerate(zip(plans, reasons, strict=True)):
            seeds = [] if reason else self._seeds(count)
            place = f"[{index + 1}/{len(plans)}]"
            runs = [self._finish(prepare(settings | {"seed": seed}), place) for seed in seeds]
            outcomes.append(Outcome(runs, reason))
        return outcomes

    def jobs(self, overrides: Sequence[str], count: int) -> list[Job]:
        """The repeats of an experiment that needs more than a run's folder holds, not yet run."""
        self.path("")
        settings = config.compose([*overrides, *self._shared])
        return [prepare(settings | {"seed": seed}) for seed in self._seeds(count)]

    def lacks(self, overrides: Sequence[str]) -> str:
        """Why the data of these settings cannot be had, or nothing."""
        return self._check(config.compose([*overrides, *self._shared]))

    def require_any(self, available: Sequence[str]) -> None:
        require(available, f"Nothing can be run: {'; '.join(self._unavailable.values())}.")

    def _seeds(self, count: int) -> range:
        return range(self._seed, self._seed + (self._repeats or count))

    def _check(self, settings: config.Settings) -> str:
        """Why the data cannot be had, or nothing. Each data set is asked for once."""
        name = settings["data"]["name"]
        if name not in self._unavailable:
            try:
                prepare(settings)
            except DataUnavailableError as error:
                self.observer.notice(f"Not running {name}. {error}")
                self._unavailable[name] = f"{name} is not on this machine: see `bmc fetch {name}`"
        return self._unavailable.get(name, "")

    def _finish(self, job: Job, place: str) -> Finished:
        settings = job.settings
        identity = public_settings(settings) | {"threads": None, "out": None}
        key = json.dumps([identity, job.dataset.digest(), bmc.__version__], sort_keys=True)
        label = "-".join(settings[group]["name"] for group in config.GROUPS)
        folder = RUNS / "shared" / f"{label}-{hashlib.sha256(key.encode()).hexdigest()[:12]}"
        if not folder.exists():
            self.observer.notice(f"{place} {job.title}, seed {settings['seed']}")
            # A run takes its name only when it is whole.
            scratch = folder.with_name(f".{folder.name}-{os.getpid()}")
            try:
                # There are too many runs to show each one's chains, or to draw its figures.
                execute(job, new_folder(scratch, label), Observer(), draw=False)
                if not folder.exists():
                    scratch.rename(folder)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
        return Finished(folder, job, read_json(folder / "metrics.json"))


def lengths(warmup: int, draws: int) -> list[str]:
    return [f"sampler.warmup={warmup}", f"sampler.draws={draws}"]


def chains_note(job: Job) -> str:
    sampler = job.sampler
    return f"{sampler.chains} × ({sampler.warmup} warm-up + {sampler.draws} draws)"
