"""What the terminal shows. Results go to standard output, and progress to standard error."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box, progress
from rich.console import Console
from rich.table import Table

from bmc.interpolative.models import ColumnModel
from bmc.mcmc.chains import Progress
from bmc.reduction.exponential import SupervisedEPCA
from bmc.samf.models import SeparationModel
from experiments.job import Job
from experiments.observer import Observer

_SCORES = {
    "RMSE": lambda scores: f"{scores['rmse']:.4g}",
    "Mean absolute error": lambda scores: f"{scores['mae']:.4g}",
    "Median MAD": lambda scores: f"{scores['mad']['q50']:.4g}",
    "Covered by 90% intervals": lambda scores: f"{scores['coverage90']:.1%}",
}
_COLUMN_SCORES = {
    "mse": "Mean squared error",
    "mse_observed": "  on observed cells",
    "mse_held_out": "  on held-out cells",
    "max_abs_weight": "Largest weight",
}
_MOST_NAMES = 20


def _console(stderr: bool = False) -> Console:
    """Users' text is never markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


class Terminal(Observer):
    def __init__(self) -> None:
        self.console = _console(stderr=True)

    def notice(self, text: str) -> None:
        self.console.print(text, soft_wrap=True)

    @contextmanager
    def sampling(self, chains: int, warmup: int) -> Iterator[Progress]:
        def label(chain: int, done: int) -> str:
            phase = "starting" if not done else "warm-up" if done <= warmup else "sampling"
            return f"chain {chain + 1} {phase}"

        if not self.console.is_terminal:

            def print_line(chain: int, done: int, planned: int) -> None:
                if done and done in (warmup, (warmup + planned) // 2, planned):
                    self.notice(f"{label(chain, done)} {done}/{planned}")

            yield print_line
            return

        columns = "{task.description:18}", progress.BarColumn(), progress.MofNCompleteColumn()
        with progress.Progress(
            *columns, progress.TimeRemainingColumn(), console=self.console, transient=True
        ) as bars:
            tasks = [bars.add_task(f"chain {k + 1} waiting", total=None) for k in range(chains)]
            yield lambda k, done, planned: bars.update(
                tasks[k], completed=done, total=planned, description=label(k, done)
            )


def show_result(job: Job, metrics: dict[str, Any], folder: Path) -> None:
    console = _console()
    name, separated = job.settings["model"]["name"], isinstance(job.model, SeparationModel)
    if isinstance(job.model, ColumnModel):
        _show_columns(console, name, metrics)
    elif "rmse" in metrics:
        table = Table("On held-out cells", name, "baseline (column mean)", box=box.SIMPLE_HEAD)
        for label, text in _SCORES.items():
            table.add_row(label, text(metrics), text(metrics["baseline"]))
        console.print(table)
    elif not separated:
        console.print("No cell was held out. For scores, set data.test_fraction=0.1.")
    if isinstance(job.model, SupervisedEPCA) and "classification" not in metrics:
        console.print("No class was held out. For their error, set data.fold=0.")
    lines = _separation_lines(metrics) if separated else []
    if found := metrics.get("classification"):
        lines.append(
            f"Classes of {found['held_out']} held-out rows: {found['error']:.1%} wrong, beside "
            f"{found['majority_error']:.1%} for the commonest class."
        )
    if metrics.get("rhat_max") is not None:
        lines.append(
            f"{'Converged' if metrics['converged'] else 'Not converged'}: largest R-hat "
            f"{metrics['rhat_max']:.3f}, median effective sample size {metrics['ess_median']:.0f}, "
            f"{metrics['divergences']} divergences, in {sum(metrics['seconds'].values()):.1f} s."
        )
    if metrics.get("components_used") is not None:
        lines.append(f"Components used: {metrics['components_used']} of {metrics['rank']}.")
    for line in lines:
        console.print(line, soft_wrap=True)
    for warning in metrics["warnings"]:
        console.print(f"Warning: {warning}", style="yellow", soft_wrap=True)
    console.print(f"Wrote {job.title} to {folder}", soft_wrap=True)


def _show_columns(console: Console, name: str, metrics: dict[str, Any]) -> None:
    table = Table("", name, "baseline (pivoted QR)", box=box.SIMPLE_HEAD)
    for key, label in _COLUMN_SCORES.items():
        if key in metrics:
            table.add_row(label, f"{metrics[key]:.4g}", f"{metrics['baseline'][key]:.4g}")
    console.print(table)
    names, rank = metrics["columns"], metrics["rank"]
    more = f", and {rank - _MOST_NAMES} more in columns.csv" * (rank > _MOST_NAMES)
    console.print(f"No matrix of rank {rank} has an error under {metrics['svd_bound']:.4g}.")
    console.print(f"Columns: {', '.join(names[:_MOST_NAMES])}{more}.", soft_wrap=True)


def _separation_lines(metrics: dict[str, Any]) -> list[str]:
    lines = [f"Rank {metrics['rank']}, in {metrics['seconds']['fitting']:.1f} s."]
    if "sweeps" in metrics:
        lines.append(
            f"{'Converged' if metrics['converged'] else 'Not converged'} after {metrics['sweeps']} "
            f"sweeps over the terms {metrics['order']}: noise sd "
            f"{metrics['noise_variance'] ** 0.5:.4g}, free energy {metrics['free_energy']:,.1f}."
        )
    if metrics.get("flagged"):
        counts = (
            f"{count:,} {name}{'s' * (count != 1)}" for name, count in metrics["flagged"].items()
        )
        lines.append(f"Flagged, in flagged.csv: {', '.join(counts)}.")
    for key, title in ("relative_errors", "Relative errors"), ("foreground", "Foreground"):
        if metrics.get(key):
            scores = (
                f"{name.replace('_', ' ')} {value:.3f}" for name, value in metrics[key].items()
            )
            lines.append(f"{title}: {', '.join(scores)}.")
    return lines


def show_names(title: str, summaries: dict[str, str]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", min_width=18, no_wrap=True)
    for name, summary in summaries.items():
        table.add_row(f"  {name}", summary)
    _console().print(title, table, "", sep="\n")


def show_files(paths: list[Path]) -> None:
    for path in paths:
        _console().print(f"Wrote {path}", soft_wrap=True)
