"""A sweep's folder: its plan, its jobs, and carrying on with those that are unfinished."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from joblib.externals.loky.process_executor import TerminatedWorkerError
from omegaconf import DictConfig, OmegaConf

from bmc.errors import InputError, require
from bmc_experiments.jobs import config
from bmc_experiments.jobs.job import Job, prepare
from bmc_experiments.jobs.locks import locked
from bmc_experiments.jobs.run_folder import (
    FORMAT_VERSION,
    claim,
    new_folder,
    read_record,
    require_free,
)
from bmc_experiments.outputs.files import read_json, write_json
from bmc_experiments.run import home_of, is_complete
from bmc_experiments.sweeps import launchers
from bmc_experiments.sweeps.launchers import Failure

Runner = Callable[[Job, Path], None]
_NOTES = ".jobs"


class Member(NamedTuple):
    """One job. A worker notes where it ran, and the sweep why it failed."""

    number: int
    overrides: list[str]
    folder: Path
    failure: Failure | None = None

    @property
    def complete(self) -> bool:
        return not self.failure and is_complete(self.folder)

    @property
    def complaint(self) -> str:
        cause = self.failure.cause if self.failure else "It did not finish."
        return f"Job {self.number} ({' '.join(self.overrides)}): {cause}"


def is_sweep(folder: Path) -> bool:
    return (folder / "sweep.json").exists() or (folder / "multirun.yaml").exists()


def plan(folder: Path) -> dict[str, Any]:
    """Its `overrides`, and the `directory` that its paths are read from."""
    if (folder / "sweep.json").exists():
        return read_record(folder, "sweep.json")
    overrides = OmegaConf.load(folder / "multirun.yaml").hydra.overrides.task
    return {"overrides": OmegaConf.to_container(overrides), "directory": "."}


def members(folder: Path) -> list[Member]:
    jobs = config.expand_sweep(
        [o for o in plan(folder)["overrides"] if not launchers.is_hydra_override(o)]
    )
    found = {k: Member(k, overrides, folder / str(k)) for k, overrides in enumerate(jobs)}
    for path in (folder / _NOTES).glob("[0-9]*.json"):
        note, number = read_json(path), int(path.stem)
        failure = note["failure"] and Failure(*note["failure"])
        found[number] = Member(number, note["overrides"], folder / note["folder"], failure)
    return [found[number] for number in sorted(found)]


def create(overrides: list[str]) -> tuple[Path, int]:
    """A new sweep's folder, and its count of jobs.

    A slip in the settings refuses the whole sweep, as do data that no job can use.
    """
    launchers.require_launcher(overrides)
    jobs = [config.compose(job) for job in config.expand_sweep(overrides)]
    outs = {settings["out"] for settings in jobs}
    require(len(outs) == 1, "In a sweep, `out` is the one folder of all its runs. Give one value.")
    _require_one_sound(jobs)
    folder = new_folder(outs.pop(), "sweep")
    record = {
        "format_version": FORMAT_VERSION,
        "directory": str(Path.cwd()),
        "overrides": overrides,
    }
    require_free(folder, ("runs.csv", "summary.csv"))
    claim(folder / "sweep.json", record)
    return folder, len(jobs)


def start(folder: Path, count: int, runner: Runner) -> None:
    with locked(folder):
        (folder / _NOTES).mkdir(exist_ok=True)
        work = partial(_first_try, folder.absolute(), runner)
        overrides = plan(folder)["overrides"]
        try:
            results = launchers.sweep(overrides, work, folder, count)
        except TerminatedWorkerError:
            _try_unfinished(folder, runner, partial(launchers.one_by_one, overrides=overrides))
        else:
            _note_failures(folder, members(folder), results)


def resume(folder: Path, changes: Sequence[str], runner: Runner) -> None:
    """Run the unfinished jobs. `changes` may name another launcher."""
    folder = folder.absolute()
    record = plan(folder)
    stored = [o for o in record["overrides"] if re.match(r"\+*hydra[./](launcher|sweeper)", o)]
    overrides = [*([] if any("hydra/launcher=" in c for c in changes) else stored), *changes]
    overrides = [*launchers.fixed_threads(record["overrides"]), *overrides]
    launchers.require_launcher(overrides)
    with locked(folder), chdir(home_of(record, config.compose(members(folder)[-1].overrides))):
        (folder / _NOTES).mkdir(exist_ok=True)
        logs = folder / ".launches" / os.urandom(4).hex()
        _try_unfinished(folder, runner, lambda tasks: launchers.run_tasks(tasks, overrides, logs))


def _try_unfinished(
    folder: Path, runner: Runner, launch: Callable[[Sequence[launchers.Task]], list[Any]]
) -> None:
    left = [member for member in members(folder) if not member.complete]
    _note_failures(folder, left, launch([partial(_next_try, member, runner) for member in left]))


def _require_one_sound(jobs: list[config.Settings]) -> None:
    faults = []
    for settings in jobs:
        try:
            prepare(settings)
        except InputError as error:
            faults.append(error)
        else:
            return
    raise faults[0]


def _note(folder: Path, member: Member) -> None:
    note = member._asdict() | {"folder": os.path.relpath(member.folder, folder)}
    write_json(folder / _NOTES / f"{member.number}.json", note)


def _note_failures(folder: Path, tried: list[Member], results: list[Any]) -> None:
    for member, result in zip(tried, results, strict=False):
        _note(folder, member._replace(failure=result if isinstance(result, Failure) else None))


def _first_try(folder: Path, runner: Runner, settings: DictConfig, threads: int) -> None:
    """A job that Slurm has requeued comes here again, and finds its checkpoints."""
    hydra = HydraConfig.get()
    member = Member(hydra.job.num, list(hydra.overrides.task), Path(hydra.runtime.output_dir))
    _note(folder, member)
    job = prepare(config.resolve(settings))
    runner(replace(job, threads=settings.threads or threads), member.folder)


def _next_try(member: Member, runner: Runner, threads: int) -> None:
    """A job that has begun keeps its own settings, as a release may have changed the defaults."""
    if (member.folder / "run.json").exists():
        job = prepare(config.completed(read_record(member.folder)["settings"]))
    else:
        job = prepare(config.compose(member.overrides))
    member.folder.mkdir(parents=True, exist_ok=True)
    runner(replace(job, threads=threads), member.folder)
