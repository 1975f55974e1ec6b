"""Finding rows and columns by their labels."""

from typing import Any

import numpy as np
import pandas as pd

from bmc.arrays import Indices
from bmc.errors import InputError


def locate(known: Any, wanted: Any, kind: str) -> Indices:
    """The place of each wanted label. One that is not known gets the place after the last."""
    known, wanted = (x if isinstance(x, pd.Index) else pd.Index(x) for x in (known, wanted))
    repeated = known.duplicated(keep=False)
    if known.equals(wanted):
        return np.arange(len(known))
    for label in wanted[wanted.isin(known[repeated])][:1]:
        raise InputError(
            f"The fit has several {kind}s named {label!r}. Rename them, and fit again."
        )
    places = np.append(np.flatnonzero(~repeated), len(known))
    return places[known[~repeated].get_indexer(wanted)]
