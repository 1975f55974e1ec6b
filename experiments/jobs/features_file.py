"""The arrays of fit.npz that `f-svd` has beyond those of `h-svd`."""

from typing import Any

import numpy as np
from scipy import sparse

from bmc.arrays import Indices
from bmc.completion.prediction.draws import Draws
from bmc.features.design import Design
from bmc.features.draws import FeatureDraws
from bmc.features.pattern import Pattern
from bmc.features.populations import Population
from bmc.features.problem import Extras, Setting
from bmc.features.times import Calendar

Arrays = dict[str, Any]
_SIDES, _SPARSE = ("row", "column"), ("data", "indices", "indptr")


def arrays_of(draws: FeatureDraws, picks: Indices) -> Arrays:
    """`picks` are the draws to keep."""
    setting = draws.setting
    arrays: Arrays = {"levels": setting.levels, "period_seconds": setting.calendar.seconds}
    arrays |= {f"period_keys_{k}": keys for k, keys in enumerate(setting.calendar.keys)}
    arrays |= {f"pattern_{name}": part for name, part in setting.pattern._asdict().items()}
    for side, (fitted, shares, design, places) in zip(_SIDES, setting[:2], strict=True):
        parts: Arrays = {"fitted": fitted, "shares": shares, "places": places}
        parts |= {"dense": design.dense, "sizes": design.sizes}
        parts |= {name: getattr(design.sparse, name) for name in _SPARSE}
        arrays |= {f"{side}_features_{name}": part for name, part in parts.items()}
    for name in Extras._fields:
        arrays[f"extra_{name}"] = np.array([getattr(draws.extras[k], name) for k in picks])
    return arrays


def fitted_shape(arrays: Arrays) -> tuple[int, int] | None:
    """That of the states, which hold only the lines with cells. None for any other model."""
    if "levels" not in arrays:
        return None
    return len(arrays["row_features_fitted"]), len(arrays["column_features_fitted"])


def _population(arrays: Arrays, side: str) -> Population:
    def own(name: str) -> Any:
        return arrays[f"{side}_features_{name}"]

    dense, sizes = own("dense"), tuple(own("sizes").tolist())
    rest = sparse.csr_array(tuple(map(own, _SPARSE)), (len(dense), sum(sizes) - dense.shape[1]))
    return Population(own("fitted"), own("shares"), Design(dense, rest, sizes), own("places"))


def draws_in(arrays: Arrays, plain: Draws) -> FeatureDraws:
    seconds = tuple(arrays["period_seconds"].tolist())
    calendar = Calendar(seconds, tuple(arrays[f"period_keys_{k}"] for k in range(len(seconds))))
    pattern = Pattern._make(arrays[f"pattern_{name}"] for name in Pattern._fields)
    pattern = pattern._replace(sizes=tuple(arrays["pattern_sizes"].tolist()))
    rows, columns = (_population(arrays, side) for side in _SIDES)
    return FeatureDraws(
        **vars(plain),
        setting=Setting(rows, columns, pattern, calendar, arrays["levels"]),
        extras=list(map(Extras, *(arrays[f"extra_{name}"] for name in Extras._fields))),
    )
