"""Starting one run, or a Hydra sweep of them."""

import os
import sys
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from bmc.errors import require
from bmc_cli import display
from data_loaders.frames import is_footage
from experiments import config
from experiments.job import Job, prepare
from experiments.run import execute
from experiments.run_folder import new_folder


def with_file(path: str | None, overrides: list[str]) -> list[str]:
    if path is None:
        return overrides
    chosen = ["data=video", "model=samf"] if is_footage(Path(path).expanduser()) else ["data=file"]
    for override in overrides:
        require(
            override == chosen[0] or override.partition("=")[0] not in ("data", "data.path"),
            f"--file and {override} both name the data. Give only one.",
        )
    given = {override.partition("=")[0] for override in overrides}
    defaults = [choice for choice in chosen if choice.partition("=")[0] not in given]
    return [*defaults, f"data.path={config.literal(path)}", *overrides]


def single(overrides: list[str]) -> None:
    job = prepare(config.compose(overrides))
    label = f"{job.settings['model']['name']}-{job.settings['data']['name']}"
    _run(job, new_folder(job.settings["out"], label))


def sweep(overrides: list[str]) -> None:
    """Check every job, and only then hand the sweep to Hydra."""
    jobs = config.expand_sweep(overrides)
    outs = {prepare(config.compose(job)).settings["out"] for job in jobs}
    require(len(outs) == 1, "In a sweep, `out` is the one folder of all its runs. Give one value.")
    folder = new_folder(outs.pop(), "sweep")
    _call_hydra(["--multirun", f"hydra.sweep.dir={config.literal(str(folder))}", *overrides])
    display.show_files([folder])


def print_settings(overrides: list[str], section: str) -> None:
    overrides = config.expand_sweep(overrides)[0]  # of a sweep, the first job
    config.compose(overrides)
    _call_hydra(["--cfg", section, *(["--resolve"] if section == "job" else []), *overrides])


def _run(job: Job, folder: Path) -> None:
    display.show_result(job, execute(job, folder, display.Terminal()), folder)


@hydra.main(config_path="pkg://conf", config_name="config", version_base="1.3")
def _sweep_job(settings: DictConfig) -> None:
    runtime = HydraConfig.get()
    display.Terminal().notice(f"Job {runtime.job.num}: {' '.join(runtime.overrides.task)}")
    _run(prepare(config.resolve(settings)), new_folder(runtime.runtime.output_dir, "job"))


def _call_hydra(arguments: list[str]) -> None:
    # Hydra reads the command line itself, and by default turns errors into exit status 1.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    previous, sys.argv = sys.argv, ["bmc", *arguments]
    try:
        _sweep_job()
    finally:
        sys.argv = previous
