"""The tables and draws that a run writes."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bmc
from bmc.arrays import Floats, Indices
from bmc.observations import Cells
from data_loaders.dataset import Dataset
from experiments.run_folder import replacing

_DIMENSIONS = {
    "monitored": "cell",
    "singular_values": "component",
    "factor_entries": "entry",
    "noise_sd": None,
}


def write_frame(path: Path, table: pd.DataFrame) -> None:
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False)


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with replacing(path) as temporary:
        np.savez(temporary, **arrays)


def write_posterior(
    path: Path, traces: dict[str, Floats], dataset: Dataset, monitored: Cells, mad: Floats
) -> None:
    variables = {
        name: (("chain", "draw", _DIMENSIONS[name])[: trace.ndim], trace)
        for name, trace in traces.items()
        if name in _DIMENSIONS
    }
    posterior = xr.Dataset(variables, attrs={"inference_library": f"bmc {bmc.__version__}"})
    posterior = posterior.assign_coords({name: np.arange(n) for name, n in posterior.sizes.items()})
    posterior = posterior.assign_coords(
        row=("cell", dataset.row_labels[monitored.rows].astype(str)),
        column=("cell", dataset.column_labels[monitored.columns].astype(str)),
    )
    with replacing(path) as temporary:
        posterior.to_netcdf(temporary, group="posterior", engine="h5netcdf")
        if len(mad):
            held_out = xr.Dataset({"mad": ("held_out_cell", mad)})
            held_out.to_netcdf(temporary, mode="a", group="held_out", engine="h5netcdf")


def add_draws(
    path: Path, group: str, draws: Indices, variables: dict[str, tuple[dict[str, Any], Floats]]
) -> None:
    """Add a group to posterior.nc. Each variable comes with the labels of its own dimensions."""
    dataset = xr.Dataset(coords={"draw": draws})
    for name, (labels, values) in variables.items():
        dataset[name] = ("chain", "draw", *labels), values
        for dimension, names in labels.items():
            dataset.coords[dimension] = names if dimension == "component" else np.array(names, str)
    dataset.coords["chain"] = np.arange(dataset.sizes["chain"])
    with replacing(path) as temporary:
        shutil.copyfile(path, temporary)
        dataset.to_netcdf(temporary, mode="a", group=group, engine="h5netcdf")


def read_draws(folder: Path, name: str, group: str = "posterior") -> Floats:
    with xr.open_dataset(folder / "posterior.nc", group=group, engine="h5netcdf") as dataset:
        return dataset[name].to_numpy()
