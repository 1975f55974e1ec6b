"""Figures 11 to 13: foreground and background, with scores where the truth is known."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmc.arrays import Floats
from bmc_data_loaders.sources.downloads import DataUnavailableError
from bmc_experiments.evaluation.scoring import FOREGROUND_THRESHOLD, foreground_scores
from bmc_experiments.jobs.job import Job
from bmc_experiments.outputs.figures import figure
from bmc_experiments.outputs.pages import write_table
from bmc_experiments.outputs.separation_figures import (
    Film,
    busiest_frame,
    plot_frame,
    plot_segments,
)
from bmc_experiments.papers.nakajima.design import samf, separation_of
from bmc_experiments.papers.study import Study

_CLIPS = (
    "WalkByShop1front",
    "OneLeaveShop1front",
    "OneLeaveShop1cor",
    "EnterExitCrossingPaths1front",
)
_WATER = "watersurface"
_SEGMENTS, _ELEMENTS = "segment SAMF", "element SAMF"
_WEIGHTS, _SIZES = (0.001, 0.005, 0.025), (1, 10, 100)
_COLUMNS = {
    "Precision": "precision",
    "Recall": "recall",
    "F-measure": "f_measure",
    "Average precision": "average_precision",
}


class _Still(NamedTuple):
    """One frame of one method's result."""

    background: Floats
    foreground: Floats
    segments: Any


def _methods(study: Study) -> dict[str, list[str]]:
    methods = {_SEGMENTS: samf(study, "LS"), _ELEMENTS: samf(study, "LE")}
    methods |= {f"ALM, lambda = {w}": ["model=pcp", f"model.weight={w}"] for w in _WEIGHTS}
    return methods | {
        f"{_SEGMENTS}, k = {k}": [*samf(study, "LS"), f"data.segment_k={k}"] for k in _SIZES
    }


def reproduce(study: Study) -> list[Path]:
    parts: dict[str, list[dict[str, str]]] = {}
    records, pictures, notes = [], [], []
    for clip in study.chosen([*_CLIPS, _WATER]):
        data = ["data=watersurface"] if clip == _WATER else ["data=caviar", f"data.clip={clip}"]
        if clip != _WATER:
            data += study.pick(
                ["data.width=48", "data.step=25"], [], ["data.step=1"] * (clip != _CLIPS[0])
            )
        stills, rows, frame = {}, [], None
        try:
            methods = _methods(study)
            jobs = [study.jobs([*settings, *data], 1)[0] for settings in methods.values()]
            for name, job, found in zip(methods, jobs, study.map(separation_of, jobs), strict=True):
                foreground, truth = found.sparse, job.dataset.truth.get("foreground")
                frame = _shown_frame(foreground, truth) if frame is None else frame
                codes = (
                    job.train.segments().codes[:, frame]
                    if job.train.segments and "segment" in found.terms
                    else None
                )
                stills[name] = _Still(
                    found.terms["low_rank"][:, frame].copy(), foreground[:, frame].copy(), codes
                )
                scores = {} if truth is None else foreground_scores(foreground, truth)
                records.append(
                    {"clip": clip, "method": name, "rank": found.rank, "seconds": found.seconds}
                    | scores
                )
                rows.append(
                    {"Method": name}
                    | {label: f"{scores[key]:.3f}" for label, key in _COLUMNS.items() if scores}
                    | {"Rank": str(found.rank), "Seconds": f"{found.seconds:.1f}"}
                )
        except DataUnavailableError as error:
            study.observer.notice(f"Not running {clip}. {error}")
            notes.append(f"{clip} was not run: it is not on this machine.")
            continue
        truth_kind = "its mask" if clip == _WATER else "no truth" if truth is None else "its boxes"
        parts[f"{clip}, {job.train.shape[0]:,} × {job.train.shape[1]}, against {truth_kind}"] = rows
        pictures += _draw(study, clip, job, frame or 0, stills)
    notes += [
        f"The paper's clip is {_CLIPS[0]}. Any other is a stand-in for it.",
        f"A pixel is foreground if its sparse term exceeds {FOREGROUND_THRESHOLD} grey levels. "
        "Average precision ranks pixels by that term, with no threshold.",
        "A box holds background too, so recall against boxes stays well under 1. The clock in the "
        "clips' top rows does change, and counts against every method's precision.",
        "CAVIAR's frames are under CC BY-SA, from the EC Funded CAVIAR project/IST 2001 37540. "
        "watersurface is from Li, Huang, Gu and Tian (2004).",
        f"Seconds leave out the segmentation. Made by `{study.command}`.",
    ]
    stem = study.path("samf-video")
    return write_table(stem, "Video separation", parts, notes, records, pictures=pictures)


def _shown_frame(foreground: Floats, truth: Floats | None) -> int:
    return busiest_frame(foreground if truth is None else np.nan_to_num(truth))


def _draw(study: Study, clip: str, job: Job, frame: int, stills: dict[str, _Still]) -> list[Path]:
    paths = [study.path(f"figure{number}-{clip}.jpg") for number in (11, 12, 13)]
    film = Film.of(job.dataset)
    where = f"{clip}, frame {job.dataset.column_labels[frame]} ({study.budget} budget)"

    def plot_split(panels: Any, name: str) -> None:
        plot_frame(panels[0], film, stills[name].background, f"{name}: background")
        plot_frame(panels[1], film, stills[name].foreground, f"{name}: foreground", signed=True)

    with figure(paths[0], f"Figure 11. {where}", 3, 2, (3, 2.4)) as axes:
        plot_frame(axes[0, 0], film, job.train.dense()[:, frame], "frame")
        plot_segments(axes[0, 1], film, stills[_SEGMENTS].segments, "segments")
        plot_split(axes[1], _ELEMENTS)
        plot_split(axes[2], _SEGMENTS)
    with figure(paths[1], f"Figure 12. {where}", 3, 2, (3, 2.4)) as axes:
        for panels, name in zip(axes, (n for n in stills if n.startswith("ALM")), strict=True):
            plot_split(panels, name)
    names = [f"{_SEGMENTS}, k = {k}" for k in _SIZES]
    with figure(paths[2], f"Figure 13. {where}", 2, 3, (3, 2.4)) as axes:
        for panels, name, k in zip(axes.T, names, _SIZES, strict=True):
            plot_segments(panels[0], film, stills[name].segments, f"segments at k = {k}")
            plot_frame(panels[1], film, stills[name].foreground, "foreground", signed=True)
    return paths
