"""Bayesian low-rank matrix models: gaps filled, with honest error bars.

The names in `__all__` are the stable interface, and the modules are internal. Each name loads on
first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmc.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from bmc.api import Fit, fit, select_columns, separate
    from bmc.imputer import Imputer

__version__ = "0.2.0"
__all__ = [
    "ConvergenceWarning",
    "Fit",
    "Imputer",
    "InputError",
    "__version__",
    "fit",
    "select_columns",
    "separate",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bmc' has no attribute {name!r}")
    return getattr(import_module("bmc.imputer" if name == "Imputer" else "bmc.api"), name)


def __dir__() -> list[str]:
    return __all__
