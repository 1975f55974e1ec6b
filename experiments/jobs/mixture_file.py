"""The arrays of fit.npz that hold a mixed table, and the draws of `mixture`."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from bmc.domains import Domain
from bmc.mixture.layout import Layout
from bmc.mixture.margins import Margin
from bmc.mixture.new_rows import Kept
from bmc.mixture.predictor import MixtureDraws
from bmc.observations import Cells, Observations, Stated

Arrays = dict[str, Any]


def _named(prefix: str, parts: Any) -> Arrays:
    return {f"{prefix}_{name}": part for name, part in parts._asdict().items()}


def _parts(arrays: Arrays, prefix: str, kind: Any) -> Any:
    return kind(*(arrays[f"{prefix}_{name}"] for name in kind._fields))


def table_arrays(data: Observations, words: dict[int, dict[float, str]] | None) -> Arrays:
    """What is known of the columns beside their values."""
    arrays: Arrays = {"mixed": data.mixed, "stated": json.dumps(list(data.stated.items()))}
    arrays["words"] = json.dumps([(j, list(own.items())) for j, own in (words or {}).items()])
    return arrays | (_named("low_gap", data.low_gaps) if data.low_gaps else {})


def with_table(data: Observations, arrays: Arrays) -> Observations:
    stated = {
        j: Stated(kind, tuple(levels), low, high)
        for j, (kind, levels, low, high) in json.loads(str(arrays.get("stated", "[]")))
    }
    low_gaps = _parts(arrays, "low_gap", Cells) if "low_gap_rows" in arrays else None
    return replace(data, stated=stated, low_gaps=low_gaps, mixed=bool(arrays.get("mixed")))


def words_in(arrays: Arrays) -> dict[int, dict[float, str]]:
    return {j: dict(own) for j, own in json.loads(str(arrays.get("words", "[]")))}


def draws_arrays(draws: MixtureDraws, everything: Observations) -> Arrays:
    """The margins are stored, and not made again, so that a later version may make others."""
    layout = draws.layout
    arrays: Arrays = {
        "domains": json.dumps(layout.domains, default=float),
        "latent_offsets": layout.offsets,
        "drawn_scores": draws.scores,
        "drawn_centres": draws.centres,
        "fitted": np.isin(everything.keys(everything.cells), everything.keys(draws.data.cells)),
    }
    for name, parts in zip(Margin._fields, zip(*layout.margins, strict=True), strict=True):
        arrays[f"margin_{name}"] = np.concatenate(parts)
        arrays[f"margin_{name}_ends"] = np.cumsum([len(part) for part in parts])
    return arrays | _named("kept", draws.kept) | _named("drawn", draws.cells)


def draws_in(arrays: Arrays, everything: Observations) -> MixtureDraws:
    domains = [Domain(*own[:-1], tuple(own[-1])) for own in json.loads(str(arrays["domains"]))]  # type: ignore[call-arg]
    parts = (
        np.split(arrays[f"margin_{n}"], arrays[f"margin_{n}_ends"][:-1]) for n in Margin._fields
    )
    layout = Layout(domains, list(map(Margin, *parts)), arrays["latent_offsets"])
    kept = _parts(arrays, "kept", Kept)._replace(rank=int(arrays["kept_rank"]))
    data, cells = everything.take(np.flatnonzero(arrays["fitted"])), _parts(arrays, "drawn", Cells)
    return MixtureDraws(layout, data, kept, cells, arrays["drawn_scores"], arrays["drawn_centres"])
