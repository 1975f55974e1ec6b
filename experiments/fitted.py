"""What a run keeps so that it can predict later, as fit.npz, and its multiple imputations."""

import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmc.completion.baselines import NormalFit
from bmc.completion.draws import Draws
from bmc.completion.posterior import LEAST_KEPT, Posterior
from bmc.completion.state import State
from bmc.errors import InputError
from bmc.likelihoods import Binomial, Gaussian, Poisson, Softplus
from data_loaders.text_table import Labels
from experiments import completed, outputs
from experiments.job import Job, stream

_LIKELIHOODS = {kind.__name__.lower(): kind for kind in (Gaussian, Softplus, Binomial, Poisson)}
_MOST_BYTES = 100e6
_MATRICES = "centres", "centre_sds", "predictive_sds"


class Fitted(NamedTuple):
    predictor: Draws | NormalFit
    rows: Labels
    columns: Labels
    classes: Labels


def save(job: Job, folder: Path, fit: Posterior | NormalFit) -> None:
    dataset = job.dataset
    labels = dataset.row_labels, dataset.column_labels, dataset.class_names
    arrays: dict[str, Any] = {
        name: np.array(values, str) for name, values in zip(Fitted._fields[1:], labels, strict=True)
    }
    if isinstance(fit, NormalFit):
        matrices = {name: getattr(fit, name) for name in _MATRICES}
        alike = not any(matrix.strides[0] for matrix in matrices.values())
        arrays |= {name: matrix[:1] if alike else matrix for name, matrix in matrices.items()}
    else:
        draws = fit.draws
        count = max(LEAST_KEPT, int(_MOST_BYTES / draws.states[0].packed().nbytes))
        picks = np.unique(np.linspace(0, len(draws.states) - 1, count).round().astype(int))
        arrays |= {
            "states": np.array([draws.states[k].packed() for k in picks]),
            "rank": fit.problem.rank,
            "likelihood": type(draws.likelihood).__name__.lower(),
            "parameters": np.array(draws.likelihood),
            "has_noise": draws.has_noise,
            "unit": draws.unit,
        }
        if draws.coefficients is not None:
            arrays["coefficients"] = draws.coefficients[picks]
    outputs.write_arrays(folder / "fit.npz", arrays)


def load(folder: Path) -> Fitted:
    try:
        with np.load(folder / "fit.npz") as archive:
            arrays = dict(archive)
        rows, columns, classes = (arrays[name].astype(object) for name in Fitted._fields[1:])
        return Fitted(_predictor(arrays, (len(rows), len(columns))), rows, columns, classes)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{folder / 'fit.npz'} is damaged. Run the fit again.") from None


def _predictor(arrays: dict[str, Any], shape: tuple[int, int]) -> Draws | NormalFit:
    if "states" not in arrays:
        return NormalFit(np.empty(0), np.empty(0), *(arrays[name] for name in _MATRICES))
    return Draws(
        _LIKELIHOODS[arrays["likelihood"].item()](*arrays["parameters"].tolist()),
        bool(arrays["has_noise"]),
        float(arrays["unit"]),
        [State.unpack(vector, shape, int(arrays["rank"])) for vector in arrays["states"]],
        arrays.get("coefficients"),
    )


def write_imputations(job: Job, folder: Path, fit: Draws | NormalFit) -> None:
    if count := job.settings["imputations"]:
        gaps = completed.gaps_of(job.dataset)
        rng = np.random.default_rng(stream(job.settings, "imputations"))
        (folder / "imputations").mkdir(exist_ok=True)
        for number, values in enumerate(fit.imputations(rng, gaps, count), 1):
            path = folder / "imputations" / f"completed_{number:0{len(str(count))}}.csv"
            completed.write_filled(path, job.dataset, gaps, values)
