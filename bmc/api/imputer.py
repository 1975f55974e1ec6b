"""A scikit-learn transformer that fills gaps with their posterior means."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from bmc.api.functions import fit
from bmc.arrays import Floats


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill NaN from a Bayesian low-rank model. Every column is kept, even an empty one.

    Parameters
    ----------
    model : str
        Any completion or reduction model that needs no classes.
    rank, chains, warmup, draws : int or None
        As in `bmc.fit`. None leaves the model's default.
    random_state : int, RandomState or None
    n_jobs : int or None
        Threads. None is one and -1 is every core. The numbers are the same for any count.

    Attributes
    ----------
    fit_ : bmc.Fit
        The posterior, for intervals and multiple imputations.

    Examples
    --------
    >>> imputer = bmc.Imputer("svd", rank=1).fit(table)
    >>> imputer.transform([[5.0, 10.0, np.nan, 20.0]]).round().tolist()
    [[5.0, 10.0, 15.0, 20.0]]
    """

    def __init__(
        self,
        model: str = "h-svd",
        *,
        rank: int | None = None,
        chains: int | None = None,
        warmup: int | None = None,
        draws: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.model = model
        self.rank = rank
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior of X, of shape (samples, features). `y` is ignored.

        Examples
        --------
        >>> bmc.Imputer("svd", rank=1).fit(table).fit_.converged
        True
        """
        matrix = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan")
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        values = {key: getattr(self, key) for key in ("rank", "chains", "warmup", "draws")}
        settings = {key: value for key, value in values.items() if value is not None}
        threads = None if (self.n_jobs or 1) < 0 else self.n_jobs or 1
        self.fit_ = fit(matrix, self.model, seed=int(seed), threads=threads, **settings)
        return self

    def transform(self, X: Any) -> Floats:
        """Fill each row of X from its own values and the fitted columns, whatever comes with it.

        Examples
        --------
        >>> round(bmc.Imputer("svd", rank=1).fit(table).transform(table)[9, 1])
        20
        """
        check_is_fitted(self)
        options = {"dtype": np.float64, "ensure_all_finite": "allow-nan", "reset": False}
        return np.asarray(self.fit_.complete_rows(validate_data(self, X, **options)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
