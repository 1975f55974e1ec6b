"""Models and samplers by name, for the Python API. A test holds the defaults to `conf`."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from bmc.completion.ab import Gibbs
from bmc.completion.geodesic import GeodesicHmc, GeodesicNuts
from bmc.completion.models import AB, SVD, BinomialSVD, SoftplusSVD
from bmc.completion.row_gibbs import RowGibbs
from bmc.errors import require
from bmc.interpolative.models import GBT, GBTN
from bmc.interpolative.samplers import AggressiveGibbs, CollapsedGibbs
from bmc.models import Model
from bmc.reduction.bayes_svd import BayesSVD, HouseholderNuts
from bmc.reduction.exponential import EPCA, SupervisedEPCA
from bmc.reduction.gaussian import PPCA, GrassmannFA
from bmc.reduction.models import ReductionModel
from bmc.samf.models import SAMF
from bmc.samf.solvers import Automatic, MeanUpdate, StandardVB
from bmc.settings import construct

Kind = TypeVar("Kind", bound=Model)

MODELS: dict[str, Model] = {
    "h-svd": SVD(offsets=True, noise="row-column", column_scales=True),
    "svd": SVD(),
    "s-svd": SoftplusSVD(),
    "b-svd": BinomialSVD(),
    "ab": AB(),
    "ppca": PPCA(),
    "grassmann-fa": GrassmannFA(),
    "epca": EPCA(),
    "supervised-epca": SupervisedEPCA(),
    "bayes-svd": BayesSVD(),
    "samf": SAMF(),
    "gbt": GBT(),
    "gbtn": GBTN(),
}
_SAMPLERS: dict[str, Any] = {
    "row-gibbs": RowGibbs(warmup=300),
    "gibbs": Gibbs(warmup=300),
    "geodesic-nuts": GeodesicNuts(warmup=100, draws=500),
    "geodesic-hmc": GeodesicHmc(warmup=200, draws=1000),
    "householder-nuts": HouseholderNuts(),
    "collapsed-gibbs": CollapsedGibbs(),
    "aggressive-gibbs": AggressiveGibbs(),
    "auto": Automatic(),
    "mean-update": MeanUpdate(),
    "standard-vb": StandardVB(),
}
_SCHEDULES: dict[type, dict[str, Any]] = {
    ReductionModel: {"warmup": 200, "draws": None, "target_acceptance": 0.85},
    GBT: {"warmup": 100, "draws": 400},
}


def build(
    kind: type[Kind], name: str, sampler: str | None, settings: dict[str, Any]
) -> tuple[Kind, Any]:
    """A model of this kind and its sampler, each with those of the settings that it has."""
    known = {key: model for key, model in MODELS.items() if isinstance(model, kind)}
    require(name in known, f"The model is {name!r}. Choose from {', '.join(known)}.")
    model = known[name]
    sampler = sampler or model.samplers[0]
    require(
        sampler in model.samplers,
        f"{name} cannot use the sampler {sampler!r}. Choose from {', '.join(model.samplers)}.",
    )
    schedule = next((s for base, s in _SCHEDULES.items() if isinstance(model, base)), {})
    own, others = dataclasses.asdict(model), dataclasses.asdict(_SAMPLERS[sampler]) | schedule
    for key in settings:
        require(
            key in own or key in others,
            f"{name} has no setting {key!r}. Choose from {', '.join(own | others)}.",
        )
    plain = {key: x.item() if isinstance(x, np.generic) else x for key, x in settings.items()}
    return construct(type(model), own | plain), construct(type(_SAMPLERS[sampler]), others | plain)
